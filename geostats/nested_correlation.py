"""The correlation of two variables at each scale of a nested survey (Metcalfe et al. 2016)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from geostats.covariance import Floats
from geostats.errors import GeostatsError
from geostats.nested import NestedLikelihood, Nesting, fit_components, standardised
from geostats.threads import serial_blas

_Z_95 = float(special.ndtri(0.975))
# A component under this share of its variable's variance counts as 0.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class ScaleCorrelation:
    """Two variables at one scale. Where a variance is not positive there is no correlation.

    Attributes:
        variances: Each variable's component in the joint fit.
        covariance: The component of covariance.
        correlation: covariance / sqrt(product of variances) (eq. 3), kept within -1 and 1.
        interval: Its 95% confidence interval.
        p_value: Of the likelihood-ratio test that the covariance at this scale is 0.
    """

    variances: tuple[float, float]
    covariance: float
    correlation: float | None = None
    interval: tuple[float, float] | None = None
    p_value: float | None = None


def correlate_scales(
    first: ArrayLike, second: ArrayLike, nesting: Nesting, *, negative: bool = False
) -> tuple[ScaleCorrelation, ...]:
    """Components of covariance by REML, coarse to fine with the residual last.

    By default each scale's matrix of components is a valid covariance matrix, and intervals come
    from the profile likelihood. With `negative` the fit is free and intervals come from Fisher's
    z on the scale's degrees of freedom, both as in the paper. Those intervals are too narrow where
    a component is small beside the finer ones, since they ignore the noise that these add.
    """
    (u, _, sd_u), (v, _, sd_v) = standardised(first, nesting), standardised(second, nesting)
    if abs(np.mean(u * v)) > 1 - 1e-9:
        raise GeostatsError("The two variables are one and the same, but for their units.")
    alone = np.column_stack([fit_components(z, nesting).variances for z in (u, v)])
    likelihood = NestedLikelihood(nesting, np.column_stack([u, v]))
    scales = []
    with serial_blas():
        fit = (_FreeFit if negative else _ValidFit)(likelihood, alone)
        for scale, (var_u, covariance, var_v) in enumerate(fit.components.tolist()):
            sizes = (var_u * sd_u**2, var_v * sd_v**2), covariance * sd_u * sd_v
            # A joint fit lends a little variance even to a variable that has none at this scale.
            if min(var_u, var_v, *alone[scale]) < _NEGLIGIBLE:
                scales.append(ScaleCorrelation(*sizes))
                continue
            r = min(max(covariance / math.sqrt(var_u * var_v), -1.0), 1.0)
            p_value = float(special.chdtrc(1, max(fit.deviance_at_zero(scale), 0)))
            scales.append(ScaleCorrelation(*sizes, r, fit.interval(scale, r), p_value))
    return tuple(scales)


class _FreeFit:
    """Variances and covariances without bounds."""

    def __init__(self, likelihood: NestedLikelihood, alone: Floats) -> None:
        self._likelihood = likelihood
        self._start = np.insert(alone, 1, 0.0, axis=1).ravel()
        parameters, self._best = likelihood.climb(self._start)
        self.components = parameters.reshape(-1, 3)

    def deviance_at_zero(self, scale: int) -> float:
        _, without = self._likelihood.climb(self._start, held=3 * scale + 1)
        return 2 * (self._best.log_likelihood - without.log_likelihood)

    def interval(self, scale: int, r: float) -> tuple[float, float]:
        pairs = self._likelihood.nesting.degrees_of_freedom[scale] + 1
        if pairs <= 3 or abs(r) == 1:
            return -1.0, 1.0
        z, half = math.atanh(r), _Z_95 / math.sqrt(pairs - 3)
        return math.tanh(z - half), math.tanh(z + half)


class _ValidFit:
    """Each scale as (sd, correlation, sd), so that simple bounds keep its matrix valid."""

    def __init__(self, likelihood: NestedLikelihood, alone: Floats) -> None:
        self._likelihood = likelihood
        # Standard deviations start off 0, where their gradient vanishes.
        self._start = np.insert(np.sqrt(alone + 0.05 * alone[-1] + 1e-6), 1, 0.0, axis=1)
        # In units of their standard errors the parameters take far fewer steps.
        information = likelihood.information(_components(self._start).ravel()).diagonal()
        a, _, b = self._start.T
        self._unit = 1 / (np.sqrt(information).reshape(-1, 3) * np.array([2 * a, a * b, 2 * b]).T)
        self._best, self._deviance = self._descend(self._start)
        self.components = _components(self._best)

    def deviance_at_zero(self, scale: int) -> float:
        return self._profile(scale, 0.0)

    def interval(self, scale: int, r: float) -> tuple[float, float]:
        def end(limit: float) -> float:
            beyond = {r: -_Z_95}

            def excess(rho: float) -> float:
                if rho not in beyond:
                    beyond[rho] = math.sqrt(max(self._profile(scale, rho), 0)) - _Z_95
                return beyond[rho]

            return limit if excess(limit) <= 0 else optimize.brentq(excess, r, limit, xtol=2e-3)

        return end(-1.0), end(1.0)

    def _profile(self, scale: int, rho: float) -> float:
        start = np.where(self._best == 0, self._start, self._best)
        start[scale, 1] = rho
        return self._descend(start, scale, 1e-4)[1] - self._deviance

    def _descend(
        self, start: Floats, held: int | None = None, tolerance: float = 1e-9
    ) -> tuple[Floats, float]:
        def deviance(steps: Floats) -> tuple[float, Floats]:
            point = steps.reshape(-1, 3) * self._unit
            if (sweep := self._likelihood.at(_components(point).ravel())) is None:
                return 1e300, np.zeros(steps.size)
            (a, rho, b), (by_u, by_c, by_v) = point.T, sweep.gradient.reshape(-1, 3).T
            slope = [2 * a * by_u + rho * b * by_c, a * b * by_c, 2 * b * by_v + rho * a * by_c]
            return -2 * sweep.log_likelihood, -2 * (np.array(slope).T * self._unit).ravel()

        lower = np.tile([0.0, -1.0, 0.0], (len(start), 1))
        upper = np.tile([np.inf, 1.0, np.inf], (len(start), 1))
        if held is not None:
            lower[held, 1] = upper[held, 1] = start[held, 1]
        # The residual's matrix is inverted, so it must stay clear of singular.
        lower[-1, ::2] = 1e-5
        lower[-1, 1], upper[-1, 1] = np.clip([lower[-1, 1], upper[-1, 1]], -0.9999, 0.9999)
        found = optimize.minimize(
            deviance,
            (np.clip(start, lower, upper) / self._unit).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds((lower / self._unit).ravel(), (upper / self._unit).ravel()),
            options={"ftol": 1e-3 * tolerance / len(self._likelihood.nesting), "maxcor": 20},
        )
        return found.x.reshape(-1, 3) * self._unit, float(found.fun)


def _components(point: Floats) -> Floats:
    a, rho, b = point.T
    return np.array([a * a, a * rho * b, b * b]).T
