"""Building one field of a batch, unless it is up to date."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from prescription.agronomy.assumptions import herbicide_named
from prescription.agronomy.catalogue import Crop
from prescription.errors import InputError
from prescription.folder import AS_BUILT, check_build_folder, staged_build
from prescription.job.schema import Job
from prescription.options import input_files
from prescription.output import check_folder, recover, sparing
from prescription.presets import is_own_file
from prescription.workings import work_out

FINGERPRINT_FILE = "fingerprint.json"
_FINGERPRINT_VERSION = 1
_NEEDED = ("summary.json", "map.gpkg", "report.html", "TASKDATA", "shapefile")


@dataclass(frozen=True)
class FieldTask:
    """A job, the folder to build it in, the batch's own token, and further files to spare."""

    job: Job
    folder: Path
    force: bool
    run: str
    inputs: tuple[Path, ...] = ()


def build_field(task: FieldTask) -> bool:
    """Bring a field's folder up to date, and say whether this run built it.

    Running it twice, as a cluster may after losing a worker, still builds the field once.
    """
    recover(task.folder)
    digest, stored = _digest(task.job), _stored_fingerprint(task.folder)
    whole = all((task.folder / name).exists() for name in _NEEDED)
    whole = whole and any((task.folder / name).exists() for name in ("job.toml", AS_BUILT))
    ours = stored.get("run") == task.run
    if whole and stored.get("sha256") == digest and (ours or not task.force):
        return ours
    # A batch may replace its own earlier output without being forced to.
    force = task.force or bool(stored)
    fingerprint = {"version": _FINGERPRINT_VERSION, "sha256": digest, "run": task.run}
    with sparing(task.inputs):
        check_folder(task.folder, force=True, names=[FINGERPRINT_FILE])
        check_build_folder(task.job, task.folder, force=force)
        with staged_build(work_out(task.job), task.folder, force=force) as stage:
            (stage / FINGERPRINT_FILE).write_text(json.dumps(fingerprint) + "\n", encoding="utf-8")
    return True


def _stored_fingerprint(folder: Path) -> dict[str, object]:
    try:
        return dict(json.loads((folder / FINGERPRINT_FILE).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _digest(job: Job) -> str:
    """Of the program's version, the settings and the contents of every input file."""
    settings = job.model_dump_json(exclude_unset=True)
    digest = hashlib.sha256(f"{version('weedrx')} {settings}".encode())
    for path in (*input_files(job), *_usual_herbicide(job)):
        try:
            with path.open("rb") as file:
                digest.update(path.name.encode() + hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    return digest.hexdigest()


def _usual_herbicide(job: Job) -> list[Path]:
    """The herbicide's file, which a crop's file may name in place of the job."""
    name = herbicide_named(job, Crop.load(job.crop)) or ""
    return [Path(name)] if is_own_file(name) else []
