"""The look that all figures share."""

from contextlib import AbstractContextManager
from io import BytesIO
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from spatialfdr.report.glyphs import make_legible

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
HIGH, LOW, ACCENT, THIRD = "#D55E00", "#0072B2", "#009E73", "#CC79A7"
INK, GREY, PALE = "#222222", "#8C8C8C", "#C4C4C4"

_SETTINGS: Any = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    # Users' names may hold dollar signs, and stay text.
    "text.parse_math": False,
    "text.usetex": False,
}


class _Picture(Figure):
    """A figure that a notebook shows without pyplot having been imported."""

    def draw(self, renderer: Any) -> None:
        make_legible(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png(self, dpi=90)


def house_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_SETTINGS)


def new_figure(width: float, height: float) -> Figure:
    """A figure of this size in inches. It leaves pyplot's state and backend alone."""
    return _Picture(figsize=(width, height), layout="constrained")


def png(figure: Figure, dpi: int = 150) -> bytes:
    """`savefig` would go through every artist twice."""
    buffer, canvas, own = BytesIO(), figure.canvas, figure.dpi
    try:
        figure.set_dpi(dpi)
        with house_style():
            FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
    finally:
        figure.set_dpi(own)
        figure.set_canvas(canvas)
    return buffer.getvalue()
