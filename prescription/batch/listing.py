"""Finding a batch's fields in a folder or a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prescription.archive import is_clutter
from prescription.batch.field_folder import job_in_folder
from prescription.batch.field_table import TableRow, fields_in_table
from prescription.errors import InputError
from prescription.job.schema import Job
from prescription.options import with_absolute_paths
from prescription.output import folder_name

MAX_FIELDS = 200_000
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
        raise InputError(f"{source} does not exist. Name a folder of fields, or a table of them.")
    fields: Sequence[tuple[str, Path | TableRow]] = (
        _in_folder(source) if source.is_dir() else fields_in_table(source)
    )
    if not 0 < len(fields) <= MAX_FIELDS:
        raise InputError(
            f"{source} holds {len(fields):,} fields, and a batch takes 1 to {MAX_FIELDS:,}. Give "
            "each field a subfolder with a survey.* file, or a row in a table."
        )
    folders = [folder_name(name) for name, _ in fields]
    uses = Counter(folder.casefold() for folder in (*folders, *RESERVED_NAMES))
    entries = []
    for (name, own), folder in zip(fields, folders, strict=True):
        try:
            if uses[folder.casefold()] > 1:
                raise InputError(f"The name {folder!r} is taken in the output. Rename the field.")
            job, warnings = job_in_folder(own, shared) if isinstance(own, Path) else own.job(shared)
            entries.append(Entry(name, folder, _completed(job, name, shared), tuple(warnings)))
        except InputError as error:
            entries.append(Entry(name, folder, error))
    return entries


def _completed(job: Job, name: str, shared: Job) -> Job:
    values: dict[str, Any] = {"name": job.name or name, "out": None}
    # A field's own ditch must not make us forget those of the whole farm.
    if zones := tuple(dict.fromkeys((*shared.no_spray, *job.no_spray))):
        values["no_spray"] = zones
    # Workers on other machines do not share our working folder.
    return with_absolute_paths(job.model_copy(update=values))


def _in_folder(folder: Path) -> list[tuple[str, Path]]:
    def is_field(path: Path) -> bool:
        is_output = (path / "batch.json").exists() or (path / "summary.json").exists()
        hidden = path.name.startswith(".") or is_clutter(path.name)
        return path.is_dir() and not hidden and not is_output

    return [(path.name, path) for path in sorted(folder.iterdir()) if is_field(path)]
