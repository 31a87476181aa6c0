"""Whether the 80% intervals of density maps hold 80% of the truth, with everything fitted."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from functools import cache

import numpy as np
import shapely
from scipy.special import pdtr

from benchmarks.fields import CHAPTER_6, FRAME
from benchmarks.harness import DATA, Figure, report
from geostats import Model
from prescription import Job
from prescription.agronomy import surviving_share
from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.economics import Economics
from prescription.base.arrays import Floats, Ints
from prescription.base.field import Field
from prescription.density import DensityMap, estimate_density
from prescription.density.cells import Cells
from prescription.density.generated import (
    STONY_PLAIN,
    VIKING,
    Infestation,
    count_survey,
    lattice,
    true_density,
)
from prescription.survey.samples import Survey

DOSES = np.linspace(0.0, 1.0, 21)


@dataclass(frozen=True)
class Case:
    infestation: Infestation
    spacing_m: float
    quadrat_m2: float


PATCHY = Infestation("Patchy", 12.0, 1500.0, 800.0, Model.parse("0.15 nug + 0.85 exp(40)"))
CASES = {
    "Stony Plain, 144 counts of 1 m²": Case(STONY_PLAIN, 42.0, 1.0),
    "Viking, 144 counts of 0.25 m²": Case(VIKING, 42.0, 0.25),
    "patchy, half zeros, 144 counts of 0.25 m²": Case(PATCHY, 42.0, 0.25),
    "Stony Plain, 49 counts of 0.25 m²": Case(STONY_PLAIN, 72.0, 0.25),
}


def rectangle(width_m: float, height_m: float, cell_m: float) -> Cells:
    outline = shapely.MultiPolygon([shapely.box(0, 0, width_m, height_m)])
    return Cells.of(Field("Generated", FRAME, outline), cell_m)


@cache
def economics() -> Economics:
    job = Job.parse(CHAPTER_6 | {"survey": "survey.csv"})
    return Assumptions.of(job).economics(1, np.load)


def profit_per_ha(density_m2: Floats, dose: Floats) -> Floats:
    """Of each density and dose, with the settings of Faechner (2003), chapter 6."""
    model = economics()
    survivors_m2 = density_m2 * surviving_share(dose, model.species[0].response)
    revenue = model.price_per_t.average * model.harvest([survivors_m2])
    return revenue - model.herbicide_cost_per_ha * dose


def generated(case: Case, cells: Cells, seed: int) -> tuple[float, bool, bool]:
    """Inside their intervals: the share of cells, the map's profit, and its gain over uniform."""
    truth = true_density(case.infestation, cells.grid, seed)
    places_m = lattice(cells.grid.bounds_m, case.spacing_m)
    survey = count_survey(truth, cells.grid, places_m, case.quadrat_m2, seed)
    density, true_m2 = estimate_density(survey, cells).density, truth[cells.inside]
    inside = (density.quantile_m2(0.1) <= true_m2) & (true_m2 <= density.quantile_m2(0.9))

    table = profit_per_ha(density.levels_m2[:, None], DOSES)
    expected = density.probabilities @ table
    plans = expected.argmax(1)[density.classes], (np.bincount(density.classes) @ expected).argmax()
    drawn = np.array(
        [
            [table[levels, plan].mean() for plan in plans]
            for levels in density.realizations(101, seed)
        ]
    )
    real = np.array([profit_per_ha(true_m2, DOSES[plan]).mean() for plan in plans])

    def holds(weights: list[int]) -> bool:
        low, high = np.quantile(drawn @ weights, [0.1, 0.9])
        return bool(low <= real @ weights <= high)

    return inside.mean(), holds([1, 0]), holds([1, -1]) if np.ptp(drawn @ [1, -1]) else np.nan


def held_out(
    cells: Cells, trees: Floats, sampled: Ints, covariates: dict[str, Floats] | None = None
) -> DensityMap:
    """The map from some cells of a census."""
    area_m2 = np.full(len(sampled), cells.grid.cell_m**2)
    xy_m = np.column_stack(cells.centres_m)[sampled]
    survey = Survey("trees", xy_m, trees[sampled] / area_m2, area_m2, sampled)
    return estimate_density(survey, cells, covariates=covariates).density


def census_coverage(samples: int, seed: int) -> float:
    """Of held-out 20 m counts, by the randomised probability integral transform."""
    cells, rng = rectangle(1000, 500, 20.0), np.random.default_rng(seed)
    x_m, y_m = np.loadtxt(DATA / "surveys/bei_points.csv", delimiter=",", skiprows=1).T
    trees = np.histogram2d(y_m, x_m, cells.grid.shape, [(0, 500), (0, 1000)])[0].ravel()
    sampled, rest = np.split(rng.permutation(cells.count), [samples])
    density = held_out(cells, trees, sampled)
    found, expected = trees[rest, None], 400 * density.levels_m2
    less = np.where(found > 0, pdtr(np.maximum(found - 1, 0), expected), 0.0)
    between = less + rng.random(found.shape) * (pdtr(found, expected) - less)
    transformed = (density.probabilities[density.classes[rest]] * between).sum(axis=1)
    return float(np.mean((transformed > 0.1) & (transformed < 0.9)))


def census_errors(samples: int, seed: int) -> list[float]:
    """Mean squared error of held-out 10 m counts, with elevation and slope and without."""
    cells = rectangle(1000, 500, 10.0)
    table = np.genfromtxt(DATA / "surveys/bei_counts_10m.csv", delimiter=",", names=True)
    table = np.sort(table, order=["y", "x"])
    terrain = {name: table[name].reshape(cells.grid.shape) for name in ("elev", "grad")}
    sampled, rest = np.split(np.random.default_rng(seed).permutation(cells.count), [samples])
    maps = (held_out(cells, table["count"], sampled, layers) for layers in (terrain, None))
    return [np.mean((100 * one.mean_m2 - table["count"])[rest] ** 2) for one in maps]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=80, help="of each kind")
    options = parser.parse_args()
    cells, figures, kinds = rectangle(504, 504, 4.0), [], []
    for index, (name, case) in enumerate(CASES.items()):
        seeds = range(1000 * index, 1000 * index + options.fields)
        kinds.append(100 * np.nanmean([generated(case, cells, seed) for seed in seeds], axis=0))
        figures += [
            Figure(f"True density, {name}, %", kinds[-1][0], 72, 88),
            Figure(f"Profit, {name}, %", kinds[-1][1]),
        ]
    _, profit, gain = np.mean(kinds, axis=0)
    figures += [
        Figure(f"Profit, all {len(CASES) * options.fields} fields, %", profit, 72, 88),
        Figure("Gain of the map over a uniform rate, where they differ, %", gain, 72, 88),
    ]
    for samples in (100, 300):
        share = np.mean([census_coverage(samples, seed) for seed in range(10)])
        figures.append(
            Figure(f"Held-out 20 m counts of bei, from {samples}, %", 100 * share, 72, 88)
        )
    with_terrain, without = np.transpose([census_errors(400, seed) for seed in range(10)])
    name = "Held-out error of 10 m counts of bei, from 400: with terrain / without"
    figures.append(Figure(name, (with_terrain.sum() / without.sum()) ** 0.5, at_most=1.0))
    figures.append(Figure("Of those 10 maps, how many use terrain", sum(with_terrain != without)))
    report("Share of the truth inside 80% intervals", figures)


if __name__ == "__main__":
    main()
