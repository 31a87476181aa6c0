"""Convert between map coordinates and a field's local metres."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import shapely
from numpy.typing import ArrayLike

from prescription.base import datums
from prescription.base.arrays import Floats, Geometries
from prescription.base.errors import InputError

WGS84 = datums.WGS84
_KNOTS = 6
Shapes = TypeVar("Shapes", bound="shapely.Geometry | Geometries")


def transform(source: str, target: str, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Coordinates moved from one CRS to another, x (longitude) first."""
    x, y = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    # pyproj treats a one-element array as a scalar, which NumPy deprecates.
    flat = (x.item(), y.item()) if x.size == 1 else (x.ravel(), y.ravel())
    new_x, new_y = datums.transformer(source, target).transform(*flat)
    return np.reshape(new_x, x.shape), np.reshape(new_y, x.shape)


def _transform_shapes(source: str, target: str, shapes: Shapes) -> Shapes:
    def move(xy: Floats) -> Floats:
        return np.column_stack(transform(source, target, xy[:, 0], xy[:, 1]))

    return shapely.transform(shapes, move)


def _knots(at_m: Floats) -> tuple[Floats, Floats]:
    """Knots that span some places, and the weight of each knot at each place."""
    middle_m, half_m = (at_m.max() + at_m.min()) / 2, max(float(np.ptp(at_m)) / 2, 1.0)
    knots = np.linspace(-1, 1, _KNOTS)
    weights = np.vander((at_m - middle_m) / half_m, _KNOTS) @ np.linalg.inv(np.vander(knots))
    return middle_m + half_m * knots, weights


@dataclass(frozen=True)
class LocalFrame:
    """Metres east (x) and north (y) of an origin: a transverse Mercator true to scale there.

    Wherever a `crs` is taken it is any text that pyproj reads, and x (longitude) comes first.
    """

    lon_deg: float
    lat_deg: float

    def __post_init__(self) -> None:
        if not (-180 <= self.lon_deg <= 180 and -85 <= self.lat_deg <= 85):
            raise InputError(
                "{lon_deg:g},{lat_deg:g} is no place for a field. Give longitude (-180 to 180) "
                "first, then latitude (-85 to 85).",
                lon_deg=self.lon_deg,
                lat_deg=self.lat_deg,
            )

    @classmethod
    def near(cls, lon_deg: float, lat_deg: float) -> LocalFrame:
        """A frame within a kilometre of a place, rounded so that near places share it."""
        return cls(round(float(lon_deg), 2), round(float(lat_deg), 2))

    @property
    def crs(self) -> str:
        """This frame as a PROJ string."""
        return (
            f"+proj=tmerc +lon_0={self.lon_deg} +lat_0={self.lat_deg} +k=1 +x_0=0 +y_0=0 "
            "+datum=WGS84 +units=m +no_defs"
        )

    def to_local(self, x: ArrayLike, y: ArrayLike, crs: str = WGS84) -> tuple[Floats, Floats]:
        """Local metres of coordinates in `crs`."""
        return transform(crs, self.crs, x, y)

    def from_local(self, x_m: ArrayLike, y_m: ArrayLike, crs: str = WGS84) -> tuple[Floats, Floats]:
        """Coordinates in `crs` of local metres."""
        return transform(self.crs, crs, x_m, y_m)

    def lattice_from_local(self, x_m: Floats, y_m: Floats, crs: str) -> tuple[Floats, Floats]:
        """`from_local` of every x with every y, each with the shape (ys, xs).

        Projecting is slow, so only a few knots are. Between them a polynomial is right to a
        micrometre, over any ground that can be one field.
        """
        (east_m, across), (north_m, up) = _knots(x_m), _knots(y_m)
        x, y = (up @ at @ across.T for at in self.from_local(east_m, north_m[:, None], crs))
        return x, y

    def shapes_to_local(self, shapes: Shapes, crs: str = WGS84) -> Shapes:
        """A geometry, or an array of them, moved from `crs` to local metres."""
        return _transform_shapes(crs, self.crs, shapes)

    def shapes_from_local(self, shapes: Shapes, crs: str = WGS84) -> Shapes:
        """A geometry, or an array of them, moved from local metres to `crs`."""
        return _transform_shapes(self.crs, crs, shapes)
