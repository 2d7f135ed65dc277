"""Where a kicker should stand in a ring, and in how many slices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from kickers.checks import finite, instance, is_list, one_of
from kickers.errors import InputError, warn
from kickers.kick import Kick
from kickers.pulse import Pulse
from lattices.layout import Span, check_fits, free_slots, nearest_slot_advice
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from lattices.timed import MAX_SLICES, TimedKicker, check_particle

# The relative error that the default slicing allows in the effect of a quadrupole kick.
SLICING_ERROR = 1e-3
# Shares of a kicker's aperture: an orbit that is as good as centred, and one that is warned of.
_CENTRED = 0.1
_FAR_OFF_CENTRE = 0.25

Role = Literal["dipole", "quadrupole"]
ROLES: tuple[Role, Role] = ("dipole", "quadrupole")
Plane = Literal["x", "y"]
PLANES: tuple[Plane, Plane] = ("x", "y")


def place(
    ring: Ring,
    name: str,
    kick: Kick,
    *,
    at: float | None = None,
    turn: int | None = 0,
    slices: int | None = None,
    train: Sequence[float] = (1.0,),
    pulse: Pulse | None = None,
    role: Role = "dipole",
    beside: Sequence[TimedKicker] = (),
    plane: Plane = "x",
    aperture: bool = True,
) -> TimedKicker:
    """A kicker that overlaps nothing in `ring` and none of the kickers `beside` it.

    Without `at` it goes to the best place for its `role` in this `plane` where the closed orbit
    clears its plates. On the smooth ring every kicker is one slice at s = 0. `name`, `kick`,
    `turn`, `slices`, `train`, `pulse` and `aperture` are those of `TimedKicker`, and `at` is in m.
    By default the slices give a quadrupole kick to 0.1%. Kicks of one `Stripline` may share `at`.
    """
    instance(ring, "ring", Ring, "load_ring gives")
    one_of(role, "role", ROLES)
    one_of(plane, "plane", PLANES)
    kicker = TimedKicker(
        name, kick, 0.0, turn, 1 if slices is None else slices, train, pulse, aperture
    )
    centre = None if at is None else finite(at, "at")
    if not is_list(beside) or not all(isinstance(other, TimedKicker) for other in beside):
        raise InputError("must be a list of what place gives.", key="beside")
    check_particle(kick, ring.particle.mass, ring.particle.charge, ring.particle.momentum)
    if isinstance(ring, SmoothRing):
        return replace(kicker, slices=1)
    others = tuple(other.span for other in beside)
    opening = _Opening(kick.length, kick.aperture, complex(*kick.aperture_centre))
    if centre is None:
        centre = _best_place(ring, opening, role, plane, others)
    kicker = replace(kicker, at=centre)
    enough = _checked_slices(ring, centre, kicker.span, others)
    if aperture:
        _check_orbit(ring, name, opening, centre, is_given=at is not None)
    return replace(kicker, slices=enough) if slices is None else kicker


@dataclass(frozen=True)
class _Opening:
    """The clear cylinder between a kicker's plates; its `centre` is x + iy. All are in m."""

    length: float
    radius: float
    centre: complex

    def filled_by(self, ring: Ring, at: float) -> float:
        """How near the closed orbit comes to the plates: 0 on their axis, and 1 where it hits."""
        position, slope = _orbit(ring, at)
        half = slope * (self.length / 2)
        ends = position - half - self.centre, position + half - self.centre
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
        place = f"= {at:g} m loses the whole beam:"
        if not is_given:
            place = f"has no place: even at {at:.4g} m,"
        raise InputError(
            f"{place} {orbit}, and {plates}. Move the kicker, or correct the orbit.", "at"
        )
    if filled - abs(opening.centre) / opening.radius > _FAR_OFF_CENTRE:
        warn(f"In {name} {orbit}, and {plates}.")


@lru_cache(maxsize=4096)
def _checked_slices(ring: Ring, at: float, span: Span, others: tuple[Span, ...]) -> int:
    """Check that a kicker fits, and count the slices that it needs.

    In a drift, thin slices give a dipole kick exactly. A quadrupole kick acts through
    ∫β e^(2iφ) ds, which N slices miss by the share (1 + α²)(L/β)² / (12 N²).
    """
    check_fits(span, ring.spans + others, ring.optics.circumference)
    optics, length = ring.optics_at(at), span.end - span.start
    steepest = max(math.hypot(1, a) / b for a, b in zip(optics.alpha, optics.beta, strict=True))
    return min(math.ceil(length * steepest / math.sqrt(12 * SLICING_ERROR)), MAX_SLICES)


@lru_cache(maxsize=256)
def _best_place(
    ring: Ring, opening: _Opening, role: Role, plane: Plane, others: tuple[Span, ...]
) -> float:
    """Where a volt does most: at a large β in the plane and, for the quadrupole, a small other β.

    The quadrupole kick also changes the other action, which costs an echo in x about
    1/√(1 + (βy/βx)²). Only places count where the closed orbit is nearly as well centred as it
    can be.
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
        own, other = ring.optics_at(at).beta[:: 1 if plane == "x" else -1]
        # Rounded, so that the first of two mirror images wins on every computer.
        return round(own / (math.hypot(1, other / own) if role == "quadrupole" else 1), 3)

    filled = {at: opening.filled_by(ring, at) for at in candidates}
    least = min(filled.values())
    allowed = least + _CENTRED * max(1 - least, 0)
    return max((at for at in candidates if filled[at] <= allowed), key=merit)
