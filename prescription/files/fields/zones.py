"""No-spray zones and buffers. In doubt, more ground is kept clear, never less."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from prescription.base import datums
from prescription.base.arrays import Geometries, Ints
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA, Field, polygons_of
from prescription.base.messages import Message, Remarks, counted, listing, names, quoted
from prescription.base.units import AREA, LENGTH
from prescription.files.fields import buffers, outlines, zone_placement
from prescription.files.fields.boundary import Boundary
from prescription.files.fields.buffers import buffered
from prescription.files.fields.shapes import is_named, shape_layers
from prescription.files.fields.zone_insides import Zones, insides
from prescription.files.layers import NO_GEOMETRY
from prescription.files.loops import SCATTER_M
from prescription.files.options import FieldOptions, FileHints
from prescription.files.positions.crs import Placement
from prescription.files.tables.layer import Layer
from prescription.files.tables.vocabulary import BOUNDARY, SURVEY

_BESIDE_M = 100.0


@dataclass(frozen=True)
class _ShiftedFile:
    """A file, its datum shift, and its narrowest buffer, which should cover the shift's error."""

    source: str
    shift: datums.Shift
    buffer_m: float


def with_keep_out(
    boundary: Boundary, options: FieldOptions, hints: FileHints, remarks: Remarks
) -> Field:
    """The field with its no-spray zones, and the buffers round them, its holes and its edge."""
    field, zones, shifts = boundary.field, [], []
    widths_m = [] if field.holes.is_empty else [options.buffer]
    if boundary.crs and options.boundary:
        centre = Placement(field.frame.crs).moved(
            shapely.get_coordinates(field.boundary.envelope.centroid), boundary.crs
        )
        shift = Placement(boundary.crs).shift(centre)
        shifts.append(_ShiftedFile(str(options.boundary), shift, options.edge_buffer))
    for path, layers in _zone_layers(boundary, options, hints, remarks).items():
        found = []
        for layer in layers:
            if placed := _placed(layer, boundary, options.buffer, hints, remarks):
                placed = replace(placed, is_obstacles=path not in options.no_spray)
                found += _areas(placed, field, remarks)
                widths_m += placed.buffers_m[placed.gaps_m <= placed.buffers_m].tolist()
                shifts.append(_ShiftedFile(str(path), placed.shift, float(placed.buffers_m.min())))
        zones.append(_merged_and_reported(path, found, field, remarks))
    _report_datum(shifts, remarks)
    has_zones = bool(zones)
    if options.buffer or options.edge_buffer:
        zones += _round_logged_lines(boundary, options)
    if options.buffer and not field.holes.is_empty:
        zones.append(buffered(field.holes, options.buffer))
        width = LENGTH.of(options.buffer)
        remarks.note("Holes in the boundary get a buffer of {width:g}.", width=width)
    elif options.buffer and not has_zones:
        remarks.warn(
            "{--buffer} widens no-spray zones and holes, and this field has none. For a strip "
            "along the boundary, give {--edge-buffer}."
        )
    if options.edge_buffer:
        zones.append(buffered(_rims(field), options.edge_buffer))
        width = LENGTH.of(options.edge_buffer)
        remarks.note("A strip of {width:g} inside the boundary gets no spray.", width=width)
    field = replace(
        field,
        no_spray=outlines.canonical(shapely.union_all([field.no_spray, *zones])),
        buffers_m=(min(widths_m), max(widths_m)) if widths_m else (),
        edge_buffer_m=options.edge_buffer,
    )
    if field.sprayable.area < 1:
        raise InputError(
            "The no-spray zones and buffers cover all of field {name}. Check {--no-spray}, "
            "{--buffer} and {--edge-buffer}.",
            "no_spray" if options.no_spray else "edge_buffer",
            name=quoted(field.name),
        )
    return field


def _rims(field: Field) -> shapely.Geometry:
    return polygons_of(field.boundary.union(field.holes)).boundary


def _round_logged_lines(boundary: Boundary, options: FieldOptions) -> Iterator[shapely.Geometry]:
    """Buffer the logged fixes of each averaged outline, as the edge or as a hole."""
    for line in boundary.logged:
        fixes = shapely.get_coordinates(line)
        some = shapely.points(fixes[:: len(fixes) // 50 + 1])
        to_edge_m, to_any_m = (
            np.median(shapely.distance(rim, some))
            for rim in (_rims(boundary.field), boundary.field.boundary.boundary)
        )
        is_edge = to_edge_m <= to_any_m + 1e-6
        if width_m := options.edge_buffer if is_edge else options.buffer:
            yield buffered(line, width_m)


def _zone_layers(
    boundary: Boundary, options: FieldOptions, hints: FileHints, remarks: Remarks
) -> dict[Path, list[Layer]]:
    """The layers of the no-spray files, and those of the boundary file that are named as such."""
    found = {}
    if options.boundary and boundary.zone_layers:
        found[options.boundary] = list(boundary.zone_layers)
    for path in options.no_spray:
        layers = shape_layers(path, "no_spray", hints, remarks)
        others = [layer for layer in layers if is_named(layer, BOUNDARY | SURVEY)]
        if 0 < len(others) < len(layers):
            remarks.note(
                "{path}: {others} is not taken as no-spray.",
                path=path,
                others=names(it.name for it in others),
            )
            layers = [layer for layer in layers if layer not in others]
        found[path] = layers
    return found


def _merged_and_reported(
    path: Path, zones: list[shapely.Geometry], field: Field, remarks: Remarks
) -> shapely.Geometry:
    whole = shapely.union_all(zones)
    if (area_m2 := whole.intersection(field.boundary).area) > 0:
        remarks.note(
            "{path}: {zones} in or near the field, keeping {area:,.3f} of it clear with buffers.",
            path=path,
            zones=counted(len(zones), "no-spray zone"),
            area=AREA.of(area_m2 / M2_PER_HA),
        )
    else:
        remarks.warn(
            "Nothing in {path} touches the field, even with its buffer. Check the file.", path=path
        )
    return whole


def _report_datum(files: list[_ShiftedFile], remarks: Remarks) -> None:
    """Report the one file whose buffer falls farthest short of the error of its datum shift."""

    def is_serious(it: _ShiftedFile) -> bool:
        accuracy_m = it.shift.accuracy_m
        return accuracy_m is None or accuracy_m > datums.ORDINARY_ACCURACY_M or it.buffer_m > 0

    def shortfall_m(it: _ShiftedFile) -> float:
        return np.inf if it.shift.accuracy_m is None else it.shift.accuracy_m - it.buffer_m

    if improper := next((it for it in files if not it.shift.is_proper), None):
        raise datums.unshiftable(improper.source, improper.shift)
    if not (short := [it for it in files if shortfall_m(it) > 0]):
        return
    worst = max(short, key=lambda it: (is_serious(it), shortfall_m(it)))
    text = datums.caution(worst.source, worst.shift)
    if worst.buffer_m and worst.shift.accuracy_m:
        text += Message(
            " That is more than its buffer of {buffer:.3g}.", buffer=LENGTH.of(worst.buffer_m)
        )
    say = remarks.warn if is_serious(worst) else remarks.note
    say(text + " Check one known corner in the field.")


def _placed(
    layer: Layer, boundary: Boundary, buffer_m: float, hints: FileHints, remarks: Remarks
) -> Zones | None:
    """Place a layer's zones in the field's metres, and warn of rows that keep nothing clear."""
    table, field = layer.table, boundary.field
    if asides := table.asides:
        rows = zip(asides.rows, *map(asides.texts, asides.names), strict=True)
        labels = [f"{number} {quoted(next(filter(None, cells), ''))}" for number, *cells in rows]
        remarks.warn(
            "{source}: no ground is kept clear for {rows} ({asides}). A zone needs a position.",
            source=table.source,
            rows=counted(len(labels), "row"),
            asides=listing(labels, 8),
        )
    if (empty := shapely.get_num_coordinates(layer.shapes) == 0).any():
        remarks.warn(NO_GEOMETRY, source=table.source, which=table.which(empty))
    if empty.all():
        return None
    placement = zone_placement.placement_of(layer, boundary, hints, remarks)
    shapes = zone_placement.local_zones(layer, placement, field, remarks)
    buffers_m = buffers.buffers_m(table, layer.of_dimension(2), buffer_m, remarks)
    if layer.of_dimension(1).any():
        remarks.note(
            "{source}: does a line mark the middle of a ditch or stream? Rules mostly count from "
            "the top of the bank, so give its width from bank to bank as an attribute width_m, or "
            "add half of that to {--buffer}.",
            source=table.source,
        )
    gaps_m = shapely.distance(shapely.envelope(shapes), field.boundary.envelope)
    zone_placement.report_far(table, gaps_m, remarks)
    shift = placement.shift(shapely.get_coordinates(layer.shapes))
    return Zones(layer.name, table, shapes, buffers_m, gaps_m, shift)


def _parts(
    features: Zones, remarks: Remarks
) -> tuple[Ints, Geometries, list[tuple[int, shapely.Geometry]]]:
    """The valid single shapes near the field with their rows, and lines that only get a buffer.

    Those are the fixes of a line that was averaged, and a line as drawn with its wild corner.
    """
    found, fixes = [], []
    for row in np.flatnonzero(features.gaps_m <= zone_placement.NEARBY_M + _BESIDE_M).tolist():
        is_beside = features.gaps_m[row] <= features.buffers_m[row] + _BESIDE_M
        said, where = remarks if is_beside else Remarks(), features.title(np.array([row]))
        shapes = outlines.single_parts(features.shapes[row])
        if features.buffers_m[row]:
            shapes, logged = outlines.averaged(shapes, where, said)
            fixes += [(row, line) for line in logged]
        for drawn in shapes:
            meant = zone_placement.without_wild_corners(drawn, where, said)
            if meant and drawn.geom_type != "Polygon":
                fixes += [(row, drawn)] if features.buffers_m[row] else []
            else:
                meant.append(drawn)
            for part in meant:
                if part.geom_type == "Polygon":
                    repaired = outlines.repaired_and_reported(part, where, said)
                    part = part.exterior if repaired.is_empty else repaired
                found.append((row, part))
    return np.array([it[0] for it in found], int), np.array([it[1] for it in found], object), fixes


def _areas(features: Zones, field: Field, remarks: Remarks) -> list[shapely.Geometry]:
    """Each feature that is near the field, as an area with its buffer."""
    rows, parts, fixes = _parts(features, remarks)
    # A corner that is a thousand kilometres off would make every later step slow.
    reach = shapely.box(*field.boundary.bounds).buffer(
        2 * zone_placement.NEARBY_M, join_style="mitre"
    )
    zones: dict[int, list[shapely.Geometry]] = {}
    is_covered = np.zeros(len(parts), bool)
    for members, inside in insides(features, rows, parts, field, remarks):
        buffer_m = features.buffers_m[rows[members]].max()
        zones.setdefault(rows[members[0]], []).append(
            buffered(inside.intersection(reach), buffer_m)
        )
        if buffer_m == 0:
            is_covered[members] |= shapely.covers(buffered(inside, SCATTER_M), parts[members])
        elif (shapely.get_dimensions(parts[members]) == 0).all():
            is_covered[members] |= shapely.intersects(inside, parts[members])
    for row, part in (*zip(rows[~is_covered].tolist(), parts[~is_covered], strict=True), *fixes):
        buffer_m = features.buffers_m[row]
        if features.gaps_m[row] > buffer_m + _BESIDE_M:
            continue
        if buffer_m == 0 and shapely.get_dimensions(part) < 2:
            if features.is_obstacles and not part.dwithin(field.boundary, SCATTER_M):
                remarks.note(
                    "{title} lies outside the field.", title=features.title(np.array([row]))
                )
                continue
            raise InputError(
                "{title} is a line or a point, which has no area. Give {--buffer} with the "
                "distance to keep from it, or give it a buffer_m or buffer_ft attribute.",
                "buffer",
                title=features.title(np.array([row])),
            )
        near = part if reach.contains(part.envelope) else part.intersection(reach)
        zones.setdefault(row, []).append(buffered(near, buffer_m))
    return [shapely.union_all(shapes) for shapes in zones.values()]
