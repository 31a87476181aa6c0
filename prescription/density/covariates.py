"""Choosing the covariates that help to predict the counts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from geostats.counts.latent import LatentField
from geostats.transforms import NormalScores
from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.errors import InputError

# A covariate that is pure noise gains this much in about one survey in twenty.
_LEAST_GAIN = 2.0
_FEWEST_PLACES = 10


@dataclass(frozen=True, eq=False)
class Covariate:
    """A layer as normal scores, which tames outliers. Where it has no value, the score is 0."""

    name: str
    at_places: Floats
    raster: Floats


@dataclass(frozen=True)
class Trial:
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


def prepare_covariates(
    rasters: Mapping[str, Floats], cells: Cells, xy_m: Floats
) -> tuple[list[Covariate], list[str]]:
    """The usable layers, and warnings about the rest."""
    row, column = cells.grid.cell_of(xy_m)
    places = row.clip(0, cells.grid.rows - 1), column.clip(0, cells.grid.columns - 1)
    usable, warnings = [], []
    for name, raster in rasters.items():
        if raster.shape != cells.grid.shape:
            raise InputError(
                f"Covariate {name!r} has shape {raster.shape}, but the field's grid has "
                f"{cells.grid.shape}. Resample it to that grid.",
                "covariate",
            )
        known = np.isfinite(raster)
        sampled = raster[places][known[places]]
        if len(sampled) < max(_FEWEST_PLACES, len(xy_m) / 2):
            warnings.append(
                f"Covariate {name!r} has a value at only {len(sampled)} of {len(xy_m)} sampled "
                "places, too few to judge it, so it is not used."
            )
        elif sampled.min() == sampled.max():
            warnings.append(f"Covariate {name!r} is the same at every sample, so it is not used.")
        else:
            scores = np.where(known, NormalScores.fit(sampled).scores(raster), 0.0)
            usable.append(Covariate(name, scores[places], scores.astype(np.float32)))
            if (missing := 1 - known[cells.inside].mean()) >= 0.01:
                warnings.append(
                    f"Covariate {name!r} has no value on {missing:.0%} of the field, where it is "
                    "taken to be typical."
                )
    return usable, warnings


def choose_covariates(
    candidates: list[Covariate], fit: Callable[[list[Covariate]], LatentField]
) -> tuple[LatentField, list[Covariate], tuple[Trial, ...]]:
    """Add covariates, best first, while leave-one-out prediction clearly improves.

    Returns:
        The chosen fit, its covariates, and every comparison made.
    """
    fits: dict[tuple[Covariate, ...], LatentField] = {(): fit([])}
    if not candidates:
        return fits[()], [], ()
    fits |= {(candidate,): fit([candidate]) for candidate in candidates}
    chosen: tuple[Covariate, ...] = ()
    for candidate in sorted(candidates, key=lambda one: -fits[one,].log_score):
        more = (*chosen, candidate)
        if more not in fits:
            fits[more] = fit(list(more))
        if _clearly_better(fits[more], fits[chosen]):
            chosen = more
    trials = (
        Trial(tuple(one.name for one in key), _rmse_m2(field), field.log_score, key == chosen)
        for key, field in fits.items()
    )
    return fits[chosen], list(chosen), tuple(trials)


def _clearly_better(new: LatentField, old: LatentField) -> bool:
    """Better in log score, and in squared error by more than the standard error of the saving."""
    saved = _squared_errors(old) - _squared_errors(new)
    luck = saved.std() / np.sqrt(len(saved))
    return bool(new.log_score > old.log_score + _LEAST_GAIN and saved.mean() > luck)


def _squared_errors(field: LatentField) -> Floats:
    return (field.predicted_m2 - field.counts.density_m2) ** 2


def _rmse_m2(field: LatentField) -> float:
    return float(np.sqrt(_squared_errors(field).mean()))
