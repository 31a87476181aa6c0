"""Keeping other programs' PROJ and GDAL data away from the libraries that weedrx uses."""

from __future__ import annotations

import os
from importlib.util import find_spec
from pathlib import Path

_BUNDLED = {
    ("PROJ_LIB", "PROJ_DATA"): ("rasterio/proj_data", "pyogrio/proj_data", "pyproj/proj_dir"),
    ("GDAL_DATA",): ("rasterio/gdal_data", "pyogrio/gdal_data"),
}


def use_bundled_map_data() -> None:
    """Drop the variables that name PROJ's and GDAL's data, if the libraries carry their own.

    PostGIS and OSGeo4W set them for the whole computer, and data of another version of PROJ makes
    every EPSG code fail. Wheels carry their data; conda's and Debian's builds may need the
    variables. Call this before any of the libraries is imported.
    """
    for variables, folders in _BUNDLED.items():
        if any(name in os.environ for name in variables) and all(map(_is_bundled, folders)):
            for name in variables:
                os.environ.pop(name, None)


def _is_bundled(folder: str) -> bool:
    package, inner = folder.split("/")
    spec = find_spec(package)
    return bool(spec and spec.origin and Path(spec.origin).with_name(inner).is_dir())
