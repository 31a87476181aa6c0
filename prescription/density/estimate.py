"""From a survey of counts to a density map."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geostats.counts.latent import LatentField
from geostats.counts.marginal import Tallies, chances, fit_marginal
from geostats.covariance import Model
from geostats.declustering import declustering_weights
from geostats.errors import GeostatsError
from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.density import remarks
from prescription.density.covariates import Covariate, choose_covariates, prepare_covariates
from prescription.density.places import MARGIN_M, at_centres, near
from prescription.density.result import CountEstimate, Validation
from prescription.density.surface import Surface, density_map, pinned, uniform_map
from prescription.errors import InputError
from prescription.job.density import DensityOptions
from prescription.progress import Progress, silent
from prescription.survey.samples import Survey

MAX_PLACES = 100_000
"""Most cells with a sample in them."""

_FEW_PLACES = 30
_FEWEST_FOR_A_STAGE = 8
_STAGE = "Mapping density"


def estimate_density(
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
    counts, notes, warnings = _place(survey, cells)
    model = _given_model(options.model, variogram_survey, cells)
    weights = declustering_weights(counts.xy_m)
    mean_m2 = float(np.average(counts.density_m2, weights=weights))
    if not _varies(counts):
        progress(_STAGE, 3, 3)
        notes.append(remarks.uniform(counts, survey.species, options.unit_system))
        return CountEstimate(
            uniform_map(cells, mean_m2), counts, mean_m2, tuple(notes), tuple(warnings)
        )

    candidates, complaints = prepare_covariates(covariates or {}, cells, counts.xy_m)
    density_at = fit_marginal(counts, weights)
    field, chosen, trials = choose_covariates(
        candidates, lambda some: LatentField.fit(counts, density_at, _drift(counts, some), model)
    )
    progress(_STAGE, 1, 3)
    present = counts.density_m2 > 0
    if options.two_stage and min(present.sum(), (~present).sum()) >= _FEWEST_FOR_A_STAGE:
        surface, presence = _two_stages(counts, weights, cells, chosen, model)
        validation = Validation(counts.density_m2, _two_stage_predictions(surface, presence))
    else:
        surface, presence = Surface(field, cells, chosen), None
        validation = Validation(counts.density_m2, field.predicted_m2)
        if options.two_stage:
            warnings.append(remarks.no_two_stages(present, _FEWEST_FOR_A_STAGE))
    progress(_STAGE, 2, 3)
    estimate = CountEstimate(
        density_map(surface, presence),
        counts,
        mean_m2,
        (),
        (),
        surface.field,
        presence.field if presence else None,
        "given" if options.model else "separate survey" if model else "fitted",
        validation,
        trials,
    )
    if counts.area_m2 is None and not estimate.flat:
        estimate = replace(estimate, density=pinned(estimate.density, counts))
    progress(_STAGE, 3, 3)
    return replace(
        estimate,
        notes=(*notes, *remarks.notes(estimate)),
        warnings=(*warnings, *complaints, *remarks.warnings(estimate, options.unit_system)),
    )


def _place(survey: Survey, cells: Cells) -> tuple[Tallies, list[str], list[str]]:
    """The counts that bear on this field, pooled by cell, with notes and warnings."""
    close = near(survey, cells.grid)
    if not close.any():
        raise InputError(
            f"None of the {len(close)} samples lies within {MARGIN_M:g} m of field "
            f"{cells.field.name!r}. Check that survey and boundary are of the same field and CRS.",
            "boundary",
        )
    counts = at_centres(survey, cells.grid).take(close).pooled()
    if len(counts) > MAX_PLACES:
        coarser_m = np.ceil(np.sqrt(cells.inside.size / MAX_PLACES) * cells.grid.cell_m)
        raise InputError(
            f"The survey has samples in {len(counts):,} cells, and the limit is {MAX_PLACES:,}. "
            f"Use --cell {coarser_m:g}, which pools them.",
            "cell",
        )
    notes, warnings = [], []
    if len(counts) < close.sum():
        notes.append(
            f"Samples that share a cell were pooled: {close.sum():,} became {len(counts):,}."
        )
    if len(counts) < _FEW_PLACES:
        warnings.append(
            f"The map needs {_FEW_PLACES} sampled places or more and has only {len(counts)}, "
            "so it and its uncertainty are both rough."
        )
    if not close.all():
        warnings.append(
            f"Not used for the map, as more than {MARGIN_M:g} m from the field: "
            f"{(~close).sum():,} of the {len(close):,} samples, such as row "
            f"{survey.rows[~close].min()}."
        )
    return counts, notes, warnings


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
            raise InputError(f"--model: {error}", "model") from error
        if not (model.bounded and model.sill > 0):
            raise InputError(
                f"--model: {text!r} does not level off above 0, as a variogram of normal scores "
                "must. Use sph, exp, gau, mat or sta, with sills that add up to 1.",
                "model",
            )
        return model
    if survey is None:
        return None
    counts = at_centres(survey, cells.grid).pooled()
    if len(counts) < _FEWEST_FOR_A_STAGE or not np.ptp(counts.density_m2) or not _varies(counts):
        raise InputError(
            f"--variogram-from: that survey has {len(counts)} distinct places and "
            f"{len(np.unique(counts.density_m2))} distinct counts, too few for a variogram. Give "
            "a larger survey with weeds in it, or leave the option out.",
            "variogram_from",
        )
    return _fit(counts, declustering_weights(counts.xy_m), _drift(counts, []), None).model


def _fit(counts: Tallies, weights: Floats, drift: Floats, model: Model | None) -> LatentField:
    return LatentField.fit(counts, fit_marginal(counts, weights / weights.mean()), drift, model)


def _drift(counts: Tallies, covariates: list[Covariate]) -> Floats:
    return np.reshape([one.at_places for one in covariates], (len(covariates), len(counts))).T


def _two_stages(
    counts: Tallies, weights: Floats, cells: Cells, covariates: list[Covariate], model: Model | None
) -> tuple[Surface, Surface]:
    """Density where present, and presence, as independent fields (Faechner 2003, section 4.2.2)."""
    present, drift = counts.density_m2 > 0, _drift(counts, covariates)
    seen = Tallies(counts.xy_m, present.astype(np.float64), None)
    fields = (
        _fit(counts.take(present), weights[present], drift[present], model),
        _fit(seen, weights, drift, model),
    )
    return Surface(fields[0], cells, covariates), Surface(fields[1], cells, covariates)


def _two_stage_predictions(density: Surface, presence: Surface) -> Floats:
    """Leave-one-out predictions. The second stage never saw the zeros, so there its map serves."""
    counts, grid = presence.field.counts, density.cells.grid
    row, column = grid.cell_of(counts.xy_m)
    places = row.clip(0, grid.rows - 1), column.clip(0, grid.columns - 1)
    mean, variance = (moment[places] for moment in density.moments)
    where_present_m2 = chances(mean, variance) @ density.field.density_at
    where_present_m2[counts.density_m2 > 0] = density.field.predicted_m2
    return np.asarray(where_present_m2 * presence.field.predicted_m2)
