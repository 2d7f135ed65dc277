"""The back end of machine code. The beam is in parts, which the cores take one by one."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial

import numpy as np

from kickers.arrays import Array, Indices
from lattices.timed import TimedKicker, parts_of
from tracking.tracker.compiled.code import MachineCode
from tracking.tracker.compiled.maps.ripple import shears_of
from tracking.tracker.compiled.packing import (
    coordinates_of,
    follow_delta,
    in_vectors,
    packed,
    state_of,
    survivors_of,
)
from tracking.tracker.effects.effect import Effect
from tracking.tracker.effects.ripple import RippleKicks
from tracking.tracker.layout import name_of
from tracking.tracker.loop import Each, Leg
from tracking.tracker.readings import MOMENTS, Readings
from tracking.tracker.run import Run

# The parts and the blocks of turns have sizes that do not depend on the cores, so no sum does.
_PARTS, _FEWEST_VECTORS, _MOST_VECTORS = 8, 64, 1024
# With space charge each part has a grid to be summed, so there are fewer.
_MOST_CHARGED_PARTS, _PARTICLES_FOR_TWO, _PARTICLES_FOR_MORE = 16, 8192, 32768
# A block takes about a third of a second, and a part's readings up to 8 MB.
_OPERATIONS_A_BLOCK, _MOST_READINGS = 2e10, 2**20
# A particle takes about as long to move in memory as 1000 operations do.
_OPERATIONS_WORTH_SORTING = 50_000
# With space charge, a bunch is sorted along ζ every so many turns. IOTA's moves by a slice in 6.
_TURNS_A_SORTING = 8
_NO_STATION = -1

# The section that a pause opens, and the kicker and its slice there; or no kicker, and a station.
Pause = tuple[int, TimedKicker | None, int]


class CompiledBackEnd:
    """The `code` is that of the run's line. One that logs needs each particle's `first_turns`."""

    def __init__(self, run: Run, code: MachineCode, first_turns: Array | None = None) -> None:
        self.run, self._code, self._field = run, code, None
        self.particles = packed(run.coordinates, run.particle.beta, first_turns, code.precision)
        vectors, self._width = len(self.particles), code.precision.width
        size = min(max(math.ceil(vectors / _PARTS), _FEWEST_VECTORS), _MOST_VECTORS)
        self._parts = np.split(self.particles, range(size, vectors, size))
        read = len(self._parts[0]) if code.reads_singly else 1
        a_turn = max(code.values, 1) * self._width * read
        longest = min(
            _OPERATIONS_A_BLOCK / (max(code.operations, 1) * run.count), _MOST_READINGS / a_turn
        )
        self.block, self.stage, self.steps = math.ceil(longest), "Tracking", 1
        if run.space_charge:
            from tracking.tracker.compiled.charge.field import SelfField

            doublings = max(
                int(math.log2(run.count / _PARTICLES_FOR_MORE)), run.count >= _PARTICLES_FOR_TWO
            )
            self._parts = np.array_split(self.particles, min(2**doublings, _MOST_CHARGED_PARTS))
            self._field = SelfField(run.space_charge, len(self._parts))
            # A turn can take a minute, so its kicks are counted.
            self.block, self.stage = 1, "Tracking space-charge kicks"
            self.steps = len(run.space_charge.places)
        # Space charge takes the beam out of the code on each turn anyway.
        ripples = [e for e in run.effects if isinstance(e, RippleKicks) and not run.space_charge]
        self._ripple = ripples[0] if ripples else None
        self.effects: Sequence[Effect] = [each for each in run.effects if each is not self._ripple]
        self._firsts = self._width * np.cumsum([0, *map(len, self._parts)])
        shape = (len(run.monitors), run.rows)
        self._sums = np.zeros((len(run.monitors), MOMENTS + 1, run.rows))
        self._singles = np.full((6, *shape, run.count), np.nan) if run.each_particle else None
        self._off_grid = 0.0
        # Once they are sorted: the particle in each place, and the place of each particle.
        self._ids: Indices | None = None
        self._places = np.zeros(0, int)

    @property
    def alive(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.particles[:, 0])))

    def advance(self, turns: range, leg: Leg, each: Each, tell: Callable[[int], None]) -> None:
        code, numbers = self._code, range(len(self._parts))
        first, last = (None if end is None else code.pauses[name_of("stop", end)] for end in leg)
        sections = range(len(code.roles))[first:last]
        pauses = [pause for pause in self._pauses(turns.start) if pause[0] in sections]
        if self._field:
            if first is None and (turns.start - self.run.turns.start) % _TURNS_A_SORTING == 0:
                self._sort()
            read = self._together(turns.start, sections, pauses, each, tell)
            found = [self._reduced(turns, number, read[number]) for number in numbers]
        else:
            shears = None if self._ripple is None else shears_of(self._ripple.angles(turns))
            found = each(partial(self._alone, turns, sections, pauses, shears), numbers)
        for row, sums in found:
            self._sums[..., row : row + sums.shape[-1]] += sums

    def coordinates(self, chosen: Indices | None = None) -> Array:
        if chosen is None:
            coordinates = coordinates_of(self.particles)[:, : self.run.count]
            return coordinates if self._ids is None else coordinates.take(self._places, axis=1)
        chosen = chosen if self._ids is None else self._places[chosen]
        return self.particles[chosen // self._width, :6, chosen % self._width].T.astype(float)

    def add(self, changes: Array, chosen: Indices | None = None) -> None:
        if self._ids is not None and chosen is None:
            changes = changes.take(self._ids, axis=1)
        elif self._ids is not None:
            chosen = self._places[chosen]
        for row, change in enumerate(changes):
            if chosen is None:
                self.particles[:, row] += in_vectors(change, self._width)
            else:
                self.particles[chosen // self._width, row, chosen % self._width] += change
        if np.any(np.abs(changes[5]) > 0):
            follow_delta(self.particles, self.run.particle.beta)

    def readings(self) -> Readings:
        sums, lost = self._sums, self.run.count - self.alive
        return Readings(sums[:, :MOMENTS], sums[:, MOMENTS], self._singles, lost, self._off_grid)

    def _sort(self) -> None:
        """Lost particles go last, so the lanes that fill the last vector stay there."""
        assert self._field
        assert self.run.space_charge
        if not self.run.space_charge.half_length:
            return
        p, count = state_of(self.particles), self.run.count
        order = self._field.order_of(np.where(np.isnan(p.x), np.nan, p.zeta).ravel())
        for row in self.particles.transpose(1, 0, 2):
            row[:] = row.ravel()[order].reshape(row.shape)
        self._ids = order[:count] if self._ids is None else self._ids[order[:count]]
        self._places = np.empty_like(self._ids)
        self._places[self._ids] = np.arange(count)

    def _pauses(self, turn: int) -> list[Pause]:
        at = self._code.pauses
        pauses: list[Pause] = [
            (at[f"{kicker.name}.kick{index + 1}"], kicker, index)
            for kicker, firing in self.run.kickers.items()
            for index in range(kicker.slices * (turn in firing))
        ]
        if self._field:
            pauses += [(at[name_of("station", index)], None, index) for index in range(self.steps)]
        return sorted(pauses, key=lambda pause: pause[0])

    def _alone(
        self, turns: range, sections: range, pauses: list[Pause], shears: Array | None, number: int
    ) -> tuple[int, Array]:
        part, first = self._parts[number], sections.start
        read = self._code.blank_readings(len(turns), part)
        for section, kicker, index in pauses:
            assert kicker
            self._code.run(part, 1, read, slice(first, section), shears=shears)
            self._fire(kicker, index, turns.start, part)
            first = section
        is_long = len(turns) * self._code.operations > _OPERATIONS_WORTH_SORTING
        with (
            survivors_of(part)
            if is_long and not self._code.reads_singly
            else nullcontext(part) as left
        ):
            self._code.run(left, len(turns), read, slice(first, sections.stop), shears=shears)
        return self._reduced(turns, number, read)

    def _together(
        self,
        turn: int,
        sections: range,
        pauses: list[Pause],
        each: Each,
        tell: Callable[[int], None],
    ) -> list[Array]:
        """All parts wait for each other at every station."""
        field, parts = self._field, self._parts
        assert field
        read = [self._code.blank_readings(1, part) for part in parts]

        def advance(leg: slice, ends: tuple[int, int], number: int) -> None:
            field.advance(number, parts[number], self._code, leg, read[number], ends)

        first, behind = sections.start, _NO_STATION
        for section, kicker, index in pauses:
            ahead = _NO_STATION if kicker else index
            each(partial(advance, slice(first, section), (behind, ahead)), range(len(parts)))
            if kicker:
                each(partial(self._fire, kicker, index, turn), parts)
            else:
                field.solve(index, turn)
                tell(index)
            first, behind = section, ahead
        each(
            partial(advance, slice(first, sections.stop), (behind, _NO_STATION)), range(len(parts))
        )
        if sections.stop == len(self._code.roles):
            self._off_grid = max(self._off_grid, field.strays_a_kick() / self.run.count)
        return read

    def _fire(self, kicker: TimedKicker, index: int, turn: int, part: Array) -> None:
        p, period = state_of(part), self.run.circumference / self.run.particle.speed
        # A kicker's high harmonics would overflow in single precision.
        x, y, zeta = (np.asarray(row, float) for row in (p.x, p.y, p.zeta))
        for mode in parts_of(kicker).values():
            share = mode.factor(index, turn, zeta, period) / kicker.slices
            with np.errstate(all="ignore"):
                dpx, dpy = mode.kick.deflection(x, y)
            p.px += share * dpx
            p.py += share * dpy

    def _reduced(self, turns: range, number: int, read: Array) -> tuple[int, Array]:
        """The first row that a part adds to, and from there its moments and its count."""
        run, monitors, read = self.run, len(self.run.monitors), read.astype(float, copy=False)
        rows = range(run.rows)[max(turns.start, 0) : max(turns.stop, 0)]
        inside = slice(rows.start - turns.start, rows.start - turns.start + len(rows))
        if not self._code.reads_singly:
            sums = np.einsum("tvl->vt", read[inside, 0]).reshape(monitors, MOMENTS, len(rows))
            return rows.start, np.concatenate([sums, sums[:, :1]], axis=1)
        places = slice(self._firsts[number], min(self._firsts[number + 1], run.count))
        ids = places if self._ids is None else self._ids[places]
        shape = (*read.shape[:2], monitors, 6, self._width)
        seen = read.reshape(shape).transpose(3, 2, 0, 1, 4).reshape(6, monitors, len(turns), -1)
        seen = seen[..., : places.stop - places.start]
        if self._singles is not None:
            self._singles[:, :, rows.start : rows.stop, ids] = seen[:, :, inside]
        is_there = np.isfinite(seen[0])
        x, px, y, py, zeta = np.where(is_there, seen[:5], 0.0)
        weight = is_there * (1.0 if run.weights is None else run.weights[ids])
        terms = (weight, *(weight * each for each in (x, px, y, py, x * x, y * y)), is_there)
        if not run.on_clock_time:
            return rows.start, np.stack([term[:, inside].sum(axis=-1) for term in terms], axis=1)
        row = (np.array(turns)[:, None] + np.floor(0.5 - zeta / run.circumference)).astype(int)
        counts = is_there & (row >= 0) & (row < run.rows)
        first = int(row[counts].min(initial=run.rows))
        span = int(row[counts].max(initial=first - 1)) + 1 - first
        bins = (row - first + span * np.arange(monitors)[:, None, None])[counts]
        found = [np.bincount(bins, term[counts], monitors * span) for term in terms]
        return first, np.array(found, float).reshape(MOMENTS + 1, monitors, span).transpose(1, 0, 2)
