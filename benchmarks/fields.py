"""Generated fields and settings that several benchmarks use."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely

from geostats.grid import Grid
from geostats.simulation import simulate
from prescription.base.arrays import Floats, Ints
from prescription.base.frame import LocalFrame
from prescription.density.generated import STONY_PLAIN, count_survey, lattice, true_density
from prescription.files.tables.writing import write_csv

FRAME = LocalFrame(-114.0, 53.5)

CHAPTER_6 = {
    "crop": "barley",
    "herbicide": "tralkoxydim",
    "emergence": -14,
    "crop_price": 73.69,
    "crop_yield": 4.73,
    "crop_density": 148,
    "herbicide_cost": 52,
    "application_cost": 0,
    "carrier": 100,
    "min_carrier": 0,
    "min_dose": 0,
}
"""The settings of Faechner (2003), chapter 6."""


def write_stony_plain(
    folder: Path,
    seed: int,
    *,
    area_ha: float = 64,
    quadrat_m2: float | None = 1.0,
    spacing_m: float = 42.0,
) -> tuple[dict[str, object], Floats]:
    """Write a square field with a lattice of counts. Returns its job and its true 1 m densities."""
    side_m = round(math.sqrt(area_ha) * 100)
    grid = Grid(0.0, 0.0, side_m, side_m)
    truth = true_density(STONY_PLAIN, grid, seed)
    survey = count_survey(truth, grid, lattice(grid.bounds_m, spacing_m), quadrat_m2, seed)
    folder.mkdir(parents=True, exist_ok=True)
    column = "count" if quadrat_m2 else "plants_per_m2"
    rows = np.column_stack([survey.xy_m, survey.density_m2 * (quadrat_m2 or 1)]).tolist()
    write_csv(folder / "survey.csv", ["x", "y", column], rows)
    outline = FRAME.shapes_from_local(shapely.box(*grid.bounds_m))
    (folder / "boundary.geojson").write_text(json.dumps(outline.__geo_interface__))
    job = CHAPTER_6 | {
        "survey": folder / "survey.csv",
        "boundary": folder / "boundary.geojson",
        "origin": f"{FRAME.lon_deg},{FRAME.lat_deg}",
        "quadrat": quadrat_m2,
        "sprayer": "pwm",
    }
    return job, truth


SMALL = Grid(0.0, 0.0, 60, 60, 5.0)
"""A field of 9 ha. Its per-cell arrays are flat, with rows from the south."""

_SMALL_CROP = """version = 1
[crop]
name = "wheat"
price_per_t = 200
yield_t_ha = 8
[weed]
name = "black-grass"
loss.wheat = { initial_pct = 0.05, ceiling_pct = 70 }
[herbicide]
name = "my product"
crops = ["wheat"]
active_g_ha = 240
strength_g_l = 400
cost_per_ha = 60
response.black-grass = { ed50 = 0.25, slope = 2 }
"""


def small_scores(model: str, seed: int) -> Floats:
    """A Gaussian field on `SMALL`."""
    return next(simulate(None, model, SMALL, seed=seed)).ravel().astype(np.float64)


def field_a(seed: int, model: str = "0.3 nug + 0.7 sph(80)") -> Floats:
    """Lognormal weeds with a mean of 60 per m², which obey the model of the maps."""
    density_m2 = np.exp(1.2 * small_scores(model, seed))
    return 60 * density_m2 / density_m2.mean()


def clean_patches(seed: int) -> Floats:
    """Weeds without any pattern, but a fifth of the field lies in patches with 15% as many."""
    scores = small_scores("1 sph(100)", seed)
    density_m2 = np.random.default_rng([seed, 1]).lognormal(0, 0.8, len(scores))
    density_m2 *= np.where(scores < np.quantile(scores, 0.2), 0.15, 1.0)
    return 50 * density_m2 / density_m2.mean()


def small_job(folder: Path, cells: Ints, columns: dict[str, Iterable[object]]) -> dict[str, object]:
    """Write a survey of some cells of `SMALL`, with its boundary and crop, and return its job."""
    row, column = np.divmod(cells, SMALL.columns)
    rows = zip(SMALL.x_m[column], SMALL.y_m[row], *columns.values(), strict=True)
    write_csv(folder / "survey.csv", ["x", "y", *columns], [list(map(str, it)) for it in rows])
    write_csv(folder / "field.csv", ["x", "y"], shapely.box(*SMALL.bounds_m).exterior.coords)
    (folder / "crop.toml").write_text(_SMALL_CROP)
    return {
        "survey": folder / "survey.csv",
        "boundary": folder / "field.csv",
        "origin": "0,52",
        "crop": str(folder / "crop.toml"),
        "cell": SMALL.cell_m,
        "sprayer": "pwm",
        "boom": 20,
        "sections": "4",
        "block_length": 10,
        "heading": 0,
        "application_cost": 0,
        "realizations": 11,
    }


def as_flags(job: dict[str, object]) -> list[str]:
    """A job as arguments of `weedrx build`."""
    flags = [
        f"--{key.replace('_', '-')}={value}"
        for key, value in job.items()
        if key != "survey" and value is not None
    ]
    return [str(job["survey"]), *flags]
