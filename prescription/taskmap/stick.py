"""Laying maps out on a stick, beside what is there already."""

from __future__ import annotations

import io
import struct
import tempfile
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

import shapely

from prescription.archive import SHAPEFILE_COMPANIONS
from prescription.errors import InputError
from prescription.field import Field
from prescription.output import staged_file
from prescription.remarks import counted
from prescription.taskmap.cab_note import cab_note, is_of_other_ground, is_of_other_product
from prescription.taskmap.delivery import Delivery, rendering_of
from prescription.taskmap.geotiff import write_geotiff
from prescription.taskmap.isoxml.ddi import MAIN_FILE
from prescription.taskmap.isoxml.existing import join, main_file_in
from prescription.taskmap.isoxml.writer import Task, TaskSetWriter, task_name
from prescription.taskmap.model import TaskMap
from prescription.taskmap.names import LONGEST_STEM, file_stem
from prescription.taskmap.rendering import Rendering
from prescription.taskmap.shapefile import is_own_shapefile, write_shapefile
from prescription.taskmap.target import Target
from prescription.taskmap.text_formats import write_geojson, write_kml

TASKDATA = "TASKDATA"
_SUFFIXES = {"shapefile": ".shp", "geojson": ".geojson", "geotiff": ".tif", "kml": ".kml"}
_SAFE_XML_MEGABYTES = 2  # The limit of the older Müller terminals.
_SHAPEFILE_PARTS = (".shp", *SHAPEFILE_COMPANIONS)


@dataclass(frozen=True)
class Written:
    """The files that were written, and what the user should know about what was there before."""

    files: tuple[Path, ...]
    warnings: tuple[str, ...]


def write_stick(
    deliveries: Iterable[Delivery], root: Path | str, *, force: bool = False, zipped: bool = False
) -> Written:
    """Write maps, each with its cab note, to a stick or any folder.

    Tasks and logs that are there stay: ISO-XML joins the existing TASKDATA, and a shapefile takes
    a free name. Only earlier output for the same field is replaced, and only with `force`.

    Args:
        deliveries: Prepared for the same terminal and format. A generator keeps memory low.
        root: The top of the stick.
        force: Replace earlier output.
        zipped: Pack the maps into one zip, for a portal or an e-mail.
    """
    rest = iter(deliveries)
    if (first := next(rest, None)) is None:
        raise InputError("There is no map to write.")
    stick = _Stick(Path(root), rendering_of(first).target)
    is_isoxml = stick.target.format == "isoxml"
    if is_isoxml:
        tasks = map(stick.task_of, chain([first], rest))
        stick.add_task_data(tasks, join_existing=not zipped, force=force)
    else:
        for delivery in chain([first], rest):
            stick.add_file(delivery)
    if zipped:
        stem = stick.labels[0].stem if len(stick.labels) == 1 else "maps"
        stick.pack(TASKDATA if is_isoxml else stem)
    return stick.commit(force=force)


class _Label(NamedTuple):
    """What a map is called on the stick, and how the names of its files spell that."""

    name: str
    stem: str


@dataclass
class _Stick:
    """Files to be written, held in memory until all of them are ready.

    Attributes:
        stale: Files of earlier output that nothing takes the place of.
        amended: A main file that gains tasks, and so is replaced without `force`.
        labels: The names that the maps were given.
    """

    root: Path
    target: Target
    files: dict[Path, bytes] = field(default_factory=dict)
    stale: list[Path] = field(default_factory=list)
    amended: Path | None = None
    labels: list[_Label] = field(default_factory=list)
    notes: dict[Path, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def task_of(self, delivery: Delivery) -> Task:
        """A map's ISO-XML task; its cab note is planned on the way."""
        label, task = self._claim_label(delivery), rendering_of(delivery).isoxml_task
        self._add_note(delivery, label, f"the folder {TASKDATA}")
        return replace(task, taskmap=replace(task.taskmap, name=label.name))

    def add_task_data(self, tasks: Iterable[Task], *, join_existing: bool, force: bool) -> None:
        inside = self.root.resolve().name.upper() == TASKDATA and join_existing
        folder = self.root if inside else _spelt_as_on_disk(self.root, TASKDATA)
        if join_existing and (main := main_file_in(folder)):
            writer = self._join(main, list(tasks), force=force)
        else:
            stems = [file.stem for file in folder.glob("*")] if join_existing else []
            writer, main = TaskSetWriter.new(self.target.version, stems), folder / MAIN_FILE
            for task in tasks:
                writer.add_planned(task)
        self.files |= {folder / name: data for name, data in writer.files.items()}
        self.files[main] = writer.main_file()
        self._check_size(MAIN_FILE, len(self.files[main]))

    def add_file(self, delivery: Delivery) -> None:
        label = self._claim_label(delivery)
        path = self._folder() / (label.stem + _SUFFIXES[self.target.format])
        with tempfile.TemporaryDirectory(prefix="weedrx-") as scratch:
            _write_one(rendering_of(delivery), Path(scratch, path.name))
            made = {
                _spelt_as_on_disk(path.parent, file.name): file.read_bytes()
                for file in sorted(Path(scratch).iterdir())
            }
        if self.target.format == "shapefile":
            parts = (_spelt_as_on_disk(path.parent, path.stem + end) for end in _SHAPEFILE_PARTS)
            self.stale += [part for part in parts if part not in made and part.exists()]
            self._add_note(delivery, label, path.relative_to(self.root).as_posix())
        self.files |= made
        self._check_size(path.name, sum(map(len, made.values())))

    def pack(self, stem: str) -> None:
        """Put the maps into one zip, beside their notes."""
        self.files, self.stale = {self.root / f"{stem}.zip": _zipped(self.files, self.root)}, []

    def commit(self, *, force: bool) -> Written:
        files = self.files | self.notes
        if not force and (
            old := [path for path in files if path != self.amended and path.exists()]
        ):
            raise InputError(
                f"{self.root} already holds this map, as {old[0].name}. Add --force to replace "
                "it; everything else there stays.",
                "out",
            )
        # Stages close last first, so reversed: the main file moves in after the grids it names.
        with ExitStack() as stages:
            for path, data in reversed(files.items()):
                replaces = force or path == self.amended
                stages.enter_context(staged_file(path, force=replaces)).write_bytes(data)
        for path in self.stale:
            path.unlink(missing_ok=True)
        return Written(tuple(files), tuple(self.warnings))

    def _claim_label(self, delivery: Delivery) -> _Label:
        """Give a map names that no other map has, so that none is taken for another's tank mix."""
        target, taskmap = rendering_of(delivery).target, delivery.taskmap
        if (target.format, target.terminal) != (self.target.format, self.target.terminal):
            raise InputError(
                f"Map {taskmap.name!r} was prepared for another format or terminal than the first "
                "map. Write it by itself."
            )
        longest = target.terminal.longest_name if target.terminal else LONGEST_STEM
        name, endings = taskmap.name, chain([""], (f" {number}" for number in count(2)))
        is_task = target.format == "isoxml"
        names = (task_name(name, ending) if is_task else name + ending for ending in endings)
        labels = (_Label(text, file_stem(text, longest)) for text in names)
        label = next(labels)
        if rival := self._rival(label, taskmap):
            label = next(other for other in labels if not self._rival(other, taskmap))
            shown = label.name if is_task else label.stem
            self.warnings.append(
                f"Map {taskmap.name!r} is written as {shown!r}, since {rival} has its name. "
                "--name gives it a better one."
            )
        self.labels.append(label)
        return label

    def _rival(self, label: _Label, taskmap: TaskMap) -> str | None:
        """The other map that has one of these names and will stay, in words."""
        file_format = self.target.format
        if any(other.stem.upper() == label.stem.upper() for other in self.labels):
            return "another of these maps"
        if (path := self._note_path(label.stem)).is_file():
            note = path.read_text("utf-8", "replace")
            if is_of_other_ground(note, taskmap.field):
                return f"a map of another field in {self.root}"
            # A task for another product is never replaced, so neither is its recipe.
            if file_format == "isoxml" and is_of_other_product(note, taskmap):
                return f"a map of another product in {self.root}"
        if file_format == "shapefile" and not self._is_free(label.stem, taskmap.field):
            return f"another shapefile in {self._folder()}"
        return None

    def _join(self, main: Path, tasks: list[Task], *, force: bool) -> TaskSetWriter:
        joined = join(main, tasks)
        if joined.replaced and not force:
            raise InputError(
                f"{main} already holds the task {joined.replaced[0]!r}. Add --force to replace "
                "it; other tasks and all logs stay.",
                "out",
            )
        self.stale, self.amended = joined.stale, main
        if joined.foreign:
            self._back_up(main, joined.kept)
        return joined.writer

    def _add_note(self, delivery: Delivery, label: _Label, place: str) -> None:
        note = cab_note(delivery, {self.target.format: place}, label.name)
        self.notes[self._note_path(label.stem)] = note

    def _note_path(self, stem: str) -> Path:
        return _spelt_as_on_disk(self.root, f"cab-note-{stem}.txt")

    def _folder(self) -> Path:
        folder = self.root
        for part in self.target.folder.split("/") if self.target.format == "shapefile" else ():
            folder = _spelt_as_on_disk(folder, part)
        return folder

    def _is_free(self, stem: str, ground: Field) -> bool:
        """Whether no shapefile has this name, but for our own of the same ground."""
        folder = self._folder()
        shp, dbf = (_spelt_as_on_disk(folder, stem + suffix) for suffix in (".shp", ".dbf"))
        if not shp.exists() or not dbf.exists():
            return not shp.exists() and not dbf.exists()
        with shp.open("rb") as file:
            old = shapely.box(*struct.unpack("<36x4d", file.read(68).ljust(68, b"\0")))
        return is_own_shapefile(dbf) and old.intersects(
            ground.frame.shapes_from_local(ground.boundary.centroid)
        )

    def _back_up(self, main: Path, tasks: int) -> None:
        copies = (self.root / f"TASKDATA-before-{number}.bak" for number in count(1))
        copy = next(path for path in copies if not path.exists())
        self.files[copy] = main.read_bytes()
        self.warnings.append(
            f"{main.parent} held another program's data, with {counted(tasks, 'task')}. All of it "
            f"stays, and the old {main.name} is also kept as {copy.name}. If the terminal does not "
            "list the new task, use an empty stick."
        )

    def _check_size(self, name: str, size_bytes: int) -> None:
        terminal, megabytes = self.target.terminal, size_bytes / 1e6
        if terminal and terminal.max_megabytes:
            if megabytes > terminal.max_megabytes:
                self.warnings.append(
                    f"{name} has {megabytes:.1f} MB, and {terminal.label} takes "
                    f"{terminal.max_megabytes:g} MB. Put fewer fields on the stick."
                )
        elif name == MAIN_FILE and megabytes > _SAFE_XML_MEGABYTES:
            self.warnings.append(
                f"{name} has {megabytes:.1f} MB, and some older terminals take only "
                f"{_SAFE_XML_MEGABYTES} MB. If yours refuses it, use a grid or fewer fields."
            )


def _write_one(rendering: Rendering, path: Path) -> None:
    taskmap, target = rendering.taskmap, rendering.target
    if target.format == "geotiff":
        write_geotiff(rendering.grid, path, units=target.units)
    elif target.format == "shapefile":
        write_shapefile(
            taskmap,
            path,
            units=target.units,
            polygons=rendering.polygons,
            columns=target.columns,
            prj=target.prj,
        )
    else:
        write = write_geojson if target.format == "geojson" else write_kml
        write(taskmap, rendering.polygons, path, target.units)


def _spelt_as_on_disk(folder: Path, name: str) -> Path:
    """Sticks ignore letter case, so a name that differs only in case is the same entry."""
    entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return next((entry for entry in entries if entry.name.upper() == name.upper()), folder / name)


def _zipped(files: dict[Path, bytes], root: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path, data in files.items():
            entry = zipfile.ZipInfo(path.relative_to(root).as_posix())
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
