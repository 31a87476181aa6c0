"""Writing values on a grid as GeoTIFF."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from rasterio.io import MemoryFile

from geostats.grid import Grid
from prescription.arrays import Floats
from prescription.cells import north_up_transform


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
