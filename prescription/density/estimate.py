"""Estimate a density map from a survey of counts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geostats.counts.latent import LatentField
from geostats.counts.marginal import Tallies, chances, fit_marginal
from geostats.covariance import Model, ModelLike
from geostats.errors import GeostatsError
from geostats.transforms import declustering_weights
from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.base.progress import Progress, silent
from prescription.density import result
from prescription.density.cells import Cells
from prescription.density.covariates.surfaces import Names
from prescription.density.drift import (
    MARGIN_M,
    ScoredCovariate,
    at_centres,
    choose_drift,
    drift_checks,
    near,
    nearest_cells,
    score_covariates,
)
from prescription.density.map import DensityMap
from prescription.density.options import DensityOptions
from prescription.density.result import CountEstimate, LeftOutCounts
from prescription.density.score_map import ScoreMap, density_map, pinned, uniform_map
from prescription.survey.samples import Survey

MAX_PLACES = 100_000
"""Most cells with a sample in them."""

_FEW_PLACES = 30

_FEWEST_FOR_A_STAGE = 8

_STAGE = "Mapping density"


def estimate_from_counts(
    survey: Survey,
    cells: Cells,
    options: DensityOptions | None = None,
    *,
    variogram_survey: Survey | None = None,
    covariates: Mapping[str, Floats] | None = None,
    progress: Progress = silent,
) -> CountEstimate:
    """Map the true density behind a survey. This reads no files, and simulates nothing yet.

    Args:
        survey: In the local metres of the field.
        cells: Where to estimate. Samples in one cell are pooled.
        options: Its `model` and `two_stage` act here.
        variogram_survey: A separate survey to take the variogram from.
        covariates: Named rasters on `cells.grid`, NaN where unknown. Those that help are used.
        progress: Told of each step.
    """
    options = options or DensityOptions()
    progress(_STAGE, 0, 3)
    remarks = Remarks()
    counts = _place(survey, cells, remarks)
    model = _given_model(options.model, variogram_survey, cells)
    weights = declustering_weights(counts.xy_m)
    mean_m2 = float(np.average(counts.density_m2, weights=weights))
    if _varies(counts):
        offered = score_covariates(covariates or {}, cells, counts.xy_m, remarks)
        mapper = _Mapper(counts, weights, cells, model, offered)
        estimate = mapper.estimate(options, mean_m2, remarks, progress)
        remarks.notes += result.notes(estimate)
        remarks.warnings += result.warnings(estimate, options.unit_system)
    else:
        estimate = CountEstimate(uniform_map(cells, mean_m2), counts, mean_m2)
        remarks.note(result.uniform(counts, survey.species, options.unit_system))
    progress(_STAGE, 3, 3)
    return replace(estimate, notes=tuple(remarks.notes), warnings=tuple(remarks.warnings))


@dataclass(frozen=True, eq=False)
class _Mapper:
    """Counts that vary, with their declustering weights and all else that a fit needs."""

    counts: Tallies
    weights: Floats
    cells: Cells
    model: Model | None
    covariates: Mapping[str, ScoredCovariate]

    def estimate(
        self, options: DensityOptions, mean_m2: float, remarks: Remarks, progress: Progress
    ) -> CountEstimate:
        counts, density_at = self.counts, fit_marginal(self.counts, self.weights)
        selection = choose_drift(
            self.covariates,
            lambda names: LatentField.fit(counts, density_at, self._drift(names), self.model),
        )
        progress(_STAGE, 1, 3)
        present = counts.density_m2 > 0
        if options.two_stage and min(present.sum(), (~present).sum()) >= _FEWEST_FOR_A_STAGE:
            scores, presence = self._two_stages(present, selection.used)
            predicted_m2 = _two_stage_predictions(scores, presence)
        else:
            scores, presence = self._on_cells(selection.chosen, selection.used), None
            predicted_m2 = scores.field.predicted_m2
            if options.two_stage:
                remarks.warn(result.no_two_stages(present, _FEWEST_FOR_A_STAGE))
        progress(_STAGE, 2, 3)
        estimate = CountEstimate(
            density_map(scores, presence),
            counts,
            mean_m2,
            scores.field,
            presence.field if presence else None,
            "given" if options.model else "separate survey" if self.model else "fitted",
            LeftOutCounts(counts.density_m2, predicted_m2),
            drift_checks(selection),
        )
        if counts.area_m2 is None and not estimate.flat:
            return replace(estimate, density=pinned(estimate.density, counts))
        return estimate

    def _drift(self, names: Names) -> Floats:
        columns = [self.covariates[name].at_places for name in names]
        return np.reshape(columns, (len(names), len(self.counts))).T

    def _on_cells(self, field: LatentField, names: Names) -> ScoreMap:
        return ScoreMap(field, self.cells, [self.covariates[name] for name in names])

    def _two_stages(self, present: Bools, names: Names) -> tuple[ScoreMap, ScoreMap]:
        """Density where present, and presence, as independent fields (Faechner 2003, 4.2.2)."""
        weights, drift = self.weights, self._drift(names)
        density = _fit(self.counts.take(present), weights[present], drift[present], self.model)
        seen = Tallies(self.counts.xy_m, present.astype(np.float64), None)
        presence = _fit(seen, weights, drift, self.model)
        return self._on_cells(density, names), self._on_cells(presence, names)


def _place(survey: Survey, cells: Cells, remarks: Remarks) -> Tallies:
    """The counts that bear on this field, pooled by cell."""
    close = near(survey, cells.grid)
    if not close.any():
        raise InputError(
            "None of the {count} samples lies within {margin_m:g} m of field "
            "{name!r}. Check that survey and boundary are of the same field and CRS.",
            "boundary",
            count=len(close),
            margin_m=MARGIN_M,
            name=cells.field.name,
        )
    counts = at_centres(survey, cells.grid).take(close).pooled()
    if len(counts) > MAX_PLACES:
        coarser_m = np.ceil(np.sqrt(cells.inside.size / MAX_PLACES) * cells.grid.cell_m)
        raise InputError(
            "The survey has samples in {count:,} cells, and the limit is {limit:,}. "
            "Use {--cell} {coarser_m:g}, which pools them.",
            "cell",
            count=len(counts),
            limit=MAX_PLACES,
            coarser_m=coarser_m,
        )
    if len(counts) < close.sum():
        remarks.note(
            "Samples that share a cell were pooled: {close:,} became {count:,}.",
            close=close.sum(),
            count=len(counts),
        )
    if len(counts) < _FEW_PLACES:
        remarks.warn(
            "The map needs {few_places} sampled places or more and has only {count}, "
            "so it and its uncertainty are both rough.",
            few_places=_FEW_PLACES,
            count=len(counts),
        )
    if not close.all():
        remarks.warn(
            "Not used for the map, as more than {margin_m:g} m from the field: "
            "{close:,} of the {count:,} samples, such as row "
            "{row}.",
            margin_m=MARGIN_M,
            close=(~close).sum(),
            count=len(close),
            row=survey.rows[~close].min(),
        )
    return counts


def _varies(counts: Tallies) -> bool:
    """Whether there is anything to fit. Equal counts leave doubt; equal exact densities do not."""
    if counts.area_m2 is None:
        return bool(np.ptp(counts.density_m2) > 1e-9 * counts.density_m2.max())
    return bool(counts.density_m2.any())


def _given_model(text: str | None, survey: Survey | None, cells: Cells) -> Model | None:
    if text is not None:
        try:
            model = Model.parse(text)
        except GeostatsError as error:
            raise InputError("{--model}: {error}", "model", error=error) from error
        if not (model.bounded and model.sill > 0):
            raise InputError(
                "{--model}: {text!r} does not level off above 0, as a variogram of normal scores "
                "must. Use sph, exp, gau, mat or sta, with sills that add up to 1.",
                "model",
                text=text,
            )
        return model
    if survey is None:
        return None
    counts = at_centres(survey, cells.grid).pooled()
    if len(counts) < _FEWEST_FOR_A_STAGE or not np.ptp(counts.density_m2) or not _varies(counts):
        raise InputError(
            "{--variogram-from}: that survey has {count} distinct places and "
            "{count2} distinct counts, too few for a variogram. Give "
            "a larger survey with weeds in it, or leave the option out.",
            "variogram_from",
            count=len(counts),
            count2=len(np.unique(counts.density_m2)),
        )
    return _fit(counts, declustering_weights(counts.xy_m), np.empty((len(counts), 0)), None).model


def _fit(counts: Tallies, weights: Floats, drift: Floats, model: Model | None) -> LatentField:
    return LatentField.fit(counts, fit_marginal(counts, weights / weights.mean()), drift, model)


def _two_stage_predictions(density: ScoreMap, presence: ScoreMap) -> Floats:
    """Leave-one-out predictions. The second stage never saw the zeros, so there its map serves."""
    counts = presence.field.counts
    places = nearest_cells(density.cells.grid, counts.xy_m)
    mean, variance = (moment[places] for moment in density.moments)
    where_present_m2 = chances(mean, variance) @ density.field.density_at
    where_present_m2[counts.density_m2 > 0] = density.field.predicted_m2
    return np.asarray(where_present_m2 * presence.field.predicted_m2)


@dataclass(frozen=True, eq=False)
class DensityEstimate:
    """What `estimate_density` found.

    Attributes:
        density: The map.
        model: The variogram of normal scores; with two stages, that of density where present.
            None if there was nothing to fit, as on a clean field.
        summary: The method and its checks, as in the summary.json of a build.
        notes: What was done and found.
        warnings: Reasons for doubt.
    """

    density: DensityMap
    model: Model | None
    summary: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def estimate_density(
    survey: Survey,
    cells: Cells,
    *,
    model: ModelLike | None = None,
    variogram_from: Survey | None = None,
    two_stage: bool = False,
    covariates: Mapping[str, Floats] | None = None,
) -> DensityEstimate:
    """Map the true density behind a survey. This reads no files, and simulates nothing yet.

    Args:
        survey: In the local metres of the field.
        cells: Where to estimate. Samples in one cell are pooled.
        model: The variogram of normal scores. By default it is fitted.
        variogram_from: A separate survey to fit it to, if no `model` is given.
        two_stage: Map presence first, then density where present.
        covariates: Named rasters on `cells.grid`, NaN where unknown. Those that help are used.
    """
    text = model if model is None or isinstance(model, str) else str(Model.parse(model))
    options = DensityOptions.parse({"model": text, "two_stage": two_stage})
    found = estimate_from_counts(
        survey, cells, options, variogram_survey=variogram_from, covariates=covariates
    )
    fitted = found.field.model if found.field else None
    return DensityEstimate(found.density, fitted, found.summary(), found.notes, found.warnings)
