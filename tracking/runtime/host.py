"""Telling the host's faults from those of the input or the code.

Nothing heavy is imported here, because it may be an import that has failed.
"""

import errno
import mmap
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

# More than the largest library that is loaded late.
_SPARE_BYTES = 256 * 2**20
_FEWER_CORES = "Give the job more memory, or lower simulation.cores."
# What the work at hand needs its memory for. A forked child shares it with the parent that has to
# explain its crash.
_NEEDS = mmap.mmap(-1, 512)


@contextmanager
def memory_grows_with(*keys: str) -> Iterator[None]:
    """Name these keys if memory runs out in the block."""
    outer, text = _NEEDS[:], ", ".join(keys[:-1]) + " and " * (len(keys) > 1) + "".join(keys[-1:])
    _NEEDS[:] = text.encode().ljust(len(_NEEDS), b"\0")
    try:
        yield
    except Exception as error:
        # The innermost block knows best.
        if not hasattr(error, "memory_remedy"):
            vars(error)["memory_remedy"] = memory_remedy()
            if isinstance(error, MemoryError):
                error.add_note(memory_remedy())
        raise
    finally:
        _NEEDS[:] = outer


def memory_remedy() -> str:
    keys = _NEEDS[:].rstrip(b"\0").decode(errors="replace")
    return "Give the job more memory" + (
        f", or ask for less: this step's need grows with {keys}." if keys else "."
    )


def explained(error: BaseException) -> str | None:
    """The one message for bad input or for what the host lacked; None for any other error."""
    # Importing InputError would load numpy, and until that has loaded, none can have been raised.
    errors = sys.modules.get("kickers.errors")
    if errors is None or not isinstance(error, errors.InputError):
        return _shortage(error)
    # A reader may have blamed its file for whatever went wrong.
    cause = error.__context__
    return _shortage(cause) if isinstance(cause, MemoryError) else str(error)


def _shortage(error: BaseException) -> str | None:
    text = str(error).strip().partition("\n")[0]
    remedy = getattr(error, "memory_remedy", memory_remedy())
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or code == errno.ENOMEM:
        return f"Memory ran out{f' ({text})' if text else ''}. {remedy}"
    if code == errno.EAGAIN or text == "can't start new thread":
        return f"No more threads or processes can start: memory or a quota ran out. {_FEWER_CORES}"
    # Short of memory, libraries fail to load, or fail in ways of their own.
    if not has_memory_for(_SPARE_BYTES):
        return f"Memory ran out ({type(error).__name__} in a library). {remedy}"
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
