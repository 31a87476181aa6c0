"""How good a survey was, after Faechner (2003, sections 2.2 and 3.2), and how sure a mean is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from geostats.covariance import Model
from prescription.arrays import Floats

CONFIDENCE = 0.95

_LAGS_M = np.array([2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0])
_WEIGHT_RANGE_M = 50.0


@dataclass(frozen=True, eq=False)
class TrueVariogram:
    """The semivariance of a whole field's normal scores, at separations east and north."""

    east_m: Floats
    north_m: Floats
    semivariance: Floats

    @classmethod
    def of(cls, scores: Floats, cell_m: float) -> TrueVariogram:
        """From a raster that is NaN off the field, up to half its length each way."""
        found = []
        for step in np.unique(np.maximum(np.rint(_LAGS_M / cell_m), 1)).astype(int):
            for raster, east, north in ((scores.T, step, 0), (scores, 0, step)):
                squares = (raster[step:] - raster[:-step]) ** 2
                if 2 * step <= len(raster) and not np.isnan(squares).all():
                    found.append((east * cell_m, north * cell_m, np.nanmean(squares) / 2))
        return cls(*np.array(found).T)

    def m2(self, fitted: Model) -> float:
        """M2 = sum(w (fitted - true)^2) / sum(w), eq. 2.21, with w = 1 - exp(-lag / 50 m).

        The thesis's text says only that the weights are exponential and favour long lags.
        """
        weights = -np.expm1(-(self.east_m + self.north_m) / _WEIGHT_RANGE_M)
        misfit = fitted.semivariance(self.east_m, self.north_m) - self.semivariance
        return float(np.average(misfit**2, weights=weights))


@dataclass(frozen=True)
class Interval:
    """A mean over the simulated fields, with its 95% confidence limits."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, by_field: Floats, *, least: float = -np.inf) -> Interval:
        """From values in the order of their seasons, of a quantity that is never below `least`.

        The seasons are spread evenly and not drawn, so their trend is no error. The variance is
        therefore taken from successive differences (von Neumann 1941), which keep about two
        thirds of the degrees of freedom.
        """
        count, mean = len(by_field), float(np.mean(by_field))
        error = np.sqrt(np.mean(np.diff(by_field) ** 2) / (2 * count))
        freedom = 2 * (count - 1) ** 2 / (3 * count - 4)
        margin = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * error)
        return cls(mean, max(mean - margin, least), mean + margin)
