"""Use covariates as a drift in the normal scores of counts, where they improve the map."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from geostats.counts.latent import LatentField
from geostats.transforms import NormalScores
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, quoted
from prescription.density.cells import Cells, nearest_cells
from prescription.density.covariates.surfaces import Names, Selection, saves_error, select

# A covariate that is pure noise gains this much in about one survey in twenty.
_LEAST_GAIN = 2.0

_FEWEST_PLACES = 10


@dataclass(frozen=True, eq=False)
class ScoredCovariate:
    """A layer as normal scores, which limits outliers. Where it has no value, the score is 0."""

    at_places: Floats
    raster: Floats


@dataclass(frozen=True)
class DriftCheck:
    """How well one set of covariates predicts each count from the others.

    Attributes:
        names: The covariates; none for the map without any.
        rmse_m2: Root mean squared error.
        log_score: Sum of the logarithms of the chances given to what was found.
        used: Whether the map is made with this set.
    """

    names: tuple[str, ...]
    rmse_m2: float
    log_score: float
    used: bool


def score_covariates(
    rasters: Mapping[str, Floats], cells: Cells, xy_m: Floats, remarks: Remarks
) -> dict[str, ScoredCovariate]:
    """Turn the usable layers into normal scores, and warn of the others."""
    places, usable = nearest_cells(cells.grid, xy_m), {}
    for name, raster in rasters.items():
        if raster.shape != cells.grid.shape:
            raise InputError(
                "Covariate {name} has shape {shape}, but the field's grid has {grid_shape}. "
                "Resample it to that grid.",
                "covariate",
                name=quoted(name),
                shape=raster.shape,
                grid_shape=cells.grid.shape,
            )
        known = np.isfinite(raster)
        sampled = raster[places][known[places]]
        if len(sampled) < max(_FEWEST_PLACES, len(xy_m) / 2):
            remarks.warn(
                "Covariate {name} has a value at only {count} of {places} sampled places, too few "
                "to judge it, so it is not used.",
                name=quoted(name),
                count=len(sampled),
                places=len(xy_m),
            )
        elif sampled.min() == sampled.max():
            remarks.warn(
                "Covariate {name} is the same at every sample, so it is not used.",
                name=quoted(name),
            )
        else:
            scores = np.where(known, NormalScores.fit(sampled).scores(raster), 0.0)
            usable[name] = ScoredCovariate(scores[places], scores.astype(np.float32))
            if (missing := 1 - known[cells.inside].mean()) >= 0.01:
                remarks.warn(
                    "Covariate {name} has no value on {missing:.0%} of the field, where it is "
                    "taken to be typical.",
                    name=quoted(name),
                    missing=missing,
                )
    return usable


def choose_drift(
    covariates: Mapping[str, ScoredCovariate], fit: Callable[[Names], LatentField]
) -> Selection[LatentField]:
    """Add covariates, best first, while leave-one-out prediction clearly improves."""
    return select(
        fit(()), list(covariates), fit, loss=lambda field: -field.log_score, beats=_clearly_better
    )


def drift_checks(selection: Selection[LatentField]) -> tuple[DriftCheck, ...]:
    """Every comparison made; none if no covariate was on offer."""
    if len(selection.fits) == 1:
        return ()
    return tuple(
        DriftCheck(names, _rmse_m2(field), field.log_score, names == selection.used)
        for names, field in selection.fits.items()
    )


def _clearly_better(new: LatentField, old: LatentField) -> bool:
    saves = saves_error(_errors_m2(new), _errors_m2(old), standard_errors=1.0)
    return saves and new.log_score > old.log_score + _LEAST_GAIN


def _errors_m2(field: LatentField) -> Floats:
    return field.predicted_m2 - field.counts.density_m2


def _rmse_m2(field: LatentField) -> float:
    return float(np.sqrt(np.mean(_errors_m2(field) ** 2)))
