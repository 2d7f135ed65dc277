"""A hash of all that a ring's files hold, found without MAD-X or Xsuite."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from kickers.errors import InputError
from lattices.madx.sources import MAX_DECK_BYTES, files_read_by
from lattices.settings import is_saved_line


def files_fingerprint(paths: Sequence[Path]) -> str | None:
    """Covers the name and content of each file that loading reads. None if they cannot be known.

    The names are looked up anew, so that a new file which hides another one counts too.
    """
    try:
        files = paths if any(map(is_saved_line, paths)) else files_read_by(paths)
        if files is None or not all(map(_is_plain, files)):
            return None
        contents = [(str(file), hashlib.sha256(file.read_bytes()).digest()) for file in files]
    except (InputError, OSError):
        # Loading will say what is wrong.
        return None
    return hashlib.sha256(ascii(contents).encode()).hexdigest()


def _is_plain(file: Path) -> bool:
    return file.is_file() and file.stat().st_size <= MAX_DECK_BYTES
