"""What a measurement finds."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from kickers.arguments import typed
from tracking.analysis.bpm.figures import MeasuredShot
from tracking.analysis.bpm.series import Fading
from tracking.analysis.estimate import Estimate
from tracking.output.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MeasureResult(Result):
    """The figures of each of the `shots` in the `plane`; `notes` say what was assumed."""

    _job = "measure"

    plane: str
    shots: tuple[MeasuredShot, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _fading: Fading = field(repr=False)

    @property
    def tune_diffusion(self) -> Estimate:
        """Dν, by which a particle's tune wanders: ⟨Δν²⟩ = 2 Dν a turn."""
        return self._fading.tune_diffusion

    def plot(self) -> "Figure":
        """A figure of each shot's envelope, and of the echoes against the delay's cube."""
        return self._figure()

    @typed
    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write measure.json and measure.png into `folder`: both, or neither.

        Files that are there already are replaced only with `overwrite`.
        """
        self._save(folder, overwrite)

    def as_json(self) -> dict[str, Any]:
        """The figures, as `stripline measure --json` prints them."""
        return {
            "plane": self.plane,
            "shots": [shot.as_json() for shot in self.shots],
            "tune_diffusion": self.tune_diffusion.as_json(),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
