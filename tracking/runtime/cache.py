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
_FILES_KEPT = 500


def kept(kind: str, identity: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, from the disk if this code has made it for this `identity` before."""
    folder = cache_folder()
    if folder is None:
        return make()
    key = hashlib.sha256(f"{identity} {_code()}".encode()).hexdigest()
    path = folder / f"{kind}-{key[:24]}.bin"
    if content := read_sealed(path, key):
        return content
    write_sealed(path, key, content := make())
    # Another run may be clearing the same files.
    with suppress(OSError):
        for old in sorted(folder.glob(f"{kind}-*"), key=os.path.getmtime)[:-_FILES_KEPT]:
            old.unlink()
    return content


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
    return PACKAGE_DIGEST + code_digest(
        [], ["xsuite", "xtrack", "cpymad", "numpy", "scipy", "llvmlite"]
    )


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
