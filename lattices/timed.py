"""A kick at its place in a ring, in slices, and the turns on which it fires."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kickers.arrays import Array
from kickers.checks import finite, instance, series, store, whole
from kickers.errors import InputError
from kickers.kick import Kick
from kickers.pulse import Pulse
from lattices.layout import Span

MAX_SLICES = 200
MAX_TRAIN = 1000
# MAD-X writes its turn counter in eight digits.
MAX_TURN = 90_000_000
# MAD-X allows 45 characters, and a kicker's elements and variables add up to 12 to its name.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,31}")


@dataclass(frozen=True)
class TimedKicker:
    """A `kick` centred `at` m from the start of the ring, fired on `turn` (the first is turn 0).

    Without a `pulse`, a particle gets `train[k]` times the kick on its own turn `turn + k`. With
    one, the kicker runs on clock time, and the pulse repeats at each height in `train`. It is cut
    into thin `slices`, whose names begin with `name`.
    """

    name: str
    kick: Kick
    at: float
    turn: int = 0
    slices: int = 1
    train: Sequence[float] = (1.0,)
    pulse: Pulse | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not _NAME.fullmatch(self.name):
            raise InputError(
                f'= {self.name!r} must be a letter and then up to 31 letters, digits, "_" or ".".',
                key="name",
            )
        instance(self.kick, "kick", Kick, "Stripline.kick gives")
        if self.pulse is not None:
            instance(self.pulse, "pulse", Pulse, "Pulse.trapezoid(flat_top=1e-6)")
        store(self, at=finite(self.at, "at"), turn=whole(self.turn, "turn", 0, MAX_TURN))
        store(self, slices=whole(self.slices, "slices", 1, MAX_SLICES))
        store(self, train=series(self.train, "train", MAX_TRAIN))

    @property
    def span(self) -> Span:
        half = self.kick.length / 2
        return Span(self.name, "stripline", self.at - half, self.at + half)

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
        in a coasting beam.
        """
        elapsed, zeta = np.broadcast_arrays(np.asarray(turn) - self.turn, np.asarray(zeta))
        if self.pulse is None:
            padded = np.array([0.0, *self.train, 0.0])
            return padded[np.clip(elapsed + 1, 0, len(padded) - 1).astype(int)]
        window = self.kick.transit_window
        arrival = elapsed * revolution_time - zeta / self.kick.particle.speed
        return self.pulse.felt(
            arrival + self._offset(slice_index) * window,
            window / self.slices,
            revolution_time,
            self.train,
        )

    def _offset(self, slice_index: int) -> float:
        """A slice's distance from the centre, as a share of the length or the transit window."""
        return (slice_index + 0.5) / self.slices - 0.5


def active_turns(kicker: TimedKicker, revolution_time: float) -> range:
    """The turns that take in every kick to a particle at ζ = 0. They may start before 0."""
    if kicker.pulse is None:
        return range(kicker.turn, kicker.turn + len(kicker.train))
    start, end = kicker.pulse.span(revolution_time, kicker.train)
    half = kicker.kick.transit_window / 2
    first = math.floor((start - half) / revolution_time)
    last = math.ceil((end + half) / revolution_time)
    return range(kicker.turn + first, kicker.turn + last + 1)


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
