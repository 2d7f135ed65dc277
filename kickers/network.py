"""The plates as a network analyser and a reflectometer see them, from ports of 50 Ω."""

import math

import numpy as np

from kickers.arrays import Array
from kickers.circuit import Circuit
from kickers.geometry.curve import Points
from kickers.particle import SPEED_OF_LIGHT
from kickers.wiring import CABLE, Load, Wiring, reflection


def s_parameters(circuit: Circuit, length: float, frequency: Array) -> Points:
    """Indexed [frequency, out, in]. Of n plates, port k is plate k's feed and n + k its far end."""
    impedances, voltages = circuit.eigenmodes()
    step = (impedances - CABLE) / (impedances + CABLE)
    delay = np.exp(-2j * math.pi * frequency * length / SPEED_OF_LIGHT)[:, None]
    reflected, passed = (
        np.einsum("ki,fk,kj->fij", voltages, modal / (1 - (step * delay) ** 2), voltages)
        for modal in (step * (1 - delay**2), (1 - step**2) * delay)
    )
    return np.block([[reflected, passed], [passed, reflected]])


def reflectometer(circuit: Circuit, voltages: Array, load: Load, trips: int) -> Array:
    """The reflection that a step of these `voltages` shows, after 0, 1, … round trips.

    It is read in the pattern that it is driven in, and the plates' far ends have this `load`.
    """
    impedances, modes = circuit.eigenmodes()
    shares, levels = (modes @ voltages) ** 2 / (voltages @ voltages), np.zeros(trips + 1)
    for impedance, share in zip(impedances, shares, strict=True):
        step, end = reflection(CABLE, impedance), Wiring(load).at_load(impedance)
        returns = (1 - step**2) * end * (step * end) ** np.arange(trips)
        levels += share * np.cumsum([-step, *returns])
    return levels
