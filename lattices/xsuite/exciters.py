"""A timed kicker's slices as Exciters, each of which plays a table of samples on a clock."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from kickers.errors import InputError, warn
from kickers.pulse import Sweep
from lattices.timed import TimedKicker, active_turns, parts_of
from lattices.xsuite.sampling import Stretch, stretches_of

# Xsuite's tables list an Exciter's strengths as if it were always on. So these are scaled down by
# a power of two, which costs no digit, and the samples up. A sample may reach 2¹²⁸.
HIDING, _HIGHEST = 2.0**-100, 1e8

# A revolution so slow, in Hz, that no ζ moves a particle off its own turn.
_GATE_FREQUENCY = 1e-3
# What single precision drops of a sample gets an Exciter of its own, from this share of the kick.
_WORTH_TRIMMING = 1e-10


@dataclass(eq=False)
class SweptExciter:
    """Slice `index` of a sine or a chirp, by its formula. It is saved as an Exciter's samples.

    It stands behind the delay that starts its `stretch`, as the saved one must.
    """

    knl: Array
    ksl: Array
    kicker: TimedKicker
    index: int
    stretch: Stretch

    iscollective: ClassVar = True
    isthick: ClassVar = False
    allow_rot_and_shift: ClassVar = False
    _line_attr_skip_fields: ClassVar = ("knl", "ksl")

    def track(self, particles: xt.Particles, increment_at_element: bool = False) -> None:
        p, kicker = particles, self.kicker
        zeta = (p.zeta + self.stretch.shift) * (kicker.kick.particle.beta / p.beta0)
        share = kicker.factor(self.index, p.at_turn, zeta, self.stretch.revolution_time)
        if (rows := np.flatnonzero((share != 0) & (p.state > 0))).size:
            factorials = np.cumprod(np.maximum(np.arange(len(self.knl), dtype=float), 1))
            series = (self.knl + 1j * self.ksl) / HIDING / factorials
            kick = np.polyval(series[::-1], p.x[rows] + 1j * p.y[rows]) * (share * p.chi)[rows]
            p.px[rows] -= kick.real
            p.py[rows] += kick.imag
        if increment_at_element:
            p.at_element[p.state > 0] += 1

    def copy(self, **_: Any) -> "SweptExciter":
        return replace(self, knl=self.knl.copy(), ksl=self.ksl.copy())

    def to_dict(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        if self.stretch.warning and self.index == 0:
            warn(f"A saved line holds a sine or a chirp as samples. {self.stretch.warning}")
        samples = self.stretch.samples(self.kicker, self.index)
        saved = _exciter((self.knl + 1j * self.ksl) / HIDING, samples, **self.stretch.clock)
        return dict(saved.to_dict(*arguments, **options))


def timed_slices(kicker: TimedKicker, revolution_time: float) -> list[dict[str, Any]]:
    """The elements of each slice in their order, by the last part of their names."""
    stretches = stretches_of(kicker, revolution_time) if kicker.pulse else []
    if stretches and stretches[0].warning and not isinstance(kicker.pulse, Sweep):
        warn(stretches[0].warning)
    slices, strengths = [], strengths_of(kicker)
    for index in range(kicker.slices):
        if kicker.pulse:
            parts = _on_clock_time(kicker, index, stretches)
        else:
            parts = {
                f"kick{index + 1}": _exciter(strengths, **_gate(kicker.train, kicker.first_turn))
            }
        if not isinstance(kicker.pulse, Sweep) and all(each.is_centred for each in stretches):
            turns = active_turns(kicker, revolution_time)
            turns = range(max(turns.start, 0), turns.stop)
            exact = kicker.factor(index, np.array(turns), 0.0, revolution_time)
            if np.abs(rest := exact - exact.astype(np.float32)).max(initial=0) > _WORTH_TRIMMING:
                parts[f"trim{index + 1}"] = _exciter(strengths, **_gate(rest, turns.start))
        slices.append(parts)
    return slices


def strengths_of(kicker: TimedKicker) -> Any:
    """knl + i ksl of one slice."""
    return (np.array(kicker.kick.knl) + 1j * np.array(kicker.kick.ksl)) / kicker.slices


def _exciter(strengths: Any, samples: Array, **clock: Any) -> Any:
    if np.abs(samples).max() > _HIGHEST:
        raise InputError(
            f"gives more than {_HIGHEST:g} times the kick. Raise the voltage.", "train"
        )
    hidden = strengths * HIDING
    element = xt.Exciter(knl=hidden.real, ksl=hidden.imag, samples=samples / HIDING, **clock)
    # From Xsuite 0.69 on, this keeps even those out of the tables, until the line is saved.
    element._line_attr_skip_fields = ("knl", "ksl")
    return element


def _gate(heights: Any, first_turn: int) -> dict[str, Any]:
    """Fire by each particle's own turn count.

    A turn falls on a sample's edge, so each turn owns the sample on either side of it. The first
    sample stays empty, because before Xsuite 0.69 it is twice as wide.
    """
    return {
        "samples": np.array([0.0, *np.repeat(heights, 2), 0.0]),
        "frev": _GATE_FREQUENCY,
        "sampling_frequency": 2 * _GATE_FREQUENCY,
        "start_turn": first_turn - 1,
    }


def _on_clock_time(kicker: TimedKicker, index: int, stretches: list[Stretch]) -> dict[str, Any]:
    """An Exciter can start only on a whole turn, so ζ is shifted ahead of it, and back after."""
    elements, shift = dict[str, Any](), 0.0
    for number, stretch in enumerate(stretches):
        ending = f"_{number}" * (number > 0)
        elements[f"wait{index + 1}{ending}"] = xt.TimeDelay(shift_zeta=stretch.shift - shift)
        shift = stretch.shift
        for mode, part in parts_of(kicker).items():
            name, strengths = f"kick{index + 1}{mode}{ending}", strengths_of(part)
            if isinstance(kicker.pulse, Sweep):
                knl, ksl = strengths.real * HIDING, strengths.imag * HIDING
                elements[name] = SweptExciter(knl, ksl, part, index, stretch)
            else:
                elements[name] = _exciter(strengths, stretch.samples(part, index), **stretch.clock)
    return elements | {f"wait{index + 1}_{len(stretches)}": xt.TimeDelay(shift_zeta=-shift)}
