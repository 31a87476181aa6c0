"""A build folder's maps as pictures aligned to longitude and latitude."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import rasterio

from prescription.base import units
from prescription.base.arrays import Floats
from prescription.base.field import Field
from prescription.taskmap import read_map
from prescription.taskmap.rates import shown_unit
from weedrx.web import pictures
from weedrx.web.pictures import ColourScale

LayerName = Literal["rate", "density", "uncertainty"]
_MOST_PIXELS = 1200
_PIXEL_M = 0.5


@dataclass(frozen=True)
class Overlay:
    """A picture, and what its colours mean."""

    unit: str
    scale: ColourScale
    png: bytes


def field_shapes(field: Field) -> dict[str, Any]:
    """The boundary and the keep-out ground within it, as GeoJSON geometries."""
    shapes = {"boundary": field.boundary, "keep_out": field.exclusions}
    return {
        name: field.frame.shapes_from_local(shape).__geo_interface__
        for name, shape in shapes.items()
    }


def read_layers(
    folder: Path, system: units.UnitSystem
) -> tuple[tuple[float, ...], dict[LayerName, Overlay]]:
    """(west, south, east, north) in degrees, and the layers that fill it."""
    taskmap = read_map(folder).taskmap
    field = taskmap.field
    west, south, east, north = bounds = field.frame.shapes_from_local(field.boundary).bounds
    size_m = np.subtract(field.boundary.bounds[2:], field.boundary.bounds[:2])
    columns, rows = np.ceil(size_m / max(size_m.max() / _MOST_PIXELS, _PIXEL_M)).astype(int)
    lon = west + (np.arange(columns) + 0.5) * (east - west) / columns
    lat = north - (np.arange(rows) + 0.5) * (north - south) / rows
    x_m, y_m = field.frame.to_local(lon[None, :], lat[:, None])

    unit = shown_unit(taskmap, system)
    rate = np.where(field.may_spray(x_m, y_m), taskmap.rates_at(x_m, y_m), np.nan)
    top = (taskmap.label_rate or 1.0) / unit.size
    scale = ColourScale(pictures.RATE_COLOURS, top, zero=pictures.NO_SPRAY_COLOUR)
    picture = scale.png(rate / unit.size)

    def weeds(name: str, colours: tuple[str, ...]) -> Overlay:
        shown = _sample(folder / f"{name}.tif", x_m, y_m) * units.DENSITY.convert(1, system)
        scale = ColourScale(
            colours, float(np.nanquantile(shown[::3, ::3], 0.995)) or 1.0, power=0.5
        )
        return Overlay(f"plants{units.DENSITY.unit(system)}", scale, scale.png(shown))

    return bounds, {
        "rate": Overlay(f"{unit.label} of {taskmap.metered}", scale, picture),
        "density": weeds("density", pictures.WEED_COLOURS),
        "uncertainty": weeds("uncertainty", pictures.DOUBT_COLOURS),
    }


def _sample(path: Path, x_m: Floats, y_m: Floats) -> Floats:
    with rasterio.open(path, driver="GTiff") as raster:
        values = np.pad(raster.read(1), 1, constant_values=np.nan)
        column = (x_m - raster.bounds.left) // raster.res[0] + 1
        row = (raster.bounds.top - y_m) // raster.res[1] + 1
    at = np.ravel_multi_index((row.astype(int), column.astype(int)), values.shape, mode="clip")
    return values.take(at)
