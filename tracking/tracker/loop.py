"""The one loop, which takes a run through a back end from each stop to the next."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, Protocol

from kickers.arrays import Array, Indices
from tracking.runtime.progress import Progress, silent
from tracking.runtime.threads import serial_algebra, thread_pool
from tracking.tracker.effects.effect import Effect
from tracking.tracker.readings import Readings
from tracking.tracker.run import Run

# Like `map`, on the cores that the run may take.
Each = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
# From one stop to another, by their numbers. None is the start or the end of the turn.
Leg = tuple[int | None, int | None]


class BackEnd(Protocol):
    """It holds the particles of its `run`, and takes up to `block` turns at a time.

    Its progress is counted in `steps` a turn, under the name of its `stage`. It leaves the loop
    the run's `effects` that it does not apply itself.
    """

    run: Run
    effects: Sequence[Effect]
    block: int
    stage: str
    steps: int

    @property
    def alive(self) -> int: ...

    def advance(self, turns: range, leg: Leg, each: Each, tell: Callable[[int], None]) -> None:
        """Several turns are whole ones, on which no kicker fires."""

    def coordinates(self, chosen: Indices | None = None) -> Array:
        """Rows x, px, y, py, ζ, δ in the particles' first order, with NaN for a lost one's x."""

    def add(self, changes: Array, chosen: Indices | None = None) -> None: ...

    def readings(self) -> Readings: ...


def track_run(back_end: BackEnd, progress: Progress = silent) -> Readings:
    run, steps = back_end.run, back_end.steps
    stops = sorted({effect.at for effect in run.effects if effect.at is not None})
    effects = sorted(back_end.effects, key=lambda effect: -1.0 if effect.at is None else effect.at)
    events = [*run.kickers.values(), *(effect.turns for effect in effects), [run.turns.stop]]

    def tell(turn: int, step: int = 0) -> None:
        progress(back_end.stage, steps * (turn - run.turns.start) + step, steps * len(run.turns))

    turn = run.turns.start
    with _threads(run) as each:
        while turn < run.turns.stop and back_end.alive:
            block, stop = range(turn, turn + 1), None
            for effect in (effect for effect in effects if _holds(effect.turns, turn)):
                if effect.at is not None and (ahead := stops.index(effect.at)) != stop:
                    back_end.advance(block, (stop, ahead), each, partial(tell, turn))
                    stop = ahead
                if (chosen := effect.chosen(turn)) is not None and not chosen.size:
                    continue
                if (changes := effect.kick(turn, back_end.coordinates(chosen))) is not None:
                    back_end.add(changes, chosen)
            if stop is None and not any(turn in firing for firing in run.kickers.values()):
                later = (e[bisect_right(e, turn)] for e in events if e and e[-1] > turn)
                block = range(turn, min(turn + back_end.block, *later))
            back_end.advance(block, (stop, None), each, partial(tell, turn))
            tell(turn := block.stop)
    return back_end.readings()


def _holds(turns: Sequence[int], turn: int) -> bool:
    return bisect_left(turns, turn) < bisect_right(turns, turn)


@contextmanager
def _threads(run: Run) -> Iterator[Each]:
    """This thread takes a share of the work, which saves waking another."""

    def each(job: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        def share(core: int) -> list[Any]:
            return [job(item) for item in whole[core::cores]]

        cores = min(run.cores, len(whole := list(items)))
        others = [pool.submit(share, core) for core in range(1, cores)]
        shares = [share(0), *(other.result() for other in others)]
        return [shares[index % cores][index // cores] for index in range(len(whole))]

    algebra = serial_algebra() if run.effects or run.space_charge else nullcontext()
    with thread_pool(run.cores) as pool, algebra:
        yield each
