"""A ring's magnets, free slots and optics, with the kickers marked."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lattices.placement import Role
from lattices.ring import Ring
from lattices.timed import TimedKicker
from tracking.output.wording import signed
from tracking.pictures.style import BLUE, GREY, KICKER_COLOURS, ORANGE, PURPLE, SKY, new_figure

# Each group's colour and half-height in the strip, and the kinds of element in it.
_GROUPS = {
    "bend": (SKY, 0.55, {"sbend", "rbend", "dipedge", "dipoleedge"}),
    "quadrupole": ("#1F2937", 1.0, {"quadrupole"}),
    "nonlinear": (PURPLE, 0.75, {"sextupole", "octupole", "multipole", "nllens", "nonlinearlens"}),
    "other": ("#B8BEC8", 0.4, set()),
}
# One row above its axes, tight enough for a report's column.
_LEGEND: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "ncols": 4,
    "borderaxespad": 0,
    "columnspacing": 1.2,
    "handlelength": 1.3,
    "handletextpad": 0.5,
    "fontsize": 11,
}


def ring_figure(ring: Ring, kickers: Mapping[Role, TimedKicker]) -> Figure:
    """β and dispersion round the ring, under a strip of its elements; `kickers` are by role."""
    optics = ring.optics
    with new_figure(11, 6) as figure:
        strip, betas, dispersion = figure.subplots(3, sharex=True, height_ratios=(1, 5, 2.2))
        figure.suptitle(
            f"{ring.name}: tunes {optics.tunes[0]:.4f} and {optics.tunes[1]:.4f}, "
            f"detuning {signed(optics.detuning)} /m",
            x=0.01,
            ha="left",
            parse_math=False,
        )
        _draw_elements(strip, ring)
        betas.plot(optics.s, optics.beta_x, color=BLUE, label=r"$\beta_x$")
        betas.plot(optics.s, optics.beta_y, color=ORANGE, label=r"$\beta_y$")
        betas.set(ylabel="β (m)", ylim=(0, 1.2 * max(optics.beta_x.max(), optics.beta_y.max())))
        dispersion.axhline(0, color=GREY, linewidth=0.6)
        dispersion.plot(optics.s, optics.dispersion_x, color=BLUE)
        dispersion.set(xlabel="s (m)", ylabel="$D_x$ (m)", xlim=(0, optics.circumference))
        for role, kicker in kickers.items():
            colour, label = KICKER_COLOURS[role], f"{role} kicker at {kicker.at:.4g} m"
            strip.broken_barh([(kicker.span.start, kicker.kick.length)], (-1, 2), color=colour)
            for axes in (betas, dispersion):
                axes.axvline(kicker.at, color=colour, linestyle="--", linewidth=1.3, label=label)
        betas.legend(**_LEGEND)
    return figure


def _draw_elements(strip: Axes, ring: Ring) -> None:
    named = set().union(*(kinds for _, _, kinds in _GROUPS.values()))
    handles = []
    for label, (colour, height, kinds) in _GROUPS.items():
        spans = [s for s in ring.spans if (s.kind in kinds if kinds else s.kind not in named)]
        if spans:
            # The outline keeps thin elements visible.
            bars = [(span.start, span.end - span.start) for span in spans]
            strip.broken_barh(bars, (-height, 2 * height), color=colour, linewidth=0.4)
            handles.append(Patch(color=colour, label=label))
    strip.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    strip.set_ylim(-1.1, 1.1)
    strip.set_axis_off()
    if handles:
        strip.legend(handles=handles, **_LEGEND)
