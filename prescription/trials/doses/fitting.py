"""Fitting a log-logistic curve to amounts of weed, or to counts of plants."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.trials.doses.curve import (
    LIMIT,
    TINY,
    UNTREATED,
    CurveErrors,
    CurveFit,
    CurveModel,
    DoseCurve,
    log_logistic,
    students_t,
)
from prescription.trials.rows import Transform

_FARTHEST_LIMIT = 1000
"""Of a fixed limit, in multiples of the largest amount."""


def fit_amounts(
    dose: ArrayLike,
    amount: ArrayLike,
    *,
    lower: float | None = None,
    upper: float | None = None,
    transform: Transform = "none",
) -> DoseCurve:
    """Fit weights, lengths or scores by least squares, as LL.4 of R's drc (Ritz et al. 2015).

    `lower` and `upper` fix the curve's limits. `transform` applies to data and curve alike, so
    the parameters keep their meaning.
    """
    x, y = _columns(dose, amount)
    _check_doses(x, y, 2 + (lower is None) + (upper is None))
    _check_limits(lower, upper)
    untreated, limit = (lower, upper) if rises(x, y) else (upper, lower)
    free = np.array([untreated is None, limit is None, True, True])
    if (freedom := len(x) - int(free.sum())) < 1:
        raise InputError(
            "{count} rows cannot show the error of {free} parameters.",
            count=len(x),
            free=free.sum(),
        )
    if (transform == "log" and y.min() <= 0) or (transform == "sqrt" and y.min() < 0):
        raise InputError(
            "An amount of {least:g} has no {transform}.",
            "transform",
            least=y.min(),
            transform=transform,
        )
    size = float(np.abs(y).max())
    least = -_FARTHEST_LIMIT * size if transform == "none" else 0
    for name, end in (("lower", lower), ("upper", upper)):
        if end is not None and not least <= end <= _FARTHEST_LIMIT * size:
            raise InputError(
                "The {name} limit cannot be {limit:g} for amounts of {least:g} to {most:g}{scale}.",
                name,
                name=name,
                limit=end,
                least=y.min(),
                most=y.max(),
                scale="" if transform == "none" else f" on a {transform} scale",
            )
    seen = _transformed(y / size, transform)[0]

    def residuals(parameters: Floats) -> tuple[Floats, Floats]:
        mean, jacobian = log_logistic(x, parameters)
        fitted, rate = _transformed(mean, transform)
        return fitted - seen, jacobian * rate[:, None]

    ends = [
        y[x == x.min()].mean() if untreated is None else untreated,
        y[x == x.max()].mean() if limit is None else limit,
    ]
    end_bounds = (-np.inf if transform == "none" else TINY, np.inf)
    fit = CurveModel(x, residuals, free, end_bounds).fit(np.array(ends) / size)
    variance, unit = fit.misfit / freedom, np.array([size, size, 1, 1])
    covariance = _inverse(residuals(fit.parameters)[1], free) * variance * np.outer(unit, unit)
    rise = variance * students_t(freedom) ** 2
    level = np.unique(x, return_inverse=True)[1]
    pure = float(np.sum((seen - (np.bincount(level, seen) / np.bincount(level))[level]) ** 2))
    return DoseCurve(
        CurveErrors(fit.parameters * unit, covariance, freedom, [(fit, rise)] * (rise > TINY**2)),
        misfit=fit.misfit * size ** {"none": 2, "sqrt": 1, "log": 0}[transform],
        effect_p=f_test(len(x) * seen.var(), len(x) - 1, fit.misfit, freedom) or 0.0,
        lack_of_fit_p=f_test(fit.misfit, freedom, pure, len(x) - level.max() - 1),
    )


def fit_counts(
    dose: ArrayLike,
    alive: ArrayLike,
    total: ArrayLike,
    *,
    lower: float | None = None,
    upper: float | None = None,
) -> DoseCurve:
    """Fit the share of plants that survive, by binomial likelihood.

    Unless they are given, `upper` is 1 and `lower` 0, as in a logistic regression on log
    dose; either is set free if that fits significantly better. Counts that scatter more than
    binomial ones widen every interval (quasi-likelihood; McCullagh and Nelder 1989).
    """
    pots = _Pots(*_columns(dose, alive, total))
    if not ((pots.alive >= 0) & (pots.alive <= pots.total) & (pots.total > 0)).all():
        raise InputError("Each row needs some plants, and from none to all of them alive.")
    if not all(end is None or 0 <= end <= 1 for end in (lower, upper)):
        raise InputError("For counts the limits are shares, from 0 to 1.", "lower")
    _check_doses(pots.dose, pots.share, 2)
    _check_limits(lower, upper)
    died_untreated = bool((pots.share < 1)[pots.dose == 0].any())
    if upper == 1 and died_untreated:
        raise InputError("Some untreated plants died, so the upper limit is not 1.", "upper")
    ends = np.array([1.0 if upper is None else upper, lower or 0.0])
    best = pots.fit(ends, np.array([upper is None and died_untreated, False, True, True]))
    tried = [best]
    for end, given in ((UNTREATED, upper), (LIMIT, lower)):
        free = best.model.free | (np.arange(4) == end)
        informative = np.unique(pots.dose[(pots.dose > 0) | free[UNTREATED]])
        if given is None and not best.model.free[end] and len(informative) > free.sum():
            tried.append(wider := pots.fit(ends, free))
            if best.misfit - wider.misfit > pots.scatter(wider).significant_deviance:
                best = wider
    return _curve_of_counts(pots, best, tried)


def rises(dose: Floats, response: Floats) -> bool:
    """Whether the response is greater at higher doses."""
    rank = np.unique(dose, return_inverse=True)[1]
    return bool((rank - rank.mean()) @ response > 0)


@dataclass(frozen=True)
class _Scatter:
    """The variance of counts over that of binomial ones, if any freedom is left to tell."""

    dispersion: float | None
    freedom: int

    @property
    def scale(self) -> float:
        return max(self.dispersion or 1.0, 1.0)

    @property
    def t_freedom(self) -> float:
        return self.freedom if self.scale > 1 else math.inf

    @property
    def significant_deviance(self) -> float:
        """Of one parameter, at p = 0.05."""
        return self.scale * students_t(self.t_freedom) ** 2


@dataclass(frozen=True, eq=False)
class _Pots:
    """Counts of the plants that are alive after each dose, out of a total."""

    dose: Floats
    alive: Floats
    total: Floats

    @property
    def share(self) -> Floats:
        return self.alive / self.total

    def deviances(self, share: Floats | float) -> Floats:
        expected, dead = self.total * share, self.total - self.alive
        both = special.rel_entr(self.alive, expected) + special.rel_entr(
            dead, self.total - expected
        )
        return 2 * np.maximum(both, 0)

    def standardised(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """The fitted shares, Pearson's residuals, and the curve's derivatives on their scale."""
        share, jacobian = log_logistic(self.dose, parameters)
        share = np.clip(share, TINY, 1 - TINY)
        sd = np.sqrt(share * (1 - share) / self.total)
        return share, (share - self.share) / sd, jacobian / sd[:, None]

    def fit(self, ends: Floats, free: Bools) -> CurveFit:
        def residuals(parameters: Floats) -> tuple[Floats, Floats]:
            # The squares of deviance residuals add up to the deviance.
            share, pearson, jacobian = self.standardised(parameters)
            signed = np.sign(pearson) * np.sqrt(self.deviances(share))
            ratio = np.divide(pearson, signed, out=np.ones(len(share)), where=abs(signed) > 1e-6)
            return signed, jacobian * ratio[:, None]

        seen = np.clip(self.share[[self.dose.argmin(), self.dose.argmax()]], 0.03, 0.97)
        return CurveModel(self.dose, residuals, free, (0, 1)).fit(np.where(free[:2], seen, ends))

    def scatter(self, fit: CurveFit) -> _Scatter:
        """Pearson's chi-squared over its degrees of freedom, corrected as by Fletcher (2012).

            dispersion = X^2 / freedom / (1 + mean((1 - 2 p) (share - p) / (p (1 - p))))

        Uncorrected, pots in which nearly all plants die, or none, make it too small in most trials.
        """
        fitted, pearson, _ = self.standardised(fit.parameters)
        # Untreated plants that are certain to survive say nothing about scatter.
        informative = (self.dose > 0) | (fit.parameters[UNTREATED] < 1)
        freedom = int(informative.sum() - fit.model.free.sum())
        if freedom < 1:
            return _Scatter(None, freedom)
        skew = (1 - 2 * fitted) * (self.share - fitted) / (fitted * (1 - fitted))
        correction = max(1 + float(skew[informative].mean()), 0.1)
        return _Scatter(float(pearson @ pearson) / freedom / correction, freedom)


def f_test(narrow: float, narrow_freedom: int, wide: float, wide_freedom: int) -> float | None:
    """The p of a narrow model against a wide one, from their sums of squares, if there is one."""
    extra = narrow_freedom - wide_freedom
    if extra < 1 or wide_freedom < 1 or wide < TINY**2:
        return None
    ratio = max(narrow - wide, 0) / extra / (wide / wide_freedom)
    return float(special.fdtrc(extra, wide_freedom, ratio))


def _curve_of_counts(pots: _Pots, best: CurveFit, tried: list[CurveFit]) -> DoseCurve:
    scatter, free = pots.scatter(best), best.model.free
    significant = scatter.significant_deviance

    def rise(fit: CurveFit) -> float:
        """An end freed by chance, or fixed by chance, moves the ED90 far. So intervals take in
        every model that was tried, each charged a significant deviance for each parameter.
        """
        spared = free.sum() - fit.model.free.sum()
        return float(best.misfit - fit.misfit + (1 + spared) * significant)

    plausible = [(fit, rise(fit)) for fit in tried if rise(fit) > 0.01 * significant]
    covariance = _inverse(pots.standardised(best.parameters)[2], free) * scatter.scale
    explained = pots.deviances(pots.alive.sum() / pots.total.sum()).sum() - best.misfit
    dispersion, freedom = scatter.dispersion, scatter.freedom
    return DoseCurve(
        CurveErrors(best.parameters, covariance, scatter.t_freedom, plausible),
        misfit=best.misfit,
        effect_p=float(special.chdtrc(free.sum() - 1, max(explained, 0) / scatter.scale)),
        dispersion=dispersion,
        dispersion_p=None
        if dispersion is None
        else float(special.chdtrc(freedom, dispersion * freedom)),
    )


def _columns(*columns: ArrayLike) -> Floats:
    arrays = [np.asarray(column, np.float64) for column in columns]
    if any(array.ndim != 1 or len(array) != len(arrays[0]) for array in arrays):
        raise InputError("Doses and responses must be lists of the same length.")
    return np.array(arrays)


def _check_doses(dose: Floats, response: Floats, parameters: int) -> None:
    if not (np.isfinite(dose).all() and np.isfinite(response).all()) or (dose < 0).any():
        raise InputError("Doses and responses must be numbers, and no dose may be negative.")
    if len(np.unique(dose)) < parameters or len(np.unique(dose[dose > 0])) < 2:
        raise InputError(
            "A curve of {parameters} parameters needs {parameters} different doses, two of them "
            "above 0. Test more doses{alternative}.",
            "dose",
            parameters=parameters,
            alternative=Message(", or fix a limit with {--lower 0}") if parameters == 4 else "",
        )
    if not np.ptp(response):
        raise InputError("Every row has the same response, so there is no curve.", "response")


def _check_limits(lower: float | None, upper: float | None) -> None:
    if lower is not None and upper is not None and lower >= upper:
        raise InputError("The lower limit must be less than the upper one.", "lower")


def _transformed(values: Floats, transform: Transform) -> tuple[Floats, Floats]:
    """Transformed values, and the transform's derivative."""
    if transform == "none":
        return values, np.ones(len(values))
    values = np.maximum(values, TINY)
    if transform == "log":
        return np.log(values), 1 / values
    return np.sqrt(values), 0.5 / np.sqrt(values)


def _inverse(jacobian: Floats, free: Bools) -> Floats:
    """(J'J)^-1 of the free parameters; vast, not singular, where the data say nothing."""
    _, sizes, directions = np.linalg.svd(jacobian[:, free], full_matrices=False)
    inverse = np.zeros((4, 4))
    inverse[np.ix_(free, free)] = directions.T / np.maximum(sizes, TINY) ** 2 @ directions
    return inverse
