"""Read the areas, lines and points in a user's file, ISO-XML task data included."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely

from prescription.base.arrays import Geometries
from prescription.base.errors import InputError
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import Remarks, quoted
from prescription.files.archive import names_in_zip
from prescription.files.formats.agopengps import holds_fields
from prescription.files.formats.isoxml_codes import MAIN_FILE
from prescription.files.layers import read_layers
from prescription.files.options import FileHints, PointOptions, TableOptions
from prescription.files.positions import crs as placing
from prescription.files.positions.columns import has_positions, locate
from prescription.files.positions.crs import METRES_PER_DEGREE, Placement
from prescription.files.tables import vocabulary
from prescription.files.tables.layer import Layer, layer_of_records, written_layers
from prescription.files.tables.layout import ASIDES_NOTE
from prescription.files.tables.numerals import MARKS
from prescription.files.tables.vocabulary import KEEP_CLEAR, is_only

if TYPE_CHECKING:
    from prescription.files.formats.isoxml_fields import Mark, Partfield

_LAYERS = {"keep out": "obstacles", "guidance": "guidance", "other": "other shapes"}
_NEAR_ZONES_M = 30_000.0
_SLIVER_DEG = 1 / METRES_PER_DEGREE


@dataclass(frozen=True)
class TaskData:
    """The fields in a set of task data, and the warnings on the set as a whole."""

    path: Path
    fields: tuple[Partfield, ...]
    warnings: tuple[str, ...]

    @property
    def bounded(self) -> list[Partfield]:
        """The fields that have a boundary."""
        return [field for field in self.fields if not field.boundary.is_empty]

    def boundaries(self) -> Layer:
        """A row for each of `bounded`."""
        records = [
            {"name": it.name, "id": it.id, "farm": it.farm, "customer": it.customer}
            for it in self.bounded
        ]
        outlines, remarks = [it.boundary for it in self.bounded], Remarks([], [*self.warnings])
        return layer_of_records("fields", str(self.path), records, outlines, WGS84, remarks)

    def shapes_of(self, indices: Iterable[int], remarks: Remarks) -> list[Layer]:
        """The other shapes of some of `bounded`, and any obstacle of another field that is in them.

        The warnings on those fields go to `remarks`.
        """
        chosen = [self.bounded[index] for index in indices]
        _require_sound(chosen, "boundary")
        marks = [mark for field in chosen for mark in field.marks]
        inside = shapely.union_all([field.boundary for field in chosen]).buffer(-_SLIVER_DEG)
        for field in self.fields:
            if field in chosen:
                remarks.absorb(Remarks([], [*field.warnings]))
                continue
            for mark in field.marks:
                if mark.role == "keep out" and mark not in marks and inside.intersects(mark.shape):
                    marks.append(mark)
                    remarks.warn(
                        "{path}: {mark} of field {name} lies in this field too, and is kept clear.",
                        path=self.path,
                        mark=mark,
                        name=quoted(field.name),
                    )
        return self.layers_of(marks)

    def layers_of(self, marks: list[Mark]) -> list[Layer]:
        """A layer for each role that the marks have."""
        layers = []
        for role, name in _LAYERS.items():
            if own := [mark for mark in marks if mark.role == role]:
                records = [{"name": mark.name, "kind": mark.kind} for mark in own]
                shapes = [mark.shape for mark in own]
                layer = layer_of_records(name, str(self.path), records, shapes, WGS84, Remarks())
                noun = "obstacle" if role == "keep out" else "shape"
                layers.append(replace(layer, table=replace(layer.table, row_noun=noun)))
        return layers


def shape_layers(path: Path, setting: str, hints: FileHints, remarks: Remarks) -> list[Layer]:
    """The layers of a file that have geometry. Errors point at the job key `setting`.

    A plain sheet gives its WKT or its points. Beside true shapes it is read only if it may hold
    no-spray zones, since those must never be overlooked.
    """
    layers = _task_layers(path, setting) or read_layers(
        path, TableOptions(encoding=hints.encoding), setting=setting
    )
    reads_all = setting == "no_spray" or all(layer.shapes is None for layer in layers)
    found = []
    for given in layers:
        is_read = reads_all or is_only(given.name.rpartition("/")[2], KEEP_CLEAR)
        if given.shapes is None and not is_read:
            if has_positions(given):
                remarks.note(
                    "{source} is a sheet beside shapes, and is not used.", source=given.table.source
                )
            continue
        shaped = [given] if given.shapes is not None else _with_shapes(given, setting, hints)
        if setting == "no_spray" or is_only(given.name.rpartition("/")[2], KEEP_CLEAR):
            shaped = _with_named_like_totals(shaped, given, setting, hints)
        for layer in shaped:
            if layer.shapes is None:
                say = remarks.warn if layer.table.numeric_names() else remarks.note
                say("{source} has no positions, and is not used.", source=layer.table.source)
                continue
            found.append(layer)
            remarks.absorb(layer.table.remarks)
            require_finite(layer.shapes, layer, setting)
    if not found:
        raise InputError(
            "{path} holds no outline, lines or points. A sheet needs one pair of columns named lon "
            "and lat or x and y, or a column of WKT.",
            setting,
            path=path,
        )
    return found


def read_areas(
    path: Path, setting: str, frame: LocalFrame, hints: FileHints, remarks: Remarks
) -> Layer:
    """The one layer of polygons in a file, valid and in local metres."""
    layers = [it for it in shape_layers(path, setting, hints, remarks) if it.of_dimension(2).any()]
    if len(layers) != 1:
        raise InputError(
            "{path} must hold one layer of polygons, not {count}.",
            setting,
            path=path,
            count=len(layers),
        )
    layer = layers[0].take(layers[0].of_dimension(2))
    if (placement := place_layer(layer, hints, remarks)) is None:
        raise placing.unplaced(layer.table.source, shapely.get_coordinates(layer.shapes))
    assert layer.shapes is not None
    shapes = placement.local_shapes(layer.shapes, frame)
    require_finite(shapes, layer, setting)
    return Layer(
        layer.name, replace(layer.table, remarks=remarks), shapely.make_valid(shapes), frame.crs
    )


def read_task_data(path: Path, setting: str) -> TaskData | None:
    """The task data at a path; None for any other file. Errors point at the job key `setting`."""
    suffix = path.suffix.lower()
    if not (path.is_dir() or (path.is_file() and suffix in (".zip", ".xml"))):
        return None
    from prescription.files.formats.isoxml import find_main_file
    from prescription.files.formats.isoxml_fields import read_partfields

    try:
        if suffix != ".xml" and holds_fields(path):
            return None
        if not (_zips_task_data(path) if suffix == ".zip" else find_main_file(path)):
            return None
        found = TaskData(path, *read_partfields(path))
    except InputError as error:
        raise InputError(error.message, setting) from error
    if not (found.fields if setting == "no_spray" else found.bounded):
        raise InputError(
            "{path} is ISO-XML task data with no field boundary in it.", setting, path=path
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


def require_finite(shapes: Geometries, layer: Layer, setting: str) -> None:
    """Refuse a layer's shapes if a coordinate is not finite, naming the row."""
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    if len(bad := owner[~np.isfinite(xy).all(axis=1)]):
        raise InputError(
            "{where} has impossible coordinates. Check them.",
            setting,
            where=layer.table.where(bad[0]),
        )


def _task_layers(path: Path, setting: str) -> list[Layer]:
    """All the fields and obstacles in ISO-XML task data; nothing for any other file."""
    if (found := read_task_data(path, setting)) is None:
        return []
    _require_sound(found.fields, setting)
    marks = dict.fromkeys(it for field in found.fields for it in field.marks)
    layers = [found.boundaries()] if found.bounded else []
    layers += found.layers_of([mark for mark in marks if mark.role == "keep out"])
    for layer in layers:
        layer.table.remarks.absorb(Remarks([], [it for f in found.fields for it in f.warnings]))
    return layers


def _require_sound(fields: Iterable[Partfield], setting: str) -> None:
    if fault := next((field.fault for field in fields if field.fault), ""):
        raise InputError(fault, setting)


def _zips_task_data(path: Path) -> bool:
    return any(member.name.upper() == MAIN_FILE for member in names_in_zip(path))


def _with_named_like_totals(
    layers: list[Layer], sheet: Layer, setting: str, hints: FileHints
) -> list[Layer]:
    """Take back the rows that were set aside as totals, if they lie near the other zones.

    They get a layer of their own, so that the mean of some corners does not dent their outline.
    """
    first, asides, back = layers[0], sheet.table.asides, []
    if asides is None or first.shapes is None:
        return layers
    notes = first.table.remarks.notes  # The reader of zones warns of the rows that stay out.
    notes[:] = [it for it in notes if getattr(it, "template", "") != ASIDES_NOTE]
    xy, is_out = shapely.get_coordinates(first.shapes), np.ones(len(asides), bool)
    in_degrees = first.crs is not None and placing.is_geographic(first.crs)
    reach = _NEAR_ZONES_M / (METRES_PER_DEGREE if in_degrees else 1)
    marks = {"stated_mark": sheet.table.stated_mark, "usual_mark": sheet.table.usual_mark}
    for index in range(len(asides) if len(xy) else 0):
        row = replace(asides.take(np.array([index])), remarks=Remarks(), **marks)  # type: ignore[arg-type]
        with suppress(InputError):
            found = _with_shapes(replace(sheet, table=row), setting, hints)[0]
            own = shapely.get_coordinates(found.shapes)
            if len(own) and np.hypot(*(xy - own[0]).T).min() <= reach:
                back.append(replace(found, crs=first.crs))
                is_out[index] = False
    table = replace(first.table, asides=asides.take(is_out) if is_out.any() else None)
    return [replace(first, table=table), *layers[1:], *back]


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
