"""Weights that undo the clustering of samples."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from geostats.covariance import Floats
from geostats.errors import GeostatsError

_SHIFTS = 7


def declustering_weights(xy_m: ArrayLike, cell_m: float | None = None) -> Floats:
    """Cell declustering (Deutsch 1989): each occupied cell has the same say. Weights average 1.

    They are averaged over shifts of the cells, and do not depend on the order of the samples.

    Args:
        xy_m: Positions, shape (n, 2).
        cell_m: Best near the spacing of the sparser samples. By default it is the spacing that
            all would have if they were spread evenly over their bounding box.
    """
    xy = np.asarray(xy_m, np.float64)
    if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy) or not np.isfinite(xy).all():
        raise GeostatsError(f"Declustering needs finite positions of shape (n, 2), not {xy.shape}.")
    if cell_m is None:
        cell_m = even_spacing_m(xy) or 1.0
    if not cell_m > 0:
        raise GeostatsError(f"Declustering needs cells of positive size, not {cell_m:g} m.")
    scaled = (xy - xy.min(axis=0)) / cell_m
    weights = np.zeros(len(xy))
    for shift in range(_SHIFTS):
        offset = (np.array([shift, 3 * shift % _SHIFTS]) + 0.5) / _SHIFTS
        column, row = np.floor(scaled + offset).T
        _, cell, sharing = np.unique(
            row * (column.max() + 1) + column, return_inverse=True, return_counts=True
        )
        weights += 1 / (sharing[cell] * len(sharing))
    return weights * (len(xy) / _SHIFTS)


def even_spacing_m(xy_m: Floats) -> float:
    """The spacing of a square lattice with as many points and the same bounding box."""
    width_m, height_m = np.ptp(xy_m, axis=0)
    gaps, half_m = max(len(xy_m) - 1, 1), (width_m + height_m) / 2
    # Solves (width / s + 1) (height / s + 1) = n, which also holds for a transect.
    return float((half_m + math.sqrt(half_m**2 + gaps * width_m * height_m)) / gaps)
