"""Kriging at points and over blocks: simple, ordinary, universal and with external drift."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack, solve_triangular

from geostats.covariance import Floats, Model
from geostats.errors import GeostatsError
from geostats.fitting import fit_model, require_one_mean
from geostats.grid import Grid
from geostats.samples import Samples, as_drift, as_points
from geostats.threads import in_order, serial_blas

Neighbours = int | Literal["auto", "all"]

USUAL_NEIGHBOURS = 40
MOST_NEIGHBOURS = 500
MOST_AT_ONCE = 10_000
MOST_TARGETS = 50_000_000
_ELEMENTS_AT_ONCE = 250_000
# As a share of the sill: the error variance that steadies a model too smooth for its samples.
_STEADYING = 0.01
_VANISHING = 1e-100


@dataclass(frozen=True, eq=False)
class Prediction:
    """An estimate and the variance of its error, for each target."""

    estimate: Floats
    variance: Floats
    notes: tuple[str, ...] = ()

    @property
    def sd(self) -> Floats:
        """Standard deviation of the error."""
        return np.sqrt(self.variance)

    def quantile(self, probability: float) -> Floats:
        """The value that the truth stays below with this probability, if errors are normal."""
        from scipy.special import ndtri

        if not 0 < probability < 1:
            raise GeostatsError(f"A probability must be between 0 and 1, not {probability:g}.")
        return self.estimate + ndtri(probability) * self.sd

    def chance_above(self, threshold: float) -> Floats:
        """The probability that the truth exceeds `threshold`, if errors are normal."""
        from scipy.special import ndtr

        # An exact value that equals the threshold does not exceed it, rounding or not.
        margin = self.estimate - threshold
        certain = margin > 1e-9 * (np.abs(self.estimate) + 1e-3)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.variance == 0, certain, ndtr(margin / self.sd))


def krige(
    samples: Samples,
    model: Model | str,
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

    `neighbours` is "all", or a number of nearest samples. "auto" takes all of up to 1,500
    samples (5,000 if the targets are few), and otherwise the nearest 40.

    The nugget is part of the variable, so a target on an exact sample returns it. Samples at
    one place are pooled, and a model too smooth for the samples is steadied; `notes` says so.
    """
    model = Model.parse(model)
    samples, notes = prepare(samples, model, mean)
    points, shape = targets_of(at)
    design = _target_design(samples, drift, shape, mean)
    support = Support(model, block_m)
    count = neighbourhood_size(len(samples), len(points), neighbours)
    samples, model, steadied = steady(samples, model)
    system = system_for(samples, model, mean, count)
    estimate, variance = in_chunks(
        lambda rows: system.predict(points[rows], design[rows], support),
        len(points),
        count if count == len(samples) else count**2,
    )
    variance[variance < 1e-12 * model.sill + 10 * _VANISHING] = 0.0
    return Prediction(estimate.reshape(shape), variance.reshape(shape), notes + steadied)


def krige_indicator(
    samples: Samples,
    threshold: float,
    at: ArrayLike | Grid,
    *,
    model: Model | str | None = None,
    drift: ArrayLike | None = None,
    neighbours: Neighbours = "auto",
) -> Floats:
    """The chance of exceeding `threshold`, by kriging its indicator and clipping to 0 to 1.

    It assumes no distribution. `model` is that of the indicator, and is fitted if not given.
    """
    indicator = samples.indicator(threshold)
    model = fit_model(indicator).model if model is None else model
    return krige(indicator, model, at, drift=drift, neighbours=neighbours).estimate.clip(0, 1)


def in_chunks(work: Callable[[slice], ArrayLike], targets: int, size: int) -> Floats:
    """Join the results of `work` on slices of the targets, each of which needs `size` numbers."""
    step = max(_ELEMENTS_AT_ONCE // size, 64 if size < MOST_AT_ONCE else 1)
    chunks = (slice(start, start + step) for start in range(0, max(targets, 1), step))
    with serial_blas():
        return np.concatenate(list(in_order(work, chunks)), axis=-1)


def prepare(samples: Samples, model: Model, mean: float | None) -> tuple[Samples, tuple[str, ...]]:
    """Check a kriging problem, and pool the samples that share a place."""
    require_one_mean(samples, mean)
    if mean is not None and not model.bounded:
        raise GeostatsError("A power model has no sill, so it cannot be used with a known mean.")
    pooled = samples.pooled()
    if len(pooled) == len(samples):
        return samples, ()
    return pooled, (f"{len(samples)} samples lie at {len(pooled)} places, and were pooled.",)


def steady(samples: Samples, model: Model) -> tuple[Samples, Model, tuple[str, ...]]:
    """Add a little error variance if the model is too smooth to pass through the samples.

    A smooth model without a nugget can only join unlike neighbours by swinging far beyond the
    data. The sign is a quadratic form z' C^-1 z far above the samples' number.
    """
    if model.sill == 0:
        # Nothing varies: a vanishing nugget gives the mean, weighted by any error variances.
        return samples, Model(1e-12 * samples.error_variance.max() or _VANISHING), ()
    smooth = [part for part in model.structures if part.kind == "gau" or (part.shape or 0) > 1]
    rough = model.sill - sum(part.sill for part in smooth) + samples.error_variance.min()
    zonal = all(part.ratio == np.inf for part in model.structures) and model.nugget == 0
    if (rough > 1e-5 * model.sill or not model.bounded) and not zonal:
        return samples, model, ()
    some = samples.with_drift(None)
    if len(some) > 1500:
        some = some[np.argsort(np.hypot(*(some.xy_m - some.xy_m[0]).T))[:1500]]
    try:
        white = WholeSystem(some, model, None).white_residuals
        if model.sill * np.mean(white**2) <= 100 * some.values.var() + 1e-20:
            return samples, model, ()
    except GeostatsError:
        pass
    added = _STEADYING * model.sill
    note = (
        f"The model is too smooth for these samples and would swing wildly, so an error variance "
        f"of {added:.3g} (1% of the sill) was added. Give the model a nugget."
    )
    steadied = samples.with_values(samples.values, error_variance=samples.error_variance + added)
    return steadied, model, (note,)


def targets_of(at: ArrayLike | Grid) -> tuple[Floats, tuple[int, ...]]:
    """Targets as points (m, 2), and the shape that results should have."""
    if not isinstance(at, Grid):
        points = as_points(at)
        return points, (len(points),)
    if at.rows * at.columns > MOST_TARGETS:
        cell_m = at.cell_m * np.sqrt(at.rows * at.columns / MOST_TARGETS)
        raise GeostatsError(
            f"{at.rows * at.columns:,} cells are more than the limit of {MOST_TARGETS:,}. "
            f"Use cells of {1.05 * cell_m:.2g} m or more."
        )
    return np.stack(np.meshgrid(at.x_m, at.y_m), axis=-1).reshape(-1, 2), at.shape


def neighbourhood_size(samples: int, targets: int, neighbours: Neighbours) -> int:
    """How many samples each estimate draws on."""
    if neighbours == "auto":
        affordable = samples <= 1500 or (samples <= 5000 and samples**2 * targets <= 2e11)
        return samples if affordable else USUAL_NEIGHBOURS
    if neighbours != "all" and not (isinstance(neighbours, int | np.integer) and neighbours > 0):
        raise GeostatsError(f"Neighbours must be auto, all or 1 or more, not {neighbours!r}.")
    count = samples if neighbours == "all" else min(int(neighbours), samples)
    if count > (MOST_AT_ONCE if count == samples else MOST_NEIGHBOURS):
        raise GeostatsError(
            f"{count:,} neighbours are too many: the limit is {MOST_NEIGHBOURS}, or all of up to "
            f"{MOST_AT_ONCE:,} samples. {USUAL_NEIGHBOURS} are usually enough."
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
    return samples.design(columns) if mean is None else columns


class Support:
    """What is estimated at a target: a point, or the mean of a square round it."""

    def __init__(self, model: Model, block_m: float | None = None) -> None:
        self._model, self._offsets_m = model, np.zeros((1, 2))
        if block_m is not None:
            if not 0 < block_m < np.inf:
                raise GeostatsError(f"A block's side must be above 0 m, not {block_m:g}.")
            steps_m = (np.arange(4) - 1.5) / 4 * block_m
            self._offsets_m = np.stack(np.meshgrid(steps_m, steps_m), axis=-1).reshape(-1, 2)
            # Over an area, the nugget averages out.
            self._model = Model(0.0, model.structures)
        self.variance = float(self._model.between(self._offsets_m, self._offsets_m).mean())

    def covariance(self, samples_m: Floats, targets_m: Floats) -> Floats:
        """Covariances (..., n, m) between samples and targets."""
        total = self._model.between(samples_m, targets_m + self._offsets_m[0])
        for offset_m in self._offsets_m[1:]:
            total += self._model.between(samples_m, targets_m + offset_m)
        return total / len(self._offsets_m)


def _level(model: Model, extent_m: float) -> float:
    """A constant to add to covariances that makes those of a power model positive definite.

    Weights that sum to 1 cancel it.
    """
    if model.bounded:
        return 0.0
    return 200.0 * float(model.semivariance([extent_m, 0.0], [0.0, extent_m]).sum())


class WholeSystem:
    """The kriging equations of all samples, factorised once."""

    def __init__(self, samples: Samples, model: Model, mean: float | None) -> None:
        self._xy_m, self._mean = samples.xy_m, mean or 0.0
        self._level = _level(model, samples.extent_m)
        count = len(samples)
        matrix = np.empty((count, count))
        step = max(_ELEMENTS_AT_ONCE // count, 1)
        for start in range(0, count, step):
            rows = slice(start, start + step)
            matrix[rows, start:] = model.between(self._xy_m[rows], self._xy_m[start:]) + self._level
        matrix.flat[:: count + 1] += samples.error_variance
        self.lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise GeostatsError(f"The model {model:.3g} cannot be solved. Give it a nugget.")
        design = samples.design() if mean is None else np.empty((count, 0))
        self.white_design = self._whiten(design)
        self.coefficient_covariance = np.linalg.inv(self.white_design.T @ self.white_design)
        white_values = self._whiten(samples.values - self._mean)
        self.coefficients = self.coefficient_covariance @ (self.white_design.T @ white_values)
        self.white_residuals = white_values - self.white_design @ self.coefficients

    def _whiten(self, columns: Floats) -> Floats:
        return solve_triangular(self.lower, columns, lower=True, check_finite=False)

    def predict(self, points: Floats, design: Floats, support: Support) -> tuple[Floats, Floats]:
        """Estimate and variance at some targets."""
        white = self._whiten(support.covariance(points, self._xy_m).T + self._level)
        estimate = self._mean + design @ self.coefficients + self.white_residuals @ white
        unmet = design - white.T @ self.white_design
        variance = support.variance + self._level - np.einsum("ij,ij->j", white, white)
        return estimate, variance + np.sum(unmet @ self.coefficient_covariance * unmet, axis=1)


class MovingSystem:
    """Kriging from the nearest samples, with many small systems solved at a time."""

    def __init__(self, samples: Samples, model: Model, mean: float | None, count: int) -> None:
        from scipy.spatial import KDTree

        self._samples, self._model, self._mean, self._count = samples, model, mean, count
        self.design = samples.design() if mean is None else np.empty((len(samples), 0))
        self.tree = KDTree(samples.xy_m)

    def predict(self, points: Floats, design: Floats, support: Support) -> tuple[Floats, Floats]:
        """Estimate and variance at some targets."""
        nearest = self.tree.query(points, self._count)[1].reshape(len(points), -1)
        return self.predict_from(nearest, points, design, support)

    def predict_from(
        self, nearest: NDArray[np.intp], points: Floats, design: Floats, support: Support
    ) -> tuple[Floats, Floats]:
        """Estimate and variance at some targets, each from its own row of samples."""
        samples, count, terms = self._samples, self._count, design.shape[1]
        xy_m, sill = samples.xy_m[nearest], self._model.sill
        matrix = np.zeros((len(points), count + terms, count + terms))
        matrix[:, :count, :count] = self._model.between(xy_m, xy_m) / sill
        matrix[:, :count, count:] = self.design[nearest]
        matrix[:, count:, :count] = self.design[nearest].transpose(0, 2, 1)
        diagonal = np.einsum("kii->ki", matrix)
        diagonal[:, :count] += samples.error_variance[nearest] / sill
        # A drift column can be constant in a neighbourhood; a very wide prior keeps it solvable.
        diagonal[:, count + 1 :] = -1e-12
        right = np.hstack([support.covariance(xy_m, points[:, None])[..., 0] / sill, design])
        try:
            weights = np.linalg.solve(matrix, right[..., None])[..., 0]
        except np.linalg.LinAlgError:
            raise GeostatsError(
                f"The model {self._model:.3g} cannot be solved. Give it a nugget."
            ) from None
        mean = self._mean or 0.0
        estimate = mean + np.sum(weights[:, :count] * (samples.values[nearest] - mean), axis=1)
        return estimate, support.variance - sill * np.sum(weights * right, axis=1)


def system_for(
    samples: Samples, model: Model, mean: float | None, count: int
) -> WholeSystem | MovingSystem:
    """The equations for neighbourhoods of `count` samples."""
    if count == len(samples):
        return WholeSystem(samples, model, mean)
    return MovingSystem(samples, model, mean, count)
