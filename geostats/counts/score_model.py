"""Fit the variogram of the scores behind counts, by penalised likelihood.

The candidates are a pure nugget, one spherical structure, two, Gaussian ones, and anisotropy.
Each of the last three must raise the likelihood clearly to be taken, so variation that the survey
cannot resolve stays in the nugget.
Steps use the average information matrix (Gilmour, Thompson and Cullis 1995),
and the sites of expectation propagation are renewed between them.

`fit_variogram` cannot serve here. It takes values with fixed normal errors, whereas the score and
error that stand for a count change with the variogram. And as scores have a variance of 1, their
nugget and sills can be given priors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from geostats.counts.marginal import Tallies, log_likelihood
from geostats.counts.propagation import MEAN_VARIANCE, Sites, drift_coefficients
from geostats.covariance import Floats, Model, Separations, Structure, with_anisotropy
from geostats.grid import Grid
from geostats.systems import MOST_AT_ONCE, InverseSystem, central_rows, split_grid
from geostats.transforms import even_spacing_m

LEAST_NUGGET = 0.01
"""Of scores with a variance of 1. It keeps samples that nearly coincide from tearing the map."""

_USUAL_SILL = 0.25
"""The prior's median for each structure: most variation of weeds is too fine for a survey to see
(Faechner 2003)."""

# Gains in log-likelihood that pure noise reaches in about one survey in twenty, or fewer.
PATTERN_GAIN = 1.5
_SECOND_STRUCTURE_GAIN = 2.0
_SMOOTHNESS_GAIN = 3.0
_ANISOTROPY_GAIN = 4.0
_USUAL_NUGGET = 0.55
_FEWEST_PLACES = 8
_THIN_SAMPLE = 450
_MOST_BLOCKS = 6
_MOST_ANISOTROPY = 2.0


@dataclass(frozen=True)
class RangePrior:
    """The prior on a range, from the survey's spacing and extent, in logarithms of metres.

    Attributes:
        close: The distance between its close samples.
        limits: A shorter range would leave even those all but unrelated, and its sill would be a
            guess. A longer one would reach beyond the survey.
        typical: The centre of the prior, whose standard deviation is 1.
    """

    close: float
    limits: tuple[float, float]
    typical: float

    @classmethod
    def of(cls, xy_m: Floats) -> RangePrior:
        """For distinct places."""
        extent_m = float(np.ptp(xy_m, axis=0).max())
        places = xy_m[central_rows(xy_m, MOST_AT_ONCE)] @ [1, 1j]
        nearest_m = np.sort(np.partition(np.abs(places[:, None] - places), 1, axis=1)[:, 1])
        close_m = float(nearest_m[min(len(nearest_m) // 10, 12)])
        limits = math.log(2 * close_m), math.log(max(1.2 * extent_m, 2 * close_m))
        typical_m = 1.3 * math.sqrt(even_spacing_m(xy_m) * extent_m)
        return cls(math.log(close_m), limits, math.log(typical_m))


@dataclass(frozen=True, eq=False)
class _Parameters:
    """Logarithms of the nugget and of each sill and range, then two numbers for any anisotropy.

    The priors are normal on the same scale. If `smooth`, the structures are Gaussian, with half
    the range: they then fade over about the same distance as spherical ones.
    """

    values: Floats
    prior_mean: Floats
    prior_sd: Floats
    structures: int
    smooth: bool = False

    @property
    def nugget(self) -> float:
        return LEAST_NUGGET + math.exp(self.values[0])

    @property
    def anisotropy(self) -> Floats:
        return self.values[1 + 2 * self.structures :]

    @property
    def parts(self) -> list[list[float]]:
        """(sill, range) of each structure."""
        return np.exp(self.values[1 : 1 + 2 * self.structures]).reshape(-1, 2).tolist()

    @property
    def log_prior(self) -> float:
        return -float((((self.values - self.prior_mean) / self.prior_sd) ** 2).sum()) / 2

    def with_free_anisotropy(self) -> _Parameters:
        """The same model, with anisotropy free to change."""
        values, mean = np.append(self.values, [0, 0]), np.append(self.prior_mean, [0, 0])
        sd = np.append(self.prior_sd, [1.0, 1.0])
        return replace(self, values=values, prior_mean=mean, prior_sd=sd)

    def model(self) -> Model:
        a, b = self.anisotropy if len(self.anisotropy) else (0.0, 0.0)
        kind, scale = ("gau", 0.5) if self.smooth else ("sph", 1.0)
        structures = (
            with_anisotropy(Structure(kind, sill, scale * range_m), a, b)
            for sill, range_m in sorted(self.parts, key=lambda part: part[1])
        )
        return Model(self.nugget, tuple(structures))


class _CountBlock:
    """Counts that are few enough to treat exactly. Blocks are taken to be independent."""

    def __init__(self, counts: Tallies, density_at: Floats, drift: Floats) -> None:
        self.drift = drift
        self.likelihood = log_likelihood(counts, density_at)
        self.separations = Separations(counts.xy_m, np.float32)

    def solve(
        self, parameters: _Parameters, sites: Sites
    ) -> tuple[InverseSystem, list[np.ndarray]]:
        """The system, and the derivative of its matrix by each parameter but the nugget."""
        distance_m = self.separations.distance_m
        if anisotropy := parameters.anisotropy.tolist():
            distance_m = self.separations.anisotropic_m(*anisotropy)
        derivatives = []
        for sill, range_m in parameters.parts:
            if parameters.smooth:
                square = np.minimum((2 / range_m * distance_m) ** 2, 30)
                part = sill * np.exp(-square)
                derivatives += [part, 2 * square * part]
                continue
            r = np.minimum(distance_m / range_m, 1)
            cube = r * r * r
            derivatives += [sill * (1 - 1.5 * r + 0.5 * cube), 1.5 * sill * (r - cube)]
        covariance = sum(derivatives[::2], np.zeros(distance_m.shape))
        covariance[np.diag_indices_from(covariance)] += parameters.nugget
        if anisotropy:
            a, b = anisotropy
            derivatives += self.separations.slopes(a, b, distance_m, np.sum(derivatives[1::2], 0))
        return InverseSystem.solve(covariance, sites.error_variance, MEAN_VARIANCE), derivatives


@dataclass(frozen=True, eq=False)
class _Ascent:
    """Parameters after some steps, with the sites that go with them."""

    parameters: _Parameters
    sites: list[Sites]
    log_evidence: float = -math.inf


def fit_score_model(counts: Tallies, density_at: Floats, drift: Floats) -> tuple[Model, float]:
    """The likeliest variogram of the scores less any trend, and its gain over a pure nugget.

    The gain is in log-likelihood. The variogram is a pure nugget only if the places are too few.

    Args:
        counts: At distinct places.
        density_at: The true density at each score.
        drift: Standardised covariates, shape (places, covariates).
    """
    if len(counts) < _FEWEST_PLACES:
        return Model(1.0), 0.0
    blocks = [
        _CountBlock(counts.take(part), density_at, drift[part]) for part in _parts(counts.xy_m)
    ]
    spacing_m, extent_m = even_spacing_m(counts.xy_m), float(np.ptp(counts.xy_m, axis=0).max())
    prior = RangePrior.of(counts.xy_m)
    limits, typical = prior.limits, prior.typical

    sites = [Sites.independent(block.likelihood) for block in blocks]
    flat = _climb(blocks, _Ascent(_start([0.0], [], []), sites), limits)
    log_ranges = np.linspace(math.log(2 * spacing_m), math.log(0.8 * extent_m), 4).clip(*limits)
    starts = [_start([-0.4, -1.1], [log_range], [typical]) for log_range in log_ranges]
    best = _climb(blocks, _Ascent(_likeliest(blocks, starts, sites), sites), limits)

    # With one structure fitted, the other is either finer than it or broader.
    nugget, sill, log_range = best.parameters.values
    finer = max(min(prior.close + math.log(3), log_range - 1), limits[0])
    broad = max(limits[1] - 0.7, limits[0])
    priors = [prior.close + math.log(3), typical + 0.5]
    starts = [
        _start([nugget - 0.7, nugget - 0.7, sill], [finer, log_range], priors),
        _start([nugget, sill - 0.4, sill - 1.1], [max(log_range - 0.3, limits[0]), broad], priors),
    ]
    start = _likeliest(blocks, starts, best.sites)
    best = _better(blocks, best, start, limits, _SECOND_STRUCTURE_GAIN)
    if (gain := best.log_evidence - flat.log_evidence) < PATTERN_GAIN:
        return best.parameters.model(), gain

    # Smoothness cannot show under a large nugget.
    if best.parameters.values[0] < math.log(0.3):
        best = _better(
            blocks, best, replace(best.parameters, smooth=True), limits, _SMOOTHNESS_GAIN
        )
    start = best.parameters.with_free_anisotropy()
    best = _better(blocks, best, start, limits, _ANISOTROPY_GAIN, 1.0)
    return best.parameters.model(), best.log_evidence - flat.log_evidence


def _better(
    blocks: list[_CountBlock],
    best: _Ascent,
    start: _Parameters,
    limits: tuple[float, float],
    gain: float,
    promise: float = 0.0,
) -> _Ascent:
    """The fit from `start` if it beats the best so far by `gain`, and else that best."""
    rival = _climb(blocks, _Ascent(start, best.sites), limits, promise)
    return rival if rival.log_evidence > best.log_evidence + gain else best


def _start(log_sills: list[float], log_ranges: list[float], typical: list[float]) -> _Parameters:
    def laid_out(sills: list[float], ranges: list[float]) -> Floats:
        return np.append(sills[0], np.c_[sills[1:], ranges])

    return _Parameters(
        laid_out(log_sills, log_ranges),
        laid_out([math.log(_USUAL_NUGGET)] + [math.log(_USUAL_SILL)] * len(typical), typical),
        laid_out([1.0] * len(log_sills), [1.0] * len(typical)),
        len(log_ranges),
    )


def _parts(xy_m: Floats) -> list[NDArray[np.intp]]:
    """All places; or for a large survey a thin sample of the whole, and some compact groups."""
    if len(xy_m) <= MOST_AT_ONCE:
        return [np.arange(len(xy_m))]
    grid = Grid.covering((*xy_m.min(axis=0), *xy_m.max(axis=0)), even_spacing_m(xy_m) / 10)
    groups = [subgrid.samples[subgrid.own] for subgrid in split_grid(grid, xy_m)]
    groups = [group for group in groups if len(group) > 1]
    thin = np.random.default_rng(0).permutation(len(xy_m))[:_THIN_SAMPLE]
    return [thin, *groups[:: -(-len(groups) // _MOST_BLOCKS)]]


def _trends(
    blocks: list[_CountBlock], systems: list[InverseSystem], sites: list[Sites]
) -> list[Floats]:
    normals, rights = [], []
    for block, system, part in zip(blocks, systems, sites, strict=True):
        weighted = block.drift.T @ system.precision
        normals.append(weighted @ block.drift)
        rights.append(weighted @ part.score)
    return [block.drift @ drift_coefficients(normals, rights) for block in blocks]


def _likeliest(
    blocks: list[_CountBlock], starts: list[_Parameters], sites: list[Sites]
) -> _Parameters:
    def log_posterior(start: _Parameters) -> float:
        systems = [block.solve(start, part)[0] for block, part in zip(blocks, sites, strict=True)]
        trends = _trends(blocks, systems, sites)
        return start.log_prior + sum(map(Sites.log_density, sites, systems, trends))

    return max(starts, key=log_posterior)


def _climb(
    blocks: list[_CountBlock], state: _Ascent, limits: tuple[float, float], promise: float = 0.0
) -> _Ascent:
    """Step uphill until little is to be gained; stop at once if the first step promises less."""
    parameters, sites = state.parameters, state.sites
    best, best_height, step = state, -math.inf, np.zeros_like(parameters.values)
    for turn in range(20):
        here, gradient, information = _slope(blocks, parameters, sites)
        height, sites = here.log_evidence + parameters.log_prior, here.sites
        if height < best_height - 0.02:
            step /= 3
            if np.abs(step).max() < 0.02:
                break
        else:
            gained, best, best_height = height - best_height, here, height
            step = np.linalg.solve(information, gradient)
            expected = gradient @ step / 2
            if (
                (expected < 0.05 and gained < 1)
                or gained < 0.02
                or (not turn and expected < promise)
            ):
                break
            step /= max(np.abs(step).max() / 0.8, 1.0)
        values, ranges = best.parameters.values + step, slice(2, 1 + 2 * parameters.structures, 2)
        values[ranges] = values[ranges].clip(*limits)
        values[ranges.stop :] = values[ranges.stop :].clip(-_MOST_ANISOTROPY, _MOST_ANISOTROPY)
        parameters = replace(parameters, values=values)
    return best


def _slope(
    blocks: list[_CountBlock], parameters: _Parameters, sites: list[Sites]
) -> tuple[_Ascent, Floats, Floats]:
    """The state at these parameters, and the gradient and information of the log posterior."""
    solved = [block.solve(parameters, part) for block, part in zip(blocks, sites, strict=True)]
    trends = _trends(blocks, [system for system, _ in solved], sites)
    gradient = (parameters.prior_mean - parameters.values) / parameters.prior_sd**2
    information = np.diag(parameters.prior_sd**-2.0)
    nugget, log_evidence, renewed = math.exp(parameters.values[0]), 0.0, []
    for block, (system, derivatives), old, trend in zip(blocks, solved, sites, trends, strict=True):
        weights = system.precision @ (old.score - trend)
        single, precision = weights.astype(np.float32), system.precision.astype(np.float32)
        pulls = np.array([nugget * weights, *(matrix @ single for matrix in derivatives)])
        traces = [nugget * precision.trace(), *(np.vdot(precision, d) for d in derivatives)]
        gradient += (pulls @ weights - traces) / 2
        information += pulls @ system.precision @ pulls.T / 2
        new = Sites.matched(block.likelihood, *old.left_out(system, trend))
        log_evidence += old.log_evidence(system, trend, new)
        renewed.append(old.blended(new))
    return _Ascent(parameters, renewed, log_evidence), gradient, information
