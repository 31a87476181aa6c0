"""How soon the page shows a new price, threshold or margin on 64 ha, beside its first build.

Both go through the page's own routes on a running server, and end once the legend, the figures and
a picture of the map have come. The first build also scores the plans and writes the files. After a
change, the page does that in the background.
"""

from __future__ import annotations

import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import httpx

from benchmarks.bench_drone import metre_grids, write_raster
from benchmarks.fields import CHAPTER_6, write_stony_plain
from benchmarks.harness import Figure, report, timed
from prescription.pipeline.conversion import AnyJob
from weedrx.web import worker
from weedrx.web.app import make_app
from weedrx.web.guard import Access
from weedrx.web.server import serving
from weedrx.web.workspace import Workspace

_POLL_S = 0.03  # As the page does.
_PIXELS = 800


def show(job: httpx.Client, until: Callable[[dict[str, Any]], bool]) -> None:
    """Start a build, wait for it, and fetch what the page shows."""
    activity = job.post("build").raise_for_status().json()
    while not until(activity):
        time.sleep(_POLL_S)
        activity = job.get("activity").json()
        assert not activity["problem"], activity["problem"]
    bounds = job.get("map").json()["layers"]["rate"]["bounds"]
    view = dict(zip(("west", "south", "east", "north"), bounds, strict=True))
    job.get("map/rate.png", params={**view, "columns": _PIXELS, "rows": _PIXELS}).raise_for_status()


def change_s(job: httpx.Client, key: str, values: Sequence[float]) -> float:
    """The median seconds from sending a new value to having its map."""

    def change(value: float) -> None:
        job.patch("settings", json={key: str(value)}).raise_for_status()
        show(job, lambda activity: activity["drawn"])

    return statistics.median(timed(lambda value=value: change(value))[0] for value in values)


def measure(
    folder: Path, title: str, settings: dict[str, object], changes: dict[str, Sequence[float]]
) -> list[Figure]:
    access, jobs = Access.on("127.0.0.1"), folder / title
    Workspace(jobs).create("field", AnyJob.parse(settings))
    with (
        serving(make_app(jobs, access), access, 0) as address,
        httpx.Client(base_url=f"{address}api/jobs/field/", timeout=600, trust_env=False) as job,
    ):
        job.get("overview").raise_for_status()
        first_s = timed(lambda: show(job, lambda it: not it["running"]))[0] - worker._PAUSE_S
        figures = [Figure(f"{title}: first build, s", first_s)]
        for key, values in changes.items():
            seconds = change_s(job, key, values)
            figures.append(Figure(f"A new {key}, s", seconds))
            figures.append(Figure(f"A new {key} / first build", seconds / first_s, at_most=0.15))
        job.delete("activity")
    return figures


def main() -> None:
    price, margin = {"crop_price": (90, 120, 150, 180, 210)}, {"margin": (1, 2, 4, 6, 8)}
    rule, of_rule = {"spray_above": "10"}, {"spray_above": (5, 15, 20, 30, 40), **margin}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        counts, truth_m2 = write_stony_plain(folder, 1)
        write_raster(folder / "weeds.tif", truth_m2, *metre_grids(len(truth_m2))["UTM"])
        raster = {"survey": folder / "weeds.tif", "band_means": "density", "sprayer": "pwm"}
        # These runs load the libraries, which would flatter the ratios.
        measure(folder, "warm", counts, {})
        measure(folder, "warmer", raster | rule, {})
        figures = [
            *measure(folder, "Counts by profit", counts, price),
            *measure(folder, "Counts by rule", counts | rule, of_rule),
            *measure(folder, "A raster by profit", CHAPTER_6 | raster, price | margin),
            *measure(folder, "A raster by rule", raster | rule, of_rule),
        ]
    report("The page, on 64 ha", figures)


if __name__ == "__main__":
    main()
