"""A field and its keep-out ground."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import shapely
from numpy.typing import ArrayLike
from shapely import MultiPolygon

from prescription.base.arrays import Bools
from prescription.base.frame import LocalFrame

M2_PER_HA = 10_000.0
_STRAIGHT_M = 0.1
_INSIDE_SHARE = 1 / 3
COPY_SHARE = 0.8
"""An outline that covers this share of a field is a copy of its boundary, and not a hole."""


def polygons_of(shape: shapely.Geometry) -> MultiPolygon:
    """The polygons in any geometry, without the stray lines and points that overlays leave."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return MultiPolygon([part for part in parts if part.geom_type == "Polygon" and part.area > 0])


def is_inner(outline: shapely.Geometry, ground: shapely.Geometry) -> bool:
    """Whether an outline is of something inside a field. A driven one may cross the edge."""
    is_small = 0 < outline.area < COPY_SHARE * ground.area
    return is_small and outline.intersection(ground).area > _INSIDE_SHARE * outline.area


PIVOT_MARK_M = 2.0
_LEAST_CIRCLE_POINTS = 16


@dataclass(frozen=True)
class GuidanceLine:
    """A line that the field is driven by, in the field's local metres.

    A straight AB line has the two points A and B. A curve has more, and a pivot is a circle. Passes
    are centred on the line, unless it `is_pass_edge`: then the end of the boom runs along it.
    """

    name: str
    points_m: tuple[tuple[float, float], ...]
    is_pass_edge: bool = False

    @property
    def is_straight(self) -> bool:
        """Whether this is an AB line, and not a curve."""
        return len(self.points_m) == 2

    @property
    def kind(self) -> str:
        """What it is called: an AB line, a pivot or a curve."""
        return "AB line" if self.is_straight else "pivot" if self.circle_m else "curve"

    @property
    def circle_m(self) -> tuple[float, float, float] | None:
        """The x and y of the centre, and the radius, if this is a whole circle."""
        ring = shapely.LineString(self.points_m)
        if not (ring.is_closed and len(self.points_m) > _LEAST_CIRCLE_POINTS):
            return None
        x_m, y_m = ring.centroid.coords[0]
        radii_m = [math.dist(point, (x_m, y_m)) for point in self.points_m]
        is_round = max(radii_m) - min(radii_m) < 0.002 * max(radii_m)
        return (x_m, y_m, math.fsum(radii_m) / len(radii_m)) if is_round else None


def pivot_circle(x_m: float, y_m: float, radius_m: float | None) -> shapely.LineString:
    """A pivot as a guidance line. One with no radius is a small mark round its centre."""
    disc = shapely.Point(x_m, y_m).buffer(radius_m or PIVOT_MARK_M, quad_segs=45)
    return shapely.LineString(disc.exterior.coords)


def guidance_lines(
    named: Iterable[tuple[str, shapely.LineString]], pass_edges: Container[shapely.LineString] = ()
) -> tuple[GuidanceLine, ...]:
    """Lines in local metres, each under a name of its own. One that never bends is an AB line."""
    found: dict[str, GuidanceLine] = {}
    for number, (title, line) in enumerate(named, 1):
        ends = line.simplify(_STRAIGHT_M)
        points_m = tuple((x, y) for x, y in (ends if len(ends.coords) == 2 else line).coords)
        name = title or f"Line {number}"
        while name in found:
            name = f"{name} ({number})"
        found[name] = GuidanceLine(name, points_m, line in pass_edges)
    return tuple(found.values())


@dataclass(frozen=True)
class Field:
    """A field in the local metres of `frame`.

    `boundary` is valid and may have several parts and holes. `no_spray` holds the no-spray zones
    with their buffers already added. Ground outside the boundary, in a hole or in `no_spray` is
    keep-out ground: it never gets anything. `guidance` holds the lines that came with the boundary.
    For the spray record, `buffers_m` holds the least and greatest buffer round the zones and holes,
    and `edge_buffer_m` that inside the boundary, where they are known.
    """

    name: str
    frame: LocalFrame
    boundary: MultiPolygon
    no_spray: MultiPolygon = field(default_factory=MultiPolygon)
    farm: str = ""
    customer: str = ""
    guidance: tuple[GuidanceLine, ...] = ()
    buffers_m: tuple[float, ...] = ()
    edge_buffer_m: float | None = None

    @property
    def area_ha(self) -> float:
        """Area inside the boundary, less its holes."""
        return self.boundary.area / M2_PER_HA

    @cached_property
    def holes(self) -> MultiPolygon:
        """Ground that the boundary surrounds but leaves out."""
        filled = shapely.union_all([shapely.Polygon(part.exterior) for part in self.boundary.geoms])
        return polygons_of(filled.difference(self.boundary))

    @cached_property
    def exclusions(self) -> MultiPolygon:
        """Holes, no-spray zones and buffers: a cell of an exported grid that touches one is 0."""
        return polygons_of(self.holes.union(self.no_spray))

    @cached_property
    def sprayable(self) -> MultiPolygon:
        """All that is not keep-out ground."""
        ground = polygons_of(self.boundary.difference(self.no_spray))
        shapely.prepare(ground)
        return ground

    def may_spray(self, x_m: ArrayLike, y_m: ArrayLike) -> Bools:
        """Whether each point lies on sprayable ground."""
        return shapely.contains_xy(self.sprayable, x_m, y_m)
