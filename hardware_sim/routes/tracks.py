"""The tracks that cover a field: headland rings, and straight runs on the map's passes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from hardware_sim.routes.route import resample
from hardware_sim.routes.turns import Waypoint
from prescription.base.arrays import Floats
from prescription.base.field import Field, polygons_of
from prescription.taskmap import Passes

TURN_RADIUS_M = 6.0
"""The tightest turn of the machine; judgement, for a self-propelled sprayer."""
CLEARANCE_M = 0.2
"""How far the driver keeps the tip of the boom from where its section would shut."""
HALF_TRACK_M = 1.5
"""From the middle of the machine to the outside of its wheels."""

_RUN_UP_M = 4.0
_TURNING_ROOM_M = _RUN_UP_M + TURN_RADIUS_M + HALF_TRACK_M
_SLIVER_M = 0.4
_SHORTEST_BEND_M = 20.0
_MOST_STRAY_M = CLEARANCE_M / 2
_ARC_SEGMENTS = 24


@dataclass(frozen=True, eq=False)
class Tracks:
    """The headland rings and straight runs to drive, and the ground that may be driven on.

    Attributes:
        rings: Closed headland tracks, the longest first.
        runs: The two ends of each straight run, both facing along the passes.
        ground: Where the wheels belong.
        inner: Ground that the runs spray, and that turns should therefore stay off.
        obstacles: Keep-out ground that is large enough to get a ring of its own.
        posts: Holes too small for that, round which the driver swerves.
    """

    rings: list[Floats]
    runs: list[tuple[Waypoint, Waypoint]]
    ground: shapely.Geometry
    inner: shapely.Geometry
    obstacles: shapely.Geometry
    posts: list[shapely.Polygon]


def lay_tracks(
    field: Field, passes: Passes, boom_m: float, headlands: int | None, margin_m: float = 0.0
) -> Tracks:
    """Rings `margin_m` clear of the boundary and every large obstacle, and runs over the rest."""
    small_m2 = (boom_m / 2) ** 2
    ground = _without_small_holes(field.sprayable, small_m2)
    rings: list[Floats] = []
    inner, ringed = ground, shapely.Polygon()
    for lap in range(math.ceil(_TURNING_ROOM_M / boom_m) if headlands is None else headlands):
        inset_m = margin_m + CLEARANCE_M + (lap + 0.5) * boom_m
        core = _grow(ground, -inset_m - TURN_RADIUS_M).simplify(0.01)
        inside = _grow(core, TURN_RADIUS_M)
        edges = shapely.get_rings(shapely.get_parts(inside))
        rings += [_eased(edge) for edge in sorted(edges, key=lambda e: -e.length)]
        if len(edges):
            inner = inner.difference(_grow(inside.boundary, boom_m / 2))
            ringed, innermost = ringed.union(inside), inside
    if rings:
        # The corners that a ring cuts off are not worth a run; a narrow arm of the field is.
        corner_m2 = 1.8 * (TURN_RADIUS_M + boom_m / 2) ** 2  # One of about 37°.
        inner = inner.intersection(_grow(ground, -margin_m)) if margin_m else inner
        parts = polygons_of(inner.buffer(-_SLIVER_M).buffer(_SLIVER_M, join_style="mitre")).geoms
        inner = shapely.MultiPolygon(
            [part for part in parts if part.area > corner_m2 or innermost.contains(part)]
        )
    obstacles = polygons_of(field.exclusions.difference(ground.buffer(1e-6)))
    # Patches too small for a ring, as on a spot map, are taken to lie in one open field.
    patches = [part for part in shapely.get_parts(ground) if not ringed.intersects(part)]
    if patches:
        ground = ground.union(shapely.MultiPolygon(patches).convex_hull.buffer(boom_m / 2))
    runs = _runs(inner, ground, obstacles, passes, boom_m)
    posts = [hole for hole in field.holes.geoms if hole.area < small_m2]
    return Tracks(rings, runs, ground, inner, obstacles, posts)


def default_passes(field: Field, boom_m: float) -> Passes:
    """Passes along the long side of the smallest rectangle round a field."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(field.boundary))
    east_m, north_m = max(np.diff(corners[:3], axis=0), key=lambda side: math.hypot(*side))
    heading_deg = math.degrees(math.atan2(east_m, north_m)) % 180
    through_origin = Passes(0.0, 0.0, heading_deg, boom_m)
    across_m, _ = through_origin.to_track(*corners.T)
    first_m = across_m.min() + min(boom_m, float(np.ptp(across_m))) / 2
    x_m, y_m = through_origin.from_track(first_m, np.zeros(()))
    return Passes(float(x_m), float(y_m), heading_deg, boom_m)


def _grow(shape: shapely.Geometry, by_m: float) -> shapely.Geometry:
    return shape.buffer(by_m, quad_segs=_ARC_SEGMENTS)


def _eased(ring: shapely.LinearRing) -> Floats:
    """A ring's points, evenly stepped. A driver ignores the little facets of a drawn boundary."""
    points = resample(shapely.get_coordinates(ring))[:-1]
    waves = np.fft.rfftfreq(len(points), ring.length / len(points)) * _SHORTEST_BEND_M
    facets = np.fft.rfft(points, axis=0) * (1 - np.exp(-(waves**4)))[:, None]
    stray_m = np.fft.irfft(facets, len(points), axis=0)
    size_m = np.hypot(*stray_m.T)[:, None] + 1e-9
    points -= stray_m / size_m * _MOST_STRAY_M * np.tanh(size_m / _MOST_STRAY_M)
    return np.concatenate([points, points[:1]])


def _without_small_holes(ground: shapely.MultiPolygon, small_m2: float) -> shapely.Geometry:
    def filled(part: shapely.Polygon) -> shapely.Polygon:
        holes = [hole for hole in part.interiors if shapely.Polygon(hole).area >= small_m2]
        return shapely.Polygon(part.exterior, holes)

    return shapely.union_all([filled(part) for part in ground.geoms])


def _runs(
    inner: shapely.Geometry,
    ground: shapely.Geometry,
    obstacles: shapely.Geometry,
    passes: Passes,
    boom_m: float,
) -> list[tuple[Waypoint, Waypoint]]:
    def on_track(shape: shapely.Geometry) -> shapely.Geometry:
        turned = shapely.transform(shape, lambda xy: np.column_stack(passes.to_track(*xy.T)))
        return shapely.make_valid(turned)

    def waypoint(across_m: float, along_m: float) -> Waypoint:
        x_m, y_m = passes.from_track(np.array(across_m), np.array(along_m))
        return Waypoint(float(x_m), float(y_m), math.radians(passes.heading_deg))

    if inner.is_empty:
        return []
    inner, ground, obstacles = on_track(inner), on_track(ground), on_track(obstacles)
    left_m, back_m, right_m, front_m = ground.bounds
    # A run stops far enough before an obstacle to turn away from it.
    squeeze = np.array([1.0, HALF_TRACK_M / _TURNING_ROOM_M])
    berth = shapely.transform(obstacles, lambda xy: xy * squeeze).buffer(HALF_TRACK_M)
    ground = ground.difference(shapely.transform(berth, lambda xy: xy / squeeze))
    reach_m = boom_m / 2 - min(_SLIVER_M, boom_m / 4)
    runs = []
    for lane in range(math.floor(left_m / boom_m), math.ceil(right_m / boom_m) + 1):
        across_m = lane * boom_m
        strip = shapely.box(across_m - reach_m, back_m, across_m + reach_m, front_m)
        work = shapely.bounds(shapely.get_parts(polygons_of(inner.intersection(strip))))
        centre = shapely.LineString([(across_m, back_m), (across_m, front_m)])
        pieces = shapely.get_parts(ground.intersection(centre))
        drivable = shapely.bounds(pieces[shapely.length(pieces) > 0])
        for low_m, high_m in _merged(drivable[:, 1::2], 1e-3):
            for start_m, end_m in _merged(work[:, 1::2].clip(low_m, high_m), 2 * boom_m):
                runs.append(
                    (waypoint(across_m, start_m - _RUN_UP_M), waypoint(across_m, end_m + _RUN_UP_M))
                )
    return runs


def _merged(spans: Floats, gap_m: float) -> list[list[float]]:
    """Spans of some length, joined where less than `gap_m` lies between them."""
    merged: list[list[float]] = []
    for start_m, end_m in sorted(span for span in spans.tolist() if span[1] > span[0]):
        if merged and start_m - merged[-1][1] < gap_m:
            merged[-1][1] = max(merged[-1][1], end_m)
        else:
            merged.append([start_m, end_m])
    return merged
