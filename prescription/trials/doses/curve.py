"""A fitted dose response, and how sure its figures are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prescription.arrays import Floats
from prescription.errors import InputError
from prescription.trials.doses.search import (
    LIMIT,
    LOG_ED50,
    LOG_SLOPE,
    UNTREATED,
    CurveFit,
    log_logistic,
)

_LARGEST_LOG = 200.0


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% interval, which a fixed value lacks."""

    value: float
    standard_error: float | None = None
    interval: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class CurveErrors:
    """A curve's parameters and their sampling error.

    Attributes:
        parameters: In the order of `search`, and the units of the response.
        covariance: Of those; 0 for one that was fixed.
        freedom: Of Student's t; infinite for plain binomial counts.
        plausible: The best fit, then any rival that frees or fixes other ends. Each comes with
            the rise of its misfit that stays within the 95% interval.
    """

    parameters: Floats
    covariance: Floats
    freedom: float
    plausible: Sequence[tuple[CurveFit, float]]

    def linear(self, value: float, gradient: Floats) -> Estimate:
        """A function of the parameters, with its interval by the delta method."""
        value, error = float(value), math.sqrt(max(float(gradient @ self.covariance @ gradient), 0))
        half = students_t(self.freedom) * error
        return Estimate(value, error, (value - half, value + half)) if error else Estimate(value)


@dataclass(frozen=True, eq=False)
class DoseCurve:
    """response = lower + (upper - lower) / (1 + (dose / ed50) ** slope)

    `fit_amounts` and `fit_counts` make one. The slope is always positive: in a curve that `rises`,
    the limits change places.

    Attributes:
        misfit: The residual sum of squares, or for counts the deviance.
        effect_p: Of the test that dose changes nothing.
        lack_of_fit_p: For amounts with replicates, of the F test against a free mean for each dose.
        dispersion: For counts, their variance over that of binomial ones.
        dispersion_p: Of the test that the counts scatter no more than binomial ones.
    """

    _errors: CurveErrors = field(repr=False)
    misfit: float
    effect_p: float
    lack_of_fit_p: float | None = None
    dispersion: float | None = None
    dispersion_p: float | None = None

    @property
    def rises(self) -> bool:
        """Whether the response starts at `lower` and rises with dose, as per cent control does."""
        return bool(self._errors.parameters[LIMIT] > self._errors.parameters[UNTREATED])

    @property
    def lower(self) -> Estimate:
        """The lower limit of the response."""
        return self._parameter(UNTREATED if self.rises else LIMIT)

    @property
    def upper(self) -> Estimate:
        """The upper limit of the response."""
        return self._parameter(LIMIT if self.rises else UNTREATED)

    @cached_property
    def ed50(self) -> Estimate:
        """The dose that gives half the effect."""
        return self.effective_dose(0.5)

    @property
    def slope(self) -> Estimate:
        """The steepness."""
        return _from_logarithm(self._parameter(LOG_SLOPE))

    def effective_dose(self, share: float) -> Estimate:
        """The dose that gives this share of the change between the limits: 0.9 for the ED90.

            ed50 * (share / (1 - share)) ** (1 / slope)

        The standard error is the delta method's. The interval is the profile likelihood's, and
        starts at 0 or ends at infinity if the trial sets no bound on that side.
        """
        if not 0 < share < 1:
            raise InputError(f"Give a share between 0 and 1, such as 0.9, not {share:g}.")
        logit, errors = math.log(share / (1 - share)), self._errors
        shift, unit = logit / self.slope.value, np.eye(4)
        logged = errors.linear(
            errors.parameters[LOG_ED50] + shift, unit[LOG_ED50] - shift * unit[LOG_SLOPE]
        )
        step = min(2.5 * (logged.standard_error or 0.0), 1.0)
        ends = [logged.value]
        if step > 1e-6:  # Else the curve passes through every point.
            for fit, rise in errors.plausible:
                ends += [fit.farthest(logit, way * step, rise) for way in (-1, 1)]
        return _from_logarithm(
            Estimate(logged.value, logged.standard_error, (min(ends), max(ends)))
        )

    def band(self, dose: ArrayLike) -> tuple[Floats, Floats]:
        """The response at each dose, and half the width of its 95% interval."""
        errors = self._errors
        mean, jacobian = log_logistic(np.asarray(dose, np.float64).ravel(), errors.parameters)
        variance = np.einsum("ij,jk,ik->i", jacobian, errors.covariance, jacobian)
        return mean, students_t(errors.freedom) * np.sqrt(np.maximum(variance, 0))

    def _parameter(self, index: int) -> Estimate:
        return self._errors.linear(self._errors.parameters[index], np.eye(4)[index])


def start_and_end(curve: DoseCurve) -> tuple[float, float]:
    """The response untreated, and at an endless dose."""
    lower, upper = curve.lower.value, curve.upper.value
    return (lower, upper) if curve.rises else (upper, lower)


def students_t(freedom: float) -> float:
    """Standard errors to the end of a 95% interval."""
    return float(special.stdtrit(min(freedom, 1e9), 0.975))


def _from_logarithm(logged: Estimate) -> Estimate:
    low, high = logged.interval or (logged.value, logged.value)
    value = math.exp(min(logged.value, _LARGEST_LOG))
    ends = (math.exp(low), math.exp(high) if high < _LARGEST_LOG else math.inf)
    return Estimate(value, value * (logged.standard_error or 0.0), ends)
