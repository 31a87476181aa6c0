"""Where a raster's pixels lie on the ground, and how many there may be."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from rasterio.transform import Affine
from rasterio.windows import Window

from geostats.grid import Grid
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import Remarks, quoted
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.raster import RasterFile

MAX_PIXELS = 20_000_000_000
"""Most pixels in the rectangle round a field: 800 ha at 2 cm."""

MAX_BLOCK_BYTES = 2**29
"""The largest tile or strip, which can only be unpacked whole."""


@dataclass(frozen=True)
class PixelPlaces:
    """Where a raster's pixels lie in a local frame."""

    transform: Affine
    crs: str
    frame: LocalFrame

    def to_local(self, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        """Metres of positions in pixels, whose corners are whole numbers."""
        return self.frame.to_local(*apply_affine(self.transform, column, row), self.crs)

    def to_pixels(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
        """(column, row) of positions in metres."""
        return apply_affine(~self.transform, *self.frame.from_local(x_m, y_m, self.crs))

    @cached_property
    def pixel_m(self) -> tuple[float, float]:
        """The width and height of the pixel at the frame's origin."""
        column, row = self.to_pixels(np.zeros(1), np.zeros(1))
        x_m, y_m = self.to_local(column + np.array([0, 1, 0]), row + np.array([0, 0, 1]))
        width_m, height_m = np.hypot(x_m[1:] - x_m[0], y_m[1:] - y_m[0])
        return float(width_m), float(height_m)

    def window(self, grid: Grid, shape: tuple[int, int]) -> Window | None:
        """The pixels under a grid, of a raster of this shape, if there are any."""
        west, south, east, north = grid.bounds_m
        column, row = self.to_pixels(*lattice((west, east), (south, north)))
        if not np.isfinite([column, row]).all():
            return None
        rows, columns = (
            (max(math.floor(at.min()), 0), min(math.ceil(at.max()), size))
            for at, size in zip((row, column), shape, strict=True)
        )
        is_empty = rows[0] >= rows[1] or columns[0] >= columns[1]
        return None if is_empty else Window.from_slices(rows, columns)


def place_raster(
    raster: RasterFile, field: Field | None, hints: FileHints, remarks: Remarks
) -> PixelPlaces:
    """Place a raster in the frame of the user's origin, or of the field, or else of its middle."""
    source, corners = raster.source, corners_of(raster)
    found = crs.place(corners, source, hints, remarks, stated=raster.crs, lacks_prj=not raster.crs)
    found = found or _fitting(corners, field, source, remarks)
    transform = raster.transform
    if found.swapped:
        transform = Affine(*transform[3:6], *transform[:3])
    if hints.origin:
        return PixelPlaces(transform, found.crs, LocalFrame(*hints.origin))
    middle = corners.mean(axis=0, keepdims=True)
    frame = field.frame if field else crs.frame_near(found.moved(middle, WGS84), source)
    places = PixelPlaces(transform, found.crs, frame)
    if not min(places.pixel_m) > 0:
        raise no_overlap(raster, places, field)
    return places


def corners_of(raster: RasterFile) -> Floats:
    """A raster's four corners, in its own coordinates."""
    height, width = raster.dataset.shape
    ring = np.array([(0, 0), (width, 0), (width, height), (0, height)], np.float64)
    return np.column_stack(apply_affine(raster.transform, *ring.T))


def no_overlap(raster: RasterFile, places: PixelPlaces, field: Field | None) -> InputError:
    """The refusal of a raster that lies elsewhere, with where it and the field are."""
    message = (
        f"{raster.source} shows nothing of the field: its pixels are all no-data there, or lie "
        f"elsewhere. As {crs.describe(places.crs)}, it spans {crs.extent(corners_of(raster))}"
    )
    if field:
        ring = shapely.get_coordinates(field.frame.shapes_from_local(field.boundary, places.crs))
        message += f" and field {quoted(field.name)} spans {crs.extent(ring)}"
    return InputError(
        "{problem}. Check {--boundary}, {--crs}, {--band} and {--no-data}.",
        "boundary",
        problem=message,
    )


def apply_affine(transform: Affine, u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Where a transform takes some points."""
    a, b, c, d, e, f = transform[:6]
    return a * u + b * v + c, d * u + e * v + f


def lattice(us: tuple[float, float], vs: tuple[float, float]) -> tuple[Floats, Floats]:
    """Five by five points over a rectangle."""
    u, v = np.meshgrid(np.linspace(*us, 5), np.linspace(*vs, 5))
    return u, v


def _fitting(corners: Floats, field: Field | None, source: str, remarks: Remarks) -> crs.Placement:
    """The usual projection, if there is one, in which unlabelled coordinates cover the field."""
    if field:

        def covers(guess: crs.Placement) -> bool:
            ring_m = guess.local(corners, field.frame)
            is_placed = bool(np.isfinite(ring_m).all())
            return is_placed and shapely.Polygon(ring_m).intersects(field.boundary)

        if guess := crs.guessed(source, crs.guesses(field.frame, None), covers, remarks):
            return guess
    raise crs.unplaced(source, corners)
