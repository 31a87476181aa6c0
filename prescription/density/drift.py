"""Place samples on a grid's cells, and use covariates as a drift in their scores."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from geostats.counts.latent import LatentField
from geostats.counts.marginal import Tallies
from geostats.grid import Grid
from geostats.transforms import NormalScores
from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, quoted
from prescription.density.cells import Cells
from prescription.density.covariates.surfaces import Names, Selection, saves_error, select
from prescription.survey.samples import Survey

MARGIN_M = 100.0
"""Samples further than this from the rectangle round a field are not used for its map."""


def near(survey: Survey, grid: Grid) -> Bools:
    """Whether each sample lies on a grid or within `MARGIN_M` of it."""
    low_m, high_m = np.reshape(grid.bounds_m, (2, 2))
    return ((survey.xy_m > low_m - MARGIN_M) & (survey.xy_m < high_m + MARGIN_M)).all(axis=1)


def at_centres(survey: Survey, grid: Grid) -> Tallies:
    """The samples, each moved to the centre of its cell. The grid's lattice has no end."""
    row, column = grid.cell_of(np.asarray(survey.xy_m, np.float64))
    xy_m = (grid.west_m, grid.south_m) + (np.c_[column, row] + 0.5) * grid.cell_m
    area_m2 = None if survey.quadrat_m2 is None else np.asarray(survey.quadrat_m2, np.float64)
    return Tallies(xy_m, np.asarray(survey.density_m2, np.float64), area_m2)


def nearest_cells(grid: Grid, xy_m: Floats) -> tuple[Ints, Ints]:
    """(row, column) of each point's cell, or of the nearest cell if it is off the grid."""
    row, column = grid.cell_of(xy_m)
    return row.clip(0, grid.rows - 1), column.clip(0, grid.columns - 1)


def widened(grid: Grid, counts: Tallies) -> tuple[Grid, tuple[slice, slice]]:
    """A grid that holds both `grid` and the counts, and where `grid` lies within it."""
    row, column = grid.cell_of(counts.xy_m)
    south, west = -int(row.min(initial=0)), -int(column.min(initial=0))
    wide = Grid(
        grid.west_m - west * grid.cell_m,
        grid.south_m - south * grid.cell_m,
        west + max(grid.columns, int(column.max()) + 1),
        south + max(grid.rows, int(row.max()) + 1),
        grid.cell_m,
    )
    return wide, (slice(south, south + grid.rows), slice(west, west + grid.columns))


# A covariate that is pure noise gains this much in about one survey in twenty.
_LEAST_GAIN = 2.0

_FEWEST_PLACES = 10


@dataclass(frozen=True, eq=False)
class ScoredCovariate:
    """A layer as normal scores, which tames outliers. Where it has no value, the score is 0."""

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
    """The usable layers. The rest draw a warning."""
    places, usable = nearest_cells(cells.grid, xy_m), {}
    for name, raster in rasters.items():
        if raster.shape != cells.grid.shape:
            raise InputError(
                "Covariate {name} has shape {shape}, but the field's grid has "
                "{shape2}. Resample it to that grid.",
                "covariate",
                name=quoted(name),
                shape=raster.shape,
                shape2=cells.grid.shape,
            )
        known = np.isfinite(raster)
        sampled = raster[places][known[places]]
        if len(sampled) < max(_FEWEST_PLACES, len(xy_m) / 2):
            remarks.warn(
                "Covariate {name} has a value at only {count} of {count2} "
                "sampled places, too few to judge it, so it is not used.",
                name=quoted(name),
                count=len(sampled),
                count2=len(xy_m),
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
                    "Covariate {name} has no value on {missing:.0%} of the field, where "
                    "it is taken to be typical.",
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
