"""Geometric anisotropy as two numbers (a, b), for fitting by gradients.

The squared distance is c (dx^2 + dy^2) + a (dx^2 - dy^2) + 2 b dx dy with c^2 = 1 + a^2 + b^2.
Unlike azimuth and ratio, this is smooth at isotropy.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from geostats.covariance import Floats, Structure


def stretched(structure: Structure, a: float, b: float) -> Structure:
    """The anisotropic structure that an isotropic one is, over stretched distances."""
    ratio = math.hypot(1, a, b) - math.hypot(a, b)
    azimuth_deg = -math.degrees(math.atan2(b, a)) / 2 % 180
    range_m = structure.range_m / math.sqrt(ratio)
    return replace(structure, range_m=range_m, azimuth_deg=azimuth_deg, ratio=ratio)


class Separations:
    """The distances between all pairs of some points."""

    def __init__(self, xy_m: Floats, precision: DTypeLike = np.float64) -> None:
        self._dx_m, self._dy_m = (
            np.subtract.outer(axis, axis).astype(precision, copy=False) for axis in xy_m.T
        )
        self.distance_m: Floats = np.sqrt(self._dx_m**2 + self._dy_m**2)

    @cached_property
    def _terms_m2(self) -> tuple[Floats, Floats, Floats]:
        return self.distance_m**2, self._dx_m**2 - self._dy_m**2, 2 * self._dx_m * self._dy_m

    def stretched_m(self, a: float, b: float) -> Floats:
        """The distances under a stretch."""
        square, plus, cross = self._terms_m2
        return np.sqrt(math.hypot(1, a, b) * square + a * plus + b * cross)

    def slopes(self, a: float, b: float, stretched_m: Floats, by_log_range: Floats) -> list[Floats]:
        """A covariance matrix's derivatives by a and by b, from that by the log of all ranges."""
        square, plus, cross = self._terms_m2
        by_square = by_log_range / (-2 * stretched_m**2 - 1e-30)
        c = math.hypot(1, a, b)
        return [by_square * (a / c * square + plus), by_square * (b / c * square + cross)]
