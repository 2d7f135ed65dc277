"""What a plan must stay within: the study's [limits], and a default for each that it leaves out."""

from dataclasses import dataclass

from tracking.analysis.outlook import KICKS, LONGEST_DELAY, USUAL_DELAY
from tracking.jobs.plan.guess import Guess
from tracking.study.study import Study
from tracking.study.tables import PULSER_VOLTAGE

KICK_SIGMA = 10.0
LOSSES = 0.02
_COSTLY_DELAY = 250
MONITOR_NOISE = 1e-4

# A beam that decoheres slowly gets this many of its shortest delays to choose from.
_ROOM_FOR_DELAYS = 4


@dataclass(frozen=True)
class Limits:
    """Voltages in V, of either sign; `losses` as a share of the beam; `noise` in m, rms a turn."""

    dipole_voltage: float
    quadrupole_voltage: float
    kick_sigma: float
    losses: float
    shortest_delay: int
    delay: int
    noise: float
    detuning: float | None = None


def limits_of(study: Study, guess: Guess, kick: float, is_costly: bool = False) -> Limits:
    """A default never rules out the study's own voltages and delay.

    The delay follows the time in which the signal of this `kick` dies away. A search that
    `is_costly` by default keeps to the delays that this asks for. A ring whose beam decoheres
    slowly may be kicked harder.
    """
    given, noise = study.limits, study.monitor.noise
    dipole, quadrupole = (
        max(PULSER_VOLTAGE, abs(study.require(role).voltage or 0.0))
        for role in ("dipole", "quadrupole")
    )
    shortest = given.shortest_delay or 1
    longest = max(study.echo.delay or 0, _ROOM_FOR_DELAYS * guess.decoherence(kick), shortest)
    longest = max(longest, _COSTLY_DELAY if is_costly else USUAL_DELAY)
    hardest = KICK_SIGMA if guess.decoherence(KICK_SIGMA) < USUAL_DELAY / 2 else KICKS[-1]
    return Limits(
        dipole_voltage=given.dipole_voltage or dipole,
        quadrupole_voltage=given.quadrupole_voltage or quadrupole,
        kick_sigma=given.kick_sigma or hardest,
        losses=given.losses or LOSSES,
        shortest_delay=shortest,
        delay=given.delay or min(longest, LONGEST_DELAY),
        noise=MONITOR_NOISE if noise is None else noise,
        detuning=given.detuning,
    )
