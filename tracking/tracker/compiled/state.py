"""What a map acts on, and one step of a turn."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from tracking.tracker.compiled.tracing import Real, sqrt


@dataclass
class State:
    """Xsuite's coordinates, and what follows from the energy. A lost particle's x is NaN.

    `rpp` is 1/(1 + δ), and `inverse_rvv` is β₀/β. `path` is how much further than the reference a
    particle has gone since ζ was last brought up to date.
    """

    x: Real
    px: Real
    y: Real
    py: Real
    zeta: Real
    delta: Real
    ptau: Real
    rpp: Real
    inverse_rvv: Real
    path: Real

    @property
    def momentum(self) -> Real:
        return 1 + self.delta

    @property
    def pz(self) -> Real:
        return sqrt(self.momentum**2 - self.py**2 - self.px**2)

    def set_energy(self, ptau: Real, beta: float) -> None:
        """`ptau` is ΔE/p₀c, and `beta` the reference's speed."""
        excess = ptau * (ptau + 2 / beta)
        self.ptau, self.delta = ptau, excess / (1 + sqrt(1 + excess))
        self.rpp = 1 / self.momentum
        self.inverse_rvv = (1 + beta * ptau) * self.rpp


@dataclass
class LoggedState(State):
    """With a particle's own turn, and its coordinates at the start of that. A loss keeps both."""

    turn: Real
    last_x: Real
    last_px: Real
    last_y: Real
    last_py: Real
    last_zeta: Real
    last_delta: Real


# What only a ring with its apertures has, what only a bunch feels, and what only a coasting beam.
APERTURE, BUNCHED, COASTING = "aperture", "bunched", "coasting"
# What runs only when it is given an angle for each turn.
RIPPLE = "ripple"
ROWS = tuple(field.name for field in fields(State))


@dataclass(frozen=True)
class Step:
    """`map(state, *arguments)`, which takes the reference `length` m on.

    A run can leave out the steps of one `role`.
    """

    map: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    length: float = 0.0
    role: str = ""

    def __call__(self, state: State) -> Any:
        return self.map(state, *self.arguments)
