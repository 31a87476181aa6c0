"""Make valid areas of drawn, walked and densely logged outlines, all in local metres."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon

from prescription.base.arrays import Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.field import COPY_SHARE, M2_PER_HA, is_inner, polygons_of
from prescription.base.messages import Message, Remarks, listing
from prescription.base.units import AREA, LENGTH, SMALL_AREA
from prescription.files.loops import closed_rings, inner_loops

CLOSING_GAP_M = 20.0
"""A line that ends this near its start was meant as a ring."""
MAX_LINES = 10_000
MAX_TOUCHING_AREAS = 300
_NEARLY_ALL = 0.99
_FILLS_HOLE = 0.9
_NOTABLE_OVERLAP = 0.05
_DENSE_FIXES = 500
_MOST_SCATTER_M = 3.0
# With normal scatter s on each axis, a second difference has the median length s sqrt(12 ln 2).
_BEND_PER_SCATTER = math.sqrt(12 * math.log(2))
_REACH_IN_SCATTERS = 5


def assembled(polygons: Iterable[Polygon], source: str, remarks: Remarks) -> MultiPolygon:
    """One field from its parts. A part drawn inside another is a hole: the safe reading."""
    wholes = [_without_loops(whole, source, remarks) for whole in polygons]
    parts = [part for whole in wholes for part in whole.geoms]
    if (apart := MultiPolygon(parts)).is_valid:
        return canonical(apart)
    _check_pieces(len(parts), MAX_TOUCHING_AREAS, "areas, some of which touch", source)
    ground = MultiPolygon()
    for part in sorted(parts, key=lambda part: -part.area):
        host = _surrounding(ground, part)
        inner = Message(
            "{source} has an outline of {area:,.0f}", source=source, area=SMALL_AREA.of(part.area)
        )
        crosses_edge = not host and any(is_inner(part, piece) for piece in ground.geoms)
        if crosses_edge or (host and _is_hole(part, host)):
            remarks.warn(
                "{inner} inside another; it is taken as a hole, and gets no spray.", inner=inner
            )
            ground = polygons_of(ground.difference(part))
        elif host and host.intersection(part).area > part.area / 2:
            remarks.warn(
                "{inner} that covers most of another. Only the larger is used.", inner=inner
            )
        else:
            if ground.intersection(part).area > _NOTABLE_OVERLAP * part.area:
                remarks.warn("{inner} that overlaps another. Both are taken as field.", inner=inner)
            ground = polygons_of(ground.union(part))
    return canonical(ground)


def rings_of_lines(lines: Geometries, source: str, remarks: Remarks) -> list[Polygon]:
    """Polygons from tracks or drawn paths: each closed one alone, the open ones end to end."""
    _check_pieces(len(lines), MAX_LINES, "lines", source)
    paths = [path for line in lines for path in closed_rings(shapely.get_coordinates(line))]
    rings = [path for path in paths if is_closed(path)]
    if pieces := [path for path in paths if not is_closed(path)]:
        chain = _chained(pieces)
        around = shapely.convex_hull(shapely.linestrings(chain))
        surrounds = any(around.contains(shapely.linestrings(ring)) for ring in rings)
        if rings and not (is_closed(chain) or surrounds):
            remarks.warn(
                "{source}: left out lines that do not close; other lines do.", source=source
            )
        else:
            rings.append(chain)
    return [_ring_through(ring, source, remarks) for ring in rings]


def ring_of_corners(corners: Floats, source: str, remarks: Remarks) -> Polygon:
    """The polygon through some points, if in their order they go round one area."""
    # Between corners, a long last side is as good as any other, and needs no remark.
    ring = _ring_through(corners, source, Remarks())
    loops_m2 = shapely.area(repaired(ring).geoms)
    wanders = ring.length > 2.5 * ring.convex_hull.length
    if wanders or loops_m2.max(initial=0) < 0.95 * loops_m2.sum():
        raise InputError(
            "{source} holds only points, and in their order they do not go round a field. Give an "
            "outline, or its corners in walking order.",
            "boundary",
            source=source,
        )
    remarks.note(
        "{source}: joined its {count:,} points, in order, into an outline.",
        source=source,
        count=len(corners),
    )
    return ring


def averaged(
    shapes: Geometries, source: str, remarks: Remarks
) -> tuple[Geometries, tuple[shapely.LineString, ...]]:
    """Average the scatter out of densely logged shapes; also return the changed lines as logged.

    A buffer must still be measured from the logged lines, which reach farther.
    """
    logged = []

    def steady(line: shapely.Geometry) -> Floats:
        path = shapely.get_coordinates(line)
        if len(path) < _DENSE_FIXES or line.is_simple:
            return path
        bends_m = np.hypot(*np.diff(path, 2, axis=0).T)
        scatter_m = float(np.median(bends_m)) / _BEND_PER_SCATTER
        means = _means(path, min(_REACH_IN_SCATTERS * scatter_m, _MOST_SCATTER_M))
        if not 3 < len(means) < len(path) / 2:
            return path
        logged.append(shapely.LineString(path))
        remarks.note(
            "{source}: averaged {count:,} fixes with about {scatter:.2f} of scatter into "
            "{corners:,} corners. Buffers are measured from the fixes themselves.",
            source=source,
            count=len(path),
            scatter=LENGTH.of(scatter_m),
            corners=len(means),
        )
        return np.vstack([means, means[:1]]) if line.is_closed else means

    shapes = shapes.copy()
    for index in np.flatnonzero(shapely.get_num_coordinates(shapes) >= _DENSE_FIXES):
        shape = shapes[index]
        if shape.geom_type == "Polygon":
            shapes[index] = shapely.Polygon(steady(shape.exterior), [*map(steady, shape.interiors)])
        else:
            shapes[index] = shapely.LineString(steady(shape))
    return shapes, tuple(logged)


def single_parts(shapes: Geometries | shapely.Geometry) -> Geometries:
    """The points, lines and polygons in any geometries, however they are nested."""
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def repaired(polygon: Polygon) -> MultiPolygon:
    """A polygon made valid, keeping every loop of its outline and leaving out every hole."""
    if polygon.is_valid:
        return MultiPolygon([polygon])
    rings = [Polygon(ring) for ring in (polygon.exterior, *polygon.interiors)]
    areas = [polygons_of(shapely.make_valid(ring, method="structure")) for ring in rings]
    outer = max(areas, key=lambda area: area.area)  # Some writers put a hole first.
    inner = [area for area in areas if area is not outer and area.intersection(outer).area > 0]
    apart = [area for area in areas if not any(area is hole for hole in inner)]
    return polygons_of(shapely.union_all(apart).difference(shapely.union_all(inner)))


def repaired_and_reported(polygon: Polygon, source: str, remarks: Remarks) -> MultiPolygon:
    """Like `repaired`, with a warning of any change."""
    valid = repaired(polygon)
    if not polygon.is_valid:
        fault = shapely.is_valid_reason(polygon).partition("[")[0].lower()
        before_m2 = abs(polygon.area)
        remarks.warn(
            "{source} has an outline that crosses itself or is otherwise faulty ({fault}). "
            "Repairing it changed the area from {before:.3f} to {after:.3f} ({change:+,.0f}). "
            "Check it on the map.",
            source=source,
            fault=fault,
            before=AREA.of(before_m2 / M2_PER_HA),
            after=AREA.of(valid.area / M2_PER_HA),
            change=SMALL_AREA.of(valid.area - before_m2),
        )
    return valid


def canonical(shape: shapely.Geometry) -> MultiPolygon:
    """Polygons in one order and direction, whichever corner the file started from."""
    return shapely.normalize(shapely.remove_repeated_points(polygons_of(shape)))


def is_closed(path: Floats) -> bool:
    """Whether a path comes back to its start."""
    gap_m = math.dist(path[0], path[-1])
    return len(path) > 3 and gap_m <= min(CLOSING_GAP_M, steps_m(path).sum() / 10)


def steps_m(path: Floats) -> Floats:
    """The length of each segment of a path."""
    return np.hypot(*np.diff(path, axis=0).T)


def _without_loops(polygon: Polygon, source: str, remarks: Remarks) -> MultiPolygon:
    """A field's outline made valid, less the ground that it loops round on its way."""
    if polygon.is_valid or (loops := inner_loops(polygon.exterior)).is_empty:
        return repaired_and_reported(polygon, source, remarks)
    ground = polygons_of(repaired(polygon).difference(loops))
    remarks.warn(
        "{source} has an outline that crosses itself, and loops round {areas} inside the field. "
        "That is taken as a hole, and gets no spray; {left:.3f} is left. Check it on the map.",
        source=source,
        areas=listing(Message("{area:,.0f}", area=SMALL_AREA.of(it.area)) for it in loops.geoms),
        left=AREA.of(ground.area / M2_PER_HA),
    )
    return ground


def _surrounding(ground: MultiPolygon, part: Polygon) -> Polygon | None:
    """The innermost piece of ground whose outer ring goes round a part."""
    hosts = (
        host
        for host in ground.geoms
        if Polygon(host.exterior).intersection(part).area > _NEARLY_ALL * part.area
    )
    return min(hosts, key=lambda host: Polygon(host.exterior).area, default=None)


def _is_hole(part: Polygon, host: Polygon) -> bool:
    """Whether a part is no copy of the area round it, and no island in one of its holes."""
    for hole in map(Polygon, host.interiors):
        if (shared_m2 := hole.intersection(part).area) > _NEARLY_ALL * part.area:
            return shared_m2 > _FILLS_HOLE * hole.area
    return part.area < COPY_SHARE * Polygon(host.exterior).area


def _check_pieces(count: int, limit: int, what: str, source: str) -> None:
    if count > limit:
        raise InputError(
            "{source} holds {count:,} {what}, and the limit for one field is {limit:,}. Check that "
            "it is the boundary, or merge them.",
            "boundary",
            source=source,
            count=count,
            what=what,
            limit=limit,
        )


def _ring_through(path: Floats, source: str, remarks: Remarks) -> Polygon:
    """The polygon that a walked or listed outline encloses, closed by a straight line."""
    gap_m = math.dist(path[0], path[-1])
    gap = LENGTH.of(gap_m)
    if len(np.unique(path, axis=0)) < 3 or gap_m > 0.75 * steps_m(path).sum():
        raise InputError(
            "{source} does not go round a field: it ends {gap} from its start after {length}. Give "
            "the whole outline.",
            "boundary",
            source=source,
            gap=gap,
            length=LENGTH.of(steps_m(path).sum()),
        )
    if gap_m > 0:
        say = remarks.warn if gap_m > CLOSING_GAP_M else remarks.note
        say("{source}: closed the outline with a straight line of {gap}.", source=source, gap=gap)
    return Polygon(path)


def _chained(pieces: list[Floats]) -> Floats:
    """Pieces joined by their nearest ends, as edges drawn in any order and direction need."""
    ends = np.array([(piece[0], piece[-1]) for piece in pieces]) @ [1, 1j]
    chain, ends[0] = [pieces[0]], np.inf
    while len(chain) < len(pieces):
        index, end = divmod(int(np.abs(ends - complex(*chain[-1][-1])).argmin()), 2)
        chain.append(pieces[index][:: -1 if end else 1])
        ends[index] = np.inf
    return np.concatenate(chain)


def _means(path: Floats, reach_m: float) -> Floats:
    """The mean of each run of fixes that stay within reach of it. A lone corner stays as it is."""
    starts, total, count = [0], 0j, 0
    for index, fix in enumerate((path @ [1, 1j]).tolist()):
        if count and abs(fix - total / count) > reach_m:
            starts.append(index)
            total, count = 0j, 0
        total, count = total + fix, count + 1
    return np.add.reduceat(path, starts) / np.diff([*starts, len(path)])[:, None]
