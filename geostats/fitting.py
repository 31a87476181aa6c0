"""Fitting a variogram model, and choosing its form automatically."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from geostats.covariance import Floats, Model, Structure
from geostats.empirical import Variogram
from geostats.errors import GeostatsError
from geostats.leastsquares import least_squares, unit_structures
from geostats.likelihood import (
    LEAST_NUGGET_SHARE,
    Evaluation,
    Form,
    Likelihood,
    Prior,
    Rows,
    compact_blocks,
)
from geostats.samples import Samples, drift_residuals, require_one_mean, require_spread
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


FitMethod = Literal["reml", "ml", "wls", "wls-pairs"]


@dataclass(frozen=True)
class Fit:
    """A fitted model, and the evidence for it.

    Attributes:
        model: The model.
        log_likelihood: None unless it was fitted by likelihood.
        score: In an automatic choice, the log-likelihood less the price of the model's
            complications. The highest wins.
        candidates: All that the automatic choice tried, best first. One that plainly could not
            win was not fitted to the end.
        notes: Remarks for the reader.
    """

    model: Model
    log_likelihood: float | None = None
    score: float | None = None
    candidates: tuple[Fit, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def has_pattern(self) -> bool:
        """Whether neighbouring samples resemble each other; if not, a map is flat."""
        return bool(self.model.structures)


def fit_variogram(
    data: Samples | Variogram,
    kinds: str | None = None,
    *,
    method: FitMethod | None = None,
    anisotropic: bool | None = None,
    mean: float | None = None,
    shape: float | None = None,
) -> Fit:
    """Fit a nugget and structures to samples by likelihood, or to lags by least squares.

    Args:
        data: Samples, or their empirical variogram. The model is that of the variable without
            measurement error, about its drift. Samples at one place are pooled.
        kinds: The structures, as in "sph" or "exp + exp". For samples the default is an automatic
            choice, in which each complication must earn its place by a margin and a weak prior
            keeps ranges near the distances that the survey can see. For lags it is "sph".
        method: For samples "reml" (the default) or "ml". Above 500 samples the likelihood is a
            product over blocks, of 3,300 samples at most. For lags "wls" (the default) weighs by
            pairs over squared distance, as gstat does, and "wls-pairs" by pairs.
        anisotropic: Whether to fit one azimuth and ratio for all structures. By default only the
            automatic choice may. Lags must then be in three or more directions.
        mean: The samples' mean, if it is known.
        shape: Of mat, sta and pow. By default it is 1.5 for samples, and fitted for lags.
    """
    name = (method or ("wls" if isinstance(data, Variogram) else "reml")).lower()
    if isinstance(data, Variogram):
        if name not in ("wls", "wls-pairs") or mean is not None:
            raise GeostatsError(
                "Lags are fitted by the method wls or wls-pairs, and take no mean. For a "
                "likelihood, give the samples themselves."
            )
        return Fit(least_squares(data, kinds or "sph", name, bool(anisotropic), shape))
    if name not in ("reml", "ml"):
        raise GeostatsError(
            f"Samples are fitted by the method reml or ml, not {method!r}. For least squares, "
            "give variogram(samples)."
        )
    return _by_likelihood(data, kinds, name, anisotropic, mean, shape)


def _by_likelihood(
    samples: Samples,
    kinds: str | None,
    method: str,
    anisotropic: bool | None,
    mean: float | None,
    shape: float | None,
) -> Fit:
    require_spread(samples)
    require_one_mean(samples, mean)
    samples = samples.pooled()
    residuals = drift_residuals(samples) if mean is None else samples.values - mean
    if np.abs(residuals).max() <= 1e-12 * np.abs(samples.values).max():
        note = f"Every value is {samples.values[0]:g}, so there is no variation to map."
        if np.ptp(residuals) < 1e-3 * np.ptp(samples.values):
            note = "The drift explains the values exactly, so there is no variation left to map."
        return Fit(Model(), notes=(note,))
    with serial_blas():
        likelihood = Likelihood(samples, _blocks(samples), method=method, mean=mean)
        if kinds is None:
            return _FormSearch(likelihood, samples).make(anisotropic)
        best = maximum(likelihood, form_of(kinds, shape, bool(anisotropic)))
    return Fit(tidy_model(best, likelihood), best.log_likelihood)


def form_of(kinds: str, shape: float | None, anisotropic: bool) -> Form:
    """The form that text such as "sph + exp" asks for."""
    units = unit_structures(kinds, shape)
    if not Model(0.0, units).bounded:
        raise GeostatsError("A power model has no likelihood here. Fit it by least squares.")
    return Form(units, anisotropic and bool(units))


def maximum(likelihood: Likelihood, form: Form) -> Evaluation:
    """Maximise the likelihood from several starting ranges, since it can have many maxima."""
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
    least = 1e3 * LEAST_NUGGET_SHARE * likelihood.variance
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
class _Attempt:
    form: Form
    parameters: Floats
    price: float
    model: Model
    log_likelihood: float
    score: float


class _FormSearch:
    """Forward selection of a model's form, each step starting from the best so far."""

    def __init__(self, likelihood: Likelihood, samples: Samples) -> None:
        self._likelihood, self._count = likelihood, len(samples)
        self._has_drift = bool(samples.drift.size)
        self._attempts: list[_Attempt] = []
        # Blocks are not quite independent, which overstates the evidence for anything.
        self._penalty_factor = 1.0 if self._count <= _EXACT_SAMPLES else 2.0
        self._usual_reach_m = math.sqrt(likelihood.spacing_m * likelihood.extent_m)

    @property
    def _best(self) -> _Attempt:
        return max(self._attempts, key=lambda one: one.score)

    def make(self, anisotropic: bool | None) -> Fit:
        flat = Form(())
        self._try(flat, self._likelihood.start(flat, ()), 0.0)
        if self._count >= _LEAST_FOR_PATTERN:
            self._try_kinds(bool(anisotropic))
            if anisotropic is None and self._count >= _LEAST_FOR_ANISOTROPY:
                self._try_anisotropy()
            if self._count >= _LEAST_FOR_NESTING:
                self._try_nesting()
        # An attempt given up at its first step repeats the model that it started from.
        distinct = {one.model: one for one in reversed(self._attempts)}.values()
        ranked = sorted(distinct, key=lambda one: -one.score)
        candidates = tuple(Fit(one.model, one.log_likelihood, one.score) for one in ranked)
        best = self._best
        return Fit(best.model, best.log_likelihood, best.score, candidates, self._notes(best.model))

    def _try(self, form: Form, start: Floats, price: float, *, rival: bool = False) -> _Attempt:
        prior, price = self._prior(form), price * self._penalty_factor
        needed = self._best.score + price if rival else -np.inf
        found = self._likelihood.maximise(
            form, start, prior=prior, tolerance=_ROUGHLY * self._penalty_factor**2, needed=needed
        )
        score = found.log_likelihood - prior.penalty(found.parameters) - price
        model = tidy_model(found, self._likelihood)
        if form.units:
            # A survey cannot show that there is no nugget, and kriging is steadier with one.
            model = replace(model, nugget=max(model.nugget, 1e-4 * model.sill))
        price /= self._penalty_factor
        self._attempts.append(
            _Attempt(form, found.parameters, price, model, found.log_likelihood, score)
        )
        return self._attempts[-1]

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
        if first.score < self._best.score - 1.5:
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
            nugget, log_sill, log_range, *anisotropy = best.parameters
            half = log_sill - math.log(2)
            start = np.array([nugget, half, log_range - 0.8, half, log_range + 1.0, *anisotropy])
            form = Form(best.form.units * 2, best.form.anisotropic)
            self._try(form, start, best.price + _PRICE_OF_NESTING, rival=True)

    def _notes(self, model: Model) -> tuple[str, ...]:
        spacing_m, extent_m = self._likelihood.spacing_m, self._likelihood.extent_m
        if self._count < _LEAST_FOR_PATTERN:
            return (
                f"{self._count} places are too few to show a pattern, so the best estimate "
                f"between them is the {'drift' if self._has_drift else 'mean'}. Sample 30 or more.",
            )
        if not model.structures and self._has_drift:
            return ()  # The drift may well hold all of the pattern.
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
