"""What is kept between runs. A file ends in a hash, so that no bad byte is ever parsed."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from kickers.errors import InputError
from lattices.files.atomic import atomic_path
from tracking.runtime.provenance import PACKAGE_DIGEST, code_digest

_SEAL_BYTES = hashlib.sha256().digest_size
# Of each kind.
_FILES_KEPT, _BYTES_KEPT = 500, 200_000_000
_XSUITE = ("xsuite", "xtrack", "xobjects", "xdeps", "xpart", "xfields", "xcoll")


def kept(
    kind: str, identity: str, make: Callable[[], bytes], holds: Callable[[], bool] = lambda: True
) -> bytes:
    """What `make` gives, from the disk if this code has made it for this `identity` before.

    It is stored only if the identity still `holds` once it is made: a file may change meanwhile.
    """
    folder = cache_folder()
    if folder is None:
        return make()
    key = hashlib.sha256(f"{identity} {_code()}".encode()).hexdigest()
    path = folder / f"{kind}-{key[:24]}.bin"
    if content := read_sealed(path, key):
        return content
    content = make()
    if holds():
        write_sealed(path, key, content)
        _clear_oldest(folder, kind)
    return content


def _clear_oldest(folder: Path, kind: str) -> None:
    # Another run may be clearing the same files.
    with suppress(OSError):
        size = 0
        newest_first = sorted(folder.glob(f"{kind}-*"), key=os.path.getmtime, reverse=True)
        for count, file in enumerate(newest_first):
            size += file.stat().st_size
            if count >= _FILES_KEPT or (count and size > _BYTES_KEPT):
                file.unlink()


def cache_folder() -> Path | None:
    """None for a user who has no home, as in some containers."""
    if chosen := os.environ.get("STRIPLINE_CACHE"):
        return Path(chosen)
    try:
        folder = platformdirs.user_cache_path("stripline-echo")
    except RuntimeError:
        return None
    return folder if folder.is_absolute() else None


@cache
def _code() -> str:
    return PACKAGE_DIGEST + code_digest([], [*_XSUITE, "cpymad", "numpy", "scipy", "llvmlite"])


def read_sealed(path: Path, key: str) -> bytes | None:
    """The content, or None if the file is missing, damaged, or was written under another key."""
    try:
        whole = path.read_bytes()
    except OSError:
        return None
    content = whole[:-_SEAL_BYTES]
    return content if whole[-_SEAL_BYTES:] == _seal(key, content) else None


def write_sealed(path: Path, key: str, content: bytes) -> None:
    # A cache that cannot be written costs time, and nothing else.
    with suppress(InputError), atomic_path(path, overwrite=True) as scratch:
        scratch.write_bytes(content + _seal(key, content))


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
