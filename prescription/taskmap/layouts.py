"""The three ways in which a map divides the ground into numbered pieces."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from prescription.base.arrays import Floats, Geometries, Ints
from prescription.base.field import GuidanceLine
from prescription.base.frame import LocalFrame
from prescription.taskmap.centre_line import STEP_M, CentreLine

OFF_MAP = -1
MAX_CELLS = 25_000_000
"""Most cells in a grid that is read or written: 2,500 ha at 1 m."""
_ON_LINE_M, _ON_CURVE_M = 0.01, 0.5

Span = tuple[float, float]

_FEW_POINTS, _FEW_ZONES = 20_000, 300


@dataclass(frozen=True)
class Passes:
    """Parallel passes a boom apart. One runs through (`x_m`, `y_m`).

    `heading_deg` is clockwise from north. "Across" is to the right of that heading. If the passes
    bend, `curve_m` holds evenly spaced points of that one, and the heading is only its general way.
    """

    x_m: float
    y_m: float
    heading_deg: float
    spacing_m: float
    curve_m: tuple[tuple[float, float], ...] = ()

    @cached_property
    def curve(self) -> CentreLine | None:
        """The pass through (`x_m`, `y_m`), if the passes bend."""
        return CentreLine(self.curve_m) if self.curve_m else None

    def to_track(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
        """(across, along) of local points."""
        if self.curve:
            return self.curve.to_track(x_m, y_m)
        sin, cos = self._direction
        east, north = x_m - self.x_m, y_m - self.y_m
        return east * cos - north * sin, east * sin + north * cos

    def from_track(self, across_m: Floats, along_m: Floats) -> tuple[Floats, Floats]:
        """Local (x, y) of points given across and along the passes."""
        if self.curve:
            return self.curve.from_track(across_m, along_m)
        sin, cos = self._direction
        return self.x_m + across_m * cos + along_m * sin, self.y_m - across_m * sin + along_m * cos

    def extent_m(self, ground: shapely.Geometry) -> tuple[Span, Span]:
        """The least and greatest "across" of some ground, and the same of "along"."""
        outline = shapely.segmentize(ground, STEP_M) if self.curve else ground
        across_m, along_m = self.to_track(*shapely.get_coordinates(outline).T)
        if self.curve:
            # Inside a bend, the ground furthest from the line may lie within the outline.
            at_m = np.arange(0, self.curve.length_m, STEP_M)
            reach_m = np.array(self.curve.reach_m(at_m))
            is_within = shapely.contains_xy(ground, *self.from_track(reach_m, at_m))
            across_m = np.append(across_m, 1.001 * reach_m[is_within])
            along_m = np.append(along_m, at_m[is_within.any(axis=0)])
            along_m = np.array([along_m.min() - STEP_M, along_m.max() + STEP_M])
            along_m = np.array([0, self.curve.length_m]) if self.curve.is_closed else along_m
        return (across_m.min(), across_m.max()), (along_m.min(), along_m.max())

    def line_among(self, lines: Iterable[GuidanceLine]) -> GuidanceLine | None:
        """The guidance line that these passes were laid on, if there is one."""
        for line in lines:
            if self.curve and not line.is_straight and self._follows(line, self.curve):
                return line
            if line.is_straight and not self.curve:
                across_m, along_m = self.to_track(*np.transpose(line.points_m))
                off_m = across_m + (self.spacing_m / 2 if line.is_pass_edge else 0)
                if abs(off_m).max() < _ON_LINE_M and np.ptp(along_m) > 0:
                    return line
        return None

    def _follows(self, line: GuidanceLine, curve: CentreLine) -> bool:
        if curve.is_closed and (circle_m := line.circle_m):
            own_m = GuidanceLine("", self.curve_m).circle_m
            return bool(own_m and math.dist(own_m[:2], circle_m[:2]) < _ON_CURVE_M)
        steps = shapely.segmentize(shapely.LineString(line.points_m), STEP_M)
        across_m, along_m = self.to_track(*shapely.get_coordinates(steps).T)
        beside_m = across_m[(along_m >= 0) & (along_m <= curve.length_m)]
        return bool(len(beside_m) and np.median(abs(beside_m)) < _ON_CURVE_M)

    @property
    def _direction(self) -> tuple[float, float]:
        heading = math.radians(self.heading_deg)
        return math.sin(heading), math.cos(heading)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks one section wide, laid along the passes.

    A block's number is `lane * shape[1] + step`: lanes count across, steps along.
    """

    passes: Passes
    across_edges_m: Floats
    along_edges_m: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """(lanes, steps)."""
        return len(self.across_edges_m) - 1, len(self.along_edges_m) - 1

    @property
    def size(self) -> int:
        """Number of pieces."""
        return math.prod(self.shape)

    @property
    def length_m(self) -> float:
        """The length of a block along its pass."""
        return float(self.along_edges_m[1] - self.along_edges_m[0])

    def locate(self, x_m: Floats, y_m: Floats) -> Ints:
        """The piece under each local point, or `OFF_MAP`."""
        across_m, along_m = self.passes.to_track(x_m, y_m)
        lanes, steps = self._number_parts
        number = lanes.take(self.across_edges_m.searchsorted(across_m, "right"))
        return np.maximum(
            number + steps.take(self.along_edges_m.searchsorted(along_m, "right")), OFF_MAP
        )

    @cached_property
    def _number_parts(self) -> tuple[Ints, Ints]:
        """What each lane and each step adds to a block's number: off the map, far below 0."""
        lanes, steps = self.shape
        beyond = [-lanes * steps - 1]
        return np.r_[beyond, np.arange(lanes) * steps, beyond], np.r_[
            beyond, np.arange(steps), beyond
        ]

    def from_index(self, lane: Floats, step: Floats) -> tuple[Floats, Floats]:
        """Local (x, y) of fractional lane and step numbers; whole numbers are corners."""
        across_m = np.interp(lane, np.arange(self.shape[0] + 1), self.across_edges_m)
        along_m = np.interp(step, np.arange(self.shape[1] + 1), self.along_edges_m)
        return self.passes.from_track(across_m, along_m)


@dataclass(frozen=True)
class Raster:
    """A grid aligned to some CRS, as in ISO-XML (longitude and latitude) or a GeoTIFF.

    A cell's number is `row * columns + column`, with row 0 in the south. Corner and cell size
    are in the units of `crs`.
    """

    frame: LocalFrame
    crs: str
    west: float
    south: float
    cell_width: float
    cell_height: float
    columns: int
    rows: int

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self.rows, self.columns

    @property
    def size(self) -> int:
        """Number of pieces."""
        return self.rows * self.columns

    def locate(self, x_m: Floats, y_m: Floats) -> Ints:
        """The piece under each local point, or `OFF_MAP`."""
        return self._piece_at(*self.frame.from_local(x_m, y_m, self.crs))

    def locate_lattice(self, x_m: Floats, y_m: Floats) -> Ints:
        """`locate` of every x with every y, with the shape (ys, xs), and much quicker."""
        return self._piece_at(*self.frame.lattice_from_local(x_m, y_m, self.crs))

    def _piece_at(self, x: Floats, y: Floats) -> Ints:
        row = np.floor((y - self.south) / self.cell_height)
        column = np.floor((x - self.west) / self.cell_width)
        return _number(row, column, self.shape)

    def from_index(self, row: Floats, column: Floats) -> tuple[Floats, Floats]:
        """Local (x, y) of fractional row and column numbers; whole numbers are corners."""
        x, y = self.west + column * self.cell_width, self.south + row * self.cell_height
        return self.frame.to_local(x, y, self.crs)


@dataclass(frozen=True, eq=False)
class Zones:
    """Valid polygons, in local metres, that do not overlap."""

    polygons: Geometries

    @property
    def size(self) -> int:
        """Number of pieces."""
        return len(self.polygons)

    def locate(self, x_m: Floats, y_m: Floats) -> Ints:
        """The piece under each local point, or `OFF_MAP`."""
        x, y = np.ravel(x_m), np.ravel(y_m)
        point, zone = self._candidates(x, y)
        hit = shapely.intersects_xy(self.polygons[zone], x[point], y[point])
        found = np.full(x.shape, OFF_MAP)
        found[point[hit]] = zone[hit]
        return found.reshape(np.shape(x_m))

    def _candidates(self, x_m: Floats, y_m: Floats) -> tuple[Ints, Ints]:
        """Each pair of a point and a zone whose bounds hold it."""
        # Points that lie together, as under a boom, need only one search of the tree.
        if 0 < len(x_m) < _FEW_POINTS and np.isfinite(x_m.sum() + y_m.sum()):
            near = self._tree.query(shapely.box(x_m.min(), y_m.min(), x_m.max(), y_m.max()))
            if len(near) < _FEW_ZONES:
                west, south, east, north = shapely.bounds(self.polygons[near]).T[..., None]
                holds = (x_m >= west) & (x_m <= east) & (y_m >= south) & (y_m <= north)
                which, point = np.divmod(np.flatnonzero(holds), len(x_m))
                return point, near[which]
        point, zone = self._tree.query(shapely.points(x_m, y_m))
        return point, zone

    @cached_property
    def _tree(self) -> shapely.STRtree:
        shapely.prepare(self.polygons)
        return shapely.STRtree(self.polygons)


Layout = Blocks | Raster | Zones


def _number(major: Floats | Ints, minor: Floats | Ints, shape: tuple[int, int]) -> Ints:
    on_map = (major >= 0) & (major < shape[0]) & (minor >= 0) & (minor < shape[1])
    return np.where(on_map, major * shape[1] + minor, OFF_MAP).astype(np.intp, copy=False)
