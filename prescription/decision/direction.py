"""The direction in which a field is driven with fewest turns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import shapely

from prescription.arrays import Bools, Floats, Ints
from prescription.field import Field, polygons_of
from prescription.taskmap.layouts import Passes

_STRAIGHT_M = 1.0  # An edge that wanders less than this counts as one straight edge.
_HEADLAND_M = 1.5  # A sliver this narrow is sprayed from the headland, and needs no run.
_NEAR_TIE = 1.1
_LEAST_EDGE_SHARE = 0.25  # Of the field's length that way: a shorter edge is no side of the field.
_MOST_EDGES = 40
_USUAL_BEARING_DEG = 20  # Settles exact ties, so that the same field always gives the same map.


@dataclass(frozen=True, eq=False)
class Outline:
    """A field's rings without the detail that a boom takes in its stride.

    Attributes:
        points_m: The vertices of all rings, as rows of (x, y).
        ring: The ring of each vertex.
        is_hole: For each ring, whether it is a hole.
    """

    points_m: Floats
    ring: Ints
    is_hole: Bools

    @classmethod
    def of(cls, field: Field, boom_m: float) -> Outline:
        """The outline of a field, for a boom."""
        plain = field.boundary.normalize().simplify(boom_m / 4)
        inner = polygons_of(plain.buffer(-_HEADLAND_M, join_style="mitre"))
        parts = shapely.get_parts(plain if inner.is_empty else inner)
        rings, part = shapely.get_rings(parts, return_index=True)
        points_m, ring = shapely.get_coordinates(rings, return_index=True)
        return cls(points_m, ring, np.diff(part, prepend=-1) == 0)

    def runs(self, passes: Passes) -> int:
        """How many runs cover the field, each of which ends in a turn.

        The lines between swaths cut the field into runs. Each stretch of such a line inside a part
        makes one more, and crosses its rings twice. A hole breaks only the swaths that it spans.
        """
        swath = np.floor(passes.to_track(*self.points_m.T)[0] / passes.spacing_m + 0.5)
        crossings = abs(np.diff(swath)) * (self.ring[1:] == self.ring[:-1])
        cuts = np.bincount(self.ring[1:], crossings, len(self.is_hole)) // 2
        return int(np.where(self.is_hole, np.maximum(cuts - 1, 0), cuts + 1).sum())

    def extent_m(self, passes: Passes) -> tuple[float, float]:
        """The field's width across the passes, and its length along them."""
        across_m, along_m = passes.to_track(*self.points_m.T)
        return float(np.ptp(across_m)), float(np.ptp(along_m))


def from_the_side(field: Field, heading_deg: float, boom_m: float) -> Passes:
    """Passes at a heading, with the first half a boom inside the field's leftmost point."""
    return _from_the_side(shapely.get_coordinates(field.boundary), heading_deg, boom_m)


def with_fewest_turns(field: Field, boom_m: float) -> Passes:
    """The passes that need fewest runs, or those along a straight side that need about as few."""
    outline, hull = Outline.of(field, boom_m), field.boundary.convex_hull
    corners_m = shapely.get_coordinates(hull)
    edges = _straight_edges(field.boundary, boom_m)
    headings_deg = [passes.heading_deg for passes, _ in _straight_edges(hull, boom_m)]
    free = [_from_the_side(corners_m, heading, boom_m) for heading in (*range(180), *headings_deg)]
    best = min(
        free, key=lambda passes: (outline.runs(passes), round(outline.extent_m(passes)[0], 1))
    )
    for passes, length_m in edges:
        is_side = length_m >= _LEAST_EDGE_SHARE * outline.extent_m(passes)[1]
        if is_side and outline.runs(passes) <= _NEAR_TIE * outline.runs(best):
            return passes
    return best


def _from_the_side(points_m: Floats, heading_deg: float, boom_m: float) -> Passes:
    through_origin = Passes(0.0, 0.0, float(heading_deg % 360), boom_m)
    across_m, along_m = through_origin.to_track(*points_m.T)
    x_m, y_m = through_origin.from_track(across_m.min() + boom_m / 2, along_m.min())
    return replace(through_origin, x_m=float(x_m), y_m=float(y_m))


def _straight_edges(shape: shapely.Geometry, boom_m: float) -> list[tuple[Passes, float]]:
    """Passes half a boom inside each of the longest edges, and its length, the longest first."""
    # Normalised rings run clockwise from a fixed vertex, however the file listed them.
    plain = shapely.normalize(shape).simplify(_STRAIGHT_M).normalize()
    rings = [shapely.get_coordinates(part.exterior) for part in shapely.get_parts(plain)]
    starts = np.concatenate([ring[:-1] for ring in rings])
    edges = np.concatenate([np.diff(ring, axis=0) for ring in rings])
    lengths_m, headings_deg = np.hypot(*edges.T), np.degrees(np.arctan2(*edges.T))
    # Of edges that are as good as equal, the one nearest a fixed bearing comes first.
    ranks_m = lengths_m + 0.25 * np.cos(np.radians(headings_deg - _USUAL_BEARING_DEG))
    found = []
    for edge in np.argsort(-ranks_m)[:_MOST_EDGES]:
        start_x_m, start_y_m = starts[edge]
        on_edge = Passes(start_x_m, start_y_m, round(float(headings_deg[edge]), 4) % 360, boom_m)
        x_m, y_m = on_edge.from_track(np.array(boom_m / 2), np.array(0.0))
        found.append((replace(on_edge, x_m=float(x_m), y_m=float(y_m)), float(lengths_m[edge])))
    return found
