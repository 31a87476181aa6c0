import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine


@pytest.fixture
def table(tmp_path):
    """Write columns as a CSV file, with NaN as a blank."""

    def write(name="survey.csv", **columns):
        rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
        lines = [",".join(columns), *(",".join(map(str, row)).replace("nan", "") for row in rows)]
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write


@pytest.fixture
def raster(tmp_path):
    """Write functions of (x, y) as the bands of a GeoTIFF of 120 x 120 pixels."""

    def write(*bands, west=-20.0, north=220.0, pixel=2.0, name="terrain.tif", **profile):
        centres = (np.arange(120) + 0.5) * pixel
        x, y = np.meshgrid(west + centres, north - centres)
        profile = {"driver": "GTiff", "dtype": "float32", **profile}
        transform = Affine(pixel, 0, west, 0, -pixel, north)
        with rasterio.open(
            tmp_path / name,
            "w",
            width=120,
            height=120,
            count=len(bands),
            transform=transform,
            **profile,
        ) as file:
            file.write(np.array([band(x, y) for band in bands]).astype(profile["dtype"]))
        return tmp_path / name

    return write
