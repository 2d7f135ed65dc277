"""Particles as any file has them: their checks, and their move to the study's reference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kickers.arrays import Array
from kickers.errors import InputError, warn
from kickers.particle import Particle

MAX_FILE_PARTICLES = 10_000_000
# No ring holds more. δ's is six times the largest momentum spread that a study may give.
_LARGEST = {"x": 0.5, "px": 0.3, "y": 0.5, "py": 0.3, "ζ": 1e6, "δ": 0.3}
# A mass typed with five digits passes, and H⁻ does not pass for a proton.
_SAME_SPECIES = 1e-4
# Editions of CODATA and single precision differ by less.
_SAME_MOMENTUM = 1e-6


@dataclass(frozen=True, eq=False)
class SavedParticles:
    """`rows` x, px, y, py, ζ, δ as Xsuite has them for the file's reference `momentum`, pc in eV.

    For a message, `fields` are the file's names of the rows and of the `weights`, and `place` says
    where a particle is. Those that are not `alive` were lost.
    """

    rows: Sequence[Array]
    momentum: Array | float
    weights: Array
    alive: NDArray[np.bool_]
    fields: Sequence[str]
    place: Callable[[int], str] = "particle {}".format

    def for_reference(self, reference: Particle, source: str) -> tuple[Array, Array | None]:
        """The live ones with the same absolute momenta and times, and their weights if unequal."""
        if not self.alive.any():
            raise InputError("has no live particles.")
        rows, ratio = np.array(self.rows), self.momentum / reference.momentum
        # δ comes first, because a fault in it spoils the momenta that were made with it.
        for index, (name, largest) in reversed(list(enumerate(_LARGEST.items()))):
            self._require(abs(rows[index]) <= largest, rows[index], index, name, f"±{largest:g}")
        self._require(np.isfinite(self.weights), self.weights, 6, "weight", "finite bounds")
        theirs = np.broadcast_to(self.momentum, self.alive.shape)[self.alive]
        farthest = theirs[np.argmax(abs(theirs - reference.momentum))]
        both = f"p0c = {farthest / 1e6:.7g} MeV, and the study {reference.momentum / 1e6:.7g} MeV"
        if not abs(farthest / reference.momentum - 1) <= _LARGEST["δ"]:
            raise InputError(f"has {both}. Give the study this beam's energy.")
        if abs(farthest / reference.momentum - 1) > _SAME_MOMENTUM:
            warn(f"{source} has {both}. Its particles keep their momenta, so their δ changes.")
        rows[[1, 3, 5]] *= ratio
        rows[5] += ratio - 1
        rows[4] *= reference.beta / beta_of(self.momentum, reference.mass)
        weights = self.weights[self.alive]
        is_even = np.allclose(weights, weights[0], rtol=1e-9, atol=0)
        self._require(is_even | (self.weights >= 0), self.weights, 6, "weight", "0 to ∞")
        if lost := self.alive.size - weights.size:
            warn(f"{source}: {lost:,} of {self.alive.size:,} particles are lost, and left out.")
        return rows[:, self.alive], None if is_even else weights

    def _require(
        self, is_sound: NDArray[np.bool_], values: Array, field: int, name: str, bounds: str
    ) -> None:
        for index in np.flatnonzero(self.alive & ~is_sound)[:1]:
            unit = " m" if name in ("x", "y", "ζ") else ""
            cause = f"gives {name} = {values[index]:.4g}{unit}, outside {bounds}. Check its unit."
            if not np.isfinite(values[index]):
                cause = "gives no finite number. Correct it, or remove the particle."
            raise InputError(f"{self.place(int(index))}: {self.fields[field]} {cause}")


def beta_of(momentum: Array | float, mass: float) -> Array:
    return np.asarray(momentum / np.hypot(momentum, mass))


def delta_of(ptau: Array, beta: Array | float) -> Array:
    """δ from ΔE / p₀c, where the reference particle has this `beta`."""
    growth = ptau * (ptau + 2 / beta)
    return np.asarray(growth / (1 + np.sqrt(1 + growth)))


def check_same(field: str, found: ArrayLike, wanted: float, unit: str = "") -> None:
    """Refuse a mass or a charge that is not that of the study's particle."""
    values = np.ravel(found)
    for value in values[~np.isclose(values, wanted, rtol=_SAME_SPECIES, atol=0)][:1]:
        raise InputError(
            f"{field} is {value:.7g}{unit}, where the study's particle has {wanted:.7g}{unit}. "
            "The file must hold that particle alone."
        )


def check_count(field: str, count: int) -> None:
    if count > MAX_FILE_PARTICLES:
        raise InputError(f"{field} has {count:,} values, past the limit of {MAX_FILE_PARTICLES:,}.")
