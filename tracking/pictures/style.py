"""One look for all figures, and their atomic saving. Pyplot's global state is never touched."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from kickers.errors import InputError
from lattices.files.atomic import atomic_path, check_free
from lattices.process_settings import across_threads

# Okabe and Ito's colours, which colour-blind readers tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#6B7280"
KICKER_COLOURS = {"dipole": GREEN, "quadrupole": VERMILION}

_FORMATS = (".png", ".pdf", ".svg")
_STYLE: Any = {
    "font.size": 12,
    "axes.titlesize": 13,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=[BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY]),
    "legend.frameon": False,
    "lines.linewidth": 1.8,
}
_house_style = across_threads(lambda: mpl.rc_context(_STYLE))


class _ShownFigure(Figure):
    """A notebook shows a plain figure only once pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        content = BytesIO()
        with missing_glyphs_allowed():
            self.savefig(content, format="png")
        return content.getvalue()


@contextmanager
def new_figure(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> Iterator[Figure]:
    """A figure of this size in inches; what is drawn inside the block takes the house style.

    Finding the `layout` takes longer than drawing, so a figure of fixed margins does without.
    """
    with _house_style():
        yield _ShownFigure(figsize=(width, height), layout=layout)


@across_threads
@contextmanager
def missing_glyphs_allowed() -> Iterator[None]:
    """A name in a script that the font lacks is drawn as boxes, which is no cause for a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not"
        )
        yield


def check_picture_path(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path that cannot take a picture."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"a picture's name must end in {', '.join(_FORMATS)}.", source=str(path))
    check_free(path, overwrite)


def save_figure(figure: Figure, path: Path, overwrite: bool = False, dpi: int = 150) -> None:
    check_picture_path(path, overwrite)
    with atomic_path(path, overwrite) as scratch, missing_glyphs_allowed():
        figure.savefig(scratch, dpi=dpi)
