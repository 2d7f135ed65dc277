"""Stripline kickers: their fields, circuits and kicks."""

from kickers.design import match_coverage, match_plate_radius, null_harmonic, strongest_matched
from kickers.errors import InputError, PhysicsWarning
from kickers.kick import Kick
from kickers.particle import Particle, antiproton, electron, positron, proton
from kickers.pulse import Pulse
from kickers.response import frequency_response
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
    "frequency_response",
    "match_coverage",
    "match_plate_radius",
    "null_harmonic",
    "positron",
    "proton",
    "strongest_matched",
]
