"""Leave-one-out cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from geostats.covariance import Floats, Model, ModelLike
from geostats.equations import GlobalSystem, MovingSystem, Support, in_chunks, regularise
from geostats.errors import GeostatsError
from geostats.kriging import Neighbours, checked_samples, neighbourhood_size
from geostats.samples import Samples, place_numbers
from geostats.threads import serial_blas


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each sample estimated from the others. Samples at one place are left out together.

    `variance` is that of observed minus estimate, so it includes the measurement error.
    """

    xy_m: Floats
    observed: Floats
    estimate: Floats
    variance: Floats

    @property
    def error(self) -> Floats:
        """Observed minus estimate."""
        return self.observed - self.estimate

    @property
    def mean_error(self) -> float:
        """The bias, which should be near 0."""
        return float(self.error.mean())

    @property
    def rmse(self) -> float:
        """Root mean squared error."""
        return float(np.sqrt(np.mean(self.error**2)))

    @property
    def msdr(self) -> float:
        """Mean of squared error over variance: near 1 if the variances are honest."""
        return float(np.mean(self.error**2 / self.variance))

    @property
    def skill(self) -> float:
        """The share of squared error saved over guessing the mean of the other samples."""
        count = len(self.observed)
        baseline = float(self.observed.var()) * (count / (count - 1)) ** 2
        return 1 - self.rmse**2 / baseline if np.ptp(self.observed) else 0.0

    def coverage(self, level: float = 0.8) -> float:
        """The share of samples inside their central normal interval, ideally `level`."""
        if not 0 < level < 1:
            raise GeostatsError(f"A level must be between 0 and 1, not {level:g}.")
        return float(np.mean(self.error**2 <= ndtri(0.5 + level / 2) ** 2 * self.variance))


def cross_validate(
    samples: Samples,
    model: ModelLike,
    *,
    mean: float | None = None,
    neighbours: Neighbours = "auto",
) -> CrossValidation:
    """Krige each sample from the others, with the model fixed and the drift estimated afresh.

    With all samples as neighbours this takes one factorisation, not n: for Q the data block of
    the inverse kriging matrix, error i is (Q z)_i / Q_ii with variance 1 / Q_ii (Dubrule 1983).
    "auto" does so for up to 2,500 samples. The options are those of `krige`.
    """
    model = Model.parse(model)
    pooled, _ = checked_samples(samples, model, mean)
    if len(pooled) < 2 + samples.drift.shape[1]:
        raise GeostatsError(f"{len(pooled)} places are too few to cross-validate.")
    count = neighbourhood_size(len(pooled), 13 * len(pooled), neighbours)
    regularised, model, _ = regularise(pooled, model)
    if count >= len(pooled) - 1:
        with serial_blas():
            estimate, variance = _from_all(regularised, model, mean)
    else:
        system = MovingSystem(regularised, model, mean, count, local=neighbours != "auto")
        estimate, variance = _from_nearest(system, regularised, Support(model), count)
    place = np.arange(len(samples)) if pooled is samples else place_numbers(samples)
    variance = (variance - pooled.error_variance)[place] + samples.error_variance
    return CrossValidation(samples.xy_m, samples.values, estimate[place], variance)


def _from_all(samples: Samples, model: Model, mean: float | None) -> tuple[Floats, Floats]:
    system = GlobalSystem(samples, model, mean)
    inverse = lapack.dtrtri(system.lower, lower=True)[0]
    solved = inverse.T @ system.white_design
    total = np.einsum("ij,ij->j", inverse, inverse)
    precision = total - np.sum(solved @ system.coefficient_covariance * solved, axis=1)
    # A sample that alone determines a drift term cannot be estimated from the others.
    precision = np.maximum(precision, 1e-9 * total)
    return samples.values - inverse.T @ system.white_residuals / precision, 1 / precision


def _from_nearest(
    system: MovingSystem, samples: Samples, support: Support, count: int
) -> tuple[Floats, Floats]:
    def work(rows: slice) -> tuple[Floats, Floats]:
        points = samples.xy_m[rows]
        others = system.tree.query(points, count + 1)[1][:, 1:]
        return system.predict_from(others, points, system.design[rows], support)

    estimate, variance = in_chunks(work, len(samples), count**2)
    return estimate, variance + samples.error_variance
