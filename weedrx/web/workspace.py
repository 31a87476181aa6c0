"""Jobs on disk. Each is an ordinary build folder, with its uploads in `inputs`."""

from __future__ import annotations

import io
import json
import os
import re
import shutil
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO

from prescription.base.errors import InputError
from prescription.base.options import files_of
from prescription.base.options.job_file import job_text
from prescription.base.output import (
    folder_name,
    held_folder,
    remove_output,
    staged_folder,
    write_files,
)
from prescription.files.archive import is_companion
from prescription.pipeline.demo import write_demo_inputs
from prescription.pipeline.job import Job

DRAFT = "draft.toml"
DRAWN = "drawn-zones.geojson"
_DRAFT_HEADING = "Settings that have not been built yet. The last build's are in job.toml."

Ring = list[tuple[float, float]]


@dataclass(frozen=True)
class JobFolder:
    """One job. While its settings differ from its last build, they are in a draft."""

    path: Path

    @property
    def is_built(self) -> bool:
        """Whether it has ever been built."""
        return (self.path / "summary.json").is_file()

    @property
    def is_current(self) -> bool:
        """Whether its build is of its present settings."""
        return self.is_built and not (self.path / DRAFT).exists()

    def load(self) -> Job:
        """Its present settings."""
        return Job.parse({}, file=self.path / ("job.toml" if self.is_current else DRAFT))

    def save(self, job: Job) -> None:
        """Keep new settings."""
        draft, text = (
            self.path / DRAFT,
            job_text(job, self.path, heading=_DRAFT_HEADING, without=["out"]),
        )
        # The new settings were made from the draft as it is, with any edits by hand.
        with held_folder(self.path):
            write_files(self.path, {draft: text.encode()}, amended=draft)

    def finish(self, built: Job) -> None:
        """After a build: unless the settings have moved on, drop the draft and unused uploads."""
        remove_output(self.path / "replay")
        if not self.is_current and self.load() != built:
            return
        (self.path / DRAFT).unlink(missing_ok=True)
        used = {file.resolve().parent for file in files_of(built)}
        for upload in self.path.glob("inputs/*-[0-9]*"):
            if upload.is_dir() and upload.resolve() not in used:
                remove_output(upload)

    def store(self, key: str, uploads: Sequence[tuple[str, BinaryIO]]) -> list[Path]:
        """Keep uploaded files under a fresh path, and return those that are not mere companions."""
        names = [_plain_name(name) for name, _ in uploads]
        if all(map(is_companion, names)):
            raise InputError("Upload a shapefile's .shp together with its .dbf and .prj.", key)
        if len({name.casefold() for name in names}) < len(names):
            raise InputError("Two of these files have the same name. Rename one.", key)
        folder = _first_free(self.path / "inputs", key)
        with staged_folder(folder, force=False) as stage:
            for name, (_, source) in zip(names, uploads, strict=True):
                with (stage / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
        return [folder / name for name in names if not is_companion(name)]

    def store_zones(self, rings: Sequence[Ring]) -> list[Path]:
        """Keep zones that were drawn on the map, as a file of no-spray zones."""
        shapes = [{"type": "Polygon", "coordinates": [[*ring, ring[0]]]} for ring in rings]
        features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        return self.store("no_spray", [(DRAWN, io.BytesIO(text.encode()))]) if rings else []

    def stick_zip(self) -> bytes:
        """What goes on the stick: the terminal's layout, or else ISO-XML and the shapefile."""
        root = self.path / "stick" if (self.path / "stick").is_dir() else self.path
        patterns = ["TASKDATA/*", "shapefile/*", "cab-note.txt"] if root == self.path else ["**/*"]
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(file for pattern in patterns for file in root.glob(pattern)):
                if file.is_file():
                    archive.write(file, file.relative_to(root))
        return buffer.getvalue()

    def shortened(self, message: str) -> str:
        """A message with the paths of uploads cut down to the names that the user knows."""
        inputs = re.escape(str(self.path / "inputs") + os.sep)
        return re.sub(rf"{inputs}(\w+-\d+{re.escape(os.sep)})?", "", message)


def drawn_zones(job: Job) -> list[Ring]:
    """The rings that `store_zones` kept for a job."""
    files = (path for path in job.no_spray if path.name == DRAWN and path.is_file())
    features = (item for path in files for item in json.loads(path.read_bytes())["features"])
    return [feature["geometry"]["coordinates"][0][:-1] for feature in features]


@dataclass(frozen=True)
class Workspace:
    """A folder of jobs."""

    root: Path

    @classmethod
    def open(cls, root: Path) -> Workspace:
        """The workspace in a folder. One without jobs gets the demo field."""
        workspace = cls(root)
        if not workspace.names():
            with staged_folder(root / "demo", force=False) as stage:
                (stage / "inputs").mkdir()
                job_file = write_demo_inputs(stage / "inputs")
                job = Job.parse({}, file=job_file)
                job_file.unlink()
                JobFolder(stage).save(job)
        return workspace

    def names(self) -> list[str]:
        """The jobs, the last changed first."""
        marks = [*self.root.glob(f"[!.]*/{DRAFT}"), *self.root.glob("[!.]*/summary.json")]
        folders = sorted({mark.parent for mark in marks}, key=lambda path: -path.stat().st_mtime)
        return [folder.name for folder in folders]

    def find(self, name: str) -> JobFolder | None:
        """The job of that name."""
        return JobFolder(self.root / name) if name in self.names() else None

    def create(self, title: str) -> JobFolder:
        """A new, empty job, in a folder named after `title`."""
        folder = self.root / folder_name(title)
        job = JobFolder(_first_free(self.root, folder.name) if folder.exists() else folder)
        job.save(Job())
        return job


def _first_free(parent: Path, stem: str) -> Path:
    return next(path for n in count(1) if not (path := parent / f"{stem}-{n}").exists())


def _plain_name(name: str) -> str:
    """A browser's file name without folders, or anything else that a disk would not take."""
    base = re.split(r"[/\\]", name)[-1]
    return re.sub(r'[\x00-\x1f<>:"|?*,]', "_", base).strip(". ")[-60:] or "upload"
