"""Recognise and open a user's raster, and find where it lies."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TypeVar

import rasterio
from lxml import etree
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.transform import Affine

from prescription.base.errors import InputError
from prescription.base.external_references import check_crs, check_header, check_raster
from prescription.base.messages import Remarks, names
from prescription.files.archive import companion, names_in_zip, unpacked
from prescription.files.formats.gdal import on_the_globe
from prescription.files.formats.text import decode
from prescription.files.layers import MAP_SUFFIXES, TABLE_SUFFIXES
from prescription.files.tables.vocabulary import key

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
_GDAL_SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_NUM_THREADS": "ALL_CPUS",
    "GDAL_CACHEMAX": 64 * 2**20,  # Each block is read once.
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",
}
_MOST_SIDECAR_BYTES = 2**22
_Default = TypeVar("_Default")


@dataclass(frozen=True, eq=False)
class RasterFile:
    """An open raster, with what the files beside it add.

    Attributes:
        transform: From column and row to coordinates.
        crs: Of those coordinates, if the files state it.
        no_data: The no-data tag of each band.
        mask: A separate raster that is 0 on unseen ground.
        scales: What each band's stored values are multiplied by, before `offsets` are added.
        units: Of each band's values, or blank.
    """

    source: str
    dataset: DatasetReader
    transform: Affine
    crs: str | None
    no_data: tuple[float | None, ...]
    mask: DatasetReader | None
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    units: tuple[str, ...]


@contextmanager
def open_raster(
    path: Path, member: str | None = None, *, setting: str | None = "survey"
) -> Iterator[RasterFile]:
    """Open a raster, or that in a zip; `member` chooses among several.

    Damage found while it is open becomes an `InputError` too. Errors that would point at the
    survey point at the job key `setting`.
    """
    try:
        with _opened(path, member) as raster:
            yield raster
    except InputError as error:
        error.setting = setting if error.setting == "survey" else error.setting
        raise


def is_raster(path: Path) -> bool:
    """Whether a file is a raster, or a zip of rasters and no other data."""
    if not path.is_file():
        return False
    if _driver_of(path) or path.suffix.lower() in _RASTER_SUFFIXES:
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
        sides = (*_world_file_suffixes(member.suffix), f"{member.suffix}.aux.xml")
        return any(f"{member.with_suffix('')}{side}".casefold() in known for side in sides)

    rasters = (member for member in members if member.suffix.lower() in _RASTER_SUFFIXES)
    return [it for it in rasters if it.suffix.lower() not in _PICTURE_SUFFIXES or is_placed(it)]


def _world_file_suffixes(suffix: str) -> tuple[str, ...]:
    """How a raster's world file may end: for .tif, .tfw, .tifw or .wld."""
    return f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld"


def _driver_of(path: Path) -> str | None:
    """GDAL's name for a file's format, if it is one that holds its own pixels."""
    try:
        with path.open("rb") as file:
            start = file.read(100)
    except OSError as error:
        raise InputError(
            "Cannot read {path}: {reason}.", "survey", path=path, reason=error.strerror
        ) from error
    return next((name for pattern, name in _DRIVERS.items() if re.match(pattern, start)), None)


@contextmanager
def _opened(path: Path, member: str | None) -> Iterator[RasterFile]:
    with ExitStack() as stack:
        source = str(path)
        if _driver_of(path) is None and (rasters := rasters_in_zip(path)):
            inner = _chosen(path, rasters, member)
            source = f"{path}, member {inner}"
            path = stack.enter_context(unpacked(path, "survey")) / inner
        stack.enter_context(rasterio.Env(**_GDAL_SETTINGS))
        try:
            dataset = stack.enter_context(_open(path))
            mask_path = companion(path, path.suffix + ".msk")
            mask = stack.enter_context(_open(mask_path)) if mask_path else None
            for opened in filter(None, (dataset, mask)):
                check_raster(opened, source)
            if mask and mask.shape != dataset.shape:
                raise InputError(
                    "{mask} is not the size of {path}. Export both again.",
                    mask=mask_path,
                    path=path,
                )
            yield _described(path, source, dataset, mask)
        except RasterioError as error:
            reason = str(error.__cause__ or error).rstrip(". ")
            raise InputError(
                "{path} is damaged or cut short ({reason}). Copy or export it again.",
                "survey",
                path=path,
                reason=reason,
            ) from error


def _chosen(path: Path, rasters: list[PurePosixPath], wanted: str | None) -> PurePosixPath:
    named = [it for it in rasters if key(wanted or "") in map(key, (it.stem, it.name, str(it)))]
    found = named or rasters
    if len(found) > 1:
        raise InputError(
            "{path} holds several rasters: {found}. Unpack the one you mean, or for a drone map "
            "choose it with {--sheet}.",
            "sheet",
            path=path,
            found=names(found),
        )
    return found[0]


def _open(path: Path) -> DatasetReader:
    if (driver := _driver_of(path)) is None:
        raise InputError(
            "{path} is not a GeoTIFF, PNG, JPEG, JPEG 2000 or ASCII grid. Save it as one GeoTIFF, "
            "with QGIS or gdal_translate.",
            "survey",
            path=path,
        )
    check_header(path, str(path))
    check_crs(_sidecar_text(path, ".prj"), f"The .prj file of {path}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(path.resolve(), driver=driver)


def _described(
    path: Path, source: str, dataset: DatasetReader, mask: DatasetReader | None
) -> RasterFile:
    notes = _aux_xml(path)
    transform = dataset.transform
    if numbers := notes.findtext("GeoTransform"):
        transform = Affine.from_gdal(*_six_numbers(numbers.split(","), f"{path}.aux.xml"))
    elif transform.is_identity:
        transform = _world_file(path)
    if not (all(map(math.isfinite, transform)) and transform.determinant):
        raise InputError("{path} gives its pixels no size. Export it again.", "survey", path=path)
    crs = notes.findtext("SRS") or (dataset.crs and dataset.crs.to_wkt())
    crs = crs or _sidecar_text(path, ".prj").strip()

    def noted(tag: str) -> list[str | None]:
        return [notes.findtext(f"PAMRasterBand[@band='{band}']/{tag}") for band in dataset.indexes]

    return RasterFile(
        source,
        dataset,
        transform,
        on_the_globe(crs),
        tuple(map(_number, noted("NoDataValue"), dataset.nodatavals)),
        mask,
        scales=tuple(map(_number, noted("Scale"), dataset.scales)),
        offsets=tuple(map(_number, noted("Offset"), dataset.offsets)),
        units=tuple(a or b or "" for a, b in zip(noted("UnitType"), dataset.units, strict=True)),
    )


def _sidecar(path: Path, *suffixes: str) -> bytes:
    for suffix in suffixes:
        if found := companion(path, suffix):
            with found.open("rb") as file:
                return file.read(_MOST_SIDECAR_BYTES)
    return b""


def _sidecar_text(path: Path, *suffixes: str) -> str:
    data = _sidecar(path, *suffixes)
    return decode(data, f"The {suffixes[0]} file of {path}", None, Remarks()) if data else ""


def _aux_xml(path: Path) -> etree._Element:
    """What GDAL, QGIS or ArcGIS noted beside a raster, which overrides the raster's own tags."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    try:
        return etree.fromstring(_sidecar(path, path.suffix + ".aux.xml") or b"<none/>", parser)
    except etree.XMLSyntaxError as error:
        raise InputError(
            "{path}.aux.xml is damaged. Delete it, or export it again.", path=path
        ) from error


def _world_file(path: Path) -> Affine:
    suffixes = _world_file_suffixes(path.suffix)
    words = _sidecar_text(path, *suffixes).split()
    if not words:
        raise InputError(
            "{path} does not say where its pixels lie. Export it as a GeoTIFF, or put its world "
            "file ({stem}{suffix}) beside it.",
            "survey",
            path=path,
            stem=path.stem,
            suffix=suffixes[0],
        )
    a, d, b, e, c, f = _six_numbers(words, f"The world file of {path}")
    # A world file gives the centre of the first pixel.
    return Affine(a, b, c - (a + b) / 2, d, e, f - (d + e) / 2)


def _six_numbers(words: list[str], source: str) -> list[float]:
    numbers = [_number(word.replace(",", "."), None) for word in words]
    if len(numbers) != 6 or None in numbers:
        raise InputError(
            "{source} should place the raster with six numbers. Export it again.", source=source
        )
    return [number for number in numbers if number is not None]


def _number(text: str | None, otherwise: _Default) -> float | _Default:
    try:
        return float(text or "")
    except ValueError:
        return otherwise
