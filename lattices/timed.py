"""A kick at its place in a ring, in slices, and the turns on which it fires."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kickers.arguments import flag
from kickers.arrays import Array
from kickers.checks import finite, instance, numbers, positive, series, store, whole
from kickers.errors import InputError, warn
from kickers.kick import Kick, plates_of, ringing_of, settled, strays_of, strengths_per_volt
from kickers.pulse import MAX_TRAIN, Pulse, Sweep
from kickers.ringing import Passage
from lattices.layout import Span

MAX_SLICES = 200
# MAD-X writes its turn counter in eight digits.
MAX_TURN = 90_000_000
# A share of the full kick: a thousandth of what slicing is allowed.
_CHIRP_ERROR = 1e-6
# MAD-X allows 45 characters, and a kicker's elements and variables add up to 12 to its name.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,31}")


@dataclass(frozen=True)
class TimedKicker:
    """A `kick` centred `at` m from the start of the ring, fired on `turn` (the first is turn 0).

    Without a `pulse`, a particle gets `train[k]` times the kick on its own turn `turn + k`. With
    one, the kicker runs on clock time, and the pulse repeats at each height in `train`. It is cut
    into thin `slices`, whose names begin with `name`. With `turn` None it is always on. With
    `aperture`, the plates lose the particles that hit them.
    """

    name: str
    kick: Kick
    at: float
    turn: int | None = 0
    slices: int = 1
    train: Sequence[float] = (1.0,)
    pulse: Pulse | None = None
    aperture: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not _NAME.fullmatch(self.name):
            raise InputError(
                f'= {self.name!r} must be a letter and then up to 31 letters, digits, "_" or ".".',
                key="name",
            )
        instance(self.kick, "kick", Kick, "Stripline.kick gives")
        if self.pulse is not None:
            instance(self.pulse, "pulse", Pulse, "Pulse.trapezoid(flat_top=1e-6)")
        store(self, at=finite(self.at, "at"), aperture=flag(self.aperture, "aperture"))
        store(self, slices=whole(self.slices, "slices", 1, MAX_SLICES))
        store(self, train=series(self.train, "train", MAX_TRAIN))
        if self.turn is not None:
            store(self, turn=whole(self.turn, "turn", 0, MAX_TURN))
        elif self.pulse or self.train != (1.0,):
            key = "pulse" if self.pulse else "train"
            raise InputError("needs a turn to begin on, and turn = None is always on.", key=key)
        else:
            store(self, kick=settled(self.kick))
        if isinstance(self.pulse, Sweep) and self.train != (1.0,):
            raise InputError("cannot repeat a sine or a chirp. Give it a longer duration.", "train")

    @property
    def first_turn(self) -> int:
        """`turn`, or 0 for a kicker that is always on."""
        return self.turn or 0

    @property
    def knob(self) -> str:
        """The name of the lattice's variable that holds the voltage, in V."""
        return f"{self.name}.voltage"

    @property
    def span(self) -> Span:
        half = self.kick.length / 2
        return Span(self.name, "stripline", self.at - half, self.at + half, plates_of(self.kick))

    @property
    def slice_positions(self) -> tuple[float, ...]:
        """Where the thin slices stand, in m. Each carries `kick.scaled(1 / slices)`."""
        return tuple(
            self.at + self._offset(index) * self.kick.length for index in range(self.slices)
        )

    def factor(
        self, slice_index: int, turn: ArrayLike, zeta: ArrayLike, revolution_time: float
    ) -> Array:
        """The share of the kick of slice `slice_index` that a particle gets on its own `turn`.

        `revolution_time` is in s. `zeta`, in m, is never wrapped: it grows past the circumference
        in a coasting beam. In a circuit, unequal plates add other multipoles on a pulse's edges.
        """
        slice_index = whole(slice_index, "slice_index", 0, self.slices - 1)
        revolution_time = positive(revolution_time, "revolution_time")
        elapsed, zeta = numbers(turn, "turn") - self.first_turn, numbers(zeta, "zeta")
        elapsed, zeta = np.broadcast_arrays(elapsed, zeta)
        if self.turn is None:
            return np.ones(elapsed.shape)
        if self.pulse is None:
            padded = np.array([0.0, *self.train, 0.0])
            return padded[np.clip(elapsed + 1, 0, len(padded) - 1).astype(int)]
        arrival = elapsed * revolution_time - zeta / self.kick.particle.speed
        shares = [
            height * pulse.felt(arrival - lag, window, revolution_time, self.train)
            for pulse, height, lag, window in passages_of(self, slice_index)
        ]
        return sum(shares[1:], shares[0])

    @cached_property
    def _passages(self) -> list[Passage]:
        assert self.pulse
        ringing, window = ringing_of(self.kick), self.kick.transit_window
        return (
            ringing.passages(self.pulse, window) if ringing else [Passage(self.pulse, 1, 0, window)]
        )

    @cached_property
    def _strays(self) -> list["TimedKicker"]:
        return [replace(self, kick=stray) for stray in strays_of(self.kick) if self.pulse]

    def _offset(self, slice_index: int) -> float:
        """A slice's distance from the centre, as a share of the length or the transit window."""
        return (slice_index + 0.5) / self.slices - 0.5


def passages_of(kicker: TimedKicker, index: int | None = None) -> list[Passage]:
    """What a particle feels of the pulse, in the whole kicker or in one slice."""
    if index is None:
        return kicker._passages
    return [
        Passage(pulse, height, lag - kicker._offset(index) * window, window / kicker.slices)
        for pulse, height, lag, window in kicker._passages
    ]


def parts_of(kicker: TimedKicker) -> dict[str, TimedKicker]:
    """The kicker and its stray modes, whose kicks add up, by what their elements' names end in."""
    return {"": kicker, **{f"m{n}": stray for n, stray in enumerate(kicker._strays, start=2)}}


def share_of_term(
    kicker: TimedKicker, n: int, turn: ArrayLike, zeta: ArrayLike, revolution_time: float
) -> Array:
    """What a particle gets of knl[n] + i ksl[n], from all slices and parts together."""
    parts = list(parts_of(kicker).values())
    terms = [(*slice_strengths(part)[0], *(0,) * n)[n] for part in parts]
    weights = [1.0, *((term / terms[0]).real if terms[0] else 0.0 for term in terms[1:])]
    shares = (
        weight * part.factor(index, turn, zeta, revolution_time)
        for weight, part in zip(weights, parts, strict=True)
        for index in range(kicker.slices)
    )
    return np.asarray(sum(shares)) / kicker.slices


def slice_strengths(kicker: TimedKicker) -> tuple[NDArray[np.complex128], bool]:
    """knl + i ksl of one slice, and whether they are per volt of the knob."""
    kick, per_volt = kicker.kick, strengths_per_volt(kicker.kick)
    fixed = np.array(kick.knl) + 1j * np.array(kick.ksl)
    return np.array(per_volt or fixed) / kicker.slices, per_volt is not None


def warn_of_limits(kicker: TimedKicker) -> None:
    """Of what holds in either code."""
    warn_of_flat_top(kicker)
    if strengths_per_volt(kicker.kick) is None:
        warn(f"The kick of {kicker.name} has no voltage, so {kicker.knob} will not act on it.")
    if isinstance(kicker.pulse, Sweep):
        error = kicker.pulse.curvature_error(max(each.window for each in passages_of(kicker, 0)))
        if error > _CHIRP_ERROR:
            warn(
                f"The chirp of {kicker.name} changes its frequency while a particle crosses a "
                f"slice, so the kick is off by up to {error:.2g} of its height. Use more slices."
            )


def warn_of_flat_top(kicker: TimedKicker) -> None:
    ringing = ringing_of(kicker.kick)
    if ringing and kicker.pulse is None and (left_out := ringing.left_out):
        warn(f"Without a pulse, {kicker.name} gives its circuit's flat top. Left out: {left_out}.")


def pulse_span(kicker: TimedKicker, revolution_time: float) -> tuple[float, float]:
    """The first and the last arrival that gets a kick, in s after the reference particle's."""
    spans = np.array(
        [
            np.add(pulse.span(revolution_time, kicker.train), (lag - window / 2, lag + window / 2))
            for part in parts_of(kicker).values()
            for pulse, _, lag, window in passages_of(part)
        ]
    )
    return float(spans.min()), float(spans.max())


def top_turns(kicker: TimedKicker, revolution_time: float) -> tuple[int, Array]:
    """The first turn that the pulse's top is meant for, and its height on each from then on."""
    assert kicker.pulse
    (start, end), late = kicker.pulse.top, round(kicker.pulse.delay / revolution_time)
    count = max(round((end - start) / revolution_time), 1)
    return kicker.first_turn + late, np.convolve(kicker.train, np.ones(count)).astype(float)


def active_turns(kicker: TimedKicker, revolution_time: float) -> range:
    """The turns that take in every kick to a particle at ζ = 0. They may start before 0."""
    if kicker.pulse is None:
        return range(kicker.first_turn, kicker.first_turn + len(kicker.train))
    start, end = pulse_span(kicker, revolution_time)
    first, last = math.floor(start / revolution_time), math.ceil(end / revolution_time)
    return range(kicker.first_turn + first, kicker.first_turn + last + 1)


def check_particle(kick: Kick, mass: float, charge: float, momentum: float) -> None:
    """Refuse a lattice whose particle (mass and pc in eV) is not the one of this kick."""
    own = kick.particle
    pairs = ((mass, own.mass), (charge, own.charge), (momentum, own.momentum))
    if not all(math.isclose(theirs, ours, rel_tol=1e-3) for theirs, ours in pairs):
        theirs, ours = (
            f"mass {m / 1e6:.6g} MeV, charge {q:g}, pc {pc / 1e6:.6g} MeV"
            for m, q, pc in zip(*pairs, strict=True)
        )
        raise InputError(
            f"is for a particle of {ours}, and the lattice has one of {theirs}. "
            "Compute the kick for the lattice's particle.",
            key="kick",
        )
