"""The common look of every plot. No pyplot: these work in any thread and without a screen."""

from __future__ import annotations

import base64
import io
import math
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from PIL import Image

from prescription.base.arrays import Floats
from prescription.base.drawing import AMBER as AMBER  # Plots share the colours of drawings.
from prescription.base.drawing import GREEN as GREEN
from prescription.base.drawing import GREY as GREY
from prescription.base.drawing import INK as INK
from prescription.base.drawing import RED as RED
from prescription.base.drawing import UNSPRAYED as UNSPRAYED
from prescription.base.field import Field
from prescription.base.units import LENGTH, UnitSystem

RATE_COLOURS = colormaps["YlGnBu"].with_extremes(under=UNSPRAYED)
"""Start the scale just above 0, so that rate 0 has its own colour."""
WEED_COLOURS = "YlOrBr"
WIDE_IN = 7.2
"""The width of a figure that fills a page."""
_DPI = 130
_MOST_PIXELS = 1000


def new_figure(
    width_in: float = 4.8, height_in: float = 3.6, columns: int = 1, rows: int = 1, **margins: float
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row.

    Giving `margins` (Matplotlib's left, right, wspace and so on) halves the time of drawing.
    """
    figure = Figure((width_in, height_in), dpi=_DPI, layout=None if margins else "constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.xaxis.label.set_fontsize(9)
        axes.yaxis.label.set_fontsize(9)
    return figure, panels


def new_panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure of that many similar plots, in rows."""
    columns = 2 if count == 4 else min(count, 3 if count < 10 else 4)
    rows = math.ceil(count / columns)
    figure, panels = new_figure(min(WIDE_IN, 4.2 * columns), 0.4 + 2.1 * rows, columns, rows)
    for unused in panels[count:]:
        unused.set_axis_off()
    return figure, panels[:count]


def as_text(label: str) -> str:
    """A user's words, safe from Matplotlib's reading of dollar signs as mathematics."""
    return label.replace("$", r"\$")


def png_bytes(figure: Figure) -> bytes:
    """The figure as a PNG file, the same bytes every time."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    buffer = io.BytesIO()
    Image.fromarray(pixels).convert("RGB").save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def data_uri(figure: Figure) -> str:
    """The figure as the `src` of an image in a self-contained page."""
    return "data:image/png;base64," + base64.b64encode(png_bytes(figure)).decode("ascii")


def draw_field(axes: Axes, field: Field, system: UnitSystem = "metric") -> None:
    """Draw a field's boundary and hatch its keep-out ground, with north up and a scale bar."""
    _draw_shape(axes, field.exclusions, facecolor="white", edgecolor=RED, hatch="/////", lw=0.6)
    _draw_shape(axes, field.boundary, facecolor="none", edgecolor=INK, lw=0.9)
    west, south, east, north = field.boundary.bounds
    margin_m = 0.02 * max(east - west, north - south)
    axes.set(xlim=(west - margin_m, east + margin_m), ylim=(south - 4 * margin_m, north + margin_m))
    axes.set_aspect("equal")
    axes.set_axis_off()
    unit_m = 1 / LENGTH.convert(1, system)
    room_m = (east - west) / 3
    decade_m = unit_m * 10 ** np.floor(np.log10(room_m / unit_m))
    bar_m = decade_m * max((step for step in (2, 5) if step * decade_m <= room_m), default=1)
    y_m = south - 2.5 * margin_m
    axes.plot([west, west + bar_m], [y_m, y_m], color=INK, lw=2, solid_capstyle="butt")
    label = f"{LENGTH.show(bar_m, system, 'g')}, north is up"
    axes.text(west + bar_m + margin_m, y_m, label, size=7, va="center")


def draw_raster(
    axes: Axes,
    raster: Floats,
    bounds_m: tuple[float, float, float, float],
    label: str,
    **style: Any,
) -> None:
    """Draw a raster (row 0 in the south, NaN clear) with a colour bar that carries `label`."""
    west, south, east, north = bounds_m
    step = -(-max(raster.shape) // _MOST_PIXELS)
    image = axes.imshow(
        raster[::step, ::step],
        origin="lower",
        extent=(west, east, south, north),
        interpolation="nearest",
        interpolation_stage="data",
        **style,
    )
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.8, aspect=28, pad=0.02)
    bar.set_label(as_text(label), size=9)
    bar.ax.tick_params(labelsize=8)


def _draw_shape(axes: Axes, shape: shapely.MultiPolygon, **style: Any) -> None:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
    if paths:
        axes.add_artist(PathPatch(Path.make_compound_path(*paths), **style))
