"""The layers of a file that describes ground, and what their names say that they are."""

from __future__ import annotations

import zipfile
from pathlib import Path

import numpy as np
import shapely

from prescription.errors import InputError
from prescription.frame import WGS84
from prescription.job.survey import PointOptions
from prescription.places.positions import locate, with_written_shapes
from prescription.remarks import Remarks
from prescription.tables import vocabulary
from prescription.tables.files import read_layers
from prescription.tables.layer import Layer, layer_of_records


def shape_layers(path: Path, setting: str, remarks: Remarks) -> list[Layer]:
    """The layers of a file that have geometry. A plain sheet gives its WKT or its points."""
    layers = _task_data(path, setting) or read_layers(path, setting=setting)
    if all(layer.shapes is None for layer in layers):
        layers = [with_written_shapes(layer) for layer in layers]
    if all(layer.shapes is None for layer in layers):
        layers = [_as_points(layer, setting) for layer in layers]
    layers = [layer for layer in layers if layer.shapes is not None]
    for layer in layers:
        remarks.absorb(layer.table.remarks)
        if not np.isfinite(shapely.get_coordinates(layer.shapes)).all():
            raise InputError(f"{layer.table.source} has coordinates that are not numbers.", setting)
    return layers


def is_named(layer: Layer, names: frozenset[str]) -> bool:
    """Whether a layer's own name, without its file's, is one of these."""
    return vocabulary.key(layer.name.rpartition("/")[2]) in names


def _as_points(layer: Layer, setting: str) -> Layer:
    try:
        found = locate(layer, PointOptions())
    except InputError as error:
        if error.setting != "x_column":
            raise InputError(str(error), setting) from error
        raise InputError(  # --x-column describes the survey, so it would not help here.
            f"{layer.table.source} holds no outline, lines or points. A sheet needs one pair of "
            "columns named lon and lat or x and y, or a column of WKT.",
            setting,
        ) from error
    crs = found.crs or (WGS84 if found.in_degrees else None)
    return Layer(layer.name, found.table, shapely.points(found.xy * found.unit_m), crs)


def _task_data(path: Path, setting: str) -> list[Layer]:
    """The fields and obstacles in ISO-XML task data; nothing for any other file."""
    suffix = path.suffix.lower()
    if not (path.is_dir() or (path.is_file() and suffix in (".zip", ".xml"))):
        return []
    from prescription.taskmap.isoxml.document import find_main_file
    from prescription.taskmap.isoxml.fields import read_partfields

    try:
        if not (_zips_task_data(path) if suffix == ".zip" else find_main_file(path)):
            return []
        fields, warnings = read_partfields(path)
    except InputError as error:
        raise InputError(str(error), setting) from error
    if not fields:
        raise InputError(f"{path} is ISO-XML task data with no field boundary in it.", setting)
    records = [{"name": f.name, "id": f.id, "farm": f.farm, "customer": f.customer} for f in fields]
    remarks = Remarks(warnings=list(warnings))
    outlines = [field.boundary for field in fields]
    layers = [layer_of_records("fields", str(path), records, outlines, WGS84, remarks)]
    if zones := [field.no_spray for field in fields if not field.no_spray.is_empty]:
        blank: list[dict[str, str]] = [{}] * len(zones)
        layers.append(layer_of_records("obstacles", str(path), blank, zones, WGS84, remarks))
    return layers


def _zips_task_data(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.upper().endswith("TASKDATA.XML") for name in archive.namelist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False  # The general reader says what is wrong with it.
