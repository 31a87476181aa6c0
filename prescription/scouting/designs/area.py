"""The ground on which points may be placed, and a design's result."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.messages import Message, joined
from prescription.base.units import LENGTH, Quantity, UnitSystem
from prescription.density.cells import Cells
from prescription.density.generated import lattice
from prescription.taskmap.layouts import Passes

EDGE_M = 1.0
"""Points keep this far from every edge, so that a quadrat fits."""

_SPOTS = 20_000

ValueAt = Callable[[Floats], Floats]
"""A map, as a function of local points of shape (points, 2)."""


@dataclass(frozen=True, eq=False)
class EarlierMap:
    """What the design `guided` follows. `unit` comes after its values in messages."""

    value_at: ValueAt
    unit: str = "plants per m²"


@dataclass(frozen=True, eq=False)
class DesignPoints:
    """Where a design puts its points.

    Attributes:
        xy_m: Shape (points, 2), in the field's local metres.
        weights: The share of the field that each point stands for; None where all are equal.
        labels: Further columns of the sheet: strata, or the stages of a nested design.
        notes: What the design chose.
    """

    xy_m: Floats
    weights: Floats | None = None
    labels: dict[str, list[str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class SamplingArea:
    """A field's sprayable ground, with axes across and along its length."""

    shape: shapely.Geometry
    axes: Passes

    @classmethod
    def of(cls, whole: Field) -> SamplingArea:
        """The ground of a field. Keep-out ground is never sprayed, so it is not counted."""
        shape = whole.sprayable.buffer(-EDGE_M, join_style="mitre")
        if shape.is_empty:
            raise InputError(
                "Field {name!r} has no room for a quadrat.", "boundary", name=whole.name
            )
        shapely.prepare(shape)
        corners = shapely.get_coordinates(shapely.minimum_rotated_rectangle(shape).normalize())
        east, north = max(
            np.diff(corners[:3], axis=0), key=lambda side: round(math.hypot(*side), 1)
        )
        return cls(shape, Passes(0.0, 0.0, math.degrees(math.atan2(east, north)) % 180, 0.0))

    @cached_property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """(least across, least along, most across, most along)."""
        across_m, along_m = self.axes.to_track(*shapely.get_coordinates(self.shape).T)
        return across_m.min(), along_m.min(), across_m.max(), along_m.max()

    def spacing_m(self, count: int) -> float:
        """The spacing of a square lattice with about that many points."""
        return math.sqrt(self.shape.area / count)

    def holds(self, xy_m: Floats) -> Bools:
        """Whether each point lies on this ground."""
        return shapely.contains_xy(self.shape, xy_m[..., 0], xy_m[..., 1])

    def from_axes(self, points_m: Floats) -> Floats:
        """Local (x, y) of (across, along) points."""
        return np.column_stack(self.axes.from_track(*points_m.T))

    def lattice(self, spacing_m: float) -> Floats:
        """The points of a centred square lattice that lie on this ground."""
        xy_m = self.from_axes(lattice(self.bounds_m, spacing_m))
        return xy_m[self.holds(xy_m)]

    def scatter(self, count: int, random: np.random.Generator) -> Floats:
        """Independent points, each equally likely anywhere."""
        corners = self._triangles
        (ax, ay), (bx, by) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
        areas = np.abs(ax * by - ay * bx)
        chosen = corners[random.choice(len(corners), count, p=areas / areas.sum())]
        return np.einsum("pc,pcd->pd", random.dirichlet(np.ones(3), count), chosen)

    def spots(self, count: int, random: np.random.Generator) -> Floats:
        """Many more random points than `count`, to choose from and to measure areas by."""
        return self.scatter(max(_SPOTS, 30 * count), random)

    @cached_property
    def _triangles(self) -> Floats:
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self.shape))
        return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]


class _LengthInList(Quantity):
    """A length that is shown without its unit, which follows the last of the list."""

    def show(self, system: UnitSystem, spec: str = "") -> str:
        return format(self.measure.convert(self.value, system), spec)


def lengths(*lengths_m: float) -> Message:
    """Lengths for a message, to about three figures: "20, 5, 1 m"."""
    *others_m, last_m = lengths_m
    quantities = [*(_LengthInList(float(one), LENGTH) for one in others_m), LENGTH.of(last_m)]
    return joined(
        (Message("{it:.3g}" if it.value < 300 else "{it:.0f}", it=it) for it in quantities), ", "
    )


def nearest_value(by_cell: Floats, cells: Cells) -> ValueAt:
    """A value for each of a field's cells, as a map."""
    centres = KDTree(np.column_stack(cells.centres_m))
    return lambda xy_m: by_cell[centres.query(xy_m)[1]]
