"""Outputs that appear whole or not at all, and replace nothing unasked."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kickers.errors import InputError


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path that cannot take a new file."""
    try:
        path.exists()
    except OSError as error:
        raise _unwritable(path, error) from None
    if path.is_dir():
        raise InputError("is a folder. Give a file's name.", source=str(path))
    if path.exists() and not path.is_file():
        raise InputError("is not a plain file. Give a file's name.", source=str(path))
    if path.exists() and not overwrite:
        raise InputError(
            "exists already. Choose another name, or replace it with --force (overwrite=True).",
            source=str(path),
        )


@contextmanager
def atomic_path(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """A scratch path, with the same suffix, that becomes `path` when the block ends well."""
    check_free(path, overwrite)
    scratch = path.with_name(f".partial-{secrets.token_hex(4)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot be written: {error.strerror or error}.", source=str(path))
