"""The tune footprint: where the beam's particles lie among the resonances."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kickers.arrays import Array
from lattices.resonances import combination
from lattices.ring import Ring
from tracking.experiment.beam import Beam
from tracking.experiment.collective.space_charge import shifts_at_amplitudes
from tracking.pictures.style import BLUE, GREY, VERMILION, new_figure

# The mesh reaches so many beam sizes in the echo's plane, and in the other.
REACH = (6, 4)
HIGHEST_ORDER = 4
_STEPS_A_SIZE = 4
_MARGIN = 0.025
_STYLES = {1: "-", 2: "-", 3: "--", 4: ":"}


def footprint_figure(ring: Ring, beam: Beam, current: float) -> Figure:
    with new_figure(8, 6) as figure:
        axes = figure.subplots()
        ends, taken = [], []
        for charge, colour, label in (
            (0.0, GREY if current else BLUE, "without space charge" if current else "the beam"),
            (current, BLUE, "with space charge"),
        )[: 1 + bool(current)]:
            x, y = tunes = _mesh(ring, beam, charge)
            for rows, columns in ((x, y), (x.T, y.T)):
                whole_sizes = rows[:, ::_STEPS_A_SIZE], columns[:, ::_STEPS_A_SIZE]
                lines = axes.plot(*whole_sizes, color=colour, linewidth=0.9)
            lines[0].set_label(label)
            axes.plot(*tunes[:, 0, 0], "o", color=colour, markersize=5)
            taken += list(tunes.reshape(2, -1).T)
            ends += [tunes.min(axis=(1, 2)), tunes.max(axis=(1, 2))]
        if (spread := np.multiply(ring.optics.chromaticity, beam.momentum_spread)).any():
            bar = np.add(ring.optics.tunes, np.outer([-1, 1], spread))
            axes.plot(*bar.T, color="black", linewidth=1.2, label="chromaticity × σδ")
            ends += list(bar)
        low, high = np.min(ends, axis=0) - _MARGIN, np.max(ends, axis=0) + _MARGIN
        _draw_resonances(axes, low, high, taken)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="Qx", ylabel="Qy")
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def _mesh(ring: Ring, beam: Beam, current: float) -> Array:
    """[plane, amplitude in x, amplitude in y]: the tunes at no momentum error, to first order."""
    optics = ring.optics
    steps = (np.arange(reach * _STEPS_A_SIZE + 1) / _STEPS_A_SIZE for reach in beam.ordered(REACH))
    amplitudes = np.array(np.meshgrid(*steps, indexing="ij"))
    flat = amplitudes.reshape(2, -1)
    detuning = np.diag([optics.detuning, optics.vertical_detuning])
    detuning[[0, 1], [1, 0]] = optics.cross_detuning
    shifts = detuning @ (flat**2 / 2 * [[beam.emittance_x], [beam.emittance_y]])
    if current:
        shifts += shifts_at_amplitudes(ring, beam, current, flat)
    return (shifts + np.array(optics.tunes)[:, None]).reshape(amplitudes.shape)


def _draw_resonances(axes: Axes, low: Array, high: Array, taken: list[Array]) -> None:
    """Each label goes where its line is furthest from the frame, and from the points `taken`."""
    for m, n, whole in _resonances(low, high):
        # Of its crossings with the frame's sides, the middle two are on the frame.
        start, along = whole * np.array([m, n]) / (m * m + n * n), np.array([-n, m])
        moves = along != 0
        crossings = np.sort(((np.array([low, high]) - start)[:, moves] / along[moves]).ravel())
        first, last = (start + t * along for t in crossings[crossings.size // 2 - 1 :][:2])
        style = _STYLES[abs(m) + abs(n)]
        axes.plot(*np.transpose([first, last]), color=VERMILION, linestyle=style, linewidth=1)
        spots = np.linspace(first, last, 21)
        gaps = np.linalg.norm((spots[:, None] - taken) / (high - low), axis=-1).min(axis=1)
        margins = (np.minimum(spots - low, high - spots) / (high - low)).min(axis=1)
        x, y = spot = spots[np.minimum(gaps, 2 * margins).argmax()]
        taken.append(spot)
        axes.text(
            x,
            y,
            f"{combination(m, n)} = {whole}".replace("-", "−"),
            color=VERMILION,
            fontsize=9,
            ha="center",
            va="bottom",
            rotation=math.degrees(math.atan2(m, -n) + math.pi / 2) % 180 - 90,
            rotation_mode="anchor",
            transform_rotates_text=True,
            clip_on=True,
        )


def _resonances(low: Array, high: Array) -> Iterator[tuple[int, int, int]]:
    """m Qx + n Qy = a whole number: each line through the frame once, at its lowest order."""
    corners = np.array(np.meshgrid(*np.transpose([low, high]))).reshape(2, -1)
    # A footprint that spans whole tunes would be all lines.
    highest = HIGHEST_ORDER if (high - low).max() < 0.5 else 2 * int((high - low).max() < 2)
    for m in range(highest + 1):
        for n in range(m - highest if m else 1, highest - m + 1):
            values = m * corners[0] + n * corners[1]
            for whole in range(math.ceil(values.min()), math.floor(values.max()) + 1):
                if math.gcd(m, n, whole) == 1:
                    yield m, n, whole
