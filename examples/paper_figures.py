"""Redraws the figures of Sen, Tu and Ostiguy, arXiv:1910.06951, from this package's solvers.

    python examples/paper_figures.py FOLDER [--coarse] [--force]

Where the paper compares with FEMM, these pictures compare with the converged solvers.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kickers import InputError, PhysicsWarning, Stripline, match_coverage
from kickers.estimates import closed_form, filtered, thickness_law
from kickers.solvers.solution import VACUUM_IMPEDANCE
from tracking.pictures.kicker import draw_cross_section
from tracking.pictures.style import GREY, new_figure, save_figure

PIPE = 0.025
RATIOS = (0.2, 0.6, 0.8, 0.9)
ANGLE = "θ₀ / π"


def arcs(plates: int, ratio: float, angle: float, **options: object) -> Stripline:
    """With b/a = `ratio` and θ0 = `angle` π."""
    return Stripline(plates, PIPE, ratio * PIPE, 0.2, angle * math.pi, **options)


def angles_for(plates: int, points: int) -> NDArray:
    return np.linspace(0.02, 0.98, points) / plates


def strength(kicker: Stripline) -> float:
    """E_x of a dipole, or ∂E_x/∂x of a quadrupole, on the axis for 1 V."""
    order = kicker.main_order
    return -order * kicker.field().harmonics()[order].real / kicker.plate_radius**order


def cross_sections(figure: Figure, points: int) -> None:
    """The two sketches."""
    kickers = {"Dipole": arcs(2, 0.8, 32.5 / 180), "Quadrupole": arcs(4, 0.8, 1 / 6)}
    for axes, (name, kicker) in zip(figure.subplots(1, 2), kickers.items(), strict=True):
        draw_cross_section(axes, kicker.field())
        axes.set_title(name)


def potentials(figure: Figure, points: int) -> None:
    """The filtered series of 200 terms on three circles, and their errors."""
    cases = ((2, 1 / 3, "least-squares"), (2, 1 / 3, "projection"), (4, 1 / 6, "projection"))
    theta, columns = np.linspace(0, 1, 30 * points + 1), figure.subplots(2, 3, sharex=True).T
    for (top, bottom), (plates, angle, method) in zip(columns, cases, strict=True):
        series = filtered(arcs(plates, 0.8, angle, method=method).field())
        for radius in (0.005, 0.0125, 0.02):
            x, y = radius * np.cos(math.pi * theta), radius * np.sin(math.pi * theta)
            potential, exact = (
                series.potential(x, y),
                arcs(plates, 0.8, angle).field().potential(x, y),
            )
            top.plot(theta, potential, label=f"r = {1e3 * radius:g} mm")
            bottom.plot(theta, 100 * np.abs(potential - exact))
        top.set(title=f"{plates} plates, {method}", ylabel="Φ / V")
        bottom.set(xlabel="θ / π", ylabel="error (% of V)")
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def harmonics(figure: Figure, points: int) -> None:
    """The two lowest harmonics of a dipole kicker's odd and even modes."""
    angles, ratios = angles_for(2, points), np.linspace(0.1, 0.98, points)
    columns = figure.subplots(2, 4).T
    for (top, bottom), order in zip(columns, (1, 3, 0, 2), strict=True):
        mode = "odd" if order % 2 else "even"
        for ratio in RATIOS:
            values = [arcs(2, ratio, angle).field(mode).harmonics()[order].real for angle in angles]
            top.plot(angles, values, label=f"b/a = {ratio}")
        for angle in (0.1, 0.2, 0.3, 0.4):
            values = [arcs(2, ratio, angle).field(mode).harmonics()[order].real for ratio in ratios]
            bottom.plot(ratios, values, label=f"θ₀ = {angle}π")
        top.set(title=f"$X_{order}$, {mode} mode", xlabel=ANGLE)
        bottom.set(xlabel="b/a")
    for axes in columns[-1]:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def fields(figure: Figure, points: int) -> None:
    """The dipole's field and the quadrupole's gradient, on the axis and along x."""
    x, labels = np.linspace(-0.0195, 0.0195, 4 * points), ("$E_x$ (V/m)", "$∂E_x/∂x$ (V/m²)")
    for (centre, along), plates, label in zip(figure.subplots(2, 2), (2, 4), labels, strict=True):
        angles = angles_for(plates, points)
        for ratio in (0.6, 0.7, 0.8, 0.9):
            values = [strength(arcs(plates, ratio, angle)) for angle in angles]
            centre.plot(angles, values, label=f"b/a = {ratio}")
        for angle in np.array([0.3, 0.5, 0.8]) / plates:
            field = arcs(plates, 0.8, angle).field().electric_field(x, 0)[0]
            values = field if plates == 2 else np.gradient(field, x, edge_order=2)
            along.plot(1e3 * x, values, label=f"θ₀ = {angle:g}π")
        centre.set(title=f"{plates} plates at 1 V, on the axis", xlabel=ANGLE, ylabel=label)
        along.set(title="Along x, for b/a = 0.8", xlabel="x (mm)")
        for axes in (centre, along):
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def impedances(figure: Figure, points: int) -> None:
    """Lines are converged, dots are 200 terms of projection, and dashes are Z0 ln(a/b) / 2θ0."""
    cases = ((2, "odd"), (2, "even"), (4, "quadrupole"), (4, "sum"))
    for axes, (plates, mode) in zip(figure.subplots(2, 2).flat, cases, strict=True):
        angles, few = angles_for(plates, points), angles_for(plates, points // 4 + 1)
        for ratio in RATIOS[1:]:
            exact = [arcs(plates, ratio, angle).impedance(mode) for angle in angles]
            series = [
                arcs(plates, ratio, angle, method="projection").impedance(mode) for angle in few
            ]
            colour = axes.plot(angles, exact, label=f"b/a = {ratio}")[0].get_color()
            axes.plot(few, series, "o", color=colour, markersize=4)
            if mode == "even":
                wide = -VACUUM_IMPEDANCE * math.log(ratio) / (2 * math.pi * angles)
                axes.plot(angles, wide, "--", color=colour, linewidth=1)
        axes.set(title=f"{plates} plates, {mode} mode", xlabel=ANGLE, ylabel="Z (Ω)", ylim=(0, 300))
    axes.plot([], "o", color=GREY, markersize=4, label="200 terms")
    axes.plot([], "--", color=GREY, linewidth=1, label="Z₀ ln(a/b) / 2θ₀")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def matching(figure: Figure, points: int) -> None:
    """The half-angle that gives 50 Ω, and the strength that goes with it."""
    # Below these values of b/a, the common modes and the means leave next to no gap.
    starts = {
        2: {"odd": 0.3, "even": 0.6595, "geometric": 0.48},
        4: {"quadrupole": 0.3, "sum": 0.812, "geometric": 0.64},
    }
    labels = ("$E_x$ at 1 V (V/m)", "$∂E_x/∂x$ at 1 V (V/m²)")
    for (top, bottom), plates, label in zip(figure.subplots(2, 2).T, starts, labels, strict=True):
        for mode, start in starts[plates].items():
            ratios = start + (0.97 - start) * np.linspace(0, 1, points) ** 1.5
            kickers = [match_coverage(arcs(plates, ratio, 0.1), mode, 50) for ratio in ratios]
            top.plot(ratios, [kicker.half_angle / math.pi for kicker in kickers], label=mode)
            bottom.semilogy(ratios, [strength(kicker) for kicker in kickers])
        ratio, angle, value = {2: (0.73, 0.28, 60), 4: (0.78, 0.2, 6500)}[plates]
        top.plot(ratio, angle, "ko", label="the paper's design")
        bottom.plot(ratio, value, "ko")
        top.set(title=f"{plates} plates matched to 50 Ω", ylabel=ANGLE, ylim=(0, 1.02 / plates))
        bottom.set(xlabel="b/a", ylabel=label)
        top.legend(loc="lower left")


def thickness(figure: Figure, points: int) -> None:
    """Round-edged plates that grow inwards from b, solved and by the thickness law."""
    cases = ((2, 0.7, 5.5), (2, 0.8, 5.5), (4, 0.8, 3.7), (4, 0.9, 5.1))
    for axes, (plates, ratio, fit) in zip(figure.subplots(2, 2).flat, cases, strict=True):
        for size in (0.003, 0.006):
            narrow = arcs(plates, ratio - size / PIPE, 0.01, thickness=size, edge="round")
            angles = np.linspace(0.05, 0.95, points // 3 + 1) * narrow.section.coverage_range()[1]
            laws = [thickness_law(replace(narrow, half_angle=angle), fit=fit) for angle in angles]
            name = f"t = {1e3 * size:g} mm"
            line = axes.plot(angles / math.pi, [law.exact for law in laws], label=f"{name}, solved")
            estimates = [law.value for law in laws]
            axes.plot(
                angles / math.pi, estimates, "--", color=line[0].get_color(), label=f"{name}, law"
            )
        axes.locator_params(nbins=6)
        axes.axhline(50, color=GREY, linewidth=0.8)
        title = f"{plates} plates, b/a = {ratio}, $k_f$ = {fit}"
        axes.set(
            title=title, xlabel=ANGLE, ylabel=f"{'even' if plates == 2 else 'geometric'} Z (Ω)"
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def closed_forms(figure: Figure, points: int) -> None:
    """Appendix A: the main harmonic from one and two terms, at b/a = 0.8."""
    for (top, bottom), plates in zip(figure.subplots(2, 2).T, (2, 4), strict=True):
        angles, order = angles_for(plates, points), plates // 2
        kickers = [arcs(plates, 0.8, angle) for angle in angles]
        for terms, name in ((1, "one term"), (2, "two terms")):
            estimates = [closed_form(kicker, kicker.modes[0], terms)[order] for kicker in kickers]
            top.plot(angles, [each.value for each in estimates], label=name)
            bottom.plot(angles, [100 * abs(each.error) for each in estimates])
        top.plot(angles, [each.exact for each in estimates], "k", label="converged")
        top.set(title=f"{plates} plates", ylabel=f"$X_{order}$")
        top.legend()
        bottom.set(xlabel=ANGLE, ylabel="error (%)")
        for level in (10, 20):
            bottom.axhline(level, color=GREY, linestyle="--", linewidth=0.8)


FIGURES: dict[Callable[[Figure, int], None], tuple[float, float]] = {
    cross_sections: (11, 4.6),
    potentials: (12, 6.5),
    harmonics: (13, 6.5),
    fields: (12, 7),
    impedances: (11, 7),
    matching: (11, 7),
    thickness: (11, 7),
    closed_forms: (11, 7),
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Redraw the paper's figures.")
    parser.add_argument("folder", type=Path, help="where the pictures go")
    parser.add_argument("--coarse", action="store_true", help="few points and small pictures")
    parser.add_argument("--force", action="store_true", help="replace earlier pictures")
    arguments = parser.parse_args()
    # Showing how far the series are from converged is the point of several pictures.
    warnings.filterwarnings("ignore", ".* from the converged one", PhysicsWarning)
    for draw, size in FIGURES.items():
        with new_figure(*size) as figure:
            draw(figure, 4 if arguments.coarse else 48)
        path = arguments.folder / f"{draw.__name__}.png"
        save_figure(figure, path, arguments.force, dpi=40 if arguments.coarse else 120)
        print(f"Wrote {path}")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
