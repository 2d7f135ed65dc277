"""Where space charge acts in a ring, and the grid that holds the beam there."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kickers.arrays import Array
from lattices.optics import LocalOptics
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from tracking.experiment.beam import Beam
from tracking.experiment.bunch import rf_of
from tracking.experiment.collective.bunches import matched_bunch, synchrotron_tune
from tracking.experiment.collective.space_charge import shift_per_metre

# Evenly spaced kicks drive resonances of their own. With more than this many in a betatron
# oscillation, none is of this order or lower.
_KICKS_AN_OSCILLATION = 8
_FEWEST_KICKS = 24
CELL = 0.5
_FEWEST_SLICES, MOST_SLICES = 12, 96
# In rad, from one slice to the next.
_HEAD_TAIL_PHASE = 0.7
# The grid reaches so many rms sizes past the centroid, and the slices so many rms lengths.
_SIZES_HELD, _LENGTHS_HELD = 4.2, 3.5
_CUTTABLE = ("sbend", "rbend", "quadrupole")


@dataclass(frozen=True)
class Resolution:
    """The `kicks` a turn, the side of a `cell` in local beam sizes, and a bunch's `slices`."""

    kicks: int
    cell: float
    slices: int

    def coarser(self) -> "Resolution":
        """About half as many kicks, and half as many cells."""
        slices = math.ceil(self.slices / 1.5)
        return Resolution(self.kicks // 2 + 1, self.cell * 1.25, slices)


def default_resolution(ring: Ring, beam: Beam) -> Resolution:
    optics, slices = ring.optics, 1
    kicks = max(math.floor(_KICKS_AN_OSCILLATION * max(optics.tunes)) + 2, _FEWEST_KICKS)
    if beam.bunched:
        # Half a synchrotron period after a kick, chromaticity has twisted the bunch by this much.
        spread = max(map(abs, optics.chromaticity)) * beam.momentum_spread
        twist = 2 * spread / synchrotron_tune(ring, beam) * 2 * _LENGTHS_HELD
        slices = min(max(math.ceil(twist / _HEAD_TAIL_PHASE), _FEWEST_SLICES), MOST_SLICES)
    return Resolution(kicks, CELL, slices)


@lru_cache(maxsize=16)
def kick_places(ring: Ring, count: int) -> tuple[float, ...]:
    """Evenly spaced, but moved out of a magnet to its end where that is near."""
    spacing = ring.optics.circumference / count
    if isinstance(ring, SmoothRing):
        return tuple(spacing * (index + 0.5) for index in range(count))
    places = spacing * (np.arange(count) + 0.5)
    for span in ring.spans:
        inside = (places > span.start) & (places < span.end)
        ends = np.where(places - span.start < span.end - places, span.start, span.end)
        is_near = (np.abs(ends - places) < spacing / 2) | (span.kind not in _CUTTABLE)
        places = np.where(inside & is_near, ends, places)
    return tuple(np.unique(places).tolist())


def kick_lengths(ring: Ring, beam: Beam, places: tuple[float, ...]) -> Array:
    """The length of ring that each kick stands for.

    It reaches halfway to the neighbours, with the least change that makes both tune shifts exact.
    """
    optics, s = ring.optics, np.array(places)
    around = np.concatenate([s[-1:] - optics.circumference, s, s[:1] + optics.circumference])
    lengths = (around[2:] - around[:-2]) / 2
    curves = shift_per_metre(optics, beam)
    sampled = np.array([np.interp(s, optics.s, curve) for curve in curves]) * lengths
    missing = np.trapezoid(curves, optics.s) - sampled.sum(axis=1)
    return lengths * (1 + np.linalg.lstsq(sampled, missing, rcond=1e-2)[0])


def local_sizes(local: LocalOptics, beam: Beam) -> Array:
    """σx and σy in m, with coupling and dispersion."""
    emittances = np.repeat([beam.emittance_x, beam.emittance_y], 2)
    dispersive = np.array(local.dispersion[::2]) * beam.momentum_spread
    return np.sqrt(local.normalising[::2] ** 2 @ emittances + dispersive**2)


def half_widths(local: LocalOptics, beam: Beam, swing: Array, stretch: Array) -> Array:
    """In x and y, about the closed orbit, of a box that holds the kicked beam.

    In each mode the dipole adds up to `swing`, in √m, and the lens multiplies by up to `stretch`.
    """
    root_betas = np.hypot(local.normalising[::2, ::2], local.normalising[::2, 1::2])
    return stretch * (root_betas @ swing + _SIZES_HELD * local_sizes(local, beam))


def half_length(ring: Ring, beam: Beam) -> float:
    """How far the slices reach from ζ = 0, in m."""
    bunch, bucket = matched_bunch(ring, beam), rf_of(ring.optics).bucket
    furthest = max(map(abs, bucket.ends)) if bucket else math.inf
    return min(abs(bunch.centre) + _LENGTHS_HELD * bunch.length, furthest)
