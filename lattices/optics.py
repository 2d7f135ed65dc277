"""A ring's optics as plain values: at one place, and for the whole turn."""

from dataclasses import dataclass, field

from kickers.arrays import Array
from lattices.bucket import Bucket


@dataclass(frozen=True, eq=False)
class LocalOptics:
    """The linear optics at `s`, in m. Pairs are (x, y), and `phase` is in turns from s = 0.

    (x, px, y, py) = orbit + dispersion·(δ − `delta`) + normalising·(X, PX, Y, PY), with
    J = (X² + PX²)/2. Coupling is in `normalising`, the 4×4 matrix W of Xsuite's 4d twiss. In a
    coupled ring, x and y stand for the more horizontal mode and the more vertical one.
    """

    s: float
    beta: tuple[float, float]
    alpha: tuple[float, float]
    phase: tuple[float, float]
    dispersion: tuple[float, float, float, float]
    orbit: tuple[float, float, float, float]
    normalising: Array = field(repr=False)
    delta: float = 0.0


@dataclass(frozen=True)
class Rf:
    """What bunches the beam. The main `harmonic` has `voltage` in V, most of it `at` this s in m.

    `synchrotron_tune` is that of small amplitudes, which in a flat bucket is 0. The bunch's centre
    has the momentum error `delta`, and the bucket reaches `height` above and below that. With no
    harmonic, the synchrotron motion is linear at every amplitude, and there is no `bucket`.
    """

    synchrotron_tune: float
    harmonic: int | None = None
    voltage: float | None = None
    at: float = 0.0
    delta: float = 0.0
    height: float | None = None
    bucket: Bucket | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Optics:
    """The figures of a whole turn, at fixed momentum.

    Chromaticity is dν/dδ and the slip factor is αc − 1/γ². `detuning` is dνx/dJx,
    `cross_detuning` dνx/dJy and `vertical_detuning` dνy/dJy, all in 1/m. The arrays are for plots.

    Drifts are paraxial, as in Xsuite by default. `drift_detuning` is what exact drifts, such as
    those of MAD-X's TRACK, add to dνx/dJx: 3/(16π) ∫ γx² ds.
    """

    circumference: float
    tunes: tuple[float, float]
    chromaticity: tuple[float, float]
    momentum_compaction: float
    slip_factor: float
    revolution_time: float
    detuning: float
    cross_detuning: float
    vertical_detuning: float
    rf: Rf | None
    s: Array = field(repr=False)
    beta_x: Array = field(repr=False)
    beta_y: Array = field(repr=False)
    dispersion_x: Array = field(repr=False)
    drift_detuning: float = 0.0
