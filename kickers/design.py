"""Finds the dimensions that give a kicker an impedance, a pure field or the strongest kick.

Each function takes a kicker and returns it with new dimensions and all else unchanged. They use
the converged two-dimensional field, whatever the kicker's `method` and `ends`.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from kickers import checks
from kickers.arguments import typed
from kickers.circuit import IMPEDANCES, Circuit
from kickers.errors import InputError
from kickers.field import Field
from kickers.geometry.curve import xy
from kickers.geometry.dimensions import MIN_GAP
from kickers.geometry.section import CrossSection
from kickers.modes import Mode, amplitude
from kickers.solvers.choice import converged
from kickers.stripline import MAX_ORDER, Stripline

# Fractions of the way from the present size to a limit, where the solvers are slowest.
_APPROACH = (0.0, 0.25, 0.6, 0.9, 0.99, 1.0)
_MOVES = (0.0, 0.1, 0.25, 0.45, 0.7, 0.9, 0.98)
_RADIUS_SAMPLES = 9

Sized = TypeVar("Sized", Stripline, CrossSection)


@typed
def match_coverage(kicker: Stripline, mode: Mode, impedance: float) -> Stripline:
    """`kicker` with the `half_angle` or `width` that gives `mode` this `impedance` in Ω."""
    wanted, section, key = _checked(impedance), kicker.section, kicker.section.coverage_key
    present, (narrowest, widest) = getattr(section, key), _buildable(section, key)

    def reached(size: float) -> float:
        return _impedance(_resized(section, key, size), mode)

    # A wider plate always has the lower impedance.
    limit = widest if reached(present) > wanted else narrowest
    sizes = [present * (1 - fraction) + limit * fraction for fraction in _APPROACH]
    size = _first_root(lambda size: reached(size) / wanted - 1, sizes)
    if size is None:
        least = reached(widest)
        remedy = "a larger plate_radius" if wanted < least else "a smaller plate_radius"
        raise _out_of_reach(wanted, mode, key, least, reached(narrowest), remedy)
    return _resized(kicker, key, size)


@typed
def match_plate_radius(kicker: Stripline, mode: Mode, impedance: float) -> Stripline:
    """`kicker` at the `plate_radius` that gives `mode` this `impedance` in Ω; the larger of two.

    Plates that are outlined or drawn keep their shape, and all move in or out by one distance. The
    first get a new `outline`, and the others `plate_offsets`.
    """
    from scipy.optimize import minimize_scalar

    wanted, section, key = _checked(impedance), kicker.section, "plate_radius"
    if section.is_free:
        return _matched_by_moving(kicker, mode, wanted)
    smallest, largest = _buildable(section, key)

    def reached(radius: float) -> float:
        return _impedance(_resized(section, key, radius), mode)

    def mismatch(radius: float) -> float:
        return reached(radius) / wanted - 1

    radii = np.linspace(largest, smallest, _RADIUS_SAMPLES).tolist()
    radius = _first_root(mismatch, radii[1:]) if mismatch(radii[1]) < 0 else None
    if radius is None:
        # Thick or flat plates near each other as the radius shrinks, so the impedance has a peak.
        options = {"xatol": 1e-4 * largest}
        peak = minimize_scalar(lambda b: -reached(b), bounds=(smallest, largest), options=options).x
        radii = sorted([*radii, float(peak)], reverse=True)
        radius = _first_root(mismatch, radii)
    if radius is None:
        reach = [reached(radius) for radius in radii]
        remedy = "wider plates" if wanted < min(reach) else "narrower plates"
        raise _out_of_reach(wanted, mode, key, min(reach), max(reach), remedy)
    return _resized(kicker, key, radius)


@typed
def null_harmonic(kicker: Stripline, order: int | None = None) -> Stripline:
    """`kicker` with the nearest `half_angle` or `width` at which the harmonic `order` vanishes.

    By default the order is the drive's first one above its main harmonic: 3 for a dipole, 6 for a
    quadrupole. The harmonic is about the pipe's centre, before `roll`. It is the upright one,
    unless the drive makes it skew.
    """
    section, key, main = kicker.section, kicker.section.coverage_key, kicker.main_order
    order = checks.whole(_next_order(kicker) if order is None else order, "order", 1, MAX_ORDER)
    narrowest, widest = _buildable(section, key)
    driven = amplitude(kicker.drive, order)
    is_skew = abs(driven.imag) > abs(driven.real) + 1e-9 * max(map(abs, kicker.drive))

    def harmonic(size: float) -> float:
        resized = _resized(section, key, size)
        value = Field(resized, converged(resized), kicker.drive).harmonics(order)[order]
        return value.imag if is_skew else value.real

    count = 4 + 3 * order // main
    sizes = (narrowest + (widest - narrowest) * np.linspace(0.01, 0.99, count)).tolist()
    if not any(harmonic(size) for size in sizes):
        raise InputError(
            f"= {order} is a harmonic that this kicker's symmetry forbids.", key="order"
        )
    roots = [_first_root(harmonic, list(pair)) for pair in itertools.pairwise(sizes)]
    found = [root for root in roots if root is not None]
    if not found:
        raise InputError(f"= {order} is a harmonic that no {key} cancels here.", key="order")
    return _resized(kicker, key, min(found, key=lambda size: abs(size - getattr(section, key))))


@typed
def strongest_matched(
    kicker: Stripline, mode: Mode, impedance: float, aperture: float, gap: float = 1e-3
) -> Stripline:
    """`kicker` resized for the most kick per volt that keeps `mode` at this `impedance` in Ω.

    Plates nearer the beam must be wider to stay matched, and both changes strengthen the field. So
    they move in until they meet the radius `aperture`, or leave only `gap` between them; both are
    in m. The pipe stays as it is.
    """
    wanted, section, key = _checked(impedance), kicker.section, kicker.section.coverage_key
    if section.pipe:
        raise InputError("must be left out: the design is for a round pipe.", key="pipe")
    if not section.is_centred:
        raise InputError("must be left out: the design is for centred plates.", key="plate_offsets")
    pipe = section.reach
    gap = checks.within(gap, "gap", MIN_GAP * pipe, pipe / 2, "m")
    narrowest = _resized(section, key, section.coverage_range()[0] * 100)
    smallest, largest = _buildable(narrowest, "plate_radius")
    largest = min(largest, pipe - section.thickness - 2 * gap)
    why = f"to leave the plates room in the pipe with gaps of {gap:g} m"
    aperture = checks.within(aperture, "aperture", max(smallest, gap), largest, "m", why)

    def widest(radius: float) -> CrossSection:
        moved = replace(narrowest, plate_radius=radius)
        return _resized(moved, key, max(moved.coverage_range(gap)[1], getattr(moved, key)))

    def excess(radius: float) -> float:
        return _impedance(widest(radius), mode) / wanted - 1

    radius: float | None = aperture
    if excess(aperture) > 0:
        radius = _first_root(excess, np.linspace(aperture, largest, _RADIUS_SAMPLES).tolist())
    if radius is None:
        raise InputError(
            f"= {wanted:g} Ω is below the {_impedance(widest(largest), mode):.4g} Ω of the widest "
            f"plates that keep gaps of {gap:g} m. Ask for more, or allow a smaller gap.",
            key="impedance",
        )
    sizes: dict[str, Any] = {"plate_radius": radius, key: getattr(widest(radius), key)}
    matched = match_coverage(replace(kicker, **sizes, ends=False), mode, wanted)
    return replace(matched, ends=kicker.ends)


def moved_out(kicker: Stripline, shift: float) -> dict[str, Any]:
    """The key and its value that move outlined or drawn plates outwards by `shift` m."""
    steps = shift * np.array(kicker.section.directions)
    key = "outline" if kicker.outline else "plate_offsets"
    points = np.array(getattr(kicker, key) or np.zeros((kicker.plates, 2)))
    # Rounded to a picometre, so that a plate on an axis stays on it.
    return {key: (points + xy(steps[:1] if kicker.outline else steps).round(12)).tolist()}


def _matched_by_moving(kicker: Stripline, mode: Mode, wanted: float) -> Stripline:
    def moved(shift: float) -> CrossSection:
        return replace(kicker.section, **moved_out(kicker, shift))

    def mismatch(shift: float) -> float:
        reached.append(_impedance(moved(shift), mode))
        return reached[-1] / wanted - 1

    reached: list[float] = []
    # Nearer the pipe the impedance is lower, unless the plates are nearer still to each other.
    for side in (1, -1) if mismatch(0.0) > 0 else (-1, 1):
        limit = _farthest(moved, 0.0, side * kicker.section.reach, 10)
        shift = _first_root(mismatch, [limit * share for share in _MOVES], 1e-9 * abs(limit))
        if shift is not None:
            return replace(kicker, **moved_out(kicker, shift))
    key, remedy = "the plates' distance", "another shape"
    raise _out_of_reach(wanted, mode, key, min(reached), max(reached), remedy)


def _next_order(kicker: Stripline) -> int:
    """Mode m of n plates has the harmonics kn ± m. A lone plate counts as half of a dipole."""
    plates, main = max(kicker.plates, 2), kicker.main_order
    return plates - main if plates > 2 * main else plates + main


def _checked(impedance: float) -> float:
    return checks.within(impedance, "impedance", *IMPEDANCES, "Ω")


def _impedance(section: CrossSection, mode: Mode) -> float:
    return Circuit.of(converged(section)).impedance(mode)


def _resized(original: Sized, key: str, size: float) -> Sized:
    change: dict[str, Any] = {key: size}
    return replace(original, **change)


def _buildable(section: CrossSection, key: str) -> tuple[float, float]:
    """The smallest and largest value of `key` that the cross-section accepts."""
    steps = 40 if section.is_centred and section.is_round else 16
    least, most = (
        _farthest(partial(_resized, section, key), getattr(section, key), refused, steps)
        for refused in (0.0, math.pi if key == "half_angle" else 2 * section.reach)
    )
    return least, most


def _farthest(
    build: Callable[[float], object], accepted: float, refused: float, steps: int
) -> float:
    for _ in range(steps):
        try:
            build(middle := (accepted + refused) / 2)
            accepted = middle
        except InputError:
            refused = middle
    return accepted


def _first_root(
    function: Callable[[float], float], points: list[float], tolerance: float = 1e-300
) -> float | None:
    """The root between the first two neighbouring `points` at which the sign changes."""
    from scipy.optimize import brentq

    for start, end in itertools.pairwise(points):
        if function(start) * function(end) <= 0:
            return float(brentq(function, start, end, xtol=tolerance, rtol=1e-11))
    return None


def _out_of_reach(
    wanted: float, mode: Mode, key: str, least: float, most: float, remedy: str
) -> InputError:
    return InputError(
        f"= {wanted:g} Ω cannot be reached: as {key} varies, the {mode} impedance runs from "
        f"{least:.4g} to {most:.4g} Ω. Choose a value in that range, or {remedy}.",
        key="impedance",
    )
