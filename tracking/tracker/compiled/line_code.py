"""The machine code of a user's line, checked against Xsuite on their own particles."""

import hashlib
import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xtrack as xt

from kickers.arrays import Array, Indices
from kickers.checks import finite, suggestion
from kickers.errors import InputError
from lattices.layout import POSITION_TOLERANCE
from lattices.xsuite.exciters import SweptExciter
from tracking.runtime.cache import kept
from tracking.tracker.compiled import building
from tracking.tracker.compiled.back_end import CompiledBackEnd
from tracking.tracker.compiled.code import MachineCode, compiled
from tracking.tracker.compiled.elements import steps_of
from tracking.tracker.compiled.linking import processor
from tracking.tracker.compiled.magnets import NoMapError
from tracking.tracker.compiled.maps.timing import end_turn
from tracking.tracker.compiled.state import BUNCHED, LoggedState, Step
from tracking.tracker.loop import track_run
from tracking.tracker.run import Run

# With RF, the code holds at least to this |δ|, so that a usual bunch needs it built only once.
_REACH_WITH_RF = 2e-3
# Differences below these count for nothing, in x, px, y, py, ζ and δ.
_SMALLEST = np.array([1e-6, 1e-7, 1e-6, 1e-7, 1e-2, 1e-6])
# In beam sizes after a turn. A beam in IOTA stays below this, and a grid out to its dynamic
# aperture does not. There chaos makes much of the short cuts.
_WORTH_EXACT_MAPS = 1e-5
_TWINS = 128
# With this, the true error in IOTA, the PS and SLS was at most a fifth of the stated one.
_MARGIN = 3.0


@dataclass(frozen=True, eq=False)
class LineCode:
    """It holds for |δ| up to `reach`. The monitors are at the `places`, in m."""

    code: MachineCode
    places: tuple[float, ...]
    reach: float
    changes_energy: bool

    @classmethod
    def of(
        cls, run: Run, monitors: Sequence[str | float], reach: float, is_exact: bool = False
    ) -> "LineCode":
        line: xt.Line = run.line
        reach = math.sqrt(2) ** math.ceil(2 * math.log2(max(reach, building.LEAST_REACH)))
        settings = dict(line.config), run.particle, run.reads_singly
        identity = repr((_fingerprint(line), *settings, monitors, reach, is_exact, processor()))
        found: LineCode = pickle.loads(
            kept("line", identity, lambda: pickle.dumps(_built(run, monitors, reach, is_exact)))
        )
        probes = run.coordinates[:, _sample(run.coordinates, building.PROBES)]
        gaps, sizes = _differences(found.code, run, probes)
        gaps = gaps[:, np.isfinite(gaps[0])]
        if not is_exact and (gaps / sizes).max(initial=0.0) > _WORTH_EXACT_MAPS:
            return cls.of(run, monitors, reach, is_exact=True)
        # The widest probes may be on their way out, where any difference grows.
        if (
            gaps.size
            and (typical := np.median((gaps / sizes).max(axis=0))) > building.MOST_DIFFERENCE
        ):
            raise InputError(
                f"cannot be tracked: after one turn, probes are {typical:.2g} beam sizes from "
                "Xsuite's. Use line.track.",
                key="line",
            )
        return found


def _fingerprint(line: xt.Line) -> str:
    """Of each element's bytes as Xsuite's kernels read them, so a changed knob changes it."""
    digest, names = (
        hashlib.sha256(repr(line.element_names).encode()),
        list(dict.fromkeys(line.element_names)),
    )
    for name in names:
        element = line.get(name)
        names += filter(None, [getattr(element, "parent_name", None)])
        digest.update(type(element).__name__.encode())
        if isinstance(element, SweptExciter):
            digest.update(repr(element).encode() + element.knl.tobytes() + element.ksl.tobytes())
        if (data := getattr(element, "_xobject", None)) is not None:
            digest.update(data._buffer.to_bytearray(data._offset, data._size))
    return digest.hexdigest()


def _built(run: Run, monitors: Sequence[str | float], reach: float, is_exact: bool) -> LineCode:
    line: xt.Line = run.line
    table = line.get_table()
    rows, shares, places = zip(
        *(_located(each, list(table.name), table.s) for each in monitors), strict=True
    )
    try:
        steps = steps_of(line, run.particle, list(zip(rows, shares, strict=True)))
    except NoMapError as error:
        raise InputError(f"has the {error}, which only line.track can follow.", "line") from None
    has_rf = any(step.role == BUNCHED for step in steps)
    reach = max(reach, _REACH_WITH_RF * has_rf)
    steps = [*building.shortened(steps, reach, is_exact), Step(end_turn)]
    return LineCode(compiled(steps, LoggedState, run.reads_singly), places, reach, has_rf)


def _located(monitor: str | float, names: list[str], s: Array) -> tuple[int, float, float]:
    """The row of the element that the monitor stands ahead of or in, its share ahead, and s."""
    if isinstance(monitor, str):
        if monitor not in names:
            raise InputError(
                f'= "{monitor}" is not in the line.{suggestion(monitor, names)}', "monitors"
            )
        return (row := names.index(monitor)), 0.0, float(s[row])
    if not 0 <= (at := finite(monitor, "monitors")) <= s[-1] + POSITION_TOLERANCE:
        raise InputError(f"= {at:g} m must lie in the line: 0 to {s[-1]:.6g} m.", "monitors")
    row = int(np.searchsorted(s, at - POSITION_TOLERANCE))
    if s[row] <= at + POSITION_TOLERANCE:
        return row, 0.0, at
    return row - 1, float((at - s[row - 1]) / (s[row] - s[row - 1])), at


def error_of(code: LineCode, back_end: CompiledBackEnd, first_turns: Array) -> tuple[float, float]:
    """How far the worst survivor and a typical one may be from Xsuite's, in x or y, in m.

    A turn's difference may add up over the run. Twins that start apart show what the motion makes
    of it besides: a shear from the detuning, or chaos.
    """
    run, ends = back_end.run, back_end.coordinates()
    alive, turns = np.flatnonzero(np.isfinite(ends[0])), len(run.turns)
    if not alive.size:
        return 0.0, 0.0
    chosen = alive[_sample(run.coordinates[:, alive], _TWINS)]
    starts, ends = run.coordinates[:, chosen], ends[:, chosen]
    step = np.fmax(
        *(np.nan_to_num(_differences(code.code, run, each)[0]) for each in (starts, ends))
    )
    # Two turns may both happen to show little of a particle's difference.
    step += np.median(step, axis=1, keepdims=True)
    step += np.finfo(float).eps * len(code.code.roles) * np.abs([starts, ends]).max(axis=0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], starts.shape)
    apart = starts + math.sqrt(turns) * step * signs
    twins = replace(run, coordinates=apart, rows=0, effects=(), each_particle=False, weights=None)
    track_run(other := CompiledBackEnd(twins, code.code, first_turns[chosen]))
    gaps = np.nan_to_num(np.abs(other.coordinates() - ends)[:4:2]).max(axis=0) + turns * step[
        :4:2
    ].max(axis=0)
    return _MARGIN * float(gaps.max()), _MARGIN * float(
        np.median(gaps[-_TWINS // 2 :] if alive.size > _TWINS else gaps)
    )


def _differences(code: MachineCode, run: Run, probes: Array) -> tuple[Array, Array]:
    """From Xsuite's after a turn, with NaN for a lost probe; and the sizes to hold them against."""
    ours, theirs = building.one_turn_in_both(code, run.line, run.particle, probes)
    both = np.isfinite(ours[0] + theirs[0])
    sizes = np.abs(np.hstack([probes[:, both], theirs[:, both], _SMALLEST[:, None]])).max(axis=1)
    return np.where(both, np.abs(ours - theirs), np.nan), sizes[:, None]


def _sample(coordinates: Array, count: int) -> Indices:
    """The outermost particles, where errors are largest, and as many from all over the beam."""
    total = coordinates.shape[1]
    if total <= count:
        return np.arange(total)
    # ζ says nothing of a coasting particle's motion.
    rows = (np.nan_to_num(coordinates[row]) for row in (0, 1, 2, 3, 5))
    reach = sum(row**2 / (np.mean(row**2) or 1.0) for row in rows)
    outermost = np.argpartition(reach, -count // 2)[-count // 2 :]
    return np.append(outermost, np.linspace(0, total - 1, count // 2).astype(int))
