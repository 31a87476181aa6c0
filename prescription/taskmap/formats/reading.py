"""Reading a map, whatever it comes as."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from prescription.base.errors import InputError
from prescription.base.messages import Remarks, as_warnings, listing
from prescription.base.output import recover
from prescription.base.output.names import SHAPEFILE_COMPANIONS
from prescription.files.archive import companion, find_files, naming_zip, unpacked
from prescription.files.formats.isoxml import TaskSet, find_main_file, is_zip
from prescription.taskmap.formats.gpkg import GPKG_NAME, is_own_gpkg, read_gpkg
from prescription.taskmap.formats.isoxml.reader import LINKED, read_task
from prescription.taskmap.formats.request import Request
from prescription.taskmap.formats.result import ListedMap, MapReading
from prescription.taskmap.options import MapOptions

_FORMATS = {
    ".shp": "shapefile",
    ".geojson": "geojson",
    ".json": "geojson",
    ".gpkg": "geopackage",
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".fgb": "flatgeobuf",
    ".gml": "gml",
}
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHAT_A_MAP_IS = (
    "A map is a build folder, a TASKDATA folder or zip, a shapefile, GeoJSON, a GeoPackage or a "
    "GeoTIFF."
)


def read_map(
    path: Path | str, options: MapOptions | None = None, *, first_will_do: bool = False
) -> MapReading:
    """Read a build folder, ISO-XML, a shapefile, GeoJSON, GeoPackage or GeoTIFF, zipped or not.

    Warnings are in the units that the map was built in, which are metric for others' maps.

    Args:
        path: The file or folder.
        options: Which map is meant, and the column and unit of a file that does not say.
        first_will_do: Of several tasks or products, take the first with a warning, and do not ask.

    Raises:
        InputError: The file is damaged or past a limit, or `options` must say more.
    """
    path, remarks = Path(path), Remarks()
    request = Request(options or MapOptions(), first_will_do, remarks)
    recover(path)
    try:
        reading = _read(path, request)
    except OSError as error:
        raise InputError(
            "Cannot read {path}: {reason}.", path=error.filename or path, reason=error.strerror
        ) from error
    _check_unused(reading, request, path)
    warnings = as_warnings([*remarks.warnings, *reading.warnings], reading.taskmap.units)
    return replace(reading, warnings=warnings)


def _check_unused(reading: MapReading, request: Request, path: Path) -> None:
    """Refuse or warn of options that do not apply to this kind of file."""
    options, taskmap = request.options, reading.taskmap
    if options.task and not reading.listed:
        own = (reading.chosen.id if reading.chosen else "TSK1", taskmap.name, path.stem)
        request.choose("task", [own], list, path)
    if options.product and reading.file_format not in ("isoxml", "geotiff"):
        request.choose("product", [("1", taskmap.product)], list, path)
    if reading.file_format not in ("weedrx", "isoxml"):
        return
    if reading.chosen and reading.chosen.kind == LINKED:
        return
    if options.rate_column:
        request.remarks.warn(
            "{--rate-column} was ignored: {path} has no columns to choose from.", path=path
        )
    if options.rate_unit not in (None, taskmap.rate_unit):
        request.remarks.warn(
            "{--rate-unit} {rate_unit} was ignored: it describes a file that has no unit, and this "
            "one is in {own_unit}.",
            rate_unit=options.rate_unit,
            own_unit=taskmap.rate_unit,
        )


def _read(path: Path, request: Request, *, may_unpack: bool = True) -> MapReading:
    if path.is_dir():
        return _read_folder(path, request)
    if not path.is_file():
        raise InputError(
            "There is no file or folder {path}. {hint}", path=path, hint=_WHAT_A_MAP_IS
        )
    with path.open("rb") as file:
        start = file.read(4)
    if may_unpack and is_zip(path):
        return _read_zip(path, request)
    if start == b"SQLi" and is_own_gpkg(path):
        return MapReading(read_gpkg(path))
    if find_main_file(path) or path.suffix.lower() == ".xml":
        return read_task(TaskSet(path), request)
    # GDAL is slow to load, so these readers are imported only for files that need them.
    if start in _TIFF:
        from prescription.taskmap.formats.geotiff import read_geotiff

        return read_geotiff(path, request)
    if path.suffix.lower() in SHAPEFILE_COMPANIONS:
        path = companion(path, ".shp") or path
    if (file_format := _FORMATS.get(path.suffix.lower())) in (None, "geotiff"):
        raise InputError(
            "{path} is not a map that weedrx can read. {hint}", path=path, hint=_WHAT_A_MAP_IS
        )
    from prescription.taskmap.formats.vector import read_vector

    return read_vector(path, request, str(file_format))


def _read_zip(path: Path, request: Request) -> MapReading:
    """The map in a zip. Warnings name the zip, since the unpacked files are soon gone."""
    with unpacked(path) as folder:
        inner = replace(request, remarks=Remarks())
        reading = _read_folder(folder, inner, may_unpack=False)
    said = (*inner.remarks.warnings, *reading.warnings)
    return replace(reading, warnings=tuple(naming_zip(text, folder, path) for text in said))


def _read_folder(folder: Path, request: Request, *, may_unpack: bool = True) -> MapReading:
    if (folder / GPKG_NAME).is_file():
        return _read(folder / GPKG_NAME, request, may_unpack=False)
    files = find_files(folder, *_FORMATS)
    if main := find_main_file(folder):
        # A zipped build folder holds both, and its map.gpkg is the exact one.
        if (exact := main.parent.parent / GPKG_NAME) in files and is_own_gpkg(exact):
            return MapReading(read_gpkg(exact))
        return read_task(TaskSet(main), request)
    if request.options.task is None:
        files = [file for file in files if not _is_in_zip(file, folder)] or files
        files = [file for file in files if file.suffix.lower() != ".json"] or files
        files = [file for file in files if "boundar" not in file.stem.lower()] or files
        # A DJI card has the field's boundary there, under the same name as its rates.
        files = [it for it in files if "/dji/shapefile/" not in it.as_posix().lower()] or files
    if not files:
        return _read_zips_in(folder, request, may_unpack=may_unpack)
    if len(files) == 1:
        return _read(files[0], request, may_unpack=False)
    listed = {
        file: ListedMap(
            file.relative_to(folder).as_posix(), file.stem, _FORMATS[file.suffix.lower()]
        )
        for file in files
    }
    file = request.choose("task", files, lambda file: (listed[file].id, file.stem), folder)
    inner = replace(request, options=request.options.model_copy(update={"task": None}))
    reading = _read(file, inner, may_unpack=False)
    return replace(reading, listed=tuple(listed.values()), chosen=listed[file])


def _is_in_zip(file: Path, folder: Path) -> bool:
    return any(parent.suffix.lower() == ".zip" for parent in file.relative_to(folder).parents)


def _read_zips_in(folder: Path, request: Request, *, may_unpack: bool) -> MapReading:
    """Read the folder's only zip, or else say what the folder holds."""
    zips = find_files(folder, ".zip")
    if len(zips) == 1 and may_unpack:
        return _read_zip(zips[0], request)
    held = [file.relative_to(folder).as_posix() for file in zips or find_files(folder, "")]
    if zips:
        raise InputError(
            "{folder} holds no map, unless in {held}. Name the zip that you mean.",
            folder=folder,
            held=listing(held, 4),
        )
    only = f", only {listing(held, 4)}" if held else ""
    raise InputError(
        "{folder} holds no map{only}. {hint}", folder=folder, only=only, hint=_WHAT_A_MAP_IS
    )
