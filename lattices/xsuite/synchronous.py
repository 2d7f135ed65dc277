"""The six-dimensional closed orbit of a line with its cavities on, and the bucket about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from kickers.particle import Particle
from lattices.bucket import Bucket, Wave
from lattices.cavities import Cavity, switched_off
from lattices.optics import Rf
from lattices.xsuite.lines import from_json, set_cavities
from lattices.xsuite.normal_form import MOMENTUM_STEP, UnstableError, linear_motion
from lattices.xsuite.probing import along_6d

# The limit of a study's momentum spread. No lattice is meant for more.
_FURTHEST_DELTA = 0.05
# A step that leaves less than this of ζ in m, or of the others, has found the orbit.
_CLOSED, _NEWTON_STEP = 1e-11, 1e-7
# The orbit and the bucket's centre change each other so little that two rounds are usual.
_ROUNDS = 8
_ZETA, _DELTA = 4, 5
_UNKNOWNS = [0, 1, 2, 3, _DELTA]


class NoBucketError(Exception):
    """The text says why, as a clause."""


@dataclass(frozen=True, eq=False)
class Synchronous:
    """The `cavities` as phased so that the closed orbit has ζ = 0 at the start of the ring.

    `orbit` has its x, px, y, py, ζ and δ there.
    """

    cavities: tuple[Cavity, ...]
    orbit: Array
    rf: Rf


def synchronous_orbit(
    text: str, cavities: Sequence[Cavity], particle: Particle, energy_loss: float
) -> Synchronous:
    """For the line with this JSON `text`, in which a particle radiates `energy_loss` in eV a turn.

    All phases move by one common time, which changes nothing but the origin of ζ.
    """
    if not any(cavity.voltage for cavity in cavities):
        raise NoBucketError("this ring has no cavity that is on")
    try:
        return _synchronous(text, tuple(cavities), particle, energy_loss / abs(particle.charge))
    except (UnstableError, np.linalg.LinAlgError):
        raise NoBucketError(
            "this ring has no closed orbit whose length fits the RF. It may be at transition"
        ) from None


def _synchronous(
    text: str, cavities: tuple[Cavity, ...], particle: Particle, loss: float
) -> Synchronous:
    line = _line_with(text, switched_off(cavities))
    orbit, offsets = _closed_orbit(line, cavities, np.append(linear_motion(line).orbit, [0, 0]))
    slip, slip_slope, shares = _slip(line, cavities, orbit[_DELTA])
    circumference = line.get_length()
    per_volt = abs(particle.charge) / (particle.beta**2 * particle.energy)
    for _ in range(_ROUNDS):
        per_harmonic = math.tau / circumference
        waves = tuple(
            Wave(
                per_volt * c.voltage,
                c.harmonic,
                c.phase - c.harmonic * per_harmonic * offset,
                share,
            )
            for c, offset, share in zip(cavities, offsets, shares.tolist(), strict=True)
            if c.voltage
        )
        found = Bucket(circumference, slip, waves, per_volt * loss, slip_slope).centred()
        if found is None:
            radiated = f"the {loss * abs(particle.charge):.4g} eV that the beam radiates"
            cause = f"cannot restore {radiated} on each turn" if loss else "cancel each other"
            raise NoBucketError(f"this ring's cavities {cause}")
        bucket, centre = found
        cavities = _phased(cavities, per_harmonic * centre, bucket, loss)
        before = offsets
        orbit, offsets = _closed_orbit(_line_with(text, cavities), cavities, orbit)
        if np.abs(offsets - before).max() * bucket.main.harmonic * per_harmonic < 1e-9:
            break
    if bucket.synchrotron_tune == 0.5:
        raise NoBucketError("this ring's RF is so strong that the synchrotron motion is unstable")
    main = bucket.main
    at = max((c for c in cavities if c.harmonic == main.harmonic), key=lambda c: c.voltage).at
    figures = main.gain / per_volt, at, float(orbit[_DELTA]), math.sqrt(bucket.depth)
    rf = Rf(bucket.synchrotron_tune, main.harmonic, *figures, bucket)
    return Synchronous(cavities, orbit, rf)


def _phased(
    cavities: Sequence[Cavity], turned: float, bucket: Bucket, loss: float
) -> tuple[Cavity, ...]:
    """Each cavity takes the loss that it restores, so the energy is the same all round the ring."""
    gains = np.maximum(bucket.gains(0.0), 0)
    losses = iter((loss * gains / gains.sum() if loss else 0 * gains).tolist())
    return tuple(
        replace(
            c,
            phase=round((c.phase - c.harmonic * turned) % math.tau, 13) % round(math.tau, 13),
            loss=next(losses),
        )
        if c.voltage
        else c
        for c in cavities
    )


def _line_with(text: str, cavities: Sequence[Cavity]) -> xt.Line:
    line = from_json(text)
    set_cavities(line, cavities)
    return line


def _closed_orbit(line: xt.Line, cavities: Sequence[Cavity], guess: Array) -> tuple[Array, Array]:
    """The orbit from ζ = 0 that returns there, and its ζ in each cavity.

    It need not return in δ: the bucket's centre sees to that, and a flat one could not be solved.
    """
    orbit, steps = guess.copy(), _NEWTON_STEP * np.eye(6)[:, _UNKNOWNS]
    for _ in range(30):
        record = along_6d(line, orbit[:, None] + np.hstack([np.zeros((6, 1)), steps]))
        misses = (record[-1] - record[0])[:_DELTA]
        if not (np.isfinite(misses).all() and abs(orbit[_DELTA]) < _FURTHEST_DELTA):
            break
        if np.abs(misses[:, 0]).max() < _CLOSED:
            return orbit, _in_cavities(line, cavities, record[:, _ZETA, 0])
        jacobian = (misses[:, 1:] - misses[:, :1]) / _NEWTON_STEP
        orbit[_UNKNOWNS] -= np.linalg.solve(jacobian, misses[:, 0])
    raise UnstableError


def _slip(line: xt.Line, cavities: Sequence[Cavity], delta: float) -> tuple[float, float, Array]:
    """ηC, its relative slope in δ, and the share of it that comes ahead of each cavity."""
    momenta = delta + MOMENTUM_STEP * np.arange(-1, 2)
    starts = (np.append(linear_motion(line, each).orbit, [0, each]) for each in momenta)
    below, centre, above = (along_6d(line, start[:, None])[:, _ZETA, 0] for start in starts)
    lag = (below - above) / (2 * MOMENTUM_STEP)
    if not lag[-1]:
        raise UnstableError
    curvature = (2 * centre - below - above)[-1] / (2 * MOMENTUM_STEP**2)
    return float(lag[-1]), float(curvature / lag[-1]), _in_cavities(line, cavities, lag) / lag[-1]


def _in_cavities(line: xt.Line, cavities: Sequence[Cavity], values: Array) -> Array:
    """From values at each element's entrance, to those in the middle of each cavity."""
    names = {cavity.name for cavity in cavities}
    rows = np.flatnonzero([name in names for name in line.element_names])
    return (values[rows] + values[rows + 1]) / 2
