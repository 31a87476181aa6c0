"""Expectation propagation (Minka 2001): counts restated as normal scores with normal errors.

Each count is replaced by the score and error variance that change the prediction from all other
counts just as the count itself would. Kriging those is then close to the exact posterior, and the
leave-one-out predictions come free.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geostats.counts.marginal import SCORE_STEP, SCORES
from geostats.covariance import Floats
from geostats.systems import InverseSystem

MEAN_VARIANCE = 1.0
"""Prior variance of a field's mean score: vague, but enough to anchor a survey with one plant."""

_POWERS = np.vstack([np.ones_like(SCORES), SCORES, SCORES**2])
_LARGEST_ERROR_VARIANCE = 100.0


@dataclass(frozen=True, eq=False)
class Sites:
    """The normal approximation of each count, and its prediction from the other counts.

    Attributes:
        score: The stand-in for the count.
        error_variance: Of that score.
        others_mean: The true score as predicted without this count.
        others_variance: The variance of that prediction.
        log_chance: Of the count under that prediction.
    """

    score: Floats
    error_variance: Floats
    others_mean: Floats
    others_variance: Floats
    log_chance: Floats

    @classmethod
    def matched(cls, log_likelihood: Floats, mean: Floats, variance: Floats) -> Sites:
        """The sites for these predictions, given each count's likelihood at `SCORES`."""
        variance = np.maximum(variance, SCORE_STEP**2)
        constant = np.log(SCORE_STEP / np.sqrt(2 * math.pi * variance)) - mean**2 / (2 * variance)
        joint = np.c_[constant, mean / variance, -0.5 / variance] @ _POWERS
        joint += log_likelihood
        peak = joint.max(axis=1)
        joint -= peak[:, None]
        total, first, second = _POWERS @ np.exp(np.maximum(joint, -60, out=joint), out=joint).T
        new_mean = first / total
        new_variance = np.maximum(second / total - new_mean**2, SCORE_STEP**2 / 4)
        # A surprising count can widen the prediction, which no normal error can do. It then
        # gets a large error, and still moves the mean by the right amount.
        error = 1 / np.maximum(1 / new_variance - 1 / variance, 1 / _LARGEST_ERROR_VARIANCE)
        score = mean + (new_mean - mean) * (variance + error) / variance
        return cls(score, error, mean, variance, peak + np.log(total))

    @classmethod
    def independent(cls, log_likelihood: Floats) -> Sites:
        """The starting sites, which take all counts as independent."""
        return cls.matched(log_likelihood, *np.outer([0.0, 1.0], np.ones(len(log_likelihood))))

    @classmethod
    def gathered(cls, parts: list[Sites], places: list[NDArray[np.intp]]) -> Sites:
        """One set from parts that cover every place once."""
        order = np.argsort(np.concatenate(places))
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column)[order] for column in columns))

    def take(self, which: NDArray[np.intp]) -> Sites:
        """Some of the sites."""
        return Sites(*(column[which] for column in vars(self).values()))

    def left_out(self, system: InverseSystem, trend: Floats) -> tuple[Floats, Floats]:
        """Mean and variance of each true score, kriged from the other sites (Dubrule 1983)."""
        diagonal = system.precision.diagonal()
        mean = self.score - system.precision @ (self.score - trend) / diagonal
        return mean, 1 / diagonal - self.error_variance

    def blended(self, new: Sites) -> Sites:
        """Most of the way to `new`: all sites move at once, and would overshoot together."""
        old_weight, new_weight = 0.2 / self.error_variance, 0.8 / new.error_variance
        error = 1 / (old_weight + new_weight)
        score = error * (old_weight * self.score + new_weight * new.score)
        return Sites(score, error, new.others_mean, new.others_variance, new.log_chance)

    def log_density(self, system: InverseSystem, trend: Floats) -> float:
        """Gaussian log-likelihood of the scores, up to a constant."""
        residuals = self.score - trend
        return -float(system.log_determinant + residuals @ system.precision @ residuals) / 2

    def log_evidence(self, system: InverseSystem, trend: Floats, new: Sites) -> float:
        """Log-likelihood of the counts, up to a constant; `new` are the sites after this system."""
        variance = new.others_variance + self.error_variance
        as_normal = -(np.log(variance) + (self.score - new.others_mean) ** 2 / variance) / 2
        return self.log_density(system, trend) + float((new.log_chance - as_normal).sum())


def drift_coefficients(normals: Sequence[Floats], rights: Sequence[Floats]) -> Floats:
    """Coefficients from the parts F'PF and F'Pz of the normal equations, with a unit prior."""
    return np.linalg.solve(np.sum(normals, axis=0) + np.eye(len(rights[0])), np.sum(rights, axis=0))
