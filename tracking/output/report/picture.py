"""Figures as pictures inside the page."""

import base64
import json
from collections.abc import Callable
from dataclasses import astuple, dataclass
from io import BytesIO

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from tracking.pictures.style import missing_glyphs_allowed
from tracking.runtime.cache import kept

# The width of the page's column in inches, at which a figure's letters match the text's.
COLUMN = 8.0
_DPI = 160


@dataclass(frozen=True)
class Picture:
    """`png` is in base64, the sizes are in pixels, and `description` is for screen readers."""

    png: str
    width: int
    height: int
    description: str


def picture_of(figure: Figure, description: str) -> Picture:
    """Pixels, because their size does not grow with the number of turns or particles."""
    figure.set_dpi(_DPI)
    # Unlike savefig, the canvas draws a figure only once.
    canvas = FigureCanvasAgg(figure)
    with missing_glyphs_allowed():
        canvas.draw()
    content = BytesIO()
    imsave(content, canvas.buffer_rgba(), format="png", origin="upper")
    png = base64.b64encode(content.getbuffer()).decode()
    return Picture(png, *canvas.get_width_height(), description)


def kept_picture(identity: str, draw: Callable[[], Picture]) -> Picture:
    """What `draw` gives, from the disk if a picture of this `identity` was drawn before."""
    # Asking for the backend would start pyplot, and it plays no part.
    style = [(key, mpl.rcParams[key]) for key in mpl.rcParams if not key.startswith("backend")]
    whole = ascii((identity, mpl.__version__, style))
    content = kept("picture", whole, lambda: json.dumps(astuple(draw())).encode())
    return Picture(*json.loads(content))


def column_picture(figure: Figure, description: str, height: float = 0.9) -> Picture:
    """A figure that was made to stand alone: without its title, as wide as the column.

    `height` is the share of its own height that it keeps.
    """
    title = figure.suptitle("")
    title.set_in_layout(False)
    figure.set_size_inches(COLUMN, height * figure.get_figheight())
    return picture_of(figure, description)
