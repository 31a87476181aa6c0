"""The way in from Python: a survey's density map, without the model's workings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geostats.covariance import Model, ModelLike
from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.density.from_counts import estimate_from_counts
from prescription.density.map import DensityMap
from prescription.job.density import DensityOptions
from prescription.survey.samples import Survey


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
