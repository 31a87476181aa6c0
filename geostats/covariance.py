"""Covariance models: a nugget plus nested, possibly anisotropic structures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def _spherical(r: Floats) -> Floats:
    r = np.minimum(r, 1.0)
    return 1.0 - r * (1.5 - 0.5 * r * r)


_CORRELATIONS: dict[str, Callable[[Floats], Floats]] = {
    "sph": _spherical,
    "exp": lambda r: np.exp(-r),
    "gau": lambda r: np.exp(-r * r),
}


@dataclass(frozen=True)
class Structure:
    """One structure. `range_m` holds along the azimuth and `range_m * ratio` across it."""

    kind: str
    sill: float
    range_m: float
    azimuth_deg: float = 0.0
    ratio: float = 1.0

    def covariance(self, dx_m: Floats, dy_m: Floats) -> Floats:
        """Covariance at separations east and north."""
        sin, cos = (
            math.sin(math.radians(self.azimuth_deg)),
            math.cos(math.radians(self.azimuth_deg)),
        )
        along, across = dx_m * sin + dy_m * cos, (dx_m * cos - dy_m * sin) / self.ratio
        return self.sill * _CORRELATIONS[self.kind](np.hypot(along, across) / self.range_m)


@dataclass(frozen=True)
class Model:
    """A nugget plus any number of structures."""

    nugget: float = 0.0
    structures: tuple[Structure, ...] = ()

    @property
    def sill(self) -> float:
        """Total variance."""
        return self.nugget + sum(structure.sill for structure in self.structures)

    def covariance(self, dx_m: Floats, dy_m: Floats) -> Floats:
        """Covariance at separations east and north; the nugget acts at zero separation."""
        total = self.nugget * ((dx_m == 0) & (dy_m == 0))
        for structure in self.structures:
            total = total + structure.covariance(dx_m, dy_m)
        return np.asarray(total)

    def semivariance(self, dx_m: Floats, dy_m: Floats) -> Floats:
        """Semivariance at separations east and north."""
        return self.sill - self.covariance(dx_m, dy_m)
