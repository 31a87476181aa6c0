"""The tracks that cover a field: headland rings, and runs on the map's passes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from hardware_sim.routes.route import resample, smooth
from prescription.base.arrays import Bools, Floats
from prescription.base.field import Field, polygons_of
from prescription.taskmap import Passes
from prescription.taskmap.centre_line import CentreLine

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
_WALK_M, _CORNER_STEPS = 0.5, 6.0


@dataclass(frozen=True, eq=False)
class Tracks:
    """The headland rings and the runs to drive, and the ground that may be driven on.

    Attributes:
        rings: Closed headland tracks, the longest first.
        runs: The points of each run along the passes. A straight one has only its ends.
        ground: Where the wheels belong.
        inner: Ground that the runs spray, and that turns should therefore stay off.
        obstacles: Keep-out ground that is large enough to get a ring of its own.
        posts: Holes too small for that, round which the driver swerves.
    """

    rings: list[Floats]
    runs: list[Floats]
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
) -> list[Floats]:
    def on_track(shape: shapely.Geometry) -> shapely.Geometry:
        turned = shapely.transform(shape, lambda xy: np.column_stack(passes.to_track(*xy.T)))
        return shapely.make_valid(turned)

    if inner.is_empty:
        return []
    if passes.curve:
        return list(_curved_runs(inner, ground, obstacles, passes, passes.curve, boom_m))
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
                ends_m = np.array([start_m - _RUN_UP_M, end_m + _RUN_UP_M])
                runs.append(np.column_stack(passes.from_track(np.array(across_m), ends_m)))
    return runs


def _curved_runs(
    inner: shapely.Geometry,
    ground: shapely.Geometry,
    obstacles: shapely.Geometry,
    passes: Passes,
    curve: CentreLine,
    boom_m: float,
) -> Iterator[Floats]:
    """Walk each pass, and keep the stretches with work under the boom and room for the wheels."""
    berth = obstacles.buffer(HALF_TRACK_M)
    ground = ground.difference(berth)
    shapely.prepare([inner, ground, berth])
    across_m, along_m = passes.extent_m(inner)
    at_m = np.arange(along_m[0] - boom_m, along_m[1] + boom_m, _WALK_M)
    at_m = np.arange(0, curve.length_m, _WALK_M) if curve.is_closed else at_m
    least_m, most_m = curve.reach_m(at_m)
    probes = np.linspace(-1, 1, 9)[:, None] * (boom_m / 2 - min(_SLIVER_M, boom_m / 4))
    for lane in range(round(across_m[0] / boom_m), round(across_m[1] / boom_m) + 1):
        # Inside a bend a pass loses the part that would lie nearer to another stretch of the line.
        room_m = np.minimum(lane * boom_m - least_m, most_m - lane * boom_m)
        if len(on_pass_m := at_m[room_m > HALF_TRACK_M]) < 3:
            continue
        points = np.column_stack(passes.from_track(np.array(lane * boom_m), on_pass_m))
        if curve.is_closed:
            # Begin where there is no work, so that no run is cut in two.
            idle = np.argmin(shapely.contains_xy(inner, *points.T))
            points = np.roll(points, -idle, axis=0)[[*range(len(points)), 0]]
        breaks = np.flatnonzero(np.hypot(*np.diff(points, axis=0).T) > boom_m) + 1
        for piece in np.split(points, breaks):
            if len(piece) > 2:
                yield from _worked(piece, probes, inner, ground, berth, boom_m)


def _worked(
    piece: Floats,
    probes: Floats,
    inner: shapely.Geometry,
    ground: shapely.Geometry,
    berth: shapely.Geometry,
    boom_m: float,
) -> Iterator[Floats]:
    """The runs on one unbroken piece of a curved pass."""
    x_m, y_m = (smooth(axis, _CORNER_STEPS) for axis in resample(piece).T)
    path = x_m + 1j * y_m
    ahead, step_m = np.gradient(path), float(np.abs(np.diff(path)).mean())
    ahead /= np.abs(ahead)
    boom, room = path + 1j * ahead * probes, path + ahead * _TURNING_ROOM_M * np.array([[-1], [1]])
    work = shapely.contains_xy(inner, boom.real, boom.imag).any(axis=0)
    free = shapely.contains_xy(ground, x_m, y_m)
    free &= ~shapely.contains_xy(berth, room.real, room.imag).any(axis=0)
    run_up = round(_RUN_UP_M / step_m)
    for low, high in _stretches(free):
        for start, end in _merged(_stretches(work).clip(low, high), 2 * boom_m / step_m):
            steps = np.arange(int(start) - run_up, int(end) + run_up)
            within = steps.clip(0, len(path) - 1)
            run = path[within] + ahead[within] * (steps - within) * step_m
            yield np.column_stack([run.real, run.imag])


def _stretches(flags: Bools) -> Floats:
    """The start and end of each stretch of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).astype(float)


def _merged(spans: Floats, gap_m: float) -> list[list[float]]:
    """Spans of some length, joined where less than `gap_m` lies between them."""
    merged: list[list[float]] = []
    for start_m, end_m in sorted(span for span in spans.tolist() if span[1] > span[0]):
        if merged and start_m - merged[-1][1] < gap_m:
            merged[-1][1] = max(merged[-1][1], end_m)
        else:
            merged.append([start_m, end_m])
    return merged
