"""The areas, lines and points in a user's file, and what its layers' names say that they are."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from prescription.arrays import Geometries
from prescription.errors import InputError
from prescription.frame import WGS84, LocalFrame
from prescription.job.survey import PointOptions, TableOptions
from prescription.places import placing
from prescription.places.hints import FileHints
from prescription.places.placing import Placement
from prescription.places.positions import has_positions, locate
from prescription.places.taskdata import task_layers
from prescription.places.vocabulary import KEEP_CLEAR, is_only
from prescription.remarks import Remarks
from prescription.tables import vocabulary
from prescription.tables.files import read_layers
from prescription.tables.layer import Layer
from prescription.tables.numerals import MARKS
from prescription.tables.wkt import written_layers


def read_areas(
    path: Path, setting: str, frame: LocalFrame, hints: FileHints, remarks: Remarks
) -> Layer:
    """The one layer of polygons in a file, valid and in local metres."""
    layers = [it for it in shape_layers(path, setting, hints, remarks) if it.of_dimension(2).any()]
    if len(layers) != 1:
        raise InputError(f"{path} must hold one layer of polygons, not {len(layers)}.", setting)
    layer = layers[0].take(layers[0].of_dimension(2))
    if (placement := place_layer(layer, hints, remarks)) is None:
        raise placing.unplaced(layer.table.source, shapely.get_coordinates(layer.shapes))
    shapes = shapely.make_valid(local_shapes(layer, placement, frame, setting))
    return Layer(layer.name, replace(layer.table, remarks=remarks), shapes, frame.crs)


def shape_layers(path: Path, setting: str, hints: FileHints, remarks: Remarks) -> list[Layer]:
    """The layers of a file that have geometry. Errors point at the job key `setting`.

    A plain sheet gives its WKT or its points. Beside true shapes it is read only if it may hold
    no-spray zones, since those must never be overlooked.
    """
    layers = task_layers(path, setting) or read_layers(
        path, TableOptions(encoding=hints.encoding), setting=setting
    )
    reads_all = setting == "no_spray" or all(layer.shapes is None for layer in layers)
    found = []
    for given in layers:
        is_read = reads_all or is_only(given.name.rpartition("/")[2], KEEP_CLEAR)
        if given.shapes is None and not is_read:
            if has_positions(given):
                remarks.note(f"{given.table.source} is a sheet beside shapes, and is not used.")
            continue
        for layer in [given] if given.shapes is not None else _with_shapes(given, setting, hints):
            if layer.shapes is None:
                say = remarks.warn if layer.table.numeric_names() else remarks.note
                say(f"{layer.table.source} has no positions, and is not used.")
                continue
            found.append(layer)
            remarks.absorb(layer.table.remarks)
            _require_finite(layer.shapes, layer, setting)
    if not found:
        raise InputError(
            f"{path} holds no outline, lines or points. A sheet needs one pair of columns named "
            "lon and lat or x and y, or a column of WKT.",
            setting,
        )
    return found


def is_named(layer: Layer, names: frozenset[str]) -> bool:
    """Whether a layer's own name, without its file's, is one of these."""
    return vocabulary.key(layer.name.rpartition("/")[2]) in names


def place_layer(
    layer: Layer, hints: FileHints, remarks: Remarks, *, in_degrees: bool = False
) -> Placement | None:
    """How to read a layer's coordinates, if the file or the hints say."""
    return placing.place(
        shapely.get_coordinates(layer.shapes),
        layer.table.source,
        hints,
        remarks,
        stated=layer.crs,
        lacks_prj=layer.lacks_prj,
        in_degrees=in_degrees,
    )


def local_shapes(layer: Layer, placement: Placement, frame: LocalFrame, setting: str) -> Geometries:
    """A layer's shapes in local metres."""
    assert layer.shapes is not None
    shapes = placement.local_shapes(layer.shapes, frame)
    _require_finite(shapes, layer, setting)
    return shapes


def _require_finite(shapes: Geometries, layer: Layer, setting: str) -> None:
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    if len(bad := owner[~np.isfinite(xy).all(axis=1)]):
        raise InputError(
            f"{layer.table.where(bad[0])} has impossible coordinates. Check them.", setting
        )


def _with_shapes(sheet: Layer, setting: str, hints: FileHints) -> list[Layer]:
    if hints.decimal and sheet.table.usual_mark is None:
        # Not as stated: the setting may describe only the survey, so the sheet's cells come first.
        sheet = replace(sheet, table=replace(sheet.table, usual_mark=MARKS[hints.decimal]))
    try:
        layers = written_layers(sheet)
        if (sheet := layers[0]).shapes is not None or not has_positions(sheet):
            return layers
        found = locate(sheet, PointOptions())
    except InputError as error:
        error.setting = "decimal" if error.setting == "decimal" else setting
        raise
    if found.in_degrees:
        datums = (crs for crs in (found.crs, hints.crs) if crs and placing.is_geographic(crs))
        return [Layer(sheet.name, found.table, shapely.points(found.xy), next(datums, WGS84))]
    # A map projection has its own unit, whatever the columns are called.
    unit_m = found.unit_m if hints.origin and not found.crs else 1.0
    crs = found.crs or (None if hints.crs or hints.origin else found.utm_crs)
    return [Layer(sheet.name, found.table, shapely.points(found.xy * unit_m), crs)]
