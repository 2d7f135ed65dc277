"""One look for all figures, and their atomic saving. Pyplot's global state is never touched."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from kickers.errors import InputError
from lattices.files.atomic import atomic_path, check_free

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
    "axes.prop_cycle": mpl.cycler(color=[BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY]),
    "legend.frameon": False,
    "lines.linewidth": 1.8,
}


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches; what is drawn inside the block takes the house style."""
    with mpl.rc_context(_STYLE):
        yield Figure(figsize=(width, height), layout="constrained")


def check_picture_path(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path that cannot take a picture."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"a picture's name must end in {', '.join(_FORMATS)}.", source=str(path))
    check_free(path, overwrite)


def save_figure(figure: Figure, path: Path, overwrite: bool = False, dpi: int = 150) -> None:
    check_picture_path(path, overwrite)
    with atomic_path(path, overwrite) as scratch:
        figure.savefig(scratch, dpi=dpi)
