"""Laying maps out in a build folder or on a stick."""

from __future__ import annotations

import io
import struct
import tempfile
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path

import shapely

from prescription.archive import SHAPEFILE_COMPANIONS
from prescription.errors import InputError
from prescription.output import staged_file
from prescription.taskmap.cab_note import cab_note, is_of_other_ground
from prescription.taskmap.delivery import Delivery, Target
from prescription.taskmap.geotiff import write_geotiff
from prescription.taskmap.gpkg import GPKG_NAME, write_gpkg
from prescription.taskmap.isoxml.ddi import MAIN_FILE
from prescription.taskmap.isoxml.existing import join, main_file_in
from prescription.taskmap.isoxml.writer import Task, TaskSetWriter
from prescription.taskmap.names import file_stem
from prescription.taskmap.shapefile import is_own_shapefile, write_shapefile
from prescription.taskmap.text_formats import write_geojson, write_kml

TASKDATA = "TASKDATA"
CAB_NOTE = "cab-note.txt"
_SUFFIXES = {"shapefile": ".shp", "geojson": ".geojson", "geotiff": ".tif", "kml": ".kml"}
_SHAPEFILE_PARTS = (".shp", *SHAPEFILE_COMPANIONS)


def write_delivery(delivery: Delivery, folder: Path) -> None:
    """Write TASKDATA/, shapefile/, map.gpkg and the cab note, and stick/ if there is a terminal.

    `folder` exists, and holds none of them yet.
    """
    taskmap, target = delivery.taskmap, delivery.target
    writer = TaskSetWriter.new(target.version)
    writer.add_planned(delivery.isoxml_task)
    writer.write(folder / TASKDATA)
    shapefile = f"shapefile/{file_stem(taskmap.name)}.shp"
    (folder / "shapefile").mkdir()
    write_shapefile(
        taskmap, folder / shapefile, units=target.units, polygons=delivery.polygons, prj=target.prj
    )
    write_gpkg(taskmap, folder / GPKG_NAME, delivery.polygons)
    if target.terminal:
        written = write_stick([delivery], folder / "stick")
        note = next(file for file in written.files if file.suffix == ".txt").read_bytes()
        note = (
            b"Copy what is inside the folder 'stick' to the top of an empty stick.\r\n\r\n" + note
        )
    else:
        note = _note(delivery, {"isoxml": f"the folder {TASKDATA}", "shapefile": shapefile})
    (folder / CAB_NOTE).write_bytes(note)


@dataclass(frozen=True)
class Written:
    """The files that were written, and what the user should know about what was there before."""

    files: tuple[Path, ...]
    warnings: tuple[str, ...]


def write_stick(
    deliveries: Iterable[Delivery], root: Path, *, force: bool = False, zipped: bool = False
) -> Written:
    """Write maps, each with its cab note, to a stick or any folder.

    Tasks and logs that are there stay: ISO-XML joins the existing TASKDATA, and a shapefile takes
    a free name. Only earlier output for the same field is replaced, and only with `force`.

    Args:
        deliveries: Prepared with the same options and format. A generator keeps memory low.
        root: The top of the stick.
        force: Replace earlier output.
        zipped: Pack the maps into one zip, for a portal or an e-mail.
    """
    rest = iter(deliveries)
    if (first := next(rest, None)) is None:
        raise InputError("There is no map to write.")
    target, plan = first.target, _Plan(root)
    named = ((delivery, plan.name(delivery)) for delivery in chain([first], rest))
    if target.format == "isoxml":
        tasks = (plan.task_of(delivery, stem) for delivery, stem in named)
        plan.add_task_data(tasks, target, join_existing=not zipped, force=force)
    else:
        for delivery, stem in named:
            plan.add_file(delivery, stem)
    if zipped:
        stem = plan.stems[0] if len(plan.stems) == 1 else "maps"
        name = TASKDATA if target.format == "isoxml" else stem
        plan.files, plan.stale = {root / f"{name}.zip": _zipped(plan.files, root)}, []
    plan.files |= plan.notes
    plan.commit(force=force)
    return Written(tuple(plan.files), tuple(plan.warnings))


@dataclass
class _Plan:
    """Files to be written, held in memory until all of them are ready."""

    root: Path
    files: dict[Path, bytes] = field(default_factory=dict)
    stale: list[Path] = field(default_factory=list)
    amended: Path | None = None
    stems: list[str] = field(default_factory=list)
    notes: dict[Path, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def name(self, delivery: Delivery) -> str:
        """Give a map a file stem that no other map has, here or on the stick."""
        terminal, name = delivery.target.terminal, delivery.taskmap.name
        number = 0
        while True:
            number += 1
            numbered = name if number == 1 else f"{name} {number}"
            stem = file_stem(numbered, terminal.longest_name) if terminal else file_stem(numbered)
            if stem.upper() in map(str.upper, self.stems):
                continue
            if self._notes_other_ground(stem, delivery):
                self.warnings.append(
                    f"{self.root} already holds a map of another field as {stem!r}, which stays. "
                    "To tell them apart on the terminal, build this one with --name."
                )
            elif delivery.target.format != "shapefile" or self._is_free(stem, delivery):
                self.stems.append(stem)
                return stem

    def task_of(self, delivery: Delivery, stem: str) -> Task:
        """A map's ISO-XML task; its cab note is planned on the way."""
        self._add_note(delivery, stem, f"the folder {TASKDATA}")
        return delivery.isoxml_task

    def add_task_data(
        self, tasks: Iterable[Task], target: Target, *, join_existing: bool, force: bool
    ) -> None:
        inside = self.root.resolve().name.upper() == TASKDATA and join_existing
        folder = self.root if inside else _spelt_as_on_disk(self.root, TASKDATA)
        if join_existing and (main := main_file_in(folder)):
            joined = join(main, list(tasks))
            if joined.replaced and not force:
                raise InputError(
                    f"{main} already holds the task {joined.replaced[0]!r}. Add --force to replace "
                    "it; other tasks and all logs stay.",
                    "out",
                )
            writer, self.stale, self.amended = joined.writer, joined.stale, main
            if joined.foreign:
                self._back_up(main, joined.kept)
        else:
            stems = [file.stem for file in folder.glob("*")] if join_existing else []
            writer, main = (
                TaskSetWriter.new(target.version, stems),
                folder / MAIN_FILE,
            )
            for task in tasks:
                writer.add_planned(task)
        self.files |= {folder / name: data for name, data in writer.files.items()}
        self.files[main] = writer.main_file()
        self._check_size(target, MAIN_FILE, len(self.files[main]))

    def add_file(self, delivery: Delivery, stem: str) -> None:
        target = delivery.target
        path = self._folder(target) / (stem + _SUFFIXES[target.format])
        with tempfile.TemporaryDirectory(prefix="weedrx-") as scratch:
            _write_one(delivery, Path(scratch, path.name))
            made = {
                _spelt_as_on_disk(path.parent, file.name): file.read_bytes()
                for file in sorted(Path(scratch).iterdir())
            }
        if target.format == "shapefile":
            parts = (_spelt_as_on_disk(path.parent, path.stem + end) for end in _SHAPEFILE_PARTS)
            self.stale += [part for part in parts if part not in made and part.exists()]
            self._add_note(delivery, stem, path.relative_to(self.root).as_posix())
        self.files |= made
        self._check_size(target, path.name, sum(map(len, made.values())))

    def commit(self, *, force: bool) -> None:
        # Stages close last first, so reversed: the main file moves in after the grids it names.
        with ExitStack() as stages:
            for path, data in reversed(self.files.items()):
                replaces = force or path == self.amended
                stages.enter_context(staged_file(path, force=replaces)).write_bytes(data)
        for path in self.stale:
            path.unlink(missing_ok=True)

    def _add_note(self, delivery: Delivery, stem: str, place: str) -> None:
        note = _note(delivery, {delivery.target.format: place})
        self.notes[self._note_path(stem)] = note

    def _note_path(self, stem: str) -> Path:
        return _spelt_as_on_disk(self.root, f"cab-note-{stem}.txt")

    def _notes_other_ground(self, stem: str, delivery: Delivery) -> bool:
        path = self._note_path(stem)
        return path.is_file() and is_of_other_ground(
            path.read_text("utf-8", "replace"), delivery.taskmap.field
        )

    def _folder(self, target: Target) -> Path:
        folder = self.root
        for part in target.folder.split("/") if target.format == "shapefile" else ():
            folder = _spelt_as_on_disk(folder, part)
        return folder

    def _is_free(self, stem: str, delivery: Delivery) -> bool:
        """Whether no shapefile has this name, but for our own of the same ground."""
        folder, field = self._folder(delivery.target), delivery.taskmap.field
        shp, dbf = (_spelt_as_on_disk(folder, stem + suffix) for suffix in (".shp", ".dbf"))
        if not shp.exists() or not dbf.exists():
            return not shp.exists() and not dbf.exists()
        with shp.open("rb") as file:
            old = shapely.box(*struct.unpack("<36x4d", file.read(68).ljust(68, b"\0")))
        return is_own_shapefile(dbf) and old.intersects(
            field.frame.shapes_from_local(field.boundary.centroid)
        )

    def _back_up(self, main: Path, tasks: int) -> None:
        copies = (self.root / f"TASKDATA-before-{number}.bak" for number in count(1))
        copy = next(path for path in copies if not path.exists())
        self.files[copy] = main.read_bytes()
        self.warnings.append(
            f"{main.parent} held another program's data, with {tasks} tasks. All of it stays, and "
            f"the old {main.name} is also kept as {copy.name}. If the terminal does not list the "
            "new task, use an empty stick."
        )

    def _check_size(self, target: Target, name: str, size: int) -> None:
        if (terminal := target.terminal) and size > 1e6 * (terminal.max_megabytes or size):
            self.warnings.append(
                f"{name} has {size / 1e6:.1f} MB, and {terminal.label} takes "
                f"{terminal.max_megabytes:g} MB. Put fewer fields on the stick."
            )


def _write_one(delivery: Delivery, path: Path) -> None:
    taskmap, target = delivery.taskmap, delivery.target
    if target.format == "geotiff":
        write_geotiff(delivery.grid, path, units=target.units)
    elif target.format == "shapefile":
        write_shapefile(
            taskmap,
            path,
            units=target.units,
            polygons=delivery.polygons,
            columns=target.columns,
            prj=target.prj,
        )
    else:
        write = write_geojson if target.format == "geojson" else write_kml
        write(taskmap, path, units=target.units, polygons=delivery.polygons)


def _spelt_as_on_disk(folder: Path, name: str) -> Path:
    """Sticks ignore letter case, so a name that differs only in case is the same entry."""
    entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return next((entry for entry in entries if entry.name.upper() == name.upper()), folder / name)


def _note(delivery: Delivery, places: dict[str, str]) -> bytes:
    return cab_note(delivery, places).replace("\n", "\r\n").encode()


def _zipped(files: dict[Path, bytes], root: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path, data in files.items():
            entry = zipfile.ZipInfo(path.relative_to(root).as_posix())
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
