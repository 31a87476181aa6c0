"""A route over a field: the headland first, then always the nearest work that is left."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import shapely

from hardware_sim.routes.route import Route, check_duration, resample
from hardware_sim.routes.tracks import (
    HALF_TRACK_M,
    TURN_RADIUS_M,
    Tracks,
    default_passes,
    lay_tracks,
)
from hardware_sim.routes.turns import Turn, Waypoint, turns_between
from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError
from prescription.taskmap import Field, Passes, Sprayer

_JUNCTION_M = 8.0
_RUN_UP_NODES = 6
_BRIDGES, _GOOD_BRIDGES = 24, 6
# What a metre costs the driver, beyond the metre itself.
_TIGHT_COST = 0.6
_UNSPRAYED_COST = 3.0
_OUTSIDE_COST = 20.0
_OBSTACLE_COST = 500.0


def plan_route(
    field: Field,
    sprayer: Sprayer,
    passes: Passes | None = None,
    *,
    headlands: int | None = None,
    margin_m: float = 0.0,
) -> Route:
    """Drive a whole field at the sprayer's working speed.

    Args:
        field: It may be concave, and have holes and several parts.
        sprayer: Its width spaces the passes.
        passes: Their heading and one of their lines; by default along the field's long side.
        headlands: Laps round the boundary and round each large piece of keep-out ground; by
            default as many as the machine needs to turn on.
        margin_m: How near keep-out ground the controller shuts a section. The laps keep outside it.
    """
    boom_m = sprayer.boom_m
    check_duration(field.sprayable.area / boom_m / sprayer.speed_m_s)
    passes = _for_boom(passes, boom_m) if passes else default_passes(field, boom_m)
    tracks = lay_tracks(field, passes, boom_m, headlands, margin_m)
    if not tracks.rings and not tracks.runs:
        raise InputError(
            "Field {name!r} has no sprayable ground that a sprayer can reach.", name=field.name
        )
    path_m = resample(np.concatenate(list(_Network(tracks, boom_m).tour())))
    for post in tracks.posts:
        _swerve(path_m, post)
    return Route.along(path_m, sprayer.speed_m_s, boom_m)


def _for_boom(passes: Passes, boom_m: float) -> Passes:
    """Passes for another boom than the map's, with the left edge of one swath kept."""
    if passes.curve:  # Curved ones keep the line itself.
        return replace(passes, spacing_m=boom_m)
    x_m, y_m = passes.from_track(np.array((boom_m - passes.spacing_m) / 2), np.zeros(()))
    return Passes(float(x_m), float(y_m), passes.heading_deg, boom_m)


class _Network:
    """Waypoints on the tracks, in both directions, and the ways between them.

    A node either leads on along its track (`_next`) or is the end of a run. Turns leave from the
    ends of runs and from rings, and are worked out when a search first needs them.
    """

    def __init__(self, tracks: Tracks, boom_m: float) -> None:
        self._boom_m = boom_m
        self._waypoints: list[Waypoint] = []
        self._next: dict[int, tuple[int, float, Floats]] = {}
        self._track: list[int] = []
        self._rings = len(tracks.rings)
        for number, ring in enumerate(tracks.rings):
            self._add_ring(number, ring)
            self._add_ring(number, ring[::-1])
        self._ring_nodes = len(self._waypoints)
        for number, run in enumerate(tracks.runs, self._rings):
            self._add_run(number, run)
            self._add_run(number, run[::-1])
        self._left = set(self._track)
        self._places = np.array(self._waypoints)[:, :2]
        parts = shapely.STRtree(shapely.get_parts(tracks.ground))
        middles = [ring[0] for ring in tracks.rings]
        middles += [run[(len(run) - 1) // 2 :][:2].mean(axis=0) for run in tracks.runs]
        self._part = parts.nearest(shapely.points([middles[track] for track in self._track]))
        self._entries = np.array(sorted(self._next))
        self._turns: dict[tuple[int, int], tuple[float, Turn]] = {}
        self._zones = shapely.buffer(
            [[tracks.inner], [tracks.ground], [tracks.obstacles]],
            [[0.4 * boom_m], [-HALF_TRACK_M], [HALF_TRACK_M]],
        )
        shapely.prepare(self._zones)

    def tour(self) -> Iterator[Floats]:
        """Pieces of a path that drives every track."""
        node = self._first_node()
        while True:
            self._left.remove(self._track[node])
            start = node
            if node < self._ring_nodes:
                # A ring is closed with an overlap, which covers the ground missed in joining it.
                start, _, points = self._next[node]
                yield points
                node = start
            while node in self._next:
                node, _, points = self._next[node]
                yield points
                if node == start:
                    break
            if not self._left:
                return
            nodes = self._way_to_work(node)
            for here, there in pairwise(nodes):
                onward = self._next.get(here)
                on_track = onward is not None and onward[0] == there
                yield self._next[here][2] if on_track else self._turn(here, there)[1].points(0.25)
            node = nodes[-1]

    def _add_ring(self, number: int, points: Floats) -> None:
        count = max(round(shapely.LineString(points).length / _JUNCTION_M), 3)
        cuts = np.linspace(0, len(points) - 1, count + 1).round().astype(int)
        first = len(self._waypoints)
        for index, (start, end) in enumerate(pairwise(cuts)):
            east_m, north_m = points[start + 1] - points[start - 1 if start else -2]
            x_m, y_m = points[start].tolist()
            self._waypoints.append(Waypoint(x_m, y_m, math.atan2(east_m, north_m)))
            self._track.append(number)
            piece = points[start : end + 1]
            length_m = math.dist(*piece[:2]) * (end - start)
            self._next[first + index] = first + (index + 1) % count, length_m, piece

    def _add_run(self, number: int, points: Floats) -> None:
        node, steps = len(self._waypoints), np.diff(points, axis=0)
        self._next[node] = node + 1, float(np.hypot(*steps.T).sum()), points
        for (x_m, y_m), step in zip(points[[0, -1]].tolist(), steps[[0, -1]], strict=True):
            self._waypoints.append(Waypoint(x_m, y_m, math.atan2(*step)))
        self._track += [number, number]

    def _first_node(self) -> int:
        """On the longest ring, if there is one: near the first run, with room to get up speed."""
        if self._ring_nodes in (0, len(self._waypoints)):
            return 0
        count = self._track.count(0)
        apart_m = np.hypot(*(self._places[:count] - self._places[self._ring_nodes]).T)
        for start in range(count):
            node, facing = start, self._waypoints[start].heading_rad
            for _ in range(_RUN_UP_NODES):
                node = self._next[node][0]
                bend_rad = math.remainder(self._waypoints[node].heading_rad - facing, math.tau)
                apart_m[start] += _JUNCTION_M * _RUN_UP_NODES * abs(bend_rad)
        return int(np.argmin(apart_m))

    def _way_to_work(self, start: int) -> list[int]:
        """The way to the nearest track that is left. One part of a field is done before another."""
        work = np.array([node for node in self._entries if self._track[node] in self._left])
        here = self._part == self._part[start]
        if here[work].any():
            return self._search(start, work[here[work]])
        if (work < self._ring_nodes).any():
            work = work[work < self._ring_nodes]
        exits = [start, *np.flatnonzero(here[: self._ring_nodes]).tolist()]
        bridges = sorted(self._bridges(exits, work), key=lambda pair: self._turn(*pair)[0])
        onward = dict(bridges[:_GOOD_BRIDGES][::-1])
        nodes = self._search(start, np.array([*onward]))
        return [*nodes, onward[nodes[-1]]]

    def _search(self, start: int, goals: Ints) -> list[int]:
        """An A* search for the cheapest goal. A driver goes somewhat further to do a ring first."""
        is_run = goals >= self._ring_nodes
        reluctance = is_run * 3 * self._boom_m * (not is_run.all())
        at_goal = dict(zip(goals.tolist(), reluctance.tolist(), strict=True))

        @cache
        def at_least(node: int) -> float:
            apart_m = np.hypot(*(self._places[goals] - self._places[node]).T)
            return at_goal.get(node, float((apart_m + reluctance).min()))

        came_from: dict[int, int] = {}
        costs: dict[int, float] = {}
        # Any turn costs a boom's width more than its length, so that the driver keeps to a track.
        # It enters the queue at the least that it could cost, and is priced only if it comes up.
        queue: list[tuple[float, int, int, float | None]] = [(0.0, start, start, 0.0)]
        while True:
            if not queue:
                queue = [(0.0, there, here, None) for here, there in self._bridges([*costs], goals)]
                queue.sort()
            _, node, previous, cost = heapq.heappop(queue)
            if node in costs:
                continue
            if cost is None:
                cost = costs[previous] + self._turn(previous, node)[0] + self._boom_m
                heapq.heappush(queue, (cost + at_least(node), node, previous, cost))
                continue
            came_from[node], costs[node] = previous, cost
            if node in at_goal:
                break
            if node in self._next:
                onward, length_m, _ = self._next[node]
                further = cost + length_m
                heapq.heappush(queue, (further + at_least(onward), onward, node, further))
            for there, apart_m in self._neighbours(node):
                least = cost + apart_m + self._boom_m + at_least(there)
                heapq.heappush(queue, (least, there, node, None))
        nodes = [node]
        while nodes[-1] != start:
            nodes.append(came_from[nodes[-1]])
        return nodes[::-1]

    def _neighbours(self, node: int) -> Iterator[tuple[int, float]]:
        if node >= self._ring_nodes and node in self._next:
            return
        facing = self._waypoints[node].heading_rad
        apart_m = np.hypot(*(self._places[self._entries] - self._places[node]).T)
        near = apart_m < 2 * self._boom_m + 4 * TURN_RADIUS_M
        near &= self._part[self._entries] == self._part[node]
        for there, distance_m in zip(self._entries[near].tolist(), apart_m[near], strict=True):
            if self._track[there] != self._track[node]:
                swing = abs(math.remainder(self._waypoints[there].heading_rad - facing, math.tau))
                yield there, max(distance_m, swing * TURN_RADIUS_M * (1 + _TIGHT_COST))

    def _bridges(self, reached: list[int], work: Ints) -> list[tuple[int, int]]:
        """The shortest crossings to work that no track leads to, as in another part of a field."""
        tree = shapely.STRtree(shapely.points(self._places[work]))
        (here, there), apart_m = tree.query_nearest(
            shapely.points(self._places[reached]), return_distance=True
        )
        return [
            (reached[here[pair]], int(work[there[pair]])) for pair in np.argsort(apart_m)[:_BRIDGES]
        ]

    def _turn(self, here: int, there: int) -> tuple[float, Turn]:
        """The cheapest turn between two nodes, and its cost."""
        if (here, there) not in self._turns:
            wide_m = max(self._boom_m / 2, TURN_RADIUS_M)
            turns = [
                (turn.length_m * (1 + _TIGHT_COST * (radius_m < wide_m)), turn)
                for radius_m in {wide_m, TURN_RADIUS_M}
                for turn in turns_between(self._waypoints[here], self._waypoints[there], radius_m)[
                    :3
                ]
            ]
            best = math.inf, turns[0][1]
            for cost, turn in sorted(turns, key=lambda priced: priced[0]):
                if cost < best[0] and (total := cost + self._trespass(turn)) < best[0]:
                    best = total, turn
            self._turns[here, there] = best
        return self._turns[here, there]

    def _trespass(self, turn: Turn) -> float:
        x_m, y_m = turn.points(2.0).T
        unsprayed, inside, struck = shapely.contains_xy(self._zones, x_m, y_m).sum(axis=1).tolist()
        cost = _UNSPRAYED_COST * unsprayed + _OUTSIDE_COST * (len(x_m) - inside)
        return (cost + _OBSTACLE_COST * struck) * turn.length_m / len(x_m)


def _swerve(path_m: Floats, post: shapely.Polygon) -> None:
    """Bend an evenly stepped path, in place, to the nearer side of a small hole."""
    zone = post.buffer(HALF_TRACK_M, quad_segs=3)
    west, south, east, north = zone.bounds
    near = np.flatnonzero(((path_m >= (west, south)) & (path_m <= (east, north))).all(axis=1))
    hits = near[shapely.contains_xy(zone, *path_m[near].T)]
    step_m = math.dist(*path_m[:2])
    for stretch in np.split(hits, np.flatnonzero(np.diff(hits) > 1) + 1) if len(hits) else ():
        middle = int(np.clip(stretch[len(stretch) // 2], 1, len(path_m) - 2))
        ahead = path_m[middle + 1] - path_m[middle - 1]
        ahead /= np.hypot(*ahead)
        right = np.array([ahead[1], -ahead[0]])
        outline = shapely.get_coordinates(zone) - path_m[middle]
        shift_m = min((outline @ right).min(), (outline @ right).max(), key=abs)
        hold_m = np.abs(outline @ ahead).max()
        ease_m = math.pi * math.sqrt(abs(shift_m) * 2 * TURN_RADIUS_M) + step_m
        reach = math.ceil((hold_m + ease_m) / step_m)
        steps = np.arange(max(middle - reach, 0), min(middle + reach, len(path_m)))
        eased = np.clip((np.abs(steps - middle) * step_m - hold_m) / ease_m, 0, 1)
        path_m[steps] += np.outer(shift_m * (1 + np.cos(math.pi * eased)) / 2, right)
