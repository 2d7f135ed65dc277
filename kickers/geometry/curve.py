"""Straight lines and circular arcs in one form, with points as complex numbers."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Points = NDArray[np.complexfloating]
Reals = NDArray[np.floating]


@dataclass(frozen=True)
class Curve:
    """z(t) = middle + tangent t / (1 − i bend t), for t from −1 to 1.

    `bend` is the tangent of a quarter of the angle through which the curve turns. Since z(t) is a
    Möbius map, ln(z − z(t)) is a logarithm of something linear in t, and the solvers integrate it
    in closed form.
    """

    middle: complex
    tangent: complex
    bend: float = 0.0

    @classmethod
    def line(cls, start: complex, end: complex) -> "Curve":
        return cls((start + end) / 2, (end - start) / 2)

    @classmethod
    def arc(cls, centre: complex, radius: float, start: float, end: float) -> "Curve":
        """From the angle `start` to the angle `end` about `centre`."""
        spoke = cmath.rect(radius, (start + end) / 2)
        bend = math.tan((end - start) / 4)
        return cls(centre + spoke, 2j * bend * spoke, bend)

    @classmethod
    def through(cls, start: complex, end: complex, bend: float) -> "Curve":
        half = (end - start) / 2
        return cls((start + end) / 2 - 1j * bend * half, half * (1 + bend**2), bend)

    def reversed(self) -> "Curve":
        return Curve(self.middle, -self.tangent, -self.bend)

    def at(self, t: ArrayLike) -> Points:
        t = np.asarray(t)
        return self.middle + self.tangent * t / (1 - 1j * self.bend * t)

    def direction(self, t: float) -> complex:
        """dz/dt."""
        return self.tangent / (1 - 1j * self.bend * t) ** 2

    def speed(self, t: ArrayLike) -> Reals:
        """|dz/dt|."""
        return abs(self.tangent) / (1 + (self.bend * np.asarray(t)) ** 2)

    @property
    def length(self) -> float:
        return 2 * abs(self.tangent) * (math.atan(self.bend) / self.bend if self.bend else 1.0)

    @property
    def curvature(self) -> float:
        return 2 * self.bend / abs(self.tangent)

    def moved(self, turn: complex, shift: complex) -> "Curve":
        """Multiplied by `turn`, then shifted."""
        return Curve(self.middle * turn + shift, self.tangent * turn, self.bend)

    def part(self, start: float, end: float) -> "Curve":
        """The stretch between two fractions of the length, counted from t = −1."""
        centre, half = start + end - 1, end - start
        if not self.bend:
            return Curve(self.middle + self.tangent * centre, self.tangent * half)
        quarter_turn = math.atan(self.bend)
        t, bend = math.tan(quarter_turn * centre) / self.bend, math.tan(quarter_turn * half)
        return Curve(
            self.middle + self.tangent * t / (1 - 1j * self.bend * t),
            self.tangent * cmath.exp(2j * quarter_turn * centre) * bend / self.bend,
            bend,
        )

    def distance(self, z: ArrayLike) -> Reals:
        """From each point z to the nearest point of the curve."""
        z = np.asarray(z, dtype=complex)
        local = (z - self.middle) / self.tangent
        if self.bend:
            angle = np.angle(1 + 2j * self.bend * local)
            foot = np.tan(angle / 2) / self.bend
        else:
            foot = local.real
        return np.abs(z - self.at(np.clip(foot, -1, 1)))


# One curve for a thin plate; otherwise a loop.
Outline = tuple[Curve, ...]


def xy(z: Points) -> Reals:
    """The points with x and y along a last axis, as shapely and scipy take them."""
    return np.stack([z.real, z.imag], axis=-1)
