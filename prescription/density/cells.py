"""The square cells of a field, and values on them as GeoTIFF."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio import features
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from geostats.grid import Grid
from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA, Field, polygons_of
from prescription.base.units import LENGTH, SMALL_AREA, Measure, UnitSystem
from prescription.taskmap.pieces import guard, inset

MAX_GRID_CELLS = 16_000_000
"""Most cells in the rectangle round a field: 1,600 ha at 1 m."""


class _WholeLength(Measure):
    """A length as the user types it after a setting: rounded up, in the user's units, bare."""

    def show(self, value: float, system: UnitSystem, spec: str = "") -> str:
        return str(math.ceil(self.convert(value, system)))


CELL_TO_TYPE = _WholeLength(LENGTH.metric, LENGTH.us, LENGTH.sizes)


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of `grid` whose centres lie in `field`.

    A per-cell array is flat and in the order of `raster[inside]`: rows from the south.
    """

    field: Field
    grid: Grid
    inside: Bools

    @classmethod
    def of(cls, field: Field, cell_m: float = 1.0) -> Cells:
        """Lay cells over a field."""
        grid = Grid.covering(field.boundary.bounds, cell_m)
        excess = grid.rows * grid.columns / MAX_GRID_CELLS
        if excess > 1:
            raise InputError(
                "Field {name!r} spans {width:,.0f} x {height:,.0f}, which is more than {limit:,} "
                "cells of {cell:g}. Check the coordinates, choose one field with {--field}, or use "
                "{--cell} {coarser}.",
                "cell",
                name=field.name,
                width=LENGTH.of(grid.columns * cell_m),
                height=LENGTH.of(grid.rows * cell_m),
                limit=MAX_GRID_CELLS,
                cell=LENGTH.of(cell_m),
                coarser=CELL_TO_TYPE.of(cell_m * np.sqrt(excess)),
            )
        inside = burn(field.boundary, grid)
        if not inside.any():
            raise InputError(
                "Field {name!r} covers {area:.2g}, less than one cell of {cell:g}. Check the "
                "boundary's coordinates and their CRS.",
                "boundary",
                name=field.name,
                area=SMALL_AREA.of(field.boundary.area),
                cell=LENGTH.of(cell_m),
            )
        return cls(field, grid, inside)

    @cached_property
    def count(self) -> int:
        """Number of cells in the field."""
        return int(self.inside.sum())

    @property
    def cell_ha(self) -> float:
        """Area of one cell."""
        return self.grid.cell_m**2 / M2_PER_HA

    @cached_property
    def centres_m(self) -> tuple[Floats, Floats]:
        """(x, y) of each cell."""
        row, column = np.nonzero(self.inside)
        return self.grid.x_m[column], self.grid.y_m[row]

    @cached_property
    def sprayable(self) -> Bools:
        """Whether each cell's centre is clear of no-spray zones and buffers."""
        return ~burn(self.field.no_spray, self.grid)[self.inside]

    @cached_property
    def touch_exclusions(self) -> Bools:
        """Whether any part of each cell touches keep-out ground, the outside included."""
        field = self.field
        outside = shapely.box(*self.grid.bounds_m).buffer(1).difference(inset(field))
        # The margin catches cells that only share an edge.
        keep_out = polygons_of(outside.union(guard(field)).buffer(1e-3, join_style="mitre"))
        return burn(keep_out, self.grid, all_touched=True)[self.inside]

    def raster(self, values: NDArray[np.generic]) -> Floats:
        """Per-cell values on the whole grid, row 0 in the south, NaN outside the field."""
        raster = np.full(self.grid.shape, np.nan, np.float32)
        raster[self.inside] = values
        return raster


def north_up_transform(grid: Grid) -> Affine:
    """Where GDAL finds `grid`: its rows run from the north, so flip arrays with `[::-1]`."""
    return Affine(grid.cell_m, 0, grid.west_m, 0, -grid.cell_m, grid.bounds_m[3])


def write_rasters(
    path: Path, grid: Grid, crs: str | None, bands: Mapping[str, Floats], unit: str = ""
) -> None:
    """Write rasters (row 0 in the south, NaN for no data) as the described bands of one file."""
    # In memory first, since GDAL does not report a write that fails as it closes a file.
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=grid.columns,
            height=grid.rows,
            count=len(bands),
            dtype="float32",
            crs=crs,
            transform=north_up_transform(grid),
            nodata=math.nan,
            tiled=True,
            compress="deflate",
            zlevel=1,
        ) as raster:
            for number, (description, values) in enumerate(bands.items(), 1):
                raster.write(values[::-1].astype(np.float32, copy=False), number)
                raster.set_band_description(number, description)
                raster.set_band_unit(number, unit)
        path.write_bytes(memory.getbuffer())


def nearest_cells(grid: Grid, xy_m: Floats) -> tuple[Ints, Ints]:
    """(row, column) of each point's cell, or of the nearest cell if it is off the grid."""
    row, column = grid.cell_of(xy_m)
    return row.clip(0, grid.rows - 1), column.clip(0, grid.columns - 1)


def burn(shape: shapely.MultiPolygon, grid: Grid, *, all_touched: bool = False) -> Bools:
    """The cells whose centres lie in a shape, or all that it touches."""
    if shape.is_empty:
        return np.zeros(grid.shape, bool)
    burnt = features.rasterize(
        [shape],
        grid.shape,
        transform=north_up_transform(grid),
        dtype="uint8",
        all_touched=all_touched,
    )
    return np.ascontiguousarray(burnt[::-1], bool)
