"""Find the sections that are about to touch keep-out ground."""

from __future__ import annotations

import math

import numpy as np
import shapely

from controller.position.pose import SLOW_FIXES_S, Points, Pose
from controller.settings import Settings
from prescription.taskmap import Field

# Far from every edge, one test serves for this much driving.
_LEEWAY_M = 4.0
# Rounding must not shut a section that runs exactly along a hole or a no-spray zone.
_ROUNDING_M = 0.002
# Judgement: how far a driver can turn the machine between starting to steer and a valve shutting.
_UNFORESEEN_TURN_RAD = 0.1
# Judgement: how far the boom can stray from its expected path between two slow fixes.
_STRAY_M = 1.0


class KeepOut:
    """Says which sections may touch keep-out ground, allowing for steering that is not yet seen.

    Holes and no-spray ground are widened for that. The outer boundary is not drawn in, or the outer
    section would be shut along the whole of the first pass.
    """

    def __init__(self, field: Field, settings: Settings) -> None:
        axle_m = settings.axle_ahead_m
        # Steering swings the boom sideways about the axle.
        swing_m = _UNFORESEEN_TURN_RAD * abs(settings.antenna_ahead_m if axle_m is None else axle_m)
        self._ground = _SprayableArea(field, settings.edge_tolerance_m, swing_m)
        self._ground_if_slow = _SprayableArea(field, settings.edge_tolerance_m, swing_m + _STRAY_M)

    def blocked(
        self, pose: Pose, edges: Points, from_s: float, to_s: float, interval_s: float
    ) -> tuple[list[bool], bool]:
        """Sections that touch keep-out ground between two times, and whether all are off the map.

        `edges` are those of the sections on the machine, and `interval_s` is the time between
        fixes. The list is empty if none touches.
        """
        if interval_s <= SLOW_FIXES_S:
            return self._ground.swept(pose, edges, from_s, to_s)
        # A turn may have begun, which carries the outer tip ahead of where it seems.
        to_s += interval_s
        barred, off_map = self._ground_if_slow.swept(pose, edges, from_s, to_s)
        if pose.yaw_rad_s:
            # The turn may be over by now, which puts the boom's tips metres from where they seem.
            straight = pose.straightened(interval_s / 2)
            barred = either_section(
                barred, self._ground_if_slow.swept(straight, edges, from_s, to_s)[0]
            )
        return barred, off_map


def either_section(first: list[bool], second: list[bool]) -> list[bool]:
    """Combine two lists of section flags with "or". An empty list flags no section."""
    return list(map(max, first, second)) if first and second else first or second


class _SprayableArea:
    """Tests the ground that each section will sweep, exactly, against the field's polygons."""

    def __init__(self, field: Field, edge_tolerance_m: float, margin_m: float) -> None:
        outlines = [shapely.Polygon(part.exterior) for part in field.boundary.geoms]
        self._outline = shapely.union_all(outlines).buffer(edge_tolerance_m, join_style="bevel")
        self._allowed = self._outline.difference(
            field.exclusions.buffer(margin_m - _ROUNDING_M, join_style="mitre", mitre_limit=2)
        )
        self._edges = self._allowed.boundary
        shapely.prepare([self._outline, self._allowed, self._edges])
        self._tested_at, self._tested_radius_m = complex(math.inf), 0.0
        self._deep_inside = False

    def swept(
        self, pose: Pose, edges: Points, from_s: float, to_s: float
    ) -> tuple[list[bool], bool]:
        reach_m = max(abs(edges[0]), abs(edges[-1])) + abs(pose.velocity) * to_s
        if abs(pose.position - self._tested_at) + reach_m > self._tested_radius_m:
            self._tested_at, self._tested_radius_m = pose.position, reach_m + _LEEWAY_M
            here = shapely.points(pose.position.real, pose.position.imag)
            self._deep_inside = not shapely.dwithin(
                self._edges, here, self._tested_radius_m
            ) and shapely.contains(self._allowed, here)
        if self._deep_inside:
            return [], False
        steps = 1 + math.ceil(abs(pose.yaw_rad_s) * (to_s - from_s) / 0.05)
        points = pose.place(edges, from_s + np.arange(steps + 1) * ((to_s - from_s) / steps))
        whole = _hulls(points[:, :: len(edges) - 1].ravel())
        if shapely.covers(self._allowed, whole):
            return [], False
        if not shapely.intersects(self._outline, whole):
            return [True] * (len(edges) - 1), True
        corners = np.concatenate([points[:, :-1], points[:, 1:]]).T
        return (~shapely.covers(self._allowed, _hulls(corners))).tolist(), False


def _hulls(points: Points) -> shapely.Geometry:
    # A hull is valid even where a section pivots about a point within itself.
    xy = np.ascontiguousarray(points).view(np.float64).reshape(*points.shape, 2)
    return shapely.convex_hull(shapely.linestrings(xy))
