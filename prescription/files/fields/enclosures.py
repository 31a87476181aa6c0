"""The ground that a walk or a list of waypoints goes round. Everything here is in local metres."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import shapely
from shapely import MultiPolygon
from shapely.ops import substring

from prescription.base.arrays import Floats, Geometries, Ints
from prescription.base.field import polygons_of
from prescription.files.fields import outlines
from prescription.files.loops import SCATTER_M, roomy

_STOP_M = 2.0
"""Fixes nearer to each other than this are one place: the rest is a receiver's scatter."""
_MOST_STOPS = 400
_WIDE_GAP_M = 50.0
_NECK_M = 10.0
_LONG_STEP_M = 50.0
_WALKED_STEP_M = 15.0
_EDGE_REACH_M = 10.0
"""A walk that ends this near the boundary was meant to reach it."""
_THINNEST = 150
"""Perimeter squared over area, of a strip about 35 times as long as it is wide."""
_PLAINLY_A_RING = 6
"""So many separate objects are seldom listed in the order of a ring by chance."""


def inside_of_line(path: Floats, tolerance_m: float) -> MultiPolygon:
    """The ground that a line goes round, where it closes, nearly closes or crosses itself.

    The result may stop short of the line by `tolerance_m`.
    """
    if len(path) < 4:
        return MultiPolygon()
    line = shapely.simplify(shapely.LineString(path), tolerance_m, preserve_topology=False)
    if line.length == 0:
        return MultiPolygon()
    path = shapely.get_coordinates(line.segmentize(max(_STOP_M, line.length / _MOST_STOPS)))
    chords = _closing_chords(_stops(path))
    if not chords and line.is_simple and not line.is_closed:
        return MultiPolygon()
    network = shapely.union_all([shapely.LineString(it) for it in (path, *chords)])
    faces = shapely.get_parts(shapely.polygonize([network]))
    return polygons_of(shapely.union_all(faces))


def is_half_open(path: Floats) -> bool:
    """Whether a line turns back on itself like a U, so that it may be most of an outline."""
    stops = _stops(path)
    return len(stops) > 3 and math.dist(path[0], path[-1]) <= 0.6 * outlines.steps_m(stops).sum()


def cut_off(path: Floats, boundary: MultiPolygon) -> Iterator[tuple[shapely.Geometry, float, bool]]:
    """The lesser pieces that a line from edge to edge cuts from a field.

    Each comes with its share of that part of the field, and whether the line bows round it.
    """
    line = shapely.simplify(shapely.LineString(path), SCATTER_M / 2, preserve_topology=False)
    ends = shapely.points(path[[0, -1]])
    for part in boundary.geoms:
        whole = shapely.Polygon(part.exterior)
        if line.length == 0 or not whole.intersects(line):
            continue
        links = shapely.shortest_line(ends, whole.exterior)
        links = links[(shapely.length(links) <= _EDGE_REACH_M) & shapely.contains(whole, ends)]
        cut = shapely.union_all(shapely.buffer([line, *links], 0.01, quad_segs=1))
        pieces = sorted(roomy(whole.difference(cut)), key=lambda piece: piece.area)
        for piece in pieces[:-1]:
            if not piece.intersects(whole.exterior.buffer(0.1)):
                continue
            # A winding ditch has as much ground on one side of its chord as on the other.
            along = shapely.get_coordinates(line.intersection(piece.buffer(SCATTER_M)))
            bow = outlines.repaired(shapely.Polygon(along)) if len(along) > 2 else MultiPolygon()
            is_bowed = 2 * bow.intersection(piece).area - bow.area > 0.15 * piece.area
            yield piece.buffer(SCATTER_M / 2 + 0.02), piece.area / whole.area, is_bowed


def passes_through(path: Floats, boundary: MultiPolygon) -> bool:
    """Whether a line runs on beyond the field at both ends, further than a walk would stray."""
    outline = shapely.multipolygons(shapely.polygons(shapely.get_exterior_ring(boundary.geoms)))
    return not shapely.dwithin(outline, shapely.points(path[[0, -1]]), _EDGE_REACH_M).any()


def chains(lines: Geometries) -> list[tuple[Floats, Ints]]:
    """Paths made of lines that follow each other, end to end or overlapping, with their indices."""
    paths = [shapely.get_coordinates(line) for line in _without_overlaps(lines)]
    ends = np.array([(path[0], path[-1]) for path in paths]).reshape(-1, 2)
    # End 2i is the start of line i. Only ends that are each other's nearest are joined.
    tips = shapely.points(ends)
    own, near = shapely.STRtree(tips).query(tips, "dwithin", outlines.CLOSING_GAP_M)
    own, near = own[own // 2 != near // 2], near[own // 2 != near // 2]
    nearest_last = np.argsort(-np.hypot(*(ends[own] - ends[near]).T), kind="stable")
    partner = dict(zip(own[nearest_last].tolist(), near[nearest_last].tolist(), strict=True))
    partner = {i: j for i, j in partner.items() if partner.get(j) == i}
    found, seen = [], set()
    for first in sorted(range(len(ends)), key=partner.__contains__):  # Chains start at a loose end.
        entries, end = [], first
        while end >= 0 and end // 2 not in seen:
            seen.add(end // 2)
            entries.append(end)
            end = partner.get(end ^ 1, -1)
        if len(entries) > 1:
            path = np.concatenate([paths[it // 2][:: -1 if it % 2 else 1] for it in entries])
            found.append((path, np.array(entries) // 2))
    return found


def runs(points: Floats) -> list[Ints]:
    """The indices of a list of points, cut after each return to a start and at each long jump."""
    starts, places = [0], points.tolist()
    first_seen: dict[tuple[float, float], int] = {}
    for index, place in enumerate([] if _is_log(points) else places):
        start = first_seen.setdefault(tuple(place), index)
        if len({tuple(it) for it in places[start:index]}) >= 3:
            starts += [start, index + 1]
            first_seen = {}
    found: list[Ints] = []
    for start, stop in pairwise([*starts, len(points)]):
        run = np.arange(start, stop)
        if len(run) > 3 and not ends_at_start(points[run]):
            steps_m = outlines.steps_m(points[run])
            is_jump = steps_m > max(_WALKED_STEP_M, 2.5 * float(np.median(steps_m)))
            found += np.split(run, np.flatnonzero(is_jump) + 1)
        elif len(run):
            found.append(run)
    return found


def ends_at_start(points: Floats) -> bool:
    """Whether a list of points ends where it began."""
    return len(points) > 3 and math.dist(points[0], points[-1]) <= _STOP_M


def inside_of_points(points: Floats) -> MultiPolygon:
    """The ground that some points go round, in their order or in any; empty if they do not."""
    hull = shapely.multipoints(points).convex_hull
    is_row = hull.length**2 > _THINNEST * hull.area and not ends_at_start(points)
    if hull.area < 1 or is_row:
        return MultiPolygon()
    if _is_log(points):
        return inside_of_line(_stops(points), 0.0)
    ring = shapely.Polygon(points)
    steps_m = outlines.steps_m(points)
    comes_back = math.dist(points[0], points[-1]) <= max(1.5 * steps_m.max(), steps_m.sum() / 2)
    if ring.is_valid and comes_back and ring.area > hull.area / 3:
        return MultiPolygon([ring])
    if len(points) > 2 * _PLAINLY_A_RING and np.median(steps_m) <= _WALKED_STEP_M:
        return inside_of_line(points, 0.0)
    depths_m = shapely.distance(hull.boundary, shapely.points(points))
    is_rim = depths_m.max() <= 0.15 * math.sqrt(hull.area) and not ring.is_valid
    return MultiPolygon([hull]) if is_rim or ends_at_start(points) else MultiPolygon()


def is_plainly_an_outline(points: Floats) -> bool:
    """Whether points that go round an area are close together, or four or more in order."""
    is_compact = np.median(outlines.steps_m(points)) <= _LONG_STEP_M
    return bool(is_compact) or (len(points) > 3 and shapely.Polygon(points).is_valid)


def _without_overlaps(lines: Geometries) -> Geometries:
    """The same lines, but each cut back to the end of any earlier one that it starts along."""
    tips = np.column_stack([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    tip, later = shapely.STRtree(lines).query(tips.ravel(), "dwithin", _STOP_M)
    tip, later = tip[tip // 2 < later], later[tip // 2 < later]
    along_m = shapely.line_locate_point(lines[later], tips.ravel()[tip])
    ends_m = np.column_stack([np.zeros(len(lines)), shapely.length(lines)])
    is_midway = (np.abs(along_m[:, None] - ends_m[later]) > _STOP_M).all(axis=1)
    kept_m = ends_m.copy()
    for earlier, own, at_m in zip(
        lines[tip[is_midway] // 2], later[is_midway], along_m[is_midway], strict=True
    ):
        for end in np.flatnonzero(shapely.dwithin(tips[own], earlier, _STOP_M)):
            if earlier.buffer(2 * _STOP_M).covers(substring(lines[own], ends_m[own, end], at_m)):
                kept_m[own, end] = at_m
    cut = lines.copy()
    for own in np.flatnonzero((kept_m != ends_m).any(axis=1) & (kept_m[:, 0] < kept_m[:, 1])):
        cut[own] = substring(lines[own], *kept_m[own])
    return cut


def _stops(path: Floats) -> Floats:
    """Both ends, and vertices far enough apart that scatter adds little to the length."""
    points = path.tolist()
    apart_m = max(_STOP_M, float(np.ptp(path, axis=0).max()) / 100)
    kept = points[:1]
    for point in points[1:-1]:
        if math.dist(point, kept[-1]) >= apart_m:
            kept.append(point)
    return np.array([*kept[:: len(kept) // (2 * _MOST_STOPS) + 1], points[-1]])


def _closing_chords(stops: Floats) -> list[Floats]:
    """Straight lines across the gaps that are short for the way round."""
    along_m = np.append(0, np.cumsum(outlines.steps_m(stops)))
    places = stops @ [1, 1j]
    gaps_m = np.abs(places[:, None] - places)
    ways_m = np.abs(along_m[:, None] - along_m)
    shares = np.where(ways_m > 3 * _STOP_M, gaps_m / np.maximum(ways_m, _STOP_M), np.inf)
    # A walk may stop well short of where it has been. Elsewhere only a narrow neck counts.
    closes = (gaps_m <= _NECK_M) & (shares <= 0.15)
    at_end = (shares <= 0.25) | ((shares <= 0.5) & (gaps_m <= _WIDE_GAP_M))
    closes[[0, -1]] = at_end[[0, -1]]
    closes[0, -1] |= shares[0, -1] <= 0.65 and gaps_m[0, -1] <= outlines.CLOSING_GAP_M * 1.5
    best = np.where(closes, shares, np.inf).argmin(axis=1)
    pairs = {(int(i), int(best[i])) for i in np.flatnonzero(closes.any(axis=1))}
    if closes[0, -1]:
        pairs.add((0, len(stops) - 1))
    return [stops[[i, j]] for i, j in sorted(pairs) if gaps_m[i, j] > 0]


def _is_log(points: Floats) -> bool:
    """Whether points are a receiver's log of a walk, in which a position may recur by chance."""
    return len(points) > 50 and bool(np.median(outlines.steps_m(points)) < _STOP_M)
