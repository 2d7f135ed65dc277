"""Cache files that end in a hash of their key and content, so that no bad byte is ever parsed."""

import hashlib
from contextlib import suppress
from pathlib import Path

from kickers.errors import InputError
from lattices.files.atomic import atomic_path

_SEAL_BYTES = hashlib.sha256().digest_size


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
