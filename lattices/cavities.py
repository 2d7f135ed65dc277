"""A ring's cavities, as both codes are given them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

# The name, ahead of a number, of the cavity of no frequency that takes another's `loss`.
LOSS = "energy_loss."


@dataclass(frozen=True)
class Cavity:
    """A particle gains |q| · voltage · sin(phase − 2π · harmonic · ζ/C), in both codes.

    Just ahead of it, every particle loses |q| · `loss`: this cavity's share of what it radiates.
    """

    name: str
    at: float
    voltage: float
    harmonic: int
    phase: float
    loss: float = 0.0


def switched_off(cavities: Sequence[Cavity]) -> tuple[Cavity, ...]:
    return tuple(replace(cavity, voltage=0.0, loss=0.0) for cavity in cavities)
