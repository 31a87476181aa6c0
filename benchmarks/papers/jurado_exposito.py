"""The gain from terrain of Jurado-Expósito et al. (2009), on fields generated from its tables."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from benchmarks.papers.sections import Section, table
from geostats import Grid, Model, Samples, Structure, cross_validate, simulate
from prescription.base.arrays import Floats

SPACING_M = 7.0
SIDES = {"Casilla": 21, "Cruce": 16}
"""Samples along each side of a square, for the paper's 449 and 256."""
NEIGHBOURS = 16
"""The paper fits the drift in a moving neighbourhood, but does not give its size."""


class Case(NamedTuple):
    """A species in a field: Tables II and III, and the mean squared errors of Table IV."""

    field: str
    species: str
    kind: str
    practical_range_m: float
    nugget: float
    sill: float
    correlation: float
    ordinary_mse: float
    drift_mse: float

    def model(self, nugget: float, partial_sill: float) -> Model:
        """A variogram of this kind and range."""
        range_m = self.practical_range_m / (3 if self.kind == "exp" else 1)
        return Model(nugget, (Structure(self.kind, partial_sill, range_m),))


CASES = (
    Case("Casilla", "Ridolfia segetum", "exp", 28.8, 0.24, 1.5, 0.296, 1.11, 0.93),
    Case("Casilla", "Phalaris", "sph", 41.5, 5.6, 40.9, -0.235, 15.6, 13.9),
    Case("Casilla", "Sinapis arvensis", "sph", 24.5, 1.21, 8.2, -0.243, 9.9, 8.2),
    Case("Casilla", "Amaranthus albus", "sph", 44.0, 33.6, 355.2, -0.590, 108.9, 99.1),
    Case("Cruce", "Phalaris", "exp", 49.7, 44.0, 126.0, -0.357, 94.53, 82.06),
    Case("Cruce", "Chrozophora tinctoria", "sph", 46.1, 10.6, 33.6, 0.290, 23.61, 21.6),
)


def errors(case: Case, fields: int, seed: int) -> Floats:
    """Leave-one-out mean squared errors, as (fields, all or near neighbours, without or with).

    Weeds are slope x elevation + residual. Both parts have the weed's range, and only the
    residual has a nugget, so their sum has the published variogram and correlation.
    """
    grid = Grid(0.0, 0.0, SIDES[case.field], SIDES[case.field], SPACING_M)
    xy_m = np.column_stack([axis.ravel() for axis in np.meshgrid(grid.x_m, grid.y_m)])
    slope = case.correlation * math.sqrt(case.sill)
    whole = case.model(case.nugget, case.sill - case.nugget)
    rest = case.model(case.nugget, case.sill - case.nugget - slope**2)
    terrains = simulate(None, case.model(0, 1), grid, count=fields, seed=2 * seed)
    residuals = simulate(None, rest, grid, count=fields, seed=2 * seed + 1)
    found = []
    for terrain, residual in zip(terrains, residuals, strict=True):
        weeds = (slope * terrain + residual).ravel()
        both = Samples(xy_m, weeds), Samples(xy_m, weeds, drift=terrain.reshape(-1, 1))
        # Like the paper, we krige with the weed's own variogram either way.
        found += [
            cross_validate(samples, whole, neighbours=neighbours).rmse ** 2
            for neighbours in ("auto", NEIGHBOURS)
            for samples in both
        ]
    return np.reshape(found, (fields, 2, 2))


def run(fields: int = 40) -> Section:
    rows = []
    for seed, case in enumerate(CASES):
        mse = errors(case, fields, seed)
        gains_pct = 100 * (1 - mse[..., 1] / mse[..., 0])
        overall, local = (
            f"{gain.mean():+.1f} ± {gain.std(ddof=1) / math.sqrt(fields):.1f}"
            for gain in gains_pct.T
        )
        rows.append(
            [
                f"{case.field}, *{case.species}*",
                f"{case.correlation:+.2f}",
                f"{case.ordinary_mse:.3g} ({mse[:, 0, 0].mean():.3g})",
                f"{100 * (1 - case.drift_mse / case.ordinary_mse):+.1f}",
                overall,
                f"{gains_pct[:, 0].max():+.1f}",
                local,
            ]
        )
    header = (
        "Field and weed|Correlation|Error without terrain: paper (ours)|Gain: paper|Ours"
        f"|Ours, best field|Ours, {NEIGHBOURS} neighbours"
    )
    return Section((table(header, rows),))
