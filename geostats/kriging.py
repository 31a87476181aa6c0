"""Kriging at points and over blocks: simple, ordinary, universal and with external drift."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geostats.covariance import Floats, Model, ModelLike
from geostats.equations import (
    ALWAYS_ALL,
    VANISHING,
    GlobalSystem,
    MovingSystem,
    Support,
    Trend,
    in_chunks,
    regularise,
)
from geostats.errors import GeostatsError
from geostats.grid import Grid, require_cells_within
from geostats.gridded import krige_by_tiles
from geostats.samples import Samples, as_drift, as_points, design_matrix, require_one_mean
from geostats.systems import Observations, Prediction
from geostats.threads import serial_blas

Neighbours = int | Literal["auto", "all"]

_USUAL_NEIGHBOURS = 40
_MOST_NEIGHBOURS = 500
_MOST_IN_ONE_SYSTEM = 10_000
_MOST_TARGETS = 50_000_000
_LARGE_GRID = 20_000


def krige(
    samples: Samples,
    model: ModelLike,
    at: ArrayLike | Grid,
    *,
    mean: float | None = None,
    drift: ArrayLike | None = None,
    block_m: float | None = None,
    neighbours: Neighbours = "auto",
) -> Prediction:
    """The best linear unbiased estimate at points (m, 2), or at the cell centres of a grid.

    It is ordinary kriging; simple kriging with a known `mean`; and universal or external-drift
    kriging if the samples have a drift, whose values at the targets are `drift`. `block_m`
    estimates the mean of a square of that side round each target, from 4 x 4 points.

    `neighbours` is "all", or a number of nearest samples, among which the drift is then fitted.
    "auto" takes all of up to 1,500 samples (5,000 if the targets are few), and otherwise the
    nearest 40 with one drift for the whole area. On a grid of over 20,000 cells "auto" works in
    tiles, which is far faster and good to about a thousandth of the field's standard deviation.

    The nugget is part of the variable, so a target on an exact sample returns it. Samples at
    one place are pooled, and a model too smooth for the samples is steadied; `notes` says so.
    """
    model = Model.parse(model)
    samples, notes = checked_samples(samples, model, mean)
    support = Support(model, block_m)
    tiled = neighbours == "auto" and block_m is None and model.bounded and model.sill > 0
    samples, model, regularised = regularise(samples, model)
    if tiled and isinstance(at, Grid) and at.rows * at.columns > _LARGE_GRID:
        shape: tuple[int, ...] = at.shape
        estimate, variance = _by_tiles(samples, model, at, mean, drift)
    else:
        points, shape = targets_of(at)
        design = _target_design(samples, drift, shape, mean)
        count = neighbourhood_size(len(samples), len(points), neighbours)
        system: GlobalSystem | MovingSystem
        if count == len(samples):
            with serial_blas():
                system, size = GlobalSystem(samples, model, mean), count
        else:
            system = MovingSystem(samples, model, mean, count, local=neighbours != "auto")
            size = count**2
        estimate, variance = in_chunks(
            lambda rows: system.predict(points[rows], design[rows], support), len(points), size
        )
    variance[variance < 1e-12 * model.sill + 10 * VANISHING] = 0.0
    # A count of zero must not come back a rounding error below it.
    estimate[np.abs(estimate) < 1e-12 * np.abs(samples.values).max()] = 0.0
    return Prediction(estimate.reshape(shape), variance.reshape(shape), notes + regularised)


def checked_samples(
    samples: Samples, model: Model, mean: float | None
) -> tuple[Samples, tuple[str, ...]]:
    """Check a kriging problem, and pool the samples that share a place."""
    require_one_mean(samples, mean)
    if mean is not None and not model.bounded:
        raise GeostatsError("A power model has no sill, so it cannot be used with a known mean.")
    pooled = samples.pooled()
    if len(pooled) == len(samples):
        return samples, ()
    return pooled, (f"{len(samples)} samples lie at {len(pooled)} places, and were pooled.",)


def targets_of(at: ArrayLike | Grid) -> tuple[Floats, tuple[int, ...]]:
    """Targets as points (m, 2), and the shape that results should have."""
    if not isinstance(at, Grid):
        points = as_points(at)
        return points, (len(points),)
    require_cells_within(at, _MOST_TARGETS)
    return at.centres_m.reshape(-1, 2), at.shape


def neighbourhood_size(samples: int, targets: int, neighbours: Neighbours) -> int:
    """How many samples each estimate draws on."""
    if neighbours == "auto":
        affordable = samples <= ALWAYS_ALL or (samples <= 5000 and samples**2 * targets <= 2e11)
        return samples if affordable else _USUAL_NEIGHBOURS
    if neighbours != "all" and not (isinstance(neighbours, int | np.integer) and neighbours > 0):
        raise GeostatsError(f"Neighbours must be auto, all or 1 or more, not {neighbours!r}.")
    count = samples if neighbours == "all" else min(int(neighbours), samples)
    if count > (_MOST_IN_ONE_SYSTEM if count == samples else _MOST_NEIGHBOURS):
        raise GeostatsError(
            f"{count:,} neighbours are too many: the limit is {_MOST_NEIGHBOURS}, or all of up to "
            f"{_MOST_IN_ONE_SYSTEM:,} samples. {_USUAL_NEIGHBOURS} are usually enough."
        )
    return count


def _target_design(
    samples: Samples, drift: ArrayLike | None, shape: tuple[int, ...], mean: float | None
) -> Floats:
    count, wanted = int(np.prod(shape)), samples.drift.shape[1]
    if drift is not None and len(shape) == 2 and np.shape(drift)[:2] == shape:
        drift = np.reshape(drift, (count, -1))
    columns = as_drift(drift, count)
    if columns.shape[1] != wanted:
        raise GeostatsError(
            f"The samples have {wanted} drift columns and the targets {columns.shape[1]}. "
            "Give the same columns to Samples(drift=) and krige(drift=)."
        )
    return design_matrix(samples, columns) if mean is None else columns


def _by_tiles(
    samples: Samples, model: Model, grid: Grid, mean: float | None, drift: ArrayLike | None
) -> tuple[Floats, Floats]:
    def kriged(values: Floats) -> tuple[Floats, Floats]:
        plain = Samples(samples.xy_m, values, error_variance=samples.error_variance)
        found = krige_by_tiles(Observations.of(plain, mean), model, grid)
        return found.estimate.ravel(), found.variance.ravel()

    if drift is None and not samples.drift.size:
        return kriged(samples.values)
    unmet = _target_design(samples, drift, grid.shape, mean)[:, 1:]
    for target, column in zip(unmet.T, design_matrix(samples).T[1:], strict=True):
        target -= kriged(column)[0]
    return Trend.of(samples, model).correct(*kriged(samples.values), unmet)
