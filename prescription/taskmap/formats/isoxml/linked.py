"""Tasks whose map is a shapefile beside the task data.

Raven's terminals give a setpoint three attributes of their own, P151_rxmap, P151_rxcolumn and
P151_rxunit, in place of a rate. This is known from another program's reader, not from Raven.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

import shapely
from lxml.etree import _Element as Element

from prescription.base.errors import InputError
from prescription.base.frame import WGS84
from prescription.base.messages import names, quoted
from prescription.files.archive import find_files
from prescription.files.formats.isoxml import TaskSet
from prescription.taskmap.formats.projection import frame_for
from prescription.taskmap.formats.request import Request
from prescription.taskmap.formats.result import MapReading

if TYPE_CHECKING:
    from prescription.files.tables.layer import Layer

_COPY_AGAIN = "Copy the whole TASKDATA folder again, or name the shapefile itself as the map."


@dataclass(frozen=True)
class Link:
    """A setpoint's file, column and unit. Any of them may be blank."""

    setpoint: Element
    file: str
    column: str
    unit: str


def read_linked(
    task_set: TaskSet, link: Link, boundary: shapely.Geometry | None, request: Request
) -> MapReading:
    """The map that a link points to. `boundary` is that of the task's field, in degrees."""
    from prescription.taskmap.formats.vector import read_layer

    column = request.options.rate_column or link.column or None
    layer = _linked_layer(task_set, link, column, boundary)
    options = request.options.model_copy(update={"rate_column": column})
    return read_layer(layer, replace(request, options=options), "isoxml", link.unit)


def link_of(setpoint: Element) -> Link | None:
    """Where a setpoint says that its rates are, if it does."""
    said = {
        found[1].lower(): str(text).strip()
        for attribute, text in setpoint.items()
        if (found := re.fullmatch(r"(?i)P\d+_rx(map|column|unit)", str(attribute)))
    }
    link = Link(setpoint, said.get("map", ""), said.get("column", ""), said.get("unit", ""))
    return link if link.file or link.column else None


def _linked_layer(
    task_set: TaskSet, link: Link, column: str | None, boundary: shapely.Geometry | None
) -> Layer:
    """The shapefile of that name, or else the only one that fits: terminals rename it.

    Only files under the task data's own folder are looked at, whatever path the link gives.
    """
    from prescription.files.layers import read_layers

    folder = task_set.main.parent
    files = find_files(folder, ".shp", ".zip")
    stem = PureWindowsPath(link.file).stem.casefold()
    named = [
        file
        for file in files
        if stem in (Path(part).stem.casefold() for part in file.relative_to(folder).parts)
    ]
    # A zip beside its own unpacked shapefile is the same map again.
    pool = [it for it in named or files if it.suffix.lower() == ".shp"] or named or files
    layers = [it for file in pool for it in read_layers(file) if it.of_dimension(2).any()]
    if len(layers) > 1 or not named:
        layers = [it for it in layers if column is None or it.table.find(column)]
        layers = [it for it in layers if _lies_on(it, boundary)]
    wanted = f"the task's map is the shapefile {quoted(link.file)}" if link.file else ""
    wanted = wanted or "the task's map is a shapefile"
    wanted += f", column {quoted(column)}" if column else ""
    wanted += f", in {quoted(link.unit)}" if link.unit else ""
    if not layers:
        problem = f"{wanted}, and no such map of its field is in {folder}."
        raise task_set.refuse(link.setpoint, problem, _COPY_AGAIN)
    if len(layers) > 1:
        problem = f"{wanted}, and several could be meant: {names(it.name for it in layers)}."
        raise task_set.refuse(link.setpoint, problem, "Name the shapefile itself as the map.")
    (layer,) = layers
    if not named:
        task_set.warn(
            "By the task data, {wanted}. No file has that name, so the only one that fits was "
            "read: {source}. Check that it is this task's map.",
            wanted=wanted,
            source=layer.table.source,
        )
    return layer


def _lies_on(layer: Layer, boundary: shapely.Geometry | None) -> bool:
    if boundary is None or boundary.is_empty:
        return True
    crs, shapes = layer.crs or WGS84, layer.take(layer.of_dimension(2)).shapes
    assert shapes is not None
    try:
        frame = frame_for(shapely.total_bounds(shapes), crs, layer.table.source)
    except InputError:
        return True  # Reading it will say what is wrong.
    drawn = shapely.make_valid(frame.shapes_from_local(frame.shapes_to_local(shapes, crs)))
    shared = shapely.area(shapely.intersection(drawn, boundary)).sum()
    # A neighbour's map may touch the field, or lap a little over its edge.
    return bool(shared > 0.5 * min(boundary.area, shapely.area(drawn).sum()))
