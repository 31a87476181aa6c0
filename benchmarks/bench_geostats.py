"""Kriging and simulation on a grid beside PyKrige and geone, and how density maps scale."""

from __future__ import annotations

import argparse
import importlib
import json
import math

import numpy as np

from benchmarks.bench_calibration import rectangle
from benchmarks.harness import DATA, IN_STEP, Figure, report, run_python, timed
from geostats import Grid, Samples, krige, simulate
from prescription.density import estimate_density
from prescription.density.generated import STONY_PLAIN, count_survey, lattice, true_density

GRID = Grid(0.0, 0.0, 800, 800)
MODEL = STONY_PLAIN.model
REALIZATIONS = 101


def read_scores() -> Samples:
    table = np.loadtxt(DATA / "benchmark/scores.csv", delimiter=",", skiprows=1)
    return Samples(table[:, :2], table[:, 2])


def pykrige_grid(samples: Samples) -> np.ndarray:
    """Estimate and variance by PyKrige, 25 rows of the grid at a time."""
    from pykrige import OrdinaryKriging

    def semivariance(_: list[float], distance_m: np.ndarray) -> np.ndarray:
        short, long = np.minimum(distance_m / 15, 1), np.minimum(distance_m / 410, 1)
        return 0.04 + 0.78 * short * (1.5 - 0.5 * short**2) + 0.18 * long * (1.5 - 0.5 * long**2)

    kriger = OrdinaryKriging(
        *samples.xy_m.T,
        samples.values,
        variogram_model="custom",
        variogram_parameters=[],
        variogram_function=semivariance,
    )
    strips = [kriger.execute("grid", GRID.x_m, y_m) for y_m in np.split(GRID.y_m, 32)]
    return np.concatenate(strips, axis=1)


def kriging(samples: Samples) -> list[Figure]:
    # Neither side is timed on its imports.
    for module in ("pykrige", "geostats.gridded", "geostats.fft"):
        importlib.import_module(module)
    our_s, ours = timed(lambda: krige(samples, MODEL, GRID))
    peer_s, (estimate, variance) = timed(lambda: pykrige_grid(samples))
    return [
        Figure("Ordinary kriging with variance, s", our_s),
        Figure("PyKrige, s", peer_s),
        Figure("Times faster than PyKrige", peer_s / our_s, at_least=8),
        Figure(
            "Largest difference of estimate", np.abs(ours.estimate - estimate).max(), None, 1e-3
        ),
        Figure(
            "Largest difference of variance", np.abs(ours.variance - variance).max(), None, 1e-3
        ),
    ]


def simulation(samples: Samples, peer_count: int) -> list[Figure]:
    from geone import covModel, grf

    def peer() -> np.ndarray:
        parts = [("spherical", {"w": s.sill, "r": [s.range_m] * 2}) for s in MODEL.structures]
        model = covModel.CovModel2D(elem=[("nugget", {"w": MODEL.nugget}), *parts])
        data = {"x": samples.xy_m, "v": samples.values, "mean": 0.0, "conditioningMethod": 2}
        return grf.grf2D(model, (800, 800), (1, 1), (0, 0), nreal=peer_count, verbose=0, **data)

    def at_one_metre(fields: np.ndarray) -> float:
        return float(np.mean([np.mean(np.diff(field) ** 2) / 2 for field in fields]))

    our_s, fields = timed(
        lambda: list(simulate(samples, MODEL, GRID, count=REALIZATIONS, seed=1, mean=0.0))
    )
    peer_s, theirs = timed(peer)
    peer_s *= REALIZATIONS / peer_count
    ours, kriged = np.array(fields), krige(samples, MODEL, GRID, mean=0.0)
    at_data = np.abs(ours[:, *GRID.cell_of(samples.xy_m)] - samples.values).max()
    scatter = np.mean((ours.mean(axis=0) - kriged.estimate) ** 2) * REALIZATIONS
    variance = kriged.variance.mean()
    return [
        Figure(f"{REALIZATIONS} conditional realizations, s", our_s),
        Figure(f"geone{'' if peer_count == REALIZATIONS else ' (extrapolated)'}, s", peer_s),
        Figure("Times faster than geone", peer_s / our_s, at_least=25),
        Figure("Largest departure from a sample", at_data, at_most=1e-4),
        Figure("Semivariance at 1 m (the model's is 0.119)", at_one_metre(ours), 0.117, 0.121),
        Figure("The same of geone", at_one_metre(theirs)),
        Figure(
            "Variance / that of simple kriging", ours.var(0, ddof=1).mean() / variance, 0.98, 1.02
        ),
        Figure("Scatter of their mean round kriging / expected", scatter / variance, 0.9, 1.1),
    ]


def map_density(area_ha: float, counts: int) -> None:
    """Print the seconds to map and simulate a generated field, and the share of cells covered."""
    side_m = round(100 * math.sqrt(area_ha))
    cells = rectangle(side_m, side_m, 1.0)
    truth = true_density(STONY_PLAIN, cells.grid, 1)
    places_m = lattice(cells.grid.bounds_m, side_m / round(math.sqrt(counts)))
    survey = count_survey(truth, cells.grid, places_m, 1.0, 1)
    map_s, density = timed(lambda: estimate_density(survey, cells).density)
    draw_s, _ = timed(lambda: sum(1 for _ in density.realizations(REALIZATIONS, 1)))
    true_m2 = truth[cells.inside]
    inside = (density.quantile_m2(0.1) <= true_m2) & (true_m2 <= density.quantile_m2(0.9))
    print(json.dumps([map_s + draw_s, 100 * inside.mean()]))


def scaling() -> list[Figure]:
    figures, seconds = [], []
    for area_ha, counts in ((64, 361), (640, 3600), (64, 50_176)):
        run = run_python("-m", "benchmarks.bench_geostats", "--map", area_ha, counts)
        took_s, covered = json.loads(run.stdout)
        name = f"{area_ha} ha, {counts:,} counts"
        seconds.append(took_s)
        figures += [
            Figure(f"{name}: density map and {REALIZATIONS} realizations, s", took_s),
            Figure(f"{name}: peak memory, MB", run.peak_mb, at_most=4000),
            Figure(f"{name}: cells inside their 80% interval, %", covered, 72, 88),
        ]
    return [*figures, Figure("Time for 640 ha / 64 ha", seconds[1] / seconds[0], at_most=IN_STEP)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--geone", type=int, default=REALIZATIONS, help="realizations it draws")
    parser.add_argument("--map", type=int, nargs=2, metavar=("HA", "COUNTS"), help="one map only")
    options = parser.parse_args()
    if options.map:
        map_density(*options.map)
        return
    samples = read_scores()
    report(
        "Kriging and simulation of 800 x 800 cells from 361 samples, and larger jobs",
        [*kriging(samples), *simulation(samples, options.geone), *scaling()],
    )


if __name__ == "__main__":
    main()
