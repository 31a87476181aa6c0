"""Maps from scouts' real records, on small generated fields whose weeds are known.

Ratings, few counts, counts aimed at patches, patchy clean ground, and last year's map.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from benchmarks.fields import SMALL, clean_patches, field_a, small_job, small_scores
from benchmarks.harness import Figure, report
from prescription import Job
from prescription.base.arrays import Floats, Ints
from prescription.density import DensityMap
from prescription.density.cells import write_rasters
from prescription.pipeline.steps import BuildResult, run_steps

CLASSES = "0=0,1=0-0.5,2=0.5-1.5,3=1.5-4.5"


def build(cells: Ints, columns: dict[str, Iterable[object]], **settings: object) -> BuildResult:
    with tempfile.TemporaryDirectory() as folder:
        return run_steps(Job.parse(small_job(Path(folder), cells, columns) | settings))


def counts(true_m2: Floats, count: int, seed: int) -> tuple[Ints, dict[str, Iterable[object]]]:
    """Poisson counts of 1 m² in random cells."""
    rng = np.random.default_rng(seed)
    cells = rng.permutation(len(true_m2))[:count]
    return cells, {"count": rng.poisson(true_m2[cells])}


def earned(result: BuildResult, true_m2: Floats, plan: str | None = None) -> float:
    """Per ha on the true weeds, by the advised plan unless another is named."""
    dose = result.plans[plan or result.recommended].dose
    return result.profit.economics.score([true_m2], dose).profit_per_ha


def density_of(result: BuildResult) -> DensityMap:
    return next(iter(result.weeds.densities.values()))


def coverage(density: DensityMap, true_m2: Floats) -> float:
    """The share of cells inside their 80% interval. A truth on the edge of one counts in part."""
    below = np.cumsum(density.probabilities, axis=1)[density.classes]
    level = np.abs(true_m2[:, None] - density.levels_m2).argmin(axis=1)
    upper = below[np.arange(len(level)), level] + 1e-9
    lower = upper - density.probabilities[density.classes, level] - 1e-9
    return float(np.mean((upper.clip(0.1, 0.9) - lower.clip(0.1, 0.9)) / (upper - lower)))


def mean_and_error(name: str, values: Floats, **target: float) -> list[Figure]:
    error = np.std(values, ddof=1) / len(values) ** 0.5
    return [Figure(name, np.mean(values), **target), Figure("Its standard error", error)]


def ratings(seeds: range) -> list[Figure]:
    held: dict[float | None, list[float]] = {None: [], 1.0: []}
    for seed in seeds:
        rank = np.searchsorted([-0.5, 0.4, 1.0], small_scores("0.1 nug + 0.9 sph(120)", seed))
        cells = np.random.default_rng(seed).permutation(len(rank))[:40]
        for quadrat, shares in held.items():
            result = build(cells, {"rating": rank[cells]}, classes=CLASSES, quadrat=quadrat)
            shares.append(coverage(density_of(result), np.array([0, 0.25, 1, 3])[rank]))
    return [
        Figure(f"40 ratings, {how} a quadrat: inside 80% intervals, %", 100 * np.mean(it), 75, 85)
        for how, it in zip(("without", "with"), held.values(), strict=True)
    ]


def gains_over_flat(field: Callable[[int], Floats], seeds: range) -> tuple[Floats, Floats]:
    """From 40 counts: the gain per ha over a flat map, and whether the counts show a pattern."""
    found = []
    for seed in seeds:
        true_m2 = field(seed)
        survey = counts(true_m2, 40, seed)
        fitted, flat = (build(*survey, quadrat=1, model=model) for model in (None, "1 nug"))
        (estimate,) = fitted.weeds.estimates.values()
        found.append((earned(fitted, true_m2) - earned(flat, true_m2), estimate.shows_pattern))
    gain, shown = np.transpose(found)
    return gain, shown > 0


def few_counts(seeds: range) -> list[Figure]:
    gain, shown = gains_over_flat(field_a, range(3 * seeds.start, 3 * seeds.stop))
    noise, _ = gains_over_flat(lambda seed: field_a(seed, "1 nug"), seeds)
    name = f"40 counts that cannot show their pattern ({(~shown).sum()} of {len(shown)} fields)"
    return [
        *mean_and_error(f"{name}: gain over a flat map, per ha", gain[~shown], at_least=3),
        Figure("The same in the other fields, per ha", gain[shown].mean()),
        *mean_and_error("40 counts of pure noise: loss to a flat map, per ha", -noise, at_most=0.5),
    ]


def promises(seeds: range) -> list[Figure]:
    figures = []
    for name, field, times in (("clean ground", clean_patches, 3), ("all", field_a, 1)):
        found = []
        # The gains are small where only clean ground is patchy, so that needs more fields.
        for seed in range(times * seeds.start, times * seeds.stop):
            true_m2 = field(seed)
            result = build(*counts(true_m2, 100, seed), quadrat=1)
            if result.recommended == "map":
                gain = earned(result, true_m2) - earned(result, true_m2, "uniform")
                found.append((gain, result.profit.gain_per_ha("map", "uniform")))
        gain, promised = np.transpose(found)
        share = gain.sum() / promised.sum()
        error = np.std(gain - share * promised, ddof=1) * len(gain) ** 0.5 / promised.sum()
        figures += [
            Figure(
                f"100 counts, {name} patchy: share of the promised gain that is earned",
                share,
                at_least=0.85,
            ),
            Figure("Its standard error", error),
            Figure(f"That gain in the {len(gain)} fields with a map advised, per ha", gain.mean()),
        ]
    return figures


def aimed(seeds: range) -> list[Figure]:
    found = []
    for seed in seeds:
        true_m2, rng = field_a(seed), np.random.default_rng(seed)
        planned = rng.permutation(len(true_m2))[:30]
        weedy = np.setdiff1d(np.flatnonzero(true_m2 > np.quantile(true_m2, 0.7)), planned)
        cells = np.append(planned, rng.permutation(weedy)[:15])
        plants = rng.poisson(true_m2[cells])
        results = (
            build(planned, {"count": plants[:30]}, quadrat=1),
            build(cells, {"count": plants}, quadrat=1),
            build(cells, {"count": plants, "aimed": [0] * 30 + [1] * 15}, quadrat=1),
        )
        found.append([(it.weeds.mean_m2.mean() / 60, earned(it, true_m2)) for it in results])
    (_, unmarked, marked), (alone, _, with_aimed) = np.transpose(found, (2, 1, 0))
    return [
        Figure("30 planned and 15 aimed counts, unmarked: mapped / true mean", unmarked.mean()),
        Figure("The same, marked as aimed", marked.mean(), 0.9, 1.1),
        *mean_and_error("What the marked counts add to the 30, per ha", with_aimed - alone),
    ]


def earlier(seeds: range) -> list[Figure]:
    squares = []
    for seed in seeds:
        true_m2 = field_a(seed)
        survey, scores = counts(true_m2, 30, seed), np.log(true_m2 / true_m2.mean()) / 1.2
        other = small_scores("0.3 nug + 0.7 sph(80)", seed + 10**6)
        results = [build(*survey, quadrat=1)]
        for correlation in (0.45, 0.0):
            last_m2 = 30 * np.exp(
                1.2 * (correlation * scores + (1 - correlation**2) ** 0.5 * other)
            )
            with tempfile.TemporaryDirectory() as folder:
                path, crs = Path(folder, "last.tif"), results[0].weeds.cells.field.frame.crs
                write_rasters(
                    path, SMALL, crs, {"weeds": last_m2.reshape(SMALL.shape)}, "plants/m2"
                )
                results.append(build(*survey, quadrat=1, earlier=path))
        squares.append([np.mean((it.weeds.mean_m2 - true_m2) ** 2) for it in results])
    alone, useful, useless = np.sqrt(squares).T
    name = "30 counts and last year's map at a correlation of"
    return [
        *mean_and_error(f"{name} 0.45: change of error, %", 100 * (useful / alone - 1), at_most=-3),
        *mean_and_error(f"{name} 0: change of error, %", 100 * (useless / alone - 1), at_most=1),
    ]


PARTS = {part.__name__: part for part in (ratings, few_counts, promises, aimed, earlier)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=60, help="of each kind")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=list(PARTS))
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.fields)
    figures = [figure for name in options.only for figure in PARTS[name](seeds)]
    report(f"Scouts' records on {options.fields} generated 9 ha fields of each kind", figures)


if __name__ == "__main__":
    main()
