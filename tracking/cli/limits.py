"""Running under `ulimit`, which some libraries meet with a crash or a hang, not an exception."""

import mmap
import os
import shutil
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from tracking.output.streams import fail
from tracking.runtime.host import has_memory_for, memory_remedy

# What numpy and scipy take, with a work space each for their linear algebra.
_ALGEBRA_BYTES = 300 * 2**20
_BYTES_PER_ALGEBRA_THREAD = 2**30
_BYTECODE_BYTES = 50 * 2**20
_PR_SET_PDEATHSIG = 1


def spare_the_bytecode() -> None:
    """Short of room, Python 3.11 cuts a .pyc short in silence, and every later import fails."""
    room = shutil.disk_usage(Path(__file__).parent).free
    if min(room, _limit("RLIMIT_FSIZE") or room) < _BYTECODE_BYTES:
        sys.dont_write_bytecode = True


def claim_algebra_memory() -> None:
    """OpenBLAS takes its work space on first use, and if there is none left it tries for ever."""
    limit = _limit("RLIMIT_AS", "RLIMIT_DATA")
    if limit is None or "numpy" in sys.modules:
        return
    if not has_memory_for(_ALGEBRA_BYTES):
        raise MemoryError(f"the limit of {limit / 1e6:,.0f} MB is too low to start")
    if "OMP_NUM_THREADS" not in os.environ:
        threads = max(1, limit // _BYTES_PER_ALGEBRA_THREAD)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(threads))
    import numpy as np
    import scipy.linalg

    np.linalg.inv(np.eye(2))
    scipy.linalg.lu_factor(np.eye(2))


def run_watched(run: Callable[[], None]) -> None:
    """Under a limit on memory, `run` in a child process, whose crash then becomes a message."""
    limit = _limit("RLIMIT_AS", "RLIMIT_DATA")
    if limit is None:
        return run()
    ended_in_python = mmap.mmap(-1, 1)
    try:
        child = os.fork()
    except OSError:
        return run()
    if child:
        _watch(child, ended_in_python, limit)
    try:
        _obey_the_parent()
        return run()
    finally:
        ended_in_python[0] = True


def _watch(child: int, ended_in_python: mmap.mmap, limit: int) -> NoReturn:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os.kill(child, signal.SIGUSR1))
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    crashes = signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGKILL
    if ended_in_python[0] or (status < 0 and -status not in crashes):
        sys.exit(status if status >= 0 else 128 - status)
    how = signal.strsignal(-status) if status < 0 else f"a library ended it with status {status}"
    fail(
        f"The run crashed ({how}), most likely because memory ran out at the limit of "
        f"{limit / 1e6:,.0f} MB. {memory_remedy()}"
    )


def _obey_the_parent() -> None:
    """End with the parent, and stop only at its word: Ctrl-C reaches both, and must count once."""
    import ctypes

    signal.signal(signal.SIGUSR1, signal.default_int_handler)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _limit(*names: str) -> int | None:
    """The lowest of these limits in bytes, if any is set."""
    if sys.platform != "linux":
        return None
    import resource

    limits = {resource.getrlimit(getattr(resource, name))[0] for name in names}
    return min(limits - {resource.RLIM_INFINITY}, default=None)
