"""The layers of the map, each drawn as a picture of whatever part is in view."""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image
from rasterio.features import rasterize
from rasterio.transform import Affine
from rasterio.windows import Window

from prescription.base import units
from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.drawing import UNSPRAYED
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.frame import WGS84, LocalFrame, transform
from prescription.base.messages import Remarks
from prescription.files.raster import RasterFile, open_raster
from prescription.imagery.detection.bands import RGB, band_roles
from prescription.taskmap import TaskMap, Zones
from prescription.taskmap.layouts import OFF_MAP, Layout
from prescription.taskmap.rates import Unit, shown_unit
from weedrx.web import pictures
from weedrx.web.pictures import ColourScale

Bounds = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""

_KNOTS = 9  # Projecting is slow, and nearly linear over a field, so few points are projected.
_THUMBNAIL_PIXELS = 2048
_FOUND_COLOUR = (255, 0, 200)


@dataclass(frozen=True)
class View:
    """Some ground as rows of pixels, the first in the north."""

    bounds: Bounds
    columns: int
    rows: int

    def projected(
        self, project: Callable[[Floats, Floats], tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        """Each pixel's centre, as `project` gives it from longitude and latitude."""
        west, south, east, north = self.bounds
        lon, lat = np.meshgrid(np.linspace(west, east, _KNOTS), np.linspace(north, south, _KNOTS))
        down, across = _weights(self.rows), _weights(self.columns)
        x, y = (down @ knots @ across.T for knots in project(lon, lat))
        return x, y

    def numbered(self, shapes: NDArray[np.object_]) -> Ints:
        """The index of the shape, in degrees, under each pixel; or `OFF_MAP`."""
        seen = np.flatnonzero(
            shapely.intersects(shapely.envelope(shapes), shapely.box(*self.bounds))
        )
        found = np.full((self.rows, self.columns), OFF_MAP, np.int32)
        if len(seen):
            west, south, east, north = self.bounds
            width, height = (east - west) / self.columns, (north - south) / self.rows
            placing = Affine(width, 0, west, 0, -height, north)
            rasterize(zip(shapes[seen], seen.tolist(), strict=True), out=found, transform=placing)
        return found.astype(np.intp)


def _weights(count: int) -> Floats:
    """The weight of each knot at the centre of each of `count` pixels."""
    at = (np.arange(count) + 0.5) / count * (_KNOTS - 1)
    return np.maximum(1 - abs(at[:, None] - np.arange(_KNOTS)), 0)


class Layer(Protocol):
    """Anything that the map can show."""

    @property
    def bounds(self) -> Bounds:
        """Where it lies."""

    def image(self, view: View) -> bytes:
        """A picture of a part of it."""


def bounds_of(field: Field) -> Bounds:
    """Where a field lies."""
    return field.frame.shapes_from_local(field.boundary).bounds


@dataclass(frozen=True, eq=False)
class RateLayer:
    """A map's rates. Keep-out ground is clear, and so is a rate of 0 if `zero` is None."""

    taskmap: TaskMap
    system: units.UnitSystem
    zero: str | None = UNSPRAYED

    @property
    def bounds(self) -> Bounds:
        """Where it lies."""
        return bounds_of(self.taskmap.field)

    @property
    def unit(self) -> Unit:
        """The unit that the user sees."""
        return shown_unit(self.taskmap, self.system)

    @property
    def title(self) -> str:
        """What the colours measure."""
        metered = self.taskmap.metered
        return self.unit.label + ("" if metered == "unknown" else f" of {metered}")

    @property
    def scale(self) -> ColourScale:
        """The colours of rates in `unit`."""
        top = self.taskmap.label_rate or self.taskmap.rates.max(initial=0) or 1.0
        return ColourScale(pictures.RATE_COLOURS, top / self.unit.size, zero=self.zero)

    def image(self, view: View) -> bytes:
        """A picture of a part of it."""
        piece, may_spray = _ground_in(view, self.taskmap.field, self.taskmap.layout)
        rates = np.append(self.taskmap.rates / self.unit.size, 0.0)  # The last is off the map.
        shades = self.scale.shades(rates if self.zero else np.where(rates > 0, rates, np.nan))
        return self.scale.png_of(shades[piece] * may_spray)


@lru_cache(maxsize=2)
def _ground_in(view: View, field: Field, layout: Layout) -> tuple[Ints, Bools]:
    """The piece under each pixel, and whether it may be sprayed. New rates change neither."""
    if isinstance(layout, Zones):
        piece = view.numbered(field.frame.shapes_from_local(layout.polygons))
    else:
        piece = layout.locate(*view.projected(field.frame.to_local))
    ground = shapely.get_parts(field.frame.shapes_from_local(field.sprayable))
    return piece, view.numbered(ground) != OFF_MAP


@dataclass(frozen=True, eq=False)
class RasterLayer:
    """A raster file. `shift_m` moves it east and north, and `crs` places one that does not say."""

    path: Path
    shift_m: tuple[float, float] = (0.0, 0.0)
    crs: str | None = None

    @cached_property
    def bounds(self) -> Bounds:
        """Where it lies."""
        with open_raster(self.path) as raster:
            rows, columns = raster.dataset.shape
            x, y = raster.transform @ (np.array([0, columns] * 2), np.repeat([0, rows], 2))
            lon, lat = transform(self._crs_of(raster), WGS84, x, y)
        if not np.isfinite([lon, lat]).all():
            raise InputError("{path} does not lie on the globe.", "crs", path=self.path)
        return lon.min(), lat.min(), lon.max(), lat.max()

    def sampled(self, view: View) -> tuple[NDArray[Any], Bools]:
        """The bands at each pixel of a view, shape (bands, rows, columns), and which were seen."""
        with open_raster(self.path) as raster:
            column, row = view.projected(partial(self._to_pixels, raster))
            rows, columns = raster.dataset.shape
            inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
            window = Window(0, 0, columns, rows)
            step = max(float(np.ptp(column)) / view.columns, float(np.ptp(row)) / view.rows)
            if step * _THUMBNAIL_PIXELS >= max(rows, columns) or not inside.any():
                values, seen = self._thumbnail
            else:
                spans = ((int(it[inside].min()), int(it[inside].max()) + 1) for it in (row, column))
                window = Window.from_slices(*spans)
                values, seen = self._read(raster, window, max(step, 1.0))
        down = (row - window.row_off) * (seen.shape[0] / window.height)
        across = (column - window.col_off) * (seen.shape[1] / window.width)
        at = np.ravel_multi_index((down.astype(int), across.astype(int)), seen.shape, mode="clip")
        return values.reshape(len(values), -1)[:, at], seen.take(at) & inside

    @cached_property
    def _thumbnail(self) -> tuple[NDArray[Any], Bools]:
        with open_raster(self.path) as raster:
            rows, columns = raster.dataset.shape
            step = max(rows / _THUMBNAIL_PIXELS, columns / _THUMBNAIL_PIXELS, 1.0)
            return self._read(raster, Window(0, 0, columns, rows), step)

    def _read(self, raster: RasterFile, window: Window, step: float) -> tuple[NDArray[Any], Bools]:
        shape = (int(np.ceil(window.height / step)), int(np.ceil(window.width / step)))
        bands = self._bands(raster)
        values = raster.dataset.read(bands, window=window, out_shape=(len(bands), *shape))
        seen = raster.dataset.read_masks(bands[0], window=window, out_shape=shape) > 0
        return values, seen & np.isfinite(values[0])

    def _bands(self, raster: RasterFile) -> list[int]:
        return [1]

    def _crs_of(self, raster: RasterFile) -> str:
        if crs := raster.crs or self.crs:
            return crs
        raise InputError("{path} names no coordinate system. Give {--crs}.", "crs", path=self.path)

    def _to_pixels(self, raster: RasterFile, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        frame = LocalFrame.near(*self.bounds[:2])
        x_m, y_m = frame.to_local(lon, lat)
        east_m, north_m = self.shift_m
        return ~raster.transform @ frame.from_local(
            x_m - east_m, y_m - north_m, self._crs_of(raster)
        )


class PictureLayer(RasterLayer):
    """An orthomosaic, in its own colours if it has red, green and blue."""

    def image(self, view: View) -> bytes:
        """A picture of a part of it."""
        values, seen = self.sampled(view)
        if values.dtype != np.uint8:
            values = (255 * np.clip(np.nan_to_num(values / self._white), 0, 1) ** 0.7).astype(
                np.uint8
            )
        buffer = io.BytesIO()
        image = Image.fromarray(np.dstack([*values, (255 * seen).astype(np.uint8)]))
        image.save(buffer, "PNG", compress_level=1)
        return buffer.getvalue()

    @cached_property
    def _white(self) -> float:
        values, seen = self._thumbnail
        return float(np.quantile(values[:, seen][:, ::7], 0.99)) or 1.0 if seen.any() else 1.0

    def _bands(self, raster: RasterFile) -> list[int]:
        with suppress(InputError, KeyError):
            roles = band_roles(raster, None, lambda band: np.zeros(1, np.uint8), Remarks())
            return [roles[colour] for colour in RGB]
        return [min(band, raster.dataset.count) for band in (1, 2, 3)]


class FoundLayer(RasterLayer):
    """The weeds that were found in a picture, where 1 is a weed."""

    def image(self, view: View) -> bytes:
        """A picture of a part of it."""
        values, seen = self.sampled(view)
        image = Image.fromarray(((values[0] == 1) & seen).astype(np.uint8))
        image.putpalette(bytes(3) + bytes(_FOUND_COLOUR))
        return pictures.encoded(image)


@dataclass(frozen=True, eq=False)
class WeedLayer(RasterLayer):
    """A build's raster of the amount of weeds, or of its uncertainty."""

    system: units.UnitSystem = "metric"
    colours: tuple[str, ...] = pictures.WEED_COLOURS

    @cached_property
    def _unit(self) -> tuple[str, float]:
        with open_raster(self.path) as raster:
            stored = raster.units[0]
        plants = f"plants{units.DENSITY.unit(self.system)}", units.DENSITY.convert(1, self.system)
        return {"share of the ground": ("% cover", 100.0), "rank": ("class", 1.0)}.get(
            stored, plants
        )

    @property
    def title(self) -> str:
        """What the colours measure."""
        return self._unit[0]

    @cached_property
    def scale(self) -> ColourScale:
        """The colours of amounts in the unit of `title`."""
        values, seen = self._thumbnail
        top = float(np.quantile(values[0][seen], 0.995)) if seen.any() else 0.0
        top = top or float(values[0][seen].max(initial=0))
        power = 1.0 if self.title == "class" else 0.5
        return ColourScale(self.colours, top * self._unit[1] or 1.0, power=power)

    def amounts(self, view: View) -> Floats:
        """The amount at each pixel, or NaN."""
        values, seen = self.sampled(view)
        return np.where(seen, values[0] * self._unit[1], np.nan)

    def image(self, view: View) -> bytes:
        """A picture of a part of it."""
        return self.scale.png(self.amounts(view))
