"""Jobs on disk. Each is an ordinary build folder, with its uploads in `inputs`."""

from __future__ import annotations

import io
import os
import re
import shutil
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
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
from prescription.files.archive import is_clutter, is_companion
from prescription.files.formats.isoxml_codes import MAIN_FILE
from prescription.pipeline.conversion import AnyJob
from prescription.pipeline.demo import write_demo_inputs
from prescription.pipeline.recognition import is_picture

DRAFT = "draft.toml"
DEMO = "demo"
_PICTURE = "picture.txt"
_TASK_DATA = re.compile(r"(?i)(TASKDATA|LINKLIST|[A-Z]{3}\d{5})\.(XML|BIN)")
_DRAFT_HEADING = "Settings that have not been built yet. The last build's are in job.toml."

Upload = tuple[str, BinaryIO]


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

    def load(self) -> AnyJob:
        """Its present settings."""
        return AnyJob.parse({}, file=self.path / ("job.toml" if self.is_current else DRAFT))

    def save(self, job: AnyJob) -> None:
        """Keep new settings."""
        draft, text = (
            self.path / DRAFT,
            job_text(job, self.path, heading=_DRAFT_HEADING, without=["out"]),
        )
        # The new settings were made from the draft as it is, with any edits by hand.
        with held_folder(self.path):
            write_files(self.path, {draft: text.encode()}, amended=draft)

    def finish(self, built: AnyJob, wanted: Iterable[Path] = ()) -> None:
        """After a build: unless the settings have moved on, drop the draft and unwanted uploads."""
        remove_output(self.path / "replay")
        if not self.is_current and self.load() != built:
            return
        (self.path / DRAFT).unlink(missing_ok=True)
        used = {
            file.resolve().parent
            for file in (*files_of(built), *wanted, self.picture(built))
            if file
        }
        for upload in self.path.glob("inputs/*-[0-9]*"):
            if upload.is_dir() and upload.resolve() not in used:
                remove_output(upload)

    def store(self, key: str, uploads: Sequence[Upload]) -> list[Path]:
        """Keep uploaded files under a fresh path, and return those that are not mere companions."""
        names = [_plain_name(name) for name, _ in uploads]
        if all(map(is_companion, names)):
            raise InputError("Upload a shapefile's .shp together with its .dbf and .prj.", key)
        if len({name.casefold() for name in names}) < len(names):
            raise InputError("Two of these files have the same name. Rename one.", key)
        folder = _first_free(self.path / "inputs", key)
        with staged_folder(folder, force=False) as stage:
            for name, (_, source) in zip(names, uploads, strict=True):
                source.seek(0)
                with (stage / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
        return [folder / name for name in names if not is_companion(name)]

    def store_each(self, uploads: Sequence[Upload]) -> list[Path]:
        """Keep files of any kinds, each with its companions, so that each can go on its own."""
        named = [(_plain_name(name), source) for name, source in uploads]
        tasks = [it for it in named if _TASK_DATA.fullmatch(it[0])]
        tasks = tasks if any(name.upper() == MAIN_FILE for name, _ in tasks) else []
        stored = (
            [it for it in self.store("file", tasks) if it.name.upper() == MAIN_FILE]
            if tasks
            else []
        )
        rest = [it for it in named if it not in tasks and not is_clutter(it[0])]
        mains = [it for it in rest if not is_companion(it[0])]
        for main in mains:
            stem = Path(main[0]).stem.casefold() + "."
            beside = [it for it in rest if it not in mains and it[0].casefold().startswith(stem)]
            stored += self.store("file", [main, *beside])
        if not stored:
            raise InputError("Add a shapefile's .shp together with its .dbf and .prj.")
        return stored

    def picture(self, job: AnyJob) -> Path | None:
        """The orthomosaic under the map: the survey if it is one, or else the last one added."""
        if (
            job.survey
            and job.survey.is_file()
            and _is_picture(job.survey, job.survey.stat().st_mtime_ns)
        ):
            return job.survey
        mark = self.path / "inputs" / _PICTURE
        path = mark.parent / mark.read_text("utf-8") if mark.is_file() else None
        return path if path and path.is_file() else None

    def keep_picture(self, path: Path | None) -> None:
        """Keep an uploaded picture under the map whatever the survey is, or let it go."""
        mark = self.path / "inputs" / _PICTURE
        if path and path.is_relative_to(mark.parent):
            mark.write_text(path.relative_to(mark.parent).as_posix(), "utf-8")
        else:
            mark.unlink(missing_ok=True)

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
        places = (self.path.resolve(), self.path.absolute(), self.path)
        inputs = "|".join(re.escape(str(place / "inputs") + os.sep) for place in places)
        return re.sub(rf"(?:{inputs})(\w+-\d+{re.escape(os.sep)})?", "", message)


@dataclass(frozen=True)
class Workspace:
    """A folder of jobs."""

    root: Path

    @classmethod
    def open(cls, root: Path) -> Workspace:
        """The workspace in a folder. One without jobs gets the demo field."""
        workspace = cls(root)
        if not workspace.names():
            with staged_folder(root / DEMO, force=False) as stage:
                (stage / "inputs").mkdir()
                job_file = write_demo_inputs(stage / "inputs")
                job = AnyJob.parse({}, file=job_file)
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

    def create(self, title: str, settings: AnyJob) -> JobFolder:
        """A new job, in a folder named after `title`."""
        folder = self.root / folder_name(title)
        job = JobFolder(_first_free(self.root, folder.name) if folder.exists() else folder)
        job.save(settings)
        return job


@lru_cache(maxsize=8)  # Every request asks, and a raster is slow to open.
def _is_picture(path: Path, modified_ns: int) -> bool:
    return is_picture(path)


def _first_free(parent: Path, stem: str) -> Path:
    return next(path for n in count(1) if not (path := parent / f"{stem}-{n}").exists())


def _plain_name(name: str) -> str:
    """A browser's file name without folders, or anything else that a disk would not take."""
    base = re.split(r"[/\\]", name)[-1]
    return re.sub(r'[\x00-\x1f<>:"|?*,]', "_", base).strip(". ")[-60:] or "upload"
