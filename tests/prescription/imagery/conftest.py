"""Small rasters and vector files in UTM zone 12, whose grid is turned 2.4° from north there."""

import json

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer
from rasterio.transform import Affine

from prescription import Job
from prescription.pipeline.inputs import map_weeds, read_weeds

UTM = "EPSG:32612"
WEST, SOUTH = 305_000.0, 5_935_000.0
_TO_DEGREES = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True)


class Site:
    """Writes files whose positions are given in metres from WEST, SOUTH."""

    crs, west, south = UTM, WEST, SOUTH

    def __init__(self, folder):
        self.folder = folder

    def raster(self, values, pixel_m=1.0, *, name="weeds.tif", finish=None, **profile):
        """`values` has row 0 in the south, and may have bands first."""
        values = np.asarray(values)
        bands = values.reshape(-1, *values.shape[-2:])[:, ::-1]
        count, height, width = bands.shape
        transform = Affine(pixel_m, 0, WEST, 0, -pixel_m, SOUTH + height * pixel_m)
        profile = {"driver": "GTiff", "crs": UTM, "transform": transform} | profile
        path = self.folder / name
        with rasterio.open(
            path, "w", width=width, height=height, count=count, dtype=bands.dtype, **profile
        ) as raster:
            if finish:
                finish(raster)
            raster.write(bands)
        return path

    @staticmethod
    def degrees(x_m, y_m):
        return _TO_DEGREES.transform(np.add(x_m, WEST), np.add(y_m, SOUTH))

    def shapes(self, shapes, name="found.geojson", **columns):
        moved = shapely.transform(shapes, lambda xy: np.column_stack(self.degrees(*xy.T)))
        features = [
            {
                "type": "Feature",
                "geometry": shape.__geo_interface__,
                "properties": {title: values[row] for title, values in columns.items()},
            }
            for row, shape in enumerate(moved)
        ]
        path = self.folder / name
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    def box(self, *bounds_m, name="boundary.geojson"):
        return self.shapes([shapely.box(*bounds_m)], name)

    def counts(self, x_m, y_m, counts):
        rows = zip(*self.degrees(x_m, y_m), counts, strict=True)
        path = self.folder / "counts.csv"
        path.write_text("lon,lat,count\n" + "".join(f"{x:.9f},{y:.9f},{n}\n" for x, y, n in rows))
        return path

    @staticmethod
    def estimate(path, meaning=None, **settings):
        job = Job.parse({"survey": path, "band_means": meaning, **settings})
        return map_weeds(*read_weeds(job), job).estimates["weeds"]

    @staticmethod
    def at(density, x_m, y_m, values=None):
        """Expected densities, or other values of the cells, at positions."""
        cells = density.cells
        local = cells.field.frame.to_local(np.add(x_m, WEST), np.add(y_m, SOUTH), UTM)
        raster = cells.raster(density.mean_m2 if values is None else values)
        return raster[cells.grid.cell_of(np.stack(local, axis=-1))]


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture
def patch():
    """60 x 40 m at 1 m: clean, but for 80 per m² at x 10 to 30, y 20 to 35."""
    values = np.zeros((40, 60), np.float32)
    values[20:35, 10:30] = 80
    return values
