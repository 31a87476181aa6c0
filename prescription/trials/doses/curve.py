"""The log-logistic curve that fits best, and the intervals of its figures."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError

UNTREATED, LIMIT, LOG_ED50, LOG_SLOPE = range(4)
STEEPEST = 50.0
TINY = 1e-12
_SHALLOWEST = 0.02
# How far beyond the doses tested an effective dose is sought, in natural logarithms.
_REACH = 7.0
Residuals = Callable[[Floats], tuple[Floats, Floats]]
"""From parameters to residuals, whose squares add up to the misfit, and their derivatives."""
_LARGEST_LOG = 200.0


def log_logistic(dose: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    """The response at each dose, and its derivative by each parameter."""
    untreated, limit, log_ed50, log_slope = parameters
    slope = math.exp(log_slope)
    logit = slope * (np.log(np.where(dose > 0, dose, 1.0)) - log_ed50)
    left = np.where(dose > 0, special.expit(-logit), 1.0)
    bend = (untreated - limit) * left * (1 - left)
    jacobian = np.column_stack([left, 1 - left, bend * slope, -bend * logit])
    return limit + (untreated - limit) * left, jacobian


@dataclass(frozen=True, eq=False)
class CurveModel:
    """A trial's residuals, which parameters are `free`, and the bounds of the curve's two ends."""

    dose: Floats
    residuals: Residuals
    free: Bools
    end_bounds: tuple[float, float]

    @cached_property
    def bounds(self) -> Floats:
        """The least and the greatest of each parameter, as two rows."""
        doses = np.add(self._log_doses, (-_REACH, _REACH))
        return np.array([*[self.end_bounds] * 2, doses, np.log([_SHALLOWEST, STEEPEST])]).T

    def fit(self, ends: Floats) -> CurveFit:
        """Least squares from several starts, since a poor one finds a flat or a vertical curve."""
        starts = itertools.product(np.linspace(*self._log_doses, 7)[1::2], (0.0, 1.4))
        found = (
            _descend(self.residuals, np.append(ends, start), self.free, self.bounds, 1e-13)
            for start in starts
        )
        return CurveFit(self, *min(found, key=lambda pair: pair[1]))

    @property
    def _log_doses(self) -> tuple[float, float]:
        return math.log(self.dose[self.dose > 0].min()), math.log(self.dose.max())


@dataclass(frozen=True, eq=False)
class CurveFit:
    """A model at its least misfit."""

    model: CurveModel
    parameters: Floats
    misfit: float

    def log_dose(self, logit: float) -> float:
        """ln of the dose whose share of the whole effect has that logit."""
        return float(self.parameters[LOG_ED50] + logit / math.exp(self.parameters[LOG_SLOPE]))

    def farthest(self, logit: float, step: float, rise: float) -> float:
        """The `log_dose` at which the least misfit has grown by `rise`; infinite if it never does.

        This is one end of a profile interval (Bates and Watts 1988). The search goes the way of
        `step`, which is a guess at the distance.
        """
        model, start = self.model, self.parameters.copy()
        free = model.free & (np.arange(4) != LOG_ED50)

        def residuals(held: Floats) -> tuple[Floats, Floats]:
            # The place of ln(ed50) holds the dose that is being profiled.
            shift = logit / math.exp(held[LOG_SLOPE])
            errors, jacobian = model.residuals(held - shift * np.eye(4)[LOG_ED50])
            jacobian[:, LOG_SLOPE] += shift * jacobian[:, LOG_ED50]
            return errors, jacobian

        @cache
        def beyond(log_dose: float) -> float:
            start[LOG_ED50] = log_dose
            held, misfit = _descend(residuals, start, free, model.bounds, 1e-7)
            if misfit < self.misfit + rise:
                start[:] = held
            # The root of the rise is nearly linear in the dose, so few steps find it.
            return math.sqrt(max(misfit - self.misfit, 0) / rise) - 1

        inside, (least, most) = self.log_dose(logit), model.bounds[:, LOG_ED50]
        while beyond(outside := inside + step) < 0:
            if outside > most if step > 0 else outside < least:
                return math.copysign(math.inf, step)
            inside, step = outside, 1.5 * step
        if beyond(inside) >= 0:
            return inside
        return float(optimize.brentq(beyond, inside, outside, xtol=1e-4 * abs(step)))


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
        parameters: Untreated response, limit, ln(ED50) and ln(slope).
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
            raise InputError(
                "Give a share between 0 and 1, such as 0.9, not {share:g}.", share=share
            )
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


def _descend(
    residuals: Residuals, start: Floats, free: Bools, bounds: Floats, tolerance: float
) -> tuple[Floats, float]:
    """The nearest least squares: all its parameters, and its misfit."""

    def whole(some: Floats) -> Floats:
        parameters = start.copy()
        parameters[free] = some
        return parameters

    found = optimize.least_squares(
        lambda some: residuals(whole(some))[0],
        np.clip(start, *bounds)[free],
        lambda some: residuals(whole(some))[1][:, free],
        bounds[:, free],
        ftol=tolerance,
        xtol=1e-11,
        gtol=1e-11,
        max_nfev=200,
    )
    return whole(found.x), 2 * float(found.cost)


def _from_logarithm(logged: Estimate) -> Estimate:
    low, high = logged.interval or (logged.value, logged.value)
    value = math.exp(min(logged.value, _LARGEST_LOG))
    ends = (math.exp(low), math.exp(high) if high < _LARGEST_LOG else math.inf)
    return Estimate(value, value * (logged.standard_error or 0.0), ends)
