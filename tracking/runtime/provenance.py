"""What a result was made with, so that other code does not take it for its own."""

import hashlib
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

_ROOT = Path(__file__).parents[2]


def code_digest(folders: Iterable[str], libraries: Iterable[str] = ()) -> str:
    """A hash of the sources in `folders`, and of the versions of this package and `libraries`."""
    versions = [version(name) for name in ("stripline-echo", *libraries)]
    digest = hashlib.sha256(" ".join(versions).encode())
    for folder in folders:
        # Editors leave dangling links named like .#lines.py.
        for source in sorted((_ROOT / folder).rglob("[!.]*.py"), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# Taken at import: after an upgrade under a running process, the files are no longer its code.
PACKAGE_DIGEST = code_digest(("kickers", "lattices", "tracking"))
