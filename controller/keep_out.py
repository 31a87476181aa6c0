"""Which sections are about to touch keep-out ground."""

from __future__ import annotations

import math

import numpy as np
import shapely

from controller.pose import Points, Pose
from prescription.taskmap import Field

# Far from every edge, one test serves for this much driving.
_LEEWAY_M = 4.0
# Rounding must not shut a section that runs exactly along a hole or a no-spray zone.
_HAIR_M = 0.002


class KeepOut:
    """Tests the ground that each section will sweep, exactly, against the field's polygons."""

    def __init__(self, field: Field, edge_tolerance_m: float) -> None:
        outlines = [shapely.Polygon(part.exterior) for part in field.boundary.geoms]
        self._outline = shapely.union_all(outlines).buffer(edge_tolerance_m, join_style="bevel")
        self._allowed = self._outline.difference(
            field.exclusions.buffer(-_HAIR_M, join_style="mitre")
        )
        self._edges = self._allowed.boundary
        shapely.prepare([self._outline, self._allowed, self._edges])
        self._tested_at, self._tested_radius_m = complex(math.inf), 0.0
        self._deep_inside = False

    def blocked(
        self, pose: Pose, edges: Points, from_s: float, to_s: float
    ) -> tuple[list[bool], bool]:
        """Sections that touch keep-out ground between two times, and whether all are off the map.

        `edges` are those of the sections on the machine. The list is empty if none touches.
        """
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
