"""What a user must know before trusting an echo: where the model or the set-up falls short."""

import math

import numpy as np

from kickers.errors import InputError, warn
from kickers.pulse import MAX_TRAIN
from lattices.layout import has_nonlinear_lens
from lattices.placement import PLANES, ROLES
from lattices.timed import warn_of_flat_top
from tracking.analysis.current import check_current
from tracking.analysis.echoes import Echo
from tracking.analysis.losses import check_survival
from tracking.analysis.pipe import pipe_losses
from tracking.engines.interface import Signal
from tracking.experiment.experiment import Experiment
from tracking.experiment.planes import angle_in

_LOSSES_THAT_MATTER = 0.02
# With fewer harmonics than this, the user has asked for the ideal kicker.
_FEWEST_REAL_HARMONICS = 3
_SHARE_BEYOND_THE_SERIES = 0.25
# As a share of the dipole's kick.
_STRAY_KICK = 0.1
# As a share of the delay; the echo then moves by up to twice that.
_LATEST_START = 0.1
# The bunch's centre then moves by as large a share of its spread.
_UNEVEN_SLIP = 0.03


def check_setup(experiment: Experiment) -> None:
    """Warn of what can be seen without tracking."""
    if experiment.turns <= 2 * experiment.delay + 1:
        warn(
            f"The run ends on turn {experiment.turns - 1}, and the echo is due on turn "
            f"{2 * experiment.delay}. Set echo.turns to about {experiment.enough_turns}."
        )
    optics = experiment.ring.optics
    if experiment.plane and optics.detuning and not optics.vertical_detuning:
        warn("A vertical echo needs ring.vertical_detuning, and this ring has none.")
    _check_kicks(experiment)
    _check_feed_down(experiment)
    if (
        experiment.ring.aperture is None
        and (share := pipe_losses(experiment)) > _LOSSES_THAT_MATTER
    ):
        radius = f"{1e3 * (experiment.ring.pipe_radius or 0):g} mm"
        warn(
            f"About {share:.0%} of the kicked beam would touch this ring's {radius} pipe, which is "
            f'not an aperture here. Set ring.aperture = "{radius}" to lose those particles.'
        )
    _check_harmonics(experiment)
    _check_bunch(experiment)
    check_current(experiment)


def check_outcome(experiment: Experiment, signal: Signal) -> None:
    """Warn of what the tracking has shown, and refuse a signal that is no result."""
    check_survival(experiment, signal)
    counted = signal.alive > 0
    if not (np.isfinite(signal.centroid[:, counted]).all() and math.isfinite(signal.model_error)):
        turn = int(np.argmax(counted & ~np.isfinite(signal.centroid).all(axis=0)))
        raise InputError(
            f"gives a signal that is not finite, from turn {turn} on: the motion is unbounded. "
            "Weaken the kicks, or give ring.aperture."
        )
    if not signal.sampled and has_nonlinear_lens(experiment.ring.spans):
        warn(
            "The theory takes the nonlinear magnet's detuning at zero amplitude for the whole "
            "beam, and loses no particle in the magnet. Check the echo by tracking."
        )
    if signal.lost > _LOSSES_THAT_MATTER:
        warn(
            f"{signal.lost:.1%} of the beam is lost. The signal is the centroid of the particles "
            "that are left."
        )


def check_echo(experiment: Experiment, echo: Echo) -> None:
    """A beam may never decohere, and a broad echo can peak well after twice the delay."""
    if not echo.decohered:
        warn(
            "Space charge keeps the beam from decohering, so its signal is no echo. Lower the "
            "current, or raise the detuning. A positive detuning tolerates more current."
        )
    last = experiment.turns - 1
    if last > 2 * experiment.delay and echo.peak_turn == last and echo.peak > echo.floor:
        warn(f"The signal still rises when the run ends, on turn {last}. Raise echo.turns.")


def _check_kicks(experiment: Experiment) -> None:
    dipole, optics = experiment.dipole.kick, experiment.ring.optics
    own, other = experiment.beam.ordered(PLANES)
    if abs(angle_in(dipole, 1 - experiment.plane)) > 1.001 * abs(
        angle_in(dipole, experiment.plane)
    ):
        warn(f"The dipole kicks more in {other} than in {own}, where the echo is looked for.")
    if experiment.first_amplitude < 0.5 * abs(experiment.kick_sigma):
        warn(
            f"The dipole's pulse or train gives the beam {experiment.first_amplitude:.2g} σ of its "
            f"full {abs(experiment.kick_sigma):.2g} σ. Check its timing."
        )
    for role, kicker in zip(ROLES, experiment.kickers, strict=True):
        warn_of_flat_top(kicker)
        if kicker.pulse is None and len(kicker.train) == 1:
            continue
        turns, zeta = experiment.firing_turns(kicker), experiment.pilot.zeta[:64]
        sampled = np.array(turns[:MAX_TRAIN])
        shares = kicker.factor(kicker.slices // 2, sampled[:, None], zeta, optics.revolution_time)
        felt = np.abs(shares).mean(axis=1)
        if role == "quadrupole" and felt.sum() < 0.5:
            warn(f"The quadrupole gives the beam {felt.sum():.0%} of its q. Check its timing.")
        elif felt.any():
            start = int(sampled[np.argmax(felt > 0.1 * felt.max())])
            if abs(start - kicker.first_turn) > max(3, _LATEST_START * experiment.delay):
                warn(
                    f"The {role} fires on turn {start}, not on turn {kicker.first_turn}, so the "
                    "echo will not come where it is looked for. Check its pulse's delay and its "
                    "train."
                )


def _check_bunch(experiment: Experiment) -> None:
    rf, spread = experiment.ring.optics.rf, experiment.beam.momentum_spread
    if not (experiment.beam.bunched and rf and rf.bucket):
        return
    if (change := abs(rf.bucket.slip_slope) * spread) > _UNEVEN_SLIP:
        warn(
            f"The ring is so near transition that its slip factor changes by {change:.0%} over one "
            "momentum spread. The bunch is drawn for a constant one, and will not keep its shape."
        )


def _check_feed_down(experiment: Experiment) -> None:
    kicker = experiment.quadrupole
    local = experiment.ring.optics_at(kicker.at)
    plane, orbit = experiment.plane, local.orbit[::2]
    angle = kicker.kick.deflection(*orbit)[plane] - kicker.kick.deflection(0, 0)[plane]
    stray = abs(float(angle)) * math.sqrt(local.beta[plane] / experiment.beam.emittance)
    if stray > _STRAY_KICK * experiment.first_amplitude > 0:
        warn(
            f"The closed orbit is at {PLANES[plane]} = {1e3 * orbit[plane]:.2g} mm in the "
            f"quadrupole, which therefore gives the beam a dipole kick of {stray:.2g} σ."
        )


def _check_harmonics(experiment: Experiment) -> None:
    normalised = experiment.pilot.normalised
    beams = np.hypot(normalised[::2], normalised[1::2]), np.abs(experiment.kicked_pilot)
    kickers = zip(ROLES, experiment.kickers, experiment.valid_radii, beams, strict=True)
    for role, kicker, radius, (u, v) in kickers:
        order = len(kicker.kick.knl)
        if order < _FEWEST_REAL_HARMONICS or kicker.kick.voltage == 0:
            continue
        beta_x, beta_y = experiment.ring.optics_at(kicker.at).beta
        share = np.mean((beta_x * u**2 + beta_y * v**2) / 2 > radius**2)
        if share > _SHARE_BEYOND_THE_SERIES:
            warn(
                f"{role}.max_order = {order} gives the kick to 0.1% only out to "
                f"{1e3 * radius:.3g} mm, and about {share:.0%} of the beam is beyond that."
            )
