"""A beam that is lost whole is an error with its cause, never a figure."""

import math

import numpy as np

from kickers.errors import InputError
from lattices.layout import ENTRY, EXIT
from lattices.placement import PLANES, ROLES
from lattices.smooth import SmoothRing
from tracking.engines.interface import Signal
from tracking.experiment.experiment import Experiment


class BeamLostError(InputError):
    """No particle is left to give a signal."""


def check_survival(experiment: Experiment, signal: Signal) -> None:
    if not signal.sampled:
        _check_in_linear_optics(experiment)
    if signal.lost < 1:
        return
    from tracking.engines.xsuite import main_loss_location

    turn = int(np.flatnonzero(signal.alive).max(initial=-1)) + 1
    cause = "to diffusion"
    if location := main_loss_location(experiment, turn + 1):
        cause = f"most of it {_at(experiment, *location)}"
    raise BeamLostError(f"loses the whole beam by turn {turn}, {cause}.")


def _check_in_linear_optics(experiment: Experiment) -> None:
    """The theory follows no particle, so it would find an echo in a beam that is gone."""
    ring, plane = experiment.ring, experiment.plane
    smallest = np.abs(experiment.kicked_pilot[plane]).min()
    limits = [
        (each.name + ENTRY, each.at, each.kick.aperture, ring.optics_at(each.at).beta[plane])
        for each in experiment.kickers
    ]
    if ring.aperture:
        betas = (ring.optics.beta_x, ring.optics.beta_y)[plane]
        widest = int(np.argmax(betas))
        limits.append(("pipe", ring.optics.s[widest], ring.aperture, betas[widest]))
    for name, s, radius, beta in limits:
        if smallest * math.sqrt(beta) > radius:
            raise BeamLostError(f"loses the whole beam {_at(experiment, name, s)}.")


def _at(experiment: Experiment, name: str, s: float) -> str:
    """The place of a loss, and the sizes there that explain it."""
    ring, place = experiment.ring, "on the pipe" if name.split(".")[0] == "pipe" else f"at {name}"
    for role, kicker in zip(ROLES, experiment.kickers, strict=True):
        if name in (kicker.name + ENTRY, kicker.name + EXIT):
            place = f"on the {role}'s plates, of radius {1e3 * kicker.kick.aperture:.3g} mm"
    local = ring.optics_at(min(s, ring.optics.circumference))
    size = 1e3 * math.sqrt(local.beta[experiment.plane] * experiment.beam.emittance)
    position = "" if isinstance(ring, SmoothRing) else f" (s = {s:.4g} m)"
    return (
        f"{place}{position}. There the closed orbit is "
        f"{1e3 * math.hypot(*local.orbit[::2]):.3g} mm off the axis, "
        f"σ{PLANES[experiment.plane]} is {size:.3g} mm, and the dipole's kick swings the beam "
        f"by {size * experiment.first_amplitude:.3g} mm"
    )
