"""A Gaussian field of scores behind a survey of counts.

True density is a rising function of the score; the score is a trend in covariates plus a
stationary field with an uncertain mean; and each count is Poisson, exact, or an
interval.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import pdtr, softmax

from geostats.counts.marginal import SCORES, Tallies, chances, log_likelihood
from geostats.counts.model_uncertainty import averaged_model, pattern_uncertainty
from geostats.counts.propagation import MEAN_VARIANCE, Sites, drift_coefficients
from geostats.counts.score_model import LEAST_NUGGET, PATTERN_GAIN, fit_score_model
from geostats.covariance import Floats, Model
from geostats.empirical import Variogram, variogram
from geostats.fft import ModelUncertainty
from geostats.grid import Grid
from geostats.samples import Samples
from geostats.systems import (
    MOST_AT_ONCE,
    InverseSystem,
    Observations,
    Subgrid,
    central_rows,
    covariance_matrix,
    split_grid,
)
from geostats.threads import in_order, serial_blas
from geostats.transforms import even_spacing_m

_USUAL_ASYMMETRY = -0.25
_ASYMMETRY_SD = 0.5
"""Its prior. At -1, the weedier half of a field would have no pattern at all. Two real surveys of
weeds and a census of trees all lean that way."""
_HERMITE_ORDER = 8
_MOST_SWEEPS = 12
_ROWS_AT_ONCE = 2000
_MOST_TO_AVERAGE = 250
"""More places than this settle their variogram well enough for the likeliest one to serve."""
_AGAINST_A_PATTERN = -0.5
"""In log-likelihood. To lose this much, near samples must be less alike than distant ones."""
_LEAST_SHARE = 0.1
"""Of the sill. A structure with less that the counts do not show is not worth mapping."""


@dataclass(frozen=True, eq=False)
class LatentField:
    """A fitted field of scores.

    Attributes:
        counts: What it was fitted to.
        density_at: True density at each of `marginal.SCORES`.
        model: Variogram of the scores less their trend.
        coefficients: Change of score per unit of each covariate.
        trend: The covariates' part of the score at each count.
        sites: The counts restated as scores, with leave-one-out predictions.
        model_is_given: Whether the variogram's shape came from elsewhere, and is taken as known.
        shows_pattern: Whether the counts show a structure more clearly than luck would.
        representative: How many places stand for the field, if the others were aimed at patches.
    """

    counts: Tallies
    density_at: Floats
    model: Model
    coefficients: Floats
    trend: Floats
    sites: Sites
    model_is_given: bool
    shows_pattern: bool
    representative: int | None = None

    @classmethod
    def fit(
        cls, counts: Tallies, density_at: Floats, drift: Floats, model: Model | None = None
    ) -> LatentField:
        """Fit a field.

        Args:
            counts: At distinct places.
            density_at: True density at each score.
            drift: Standardised covariates, shape (places, covariates); there may be none.
            model: A variogram to keep the shape of. Its sill becomes the variance that the
                covariates leave unexplained.
        """
        given = model is not None
        with serial_blas():
            if model is not None:
                shape = model.scaled(1 / model.sill)
                model = shape = Model(max(shape.nugget, LEAST_NUGGET), shape.structures)
                if drift.shape[1]:
                    explained = np.var(drift @ _settle(counts, density_at, drift, shape)[1])
                    model = shape.scaled(max(1 - float(explained), 0.1))
                shown = bool(model.structures)
            else:
                model, shown = _fitted_model(counts, density_at, drift)
            sites, coefficients = _settle(counts, density_at, drift, model)
        trend = drift @ coefficients
        return cls(counts, density_at, model, coefficients, trend, sites, given, shown)

    def with_prior(self, covariate: Floats, slopes: Floats, prior: Floats) -> LatentField:
        """The field with one more covariate, whose coefficient is its posterior mean.

        Args:
            covariate: At each place, of a layer with a mean of 0 and a variance of 1.
            slopes: The coefficients that it may have, below 1 in size.
            prior: The chance of each before the counts were made.
        """
        rows, scores = central_rows(self.counts.xy_m, MOST_AT_ONCE), self.observations
        with serial_blas():
            weighted = InverseSystem.of(self.model, scores.take(rows)).precision @ covariate[rows]
            fit = slopes * (
                weighted @ scores.values[rows] - slopes * (weighted @ covariate[rows]) / 2
            )
            slope = float(softmax(np.log(prior) + fit) @ slopes)
            model, trend = self.model.scaled(1 - slope**2), self.trend + slope * covariate
            no_drift = np.empty((len(self.counts), 0))
            sites, _ = _settle(self.counts, self.density_at, no_drift, model, trend)
        coefficients = np.append(self.coefficients, slope)
        return replace(self, model=model, coefficients=coefficients, trend=trend, sites=sites)

    @property
    def flat(self) -> bool:
        """Whether the field has neither a spatial structure nor a trend."""
        return not (self.model.structures or len(self.coefficients))

    @property
    def observations(self) -> Observations:
        """The scores less their trend, as input to kriging."""
        scores = self.sites.score - self.trend
        if self.flat:
            # Without a pattern the fitted distribution is the answer, and its mean score is 0.
            scores -= np.average(scores, weights=1 / (1 + self.sites.error_variance))
        return Observations(self.counts.xy_m, scores, self.sites.error_variance, 0.0, MEAN_VARIANCE)

    @property
    def uncertainty(self) -> ModelUncertainty:
        """The uncertainty of the fitted model, for realizations to allow for."""
        # n values misjudge a standard deviation by 1 / sqrt(2n). Errors of skew and tails add half
        # as much variance again to the mean of a typical lognormal, and are folded in.
        spread = min(math.sqrt(0.75 / (self.representative or len(self.counts))), 0.2)
        if self.model_is_given or not self.model.structures:
            return ModelUncertainty(spread)
        return ModelUncertainty(spread, pattern_uncertainty(self.model, self.observations))

    @cached_property
    def asymmetry(self) -> tuple[float, float]:
        """A central score c, and the k for which m + k |m - c| best corrects a kriged score m.

        A Gaussian field makes weedy ground as patchy as clean ground, which real fields need not
        be. If only the clean ground is patchy, k is negative; if only the weedy ground, positive.
        It is the posterior mean from the leave-one-out errors.
        """
        sites = self.sites
        centre = float(sites.others_mean.mean())
        if self.model_is_given or not self.model.structures:
            return centre, 0.0
        weights = 1 / (sites.others_variance + sites.error_variance)
        away = sites.others_mean - centre
        terms = np.array([np.ones_like(away), away, np.abs(away)])
        normal = terms * weights @ terms.T + np.diag([1.0, 1.0, _ASYMMETRY_SD**-2])
        right = terms * weights @ (sites.score - sites.others_mean)
        right[2] += _USUAL_ASYMMETRY / _ASYMMETRY_SD**2
        return centre, float(np.clip(np.linalg.solve(normal, right)[2], -0.9, 0.9))

    @property
    def log_score(self) -> float:
        """Sum of the logarithms of each count's chance, given the counts elsewhere."""
        return float(self.sites.log_chance.sum())

    @cached_property
    def predicted_m2(self) -> Floats:
        """The expected density at each place, from the counts elsewhere."""
        return np.concatenate([self._left_out(rows) @ self.density_at for rows in self._chunks()])

    def probability_bounds(self) -> tuple[Floats, Floats]:
        """From the counts elsewhere: the chance of finding less than was found, and no more.

        If the model is right, a uniform draw between the two is uniform from 0 to 1 (Czado,
        Gneiting and Held 2009).
        """
        bounds = []
        for rows in self._chunks():
            found_m2, left_out = self.counts.density_m2[rows], self._left_out(rows)
            if self.counts.area_m2 is None:
                least_m2, most_m2 = self.counts.take(rows).limits_m2
                less = np.less(self.density_at, least_m2[:, None]).astype(np.float64)
                no_more = np.less_equal(self.density_at, most_m2[:, None]).astype(np.float64)
            else:
                area_m2 = self.counts.area_m2[rows]
                pairs = np.c_[np.round(found_m2 * area_m2), area_m2]
                distinct, which = np.unique(pairs, axis=0, return_inverse=True)
                plants, expected = distinct[:, :1], distinct[:, 1:] * self.density_at
                less = np.where(plants > 0, pdtr(np.maximum(plants - 1, 0), expected), 0)[which]
                no_more = pdtr(plants, expected)[which]
            bounds.append([(left_out * less).sum(axis=1), (left_out * no_more).sum(axis=1)])
        lower, upper = np.concatenate(bounds, axis=1)
        return lower, upper

    def empirical_variogram(
        self, cutoff_m: float, azimuths_deg: Sequence[float] | None = None
    ) -> Variogram:
        """The variogram of the scores less their trend, from pairs of counts and no model.

        Let s be the expected score given one count. Noise and ties weaken its correlation: where
        true scores have the correlation r, s has the covariance sum(E[s He_k]^2 r^k / k!), with
        He the Hermite polynomials. That relation is inverted at each lag.
        """
        orders = np.arange(1, _HERMITE_ORDER + 1)
        hermite = hermevander(SCORES, _HERMITE_ORDER)[:, 1:] / np.sqrt(np.cumprod(orders))
        parts = (log_likelihood(self.counts.take(rows), self.density_at) for rows in self._chunks())
        expected = np.vstack([softmax(part - SCORES**2 / 2, axis=1) @ hermite for part in parts])
        scores = expected[:, 0] - expected[:, 0].mean()
        correlations = np.linspace(-1, 1, 201)
        terms = correlations[:, None] ** orders * (scores @ expected / len(scores)) ** 2
        covariances = np.where(correlations > 0, terms.sum(axis=1), terms[:, 0])

        def of(values: Floats) -> Variogram:
            samples = Samples(self.counts.xy_m, values)
            return variogram(samples, cutoff_m=cutoff_m, azimuths_deg=azimuths_deg)

        found = of(scores)
        gamma = 1 - np.interp(scores.var() - found.semivariance, covariances, correlations)
        if len(self.coefficients):
            gamma = np.maximum(gamma - of(self.trend).semivariance, 0.0)
        return replace(found, semivariance=gamma)

    def _chunks(self) -> list[slice]:
        return [slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(self.counts), _ROWS_AT_ONCE)]

    def _left_out(self, rows: slice) -> Floats:
        return chances(self.sites.others_mean[rows], self.sites.others_variance[rows])


def _fitted_model(counts: Tallies, density_at: Floats, drift: Floats) -> tuple[Model, bool]:
    """The variogram to map with, and whether the counts show a pattern."""
    model, gain = fit_score_model(counts, density_at, drift)
    is_plain = [(part.kind, part.ratio) for part in model.structures] == [("sph", 1)]
    if is_plain and len(counts) <= _MOST_TO_AVERAGE:
        sites, coefficients = _settle(counts, density_at, drift, model)
        residuals = sites.score - drift @ coefficients
        scores = Observations(counts.xy_m, residuals, sites.error_variance, 0.0, MEAN_VARIANCE)
        model = averaged_model(scores, model.sill)
    if gain >= PATTERN_GAIN:
        return model, True
    # Without a clear pattern, the fitted distribution knows the scores' variance best.
    sill = model.sill if drift.shape[1] else 1.0
    is_faint = model.nugget > (1 - _LEAST_SHARE) * model.sill
    if is_faint or gain < _AGAINST_A_PATTERN or not np.ptp(counts.density_m2):
        return Model(sill), False
    return model.scaled(sill / model.sill), False


def _settle(
    counts: Tallies, density_at: Floats, drift: Floats, model: Model, known: Floats | None = None
) -> tuple[Sites, Floats]:
    """Renew every site until none changes much. Also returns the covariates' coefficients.

    `known` is a trend that is not to be fitted. With it, `drift` has no columns.
    """
    fixed = np.zeros(len(counts)) if known is None else known
    xy_m = counts.xy_m
    grid = Grid.covering((*xy_m.min(axis=0), *xy_m.max(axis=0)), even_spacing_m(xy_m) / 10 or 1.0)
    subgrids = [subgrid for subgrid in split_grid(grid, xy_m) if subgrid.own.any()]
    owned = [subgrid.samples[subgrid.own] for subgrid in subgrids]
    alone = len(subgrids) == 1

    def matrices(subgrid: Subgrid) -> tuple[Floats, Floats]:
        own = counts.take(subgrid.samples[subgrid.own])
        return covariance_matrix(model, xy_m[subgrid.samples]), log_likelihood(own, density_at)

    # A large survey could not hold the matrices of all its subgrids.
    kept = matrices(subgrids[0]) if alone else None

    def renew(subgrid: Subgrid) -> tuple[Sites, Floats, Floats]:
        covariance, likelihood = kept or matrices(subgrid)
        old, local = sites.take(subgrid.samples), drift[subgrid.samples]
        system = InverseSystem.solve(covariance, old.error_variance, MEAN_VARIANCE)
        mean, variance = old.left_out(system, local @ coefficients + fixed[subgrid.samples])
        new = Sites.matched(likelihood, mean[subgrid.own], variance[subgrid.own])
        weighted = local[subgrid.own].T @ system.precision[subgrid.own]
        return new, weighted @ local, weighted @ old.score

    starts = [Sites.independent(log_likelihood(counts.take(own), density_at)) for own in owned]
    sites, coefficients = Sites.gathered(starts, owned), np.zeros_like(drift[0])
    for _ in range(_MOST_SWEEPS):
        parts, normals, rights = zip(*in_order(renew, subgrids, 1 if alone else None), strict=True)
        new = Sites.gathered(list(parts), owned)
        moved = np.sqrt(np.mean((new.others_mean - sites.others_mean) ** 2))
        sites, coefficients = sites.blended(new), drift_coefficients(normals, rights)
        if moved < (0.003 if alone else 0.02):
            break
    return sites, coefficients
