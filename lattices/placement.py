"""Where a kicker stands in a ring, in how many slices, and when it fires."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kickers.checks import finite, instance, one_of, series, whole
from kickers.errors import InputError, PhysicsWarning
from kickers.kick import Kick
from kickers.pulse import Pulse
from lattices.layout import Span, check_fits, free_slots, nearest_slot_advice
from lattices.ring import Ring
from lattices.smooth import SmoothRing

MAX_SLICES = 200
MAX_TRAIN = 1000
# MAD-X writes its turn counter in eight digits.
MAX_TURN = 90_000_000
# The relative error that the default slicing allows in the effect of a quadrupole kick.
SLICING_ERROR = 1e-3
# Shares of a kicker's aperture: an orbit that is as good as centred, and one that is warned of.
_CENTRED = 0.1
_FAR_OFF_CENTRE = 0.25

Role = Literal["dipole", "quadrupole"]
ROLES: tuple[Role, Role] = ("dipole", "quadrupole")

# MAD-X allows 45 characters, and a kicker's elements and variables add up to 12 to its name.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,31}")


@dataclass(frozen=True)
class TimedKicker:
    """A kick centred `at` m from the start of the ring, fired on `turn` (the first is turn 0).

    Without a `pulse`, a particle gets `train[k]` times the kick on its own turn `turn + k`.
    With one, the kicker runs on clock time, and the pulse repeats at each height in `train`.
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
        object.__setattr__(self, "at", finite(self.at, "at"))
        object.__setattr__(self, "turn", whole(self.turn, "turn", 0, MAX_TURN))
        object.__setattr__(self, "slices", whole(self.slices, "slices", 1, MAX_SLICES))
        object.__setattr__(self, "train", series(self.train, "train", MAX_TRAIN))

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
    ) -> NDArray[np.float64]:
        """The share of a slice's kick that a particle gets on its own `turn`, at `zeta` in m.

        ζ is never wrapped: it grows past the circumference in a coasting beam.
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


def place(
    ring: Ring,
    name: str,
    kick: Kick,
    *,
    at: float | None = None,
    turn: int = 0,
    slices: int | None = None,
    train: Sequence[float] = (1.0,),
    pulse: Pulse | None = None,
    role: Role = "dipole",
    beside: Sequence[TimedKicker] = (),
) -> TimedKicker:
    """A kicker that overlaps nothing in `ring` and none of the kickers `beside` it.

    Without `at` it goes to the best place for its `role` where the closed orbit clears its plates.
    On the smooth ring every kicker is one slice at s = 0.
    """
    instance(ring, "ring", Ring, "load_ring gives")
    one_of(role, "role", ROLES)
    kicker = TimedKicker(name, kick, 0.0, turn, 1, train, pulse)
    check_particle(kick, ring.particle.mass, ring.particle.charge, ring.particle.momentum)
    if isinstance(ring, SmoothRing):
        return kicker
    others = tuple(other.span for other in beside)
    opening = _Opening(kick.length, kick.aperture, complex(*kick.aperture_centre))
    centre = _best_place(ring, opening, role, others) if at is None else finite(at, "at")
    enough = _checked_slices(ring, centre, kick.length, others)
    _check_orbit(ring, name, opening, centre, is_given=at is not None)
    return replace(kicker, at=centre, slices=enough if slices is None else slices)


@dataclass(frozen=True)
class _Opening:
    """The clear cylinder between a kicker's plates; its `centre` is x + iy. All are in m."""

    length: float
    radius: float
    centre: complex

    def filled_by(self, ring: Ring, at: float) -> float:
        """How near the closed orbit comes to the plates: 0 on their axis, and 1 where it hits."""
        position, slope = _orbit(ring, at)
        ends = (
            position + slope * half - self.centre for half in (-self.length / 2, self.length / 2)
        )
        return max(map(abs, ends)) / self.radius


def _orbit(ring: Ring, at: float) -> tuple[complex, complex]:
    x, px, y, py = ring.optics_at(at).orbit
    return complex(x, y), complex(px, py)


def _check_orbit(ring: Ring, name: str, opening: _Opening, at: float, is_given: bool) -> None:
    filled, (position, _) = opening.filled_by(ring, at), _orbit(ring, at)
    x, y = 1e3 * position.real, 1e3 * position.imag
    orbit = f"the closed orbit is at x = {x:.3g} mm and y = {y:.3g} mm"
    plates = f"the plates leave a radius of {1e3 * opening.radius:.3g} mm"
    if filled >= 1:
        place = (
            f"= {at:g} m loses the whole beam:"
            if is_given
            else f"has no place: even at {at:.4g} m,"
        )
        raise InputError(
            f"{place} {orbit}, and {plates}. Move the kicker, or correct the orbit.", "at"
        )
    if filled - abs(opening.centre) / opening.radius > _FAR_OFF_CENTRE:
        warnings.warn(f"In {name} {orbit}, and {plates}.", PhysicsWarning, stacklevel=3)


@lru_cache(maxsize=4096)
def _checked_slices(ring: Ring, at: float, length: float, others: tuple[Span, ...]) -> int:
    """Check that a kicker fits, and count the slices that it needs.

    In a drift, thin slices give a dipole kick exactly. A quadrupole kick acts through
    ∫β e^(2iφ) ds, which N slices miss by the share (1 + α²)(L/β)² / (12 N²).
    """
    check_fits(at, length, ring.spans + others, ring.optics.circumference)
    optics = ring.optics_at(at)
    steepest = max(math.hypot(1, a) / b for a, b in zip(optics.alpha, optics.beta, strict=True))
    return min(math.ceil(length * steepest / math.sqrt(12 * SLICING_ERROR)), MAX_SLICES)


@lru_cache(maxsize=256)
def _best_place(ring: Ring, opening: _Opening, role: Role, others: tuple[Span, ...]) -> float:
    """Where a volt does most: at a large βx and, for the quadrupole, a small βy.

    The quadrupole kick also changes Jy, which costs the echo about 1/√(1 + (βy/βx)²). Only places
    count where the closed orbit is nearly as well centred as it can be.
    """
    spans, circumference, length = ring.spans + others, ring.optics.circumference, opening.length
    candidates = []
    for slot in free_slots(spans, circumference, length):
        first, last = slot.start + length / 2, slot.end - length / 2
        candidates += np.linspace(first, last, 5).tolist()
        position, slope = _orbit(ring, first)
        if abs(slope) * slot.length > _CENTRED * opening.radius:
            nearest = first + ((opening.centre - position) / slope).real
            candidates.append(min(max(nearest, first), last))
    if not candidates:
        advice = nearest_slot_advice(0.0, length, spans, circumference)
        raise InputError(f"= {length:g} m does not fit into this ring. {advice}", key="length")

    def merit(at: float) -> float:
        beta_x, beta_y = ring.optics_at(at).beta
        # Rounded, so that the first of two mirror images wins on every machine.
        return round(beta_x / (math.hypot(1, beta_y / beta_x) if role == "quadrupole" else 1), 3)

    filled = {at: opening.filled_by(ring, at) for at in candidates}
    least = min(filled.values())
    allowed = least + _CENTRED * max(1 - least, 0)
    return max((at for at in candidates if filled[at] <= allowed), key=merit)
