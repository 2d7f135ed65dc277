"""The centroid on every turn: the first signal in closed form, then the sum over all echoes."""

import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracking.engines.theory.dephasing import chromatic_factor, cross_factor, slip_factor
from tracking.engines.theory.diffusion import after_lenses, before_lenses, gas_factor, growth_of
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.quadrature import transform
from tracking.engines.theory.spectrum import TOLERANCE, Kicks, spectrum

# Outside the run each echo's tail is many times smaller than the one before: about q/10 of it.
_LAST_TERM, _LAST_QUICK_TERM = 10 * TOLERANCE, 5e-3
_FAINTEST = 5e-5


def centroid_signal(model: EchoModel, turns: ArrayLike) -> NDArray[np.complex128]:
    """Z = ⟨X − iP⟩/a on whole `turns`, at the dipole's betatron phase. Z(0) = −i.

    A monitor ψ further on in phase reads σa Re(Z exp(iψ)). Before turn 0 the signal is 0.
    """
    turns = np.asarray(turns, dtype=float)
    fired = np.clip(turns - model.delay + (not model.read_before_lens), 0, len(model.lenses))
    signal = np.zeros(turns.shape, dtype=complex)
    for count in np.unique(fired[turns >= 0]).astype(int).tolist():
        chosen = (fired == count) & (turns >= 0)
        for share, part in model.gaussians():
            if any(model.lenses[:count]):
                signal[chosen] += share * _echo_sum(part, turns[chosen], count)
            else:
                signal[chosen] += share * _first_signal(part, turns[chosen])
    return signal


def echo_signal(model: EchoModel, turns: ArrayLike, order: int = 1) -> NDArray[np.complex128]:
    """The share of Z that is the echo at 2lτ alone, with l = `order`, on turns after the lenses."""
    turns = np.asarray(turns, dtype=float)
    if not any(model.lenses):
        return np.zeros(turns.shape, dtype=complex)
    terms = (w * _harmonic(part, turns, len(model.lenses), order) for w, part in model.gaussians())
    return np.asarray(sum(terms))


def _is_quick(model: EchoModel) -> bool:
    """The exact transform needs a tune and a diffusion that are linear in the action."""
    return model.quick or bool(model.curvature or model.d2)


def _first_signal(model: EchoModel, turns: NDArray[np.float64]) -> NDArray[np.complex128]:
    """−i exp(iω₀n) p⁻² exp[(a²/2)(1/p − 1)], where p = 1 − iμn but for diffusion and curvature."""
    loss, loss_per_action = after_lenses(model, 1, turns)
    if _is_quick(model):
        kicks = Kicks(
            model.kick,
            (),
            0,
            model.shear,
            0.0,
            model.curvature,
            model.knee,
            slope=model.slope,
            d2=model.d2,
        )
        signal = transform(kicks, 0, turns, turns, loss, loss_per_action)
    else:
        p = 1 - 1j * model.shear * turns + loss_per_action
        signal = -1j * np.exp(model.kick**2 / 2 * (1 / p - 1) - loss) / p**2
    signal *= cross_factor(model, 0, turns, 0) * chromatic_factor(model, 0, turns)
    return signal * gas_factor(model, None, turns) * np.exp(2j * np.pi * model.tune * turns)


def _echo_sum(model: EchoModel, turns: NDArray[np.float64], fired: int) -> NDArray[np.complex128]:
    total, is_quick = np.zeros(turns.shape, dtype=complex), _is_quick(model)
    for orders in (itertools.count(0, -1), itertools.count(1)):
        for order in orders:
            if (
                order
                and not is_quick
                and spectrum(_kicks(model, fired, order), order).bound < TOLERANCE
            ):
                break
            term = _harmonic(model, turns, fired, order)
            total += term
            # An echo inside the run may be faint where the next is not: chromaticity can hide it.
            is_outside = not 0 <= 2 * order * model.pivot < turns.max()
            if is_outside and np.abs(term).max() < (_LAST_QUICK_TERM if is_quick else _LAST_TERM):
                break
    return total


def _kicks(model: EchoModel, fired: int, order: int) -> Kicks:
    """In units of the beam as it has grown."""
    growth = growth_of(model)
    return Kicks(
        kick=model.kick / growth**0.5,
        lenses=model.lenses[:fired],
        delay=model.delay,
        shear=model.shear * growth,
        # One lens does not feel the tune, so its spectra serve every tune.
        advance=2 * np.pi * model.tune if fired > 1 else 0.0,
        curvature=model.curvature * growth**2,
        knee=model.knee / growth,
        fading=before_lenses(model, 2 * order - 1),
        slope=model.slope * growth,
        d2=model.d2,
    )


def _harmonic(
    model: EchoModel, turns: NDArray[np.float64], fired: int, order: int
) -> NDArray[np.complex128]:
    kicks = _kicks(model, fired, order)
    since, offsets = np.abs(turns - kicks.middle), turns - 2 * order * kicks.middle
    loss, loss_per_action = after_lenses(model, 2 * order - 1, since)
    loss_per_action *= growth_of(model)
    if _is_quick(model):
        signal = transform(kicks, order, offsets, since, loss, loss_per_action)
    else:
        p = loss_per_action - 1j * kicks.shear * offsets
        signal = spectrum(kicks, order).laplace(p) * np.exp(-loss)
    # A bunch's factor is slow to find.
    if np.abs(signal).max(initial=0) <= _FAINTEST * model.quick:
        return 0 * signal
    free_turns = turns - 2 * order * model.delay - (fired - 1)
    phase = 2 * np.pi * model.tune * free_turns - 2 * order * model.lens_phase
    signal *= cross_factor(model, order, turns, fired) * chromatic_factor(model, order, turns)
    return signal * np.exp(1j * phase) * slip_factor(model, order) * gas_factor(model, order, since)
