"""The centroid on every turn: the first signal in closed form, then the sum over all echoes."""

import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracking.engines.theory.dephasing import chromatic_factor, cross_factor, slip_factor
from tracking.engines.theory.diffusion import diffusion_exponent
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.spectrum import TOLERANCE, Kicks, spectrum

# Outside the run each echo's tail is many times smaller than the one before.
_LAST_TERM = 10 * TOLERANCE
_BLOCK = 128


def centroid_signal(model: EchoModel, turns: ArrayLike) -> NDArray[np.complex128]:
    """Z = ⟨X − iP⟩/a on whole `turns`, at the dipole's betatron phase. Z(0) = −i.

    A monitor ψ further on in phase reads σa Re(Z exp(iψ)). Before turn 0 the signal is 0.
    """
    turns = np.asarray(turns, dtype=float)
    fired = np.clip(turns - model.delay + (not model.read_before_lens), 0, len(model.lenses))
    signal = np.zeros(turns.shape, dtype=complex)
    for count in np.unique(fired[turns >= 0]).astype(int).tolist():
        chosen = (fired == count) & (turns >= 0)
        if any(model.lenses[:count]):
            signal[chosen] = _echo_sum(model, turns[chosen], count)
        else:
            signal[chosen] = _first_signal(model, turns[chosen])
    return signal


def echo_signal(model: EchoModel, turns: ArrayLike, order: int = 1) -> NDArray[np.complex128]:
    """The share of Z that is the echo at 2lτ alone, with l = `order`, on turns after the lenses."""
    turns = np.asarray(turns, dtype=float)
    if not any(model.lenses):
        return np.zeros(turns.shape, dtype=complex)
    return _harmonic(model, turns, len(model.lenses), order)


def _first_signal(model: EchoModel, turns: NDArray[np.float64]) -> NDArray[np.complex128]:
    """−i exp(iω₀n) p⁻² exp[(a²/2)(1/p − 1)], where p = 1 − iμn but for diffusion."""
    loss, loss_per_action = diffusion_exponent(model, 1, 0.0, turns)
    p = 1 - 1j * model.shear * turns + loss_per_action
    exponent = 2j * np.pi * model.tune * turns + model.kick**2 / 2 * (1 / p - 1) - loss
    signal = -1j * np.exp(exponent) / p**2 * cross_factor(model, 0, turns, 0)
    return _with_chromaticity(signal, model, 0, turns)


def _with_chromaticity(
    signal: NDArray[np.complex128], model: EchoModel, order: int, turns: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """A bunch's factor is slow to find, so it is left out far from where the signal is loud."""
    if not (model.floor and model.chromatic_spread and model.synchrotron_tune):
        return signal * chromatic_factor(model, order, turns)
    # Whole blocks, so that a small change of the model finds the factor in its cache.
    blocks = (turns - 2 * order * model.pivot) // _BLOCK
    loud = blocks[np.abs(signal) > model.floor]
    near = (blocks >= loud.min(initial=np.inf)) & (blocks <= loud.max(initial=-np.inf))
    factor = np.zeros(turns.shape)
    factor[near] = chromatic_factor(model, order, turns[near])
    return signal * factor


def _echo_sum(model: EchoModel, turns: NDArray[np.float64], fired: int) -> NDArray[np.complex128]:
    total = np.zeros(turns.shape, dtype=complex)
    for orders in (itertools.count(0, -1), itertools.count(1)):
        for order in orders:
            if spectrum(_kicks(model, fired), order).bound < TOLERANCE and order != 0:
                break
            term = _harmonic(model, turns, fired, order)
            total += term
            # An echo inside the run may be faint where the next is not: chromaticity can hide it.
            is_outside = not 0 <= 2 * order * model.pivot < turns.max()
            if is_outside and np.abs(term).max() < max(_LAST_TERM, model.floor):
                break
    return total


def _kicks(model: EchoModel, fired: int) -> Kicks:
    # One lens does not feel the tune, so its spectra serve every tune.
    advance = 2 * np.pi * model.tune if fired > 1 else 0.0
    growth = _growth(model)
    kick, shear = model.kick / growth**0.5, model.shear * growth
    return Kicks(kick, model.lenses[:fired], model.delay, shear, advance)


def _growth(model: EchoModel) -> float:
    """The factor on the emittance when the lens fires. Unlike d0, d1 keeps a beam Gaussian."""
    return 1 + model.d1 * model.delay


def _harmonic(
    model: EchoModel, turns: NDArray[np.float64], fired: int, order: int
) -> NDArray[np.complex128]:
    kicks = _kicks(model, fired)
    since = np.abs(turns - kicks.middle)
    loss, loss_per_action = diffusion_exponent(model, 2 * order - 1, kicks.middle, since)
    p = loss_per_action - 1j * model.shear * (turns - 2 * order * kicks.middle)
    p *= _growth(model)
    free_turns = turns - 2 * order * model.delay - (fired - 1)
    phase = 2 * np.pi * model.tune * free_turns - 2 * order * model.lens_phase
    signal = (
        spectrum(kicks, order).laplace(p)
        * np.exp(1j * phase - loss)
        * cross_factor(model, order, turns, fired)
        * slip_factor(model, order)
    )
    return _with_chromaticity(signal, model, order, turns)
