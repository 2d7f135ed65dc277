"""How far each dimension may be off, at the designed voltages, before the echo falls by 5%."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kickers.design import moved_out
from kickers.errors import InputError
from lattices.placement import Role
from tracking.experiment.kicks import stripline_of
from tracking.experiment.rings import ring_of
from tracking.jobs.plan.line_search import crossing
from tracking.jobs.plan.trials import Evaluator, Setting, Trial
from tracking.runtime.caveats import gathered
from tracking.runtime.turns import enough_turns
from tracking.study.study import Study

FALL = 0.05
# An error stirs the particles anew, so a rough trial is off by half of FALL, and a fine one by a
# tenth. Long runs get fewer particles.
_ROUGH, _FINE, _FINE_PARTICLE_TURNS = 2**13, 2**17, 1.5e8
# In units of FALL: outside this range, a first rough trial tells on which side the error lies.
_IN_DOUBT = (0.3, 2.0)
_MOST_TRIES = 4
# A trial whose fall is within this share of the wanted one ends the search.
_NEAR = 0.25


@dataclass(frozen=True)
class Margin:
    """The `error` at which the echo has fallen; if `is_limit` is false, it still holds there.

    `losses` and `impedance`, in Ω, are those of the nearest error that was tried.
    """

    error: float
    is_limit: bool
    losses: float
    impedance: float


@dataclass(frozen=True)
class KickerDimension:
    """An error in SI units: the `largest` that is tried, and the keys that it changes."""

    name: str
    largest: float
    values: Callable[[float], dict[str, Any]]
    # Whether the mirror image of the error acts in the same way.
    is_even: bool = False


class _Outcome(NamedTuple):
    """What an `error` does. The echo's `fall` is in units of FALL."""

    error: float
    fall: float
    losses: float


def dimensions_of(study: Study, role: Role) -> Iterator[KickerDimension]:
    kicker = stripline_of(study, role)
    section, (x, y) = kicker.section, kicker.offset
    radius, orbit = section.radius, ring_of(study).optics_at(study.require(role).at or 0.0).orbit

    def plain(key: str, share: float) -> Iterator[KickerDimension]:
        if value := getattr(kicker, key):
            yield KickerDimension(key, share * value, lambda error: {key: value + error})

    def wider_pipe(error: float) -> dict[str, Any]:
        return {"pipe": (np.array(kicker.pipe) * (1 + error / section.reach)).tolist()}

    def first_plate(error: float) -> dict[str, Any]:
        (u, v), *others = kicker.plate_offsets or ((0.0, 0.0),) * kicker.plates
        across = 1j * error * (section.directions[0] if section.drawing else 1)
        return {"plate_offsets": [(u + across.real, v + across.imag), *others]}

    def balance(error: float) -> dict[str, Any]:
        first, *others = kicker.plate_voltages or (1.0,) * kicker.plates
        return {"plate_voltages": [first * (1 + error), *others]}

    yield from plain("plate_radius", 0.08)
    if section.is_free:
        yield KickerDimension("plate_radius", 0.08 * radius, partial(moved_out, kicker))
    yield from plain("half_angle", 0.3)
    yield from plain("width", 0.3)
    yield from plain("thickness", 0.3)
    yield from plain("pipe_radius", 0.04)
    if kicker.pipe:
        yield KickerDimension("pipe", 0.04 * section.reach, wider_pipe)
    yield from plain("length", 0.4)
    # Each new aperture costs a second, so mirror images are left out where there are any.
    is_even = len(section.mirrors) == 2 and max(map(abs, (x, y, *orbit[::2]))) < 1e-3 * radius
    yield KickerDimension(
        "offset_x", 0.1 * radius, lambda error: {"offset": (x + error, y)}, is_even
    )
    yield KickerDimension(
        "offset_y", 0.1 * radius, lambda error: {"offset": (x, y + error)}, is_even
    )
    yield KickerDimension("roll", math.radians(20), lambda error: {"roll": kicker.roll + error})
    yield KickerDimension("plate_shift", 0.1 * radius, first_plate, is_even=True)
    yield KickerDimension("balance", 0.4, balance)


class Sensitivity:
    """Trials of the designed study with one error each, all on the same particles."""

    def __init__(self, study: Study, setting: Setting) -> None:
        self._study, self._setting = study, setting
        affordable = 2 ** int(math.log2(_FINE_PARTICLE_TURNS / enough_turns(setting.delay)))
        self._fine = min(max(affordable, 2 * _ROUGH), _FINE)
        self._designed = {count: self._trial("dipole", {}, count) for count in (_ROUGH, self._fine)}
        self._flawless = _Outcome(0.0, 0.0, self._designed[self._fine].losses)

    @property
    def has_echo(self) -> bool:
        return all(trial.size for trial in self._designed.values())

    def margins(self, role: Role, dimension: KickerDimension) -> tuple[Margin, Margin]:
        """For too little, and for too much."""
        above = self._widest(role, dimension, 1)
        if dimension.is_even:
            either = self._margin(role, dimension, above, above)
            return replace(either, error=-either.error), either
        below = self._widest(role, dimension, -1)
        margin = partial(self._margin, role, dimension)
        return margin(below, above), margin(above, below)

    def _trial(self, role: Role, values: dict[str, Any], particles: int) -> Trial:
        study, setting, key = self._study, self._setting, f"{role}_voltage"
        if "length" in values:
            # It acts as the voltage does, and a longer kicker might not fit its slot.
            scaled = getattr(setting, key) * values["length"] / study.require(role).length
            setting = replace(setting, **{key: scaled})
        else:
            study = self._changed(role, values)
        with gathered():
            return Evaluator(study, particles, study.simulation.seed + 1, may_track=False)(setting)

    def _changed(self, role: Role, values: dict[str, Any]) -> Study:
        return self._study.with_values({f"{role}.{key}": value for key, value in values.items()})

    def _impedance(self, role: Role, values: dict[str, Any]) -> float:
        kicker = stripline_of(self._changed(role, values), role)
        return kicker.impedance(kicker.modes[0])

    def _outcome(
        self, role: Role, dimension: KickerDimension, error: float, particles: int
    ) -> _Outcome | None:
        """None if the plates, or too much beam, would touch."""
        try:
            trial = self._trial(role, dimension.values(error), particles)
        except InputError:
            return None
        fall = (1 - trial.size / self._designed[particles].size) / FALL
        return None if trial.refusal else _Outcome(error, fall, trial.losses)

    def _widest(self, role: Role, dimension: KickerDimension, sign: int) -> _Outcome:
        """Of the largest error of this sign that can be tried."""
        for halvings in range(_MOST_TRIES):
            error = sign * dimension.largest / 2**halvings
            found = self._outcome(role, dimension, error, _ROUGH)
            if found and _IN_DOUBT[0] < found.fall < _IN_DOUBT[1]:
                found = self._outcome(role, dimension, error, self._fine)
            if found:
                return found
        return self._flawless

    def _margin(
        self, role: Role, dimension: KickerDimension, outer: _Outcome, opposite: _Outcome
    ) -> Margin:
        """By false position, between the errors that the echo bears and those that it does not."""
        inner, nearest, error = self._flawless, outer, outer.error
        if is_limit := outer.fall >= 1:
            error *= _first_share(outer, opposite)
            for _ in range(_MOST_TRIES - 1):
                if (found := self._outcome(role, dimension, error, self._fine)) is None:
                    error = (error + inner.error) / 2
                    continue
                inner, outer = (found, outer) if found.fall < 1 else (inner, found)
                nearest, error = found, crossing(inner[:2], outer[:2], 1.0)
                if abs(found.fall - 1) < _NEAR:
                    break
        values = dimension.values(nearest.error) if nearest.error else {}
        return Margin(error, is_limit, nearest.losses, self._impedance(role, values))


def _first_share(outer: _Outcome, opposite: _Outcome) -> float:
    """Of the `outer` error: where the parabola through it, 0 and the `opposite` one reaches 1."""
    reach = abs(opposite.error / outer.error)
    bend = (opposite.fall / reach + outer.fall) / (1 + reach) if reach else 0.0
    # A fall that levels off, or rises first, is no guide.
    bend = min(max(bend, 0.0), 2 * outer.fall)
    slope = outer.fall - bend
    return 2 / (slope + math.sqrt(slope**2 + 4 * bend))
