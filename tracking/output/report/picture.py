"""Figures as pictures inside the page."""

import base64
from dataclasses import dataclass
from io import BytesIO

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from tracking.pictures.style import missing_glyphs_allowed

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


def column_picture(figure: Figure, description: str, height: float = 0.9) -> Picture:
    """A figure that was made to stand alone: without its title, as wide as the column.

    `height` is the share of its own height that it keeps.
    """
    title = figure.suptitle("")
    title.set_in_layout(False)
    figure.set_size_inches(COLUMN, height * figure.get_figheight())
    return picture_of(figure, description)
