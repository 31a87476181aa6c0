"""The fields of ISO-XML task data, and their other shapes, as layers like any file's."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import shapely

from prescription.archive import names_in_zip
from prescription.errors import InputError
from prescription.frame import WGS84
from prescription.places.placing import METRES_PER_DEGREE
from prescription.remarks import Remarks, quoted
from prescription.tables.agopengps import holds_fields
from prescription.tables.layer import Layer, layer_of_records

if TYPE_CHECKING:
    from prescription.taskmap.isoxml.fields import Mark, Partfield

_LAYERS = {"keep out": "obstacles", "guidance": "guidance", "other": "other shapes"}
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
                        f"{self.path}: {mark} of field {quoted(field.name)} lies in this field "
                        "too, and is kept clear."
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


def read_task_data(path: Path, setting: str) -> TaskData | None:
    """The task data at a path; None for any other file. Errors point at the job key `setting`."""
    suffix = path.suffix.lower()
    if not (path.is_dir() or (path.is_file() and suffix in (".zip", ".xml"))):
        return None
    from prescription.taskmap.isoxml.document import find_main_file
    from prescription.taskmap.isoxml.fields import read_partfields

    try:
        if suffix != ".xml" and holds_fields(path):
            return None
        if not (_zips_task_data(path) if suffix == ".zip" else find_main_file(path)):
            return None
        found = TaskData(path, *read_partfields(path))
    except InputError as error:
        raise InputError(str(error), setting) from error
    if not (found.fields if setting == "no_spray" else found.bounded):
        raise InputError(f"{path} is ISO-XML task data with no field boundary in it.", setting)
    return found


def task_layers(path: Path, setting: str) -> list[Layer]:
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
    return any(member.name.upper() == "TASKDATA.XML" for member in names_in_zip(path))
