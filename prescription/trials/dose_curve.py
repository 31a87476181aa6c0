"""Log-logistic dose-response curves, from amounts or from counts of plants."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from prescription.arrays import Bools, Floats
from prescription.errors import InputError
from prescription.trials.options import Transform

STEEPEST = 50.0
_SHALLOWEST = 0.02
# How far beyond the doses tested the search for the ED50 goes, in natural logarithms.
_REACH = 7.0
_TINY = 1e-12
_SIGNIFICANT_DEVIANCE = float(special.chdtri(1, 0.05))


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% interval, which a fixed value lacks."""

    value: float
    standard_error: float | None = None
    interval: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class DoseCurve:
    """response = limit + (untreated - limit) / (1 + (dose / ed50) ** slope)

    The slope is always positive: a response that rises with dose has `limit` above `untreated`.

    Attributes:
        parameters: untreated, limit, ln(ed50) and ln(slope).
        covariance: Of those; 0 for one that was fixed.
        freedom: Degrees of freedom of the intervals; infinite for plain binomial counts.
        misfit: The residual sum of squares, or for counts the deviance.
        effect_p: Of the test that dose changes nothing.
        lack_of_fit_p: Of the F test against a free mean for each dose, given replicates.
        dispersion: For counts, Pearson's chi-squared over its degrees of freedom.
        dispersion_p: Of the test that the counts scatter no more than binomial ones.
    """

    parameters: Floats
    covariance: Floats
    freedom: float
    misfit: float
    effect_p: float
    lack_of_fit_p: float | None = None
    dispersion: float | None = None
    dispersion_p: float | None = None

    @property
    def untreated(self) -> Estimate:
        """The response at dose 0."""
        return self._estimate(self.parameters[0], np.eye(4)[0])

    @property
    def limit(self) -> Estimate:
        """The response at an endless dose."""
        return self._estimate(self.parameters[1], np.eye(4)[1])

    @property
    def slope(self) -> Estimate:
        """The steepness."""
        return self._positive(self.parameters[3], np.eye(4)[3])

    def effective_dose(self, per_cent: float) -> Estimate:
        """The dose that gives this much of the change from `untreated` to `limit`.

            ed50 * (p / (100 - p)) ** (1 / slope)

        Its interval is by the delta method on the logarithm, and so never reaches 0.
        """
        shift = math.log(per_cent / (100 - per_cent)) / self.slope.value
        return self._positive(self.parameters[2] + shift, np.array([0, 0, 1, -shift]))

    def band(self, dose: ArrayLike) -> tuple[Floats, Floats]:
        """The response at each dose, and half the width of its 95% interval."""
        mean, jacobian = _curve(np.asarray(dose, np.float64), self.parameters)
        variance = np.einsum("ij,jk,ik->i", jacobian, self.covariance, jacobian)
        return mean, self._quantile * np.sqrt(np.maximum(variance, 0))

    @property
    def _quantile(self) -> float:
        return float(special.stdtrit(min(self.freedom, 1e9), 0.975))

    def _estimate(self, value: float, gradient: Floats) -> Estimate:
        value, error = float(value), math.sqrt(max(float(gradient @ self.covariance @ gradient), 0))
        half = self._quantile * error
        return Estimate(value, error, (value - half, value + half)) if error else Estimate(value)

    def _positive(self, logarithm: float, gradient: Floats) -> Estimate:
        logged = self._estimate(logarithm, gradient)
        ends = logged.interval or (logarithm, logarithm)
        value, low, high = np.exp(np.clip([logarithm, *ends], -200, 200)).tolist()
        return Estimate(value, value * (logged.standard_error or 0.0), (low, high))


def fit_amounts(
    dose: ArrayLike,
    amount: ArrayLike,
    *,
    untreated: float | None = None,
    limit: float | None = None,
    transform: Transform = "none",
) -> DoseCurve:
    """Fit weights, lengths or scores by least squares, as LL.4 of R's drc (Ritz et al. 2015).

    `untreated` and `limit` fix the curve's ends. `transform` applies to data and curve alike, so
    the parameters keep their meaning.
    """
    x, y = np.asarray(dose, np.float64), np.asarray(amount, np.float64)
    free = np.array([untreated is None, limit is None, True, True])
    _check_doses(x, y, int(free.sum()))
    if len(x) <= free.sum():
        raise InputError(f"{len(x)} rows cannot show the error of {free.sum()} parameters.")
    size = float(np.abs(y).max())
    seen = _scaled(y / size, transform)[0]

    def residuals(parameters: Floats) -> tuple[Floats, Floats]:
        mean, jacobian = _curve(x, parameters)
        fitted, rate = _scaled(mean, transform)
        return fitted - seen, jacobian * rate[:, None]

    ends = [
        y[x == x.min()].mean() if untreated is None else untreated,
        y[x == x.max()].mean() if limit is None else limit,
    ]
    least = -np.inf if transform == "none" else _TINY
    parameters = _best(residuals, x, np.array(ends) / size, free, (least, np.inf))
    errors, jacobian = residuals(parameters)
    squares, freedom = float(errors @ errors), len(x) - int(free.sum())
    level = np.unique(x, return_inverse=True)[1]
    pure = float(np.sum((seen - (np.bincount(level, seen) / np.bincount(level))[level]) ** 2))
    unit = np.array([size, size, 1, 1])
    return DoseCurve(
        parameters * unit,
        _inverse(jacobian, free) * squares / freedom * np.outer(unit, unit),
        freedom,
        squares * size ** {"none": 2, "sqrt": 1, "log": 0}[transform],
        _f_test(len(x) * seen.var(), len(x) - 1, squares, freedom) or 0.0,
        _f_test(squares, freedom, pure, len(x) - level.max() - 1),
    )


def fit_counts(
    dose: ArrayLike,
    alive: ArrayLike,
    total: ArrayLike,
    *,
    untreated: float | None = None,
    limit: float | None = None,
) -> DoseCurve:
    """Fit the share of plants that survive, by binomial likelihood.

    Unless they are given, `untreated` is 1 and `limit` 0, as in a logistic regression on log
    dose; either is set free if that fits significantly better. Counts that scatter more than
    binomial ones widen every interval (quasi-likelihood; McCullagh and Nelder 1989).
    """
    x, k, n = (np.asarray(column, np.float64) for column in (dose, alive, total))
    if not ((k >= 0) & (k <= n) & (n > 0)).all():
        raise InputError("Each row needs some plants, and from none to all of them alive.")
    if not all(end is None or 0 <= end <= 1 for end in (untreated, limit)):
        raise InputError("For counts the limits are shares, from 0 to 1.", "lower")
    _check_doses(x[x > 0], k / n, 2)
    died_untreated = bool((k < n)[x == 0].any())
    if untreated == 1 and died_untreated:
        raise InputError("Some untreated plants died, so the upper limit is not 1.", "upper")
    ends = np.array([1.0 if untreated is None else untreated, limit or 0.0])
    free = np.array([untreated is None and died_untreated, False, True, True])
    best = _fit_shares(x, k, n, ends, free)
    for end, given in enumerate((untreated, limit)):
        wider = free | (np.arange(4) == end)
        if given is None and not free[end] and len(np.unique(x[(x > 0) | wider[0]])) > wider.sum():
            other = _fit_shares(x, k, n, ends, wider)
            if best.misfit - other.misfit > _SIGNIFICANT_DEVIANCE * max(other.dispersion or 1, 1):
                best, free = other, wider
    return best


def _fit_shares(x: Floats, k: Floats, n: Floats, ends: Floats, free: Bools) -> DoseCurve:
    def deviances(share: Floats) -> Floats:
        return 2 * np.maximum(
            special.rel_entr(k, n * share) + special.rel_entr(n - k, n - n * share), 0
        )

    def standardised(parameters: Floats) -> tuple[Floats, Floats, Floats]:
        share, jacobian = _curve(x, parameters)
        share = np.clip(share, _TINY, 1 - _TINY)
        sd = np.sqrt(share * (1 - share) / n)
        return share, (share - k / n) / sd, jacobian / sd[:, None]

    def residuals(parameters: Floats) -> tuple[Floats, Floats]:
        # The squares of deviance residuals add up to the deviance.
        share, pearson, jacobian = standardised(parameters)
        signed = np.sign(pearson) * np.sqrt(deviances(share))
        ratio = np.divide(pearson, signed, out=np.ones(len(x)), where=np.abs(signed) > 1e-6)
        return signed, jacobian * ratio[:, None]

    start = np.where(free[:2], np.clip((k / n)[[x.argmin(), x.argmax()]], 0.03, 0.97), ends)
    parameters = _best(residuals, x, start, free, (0.0, 1.0))
    share, pearson, jacobian = standardised(parameters)
    deviance = float(deviances(share).sum())
    explained = float(deviances(np.full(len(x), k.sum() / n.sum())).sum()) - deviance
    # Untreated plants that are certain to survive say nothing about scatter.
    freedom = int(np.sum((x > 0) | (parameters[0] < 1)) - free.sum())
    dispersion = float(pearson @ pearson) / freedom if freedom > 0 else None
    scale = max(dispersion or 1.0, 1.0)
    curve = DoseCurve(
        parameters,
        _inverse(jacobian, free) * scale,
        freedom if scale > 1 else math.inf,
        deviance,
        float(special.chdtrc(free.sum() - 1, max(explained, 0) / scale)),
    )
    if dispersion is None:
        return curve
    chance = float(special.chdtrc(freedom, dispersion * freedom))
    return replace(curve, dispersion=dispersion, dispersion_p=chance)


def _check_doses(dose: Floats, response: Floats, parameters: int) -> None:
    if not (np.isfinite(dose).all() and np.isfinite(response).all()) or (dose < 0).any():
        raise InputError("Doses and responses must be numbers, and no dose may be negative.")
    if len(np.unique(dose)) < parameters or len(np.unique(dose[dose > 0])) < 2:
        raise InputError(
            f"A curve of {parameters} parameters needs {parameters} different doses, two of them "
            f"above 0. Test more doses{', or fix a limit with --lower 0' * (parameters == 4)}.",
            "dose",
        )
    if not np.ptp(response):
        raise InputError("Every row has the same response, so there is no curve.", "response")


def _curve(dose: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    """The response at each dose, and its derivative by each parameter."""
    untreated, limit, log_ed50, log_slope = parameters
    slope = math.exp(log_slope)
    logit = slope * (np.log(np.where(dose > 0, dose, 1.0)) - log_ed50)
    left = np.where(dose > 0, special.expit(-logit), 1.0)
    bend = (untreated - limit) * left * (1 - left)
    jacobian = np.column_stack([left, 1 - left, bend * slope, -bend * logit])
    return limit + (untreated - limit) * left, jacobian


def _scaled(values: Floats, transform: Transform) -> tuple[Floats, Floats]:
    """Transformed values, and the transform's derivative."""
    if transform == "none":
        return values, np.ones(len(values))
    values = np.maximum(values, _TINY)
    if transform == "log":
        return np.log(values), 1 / values
    return np.sqrt(values), 0.5 / np.sqrt(values)


def _best(
    residuals: Callable[[Floats], tuple[Floats, Floats]],
    dose: Floats,
    ends: Floats,
    free: Bools,
    end_bounds: tuple[float, float],
) -> Floats:
    """Least squares from several starts, since a poor one finds a flat or a vertical curve."""
    low, high = np.log(dose[dose > 0].min()), np.log(dose.max())
    bounds = np.array(
        [end_bounds, end_bounds, (low - _REACH, high + _REACH), np.log([_SHALLOWEST, STEEPEST])]
    )[free].T

    def whole(some: Floats) -> Floats:
        parameters = np.append(ends, [0.0, 0.0])
        parameters[free] = some
        return parameters

    fits = (
        optimize.least_squares(
            lambda some: residuals(whole(some))[0],
            np.clip(np.append(ends, start)[free], *bounds),
            lambda some: residuals(whole(some))[1][:, free],
            bounds,
            ftol=1e-13,
            xtol=1e-11,
            gtol=1e-11,
            max_nfev=200,
        )
        for start in itertools.product(np.linspace(low, high, 7)[1::2], (0.0, 1.4))
    )
    return whole(min(fits, key=lambda fit: fit.cost).x)


def _inverse(jacobian: Floats, free: Bools) -> Floats:
    """(J'J)^-1 of the free parameters; vast, not singular, where the data say nothing."""
    _, sizes, directions = np.linalg.svd(jacobian[:, free], full_matrices=False)
    inverse = np.zeros((4, 4))
    inverse[np.ix_(free, free)] = directions.T / np.maximum(sizes, _TINY) ** 2 @ directions
    return inverse


def _f_test(narrow: float, narrow_freedom: int, wide: float, wide_freedom: int) -> float | None:
    extra = narrow_freedom - wide_freedom
    if extra < 1 or wide_freedom < 1 or wide < _TINY**2:
        return None
    ratio = max(narrow - wide, 0) / extra / (wide / wide_freedom)
    return float(special.fdtrc(extra, wide_freedom, ratio))
