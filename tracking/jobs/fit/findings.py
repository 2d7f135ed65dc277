"""What a fit finds, with its errors, and what it cannot find."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kickers.arguments import typed
from tracking.analysis.estimate import Estimate
from tracking.jobs.measure.findings import MeasureResult
from tracking.output.result import Result
from tracking.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Each estimate of a FitResult: its label, its unit for people, and that unit in SI.
QUANTITIES: Mapping[str, tuple[str, str, float]] = {
    "tune": ("tune at zero amplitude", "", 1.0),
    "centroid_tune": ("tune just after the kick", "", 1.0),
    "tune_spread": ("ε dν/dJ", "", 1.0),
    "kick_sigma": ("dipole kick", "σ", 1.0),
    "emittance": ("emittance ε", "µm", 1e-6),
    "detuning": ("detuning dν/dJ", "/m", 1.0),
    "curvature": ("curvature d²ν/dJ²", "/m²", 1.0),
    "synchrotron_tune": ("synchrotron tune", "", 1.0),
    "chromatic_spread": ("chromatic spread |ξ|σδ", "", 1.0),
    "q": ("quadrupole q", "", 1.0),
    "tune_diffusion": ("tune diffusion Dν", "/turn", 1.0),
    "diffusion": ("diffusion D", "m²/turn", 1.0),
    "d0": ("its constant part d0", "m²/turn", 1.0),
    "d1": ("its rising part d1", "m²/turn", 1.0),
}


@dataclass(frozen=True)
class Quality:
    """`chi2` is that of the residuals in the signal's band, with `dof` degrees of freedom.

    The model misses most in `file` near `turn`, by the share `miss` of the first amplitude.
    """

    chi2: float
    dof: int
    poor: bool
    file: str
    turn: int
    miss: float


@dataclass(frozen=True)
class FittedMonitor:
    """`status` is "good", "reversed", "dead" or "noisy"; the last two are left out.

    If the lattice has it, `at` m from its start, `gain` and `phase` in rad are against the
    lattice's; else against the first good monitor's. `offset` and `noise` are in m.
    """

    name: str
    status: str
    at: float | None
    gain: float | None
    phase: float | None
    offset: float | None
    noise: float | None


@dataclass(frozen=True, eq=False)
class FittedShot:
    """One data file against the model. Lengths are in m if `in_metres`, else in the file's unit.

    `model` is the fitted position on each of `turns`, and `envelope` its amplitude about `offset`.
    `echo` is this file's own echo over its first amplitude, `model_echo` the model's, and
    `undamped_echo` what the model's would be without diffusion. `combined_echo` is that of all the
    `repeats` of its setting. With several monitors, the positions are the first good one's.
    """

    source: str
    delay: int | None
    delay_source: str | None
    echo: Estimate
    echo_turn: int | None
    model_echo: float | None
    undamped_echo: float | None
    offset: float
    noise: float
    in_metres: bool
    turns_used: int
    turns: NDArray[np.int64] = field(repr=False)
    positions: NDArray[np.float64] = field(repr=False)
    model: NDArray[np.float64] = field(repr=False)
    envelope: NDArray[np.float64] = field(repr=False)
    repeats: int
    combined_echo: Estimate

    def as_json(self) -> dict[str, Any]:
        return {
            "file": self.source,
            "delay": self.delay,
            "delay_source": self.delay_source,
            "turns_used": self.turns_used,
            "echo": self.echo.as_json(),
            "repeats": self.repeats,
            "combined_echo": self.combined_echo.as_json(),
            "echo_turn": self.echo_turn,
            "offset": self.offset if self.in_metres else None,
            "noise": self.noise if self.in_metres else None,
            "residual": float(np.std(self.positions - self.model)) if self.in_metres else None,
        }


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Result):
    """The estimates of one fit to all the files.

    `tune_spread` is ε dν/dJ as the beam feels it. `detuning` and `curvature` are at zero amplitude
    and fixed momentum, as in a study. `centroid_tune`, `kick_sigma` and `q` are the first file's.
    `diffusion` is D(J) = d0 + d1 J/ε at J = `diffusion_action`, in m. If the other plane scatters
    as much, it gives `other_plane_share` of that; `diffusion_range` covers this, and three errors.
    `assumed_emittance` is the study's, if the fit had to lean on it, and `notes` say all that was
    taken from the study. `measured` is what the data say with no model.

    If the fit was `refined`, `engine` was its model. If not, `bias` has what the theory's fit of
    that engine's run is off by, for each estimate; it is not in their values or their errors.
    """

    _job = "fit"

    study: Study
    tune: Estimate
    centroid_tune: Estimate
    tune_spread: Estimate
    kick_sigma: Estimate
    emittance: Estimate
    detuning: Estimate
    curvature: Estimate
    synchrotron_tune: Estimate
    chromatic_spread: Estimate
    q: Estimate
    tune_diffusion: Estimate
    diffusion: Estimate
    d0: Estimate
    d1: Estimate
    diffusion_action: float | None
    diffusion_range: tuple[float, float] | None
    other_plane_share: float | None
    assumed_emittance: float | None
    measured: MeasureResult
    shots: tuple[FittedShot, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    quality: Quality
    monitors: tuple[FittedMonitor, ...]
    refined: bool
    engine: str | None
    bias: Mapping[str, Estimate]

    def plot(self) -> "Figure":
        """A figure of the measured positions against the fitted model."""
        return self._figure()

    @typed
    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write fit.json, fit.png and report.html into `folder`: all of them, or none.

        Files that are there already are replaced only with `overwrite`.
        """
        self._save(folder, overwrite)

    def as_json(self) -> dict[str, Any]:
        """The figures, as `stripline fit --json` prints them."""
        return {
            **{name: getattr(self, name).as_json() for name in QUANTITIES},
            "diffusion_action": self.diffusion_action,
            "diffusion_range": self.diffusion_range and list(self.diffusion_range),
            "other_plane_share": self.other_plane_share,
            "measured": {key: self.measured.as_json()[key] for key in ("shots", "tune_diffusion")},
            "assumed_emittance": self.assumed_emittance,
            "shots": [shot.as_json() for shot in self.shots],
            "quality": asdict(self.quality),
            "monitors": [asdict(monitor) for monitor in self.monitors],
            "refined": self.refined,
            "engine": self.engine,
            "bias": {name: bias.as_json() for name, bias in self.bias.items()},
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
