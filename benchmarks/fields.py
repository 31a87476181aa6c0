"""Generated fields and settings that several benchmarks use."""

from __future__ import annotations

import json
import math
from pathlib import Path

import numpy as np
import shapely

from geostats.grid import Grid
from prescription.base.arrays import Floats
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
    folder: Path, seed: int, *, area_ha: float = 64, quadrat_m2: float | None = 1.0
) -> tuple[dict[str, object], Floats]:
    """Write a square field with counts 42 m apart. Returns its job and its true 1 m densities."""
    side_m = round(math.sqrt(area_ha) * 100)
    grid = Grid(0.0, 0.0, side_m, side_m)
    truth = true_density(STONY_PLAIN, grid, seed)
    survey = count_survey(truth, grid, lattice(grid.bounds_m, 42.0), quadrat_m2, seed)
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


def as_flags(job: dict[str, object]) -> list[str]:
    """A job as arguments of `weedrx build`."""
    flags = [
        f"--{key.replace('_', '-')}={value}"
        for key, value in job.items()
        if key != "survey" and value is not None
    ]
    return [str(job["survey"]), *flags]
