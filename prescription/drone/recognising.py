"""Telling a drone map from a survey of counts, and what kind it is, without reading it."""

from __future__ import annotations

import re
from pathlib import Path, PurePosixPath

from prescription.archive import names_in_zip
from prescription.errors import InputError
from prescription.job.drone import DroneOptions, Meaning
from prescription.options import flag_of
from prescription.tables.files import MAP_SUFFIXES, TABLE_SUFFIXES

_DRIVERS = {
    rb"II[*+]\0|MM\0[*+]": "GTiff",
    rb"\x89PNG": "PNG",
    rb"\xff\xd8\xff": "JPEG",
    rb"\0\0\0\x0cjP  ": "JP2OpenJPEG",
    rb"(?i)ncols\s+\d+\s+nrows\s": "AAIGrid",
}
_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
_RASTER_SUFFIXES = (".tif", ".tiff", ".jp2", ".asc", ".vrt", ".img", ".nc", *_PICTURE_SUFFIXES)
_OTHER_DATA = {*MAP_SUFFIXES, *TABLE_SUFFIXES} - {".txt", ".json"}


def is_dense(path: Path, options: DroneOptions) -> bool:
    """Whether a survey is a drone map. Settings for one are refused if it is not."""
    if options.detections or is_raster(path) or (options.band_means and rasters_in_zip(path)):
        return True
    for key, setting in DroneOptions.model_fields.items():
        if getattr(options, key) != setting.default and path.exists():
            raise InputError(
                f"{flag_of(key)} is for drone maps, and {path} is not a raster. If it lists what "
                "a detector found, add --detections plants or --detections patches.",
                key,
            )
    return False


def meaning_of(path: Path, options: DroneOptions) -> Meaning:
    """What a drone map's values will be, by the settings alone."""
    if options.detections is None:
        if options.band_means is None:
            raise InputError(
                f"{path} is a raster. Say what its pixels hold with --band-means: density (plants "
                "per m²), cover (share of the ground), probability, or mask (weed or not).",
                "band_means",
            )
        return options.band_means
    if is_raster(path):
        raise InputError(f"{path} is a raster: give --band-means, not --detections.", "detections")
    if options.detections == "plants":
        if options.band_means not in (None, "density"):
            raise InputError(
                "--detections plants counts plants, so leave out --band-means.", "band_means"
            )
        return "density"
    if (options.band_means in (None, "mask")) != (options.amount_column is None):
        raise InputError(
            "For patches that each have a value, give its column with --amount-column and say "
            "what it is with --band-means density, cover or probability. For plain outlines, give "
            "neither.",
            "band_means" if options.amount_column else "amount_column",
        )
    return options.band_means or "mask"


def is_raster(path: Path) -> bool:
    """Whether a file is a raster, or a zip of rasters and no other data. We may yet refuse it."""
    if not path.is_file():
        return False
    if driver_of(path) or path.suffix.lower() in _RASTER_SUFFIXES:
        return True
    if path.suffix.lower() != ".zip":  # A workbook is a zip too, and may hold a scanned logo.
        return False
    suffixes = {member.suffix.lower() for member in names_in_zip(path)}
    return bool(rasters_in_zip(path)) and suffixes.isdisjoint(_OTHER_DATA)


def rasters_in_zip(path: Path) -> list[PurePosixPath]:
    """The rasters in a zip. A picture without a world file is a photograph or a legend."""
    members = names_in_zip(path)
    known = {str(member).casefold() for member in members}

    def is_placed(member: PurePosixPath) -> bool:
        sides = (*world_file_suffixes(member.suffix), f"{member.suffix}.aux.xml")
        return any(f"{member.with_suffix('')}{side}".casefold() in known for side in sides)

    rasters = (member for member in members if member.suffix.lower() in _RASTER_SUFFIXES)
    return [it for it in rasters if it.suffix.lower() not in _PICTURE_SUFFIXES or is_placed(it)]


def world_file_suffixes(suffix: str) -> tuple[str, ...]:
    """How a raster's world file may end: for .tif, .tfw, .tifw or .wld."""
    return f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld"


def driver_of(path: Path) -> str | None:
    """GDAL's name for a file's format, if it is one that holds its own pixels."""
    try:
        with path.open("rb") as file:
            start = file.read(100)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.", "survey") from error
    return next((name for pattern, name in _DRIVERS.items() if re.match(pattern, start)), None)
