"""A ring with its kickers, as its user holds it."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from lattices.optics import Rf
from lattices.placement import Role
from lattices.radiation import Radiation
from lattices.ring import Ring
from lattices.timed import TimedKicker
from tracking.output.wording import one_line_repr, signed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class RingSummary:
    """The tuned ring, and the study's kickers at their places in it.

    `radiation` is there for a beam that radiates.
    """

    ring: Ring
    kickers: dict[Role, TimedKicker]
    radiation: Radiation | None = None

    def __repr__(self) -> str:
        tunes = "tunes {:.4f} and {:.4f}".format(*self.ring.optics.tunes)
        detuning = f"detuning {signed(self.ring.optics.detuning)} /m"
        return one_line_repr(self, f"{self.ring.name}, {tunes}, {detuning}", self.ring.warnings)

    def plot(self) -> "Figure":
        """A figure of β and the dispersion round the ring, with its elements and the kickers."""
        from tracking.jobs.ring.picture import ring_figure

        return ring_figure(self.ring, self.kickers)

    def as_json(self) -> dict[str, Any]:
        """The figures, as `stripline ring --json` prints them."""
        ring, optics, particle = self.ring, self.ring.optics, self.ring.particle
        return {
            "name": ring.name,
            "circumference": optics.circumference,
            "revolution_time": optics.revolution_time,
            "tunes": list(optics.tunes),
            "chromaticity": list(optics.chromaticity),
            "detuning": optics.detuning,
            "cross_detuning": optics.cross_detuning,
            "vertical_detuning": optics.vertical_detuning,
            "drift_detuning": optics.drift_detuning,
            "momentum_compaction": optics.momentum_compaction,
            "slip_factor": optics.slip_factor,
            "rf": optics.rf and _rf_json(optics.rf, ring),
            "particle": asdict(particle) | {"momentum": particle.momentum, "gamma": particle.gamma},
            "radiation": self.radiation and self.radiation.as_json(),
            "bend_model": ring.bend_model,
            "knobs": dict(ring.knobs),
            "slots": [
                asdict(slot) | {"length": slot.length, "beta": self.beta_at(slot.centre)}
                for slot in ring.slots
            ],
            "kickers": {
                role: {
                    "name": kicker.name,
                    "at": kicker.at,
                    "length": kicker.kick.length,
                    "voltage": kicker.kick.voltage,
                    "turn": kicker.turn,
                    "slices": kicker.slices,
                    "beta": self.beta_at(kicker.at),
                }
                for role, kicker in self.kickers.items()
            },
        }

    def beta_at(self, s: float) -> list[float]:
        """βx and βy in m, at the position `s` in m."""
        return list(self.ring.optics_at(s).beta)


def _rf_json(rf: Rf, ring: Ring) -> dict[str, Any]:
    figures = {name: value for name, value in vars(rf).items() if name != "bucket"}
    return figures | {"tunes": list(ring.for_bunch().optics.tunes)}
