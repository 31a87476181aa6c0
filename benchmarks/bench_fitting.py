"""The library's long checks: the automatic fit, covariates, sequential simulation and size."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from pykrige.ok import OrdinaryKriging

import geostats as gs
from benchmarks.harness import DATA, Figure, report, run_python, timed
from prescription.mapping import KrigingOptions, map_variable

GRID = gs.Grid(0, 0, 100, 100, 4.0)
TRUTHS = ("0.3 nug + 0.7 exp(40)", "0.1 nug + 0.9 sph(120)", "0.1 nug + 0.7 sph(15) + 0.2 sph(300)")


def at_random(field: np.ndarray, grid: gs.Grid, count: int, seed: int) -> gs.Samples:
    cells = np.random.default_rng(seed).choice(field.size, count, replace=False)
    row, column = np.divmod(cells, grid.columns)
    return gs.Samples(np.column_stack([grid.x_m[column], grid.y_m[row]]), field[row, column])


def automatic_fit(count: int) -> list[Figure]:
    """Held-out error and coverage on 60 isotropic fields, against kriging with the true model."""
    squared, covered, anisotropic = [], [], []
    for seed, truth in enumerate(TRUTHS):
        for number, field in enumerate(gs.simulate(None, truth, GRID, count=20, seed=seed)):
            samples = at_random(field, GRID, count + 300, number)
            seen, held = samples[:count], samples[count:]
            model = gs.fit_variogram(seen).model
            fitted, best = (gs.krige(seen, one, held.xy_m) for one in (model, truth))
            squared.append([np.mean((one.estimate - held.values) ** 2) for one in (fitted, best)])
            inside = (fitted.quantile(0.1) < held.values) & (held.values < fitted.quantile(0.9))
            covered.append(inside.mean())
            anisotropic.append(any(part.ratio != 1 for part in model.structures))
    fitted_error, best_error = np.sqrt(np.mean(squared, axis=0))
    return [
        Figure(f"{count} samples: RMSE over that with the true model", fitted_error / best_error),
        Figure(f"{count} samples: 80% intervals hold (%)", 100 * np.mean(covered), 72, 88),
        Figure(
            f"{count} samples: anisotropy wrongly taken (%)", 100 * np.mean(anisotropic), None, 5
        ),
    ]


def write(path: Path, header: str, *columns: np.ndarray) -> Path:
    np.savetxt(path, np.column_stack(columns), "%.8g", ",", header=header, comments="")
    return path


def covariates(folder: Path) -> list[Figure]:
    """Ten surveys of 300 of the census's 5,000 counts, scored on the rest."""
    path = DATA / "surveys/bei_counts_10m.csv"
    census, squared, used = np.loadtxt(path, delimiter=",", skiprows=1), [], 0
    for seed in range(10):
        seen, held = np.split(np.random.default_rng(seed).permutation(census), [300])
        survey = write(folder / "survey.csv", "x,y,count", seen[:, :3])
        plain = {"transform": "normal-score", "at": write(folder / "at.csv", "x,y", held[:, :2])}
        terrain = {**plain, "covariate": [f"{path}:elev,grad"]}
        maps = [map_variable(survey, KrigingOptions.parse(given)) for given in (terrain, plain)]
        squared.append([np.mean((one.estimate - held[:, 2]) ** 2) for one in maps])
        used += bool(maps[0].summary()["covariates_used"])
    helped, alone = np.sqrt(np.mean(squared, axis=0))
    return [
        Figure(
            "Census: held-out RMSE with elevation and slope over without", helped / alone, None, 1
        ),
        Figure("Census: surveys of 10 in which a covariate was used", used),
    ]


def beside_pykrige() -> list[Figure]:
    table = np.loadtxt(DATA / "benchmark/scores.csv", delimiter=",", skiprows=1)
    samples = gs.Samples(table[:, :2], table[:, 2])
    model = gs.Model.parse("0.04 nug + 0.78 sph(15) + 0.18 sph(410)")

    def refitting() -> list[float]:
        custom = {
            "variogram_parameters": [],
            "variogram_function": lambda _, h: model.semivariance(h),
        }
        return [
            OrdinaryKriging(*np.delete(table, row, 0).T, "custom", **custom).execute(
                "points", x, y
            )[0][0]
            for row, (x, y, _) in enumerate(table[:30])
        ]

    gs.cross_validate(samples, model)
    theirs_s, theirs = timed(refitting)
    ours_s, ours = timed(lambda: gs.cross_validate(samples, model))
    grid = gs.Grid(0, 0, 800, 800)
    sequential_s, fields = timed(
        lambda: np.array(list(gs.simulate(samples, model, grid, count=11, method="sequential")))
    )
    off = [
        abs(np.mean((fields[:, lag:] - fields[:, :-lag]) ** 2) / 2 / model.semivariance(lag) - 1)
        for lag in (1, 3, 8, 15, 50, 200)
    ]
    return [
        Figure(
            "Automatic fit to 361 samples (s)", timed(lambda: gs.fit_variogram(samples))[0], None, 1
        ),
        Figure(
            "Leave-one-out, times PyKrige's speed (from 30 of its solves)",
            theirs_s / 30 * 361 / ours_s,
        ),
        Figure(
            "Leave-one-out, difference from PyKrige",
            np.abs(ours.estimate[:30] - theirs).max(),
            None,
            1e-9,
        ),
        Figure("11 sequential realizations of 800 x 800 cells (s)", sequential_s),
        Figure("Their worst semivariance error, 1 to 200 m (%)", 100 * float(max(off)), None, 5),
    ]


def large(folder: Path) -> list[Figure]:
    grid = gs.Grid(0, 0, 800, 800)
    samples = at_random(next(gs.simulate(None, TRUTHS[0], grid)), grid, 50_000, 0)
    survey = write(folder / "large.csv", "x,y,value", samples.xy_m, samples.values)
    run = run_python("-m", "weedrx", "map", survey, "--cell", 1, "--out", folder / "large")
    return [
        Figure("Automatic fit to 50,000 samples (s)", timed(lambda: gs.fit_variogram(samples))[0]),
        Figure("weedrx map, 50,000 samples on 64 ha at 1 m (s)", run.seconds),
        Figure("Its peak memory (MB)", run.peak_mb, None, 4000),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        figures = [figure for count in (30, 100, 400) for figure in automatic_fit(count)]
        figures += covariates(Path(folder)) + beside_pykrige() + large(Path(folder))
    report("Variograms, covariates and sequential simulation", figures)


if __name__ == "__main__":
    main()
