"""Stripline kickers: their fields, circuits and kicks."""

from kickers.errors import InputError, PhysicsWarning
from kickers.kick import Kick
from kickers.particle import Particle, antiproton, electron, positron, proton
from kickers.pulse import Pulse
from kickers.stripline import Stripline

__all__ = [
    "InputError",
    "Kick",
    "Particle",
    "PhysicsWarning",
    "Pulse",
    "Stripline",
    "antiproton",
    "electron",
    "positron",
    "proton",
]
