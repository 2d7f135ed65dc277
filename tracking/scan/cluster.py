"""Points on a dask cluster, which runs those of a lost worker again."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any

from kickers.errors import InputError
from tracking.scan.point import JobOf, Keep, Point, run_point

_CONNECT_SECONDS = 10
# Enough to keep a large cluster busy; a whole scan at once would swamp its scheduler.
_POINTS_UNDER_WAY = 2000


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`. Closing it drops the points that it has sent."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'needs dask. Install it with: pip install "stripline-echo[dask]"', key="scheduler"
        ) from None
    if not address.strip():
        raise InputError("is empty. Give an address like tcp://host:8786.", key="scheduler")
    try:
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


def run_on_cluster(indices: Sequence[int], job_of: JobOf, keep: Keep, client: Any) -> None:
    from distributed import as_completed

    waiting = iter(indices)
    index_of: dict[str, int] = {}
    under_way = as_completed(loop=client.loop)

    def send(count: int) -> None:
        for index in islice(waiting, count):
            future = client.submit(run_point, job_of(index), pure=False)
            index_of[future.key] = index
            under_way.add(future)

    send(_POINTS_UNDER_WAY)
    for future in under_way:
        keep(_point_of(future, index_of.pop(future.key)))
        future.release()
        send(1)


def _point_of(future: Any, index: int) -> Point:
    from distributed import KilledWorker

    try:
        point: Point = future.result()
    except KilledWorker:
        return Point(index, failure="Each worker that ran this point died, perhaps out of memory.")
    except (CancelledError, OSError):
        raise InputError("was lost. Run the same scan again to resume it.", "scheduler") from None
    except Exception as error:
        raise InputError(
            f"cannot run the scan ({type(error).__name__}: {error}). It and its workers need "
            "this version of stripline-echo.",
            key="scheduler",
        ) from None
    return point
