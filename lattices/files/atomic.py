"""Outputs that appear whole or not at all, and replace nothing unasked."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kickers.errors import InputError
from lattices.files.scratch import NO_ROOM, HostError


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path that cannot take a new file."""
    try:
        path.exists()
    except OSError as error:
        raise unwritable(path, error) from None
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
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically."""
    try:
        content = text.encode("utf-8")
    except UnicodeEncodeError as error:
        line = text.split("\n")[text.count("\n", 0, error.start)].strip()
        raise InputError(
            f"cannot hold {line[:200]!a}, because that name is not valid Unicode. Rename the file "
            "or its folder, or write this output inside that folder.",
            source=str(path),
        ) from None
    with atomic_path(path, overwrite) as scratch:
        scratch.write_bytes(content)


def unwritable(path: Path, error: OSError) -> InputError:
    """The error to raise for an output that the system refused."""
    kind = HostError if error.errno in NO_ROOM else InputError
    return kind(f"cannot be written: {error.strerror or error}.", source=str(path))
