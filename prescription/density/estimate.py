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
from geostats.grid import Grid
from geostats.transforms import declustering_weights
from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, as_notes, as_warnings
from prescription.base.progress import Progress, silent
from prescription.base.units import LENGTH
from prescription.density.cells import CELL_TO_TYPE, Cells, nearest_cells
from prescription.density.covariates.surfaces import Names
from prescription.density.drift import ScoredCovariate, choose_drift, drift_checks, score_covariates
from prescription.density.earlier import EarlierMap
from prescription.density.map import DensityMap
from prescription.density.options import DensityOptions
from prescription.density.ratings import with_class_doubt
from prescription.density.result import (
    CountEstimate,
    LeftOutCounts,
    covariate_notes,
    quality_warnings,
    uniform_note,
)
from prescription.density.score_map import ScoreMap, density_map, pinned, uniform_map
from prescription.survey.samples import Survey

MAX_PLACES = 100_000
"""Most cells with a sample in them."""

_FEW_PLACES = 30
_FEWEST_FOR_A_STAGE = 8
_FEWEST_PLANNED = 6
_AIMED_WEIGHT = 0.01
"""Just enough for the field's distribution to reach what was found at aimed samples."""
_STAGE = "Mapping density"
MARGIN_M = 100.0
"""Samples further than this from the rectangle round a field are not used for its map."""


@dataclass(frozen=True, eq=False)
class DensityEstimate:
    """What `estimate_density` found.

    Attributes:
        density: The map.
        model: The variogram of normal scores; with two stages, that of density where present.
            None if there was nothing to fit, as on a clean field.
        summary: The method and its checks, as in the summary.json of a build.
        notes: What was done and found.
        warnings: Reasons why the map may be unreliable.
    """

    density: DensityMap
    model: Model | None
    summary: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def estimate_from_counts(
    survey: Survey,
    cells: Cells,
    options: DensityOptions | None = None,
    *,
    variogram_survey: Survey | None = None,
    covariates: Mapping[str, Floats] | None = None,
    earlier: EarlierMap | None = None,
    progress: Progress = silent,
) -> CountEstimate:
    """Map density as `estimate_density` does, and keep the fits and checks for a report.

    Args:
        survey: In the local metres of the field.
        cells: Where to estimate. Samples in one cell are pooled.
        options: The variogram, whether to map in two stages, and the units of messages.
        variogram_survey: A separate survey to take the variogram from.
        covariates: Named rasters on `cells.grid`, NaN where unknown. Those that help are used.
        earlier: An earlier year's map, believed as far as the samples bear it out.
        progress: Told of each step.
    """
    options = options or DensityOptions()
    progress(_STAGE, 0, 3)
    remarks = Remarks()
    counts = _place(survey, cells, remarks)
    model = _given_model(options.model, variogram_survey, cells)
    aimed = _aimed(survey, counts, cells.grid, remarks)
    weights = np.full(len(counts), _AIMED_WEIGHT)
    weights[~aimed] = declustering_weights(counts.xy_m[~aimed])
    if earlier and (earlier.scores is None or not _varies(counts)):
        remarks.warn(
            "{--earlier} is not used, since {what} the same all over the field.",
            what="it is" if earlier.scores is None else "this year's samples are",
        )
        earlier = None
    mean_m2 = float(np.average(counts.density_m2, weights=weights))
    if _varies(counts):
        offered = score_covariates(covariates or {}, cells, counts.xy_m, remarks)
        mapper = _Mapper(counts, weights, aimed, cells, model, offered, earlier)
        estimate = mapper.estimate(options, mean_m2, remarks, progress)
        remarks.notes += covariate_notes(estimate)
        remarks.warnings += quality_warnings(estimate, is_rated=bool(survey.ratings))
    else:
        estimate = CountEstimate(uniform_map(cells, mean_m2), counts, mean_m2)
        remarks.note(uniform_note(counts, survey.species, is_rated=bool(survey.ratings)))
    progress(_STAGE, 3, 3)
    units = options.unit_system
    return replace(
        estimate,
        notes=as_notes(remarks.notes, units),
        warnings=as_warnings(remarks.warnings, units),
    )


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


@dataclass(frozen=True, eq=False)
class _Mapper:
    """Counts that vary, with their declustering weights and all else that a fit needs."""

    counts: Tallies
    weights: Floats
    aimed: Bools
    cells: Cells
    model: Model | None
    covariates: Mapping[str, ScoredCovariate]
    earlier: EarlierMap | None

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
                remarks.warn(
                    "Two stages need at least {fewest} places with weeds and {fewest} without, but "
                    "there are {present:,} and {absent:,}. The map was made in one stage.",
                    fewest=_FEWEST_FOR_A_STAGE,
                    present=present.sum(),
                    absent=(~present).sum(),
                )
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
            aimed=int(self.aimed.sum()),
            earlier_weight=float((presence or scores).field.coefficients[-1])
            if self.earlier
            else None,
        )
        density = estimate.density
        if counts.bounds_m2 is not None:
            density = with_class_doubt(density, counts)
        if counts.area_m2 is None and not estimate.flat:
            density = pinned(density, counts)
        return replace(estimate, density=density)

    def _drift(self, names: Names) -> Floats:
        columns = [self.covariates[name].at_places for name in names]
        return np.reshape(columns, (len(names), len(self.counts))).T

    def _on_cells(self, field: LatentField, names: Names) -> ScoreMap:
        layers = [self.covariates[name] for name in names]
        if self.earlier and (raster := self.earlier.scores) is not None:
            at_places = raster[nearest_cells(self.cells.grid, field.counts.xy_m)].astype(np.float64)
            field = field.with_prior(at_places, *self.earlier.correlations())
            layers.append(ScoredCovariate(at_places, raster))
        if self.aimed.any():
            field = replace(field, representative=int((~self.aimed).sum()))
        return ScoreMap(field, self.cells, layers)

    def _two_stages(self, present: Bools, names: Names) -> tuple[ScoreMap, ScoreMap]:
        """Density where present, and presence, as independent fields (Faechner 2003, 4.2.2)."""
        weights, drift = self.weights, self._drift(names)
        density = _fit(self.counts.take(present), weights[present], drift[present], self.model)
        seen = Tallies(self.counts.xy_m, present.astype(np.float64), None)
        presence = _fit(seen, weights, drift, self.model)
        return self._on_cells(density, names), self._on_cells(presence, names)


def _place(survey: Survey, cells: Cells, remarks: Remarks) -> Tallies:
    """The counts that bear on this field, pooled by cell."""
    close = _near(survey, cells.grid)
    if not close.any():
        raise InputError(
            "None of the {count} samples lies within {margin:.0f} of field {name!r}. Check that "
            "survey and boundary are of the same field and CRS.",
            "boundary",
            count=len(close),
            margin=LENGTH.of(MARGIN_M),
            name=cells.field.name,
        )
    counts = _at_centres(survey, cells.grid).take(close).pooled()
    if len(counts) > MAX_PLACES:
        coarser_m = np.sqrt(cells.inside.size / MAX_PLACES) * cells.grid.cell_m
        raise InputError(
            "The survey has samples in {count:,} cells, and the limit is {limit:,}. Use {--cell} "
            "{coarser}, which pools them.",
            "cell",
            count=len(counts),
            limit=MAX_PLACES,
            coarser=CELL_TO_TYPE.of(coarser_m),
        )
    if len(counts) < close.sum():
        remarks.note(
            "Samples that share a cell were pooled: {samples:,} became {count:,}.",
            samples=close.sum(),
            count=len(counts),
        )
    if len(counts) < _FEW_PLACES:
        remarks.warn(
            "The map needs {fewest} sampled places or more and has only {count}, so it and its "
            "uncertainty are both rough.",
            fewest=_FEW_PLACES,
            count=len(counts),
        )
    if not close.all():
        remarks.warn(
            "Not used for the map, as more than {margin:.0f} from the field: {far:,} of the "
            "{count:,} samples, such as row {row}.",
            margin=LENGTH.of(MARGIN_M),
            far=(~close).sum(),
            count=len(close),
            row=survey.rows[~close].min(),
        )
    return counts


def _aimed(survey: Survey, counts: Tallies, grid: Grid, remarks: Remarks) -> Bools:
    """Which places have only samples that were aimed at a patch."""
    if survey.aimed is None:
        return np.zeros(len(counts), bool)
    planned_m = _at_centres(survey, grid).xy_m[~survey.aimed]
    aimed = ~np.isin(counts.xy_m @ [1, 1j], planned_m @ [1, 1j])
    if (~aimed).sum() < _FEWEST_PLANNED:
        remarks.warn(
            "Only {planned} of the samples were not aimed at patches, so the aimed ones have to "
            "stand for the whole field, and the map overstates the weeds. Add at least {fewest} at "
            "places chosen before looking.",
            planned=(~aimed).sum(),
            fewest=_FEWEST_PLANNED,
        )
        return np.zeros(len(counts), bool)
    remarks.note(
        "The field's mean and spread of density come from the {planned:,} places that were not "
        "aimed at patches. The aimed samples show where the weeds are.",
        planned=(~aimed).sum(),
    )
    return aimed


def _varies(counts: Tallies) -> bool:
    """Whether a fit is possible. Equal counts or ratings hide variation; densities do not."""
    if counts.area_m2 is None:
        least_m2, most_m2 = counts.limits_m2
        return bool(most_m2.max() - least_m2.min() > 1e-9 * most_m2.max())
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
    counts = _at_centres(survey, cells.grid).pooled()
    if len(counts) < _FEWEST_FOR_A_STAGE or not np.ptp(counts.density_m2) or not _varies(counts):
        raise InputError(
            "{--variogram-from}: that survey has {count} distinct places and {values} distinct "
            "counts, too few for a variogram. Give a larger survey with weeds in it, or leave the "
            "option out.",
            "variogram_from",
            count=len(counts),
            values=len(np.unique(counts.density_m2)),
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


def _near(survey: Survey, grid: Grid) -> Bools:
    """Whether each sample lies on a grid or within `MARGIN_M` of it."""
    low_m, high_m = np.reshape(grid.bounds_m, (2, 2))
    return ((survey.xy_m > low_m - MARGIN_M) & (survey.xy_m < high_m + MARGIN_M)).all(axis=1)


def _at_centres(survey: Survey, grid: Grid) -> Tallies:
    """The samples, each moved to the centre of its cell. The grid's lattice has no end."""
    row, column = grid.cell_of(np.asarray(survey.xy_m, np.float64))
    xy_m = (grid.west_m, grid.south_m) + (np.c_[column, row] + 0.5) * grid.cell_m
    area_m2 = None if survey.quadrat_m2 is None else np.asarray(survey.quadrat_m2, np.float64)
    bounds_m2 = survey.ratings.bounds_m2 if survey.ratings else None
    return Tallies(xy_m, np.asarray(survey.density_m2, np.float64), area_m2, bounds_m2)
