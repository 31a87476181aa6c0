"""Each site's fitted response, its best rate, and what that gains."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.trials.strips import harvest as geometry
from prescription.trials.strips.error_model import (
    LOG_RANGE,
    LOG_SILL,
    NUGGET,
    STRIP,
    TREATMENT,
    ErrorFit,
    FTest,
)
from prescription.trials.strips.harvest import Harvest

_DRAWS = 4000
_Z = float(special.ndtri(0.975))
STEPS = {
    "recommended_to_uniform": ("recommended", "uniform"),
    "uniform_to_variable": ("uniform", "variable"),
    "recommended_to_variable": ("recommended", "variable"),
}
"""The gains, each from one plan to another."""


@dataclass(frozen=True, eq=False)
class Responses:
    """yield [t/ha] = a + b rate + c rate^2 at each site of `harvest` (eq. 7).

    The fit is the fullest model's, by REML: plain maximum likelihood makes intervals too narrow.
    `units` turns its coefficients, three for each site in turn, into a, b and c.
    """

    harvest: Harvest
    fit: ErrorFit
    units: Floats

    @property
    def coefficients(self) -> Floats:
        """a, b and c of each site, shape (sites, 3)."""
        return (self.fit.coefficients * self.units).reshape(-1, 3)

    @cached_property
    def offsets(self) -> Floats:
        """Each site's mean residual [t/ha]: the part of its level that the model calls spatial."""
        harvest = self.harvest
        powers = np.vander(harvest.rate, 3, increasing=True)
        fitted = np.sum(self.coefficients[harvest.site] * powers, axis=1)
        return geometry.means(harvest.yield_t_ha - fitted, harvest.site)

    @property
    def covariance(self) -> Floats:
        """Of the flattened coefficients, were the error model known."""
        return self.fit.covariance * np.outer(self.units, self.units)

    def allowance(self, contrast: Floats) -> tuple[float, float]:
        """The factor on a contrast's variance, and its degrees of freedom; shape (sites, 3)."""
        return self.fit.allowance(contrast.ravel() * self.units)

    def differ(self, parts: int | None = None) -> FTest:
        """The test that all sites share b and c, or that each run of so many `parts` does."""
        sites = len(self.coefficients)
        parts = parts or sites
        neighbours = np.kron(np.eye(sites // parts), np.diff(np.eye(parts), axis=0))
        return self.fit.f_test(np.kron(neighbours, np.eye(3)[1:]))

    def errors(self) -> dict[str, float]:
        """The error's structure, as in the paper's table 3."""
        at = self.fit.parameters
        parts = {
            "nugget": at[NUGGET],
            "spatial": math.exp(at[LOG_SILL]),
            "treatment": at[TREATMENT],
            "strip": at[STRIP],
        }
        total = sum(parts.values())
        return {name: float(part / total) for name, part in parts.items()} | {
            "range_m": math.exp(at[LOG_RANGE]),
            "sd_t_ha": float(self.units[0] * math.sqrt(total * np.mean(self.fit.sd**2))),
        }


@dataclass(frozen=True)
class BestRate:
    """The rate that pays best, and a 95% interval for the one that truly does."""

    rate: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Gain:
    """Money per ha from changing plan, before the cost of doing so.

    Attributes:
        fitted: Read from the fitted curves, as Hurley et al. (2004) do. It is biased
            upward, since the errors that chose the rates also score them.
        standard_error: Of `fitted`, with the rates taken as given: the paper's Taylor expansion.
        expected: `fitted` less that bias, as a parametric bootstrap measures it.
        interval: 95%, for what the advised rates truly gain.
    """

    fitted: float
    standard_error: float
    expected: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Returns:
    """The advice. `shares` gives each site's part of the trial."""

    shares: Floats
    sites: Sequence[BestRate]
    uniform: BestRate
    gains: Mapping[str, Gain]


def best_returns(
    responses: Responses,
    candidates: Floats,
    *,
    price_per_t: float,
    cost: float,
    recommended: float | None,
    seed: int = 0,
) -> Returns:
    """Choose among the candidate rates, for each site within those that it tested.

    `cost` is per ha for one unit of rate. Intervals come from drawing the coefficients from their
    sampling distribution, widened as a Student's t since the error model is estimated too.
    """
    harvest, fitted = responses.harvest, responses.coefficients
    tested = [harvest.rate[harvest.site == site] for site in range(len(fitted))]
    allowed = np.array(
        [(candidates >= own.min() - 1e-9) & (candidates <= own.max() + 1e-9) for own in tested]
    )
    if not allowed.all(axis=0).any():
        raise InputError(
            "No rate that may be applied lies within those tested at every site. Use larger "
            "sites or, for a herbicide, check {--min-dose}, {--carrier} and {--label-dose}.",
            "sites",
        )
    shares = np.bincount(harvest.site) / len(harvest.site)
    plans = _Plans(price_per_t, cost, candidates, allowed, shares, recommended)
    generator = np.random.default_rng(seed)
    sd = np.sqrt(responses.covariance.diagonal())
    root = sd[:, None] * np.linalg.cholesky(responses.covariance / np.outer(sd, sd))
    noise = (generator.standard_normal((_DRAWS // 2, len(sd))) @ root.T).reshape(-1, *fitted.shape)
    noise = np.concatenate([noise, -noise])

    def best_rate(weights: Floats, site: int | None) -> BestRate:
        def choose(drawn: Floats) -> Floats:
            return plans.uniform_rate(drawn) if site is None else plans.site_rate(drawn, site)

        rate = float(choose(fitted))
        factor, freedom = responses.allowance(np.outer(weights, [0, 1, 2 * rate]))
        drawn = choose(fitted + noise * _critical_value(factor, freedom) / _Z)
        low, high = np.quantile(drawn, [0.025, 0.975], method="nearest").tolist()
        return BestRate(rate, (min(low, rate), max(high, rate)))

    steps = [step for step in STEPS if recommended is not None or "recommended" not in STEPS[step]]
    return Returns(
        shares,
        [best_rate(own, site) for site, own in enumerate(np.eye(len(fitted)))],
        best_rate(shares, None),
        {step: _gain(step, plans, responses, noise) for step in steps},
    )


def step_title(step: str) -> str:
    """Such as "Best uniform to variable"."""
    return " to ".join(STEPS[step]).replace("uniform", "best uniform").capitalize()


@dataclass(frozen=True, eq=False)
class _Plans:
    """Return = price (a + b x + c x^2) - cost x, for coefficients of shape (..., sites, 3)."""

    price_per_t: float
    cost: float
    candidates: Floats
    allowed: Bools
    shares: Floats
    recommended: float | None

    def site_rate(self, coefficients: Floats, site: int) -> Floats:
        return self._best(coefficients[..., site, :], self.allowed[site])

    def uniform_rate(self, coefficients: Floats) -> Floats:
        return self._best(self.shares @ coefficients, np.all(self.allowed, axis=0))

    def powers(self, plan: str, coefficients: Floats) -> Floats:
        """1, x and x^2 of each site's rate under a plan, weighted by the site's share."""
        if plan == "variable":
            sites = range(len(self.shares))
            rates = np.stack([self.site_rate(coefficients, site) for site in sites], axis=-1)
        else:
            one = self.uniform_rate(coefficients) if plan == "uniform" else self.recommended
            rates = np.asarray(one, np.float64)[..., None]
        return self.shares[:, None] * rates[..., None] ** np.arange(3)

    def change(self, step: str, coefficients: Floats) -> Floats:
        before, after = (self.powers(plan, coefficients) for plan in STEPS[step])
        return after - before

    def _best(self, coefficients: Floats, allowed: Bools) -> Floats:
        rates = self.candidates[allowed]
        slope, bend = coefficients[..., 1] - self.cost / self.price_per_t, coefficients[..., 2]
        # A hump is best at the rate nearest its top, and a hollow at the end far from its bottom.
        top = -slope / (2 * np.minimum(bend, -1e-100))
        nearest = rates[np.searchsorted((rates[1:] + rates[:-1]) / 2, top)]
        end = np.where(slope + bend * (rates[0] + rates[-1]) > 0, rates[-1], rates[0])
        return np.where(bend < 0, nearest, end)


def _critical_value(factor: float, freedom: float, choices: int = 1) -> float:
    """Standard errors to the end of a 95% interval that holds for any plan of so many choices.

    This is Scheffé's (1953) bound; for one choice it is Student's t.
    """
    return math.sqrt(factor * choices * special.fdtri(choices, freedom, 0.95))


def _gain(step: str, plans: _Plans, responses: Responses, noise: Floats) -> Gain:
    fitted, price_per_t = responses.coefficients, plans.price_per_t
    change = plans.change(step, fitted)
    value = float(price_per_t * np.vdot(change, fitted) - plans.cost * change[:, 1].sum())
    variance = float(change.ravel() @ responses.covariance @ change.ravel())
    error = price_per_t * math.sqrt(max(variance, 0))

    def bias(errors: Floats) -> Floats:
        return price_per_t * np.sum(plans.change(step, fitted + errors) * errors, axis=(1, 2))

    # Choosing the rates can only inflate the gain, so the upper end is the plain one. The lower
    # end is the bootstrap's, but no nearer than the plain one and no farther than Scheffé's.
    allowance = responses.allowance(change)
    plain = _critical_value(*allowance)
    chosen = {"recommended": 0, "uniform": 1, "variable": len(fitted)}
    before, after = (chosen[plan] for plan in STEPS[step])
    farthest = _critical_value(*allowance, max(after - before, 1))
    drawn = float(np.quantile(bias(noise * plain / _Z), 0.975))
    low = value - min(max(drawn, plain * error), farthest * error)
    expected = min(max(value - float(bias(noise).mean()), low), value)
    return Gain(value, error, expected, (low, value + plain * error))
