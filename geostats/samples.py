"""Measurements at points, and the checks on them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geostats.covariance import Floats
from geostats.errors import GeostatsError
from geostats.grid import Grid

# Samples closer than this share of the usual spacing are at one place.
_SAME_PLACE = 1e-3


@dataclass(frozen=True, init=False, eq=False)
class Samples:
    """Values at points (n, 2) in metres, x east and y north.

    `error_variance` is the variance of each value's measurement error, one number or one a
    sample. Methods estimate the variable without that error, whereas a nugget is part of it.
    `drift` holds columns (n, p) on which the mean depends linearly, beside a constant:
    covariates for an external drift, or the coordinates for universal kriging.
    """

    xy_m: Floats
    values: Floats
    error_variance: Floats
    drift: Floats

    def __init__(
        self,
        xy_m: ArrayLike,
        values: ArrayLike,
        *,
        error_variance: ArrayLike | None = None,
        drift: ArrayLike | None = None,
    ) -> None:
        points = as_points(xy_m)
        count = len(points)
        if count == 0:
            raise GeostatsError("There are no samples.")
        errors = as_finite(0.0 if error_variance is None else error_variance, "error variances")
        if (errors < 0).any():
            raise GeostatsError(f"An error variance must be 0 or more, not {errors.min():g}.")
        columns = {
            "values": as_finite(values, "values"),
            "error_variance": np.full(count, errors) if errors.ndim == 0 else errors,
        }
        for name, column in columns.items():
            if column.shape != (count,):
                raise GeostatsError(f"{name} has shape {column.shape}, for {count} points.")
        for name, array in {**columns, "xy_m": points, "drift": as_drift(drift, count)}.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Samples:
        """The samples chosen by a slice, a mask or row numbers."""
        return Samples(
            self.xy_m[rows],
            self.values[rows],
            error_variance=self.error_variance[rows],
            drift=self.drift[rows],
        )

    def with_values(self, values: ArrayLike, *, error_variance: ArrayLike | None = None) -> Samples:
        """Other values at the same places, with the same drift."""
        return Samples(self.xy_m, values, error_variance=error_variance, drift=self.drift)

    def with_drift(self, drift: ArrayLike | None) -> Samples:
        """The same values with other drift columns, or none."""
        return Samples(self.xy_m, self.values, error_variance=self.error_variance, drift=drift)

    def indicator(self, threshold: float) -> Samples:
        """1 where the value exceeds `threshold`, and 0 elsewhere."""
        if math.isnan(threshold):
            raise GeostatsError("The threshold must be a number, not nan.")
        return self.with_values(self.values > threshold)

    @property
    def extent_m(self) -> float:
        """Diagonal of the box round the samples."""
        return float(np.hypot(*np.ptp(self.xy_m, axis=0)))

    @property
    def spacing_m(self) -> float:
        """Median distance from a sampled place to the nearest other; 0 if there is only one."""
        return _spacing_m(_distinct(self.xy_m)[0])

    def pooled(self, within_m: float | None = None) -> Samples:
        """One sample for each place, in the order of first appearance.

        Values and drift are averaged by precision, so exact ones outweigh all others. `within_m`
        is how close counts as one place: by default, a thousandth of the usual spacing.
        """
        place = place_numbers(self, within_m)
        if place.max() + 1 == len(self):
            return self
        exact = self.error_variance == 0
        has_exact = np.bincount(place, exact) > 0
        weights = np.where(has_exact[place], exact, 1 / np.where(exact, 1, self.error_variance))
        total = np.bincount(place, weights)
        first = np.unique(place, return_index=True)[1]
        columns = (self.values, *self.drift.T)
        means = np.column_stack([np.bincount(place, weights * one) / total for one in columns])
        return Samples(
            self.xy_m[first],
            means[:, 0],
            error_variance=np.where(has_exact, 0.0, 1 / total),
            drift=means[:, 1:],
        )


def place_numbers(samples: Samples, within_m: float | None = None) -> NDArray[np.intp]:
    """For each sample, its row in `Samples.pooled`."""
    from scipy.spatial import KDTree

    points, place = _distinct(samples.xy_m)
    if within_m is None:
        within_m = _SAME_PLACE * _spacing_m(points)
    pairs = KDTree(points).query_pairs(within_m, output_type="ndarray")
    if len(pairs):
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
        place = connected_components(links, directed=False)[1][place]
    first = np.unique(place, return_index=True)[1]
    return np.argsort(np.argsort(first))[place]


def design_matrix(samples: Samples, drift: Floats | None = None) -> Floats:
    """A constant and the drift (the samples' own by default), centred and scaled.

    The scaling is that of the samples, so that projected coordinates lose no precision.
    """
    spread = samples.drift.std(axis=0)
    centre = samples.drift.mean(axis=0)
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf
    scaled = ((samples.drift if drift is None else drift) - centre) / spread
    design = np.column_stack([np.ones(len(scaled)), scaled])
    if drift is None and scaled.size and np.linalg.matrix_rank(design) < design.shape[1]:
        raise GeostatsError(
            "A drift column is constant or repeats the others at the samples. Leave it out."
        )
    return design


def drift_residuals(samples: Samples) -> Floats:
    """The values less their ordinary least-squares fit on a constant and the drift."""
    design = design_matrix(samples)
    return samples.values - design @ np.linalg.lstsq(design, samples.values)[0]


def as_points(xy_m: ArrayLike) -> Floats:
    """Coordinates as a checked (n, 2) array."""
    points = np.atleast_2d(as_finite(xy_m, "coordinates"))
    if points.ndim != 2 or points.shape[1] != 2:
        raise GeostatsError(
            f"Coordinates must have one row (x, y) a point, not shape {points.shape}. "
            "Use np.column_stack([x, y])."
        )
    return points


def as_drift(drift: ArrayLike | None, count: int) -> Floats:
    """Drift columns as a checked (count, p) array."""
    if drift is None:
        return np.empty((count, 0))
    columns = as_finite(drift, "drift values")
    if columns.ndim not in (1, 2) or len(columns) != count:
        raise GeostatsError(f"The drift has shape {columns.shape}, for {count} points.")
    return columns[:, None] if columns.ndim == 1 else columns


def as_finite(numbers: ArrayLike, name: str) -> Floats:
    """A copy as floats. `name` is what the numbers are called if some are missing."""
    try:
        array = np.array(numbers, dtype=np.float64)
        if isinstance(numbers, np.ma.MaskedArray):
            array[np.ma.getmaskarray(numbers)] = np.nan
    except (TypeError, ValueError) as error:
        raise GeostatsError(f"The {name} must be numbers: {error}.") from error
    if not np.isfinite(array).all():
        rows = np.unique(np.nonzero(~np.isfinite(np.atleast_1d(array)))[0])
        listed = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
        raise GeostatsError(
            f"The {name} are missing, masked or infinite at index {listed}. Leave those rows out."
        )
    return array


def _distinct(xy_m: Floats) -> tuple[Floats, NDArray[np.intp]]:
    places, inverse = np.unique(xy_m[:, 0] + 1j * xy_m[:, 1], return_inverse=True)
    return np.column_stack([places.real, places.imag]), inverse


def _spacing_m(points: Floats) -> float:
    from scipy.spatial import KDTree

    if len(points) < 2:
        return 0.0
    some = points[:: len(points) // 5000 + 1]
    return float(np.median(KDTree(points).query(some, k=2)[0][:, 1]))


def require_spread(samples: Samples) -> None:
    """Refuse samples that have no distances between them."""
    if samples.extent_m == 0:
        raise GeostatsError(
            f"All {len(samples)} samples are at one place, so there is no pattern to measure. "
            "The GPS may have frozen, or the coordinates were rounded: export them again with "
            "more decimals."
            if len(samples) > 1
            else "One sample shows no pattern. Sample more places, 30 or more if possible."
        )


def require_one_mean(samples: Samples, mean: float | None) -> None:
    """Refuse a known mean that is no number, or that comes with a drift."""
    if mean is not None and not math.isfinite(mean):
        raise GeostatsError(f"The mean must be a number, not {mean}.")
    if mean is not None and samples.drift.size:
        raise GeostatsError("A known mean and a drift exclude each other. Give one of them.")


def on_cells(samples: Samples, grid: Grid) -> tuple[Samples, NDArray[np.intp]]:
    """The samples pooled at the centres of their cells, and those cells' flat indices."""
    if samples.drift.size:
        raise GeostatsError(
            "Simulation takes no drift. Simulate the residuals of `regress`, and add its trend."
        )
    row, column = grid.cell_of(samples.xy_m)
    off = (row < 0) | (row >= grid.rows) | (column < 0) | (column >= grid.columns)
    if off.any():
        x_m, y_m = samples.xy_m[off][0]
        raise GeostatsError(
            f"The grid misses {off.sum()} of the samples, such as that at ({x_m:g}, {y_m:g}). "
            "Enlarge the grid, or leave them out."
        )
    centres_m = np.column_stack([grid.x_m[column], grid.y_m[row]])
    moved = Samples(centres_m, samples.values, error_variance=samples.error_variance).pooled(0.0)
    row, column = grid.cell_of(moved.xy_m)
    return moved, row * grid.columns + column
