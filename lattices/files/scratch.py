"""A temporary folder whose lack of room is reported as such, whoever meets it."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kickers.errors import InputError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PROBE_BYTES = 65536


class HostError(InputError):
    """The computer is at fault, not the input: the same call may succeed later."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder that is removed at the end of the block."""
    try:
        temporary = tempfile.TemporaryDirectory(prefix="stripline-", ignore_cleanup_errors=True)
    except OSError as error:
        raise _unusable(error) from None
    with temporary as name:
        try:
            yield Path(name)
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            raise _unusable(error) from None


def check_room(file: Path) -> None:
    """Refuse to go on if `file` could not grow: a program may have cut it short in silence."""
    probe = file.with_name(".room")
    try:
        with probe.open("wb") as stream:
            stream.seek(file.stat().st_size)
            stream.write(bytes(_PROBE_BYTES))
        probe.unlink()
    except OSError as error:
        raise _unusable(error) from None


def _unusable(error: OSError) -> HostError:
    return HostError(
        f"the temporary folder cannot be written: {error.strerror or error}. Make room there, or "
        "set TMPDIR to another folder.",
        source=tempfile.tempdir,
    )
