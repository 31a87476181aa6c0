"""The build folder."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.errors import InputError
from prescription.grid_files import write_rasters
from prescription.job.file import job_text
from prescription.output import check_folder, staged_folder
from prescription.progress import Progress, silent
from prescription.report.summary import summarise
from prescription.taskmap.build_files import write_delivery
from prescription.taskmap.isoxml.existing import foreign_content
from prescription.workings import Workings

# Left by a build with other settings, these would hold rates that are out of date.
_OPTIONAL_ENTRIES = ("stick", "chance_above.tif")
_JOB_HEADING = "The settings of this build. To repeat it: weedrx build --job job.toml --out DIR"


@contextmanager
def staged_build(
    work: Workings, folder: Path, *, force: bool, progress: Progress = silent
) -> Iterator[Path]:
    """Write a build folder, and yield it finished before it moves into place."""
    from prescription.report.page import report_html

    check_build_folder(folder, force=force)
    with staged_folder(folder, force=force, stale=_OPTIONAL_ENTRIES) as stage:
        progress("Writing the maps", 0, 1)
        write_delivery(work.delivery, stage)
        _write_rasters(work, stage)
        progress("Writing the report", 0, 1)
        texts = {
            "job.toml": job_text(work.job, folder, heading=_JOB_HEADING, without=["out"]),
            "summary.json": json.dumps(summarise(work), indent=2, allow_nan=False) + "\n",
            "report.html": report_html(work),
        }
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8", newline="\n")
        yield stage


def check_build_folder(folder: Path, *, force: bool) -> None:
    """Refuse a folder that is in use; even `force` never replaces a terminal's tasks or logs."""
    check_folder(folder, force=force)
    for root in (folder, folder / "stick"):
        check_unused(root)


def check_unused(stick: Path, *, many: bool = False) -> None:
    """Refuse to replace task data that holds more than our own unworked task, or `many` of them."""
    if foreign := foreign_content(stick / "TASKDATA", many=many):
        raise InputError(
            f"{stick / 'TASKDATA'} holds {', '.join(foreign[:3])}, which a build would destroy. "
            "Build into another folder; `weedrx export` then adds a map to a stick that is in use.",
            "out",
        )


def _write_rasters(work: Workings, folder: Path) -> None:
    evidence, cells, threshold_m2 = work.evidence, work.evidence.cells, work.job.threshold
    density = {"expected weed density": evidence.mean_m2}
    if len(evidence.densities) > 1:
        density |= {name: item.mean_m2 for name, item in evidence.densities.items()}
    _write_raster(folder / "density.tif", cells, density, "plants/m2")
    spread = {"standard deviation of weed density": evidence.sd_m2}
    _write_raster(folder / "uncertainty.tif", cells, spread, "plants/m2")
    dose = {"best dose for each cell alone": work.choice.cell_optimum * ~cells.touch_exclusions}
    _write_raster(folder / "dose.tif", cells, dose, "share of label dose")
    if threshold_m2 is not None:
        chances = {
            f"chance of {name} above {threshold_m2:g} plants/m2": item.chance_above(threshold_m2)
            for name, item in evidence.densities.items()
        }
        _write_raster(folder / "chance_above.tif", cells, chances, "probability")


def _write_raster(path: Path, cells: Cells, bands: dict[str, Floats], unit: str) -> None:
    rasters = {description: cells.raster(values) for description, values in bands.items()}
    write_rasters(path, cells.grid, cells.field.frame.crs, rasters, unit)
