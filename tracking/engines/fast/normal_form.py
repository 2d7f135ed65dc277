"""The ring's normal form, fitted to the probes' orbits.

On a regular orbit, the main lines of the two planes are amplitudes u and v that only rotate. The
fit gives their rates, and polynomial maps between them and the coordinates at each place.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.fast.frequencies import main_line, window
from tracking.engines.fast.kernels.maps import rate_series, rates_at
from tracking.engines.fast.layout import MAP_POWERS, MOMENTUM, MONOMIALS, RATE_POWERS
from tracking.engines.fast.probes import PROBE_TURNS, Orbits
from tracking.tracker.loops.compiling import Single

START, DIPOLE, QUADRUPOLE, MONITOR = range(4)

# How many powers of d go with each term. More would follow resonances, not the ring.
_MAP_TERMS = np.array([[k < (4, 4, 2, 2)[len(m)] for k in range(MAP_POWERS)] for m in MONOMIALS])
RATE_TERMS = np.array([[k < n for n in (5, 3, 3, 2, 2, 2)] for k in range(RATE_POWERS)])
_SAMPLED_TURNS = np.arange(PROBE_TURNS // 2 - 24, PROBE_TURNS // 2 + 24)
_REWEIGHTINGS = 4


@dataclass(frozen=True, eq=False)
class NormalForm:
    """The coefficients, laid out as in `layout`, for the places of a setup.

    `to_place` and `from_place` are the maps at the start and at the two kickers. `reading` turns
    the sums of the lines and steady terms into the monitor's four coordinates. `fitted` is the
    largest |u| and |v| among the probes.
    """

    rates: Single
    to_place: Single
    from_place: Single
    reading: Array
    fitted: Single


def fit_normal_form(orbits: Orbits, tunes: tuple[float, float]) -> NormalForm:
    """Fit the surviving probes. Those on a resonance stand out, and count for less."""
    points, momentum = orbits.points[:, :, orbits.survived], orbits.momentum[0, orbits.survived]
    measured, amplitudes = main_line(points[START, ::2] + 1j * points[START, 1::2])
    shifts = (measured - np.array(tunes)[:, None] + 0.5) % 1 - 0.5
    slip = np.diff(orbits.lead[orbits.survived]) @ window(PROBE_TURNS - 1)
    rates = _fit_rates(np.abs(amplitudes) ** 2 / 2, momentum[:, 0], np.vstack([shifts, slip]))

    u, v = amplitudes[..., None] * np.exp(2j * np.pi * measured[..., None] * _SAMPLED_TURNS)
    ideal = np.array([u.real, u.imag, v.real, v.imag], order="C")
    seen, d = points.take(_SAMPLED_TURNS, axis=-1), momentum.take(_SAMPLED_TURNS, axis=-1)
    design = _map_design(ideal, d)
    trust = _robust_fit(design, seen[START])[1]
    to_places = np.hsplit(_fit(design, np.concatenate(seen[:MONITOR]), trust), MONITOR)
    return NormalForm(
        rates=rates,
        to_place=np.array([_as_map(each) for each in to_places]),
        from_place=np.array(
            [_as_map(_fit(_map_design(at, d), ideal, trust)) for at in seen[:MONITOR]]
        ),
        reading=_fit(reading_terms(u, v, d), seen[MONITOR], trust),
        fitted=np.abs(amplitudes).max(axis=1).astype(np.float32),
    )


def particle_rates(coefficients: Single, state: Single) -> Single:
    return rates_at(rate_series(coefficients, state), state[MOMENTUM])


def reading_terms(u: NDArray[np.complex128], v: NDArray[np.complex128], d: Array) -> Array:
    """The lines' real and imaginary parts and the steady terms, along the first axis."""
    jx, jy = np.abs(u) ** 2 / 2, np.abs(v) ** 2 / 2
    lines = (u, d * u, jx * u, jy * u, v, d * v, u**2, u**3)
    parts = [part for line in lines for part in (line.real, line.imag)]
    return np.array([*parts, np.ones_like(d), d, d**2, jx, jy])


def rate_design(actions: Array, d: Array) -> Array:
    """The terms of a rate that are fitted, along the first axis."""
    jx, jy = actions
    terms = (1, jx, jy, jx**2, jx * jy, jy**2)
    return np.array([d**power * terms[term] for power, term in np.argwhere(RATE_TERMS)])


def _fit_rates(actions: Array, d: Array, rates: Array) -> Single:
    design = rate_design(actions, d)
    coefficients = np.zeros((3, *RATE_TERMS.shape), np.float32)
    for fitted, rate in zip(coefficients, rates, strict=True):
        fitted[RATE_TERMS] = _robust_fit(design[..., None], rate[None, :, None])[0][:, 0]
    return coefficients


def _map_design(points: Array, d: Array) -> Array:
    monomials = [points[list(factors)].prod(axis=0) for factors in MONOMIALS]
    powers = [d**k for k in range(MAP_POWERS)]
    return np.array([monomials[m] * powers[k] for m, k in np.argwhere(_MAP_TERMS)])


def _as_map(solution: Array) -> Single:
    coefficients = np.zeros((*_MAP_TERMS.shape, 4), np.float32)
    coefficients[_MAP_TERMS] = solution
    return np.ascontiguousarray(coefficients.transpose(2, 0, 1))


def _robust_fit(design: Array, values: Array) -> tuple[Array, Array]:
    """The solution under Cauchy's weights for whole probes, and those weights."""
    trust = np.ones(design.shape[1])
    for _ in range(_REWEIGHTINGS):
        solution = _fit(design, values, trust)
        misfit = ((np.tensordot(solution, design, (0, 0)) - values) ** 2).mean(axis=(0, 2))
        trust = 1 / (1 + misfit / (9 * np.median(misfit) + 1e-30))
    return _fit(design, values, trust), trust


def _fit(design: Array, values: Array, trust: Array) -> Array:
    """Least squares of [output, probe, turn] on [term, probe, turn]; gives [term, output]."""
    root = np.sqrt(trust)[:, None]
    weighted = (design * root).reshape(len(design), -1)
    # A matrix times its own transpose takes half the time.
    normal = weighted @ weighted.T
    scale = 1 / np.sqrt(np.diag(normal))
    right = weighted @ (values * root).reshape(len(values), -1).T
    scaled = np.linalg.lstsq(normal * np.outer(scale, scale), right * scale[:, None], rcond=1e-13)
    return scaled[0] * scale[:, None]
