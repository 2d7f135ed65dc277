"""`track`: a user's own particles through their own line."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
import xtrack as xt

from kickers import checks
from kickers.arguments import flag
from kickers.arrays import Array, Indices
from kickers.errors import InputError
from lattices.ring import Ring
from lattices.xsuite.lines import quiet
from tracking.runtime.threads import usable_cores
from tracking.tracker.compiled.back_end import CompiledBackEnd
from tracking.tracker.compiled.line_code import LineCode, error_of
from tracking.tracker.compiled.packing import log_of
from tracking.tracker.effects.effect import Effect
from tracking.tracker.loop import track_run
from tracking.tracker.run import COORDINATES, Run
from tracking.tracker.trackable import check_line, reference_of
from tracking.tracker.xsuite import to_xsuite

MAX_TURNS, MAX_CORES, MAX_BYTES = 10**9, 1024, 4e9
# The lost particles go through Xsuite so many at a time, which takes 20 MB.
_BATCH = 2**16
_OUTCOME = (*COORDINATES, "s", "at_element", "at_turn", "state")


def track(
    line: xt.Line | Ring,
    particles: xt.Particles,
    turns: int,
    monitors: str | float | Sequence[str | float] = (),
    each_particle: bool = False,
    cores: int | None = None,
) -> xr.Dataset:
    """Change the particles as `line.track(particles, num_turns=turns)` does, in machine code.

    - `line`: an Xsuite line, as it is set now. A ring stands for its `full_line()`, with no RF.
    - `particles`: of one species and reference momentum, at the start of the line. The lost ones
      get Xsuite's own `state`, `at_turn`, `at_element`, `s` and coordinates.
    - `turns`: how many.
    - `monitors`: elements' names, read at their entrance, or positions in m. By default, the start.
    - `each_particle`: whether to keep `particle_x` … `particle_delta` at the monitors too.
    - `cores`: how many threads; by default, one for each core. No digit depends on it.

    Returns, over `monitor` and `turn`, the weighted means `x`, `y` in m and `px`, `py` in rad, the
    rms `sigma_x`, `sigma_y` in m, and the number `alive`. The attributes `model_error` and
    `typical_error`, in m, are how far the worst survivor and a typical one may be from Xsuite's.
    """
    line = line.full_line() if isinstance(line, Ring) else line
    checks.instance(line, "line", xt.Line, "load_ring gives, or a Ring")
    checks.instance(particles, "particles", xt.Particles, "line.build_particles gives")
    turns = checks.whole(turns, "turns", 1, MAX_TURNS)
    each_particle = flag(each_particle, "each_particle")
    labels = np.ravel(np.array(monitors, dtype=object)).tolist() or [0.0]
    with quiet():
        check_line(line)
        rows = np.flatnonzero(particles.state > 0)
        rows = rows[np.argsort(particles.particle_id[rows])]
        particle, weights = reference_of(particles, rows), np.array(particles.weight[rows])
        if (size := 8 * len(labels) * turns * (20 + 6 * rows.size * each_particle)) > MAX_BYTES:
            raise InputError(
                f"= {turns:,} would give {size / 1e9:.3g} GB of readings, past the limit of "
                f"{MAX_BYTES / 1e9:g}. Track in several calls, or with fewer monitors.",
                key="turns",
            )
        run = Run(
            line=line,
            particle=particle,
            coordinates=np.array(
                [np.asarray(getattr(particles, name))[rows] for name in COORDINATES]
            ),
            turns=range(turns),
            rows=turns,
            each_particle=each_particle,
            weights=weights if np.ptp(weights) else None,
            cores=usable_cores() if cores is None else checks.whole(cores, "cores", 1, MAX_CORES),
        )
        first_turns = np.array(particles.at_turn[rows])
        code, back_end = _tracked(run, labels, first_turns)
        dataset = back_end.readings().dataset(labels, code.places)
        dataset = dataset.assign_coords(turn=dataset.turn + first_turns.min())
        if each_particle:
            dataset = dataset.assign_coords(particle=np.array(particles.particle_id[rows]))
        dataset.attrs["model_error"], dataset.attrs["typical_error"] = error_of(
            code, back_end, first_turns
        )
        _write_back(back_end, particles, rows, first_turns + turns)
    return dataset


class _PastReachError(Exception):
    """Its argument is a |δ| that the code does not hold for."""


class _MomentumWatch(Effect):
    """RF can take δ anywhere, so it is looked at on turns that are ever further apart."""

    def __init__(self, reach: float, turns: int) -> None:
        self._reach = reach
        self.turns = np.unique(
            np.geomspace(1, turns, 2 + int(6 * math.log(turns))).astype(int) - 1
        ).tolist()

    def kick(self, turn: int, coordinates: Array) -> None:
        largest = np.abs(coordinates[5]).max(where=np.isfinite(coordinates[0]), initial=0.0)
        if largest > self._reach:
            raise _PastReachError(largest)


def _tracked(
    run: Run, labels: list[str | float], first_turns: Array
) -> tuple[LineCode, CompiledBackEnd]:
    reach = float(np.nanmax(np.abs(run.coordinates[5]), initial=0.0))
    while True:
        code = LineCode.of(run, labels, reach)
        watch = [_MomentumWatch(code.reach, len(run.turns))] * code.changes_energy
        back_end = CompiledBackEnd(
            replace(run, monitors=code.places, effects=watch), code.code, first_turns
        )
        try:
            track_run(back_end)
        except _PastReachError as error:
            reach = max(2 * code.reach, error.args[0])
        else:
            return code, back_end


def _write_back(
    back_end: CompiledBackEnd, particles: xt.Particles, rows: Indices, ends: Array
) -> None:
    """The lost particles take their last turn again in Xsuite, which finds where they stop."""
    run = back_end.run
    line: xt.Line = run.line
    turns, coordinates = (each[..., : run.count] for each in log_of(back_end.particles))
    outcome = dict(zip(COORDINATES, coordinates, strict=True))
    outcome |= {"s": 0.0 * turns, "at_element": 0 * ends, "at_turn": turns.astype(int)}
    outcome["state"] = np.array(particles.state[rows])
    # One that grazed an aperture may pass it in Xsuite, and then goes on there.
    while (
        left := np.flatnonzero((outcome["state"] > 0) & (outcome["at_turn"] < ends))[:_BATCH]
    ).size:
        again = to_xsuite(coordinates[:, left], run.particle, at_turn=outcome["at_turn"][left])
        line.track(again, num_turns=int((ends - outcome["at_turn"])[left].min()))
        for name, values in outcome.items():
            values[left[again.particle_id]] = getattr(again, name)
    for name, values in outcome.items():
        getattr(particles, name)[rows] = values
    particles.reorganize()
    if hasattr(particles, "time_s"):
        particles.time_s += len(run.turns) * run.circumference / run.particle.speed
