"""The cores that a job may take, and its threads on them."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager

from kickers.errors import GATHERING
from lattices.process_settings import across_threads


def usable_cores() -> int:
    """The cores that this process may run on, which on a batch node are not all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Threads whose warnings go where those of the caller do."""
    return ThreadPoolExecutor(threads, initializer=GATHERING.set, initargs=(GATHERING.get(),))


@across_threads
def serial_algebra() -> AbstractContextManager[object]:
    """BLAS on one thread. More would spin beside ours, and could change the last digits."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
