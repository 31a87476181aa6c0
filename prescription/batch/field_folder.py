"""One field's job, from the files in its folder."""

from __future__ import annotations

from pathlib import Path

from prescription.archive import is_clutter, is_companion
from prescription.errors import InputError
from prescription.job.schema import Job
from prescription.options import files_of
from prescription.places.neighbours import find_neighbours, may_hold_shapes
from prescription.remarks import names
from prescription.tables import vocabulary


def job_in_folder(folder: Path, shared: Job) -> tuple[Job, list[str]]:
    """The job, and warnings about files that were taken by their names or not used at all.

    `survey.*`, `boundary.*` and `no-spray.*` are taken without a word, and win over `job.toml`.
    """
    files = [
        path
        for path in sorted(folder.iterdir())
        if not is_companion(path.name) and not is_clutter(path.name)
    ]
    own_file = folder / "job.toml"
    stated = Job.parse(file=own_file if own_file.is_file() else None, over=shared)
    job = Job.parse({key: _only(folder, files, key) for key in ("survey", "boundary")}, over=stated)
    if job.survey in (None, shared.survey):
        raise InputError(f"{folder} holds no survey. Name it survey.csv, survey.tif or the like.")
    zones = _named(files, "no_spray")
    used = {path.resolve() for path in (*files_of(job), *zones)}
    others = [path for path in files if path.resolve() not in used and may_hold_shapes(path)]
    # A missed ditch is worse than a needless one, so its name is enough, as for `weedrx init`.
    guessed = [path for path in find_neighbours(own_file).zones if path in others]
    warnings = []
    if guessed:
        warnings.append(f"Took {names(path.name for path in guessed)} as no-spray zones, by name.")
    if unused := [path.name for path in others if path not in guessed]:
        warnings.append(
            f"Did not use {names(unused)}. If that is ground to keep clear, name it in the field's "
            "job.toml as no_spray."
        )
    if zones or guessed:
        job = job.model_copy(update={"no_spray": (*job.no_spray, *zones, *guessed)})
    return job, warnings


def _named(files: list[Path], key: str) -> list[Path]:
    return [path for path in files if vocabulary.key(path.stem) == vocabulary.key(key)]


def _only(folder: Path, files: list[Path], key: str) -> Path | None:
    if len(paths := _named(files, key)) > 1:
        raise InputError(f"{folder} holds both {' and '.join(p.name for p in paths)}. Keep one.")
    return paths[0] if paths else None
