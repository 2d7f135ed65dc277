"""Telling the machine's faults from those of the input or the code.

Nothing heavy is imported here, because it may be an import that has failed.
"""

import errno
import mmap
import sys
import tempfile

MEMORY_REMEDY = (
    "Give the job more memory, or ask for less: a run's need grows with simulation.particles, "
    "echo.turns and simulation.cores."
)
# More than the largest library that is loaded late.
_SPARE_BYTES = 256 * 2**20


def explained(error: BaseException) -> str | None:
    """The one message for bad input or for what the machine lacked; None for any other error."""
    # Importing InputError would load numpy, and until that has loaded, none can have been raised.
    errors = sys.modules.get("kickers.errors")
    if errors is None or not isinstance(error, errors.InputError):
        return _shortage(error)
    # A reader may have blamed its file for whatever went wrong.
    cause = error.__context__
    return _shortage(cause) if isinstance(cause, MemoryError) else str(error)


def _shortage(error: BaseException) -> str | None:
    text = str(error).strip().partition("\n")[0]
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or code == errno.ENOMEM:
        return f"Memory ran out{f' ({text})' if text else ''}. {MEMORY_REMEDY}"
    if code == errno.EAGAIN or text == "can't start new thread":
        return f"No more threads or processes can start: memory or a quota ran out. {MEMORY_REMEDY}"
    # Short of memory, libraries fail to load, or fail in ways of their own.
    if not has_memory_for(_SPARE_BYTES):
        return f"Memory ran out ({type(error).__name__} in a library). {MEMORY_REMEDY}"
    if isinstance(error, OSError):
        from lattices.files.scratch import NO_ROOM

        if code in NO_ROOM:
            place = error.filename or f"The temporary folder {tempfile.tempdir or ''}".strip()
            return (
                f"{place} cannot be written: {error.strerror}. Make room there, or set TMPDIR to "
                "another folder."
            )
    return None


def has_memory_for(size: int) -> bool:
    """Whether the process may take so many more bytes. None of them is touched."""
    try:
        mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
    except (OSError, MemoryError):
        return False
    return True
