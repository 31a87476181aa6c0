"""Fitting and comparing the nested models of Hurley et al. (2004, table 1)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError
from prescription.base.messages import counted, quoted
from prescription.base.progress import Progress, silent
from prescription.trials import rows
from prescription.trials.findings import SIGNIFICANT_P
from prescription.trials.strips import harvest as geometry
from prescription.trials.strips.error_model import (
    EFFECTS,
    STRIP,
    TREATMENT,
    ErrorFit,
    ErrorModel,
    FTest,
    indicators,
)
from prescription.trials.strips.harvest import LEAST_SITE_POINTS, MAX_SITES, Harvest
from prescription.trials.strips.returns import Responses

MAX_POINTS = 2000
"""Most points that are fitted as they are. The work grows with the cube of their number."""
MAX_STRIPS = 400
_SEGMENTS = 1200
_LEAST_STRIP_POINTS = 8
_MOST_STRIP_VARIANCES = 60
_TOLERANCE = 1e-3

ERRORS = {
    1: "independent",
    2: "spatial",
    3: "spatial, site, treatment",
    4: "spatial, site, treatment, strip",
    5: "as 4, with one response for all sites",
    6: "independent",
    7: "spatial, site, treatment, strip",
    8: "as 7, with one response for all sites",
}
"""The paper's models by its numbers. Models 6 to 8 have the finer sites."""
QUESTIONS = {
    (1, 2): "Are neighbours alike?",
    (2, 3): "Do errors differ by site and rate?",
    (3, 4): "Do strips matter?",
    (5, 4): "Do sites respond differently?",
    (6, 7): "Do error effects remain in finer sites?",
    (8, 7): "Do finer sites respond differently?",
    (4, 7): "Do finer sites fit better?",
}


@dataclass(frozen=True)
class ModelScore:
    """One model's maximised log-likelihood, for yields in t/ha."""

    sites: int
    log_likelihood: float
    parameters: int


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test of a restricted model against a fuller one."""

    restricted: int
    full: int
    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True, eq=False)
class ModelComparison:
    """The models, their tests, and the responses on the partition that the tests favour.

    Attributes:
        points: How many were fitted, after any averaging.
        sites_differ: The test that those sites respond alike, if there are several. It stands in
            for the paper's ratio of models 5 and 4, whose chi-squared takes dozens of estimated
            variances as known, and so finds like sites to differ twice as often as it should.
    """

    models: Mapping[int, ModelScore]
    tests: Sequence[RatioTest]
    responses: Responses
    points: int
    sites_differ: FTest | None


def compare_models(
    harvest: Harvest, split: int = 1, progress: Progress = silent
) -> ModelComparison:
    """Fit the paper's models by maximum likelihood: 1 to 5, and 6 to 8 if sites are `split`."""
    _check(harvest, "sites")
    finest = harvest.split(split)
    _check(finest, "split")
    fine = _in_segments(finest)
    coarse = replace(fine, site=fine.site // split, site_names=harvest.site_names)
    models: dict[int, ModelScore] = {}

    def scored(number: int, fit: _Fitted) -> _Fitted:
        models[number] = fit.score
        progress("Fitting the models", len(models), 6 + 3 * (split > 1))
        return fit

    progress("Fitting the models", 0, 1)
    coarser = _PartitionModels(coarse)
    models[1] = coarser.independent()
    spatial = scored(2, coarser.fit(2))
    full = scored(4, coarser.fit(4, scored(3, coarser.fit(3, spatial))))
    scored(5, coarser.fit(4, full, alike=True))
    responses = None
    if split > 1:
        finer = _PartitionModels(fine)
        models[6] = finer.independent()
        fuller = scored(7, finer.fit(4, full))
        scored(8, finer.fit(4, fuller, alike=True))
        responses = finer.responses(fuller, finest)
    if responses is None or responses.differ(split).p_value >= SIGNIFICANT_P:
        responses = coarser.responses(full, harvest)
    pairs = [(a, b) for a, b in QUESTIONS if b in models]
    return ModelComparison(
        dict(sorted(models.items())),
        [_test(models, a, b) for a, b in pairs if models[b].parameters > models[a].parameters],
        responses,
        len(fine.rate),
        responses.differ() if len(responses.coefficients) > 1 else None,
    )


def _test(models: Mapping[int, ModelScore], restricted: int, full: int) -> RatioTest:
    statistic = max(2 * (models[full].log_likelihood - models[restricted].log_likelihood), 0.0)
    freedom = models[full].parameters - models[restricted].parameters
    return RatioTest(
        restricted, full, statistic, freedom, float(special.chdtrc(freedom, statistic))
    )


def _check(harvest: Harvest, setting: str) -> None:
    if len(harvest.site_names) > MAX_SITES:
        raise InputError(
            "That makes {count:,} sites, and the limit is {limit}.",
            setting,
            count=len(harvest.site_names),
            limit=MAX_SITES,
        )
    count, rates = harvest.strip.max() + 1, len(np.unique(harvest.rate))
    if not rates < count <= MAX_STRIPS:
        raise InputError(
            "The trial has {count:,} strips for {rates} rates. It needs repeats, to tell a rate's "
            "effect from a strip's, and at most {limit} strips. Check {--strip}.",
            "strip",
            count=count,
            rates=rates,
            limit=MAX_STRIPS,
        )
    for site, name in enumerate(harvest.site_names):
        own = harvest.rate[harvest.site == site]
        if len(own) < LEAST_SITE_POINTS or len(np.unique(own)) < 3:
            raise InputError(
                "Site {name} has {points} at {rates}, and a response needs {least} points at 3 "
                "rates. Use fewer or larger sites.",
                setting,
                name=quoted(name),
                points=counted(len(own), "point"),
                rates=counted(len(np.unique(own)), "rate"),
                least=LEAST_SITE_POINTS,
            )


def _in_segments(harvest: Harvest) -> Harvest:
    """Too many points, averaged along each strip within each site."""
    if len(harvest.rate) <= MAX_POINTS:
        return harvest
    piece = rows.numbered(harvest.strip.tolist(), harvest.site.tolist())
    sizes, site_of = np.bincount(piece), harvest.site[np.unique(piece, return_index=True)[1]]
    # A small site keeps enough segments for its own response.
    each = np.minimum(len(piece) / _SEGMENTS, np.bincount(harvest.site) / (1.5 * LEAST_SITE_POINTS))
    parts = np.clip(np.rint(sizes / each[site_of]), 1, sizes).astype(int)
    if parts.sum() > MAX_POINTS:
        raise InputError(
            "Strips and sites cut the trial into {parts:,} pieces, and the limit is "
            "{limit:,}. Use fewer sites.",
            "sites",
            parts=parts.sum(),
            limit=MAX_POINTS,
        )
    segment = geometry.cut(geometry.track_m(harvest.xy_m, harvest.heading_deg)[1], piece, parts)
    first = np.unique(segment, return_index=True)[1]
    return Harvest(
        np.column_stack([geometry.means(axis, segment) for axis in harvest.xy_m.T]),
        geometry.means(harvest.yield_t_ha, segment),
        harvest.rate[first],
        harvest.strip[first],
        harvest.site[first],
        harvest.site_names,
    )


@dataclass(frozen=True, eq=False)
class _Fitted:
    """What is kept of a fit, without its large matrices."""

    model: ErrorModel
    parameters: Floats
    score: ModelScore


class _PartitionModels:
    """The models of one partition, on scaled rates and yields."""

    def __init__(self, harvest: Harvest) -> None:
        self._harvest, self._sites = harvest, indicators(harvest.site)
        self._treatment: Ints = np.unique(harvest.rate, return_inverse=True)[1]
        self._powers = np.vander(harvest.rate / harvest.rate.max(), 3, increasing=True)
        self._design = np.hstack([site[:, None] * self._powers for site in self._sites.T])
        fitted = self._design @ np.linalg.lstsq(self._design, harvest.yield_t_ha)[0]
        self._sd = float(np.std(harvest.yield_t_ha - fitted))
        if self._sd < 1e-6 * harvest.yield_t_ha.mean():
            raise InputError(
                "The yields follow the rates with no scatter. Check {--value}.", "value"
            )
        self._squared_m2 = cdist(harvest.xy_m, harvest.xy_m, "sqeuclidean")
        if self._squared_m2.max() < 1:
            raise InputError("The points are all at one place. Check their positions.")

    def independent(self) -> ModelScore:
        """Ordinary least squares."""
        count, terms = self._design.shape
        log_likelihood = -count / 2 * (math.log(math.tau * self._sd**2) + 1)
        return ModelScore(terms // 3, log_likelihood, terms + 1)

    def fit(self, number: int, near: _Fitted | None = None, *, alike: bool = False) -> _Fitted:
        """Model 2, 3 or 4, starting from a neighbour. If `alike`, sites differ only in level."""
        harvest, effects = self._harvest, self._effects(number)
        free = np.ones(EFFECTS + effects.shape[1], bool)
        # A quadratic passes through any three rates, leaving nothing for a treatment effect.
        free[[TREATMENT, STRIP]] = number >= 3 and self._treatment.max() > 2, number >= 4
        model = ErrorModel(
            harvest.yield_t_ha / self._sd,
            np.hstack([self._sites, self._powers[:, 1:]]) if alike else self._design,
            self._squared_m2,
            self._treatment,
            harvest.strip,
            effects,
            free,
        )
        start = self._start_from(near, model) if near else self._first_start(model)
        found = model.maximise(start, _TOLERANCE)
        score = ModelScore(
            len(harvest.site_names),
            found.log_likelihood - len(harvest.rate) * math.log(self._sd),
            model.design.shape[1] + int(free.sum()),
        )
        return _Fitted(model, found.parameters, score)

    def responses(self, full: _Fitted, harvest: Harvest) -> Responses:
        """The fullest model refitted by REML. `harvest` has the points before any averaging."""
        fit = replace(full.model, restricted=True).maximise(full.parameters, _TOLERANCE)
        units = self._sd / harvest.rate.max() ** np.arange(3.0)
        return Responses(harvest, fit, np.tile(units, len(harvest.site_names)))

    def _effects(self, number: int) -> Floats:
        """Centred columns for the variances of sites, rates and strips, less redundant ones."""
        if number < 3:
            return self._sites[:, :0]
        columns = [self._sites, indicators(self._treatment)]
        if number >= 4:
            own = indicators(self._harvest.strip)
            own = own[:, own.sum(axis=0) >= _LEAST_STRIP_POINTS]
            columns += [own] * (own.shape[1] <= _MOST_STRIP_VARIANCES)
        centred = np.hstack(columns)
        centred = centred - centred.mean(axis=0)
        kept: list[int] = []
        products = centred.T @ centred
        for column in range(len(products)):
            if (left := products[column, column]) > 1e-6:
                kept.append(column)
                products = products - np.outer(products[column], products[column]) / left
        return centred[:, kept]

    def _first_start(self, model: ErrorModel) -> Floats:
        """The best of several ranges, since the likelihood can have a peak at each."""
        spacing_m2 = np.median(np.where(self._squared_m2 > 0, self._squared_m2, np.inf).min(axis=1))
        ranges_m = np.sqrt(np.geomspace(2 * spacing_m2, self._squared_m2.max() / 16, 5))
        starts = [np.array([0.35, math.log(0.65), math.log(a), 0, 0]) for a in ranges_m]
        return max(starts, key=lambda start: ErrorFit(model, start).log_likelihood)

    def _start_from(self, near: _Fitted, model: ErrorModel) -> Floats:
        log_sd = near.model.effects @ near.parameters[EFFECTS:]
        start = np.append(near.parameters[:EFFECTS], np.linalg.lstsq(model.effects, log_sd)[0])
        return np.clip(start, *model.bounds)
