"""Sets a line's tunes, chromaticities and detuning by the smallest change of its knobs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import xtrack as xt
from numpy.typing import NDArray

from kickers.errors import InputError
from lattices.settings import Settings
from lattices.xsuite import normal_form
from lattices.xsuite.measuring import optics_table
from lattices.xsuite.normal_form import UnstableError, wrapped

Vector = NDArray[np.floating]

_MAX_STEPS = 40
_COUPLED = 1e-7
# Tunes are followed by their fractional parts, so no step may move them far.
_LONGEST_TUNE_STEP = 0.15
# A step that ends in a stop band is tried again at these lengths.
_RETRIES = (1.0, 1.4, 2.0, 3.0, 0.5, 0.2, 0.05)


@dataclass(frozen=True)
class _Goal:
    """`measure` takes the value expected, which settles the whole part of a tune."""

    key: str
    knobs: tuple[str, ...]
    target: Vector
    measure: Callable[[Vector], Vector]
    tolerance: float
    longest_step: float = np.inf


def tune(line: xt.Line, settings: Settings) -> None:
    """Match the line in place, or refuse with the nearest values reached."""
    goals = _goals(line, settings)
    if settings.tunes is not None:
        _approach_tunes(line, goals[0])
    # Off a closed orbit, sextupoles and octupoles feed down and undo what was matched before them.
    for _ in range(8):
        moved = [_match(line, goal) for goal in goals]
        if not any(moved[1:]):
            break
    else:
        raise InputError(
            "cannot be set together with the other targets: their knobs undo each other.",
            key=goals[-1].key,
        )


def _approach_tunes(line: xt.Line, goal: _Goal) -> None:
    """Bring a coupled ring near its tunes by those that its planes would have without coupling.

    On the coupling resonance the true tunes stand apart whatever the knobs do, so a match of them
    would take a wild first step.
    """
    if not np.abs(normal_form.linear_motion(line).matrix[:2, 2:]).max() > _COUPLED:
        return

    def uncoupled(expected: Vector) -> Vector:
        expected = goal.measure(expected) if np.isnan(expected).any() else expected
        return expected + wrapped(normal_form.linear_motion(line).uncoupled_tunes - expected)

    if np.abs(goal.measure(np.full(2, np.nan)) - goal.target).max() > goal.tolerance:
        _match(line, replace(goal, measure=uncoupled, tolerance=1e-6))


def _goals(line: xt.Line, settings: Settings) -> list[_Goal]:
    def tunes(expected: Vector) -> Vector:
        if np.isnan(expected).any():
            expected = optics_table(line, chrom=False)[0].phase[-1]
        return expected + wrapped(normal_form.linear_motion(line).fractional_tunes - expected)

    def chromaticity(_: Vector) -> Vector:
        return normal_form.chromaticity(line)

    def detuning(_: Vector) -> Vector:
        return normal_form.detuning(line)[[0 if key == "detuning" else 2]]

    goals, key = [], settings.detuning_key
    if settings.tunes is not None:
        target = np.array(settings.tunes)
        goals.append(_Goal("tunes", settings.tune_knobs, target, tunes, 1e-8, _LONGEST_TUNE_STEP))
    if settings.chromaticity is not None:
        target = np.array(settings.chromaticity)
        goals.append(_Goal("chromaticity", settings.chromaticity_knobs, target, chromaticity, 1e-4))
    if settings.detuning is not None:
        target = np.array([settings.detuning])
        tolerance = max(5e-3, 1e-5 * abs(settings.detuning))
        goals.append(_Goal(key, settings.detuning_knob, target, detuning, tolerance))
    return goals


def _match(line: xt.Line, goal: _Goal) -> bool:
    """Newton's method with steps of least norm. True if the knobs had to move."""
    knobs = np.array([line[name] for name in goal.knobs], dtype=float)
    value = nearest = goal.measure(np.full_like(goal.target, np.nan))
    with suppress(UnstableError):
        # Steps of the longest length are on their way, and have not yet begun to converge.
        for count in range(_MAX_STEPS + int(np.abs(goal.target - value).max() / goal.longest_step)):
            miss = goal.target - value
            distance = np.abs(miss).max()
            if distance <= goal.tolerance:
                return count > 0
            wanted = miss * min(1.0, goal.longest_step / distance)
            response = _response(line, goal, knobs, value)
            step = np.linalg.lstsq(response, wanted, rcond=1e-5)[0]
            knobs, value = _advance(line, goal, knobs, value, step, response @ step)
            nearest = min(nearest, value, key=lambda reached: np.abs(goal.target - reached).max())
    raise InputError(
        f"= {_listed(goal.target)} cannot be reached with {', '.join(goal.knobs)}: the match got "
        f"no nearer than {_listed(nearest)}. Ask for less, or use other knobs.",
        key=goal.key,
    )


def _advance(
    line: xt.Line, goal: _Goal, knobs: Vector, value: Vector, step: Vector, change: Vector
) -> tuple[Vector, Vector]:
    for share in _RETRIES:
        for name, strength in zip(goal.knobs, knobs + share * step, strict=True):
            line[name] = float(strength)
        with suppress(UnstableError):
            return knobs + share * step, goal.measure(value + share * change)
    raise UnstableError


def _response(line: xt.Line, goal: _Goal, knobs: Vector, value: Vector) -> Vector:
    """The change of each figure per unit of each knob, whatever the knob's scale."""
    columns = []
    for name, strength in zip(goal.knobs, knobs, strict=True):
        for step in 1e-7 * 30.0 ** np.arange(10) * max(abs(strength), 1.0):
            line[name] = float(strength + step)
            change = goal.measure(value) - value
            if np.abs(change).max() > 100 * goal.tolerance:
                break
        else:
            change = np.zeros_like(value)
        line[name] = float(strength)
        columns.append(change / step)
    return np.array(columns).T


def _listed(values: Vector) -> str:
    text = ", ".join(f"{value:.6g}" for value in values)
    return f"[{text}]" if len(values) > 1 else text
