"""What an open or a shorted end would gain, and what the pulser must then bear."""

from dataclasses import dataclass, replace

from kickers.pulse import Pulse
from kickers.response import flat_top
from kickers.stripline import wiring_of
from kickers.wiring import Wiring
from tracking.jobs.kicker.findings import KickerSummary


@dataclass(frozen=True)
class OtherLoad:
    """The `gain` of the kick, and the `voltage` to launch for the designed one, in V.

    The whole wave then returns. With it the pulser's output reaches `pulser_voltage` and
    `pulser_current`, in V and A on any one plate, and the share `after_pulse` goes out again.
    """

    gain: float
    voltage: float
    pulser_voltage: float
    pulser_current: float
    after_pulse: float


def other_loads(summary: KickerSummary, pulse: Pulse | None) -> dict[str, OtherLoad]:
    """With the study's cable, source and `pulse`."""
    plates, kick, found = summary.stripline, summary.kick, {}
    present = summary.circuit.flat_top if summary.circuit else 1.0
    for load in ("open", "short"):
        wiring = replace(wiring_of(plates) or Wiring(), load=load)
        gain = flat_top(plates, kick, wiring, pulse) / present
        volts, amperes = (
            abs(kick.voltage / gain) * max(map(abs, plates.drive)) * each
            for each in wiring.burden(plates.impedance(plates.drive))
        )
        found[load] = OtherLoad(gain, kick.voltage / gain, volts, amperes, abs(wiring.at_source))
    return found
