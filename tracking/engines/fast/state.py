"""Into the normal form and out of it: a beam's state, and what a kick does to it."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from lattices.timed import TimedKicker, parts_of
from tracking.engines.fast.frames import frame_at, momentum_of
from tracking.engines.fast.kernels.maps import apply_map, deflect
from tracking.engines.fast.layout import LEAD, MOMENTUM, STATE_ROWS, WEIGHT
from tracking.engines.fast.normal_form import START, NormalForm, particle_rates
from tracking.engines.fast.probes import ProbeSetup
from tracking.experiment.beam import Particles
from tracking.tracker.loops.compiling import Single

# A multipole that stays below this share of the largest one, even at the plates, is left out.
_NEGLIGIBLE = 1e-7


def initial_state(particles: Particles, form: NormalForm, setup: ProbeSetup) -> Single:
    ring, beam = setup.ring, setup.beam
    start = ring.optics_at(0.0)
    state = np.empty((STATE_ROWS, len(particles)), f32)
    momentum = momentum_of(particles.delta, ring.particle, beam)
    points = frame_at(start, beam).to_amplitudes(particles.coordinates(start), momentum)
    state[MOMENTUM], state[LEAD] = momentum, particles.zeta / ring.optics.circumference
    state[WEIGHT] = 1
    state[:4] = apply_map(form.from_place[START], points.astype(f32), state[MOMENTUM])
    return state


def apply_kick(
    state: Single, kicker: TimedKicker, turn: int, place: int, form: NormalForm, setup: ProbeSetup
) -> None:
    """Give the kicker's real kick on this turn, slice by slice, in physical coordinates.

    The state moves by the difference of one map at two points, so that the map's own error cancels.
    """
    kick, momentum = kicker.kick, state[MOMENTUM]
    parts = list(parts_of(kicker).values())
    shares = [_shares(state, part, turn, form, setup) for part in parts]
    if not any(share.any() for each in shares for share in each):
        return
    frame = frame_at(setup.ring.optics_at(kicker.at), setup.beam)
    before = apply_map(form.to_place[place], state[:4], momentum)
    orbit = frame.to_physical(before, momentum)
    unkicked = orbit.copy()
    # The series holds out to the plates, also where they are off the axis.
    radius = kick.aperture + float(np.hypot(*kick.aperture_centre))
    scales = radius ** np.arange(len(kick.knl)) / kicker.slices
    series = [_trimmed(part.kick.power_series * scales) for part in parts]
    for index, s in enumerate(kicker.slice_positions):
        for terms, each in zip(series, shares, strict=True):
            deflect(orbit, terms, f32(radius), f32(s - kicker.at), each[index])
    orbit -= unkicked
    after = frame.inverse.astype(f32) @ orbit
    after += before
    change = apply_map(form.from_place[place], after, momentum)
    change -= apply_map(form.from_place[place], before, momentum)
    change *= state[WEIGHT]
    state[:4] += change


def phase_space(state: Single, form: NormalForm) -> NDArray[np.float64]:
    """Rows X, PX at the start of the ring, in beam sizes."""
    points = apply_map(
        form.to_place[START], np.ascontiguousarray(state[:4]), state[MOMENTUM].copy()
    )
    return np.array([points[0], -points[1]], dtype=float)


def _shares(
    state: Single, kicker: TimedKicker, turn: int, form: NormalForm, setup: ProbeSetup
) -> list[Single]:
    """How much of each slice's kick each particle gets."""
    optics = setup.ring.optics
    if kicker.pulse is None:
        return [
            np.full(state.shape[1], kicker.train[turn - kicker.first_turn], f32)
        ] * kicker.slices
    slip = particle_rates(form.rates, state)[2].astype(float)
    zeta = optics.circumference * state[LEAD].astype(float) + slip * kicker.at
    return [
        kicker.factor(index, turn, zeta, optics.revolution_time).astype(f32)
        for index in range(kicker.slices)
    ]


def _trimmed(series: NDArray[np.inexact]) -> NDArray[np.complex64]:
    kept = np.flatnonzero(np.abs(series) >= _NEGLIGIBLE * np.abs(series).max())
    return series[: kept[-1] + 1].astype(np.complex64)
