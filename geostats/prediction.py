"""What kriging returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from geostats.covariance import Floats
from geostats.errors import GeostatsError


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
        if not 0 < probability < 1:
            raise GeostatsError(f"A probability must be between 0 and 1, not {probability:g}.")
        return self.estimate + ndtri(probability) * self.sd

    def chance_above(self, threshold: float) -> Floats:
        """The probability that the truth exceeds `threshold`, if errors are normal."""
        # An exact value that equals the threshold does not exceed it, rounding or not.
        margin = self.estimate - threshold
        certain = margin > 1e-9 * (np.abs(self.estimate) + 1e-3)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.variance == 0, certain, ndtr(margin / self.sd))
