"""Find a batch's fields, and their jobs, in a folder or a table."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prescription.base.errors import InputError, errors_in
from prescription.base.messages import Message, names
from prescription.base.options import files_of, with_absolute_paths
from prescription.base.output import folder_name
from prescription.base.output.swap import sha256_of
from prescription.files.archive import is_clutter, is_companion
from prescription.files.fields.reading import find_neighbours, may_hold_shapes
from prescription.files.tables import vocabulary
from prescription.pipeline.batch.field_table import TableRow, fields_in_table
from prescription.pipeline.folder import AS_BUILT
from prescription.pipeline.job import Job
from prescription.taskmap.formats.gpkg import GPKG_NAME

MAX_FIELDS = 200_000
FINGERPRINT_FILE = "fingerprint.json"
_BUILT = (GPKG_NAME, FINGERPRINT_FILE, "summary.json")

RESERVED_NAMES = ("stick", "fields.csv", "batch.json")
"""The batch's own output, which stands beside the fields' folders."""


@dataclass(frozen=True)
class Entry:
    """One field: its name, the name of its folder, and its job or why it has none."""

    name: str
    folder: str
    job: Job | InputError
    warnings: tuple[str, ...] = ()


def list_fields(source: Path, shared: Job) -> list[Entry]:
    """The fields of a folder or a table. A field's settings win; no-spray zones add up."""
    if not source.exists():
        raise InputError(
            "{source} does not exist. Name a folder of fields, or a table of them.", source=source
        )
    fields: Sequence[tuple[str, Path | TableRow]] = (
        _in_folder(source) if source.is_dir() else fields_in_table(source)
    )
    if not 0 < len(fields) <= MAX_FIELDS:
        raise InputError(
            "{source} holds {count:,} fields, and a batch takes 1 to {limit:,}. Give "
            "each field a subfolder with a survey.* file, or a row in a table.",
            source=source,
            count=len(fields),
            limit=MAX_FIELDS,
        )
    folders = [folder_name(name) for name, _ in fields]
    uses = Counter(folder.casefold() for folder in (*folders, *RESERVED_NAMES))
    entries = []
    for (name, own), folder in zip(fields, folders, strict=True):
        try:
            if uses[folder.casefold()] > 1:
                raise InputError(
                    "The name {folder!r} is taken in the output. Rename the field.", folder=folder
                )
            with errors_in(shared.units):
                job, warnings = (
                    _job_in_folder(own, shared) if isinstance(own, Path) else own.job(shared)
                )
            entries.append(Entry(name, folder, _completed(job, name, shared), tuple(warnings)))
        except InputError as error:
            entries.append(Entry(name, folder, error))
    return entries


def stored_fingerprint(folder: Path) -> dict[str, object]:
    """What a batch noted of its last build in a field's folder, if anything."""
    try:
        return dict(json.loads((folder / FINGERPRINT_FILE).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _completed(job: Job, name: str, shared: Job) -> Job:
    values: dict[str, Any] = {"name": job.name or name, "out": None}
    # A field's own ditch must not make us forget those of the whole farm.
    if zones := tuple(dict.fromkeys((*shared.no_spray, *job.no_spray))):
        values["no_spray"] = zones
    # Workers on other machines do not share our working folder.
    return with_absolute_paths(job.model_copy(update=values))


def _in_folder(folder: Path) -> list[tuple[str, Path]]:
    def is_field(path: Path) -> bool:
        if not path.is_dir() or is_clutter(path.name) or (path / "batch.json").exists():
            return False
        # A field's folder may hold its own build too.
        if _named(list(path.iterdir()), "survey") or (path / AS_BUILT).exists():
            return True
        is_stick = path.name == "stick" and (folder / "batch.json").exists()
        return not is_stick and not (path / "summary.json").exists()

    return [(path.name, path) for path in sorted(folder.iterdir()) if is_field(path)]


def _job_in_folder(folder: Path, shared: Job) -> tuple[Job, list[str]]:
    """The job, and warnings about files that were taken by their names or not used at all.

    `survey.*`, `boundary.*`, `no-spray.*` and `examples.*` are taken without a word, and win over
    `job.toml`.
    """
    files = [
        path
        for path in sorted(folder.iterdir())
        if not is_companion(path.name) and not is_clutter(path.name)
    ]
    own_file = folder / "job.toml"
    has_settings = own_file.is_file()
    if built := stored_fingerprint(folder):
        # What an earlier batch wrote here is no input: its settings would win over today's.
        files = [path for path in files if path.name not in _BUILT]
        has_settings = has_settings and sha256_of(own_file) != built.get("job_sha256")
    stated = Job.parse(file=own_file if has_settings else None, over=shared)
    keys = ("survey", "boundary", *(["examples"] if stated.detect == "examples" else []))
    job = Job.parse({key: _only(folder, files, key) for key in keys}, over=stated)
    if job.survey in (None, shared.survey):
        raise InputError(
            "{folder} holds no survey. Name it survey.csv, survey.tif or the like.", folder=folder
        )
    zones = _named(files, "no_spray")
    used = {path.resolve() for path in (*files_of(job), *zones)}
    others = [path for path in files if path.resolve() not in used and may_hold_shapes(path)]
    # A missed ditch is worse than a needless one, so its name is enough, as for `weedrx init`.
    guessed = [path for path in find_neighbours(own_file).zones if path in others]
    warnings: list[str] = []
    if guessed:
        warnings.append(
            Message(
                "Took {guessed} as no-spray zones, by name.",
                guessed=names(path.name for path in guessed),
            )
        )
    if unused := [path.name for path in others if path not in guessed]:
        warnings.append(
            Message(
                "Did not use {unused}. If that is ground to keep clear, name it in the field's "
                "job.toml as no_spray.",
                unused=names(unused),
            )
        )
    if zones or guessed:
        job = job.model_copy(update={"no_spray": (*job.no_spray, *zones, *guessed)})
    return job, warnings


def _named(files: list[Path], key: str) -> list[Path]:
    return [path for path in files if vocabulary.key(path.stem) == vocabulary.key(key)]


def _only(folder: Path, files: list[Path], key: str) -> Path | None:
    if len(paths := _named(files, key)) > 1:
        raise InputError(
            "{folder} holds both {paths}. Keep one.",
            folder=folder,
            paths=" and ".join(p.name for p in paths),
        )
    return paths[0] if paths else None
