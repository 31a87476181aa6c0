"""The log-logistic curve that fits best, and how far its effective doses can be pushed.

    response = limit + (untreated - limit) / (1 + (dose / ed50) ** slope)

A vector of parameters holds untreated, limit, ln(ed50) and ln(slope).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import optimize, special

from prescription.arrays import Bools, Floats

UNTREATED, LIMIT, LOG_ED50, LOG_SLOPE = range(4)
STEEPEST = 50.0
TINY = 1e-12
_SHALLOWEST = 0.02
# How far beyond the doses tested an effective dose is sought, in natural logarithms.
_REACH = 7.0

Residuals = Callable[[Floats], tuple[Floats, Floats]]
"""From parameters to residuals, whose squares add up to the misfit, and their derivatives."""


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
