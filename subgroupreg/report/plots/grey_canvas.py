"""Lines, marks and text on a PNG in grey.

A chapter has hundreds of plots, so they are drawn straight on matplotlib's canvas, without axes.
"""

import io
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path as Shape
from matplotlib.transforms import Affine2D
from PIL import Image

from .figures import printable
from .lettering import ems

DOTS_AN_INCH = 200
# In points.
TYPE = 7.5
_DOTS = DOTS_AN_INCH / 72
_EM = round(TYPE * _DOTS)
_WHITE = 255

SQUARE = Shape.unit_regular_polygon(4).transformed(Affine2D().rotate_deg(45).scale(2**-0.5))
DIAMOND = Shape.unit_regular_polygon(4).transformed(Affine2D().scale(0.7))
CIRCLE = Shape.unit_circle()
RIGHT = Shape([(0, 0), (-1, 0.5), (-1, -0.5), (0, 0)], closed=True)
LEFT = RIGHT.transformed(Affine2D().scale(-1, 1))


@dataclass(frozen=True)
class Picture:
    png: bytes
    # In points.
    width: float
    height: float


def _blank(across: int, down: int) -> tuple[RendererAgg, np.ndarray]:
    """With a view of its grey values."""
    renderer = RendererAgg(across, down, DOTS_AN_INCH)
    pixels = np.asarray(renderer.buffer_rgba())
    pixels[:] = _WHITE
    return renderer, pixels[:, :, 0]


@lru_cache(maxsize=4096)
def _lettered(word: str, bold: bool) -> np.ndarray:
    """Two ems high, with a blank one on each side. Letters are slow to set, and words recur."""
    renderer, grey = _blank(int(_EM * (ems(word, bold) + 2)), 2 * _EM)
    font = FontProperties(size=TYPE, weight="bold" if bold else "normal")
    # Digits are 0.7 em high.
    renderer.draw_text(renderer.new_gc(), _EM, round(1.35 * _EM), word, font, 0)
    return grey.copy()


class GreyCanvas:
    """In points, from the top left corner."""

    def __init__(self, width: float, height: float) -> None:
        self._size = width, height
        across, down = (int(np.ceil(each * _DOTS)) for each in self._size)
        self._renderer, self._grey = _blank(across, down)
        self._onto = Affine2D().scale(_DOTS, -_DOTS).translate(0, down)
        self._pen = self._renderer.new_gc()

    def text(self, text: str, x: float, y: float, align: float = 0, bold: bool = False) -> None:
        """Centred on ``y``. ``align`` is the share of it that stands left of ``x``."""
        text = printable(text).replace("\n", " ")
        x -= align * TYPE * ems(text, bold)
        for word in text.split(" "):
            if word:
                self._paste(_lettered(word, bold), round(_DOTS * x) - _EM, round(_DOTS * y) - _EM)
            x += TYPE * (ems(word, bold) + ems(" ", bold))

    def _paste(self, grey: np.ndarray, left: int, top: int) -> None:
        grey = grey[max(-top, 0) :, max(-left, 0) :]
        place = self._grey[max(top, 0) :, max(left, 0) :][: grey.shape[0], : grey.shape[1]]
        np.minimum(place, grey[: place.shape[0], : place.shape[1]], out=place)

    def line(self, xs: list[float], ys: list[float], dashes: list[float] | None = None) -> None:
        self._pen.set_linewidth(0.7)
        self._pen.set_dashes(0, dashes)
        self._renderer.draw_path(self._pen, Shape(np.column_stack([xs, ys])), self._onto)

    def mark(self, shape: Shape, x: float, y: float, size: float, grey: float = 0) -> None:
        self._pen.set_linewidth(0.5)
        self._pen.set_dashes(0, None)
        placed = shape.transformed(Affine2D().scale(size).translate(x, y))
        self._renderer.draw_path(self._pen, placed, self._onto, (grey, grey, grey))

    def picture(self) -> Picture:
        Image.fromarray(self._grey).save(content := io.BytesIO(), "png", compress_level=3)
        return Picture(content.getvalue(), *self._size)
