"""The build folder."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from geostats.cores import usable_cores
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.options import files_of
from prescription.base.options.job_file import job_text
from prescription.base.output import check_folder, is_input, recover, sparing, staged_folder
from prescription.base.progress import Progress, silent
from prescription.density.cells import Cells, write_rasters
from prescription.pipeline.job import Job
from prescription.pipeline.report.summary import summarise
from prescription.pipeline.steps import BuildResult
from prescription.taskmap.formats.gpkg import GPKG_NAME
from prescription.taskmap.formats.isoxml.existing import foreign_content
from prescription.taskmap.terminals.build_files import CAB_NOTE, write_delivery
from prescription.taskmap.terminals.cab_note import notes_on
from prescription.taskmap.terminals.delivery import Delivery
from prescription.taskmap.terminals.stick import TASKDATA, stems_in_use

AS_BUILT = "job-as-built.toml"
"""Holds a build's settings where job.toml is the run's own input, and says something else."""

_MAP_FILES = (CAB_NOTE, GPKG_NAME, f"{TASKDATA}/TASKDATA.XML", "report.html", "summary.json")
_RASTERS = ("density.tif", "uncertainty.tif", "interval.tif", "dose.tif")
_CHANCE = "chance_above.tif"
_FOUND = "weeds.tif"
_OPTIONAL = (_CHANCE, _FOUND, AS_BUILT)
BUILD_FILES = (*_RASTERS, *_OPTIONAL, "report.html", "summary.json", "job.toml")
"""What a build writes beside the map, and a folder with only a map must not keep."""
_AMOUNTS = {
    "density": ("density", "plants/m2"),
    "cover": ("cover", "share of the ground"),
    "class": ("class", "rank"),
}
_JOB_HEADING = "The settings of this build. To repeat it: weedrx build --job {name} --out DIR"


@contextmanager
def staged_build(
    result: BuildResult,
    folder: Path,
    *,
    force: bool,
    progress: Progress = silent,
    files: Mapping[str, str] | None = None,
) -> Iterator[Path]:
    """Write a build folder, and yield it finished before it moves into place.

    `files` are further texts by their names, which the job may already count among its inputs.
    """
    from prescription.pipeline.report.page import report_html

    files = files or {}
    check_build_folder(result.job, folder, force=force)
    progress("Writing the maps", 0, 1)
    with (
        sparing(set(_inputs(result.job)) - {folder / name for name in files}),
        staged_map(result.delivery, folder, force=force, stale=_OPTIONAL) as stage,
        ThreadPoolExecutor(usable_cores()) as beside,
    ):
        # GDAL compresses the rasters without Python's lock, which the report needs.
        rasters = [beside.submit(_write_raster, *file) for file in _rasters(result, stage)]
        if result.weeds.found:
            shutil.copyfile(result.weeds.found, stage / _FOUND)
        progress("Writing the report", 0, 1)
        texts = {
            **files,
            **job_file(result.job, folder),
            "summary.json": json.dumps(summarise(result), indent=2, allow_nan=False) + "\n",
            "report.html": report_html(result),
        }
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8", newline="\n")
        for raster in rasters:
            raster.result()
        yield stage


@contextmanager
def staged_map(
    delivery: Delivery, folder: Path, *, force: bool, stale: Iterable[str] = ()
) -> Iterator[Path]:
    """As `staged_folder`, with a map's files written already and any earlier map's due to go."""
    theirs = stems_in_use(folder / "shapefile") | stems_in_use(folder / "stick")
    with staged_folder(folder, force=force, stale=[*_map_places(folder), *stale]) as stage:
        write_delivery(delivery, stage, theirs)
        yield stage


def check_build_folder(job: Job, folder: Path, *, force: bool) -> None:
    """Refuse, before the long work, a folder that `staged_build` would refuse."""
    names = [*_RASTERS, *([_CHANCE] if job.threshold is not None else [])]
    names += [_FOUND] if job.finds_weeds else []
    names.append(AS_BUILT if is_input(folder / "job.toml") else "job.toml")
    with sparing(_inputs(job)):
        check_map_folder(folder, force=force, names=names, stale=_OPTIONAL)


def check_map_folder(
    folder: Path, *, force: bool, names: Iterable[str] = (), stale: Iterable[str] = ()
) -> None:
    """Refuse a folder that is in use; even `force` never replaces a terminal's tasks or logs."""
    recover(folder)
    for root in (folder, folder / "stick"):
        check_unused(root)
    places = [*_map_places(folder), *stale]
    check_folder(folder, force=force, names=[*_MAP_FILES, *names], stale=places)


def check_unused(stick: Path, *, many: bool = False) -> None:
    """Refuse to replace task data that holds more than our own unworked task, or `many` of them."""
    if foreign := foreign_content(stick / "TASKDATA", many=many):
        raise InputError(
            "{stick} holds {foreign}, which would be destroyed. Write into another folder; "
            "`weedrx export` then adds a map to a USB drive that is in use.",
            "out",
            stick=stick / "TASKDATA",
            foreign=", ".join(foreign[:3]),
        )


def _map_places(folder: Path) -> list[str]:
    """Where an earlier map's rates may be, with the notes of a task that `export` put there."""
    notes = [note.path.name for note in notes_on(folder) if note.describes(None)]
    return [TASKDATA, "shapefile", "stick", *notes]


def _inputs(job: Job) -> list[Path]:
    return files_of(job, *(key for key in Job.model_fields if key != "out"))


def job_file(job: Job, folder: Path) -> dict[str, str]:
    """The file that repeats the build, by its name. None is needed if the run's own does that."""

    def text_of(settings: Job, name: str = "job.toml") -> str:
        heading = _JOB_HEADING.format(name=name)
        return job_text(settings, folder, heading=heading, without=["out"])

    text, usual = text_of(job), folder / "job.toml"
    if not is_input(usual):
        return {usual.name: text}
    with suppress(InputError):
        if text_of(Job.parse(file=usual)) == text:
            return {}
    return {AS_BUILT: text_of(job, AS_BUILT)}


def _rasters(result: BuildResult, folder: Path) -> list[tuple[Path, Cells, dict[str, Floats], str]]:
    weeds, cells, threshold_m2 = result.weeds, result.weeds.cells, result.job.threshold
    what, unit = _AMOUNTS[weeds.amount]
    density = {f"expected weed {what}": weeds.mean_m2}
    if len(weeds.densities) > 1:
        density |= {name: item.mean_m2 for name, item in weeds.densities.items()}
    spread = {f"standard deviation of weed {what}": weeds.sd_m2}
    limits = {
        f"{share:.0%} quantile of the {what} of {name}": item.quantile_m2(share)
        for name, item in weeds.densities.items()
        for share in (0.1, 0.9)
    }
    dose = {"best dose for each cell alone": result.doses.cell_dose * ~cells.touch_exclusions}
    files = [
        (folder / "interval.tif", cells, limits, unit),
        (folder / "density.tif", cells, density, unit),
        (folder / "uncertainty.tif", cells, spread, unit),
        (folder / "dose.tif", cells, dose, "share of label dose"),
    ]
    if threshold_m2 is not None:
        chances = {
            f"chance of {name} above {threshold_m2:g} plants/m2": item.chance_above(threshold_m2)
            for name, item in weeds.densities.items()
        }
        files.append((folder / _CHANCE, cells, chances, "probability"))
    return files


def _write_raster(path: Path, cells: Cells, bands: dict[str, Floats], unit: str) -> None:
    rasters = {description: cells.raster(values) for description, values in bands.items()}
    write_rasters(path, cells.grid, cells.field.frame.crs, rasters, unit)
