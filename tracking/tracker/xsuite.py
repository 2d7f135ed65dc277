"""The back end that the other is held to: element by element, in Xsuite.

Xsuite's prebuilt kernels are serial but release the interpreter's lock, so each core tracks its
share of the beam in a thread, through a line of its own. With space charge it is one share.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt

from kickers.arrays import Array, Indices
from kickers.particle import Particle
from lattices.xsuite.lines import boundaries
from lattices.xsuite.saved import delay_timed_elements
from tracking.tracker.layout import Layout, name_of
from tracking.tracker.loop import Each, Leg
from tracking.tracker.readings import Readings
from tracking.tracker.run import COORDINATES, Run
from tracking.tracker.xfields import XfieldsKicks

# Fewer particles do not repay the building of another line.
LEAST_SHARE = 64
# Particles times elements times turns, which take about half a second: Ctrl-C is then heard.
_BLOCK = 5e6
_STATISTICS = ("num_particles", "mean_x", "mean_px", "mean_y", "mean_py", "sigma_x", "sigma_y")


def to_xsuite(coordinates: Array, particle: Particle, **more: Any) -> xt.Particles:
    rows = dict(zip(COORDINATES, coordinates, strict=True))
    return xt.Particles(
        mass0=particle.mass, q0=particle.charge, p0c=particle.momentum, **rows, **more
    )


def from_xsuite(particles: xt.Particles) -> Array:
    """Rows x, px, y, py, ζ, δ in the particles' first order, with NaN for a lost one's x."""
    rows = np.array([getattr(particles, name) for name in COORDINATES])
    rows[0, particles.state <= 0] = np.nan
    return rows[:, np.argsort(particles.particle_id)]


class XsuiteBackEnd:
    """For a `Ring`. Its monitors give sums, of particles that weigh alike."""

    stage, steps = "Tracking in Xsuite", 1

    def __init__(self, run: Run) -> None:
        assert (run.each_particle, run.weights) == (False, None)
        threads = 1 if run.space_charge else max(1, min(run.cores, run.count // LEAST_SHARE))
        self.run, self.effects = run, run.effects
        self._shares = [_Share(run, rows) for rows in np.array_split(run.coordinates, threads, 1)]
        work = run.count / threads * len(self._shares[0].line.element_names)
        self.block = 1 if run.space_charge else math.ceil(_BLOCK / work)

    @property
    def alive(self) -> int:
        return sum(int(np.count_nonzero(share.particles.state > 0)) for share in self._shares)

    def advance(self, turns: range, leg: Leg, each: Each, tell: Callable[[int], None]) -> None:
        each(lambda share: share.advance(turns, leg), self._shares)

    def coordinates(self, chosen: Indices | None = None) -> Array:
        rows = np.hstack([from_xsuite(share.particles) for share in self._shares])
        return rows if chosen is None else rows[:, chosen]

    def add(self, changes: Array, chosen: Indices | None = None) -> None:
        if chosen is not None:
            changes, some = np.zeros((6, self.run.count)), changes
            changes[:, chosen] = some
        for share, part in zip(
            self._shares, np.array_split(changes, len(self._shares), 1), strict=True
        ):
            particles, part = share.particles, part[:, share.particles.particle_id]
            for name, step in zip(COORDINATES[:5], np.nan_to_num(part), strict=False):
                getattr(particles, name)[:] += step
            if np.any(step := np.nan_to_num(part[5])):
                particles.update_delta(particles.delta + step)
            particles.state[np.isnan(part[0]) & (particles.state > 0)] = 0
            particles.reorganize()

    def readings(self) -> Readings:
        sums = np.sum([share.sums() for share in self._shares], axis=0)
        return Readings(sums, sums[:, 0], lost=self.run.count - self.alive)

    def main_loss_location(self) -> tuple[str, float] | None:
        """The name and the place of the element that has lost most particles."""
        rows = np.concatenate(
            [s.particles.at_element[s.particles.state <= 0] for s in self._shares]
        )
        if not rows.size:
            return None
        row, line = int(np.bincount(rows).argmax()), self._shares[0].line
        return line.element_names[row], float(boundaries(line)[row])


class _Share:
    """Some of the particles, with the line that tracks them and the monitors that sum them."""

    def __init__(self, run: Run, coordinates: Array) -> None:
        clock = {"coasting": True, "num_slices": 1} if run.on_clock_time else {}
        # Xsuite's turns start at 0, so an early start moves everything else later.
        lead, self._rows = -run.turns.start, run.rows
        self._monitors = [
            xt.BeamStatsMonitor(
                start_at_turn=lead, stop_at_turn=lead + run.rows, stats=list(_STATISTICS), **clock
            )
            for _ in run.monitors
        ]
        self._field = field = run.space_charge and XfieldsKicks(run.space_charge)
        layout = replace(
            Layout.of(run), kickers=tuple(replace(k, turn=k.first_turn + lead) for k in run.kickers)
        )
        self.line = layout.line(self._monitors, field.elements if field else ())
        delay_timed_elements(self.line, lead, {k.name for k in run.kickers})
        self.line.build_tracker(_buffer=field and field.buffer)
        self._weight = field.weight if field else 1.0
        self.particles = to_xsuite(coordinates, run.particle, weight=self._weight)

    def advance(self, turns: range, leg: Leg) -> None:
        if self._field:
            self._field.set_turn(turns.start)
        start, stop = (None if end is None else name_of("stop", end) for end in leg)
        if (self.particles.state > 0).any():
            self.line.track(self.particles, start or 0, stop, num_turns=len(turns))

    def sums(self) -> Array:
        found = [[each.get(name, level="beam") for name in _STATISTICS] for each in self._monitors]
        figures = np.nan_to_num(np.reshape(found, (len(found), len(_STATISTICS), self._rows)))
        figures[:, 5:] = figures[:, 5:] ** 2 + figures[:, 1:4:2] ** 2
        figures[:, 0] /= self._weight
        figures[:, 1:] *= figures[:, :1]
        return figures
