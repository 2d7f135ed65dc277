"""What an echo run found."""

import os
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from kickers.arguments import typed
from kickers.arrays import Array
from lattices.placement import Plane
from tracking.analysis.advice import Advice
from tracking.analysis.current import CollectiveEstimate
from tracking.analysis.echoes import Echo
from tracking.analysis.gas import GasEstimate
from tracking.engines.interface import Signal
from tracking.experiment.shots import Shot
from tracking.output.result import Result
from tracking.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class KickerSetting:
    """A kicker as it was run: its voltage in V, its centre in m, and its number of slices.

    The harmonics that were kept give its kick to 0.1% out to `valid_radius`, in m.
    """

    voltage: float
    at: float
    slices: int
    valid_radius: float


@dataclass(frozen=True)
class FileBeam:
    """The `particles` of beam.file at the start of the ring. Pairs are (x, y).

    `emittance` is the rms one in m. The beam filaments to `mismatch` times that, and its centroid
    starts `offset` beam sizes from the closed orbit.
    """

    particles: int
    emittance: tuple[float, float]
    mismatch: tuple[float, float]
    offset: tuple[float, float]
    momentum_spread: float

    @property
    def sentence(self) -> str:
        (x, y), (mismatch_x, mismatch_y) = self.emittance, self.mismatch
        return (
            f"All {self.particles:,} particles of the file are tracked. They have εx = "
            f"{1e6 * x:.4g} µm, εy = {1e6 * y:.4g} µm and σδ = {self.momentum_spread:.3g}, "
            f"mismatches of {mismatch_x:.3f} and {mismatch_y:.3f}, and start "
            f"{max(self.offset):.2g} σ off the orbit."
        )


@dataclass(frozen=True, eq=False, repr=False)
class EchoResult(Result):
    """The echo, the signal that it was found in, and what made them.

    `kick_sigma` and `q` are the kickers' strengths on the axis at full voltage. `first_amplitude`
    is the centroid's amplitude just after the dipole kick, in beam sizes: the unit of `envelope`
    and of the echoes. `collective` is there when the study gives a current, `beam` for a file of
    particles, `gas` for a gas, and `shot` with ripple or jitter. All are for the echo's `plane`.
    If there is no echo, the `advice` says why, and what to set.
    """

    _job = "echo"

    study: Study
    engine: str
    engine_reason: str
    kick_sigma: float
    first_amplitude: float
    q: float
    dipole: KickerSetting
    quadrupole: KickerSetting
    echo: Echo
    later_echoes: tuple[Echo, ...]
    signal: Signal
    envelope: Array
    collective: CollectiveEstimate | None
    warnings: tuple[str, ...]
    plane: Plane = "x"
    beam: FileBeam | None = None
    gas: GasEstimate | None = None
    shot: Shot | None = None
    advice: Advice | None = None

    @property
    def lost(self) -> float:
        """The share of the beam that was lost."""
        return self.signal.lost

    @property
    def _as_set(self) -> tuple[float, float]:
        """`kick_sigma` and `q` as the control room knows them, without the jitter."""
        shot = self.shot or Shot()
        return self.kick_sigma * shot.emittance**0.5 / shot.dipole, self.q / shot.quadrupole

    def plot(self) -> "Figure":
        """A figure of the centroid and its envelope, turn by turn."""
        return self._figure()

    @typed
    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write result.nc, centroid.tfs, echo.png and report.html into `folder`: all, or none.

        Files that are there already are replaced only with `overwrite`.
        """
        self._save(folder, overwrite)

    def as_json(self) -> dict[str, Any]:
        """The figures, as `stripline echo --json` prints them."""
        return {
            "engine": self.engine,
            "engine_reason": self.engine_reason,
            "model_error": self.signal.model_error,
            "plane": self.plane,
            "kick_sigma": self.kick_sigma,
            "first_amplitude": self.first_amplitude,
            "q": self.q,
            "dipole": asdict(self.dipole),
            "quadrupole": asdict(self.quadrupole),
            "lost": self.lost,
            "echo": self.echo.as_json(),
            "later_echoes": [echo.as_json() for echo in self.later_echoes],
            "collective": self.collective and self.collective.as_json(),
            **{name: _listed(getattr(self, name)) for name in MACHINE},
            "notes": list(self.signal.notes),
            "warnings": list(self.warnings),
        }


# The figures that only some studies have, by their names in the result and in its JSON.
MACHINE = {"beam": FileBeam, "gas": GasEstimate, "shot": Shot, "advice": Advice}


def _listed(figures: Any) -> dict[str, Any] | None:
    pairs = asdict(figures).items() if figures else ()
    return {
        name: list(value) if isinstance(value, tuple) else value for name, value in pairs
    } or None


def machine_from(figures: dict[str, Any]) -> dict[str, Any]:
    """Of a result's JSON. Those of the first release have none."""
    return {
        name: kind(
            **{key: tuple(each) if isinstance(each, list) else each for key, each in saved.items()}
        )
        for name, kind in MACHINE.items()
        if (saved := figures.get(name))
    }
