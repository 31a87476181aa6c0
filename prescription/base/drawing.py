"""Maps and simple charts as SVG, for pages that cannot wait for Matplotlib to load."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from markupsafe import Markup, escape
from PIL import Image

from prescription.base.arrays import Floats, Ints
from prescription.base.field import Field
from prescription.base.units import LENGTH, UnitSystem

INK = "#1d2a22"
GREEN = "#1f6f43"
AMBER = "#b9770e"
RED = "#b3261e"
GREY = "#8a968e"
UNSPRAYED = "#e9e6df"
"""The colour of rate 0, wherever a map is shown."""
RATE_RAMP = ("#c7e9b4", "#7fcdbb", "#2f9fc2", "#225ea8", "#14307a")
WEED_RAMP = ("#ffffe5", "#fee391", "#fe9929", "#cc4c02", "#662506")
MONEY_RAMP = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")

Bounds = tuple[float, float, float, float]
_MOST_PIXELS = 900
_MOST_DOTS = 2_000


def shades(ramp: Sequence[str], shares: Floats) -> list[str]:
    """The colours at shares from 0 to 1 of the way along a ramp."""
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp]).T
    mixed = np.column_stack([np.interp(shares, np.linspace(0, 1, len(ramp)), c) for c in channels])
    return ["#" + bytes(rgb).hex() for rgb in mixed.round().astype(np.uint8)]


def field_map(
    field: Field,
    index: Ints,
    colours: Sequence[str],
    bounds_m: Bounds,
    system: UnitSystem,
    *,
    title: str,
    dots_m: Floats | None = None,
) -> Markup:
    """A field with its keep-out ground hatched, north up, and a scale bar.

    `index` is a raster over `bounds_m` with row 0 in the south, of places in `colours`. Where it
    has to shrink, the highest index wins, so that no spot is lost.
    """
    west, south, east, north = field.boundary.bounds
    side_m = max(east - west, north - south)
    dot_m, foot_m = side_m / 400, side_m / 14
    box = (west - dot_m, -north - dot_m, max(east - west, side_m / 2), north - south + foot_m)
    outline, left, bottom, right, top = _path(field.boundary, dot_m / 2), *bounds_m
    unit_m, room_m = 1 / LENGTH.convert(1, system), side_m / 5
    decade_m = unit_m * 10 ** math.floor(math.log10(room_m / unit_m))
    bar_m = decade_m * max(step for step in (1, 2, 5) if step * decade_m <= room_m * 1.001)
    dots = () if dots_m is None or len(dots_m) > _MOST_DOTS else dots_m
    spots = "".join(f"M{x:.1f} {-y:.1f}h0" for x, y in dots)
    return Markup(
        f'<svg class="map" role="img" aria-label="{escape(title)}" viewBox="{box[0]:.2f} '
        f'{box[1]:.2f} {box[2] + 2 * dot_m:.2f} {box[3]:.2f}" fill-rule="evenodd">'
        f'<clipPath id="field"><path d="{outline}" clip-rule="evenodd"/></clipPath>'
        f'<pattern id="hatch" patternUnits="userSpaceOnUse" width="{5 * dot_m:.3f}" '
        f'height="9999" patternTransform="rotate(45)"><rect width="99" height="9999" fill="#fff"/>'
        f'<rect width="{dot_m:.3f}" height="9999" fill="{RED}"/></pattern>'
        f'<path d="{outline}" fill="{colours[0]}"/>'
        f'<image x="{left:.2f}" y="{-top:.2f}" width="{right - left:.2f}" '
        f'height="{top - bottom:.2f}" preserveAspectRatio="none" clip-path="url(#field)" '
        f'style="image-rendering:pixelated" href="{_png_uri(index, colours)}"/>'
        f'<path d="{_path(field.exclusions, dot_m / 2)}" fill="url(#hatch)" stroke="{RED}" '
        f'stroke-width="{dot_m:.3f}"/>'
        f'<path d="{outline}" fill="none" stroke="{INK}" stroke-width="{1.2 * dot_m:.3f}"/>'
        f'<path d="{spots}" stroke="{INK}" stroke-linecap="round" stroke-width="{3 * dot_m:.3f}"/>'
        f'<path d="M{west:.2f} {0.55 * foot_m - south:.2f}h{bar_m:.2f}" stroke="{INK}" '
        f'stroke-width="{2 * dot_m:.3f}"/>'
        f'<text x="{west + bar_m + 6 * dot_m:.2f}" y="{0.7 * foot_m - south:.2f}" '
        f'font-size="{13 * dot_m:.3f}">{LENGTH.show(bar_m, system, "g")}, north is up</text></svg>'
    )


@dataclass(frozen=True, eq=False)
class Series:
    """A line of a chart, or its dots. One that has a `name` is in the chart's key."""

    x: Floats | Sequence[float]
    y: Floats | Sequence[float]
    colour: str = INK
    is_dots: bool = False
    is_dashed: bool = False
    name: str = ""


def chart(series: Sequence[Series], x_label: str, y_label: str, *, width: int = 320) -> Markup:
    """Lines and dots on linear axes."""
    left, right, top, bottom = 48, width - 12, 24, 192
    x_ticks, y_ticks = (_ticks(np.concatenate([getattr(s, k) for s in series])) for k in "xy")

    def place(x: Floats | Sequence[float], y: Floats | Sequence[float]) -> Floats:
        across = np.interp(x, x_ticks[[0, -1]], [left, right])
        return np.column_stack([across, np.interp(y, y_ticks[[0, -1]], [bottom, top])])

    parts, key_x = [], left
    for tick, (x, _) in zip(x_ticks, place(x_ticks, x_ticks), strict=True):
        parts.append(f'<text x="{x:.0f}" y="{bottom + 14}" text-anchor="middle">{tick:z,g}</text>')
    for tick, (_, y) in zip(y_ticks, place(y_ticks, y_ticks), strict=True):
        parts.append(
            f'<path d="M{left} {y:.1f}H{right}" stroke="{UNSPRAYED}"/>'
            f'<text x="{left - 4}" y="{y + 3:.0f}" text-anchor="end">{tick:z,g}</text>'
        )
    for item in series:
        points = place(item.x, item.y)
        points = points[np.isfinite(points).all(axis=1)][:: 1 + len(points) // _MOST_DOTS]
        pairs = [f"{x:.1f} {y:.1f}" for x, y in points]
        d = "".join(f"M{pair}h0" for pair in pairs) if item.is_dots else "M" + "L".join(pairs)
        size = (6 if len(pairs) < 60 else 3.5) if item.is_dots else 1.6
        style = f'stroke="{item.colour}" stroke-width="{size}" fill="none" stroke-linecap="round"'
        style += ' stroke-dasharray="5 4"' * item.is_dashed
        parts.append(f'<path d="{d}" {style}/>')
        if item.name:
            parts.append(
                f'<path d="M{key_x} 10h{0 if item.is_dots else 14}" {style}/>'
                f'<text x="{key_x + 19}" y="13">{escape(item.name)}</text>'
            )
            key_x += 36 + 6 * len(item.name)
    return Markup(
        f'<svg role="img" aria-label="{escape(y_label)} against {escape(x_label)}" '
        f'viewBox="0 0 {width} 226" font-size="10">{"".join(parts)}'
        f'<text x="{(left + right) / 2}" y="222" text-anchor="middle">{escape(x_label)}</text>'
        f'<text transform="rotate(-90)" x="{-(top + bottom) / 2}" y="10" text-anchor="middle">'
        f"{escape(y_label)}</text></svg>"
    )


def _ticks(values: Floats) -> Floats:
    """About five round numbers that span the values."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    span = high - low if high - low > 1e-9 * max(abs(high), 1) else 1.0
    decade = 10.0 ** math.floor(math.log10(span / 5))
    step = decade * min(times for times in (1, 2, 5, 10) if 6 * times * decade >= span)
    first = math.floor(low / step + 1e-9)
    return step * np.arange(first, max(math.ceil(high / step - 1e-9), first + 1) + 1)


def _path(shape: shapely.MultiPolygon, within_m: float) -> str:
    rings = shapely.get_rings(shapely.get_parts(shape.simplify(within_m)))
    return "".join("M" + "L".join(f"{x:.2f} {-y:.2f}" for x, y in r.coords) + "Z" for r in rings)


def _png_uri(index: Ints, colours: Sequence[str]) -> str:
    pixels, step = index.astype(np.uint8), -(-max(index.shape) // _MOST_PIXELS)
    for axis in (0, 1) if step > 1 else ():
        pixels = np.maximum.reduceat(pixels, np.arange(0, pixels.shape[axis], step), axis)
    image, buffer = Image.fromarray(np.ascontiguousarray(pixels[::-1])), io.BytesIO()
    image.putpalette(bytes.fromhex("".join(colour[1:] for colour in colours)))
    image.save(buffer, "PNG", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")
