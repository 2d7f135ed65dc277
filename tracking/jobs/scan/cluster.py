"""Points on a dask cluster, which runs those of a lost worker again."""

import logging
import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any

from kickers.errors import InputError
from lattices.files.scratch import HostError
from tracking.jobs.scan.point import JobOf, Keep, Point, run_point
from tracking.runtime.progress import Progress
from tracking.runtime.provenance import PACKAGE_DIGEST

_CONNECT_SECONDS = 10
# Long enough for a nanny to start a worker again.
_NO_WORKER_SECONDS = 30
_POLL_SECONDS, _COUNT_SECONDS, _FETCH_SECONDS = 0.02, 1.0, 5.0
# Enough to keep a large cluster busy; a whole scan at once would swamp its scheduler.
_POINTS_UNDER_WAY = 2000


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`. Closing it drops the points that it has sent."""
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError(
            'needs dask. Install it with: pip install "stripline-echo[dask]"', key="scheduler"
        ) from None
    if not address.strip():
        raise InputError("is empty. Give an address like tcp://host:8786.", key="scheduler")
    try:
        # Each point checks its worker's code, and says what is wrong in one message.
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"= {address} cannot be reached ({error}). Give the address that `dask scheduler` "
            "prints, like tcp://host:8786.",
            key="scheduler",
        ) from None
    try:
        yield client
    finally:
        # A client that has lost its scheduler logs a traceback as it closes.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        client.close()
        log.disabled = was_disabled


def run_on_cluster(
    indices: Sequence[int], job_of: JobOf, keep: Keep, client: Any, progress: Progress
) -> None:
    from distributed import as_completed

    waiting = iter(indices)
    index_of: dict[str, int] = {}
    under_way = as_completed(loop=client.loop)

    def send(count: int) -> None:
        for index in islice(waiting, count):
            # A worker dies of a task that it cannot unpickle, so the unpickling is the task. The
            # check comes first in it, because other code may misread the job.
            calls = (
                _RunOnUnpickling(_check_code, PACKAGE_DIGEST),
                _RunOnUnpickling(run_point, job_of(index)),
            )
            future = client.submit(pickle.loads, pickle.dumps(calls), pure=False)
            index_of[future.key] = index
            under_way.add(future)

    watch = _WorkerWatch(client, progress)
    watch.check()
    send(_POINTS_UNDER_WAY)
    while index_of:
        while not under_way.has_ready():
            watch.check()
            time.sleep(_POLL_SECONDS)
        future = next(under_way)
        keep(_point_of(future, index_of.pop(future.key), watch))
        future.release()
        send(1)


class _RunOnUnpickling:
    """Unpickles as the value of `function(argument)`."""

    def __init__(self, function: Callable[[Any], Any], argument: Any) -> None:
        self._call = function, (argument,)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _check_code(digest: str) -> None:
    if digest != PACKAGE_DIGEST:
        raise ImportError("a worker has other code than this process")


class _WorkerWatch:
    """Waits as long as it takes for a cluster's first worker, but not for ever after its last."""

    def __init__(self, client: Any, progress: Progress) -> None:
        self._client, self._progress = client, progress
        self._checked, self._last_seen = -math.inf, math.inf
        self._is_empty = False

    def check(self) -> None:
        now = time.monotonic()
        if now - self._checked < _COUNT_SECONDS:
            return
        self._checked, was_empty = now, self._is_empty
        try:
            self._is_empty = not self._client.nthreads()
        except Exception:
            # Dask fails in several ways, by how far it has got with closing the client.
            raise _lost("was lost.") from None
        if not self._is_empty:
            self._last_seen = now
        elif not was_empty:
            which = "first" if self._last_seen == math.inf else "next"
            self._progress(f"Waiting for the cluster's {which} worker", 0, 1)
        elif now - self._last_seen > _NO_WORKER_SECONDS:
            raise _lost("has lost its last worker, and the workers' logs may say why.")


def _point_of(future: Any, index: int, watch: _WorkerWatch) -> Point:
    # A finished point is lost with its worker, and then waits for another.
    while (point := _fetched(future, index)) is None:
        watch.check()
    return point


def _fetched(future: Any, index: int) -> Point | None:
    from distributed import KilledWorker

    try:
        point: Point = future.result(_FETCH_SECONDS)[1]
    except TimeoutError:
        return None
    except KilledWorker:
        reason = (
            "Each worker that ran this point died, perhaps out of memory. Give the workers more, "
            "or lower simulation.particles or echo.turns."
        )
        return Point(index, failure=reason, may_pass=True)
    except (CancelledError, OSError):
        raise _lost("was lost.") from None
    except Exception as error:
        raise HostError(
            f"cannot run the scan ({type(error).__name__}: {error}). It and its workers need "
            "this version of stripline-echo.",
            key="scheduler",
        ) from None
    return point


def _lost(what: str) -> HostError:
    return HostError(f"{what} Run the same scan again to resume it.", key="scheduler")
