"""Telling a drone map from a survey of counts."""

from __future__ import annotations

import re
from pathlib import Path

from prescription.errors import InputError
from prescription.job.drone import DroneOptions
from prescription.options import flag_of

_DRIVERS = {
    rb"II[*+]\0|MM\0[*+]": "GTiff",
    rb"\x89PNG": "PNG",
    rb"\xff\xd8\xff": "JPEG",
    rb"\0\0\0\x0cjP  ": "JP2OpenJPEG",
    rb"(?i)ncols\s+\d+\s+nrows\s": "AAIGrid",
}
_RASTER_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".jp2", ".asc", ".vrt", ".img", ".nc")


def is_dense(path: Path, options: DroneOptions) -> bool:
    """Whether a survey is a drone map. Settings for one are refused if it is not."""
    if options.detections or is_raster(path):
        return True
    for key, setting in DroneOptions.model_fields.items():
        if getattr(options, key) != setting.default and path.exists():
            raise InputError(
                f"{flag_of(key)} is for drone maps, and {path} is not a GeoTIFF. If it lists what "
                "a detector found, add --detections plants or --detections patches. If it holds a "
                "raster, unpack that or save it as a GeoTIFF.",
                key,
            )
    return False


def is_raster(path: Path) -> bool:
    """Whether a file is a raster, by its content or else its name. It may be one we refuse."""
    return path.is_file() and bool(driver_of(path) or path.suffix.lower() in _RASTER_SUFFIXES)


def driver_of(path: Path) -> str | None:
    """GDAL's name for a file's format, if it is one that holds its own pixels."""
    try:
        with path.open("rb") as file:
            start = file.read(100)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.", "survey") from error
    return next((name for pattern, name in _DRIVERS.items() if re.match(pattern, start)), None)
