"""The kriging equations, for all samples at once or for a moving neighbourhood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack, solve_triangular

from geostats.covariance import Floats, Model
from geostats.errors import GeostatsError
from geostats.likelihood import compact_blocks
from geostats.samples import Samples, design_matrix
from geostats.systems import central_rows
from geostats.threads import in_order, serial_blas

ALWAYS_ALL = 1500
"""Up to this many samples, one system of them all is cheap."""
VANISHING = 1e-100
"""A variance that stands for none."""

_ELEMENTS_AT_ONCE = 250_000
# As a share of the sill: the error variance that steadies a model too smooth for its samples.
_STEADYING = 0.01


def in_chunks(work: Callable[[slice], ArrayLike], targets: int, size: int) -> Floats:
    """Join the results of `work` on slices of the targets, each of which needs `size` numbers."""
    step = max(_ELEMENTS_AT_ONCE // size, 64 if size <= 10_000 else 1)
    chunks = (slice(start, start + step) for start in range(0, max(targets, 1), step))
    with serial_blas():
        return np.concatenate(list(in_order(work, chunks)), axis=-1)


def regularise(samples: Samples, model: Model) -> tuple[Samples, Model, tuple[str, ...]]:
    """Add a little error variance if the model is too smooth to pass through the samples.

    A smooth model without a nugget can only join unlike neighbours by swinging far beyond the
    data. The sign is a quadratic form z' C^-1 z far above the samples' number.
    """
    if model.sill == 0:
        # Nothing varies: a vanishing nugget gives the mean, weighted by any error variances.
        return samples, Model(1e-12 * samples.error_variance.max() or VANISHING), ()
    smooth = [part for part in model.structures if part.kind == "gau" or (part.shape or 0) > 1]
    rough = model.sill - sum(part.sill for part in smooth) + samples.error_variance.min()
    zonal = all(part.ratio == np.inf for part in model.structures) and model.nugget == 0
    if (rough > 1e-5 * model.sill or not model.bounded) and not zonal:
        return samples, model, ()
    some = samples.with_drift(None)[central_rows(samples.xy_m, ALWAYS_ALL)]
    try:
        # About 1 if the model suits the samples; the other bound is for a sill on a wrong scale.
        surprise = np.mean(GlobalSystem(some, model, None).white_residuals ** 2)
        if surprise <= max(2.0, 100 * some.values.var() / model.sill):
            return samples, model, ()
    except GeostatsError:
        pass
    added = _STEADYING * model.sill
    note = (
        f"The model is too smooth for these samples and would swing wildly, so an error variance "
        f"of {added:.3g} (1% of the sill) was added. Give the model a nugget."
    )
    regularised = samples.with_values(samples.values, error_variance=samples.error_variance + added)
    return regularised, model, (note,)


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


class GlobalSystem:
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
        design = design_matrix(samples) if mean is None else np.empty((count, 0))
        self.white_design = self.whiten(design)
        self.coefficient_covariance = np.linalg.inv(self.white_design.T @ self.white_design)
        white_values = self.whiten(samples.values - self._mean)
        self.coefficients = self.coefficient_covariance @ (self.white_design.T @ white_values)
        self.white_residuals = white_values - self.white_design @ self.coefficients

    def whiten(self, columns: Floats) -> Floats:
        """Columns with the samples' correlation taken out."""
        return solve_triangular(self.lower, columns, lower=True, check_finite=False)

    def predict(self, points: Floats, design: Floats, support: Support) -> tuple[Floats, Floats]:
        """Estimate and variance at some targets."""
        white = self.whiten(support.covariance(points, self._xy_m).T + self._level)
        estimate = self._mean + design @ self.coefficients + self.white_residuals @ white
        unmet = design - white.T @ self.white_design
        variance = support.variance + self._level - np.einsum("ij,ij->j", white, white)
        return estimate, variance + np.sum(unmet @ self.coefficient_covariance * unmet, axis=1)


@dataclass(frozen=True, eq=False)
class Trend:
    """The mean's coefficients, for the columns of `design_matrix`, and their covariance."""

    coefficients: Floats
    covariance: Floats

    @classmethod
    def of(cls, samples: Samples, model: Model) -> Trend:
        """Generalised least squares; for many samples, over blocks taken as independent."""
        columns = np.column_stack([samples.values, design_matrix(samples)])
        size = len(samples) if len(samples) <= ALWAYS_ALL else 250
        blocks = compact_blocks(samples.xy_m, np.arange(len(samples)), size)
        plain = samples.with_drift(None)
        with serial_blas():
            parts = [GlobalSystem(plain[rows], model, 0.0).whiten(columns[rows]) for rows in blocks]
        values, design = np.hsplit(np.vstack(parts), [1])
        covariance = np.linalg.inv(design.T @ design)
        return cls(covariance @ (design.T @ values[:, 0]), covariance)

    def correct(self, estimate: Floats, variance: Floats, unmet: Floats) -> tuple[Floats, Floats]:
        """Turn ordinary kriging into kriging with drift.

        `unmet` (m, p) is the drift at the targets less its own ordinary kriging estimate.
        """
        extra = np.sum(unmet @ self.covariance[1:, 1:] * unmet, axis=1)
        return estimate + unmet @ self.coefficients[1:], variance + extra


class MovingSystem:
    """Kriging from the nearest samples, with many small systems solved at a time.

    The drift's coefficients are estimated in each neighbourhood if `local`, and otherwise once.
    """

    def __init__(
        self, samples: Samples, model: Model, mean: float | None, count: int, *, local: bool
    ) -> None:
        from scipy.spatial import KDTree

        if local and count <= (columns := samples.drift.shape[1]):
            raise GeostatsError(
                f"A drift of {columns} columns is fitted among the neighbours, so it needs at "
                f"least {columns + 1} of them, not {count}."
            )
        self._samples, self._model, self._mean, self._count = samples, model, mean, count
        self.design = design_matrix(samples) if mean is None else np.empty((len(samples), 0))
        self.tree = KDTree(samples.xy_m)
        self._trend = Trend.of(samples, model) if samples.drift.size and not local else None

    def predict(self, points: Floats, design: Floats, support: Support) -> tuple[Floats, Floats]:
        """Estimate and variance at some targets."""
        nearest = self.tree.query(points, self._count)[1].reshape(len(points), -1)
        return self.predict_from(nearest, points, design, support)

    def predict_from(
        self, nearest: NDArray[np.intp], points: Floats, design: Floats, support: Support
    ) -> tuple[Floats, Floats]:
        """Estimate and variance at some targets, each from its own row of samples."""
        samples, count = self._samples, self._count
        terms = 1 if self._trend else design.shape[1]
        xy_m, sill = samples.xy_m[nearest], self._model.sill
        matrix = np.zeros((len(points), count + terms, count + terms))
        matrix[:, :count, :count] = self._model.between(xy_m, xy_m) / sill
        matrix[:, :count, count:] = self.design[nearest, :terms]
        matrix[:, count:, :count] = matrix[:, :count, count:].transpose(0, 2, 1)
        diagonal = np.einsum("kii->ki", matrix)
        diagonal[:, :count] += samples.error_variance[nearest] / sill
        # A drift column can be constant in a neighbourhood; a very wide prior keeps it solvable.
        diagonal[:, count + 1 :] = -1e-12
        covariances = support.covariance(xy_m, points[:, None])[..., 0]
        right = np.hstack([covariances / sill, design[:, :terms]])
        try:
            weights = np.linalg.solve(matrix, right[..., None])[..., 0]
        except np.linalg.LinAlgError:
            raise GeostatsError(
                f"The model {self._model:.3g} cannot be solved. Give it a nugget."
            ) from None
        mean = self._mean or 0.0
        estimate = mean + np.sum(weights[:, :count] * (samples.values[nearest] - mean), axis=1)
        variance = support.variance - sill * np.sum(weights * right, axis=1)
        if self._trend is None:
            return estimate, variance
        met = np.einsum("kn,knp->kp", weights[:, :count], self.design[nearest, 1:])
        return self._trend.correct(estimate, variance, design[:, 1:] - met)
