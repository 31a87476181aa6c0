"""No-spray zones and buffers. In doubt, more ground is kept clear, never less."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
import shapely

from prescription.base import datums
from prescription.base.arrays import Floats, Geometries, Ints
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA, Field, polygons_of
from prescription.base.messages import Message, Remarks, counted, listing, names, quoted
from prescription.base.units import AREA, LENGTH, SMALL_AREA
from prescription.files.fields import buffers, enclosures, outlines, zone_placement
from prescription.files.fields.boundary import Boundary
from prescription.files.fields.buffers import buffered
from prescription.files.fields.shapes import is_named, shape_layers
from prescription.files.options import FieldOptions, FileHints
from prescription.files.positions.crs import Placement
from prescription.files.tables import vocabulary
from prescription.files.tables.layer import Layer
from prescription.files.tables.table import Table, as_text
from prescription.files.tables.vocabulary import BOUNDARY, SURVEY

_BESIDE_M = 100.0
_SCATTER_M = 1.0
_NAME = vocabulary.word_set("name nom nombre naam label title designator bezeichnung")
_CORNERS = vocabulary.word_set(
    "corner corners vertex vertices ecke ecken eckpunkt eckpunkte coin coins sommet esquina "
    "vertice hoek hoekpunt outline perimeter"
)
_AREAS = vocabulary.word_set(
    "pond lake slough dugout dam wetland marsh garden teich weiher etang mare estanque "
    "laguna lagoa stagno vijver"
)
_OBJECTS = buffers.RADIUS | vocabulary.word_set(
    "well wells borehole boreholes bore bores tree trees pole poles pylon pylons post posts hive "
    "hives beehive beehives inlet inlets riser risers nest nests rock rocks obstacle obstacles "
    "brunnen baum baume mast masten puits arbre arbres pozo pozos poco pocos pozzo pozzi"
)


@dataclass(frozen=True, eq=False)
class _Zones:
    """A layer's features in local metres, with each one's buffer and distance from the field."""

    name: str
    table: Table
    shapes: Geometries
    buffers_m: Floats
    gaps_m: Floats
    shift: datums.Shift
    is_obstacles: bool = False
    """Whether they came with the boundary, so that the user may not know of them."""

    def title(self, rows: Ints) -> str:
        """The place of some rows, to start a message. A single one is called by its name too."""
        table, rows = self.table, np.unique(rows)
        if len(rows) > 1:
            return f"{table.source}, {table.row_noun}s {listing(table.rows[rows].tolist(), 5)}"
        columns = (it for it in table.names if vocabulary.key(it) in _NAME)
        name = next(filter(None, (as_text(table.cells[it][rows[0]]) for it in columns)), "")
        return table.where(int(rows[0])) + (f" ({quoted(name)})" if name else "")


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
    field = replace(field, no_spray=outlines.canonical(shapely.union_all([field.no_spray, *zones])))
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
) -> _Zones | None:
    """Place a layer's zones in the field's metres, and warn of rows that keep nothing clear."""
    table, field = layer.table, boundary.field
    if table.asides:
        remarks.warn(
            "{source}: no ground is kept clear for {rows} ({asides}). A zone needs a position, and "
            "a name that does not read like a total or a comment.",
            source=table.source,
            rows=counted(len(table.asides), "row"),
            asides=listing(table.asides, 8),
        )
    if (empty := shapely.get_num_coordinates(layer.shapes) == 0).any():
        remarks.warn(
            "{source}: no ground is kept clear for {which}, with no shape.",
            source=table.source,
            which=table.which(empty),
        )
    if empty.all():
        return None
    placement = zone_placement.placement_of(layer, boundary, hints, remarks)
    shapes = zone_placement.local_zones(layer, placement, field, remarks)
    buffers_m = buffers.buffers_m(table, layer.of_dimension(2), buffer_m, remarks)
    gaps_m = shapely.distance(shapely.envelope(shapes), field.boundary.envelope)
    zone_placement.report_far(table, gaps_m, remarks)
    shift = placement.shift(shapely.get_coordinates(layer.shapes))
    return _Zones(layer.name, table, shapes, buffers_m, gaps_m, shift)


def _parts(
    features: _Zones, remarks: Remarks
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


def _areas(features: _Zones, field: Field, remarks: Remarks) -> list[shapely.Geometry]:
    """Each feature that is near the field, as an area with its buffer."""
    rows, parts, fixes = _parts(features, remarks)
    # A corner that is a thousand kilometres off would make every later step slow.
    reach = shapely.box(*field.boundary.bounds).buffer(
        2 * zone_placement.NEARBY_M, join_style="mitre"
    )
    zones: dict[int, list[shapely.Geometry]] = {}
    is_covered = np.zeros(len(parts), bool)
    for members, inside in _insides(features, rows, parts, field, remarks):
        buffer_m = features.buffers_m[rows[members]].max()
        zones.setdefault(rows[members[0]], []).append(
            buffered(inside.intersection(reach), buffer_m)
        )
        if buffer_m == 0:
            is_covered[members] |= shapely.covers(buffered(inside, _SCATTER_M), parts[members])
        elif (shapely.get_dimensions(parts[members]) == 0).all():
            is_covered[members] |= shapely.intersects(inside, parts[members])
    for row, part in (*zip(rows[~is_covered].tolist(), parts[~is_covered], strict=True), *fixes):
        buffer_m = features.buffers_m[row]
        if features.gaps_m[row] > buffer_m + _BESIDE_M:
            continue
        if buffer_m == 0 and shapely.get_dimensions(part) < 2:
            if features.is_obstacles and not part.dwithin(field.boundary, _SCATTER_M):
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


def _insides(
    features: _Zones, rows: Ints, parts: Geometries, field: Field, remarks: Remarks
) -> Iterator[tuple[Ints, shapely.Geometry]]:
    """The ground that lines and points go round, with the indices of those parts."""
    dimensions = shapely.get_dimensions(parts)
    lines, points = (np.flatnonzero(dimensions == it) for it in (1, 0))
    paths = [(shapely.get_coordinates(parts[it]), np.array([it])) for it in lines]
    if len(loose := lines[~shapely.is_closed(parts[lines])]) > 1:
        paths += [(path, loose[members]) for path, members in enclosures.chains(parts[loose])]
    found = []
    for path, members in paths:
        tolerance_m = min(_SCATTER_M, features.buffers_m[rows[members]].min())
        inside = enclosures.inside_of_line(path, tolerance_m)
        is_exact = bool(np.array_equal(path[0], path[-1])) and len(members) == 1
        if is_exact or _is_roomy(inside):
            found.append((members, inside, True, is_exact))
        elif enclosures.is_half_open(path):
            found.append((members, shapely.multipoints(path).convex_hull, False, False))
    xy = shapely.get_coordinates(parts[points])
    for run, inside, is_outline in _rings_of_points(features, rows[points], xy):
        found.append((points[run], inside, is_outline, False))
    for members, inside, is_outline, is_exact in found:
        title = features.title(rows[members])
        shared_m2 = inside.intersection(field.boundary).area
        area = SMALL_AREA.of(shared_m2)
        is_points = dimensions[members[0]] == 0
        kind = "points go" if is_points else "lines go" if len(members) > 1 else "line goes"
        # A ditch may go round the field itself.
        is_moat = shared_m2 >= field.boundary.area / 2
        if is_outline and not is_moat and not inside.is_empty:
            if shared_m2 > 0 and is_exact:
                remarks.note(
                    "{title} is a closed line; the ground inside it gets no spray either.",
                    title=title,
                )
            elif shared_m2 > 0:
                remarks.warn(
                    "{title}: the {kind} round {area:,.0f} of the field, so that gets no spray "
                    "either. If that ground should be sprayed, draw each zone as an area.",
                    title=title,
                    kind=kind,
                    area=area,
                )
            yield members, inside
        elif shared_m2 > 0 and (is_outline or (not is_moat and _is_roomy(inside))):
            remarks.warn(
                "{title}: the {kind} {partly}round {area:,.0f} of the field, which is still "
                "sprayed. To keep it clear, draw it as an area.",
                title=title,
                kind=kind,
                partly="" if is_outline else "partly ",
                area=area,
            )


def _is_roomy(inside: shapely.Geometry) -> bool:
    """Whether enclosed ground is more than the slivers that a receiver's scatter makes."""
    parts = shapely.get_parts(inside)
    parts = parts[shapely.area(parts) > np.pi * _SCATTER_M**2]
    radii_m = shapely.length(shapely.maximum_inscribed_circle(parts, _SCATTER_M / 4))
    return bool((radii_m > _SCATTER_M).any())


def _rings_of_points(
    features: _Zones, rows: Ints, xy: Floats
) -> Iterator[tuple[Ints, shapely.Geometry, bool]]:
    """The runs of points that go round some ground, and whether each is taken as its outline.

    Four separate wells also enclose ground, so the names in the file help to decide.
    """
    for group in _groups(features.table, rows):
        runs = [group[run] for run in enclosures.runs(xy[group])]
        found = [it for run in runs if (it := _ring_of_points(features, rows, xy, run))]
        if len(runs) > 1 and not any(is_outline for _, _, is_outline in found):
            found = [whole] if (whole := _ring_of_points(features, rows, xy, group)) else found
        yield from found


def _ring_of_points(
    features: _Zones, rows: Ints, xy: Floats, run: Ints
) -> tuple[Ints, shapely.Geometry, bool] | None:
    if len(run) < 3 or (inside := enclosures.inside_of_points(xy[run])).is_empty:
        return None
    if enclosures.ends_at_start(xy[run]):
        return run, inside, True
    table = features.table
    cells = [column[row] for column in table.cells.values() for row in rows[run][:50]]
    # What the rows are called says more than the columns' names, and those more than the file's.
    for texts in (cells, table.names, [features.name, Path(table.source).name]):
        text = " ".join(it for it in texts if isinstance(it, str))
        words = {word.rstrip("0123456789") for word in vocabulary.words(text)}
        if words & _CORNERS or (words & _AREAS and not words & _OBJECTS):
            return run, inside, True
        if words & _AREAS:
            break
        if words & _OBJECTS:
            return None
    return (run, inside, enclosures.is_plainly_an_outline(xy[run])) if len(run) > 3 else None


def _groups(table: Table, rows: Ints) -> list[Ints]:
    """The indices of some points, parted by the feature or by a label that each run shares."""
    columns = ([as_text(column[row]) for row in rows] for column in table.cells.values())
    for labels in (rows.tolist(), *columns):
        sizes = [len(list(run)) for _, run in groupby(labels)]
        if len(sizes) > 1 and min(sizes) >= 3:
            return np.split(np.arange(len(rows)), np.cumsum(sizes)[:-1])
    return [np.arange(len(rows))]
