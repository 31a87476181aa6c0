"""Decide whether the ground that no-spray lines and points go round is kept clear too."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Literal

import numpy as np
import shapely

from prescription.base import datums
from prescription.base.arrays import Floats, Geometries, Ints
from prescription.base.field import COPY_SHARE, Field
from prescription.base.messages import Remarks, listing, quoted
from prescription.base.units import SMALL_AREA
from prescription.files.fields import buffers, enclosures
from prescription.files.loops import SCATTER_M, roomy
from prescription.files.tables import vocabulary
from prescription.files.tables.table import Table, as_text

_NAME = vocabulary.word_set("name nom nombre naam label title designator bezeichnung")
_CORNERS = vocabulary.word_set(
    "corner corners vertex vertices ecke ecken eckpunkt eckpunkte coin coins sommet esquina "
    "vertice hoek hoekpunt outline perimeter"
)
_AREAS = vocabulary.word_set(
    "pond lake slough dugout dam wetland marsh swamp bog wet garden teich weiher etang mare "
    "estanque laguna lagoa stagno vijver"
)
_OBJECTS = buffers.RADIUS | vocabulary.word_set(
    "well wells borehole boreholes bore bores tree trees pole poles pylon pylons post posts hive "
    "hives beehive beehives inlet inlets riser risers nest nests rock rocks obstacle obstacles "
    "brunnen baum baume mast masten puits arbre arbres pozo pozos poco pocos pozzo pozzi"
)
_LINES = vocabulary.word_set(
    "ditch ditches drain drains creek creeks stream streams brook river canal waterway watercourse "
    "road lane fence hedge pipeline powerline graben graeben bach hecke weg fosse fosses ruisseau "
    "haie sloot sloten zanja arroyo"
)
# Shares of the field that a line from edge to edge cuts off.
_SMALL_PIECE, _NOTABLE_PIECE, _BOWED_PIECE = 0.05, 0.1, 0.25


@dataclass(frozen=True, eq=False)
class Zones:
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


@dataclass(frozen=True, eq=False)
class _Inside:
    """Ground that some parts go round.

    Attributes:
        members: The indices of those parts.
        verdict: Kept clear; or sprayed, with a warning if that is in doubt and else with a note.
        is_closed: Whether they end where they began.
        is_cut_off: Whether the field's edge closes the ring.
    """

    members: Ints
    ground: shapely.Geometry
    verdict: Literal["clear", "doubtful", "sprayed"]
    is_closed: bool = False
    is_cut_off: bool = False


def insides(
    zones: Zones, rows: Ints, parts: Geometries, field: Field, remarks: Remarks
) -> Iterator[tuple[Ints, shapely.Geometry]]:
    """The ground that lines and points go round and keep clear, with the indices of those parts."""
    dimensions = shapely.get_dimensions(parts)
    lines, points = (np.flatnonzero(dimensions == it) for it in (1, 0))
    paths = [(shapely.get_coordinates(parts[it]), np.array([it])) for it in lines]
    if len(loose := lines[~shapely.is_closed(parts[lines])]) > 1:
        paths += [(path, loose[members]) for path, members in enclosures.chains(parts[loose])]
    found = [it for path, own in paths for it in _of_line(zones, rows[own], path, own, field)]
    rings = _rings_of_points(zones, rows[points], shapely.get_coordinates(parts[points]))
    found += [replace(it, members=points[it.members]) for it in rings]
    for inside in found:
        own, is_points = rows[inside.members], dimensions[inside.members[0]] == 0
        if _is_moat(inside, _called(zones, own), field):
            if inside.verdict != "clear":
                continue
            inside = replace(inside, verdict="doubtful")
        _report(inside, zones.title(own), field, remarks, is_points=is_points)
        if inside.verdict == "clear" and not inside.ground.is_empty:
            yield inside.members, inside.ground


def _is_moat(inside: _Inside, called: str, field: Field) -> bool:
    """Whether a ring goes round the field itself, as a ditch may."""
    share = inside.ground.intersection(field.boundary).area / field.boundary.area
    if called == "line" or share < 0.5:
        return share >= 0.5
    is_within = field.boundary.union(field.holes).buffer(-SCATTER_M).contains(inside.ground)
    return share >= COPY_SHARE and not (inside.is_closed and is_within)


def _report(
    inside: _Inside, title: str, field: Field, remarks: Remarks, *, is_points: bool
) -> None:
    if (shared_m2 := inside.ground.intersection(field.boundary).area) == 0:
        return
    is_one_line = not is_points and len(inside.members) == 1
    does = (
        "points go round" if is_points else "line goes round" if is_one_line else "lines go round"
    )
    if inside.is_cut_off:
        does = "line cuts off" if is_one_line else "lines cut off"
    values = {"title": title, "does": does, "area": SMALL_AREA.of(shared_m2)}
    if inside.verdict != "clear":
        say = remarks.warn if inside.verdict == "doubtful" else remarks.note
        say(
            "{title}: the {does} {area:,.0f} of the field, which is still sprayed. To keep it "
            "clear, draw it as an area.",
            **values,
        )
    elif is_one_line and inside.is_closed and shared_m2 < field.boundary.area / 2:
        remarks.note(
            "{title} is a closed line; the ground inside it gets no spray either.", title=title
        )
    else:
        remarks.warn(
            "{title}: the {does} {area:,.0f} of the field, so that gets no spray either. If that "
            "ground should be sprayed, draw each zone as an area{or_name}.",
            **values,
            or_name=", or name the points as wells, trees or poles"
            if is_points and not inside.is_closed
            else ", or name the line as a ditch"
            if inside.is_cut_off
            else "",
        )


def _called(zones: Zones, rows: Ints) -> Literal["area", "objects", "line", ""]:
    """What the names in a file say that some rows are."""
    table = zones.table
    cells = [column[row] for column in table.cells.values() for row in rows[:50]]
    # What the rows are called says more than the columns' names, and those more than the file's.
    for texts in (cells, table.names, [zones.name, Path(table.source).name]):
        text = " ".join(it for it in texts if isinstance(it, str))
        words = {word.rstrip("0123456789") for word in vocabulary.words(text)}
        if words & _CORNERS or (words & _AREAS and not words & _OBJECTS):
            return "area"
        if words & _AREAS:
            break
        if words & (_OBJECTS | _LINES):
            return "objects" if words & _OBJECTS else "line"
    return ""


def _of_line(
    zones: Zones, rows: Ints, path: Floats, members: Ints, field: Field
) -> Iterator[_Inside]:
    buffer_m = zones.buffers_m[rows].min()
    ground = enclosures.inside_of_line(path, min(SCATTER_M, buffer_m))
    is_closed = bool(np.array_equal(path[0], path[-1])) and len(members) == 1
    if is_ring := is_closed or len(roomy(ground)) > 0:
        yield _Inside(members, ground, "clear", is_closed)
    called, is_told = _called(zones, rows), is_ring
    for piece, share, is_bowed in [] if is_closed else enclosures.cut_off(path, field.boundary):
        # The way from the gate to a pond and on again is not the edge of anything.
        if (is_ring and not is_bowed) or not len(roomy(piece.difference(ground))):
            continue
        most = 0.5 if called == "area" else _BOWED_PIECE if is_bowed else _SMALL_PIECE
        if called != "line" and share <= most:
            yield _Inside(members, piece, "clear", is_cut_off=True)
        elif is_bowed and called == "line" and enclosures.passes_through(path, field.boundary):
            yield _Inside(members, piece, "sprayed", is_cut_off=True)
        elif is_bowed or (called != "line" and share <= _NOTABLE_PIECE):
            yield _Inside(members, piece, "doubtful", is_cut_off=True)
        else:
            continue
        is_told = True
    hull = shapely.multipoints(path).convex_hull
    if not is_told and enclosures.is_half_open(path) and len(roomy(hull)):
        yield _Inside(members, hull, "clear" if called == "area" else "doubtful")


def _rings_of_points(zones: Zones, rows: Ints, xy: Floats) -> Iterator[_Inside]:
    """The runs of points that go round some ground."""
    for group in _groups(zones.table, rows):
        runs = [group[run] for run in enclosures.runs(xy[group])]
        found = [it for run in runs if (it := _ring_of_points(zones, rows, xy, run))]
        if len(runs) > 1 and not any(it.verdict == "clear" and len(it.members) > 3 for it in found):
            found = [whole] if (whole := _ring_of_points(zones, rows, xy, group)) else found
        yield from found


def _ring_of_points(zones: Zones, rows: Ints, xy: Floats, run: Ints) -> _Inside | None:
    """Four separate wells also enclose ground, so the names in the file help to decide."""
    if len(run) < 3 or (ground := enclosures.inside_of_points(xy[run])).is_empty:
        return None
    called, is_closed = _called(zones, rows[run]), enclosures.ends_at_start(xy[run])
    is_outline = enclosures.is_plainly_an_outline(xy[run])
    if is_closed or called == "area" or (is_outline and called != "objects"):
        return _Inside(run, ground, "clear", is_closed)
    is_doubtful = called != "objects" or (is_outline and len(run) > 4)
    return _Inside(run, ground, "doubtful" if is_doubtful else "sprayed")


def _groups(table: Table, rows: Ints) -> list[Ints]:
    """The indices of some points, parted by the feature or by a label that each run shares."""
    columns = ([as_text(column[row]) for row in rows] for column in table.cells.values())
    for labels in (rows.tolist(), *columns):
        sizes = [len(list(run)) for _, run in groupby(labels)]
        if len(sizes) > 1 and min(sizes) >= 3:
            return np.split(np.arange(len(rows)), np.cumsum(sizes)[:-1])
    return [np.arange(len(rows))]
