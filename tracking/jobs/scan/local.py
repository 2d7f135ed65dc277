"""Points on this computer: the calling process runs them, and workers join it if the scan lasts."""

import os
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from tracking.jobs.scan.point import JobOf, Keep, Point, run_point, warm_up
from tracking.jobs.scan.worker import Worker
from tracking.runtime.threads import serial_algebra

# A worker needs seconds to start, so a scan that is over by now does without.
_HEAD_START_SECONDS = 1.0


def run_locally(indices: Sequence[int], job_of: JobOf, keep: Keep, processes: int) -> None:
    """Run each point, and call `keep` with it, from one thread at a time."""
    pool = _Pool(indices, job_of, keep)
    helpers = min(processes, len(indices)) - 1 if os.name == "posix" else 0
    try:
        pool.add_workers(helpers)
        with serial_algebra():
            pool.work()
    finally:
        pool.dismiss()


class _Pool:
    """Each member has a run of neighbouring points, which share a ring and a beam.

    One with none left takes the later half of the longest run.
    """

    def __init__(self, indices: Sequence[int], job_of: JobOf, keep: Keep) -> None:
        self._job_of, self._keep = job_of, keep
        self._middle = indices[len(indices) // 2]
        self._runs = [deque(indices)]
        self._unfinished = len(indices)
        self._fault: Exception | None = None
        self._change = threading.Condition()
        self._over = threading.Event()
        self._workers: list[Worker] = []
        self._threads: list[threading.Thread] = []

    def add_workers(self, count: int) -> None:
        for _ in range(count):
            self._runs.append(deque())
            thread = threading.Thread(target=self._feed, args=(self._runs[-1],), daemon=True)
            try:
                thread.start()
            except RuntimeError:
                # The host has no room for more, so the pool stays smaller.
                return
            self._threads.append(thread)

    def work(self) -> None:
        """The caller's share. It takes over the points of any worker that dies."""
        while True:
            with self._change:
                self._change.wait_for(
                    lambda: self._fault or any(self._runs) or not self._unfinished
                )
                if self._fault:
                    raise self._fault
                index = self._take(self._runs[0])
            if index is None:
                return
            self._finish(run_point(self._job_of(index)))

    def dismiss(self) -> None:
        with self._change:
            self._over.set()
        for worker in self._workers:
            worker.dismiss()
        for worker in self._workers:
            worker.wait()
        for thread in self._threads:
            thread.join()

    def _feed(self, run: deque[int]) -> None:
        self._over.wait(_HEAD_START_SECONDS)
        # However a worker fails, the caller runs its points and meets any real fault itself.
        with suppress(Exception):
            with self._change:
                if self._over.is_set():
                    return
                self._workers.append(worker := Worker())
            worker.ask(warm_up, self._job_of(self._middle))
            while (index := self._take(run)) is not None:
                self._delegate(index, worker, run)

    def _delegate(self, index: int, worker: Worker, run: deque[int]) -> None:
        try:
            point = worker.ask(run_point, self._job_of(index))
        except BaseException:
            with self._change:
                run.appendleft(index)
                self._change.notify()
            raise
        try:
            self._finish(point)
        except Exception as fault:
            with self._change:
                self._fault = fault
                self._change.notify()

    def _take(self, run: deque[int]) -> int | None:
        with self._change:
            if not run:
                longest = max(self._runs, key=len)
                run.extendleft([longest.pop() for _ in range((len(longest) + 1) // 2)])
            return run.popleft() if run and not (self._fault or self._over.is_set()) else None

    def _finish(self, point: Point) -> None:
        with self._change:
            self._keep(point)
            self._unfinished -= 1
            self._change.notify()
