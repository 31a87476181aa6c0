"""Dense maps: what a true 1 m raster earns once exported, and the cost of a 2 cm mask."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from pyproj import Geod
from rasterio.transform import Affine
from rasterio.windows import Window

from benchmarks.fields import CHAPTER_6, FRAME, as_flags
from benchmarks.harness import Figure, report, run_python
from geostats.grid import Grid
from prescription import Job
from prescription.agronomy.equations import surviving_share
from prescription.base.arrays import Floats
from prescription.decision.doses import DOSES
from prescription.density.generated import STONY_PLAIN, true_density
from prescription.pipeline.steps import run_steps
from prescription.taskmap import read_map
from prescription.taskmap.terminals.build_files import write_delivery

NOZZLES = {"sprayer": "pwm", "boom": 24, "sections": 48, "block_length": 2}
UTM = "EPSG:32612"  # At the zone's edge, so that its grid is turned 2.4° from north.
MASK_SIDE_M = 708
PIXELS_PER_M = 50
PLANT_M2 = 4e-4
_TILE = 512

_MERELY_READ = """
import sys, time, rasterio
with rasterio.open(sys.argv[1]) as raster:
    start = time.perf_counter()
    for _, window in raster.block_windows(1):
        raster.read(1, window=window)
print(time.perf_counter() - start)
"""


def metre_grids(side_m: int) -> dict[str, tuple[str, Affine]]:
    """The CRS and transform of north-up 1 m pixels at one place, in three systems."""
    east, north = (round(float(at)) for at in FRAME.from_local(0, side_m, UTM))
    lon, lat, geod = FRAME.lon_deg, FRAME.lat_deg, Geod(ellps="WGS84")
    per_m = geod.fwd(lon, lat, 90, 1)[0] - lon, geod.fwd(lon, lat, 0, 1)[1] - lat
    return {
        "UTM": (UTM, Affine(1, 0, east, 0, -1, north)),
        "degrees": ("EPSG:4326", Affine(per_m[0], 0, lon, 0, -per_m[1], lat + side_m * per_m[1])),
        "local metres": (FRAME.crs, Affine(1, 0, 0, 0, -1, side_m)),
    }


def write_raster(path: Path, values: Floats, crs: str, transform: Affine) -> None:
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, crs, transform, "float32") as raster:
        raster.write(values, 1)


def recovered(
    truth_m2: Floats, crs: str, transform: Affine, **settings: object
) -> tuple[dict[str, float], float]:
    """Per cent of the gap that each export recovers, and how far the report's profit is off.

    The gap runs from the best uniform dose to the best dose in every pixel. Each pixel is scored
    at a random point in it.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_raster(folder / "weeds.tif", truth_m2, crs, transform)
        given = {"survey": folder / "weeds.tif", "band_means": "density", "realizations": 11}
        rx = run_steps(Job.parse(CHAPTER_6 | NOZZLES | given | settings))
        write_delivery(rx.delivery, folder)
        exports = {part: read_map(folder / part).taskmap for part in ("TASKDATA", "shapefile")}
    economics, true_m2 = rx.profit.economics, truth_m2.ravel()

    def profit(dose: Floats) -> float:
        return economics.score([true_m2], dose).profit_per_ha

    uniform = max(profit(np.float32(dose)) for dose in DOSES)
    ladder_m2 = np.geomspace(0.1, true_m2.max(), 4000)
    left_m2 = np.outer(ladder_m2, surviving_share(DOSES, economics.species[0].response))
    best = economics.profit_per_ha(economics.harvest([left_m2]), left_m2, DOSES).argmax(axis=1)
    perfect = profit(DOSES[best][np.searchsorted(ladder_m2[:-1], true_m2)])
    row, column = np.indices(truth_m2.shape) + np.random.default_rng(0).random((2, *truth_m2.shape))
    x, y = transform @ (column.ravel(), row.ravel())
    earned = {
        part: profit(found.rates_at(*found.field.frame.to_local(x, y, crs)) / rx.job.carrier)
        for part, found in exports.items()
    }
    shares = {part: 100 * (value - uniform) / (perfect - uniform) for part, value in earned.items()}
    return shares, rx.profit.outcomes["map"].profit_per_ha - earned["TASKDATA"]


def value_figures(seed: int, every_grid: bool) -> list[Figure]:
    truth_m2, figures = true_density(STONY_PLAIN, Grid(0, 0, 800, 800), seed), []
    grids = metre_grids(800)
    cases = {name: (grid, {}) for name, grid in grids.items()}
    cases["UTM, passes at 30°"] = grids["UTM"], {"heading": 30}
    for name, (grid, settings) in list(cases.items())[: None if every_grid else 1]:
        shares, promised = recovered(truth_m2, *grid, **settings)
        figures += [
            Figure(f"{name}: gap recovered by ISO-XML, %", shares["TASKDATA"], at_least=80),
            Figure(f"{name}: gap recovered by the shapefile, %", shares["shapefile"], at_least=80),
            Figure(f"{name}: reported less true profit, per ha", promised),
        ]
    return figures


def write_mask(folder: Path, seed: int) -> tuple[Path, Path]:
    """A 0/1 mask at 2 cm with one pixel to a plant, and its cover at 1 m."""
    side = MASK_SIDE_M * PIXELS_PER_M
    truth_m2 = true_density(STONY_PLAIN, Grid(0, 0, MASK_SIDE_M, MASK_SIDE_M), seed)
    thresholds = np.rint(truth_m2 * PLANT_M2 * 256).astype(np.uint8)
    crs, transform = metre_grids(MASK_SIDE_M)["UTM"]
    fine, random = transform @ Affine.scale(1 / PIXELS_PER_M), np.random.default_rng(seed)
    layout = {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "compress": "deflate"}
    layout |= {"zlevel": 1, "num_threads": "all_cpus", "nodata": 255}
    mask, cover = folder / "mask.tif", folder / "cover.tif"
    with rasterio.open(mask, "w", "GTiff", side, side, 1, crs, fine, "uint8", **layout) as raster:
        for top in range(0, side, _TILE):
            rows = np.arange(top, min(top + _TILE, side)) // PIXELS_PER_M
            chance = thresholds.repeat(PIXELS_PER_M, axis=1)[rows]
            noise = random.bit_generator.random_raw(chance.size // 8).view(np.uint8)
            weeds = (noise.reshape(chance.shape) < chance).view(np.uint8)
            raster.write(weeds, 1, window=Window(0, top, side, len(rows)))
    write_raster(cover, thresholds / np.float32(256), crs, transform)
    return mask, cover


def mask_figures(seed: int) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        mask, cover = write_mask(Path(name), seed)
        job = CHAPTER_6 | {"sprayer": "pwm", "full_density": 1 / PLANT_M2}
        reading_s = float(run_python("-c", _MERELY_READ, mask).stdout)
        coarse, fine = (
            run_python(
                *("-m", "weedrx", "build", "--out", Path(name, meaning)),
                *as_flags(job | {"survey": path, "band_means": meaning}),
            )
            for path, meaning in ((cover, "cover"), (mask, "mask"))
        )
    return [
        Figure("Mask: pixels, millions", (MASK_SIDE_M * PIXELS_PER_M) ** 2 / 1e6),
        Figure("Mask: merely reading it, s", reading_s),
        Figure("Mask: a build from the same map at 1 m, s", coarse.seconds),
        Figure("Mask: its build, s", fine.seconds),
        Figure(
            "Mask: its build over (three readings + the 1 m build)",
            fine.seconds / (3 * reading_s + coarse.seconds),
            at_most=1,
        ),
        Figure("Mask: peak memory, MB", fine.peak_mb, at_most=2000),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["value", "mask"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--every-grid", action="store_true", help="not only UTM; takes minutes")
    options = parser.parse_args()
    figures = [] if options.only == "mask" else value_figures(options.seed, options.every_grid)
    figures += [] if options.only == "value" else mask_figures(options.seed)
    report(
        "Dense maps: a true 1 m raster of 64 ha under 48 nozzles, and a 50 ha mask at 2 cm", figures
    )


if __name__ == "__main__":
    main()
