"""Fitting a model to samples by likelihood, and choosing its form automatically."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from geostats.covariance import Floats, Model, Structure
from geostats.errors import GeostatsError
from geostats.leastsquares import unit_structures
from geostats.likelihood import (
    LEAST_NUGGET,
    Evaluation,
    Form,
    Likelihood,
    Method,
    Prior,
    Rows,
    compact_blocks,
)
from geostats.samples import Samples, require_spread
from geostats.threads import serial_blas

# Up to this many samples the likelihood is exact. Above, it is a product over blocks.
_EXACT_SAMPLES = 500
_BLOCK_SAMPLES = 128
_MOST_BLOCKS = 24

# The gain in log-likelihood that each complication must bring. 2 is Akaike's price for two
# parameters; 4.6 is the 1% point of the likelihood-ratio test for two.
_PRICE_OF_PATTERN = 2.0
_PRICE_OF_OTHER_KIND = 1.5
_PRICE_OF_ANISOTROPY = 4.6
_PRICE_OF_NESTING = 3.0
_LEAST_FOR_PATTERN = 10
_LEAST_FOR_ANISOTROPY = 50
_LEAST_FOR_NESTING = 100
_ROUGHLY = 0.02


@dataclass(frozen=True)
class Candidate:
    """A model that the automatic choice tried. The highest `score` wins.

    The score is the log-likelihood less the price of the model's complications. A candidate
    that plainly could not win was not fitted to the end.
    """

    model: Model
    log_likelihood: float
    score: float


@dataclass(frozen=True)
class Fit:
    """A fitted model, the models that it was preferred to, and remarks for the reader."""

    model: Model
    log_likelihood: float
    candidates: tuple[Candidate, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def has_pattern(self) -> bool:
        """Whether neighbouring samples resemble each other; if not, a map is flat."""
        return bool(self.model.structures)


def fit_model(
    samples: Samples,
    kinds: str | None = None,
    *,
    anisotropic: bool | None = None,
    method: Method = "reml",
    mean: float | None = None,
    shape: float | None = None,
) -> Fit:
    """Fit a nugget and structures to samples by restricted (or plain) maximum likelihood.

    Without `kinds` the form is chosen automatically. An exponential structure must beat pure
    nugget; a spherical or Matérn one, a second structure and anisotropy must each earn their
    place by a margin. A weak prior keeps ranges near the distances that the survey can see.
    With `kinds`, such as "sph" or "exp + exp", the answer is the plain maximum, isotropic
    unless `anisotropic`; mat and sta take `shape`, 1.5 by default.

    The model is that of the variable without measurement error, about its drift or about a
    known `mean`. Samples at one place are pooled. Above 500 samples the likelihood is a product
    over blocks of neighbours and one block spread over the whole area, 3,300 samples at most.
    """
    require_spread(samples)
    require_one_mean(samples, mean)
    samples = samples.pooled()
    residuals = samples.residuals() if mean is None else samples.values - mean
    if np.abs(residuals).max() <= 1e-12 * np.abs(samples.values).max():
        note = f"Every value is {samples.values[0]:g}, so there is no variation to map."
        if np.ptp(residuals) < 1e-3 * np.ptp(samples.values):
            note = "The drift explains the values exactly, so there is no variation left to map."
        return Fit(Model(), math.inf, notes=(note,))
    with serial_blas():
        likelihood = Likelihood(samples, _blocks(samples), method=method, mean=mean)
        if kinds is None:
            return _Choice(likelihood, len(samples)).make(anisotropic)
        best = maximum(likelihood, form_of(kinds, shape, bool(anisotropic)))
    return Fit(tidy_model(best, likelihood), best.log_likelihood)


def log_likelihood(
    samples: Samples, model: Model | str, *, method: Method = "reml", mean: float | None = None
) -> float:
    """The log-likelihood of a model, on the scale of `Fit.log_likelihood` for these samples."""
    from scipy.linalg import solve_triangular

    require_one_mean(samples, mean)
    model, samples = Model.parse(model), samples.pooled()
    if not model.bounded or method not in ("reml", "ml"):
        raise GeostatsError("A likelihood needs a model with a sill, and the method reml or ml.")
    columns = (samples.values - (mean or 0.0))[:, None]
    if mean is None:
        columns = np.hstack([columns, samples.design()])
    deviance, parts = 0.0, []
    for rows in _blocks(samples):
        matrix = model.between(samples.xy_m[rows], samples.xy_m[rows])
        try:
            lower = np.linalg.cholesky(matrix + np.diag(samples.error_variance[rows]))
        except np.linalg.LinAlgError:
            return -math.inf
        deviance += np.log(2 * math.pi * lower.diagonal() ** 2).sum()
        parts.append(solve_triangular(lower, columns[rows], lower=True, check_finite=False))
    values, design = np.hsplit(np.vstack(parts), [1])
    deviance += np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2)
    if method == "reml":
        deviance += np.linalg.slogdet(design.T @ design / (2 * math.pi))[1]
    return -0.5 * float(deviance)


def require_one_mean(samples: Samples, mean: float | None) -> None:
    """Refuse a known mean that is no number, or that comes with a drift."""
    if mean is not None and not math.isfinite(mean):
        raise GeostatsError(f"The mean must be a number, not {mean}.")
    if mean is not None and samples.drift.size:
        raise GeostatsError("A known mean and a drift exclude each other. Give one of them.")


def form_of(kinds: str, shape: float | None, anisotropic: bool) -> Form:
    """The form that text such as "sph + exp" asks for."""
    units = unit_structures(kinds, shape)
    if not Model(0.0, units).bounded:
        raise GeostatsError("A power model has no likelihood here. Fit it by least squares.")
    return Form(units, anisotropic and bool(units))


def maximum(likelihood: Likelihood, form: Form) -> Evaluation:
    """The highest maximum found from several ranges, for a likelihood can have many."""
    count = len(form.units)
    if count == 0:
        return likelihood.maximise(form, likelihood.start(form, ()))
    # The spherical likelihood is the rippled one.
    tries = 8 if any(unit.kind == "sph" for unit in form.units) else 3
    reaches_m = np.geomspace(2 * likelihood.spacing_m, likelihood.extent_m, tries + 1)[:-1]
    starts = (likelihood.start(form, list(reach * 4.0 ** np.arange(count))) for reach in reaches_m)
    rough = (likelihood.maximise(form, start, tolerance=_ROUGHLY / 10) for start in starts)
    return likelihood.maximise(form, max(rough, key=lambda found: found.log_likelihood).parameters)


def tidy_model(found: Evaluation, likelihood: Likelihood) -> Model:
    """The fitted model, without structures that have shrunk to nothing."""
    model = found.form.model(found.parameters)
    least = 1e3 * LEAST_NUGGET * likelihood.variance
    return Model(model.nugget, tuple(part for part in model.structures if part.sill > least))


def _blocks(samples: Samples) -> list[Rows]:
    rows = np.arange(len(samples))
    if len(rows) <= _EXACT_SAMPLES:
        return [rows]
    # Blocks of neighbours see the short ranges, and one thin block sees the long ones.
    random = np.random.default_rng(0)
    spread = random.choice(rows, min(2 * _BLOCK_SAMPLES, len(rows) // 8), replace=False)
    blocks = compact_blocks(samples.xy_m, np.setdiff1d(rows, spread), _BLOCK_SAMPLES)
    chosen = np.linspace(0, len(blocks) - 1, min(len(blocks), _MOST_BLOCKS)).round().astype(int)
    return [spread, *(blocks[index] for index in chosen)]


@dataclass(frozen=True)
class _Trial:
    form: Form
    parameters: Floats
    price: float
    candidate: Candidate


class _Choice:
    """Forward selection of a model's form, each step starting from the best so far."""

    def __init__(self, likelihood: Likelihood, count: int) -> None:
        self._likelihood, self._count = likelihood, count
        self._trials: list[_Trial] = []
        # Blocks are not quite independent, which overstates the evidence for anything.
        self._caution = 1.0 if count <= _EXACT_SAMPLES else 2.0
        self._usual_reach_m = math.sqrt(likelihood.spacing_m * likelihood.extent_m)

    @property
    def _best(self) -> _Trial:
        return max(self._trials, key=lambda trial: trial.candidate.score)

    def make(self, anisotropic: bool | None) -> Fit:
        flat = Form(())
        self._try(flat, self._likelihood.start(flat, ()), 0.0)
        if self._count >= _LEAST_FOR_PATTERN:
            self._try_kinds(bool(anisotropic))
            if anisotropic is None and self._count >= _LEAST_FOR_ANISOTROPY:
                self._try_anisotropy()
            if self._count >= _LEAST_FOR_NESTING:
                self._try_nesting()
        best = self._best.candidate
        # A trial given up at its first step repeats the model that it started from.
        distinct = {trial.candidate.model: trial.candidate for trial in reversed(self._trials)}
        candidates = sorted(distinct.values(), key=lambda candidate: -candidate.score)
        return Fit(best.model, best.log_likelihood, tuple(candidates), self._notes(best.model))

    def _try(self, form: Form, start: Floats, price: float, *, rival: bool = False) -> _Trial:
        prior, price = self._prior(form), price * self._caution
        needed = self._best.candidate.score + price if rival else -np.inf
        found = self._likelihood.maximise(
            form, start, prior=prior, tolerance=_ROUGHLY * self._caution**2, needed=needed
        )
        score = found.log_likelihood - prior.penalty(found.parameters) - price
        model = tidy_model(found, self._likelihood)
        if form.units:
            # A survey cannot show that there is no nugget, and kriging is steadier with one.
            model = replace(model, nugget=max(model.nugget, 1e-4 * model.sill))
        candidate = Candidate(model, found.log_likelihood, score)
        self._trials.append(_Trial(form, found.parameters, price / self._caution, candidate))
        return self._trials[-1]

    def _prior(self, form: Form) -> Prior:
        """Practical ranges lie between spacing and extent, give or take one standard deviation."""
        centre, precision = np.zeros((2, form.size))
        span = math.log(self._likelihood.extent_m / self._likelihood.spacing_m)
        centre[form.ranges] = [math.log(self._usual_reach_m / u.reach_m()) for u in form.units]
        precision[form.ranges] = max(span / 2, 1.0) ** -2
        if form.anisotropic:
            precision[-2:] = 1.0
        return Prior(centre, precision)

    def _try_kinds(self, anisotropic: bool) -> None:
        exponential = Structure("exp", 1.0, 1.0)
        form = Form((exponential,), anisotropic)
        starts = [self._likelihood.start(form, [self._usual_reach_m * k]) for k in (0.4, 1, 3)]
        start = max(starts, key=lambda start: self._likelihood.at(form, start).log_likelihood)
        first = self._try(form, start, _PRICE_OF_PATTERN)
        if first.candidate.score < self._best.candidate.score - 1.5:
            return
        for unit in (Structure("sph", 1.0, 1.0), Structure("mat", 1.0, 1.0, shape=1.5)):
            start = first.parameters.copy()
            # Match the curves half way down, and leave a smoother structure more nugget.
            start[2] += math.log(exponential.reach_m(0.4) / unit.reach_m(0.4))
            start[0] += 0.1 * min(math.exp(start[1]), self._likelihood.signal)
            start[1] += math.log(0.85)
            price = _PRICE_OF_PATTERN + _PRICE_OF_OTHER_KIND
            self._try(Form((unit,), anisotropic), start, price, rival=True)

    def _try_anisotropy(self) -> None:
        best = self._best
        if best.form.units:
            start = np.append(best.parameters, [0.0, 0.0])
            price = best.price + _PRICE_OF_ANISOTROPY
            self._try(Form(best.form.units, True), start, price, rival=True)

    def _try_nesting(self) -> None:
        best = self._best
        if best.form.units:
            nugget, log_sill, log_range, *stretch = best.parameters
            half = log_sill - math.log(2)
            start = np.array([nugget, half, log_range - 0.8, half, log_range + 1.0, *stretch])
            form = Form(best.form.units * 2, best.form.anisotropic)
            self._try(form, start, best.price + _PRICE_OF_NESTING, rival=True)

    def _notes(self, model: Model) -> tuple[str, ...]:
        spacing_m, extent_m = self._likelihood.spacing_m, self._likelihood.extent_m
        if self._count < _LEAST_FOR_PATTERN:
            return (
                f"{self._count} places are too few to show a pattern, so the best estimate "
                "between them is the mean. Sample 30 or more.",
            )
        if not model.structures:
            return (
                f"The samples show no usable pattern: neighbours {spacing_m:.3g} m apart are no "
                "more alike than distant ones, so the best estimate between them is the mean.",
            )
        notes = []
        if self._count < 30:
            notes.append(f"A model fitted to {self._count} places is rough. Sample 30 or more.")
        if model.structures[-1].reach_m() > 2 * extent_m:
            notes.append(
                "The variogram is still rising at the edge of the survey, which suggests a trend."
            )
        return tuple(notes)
