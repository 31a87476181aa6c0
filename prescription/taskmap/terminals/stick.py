"""Lay maps and their cab notes out on a stick, beside what is there already."""

from __future__ import annotations

import io
import struct
import zipfile
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

import shapely

from prescription.base.errors import InputError, errors_in
from prescription.base.field import Field
from prescription.base.messages import Message, Remarks, as_warnings, counted
from prescription.base.output import held_folder, write_files
from prescription.base.output.names import LONGEST_STEM, SHAPEFILE_PARTS, file_stem
from prescription.base.output.ownership import Ownership, files_under
from prescription.files.formats.isoxml_codes import MAIN_FILE
from prescription.taskmap.formats.isoxml.existing import join, main_file_in, task_names
from prescription.taskmap.formats.isoxml.writer import Task, TaskSetWriter, task_name
from prescription.taskmap.formats.shapefile import (
    is_own_shapefile,
)
from prescription.taskmap.model import TaskMap
from prescription.taskmap.terminals.cab_note import StoredNote, cab_note, notes_on
from prescription.taskmap.terminals.delivery import (
    Delivery,
    for_each_terminal,
    rendering_of,
)
from prescription.taskmap.terminals.map_files import SUFFIXES, drone_boundary_files, map_files
from prescription.taskmap.terminals.target import Target

TASKDATA = "TASKDATA"
_SAFE_XML_MEGABYTES = 2  # The limit of the older Müller terminals.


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
    The files are synced to the disk before this returns. A failure leaves the old ones. A kill may
    leave a map without its note, until weedrx next reads or writes the stick.

    Args:
        deliveries: Prepared for the same terminals and format. A generator keeps memory low.
        root: The top of the stick.
        force: Replace earlier output.
        zipped: Pack the maps into one zip, for a portal or an e-mail.
    """
    return lay_out_stick(deliveries, Path(root), force=force, zipped=zipped)


def lay_out_stick(
    deliveries: Iterable[Delivery],
    root: Path,
    *,
    force: bool = False,
    zipped: bool = False,
    refusal: InputError | None = None,
    taken: Collection[str] = (),
) -> Written:
    """As `write_stick`, for the commands.

    `refusal` is raised in the end, unless something else is refused first. No map takes a stem in
    `taken`, which is from `stems_in_use` for the place that `root` will be moved to.
    """
    rest = iter(deliveries)
    if (first := next(rest, None)) is None:
        raise InputError("There is no map to write.")
    with errors_in(first.taskmap.units), held_folder(root):
        stick = _Stick(root, _targets(first), notes_on(root), zipped, taken, refusal)
        for delivery in chain([first], rest):
            stick.add(delivery)
        return stick.commit(force=force)


def stems_in_use(folder: Path) -> set[str]:
    """The upper-case stems of users' files in and under a folder, which new maps must avoid."""
    owned = Ownership(folder)
    theirs = (file.stem.upper() for file in files_under(folder) if not owned.is_ours(file))
    return {stem.removeprefix("CAB-NOTE-").partition("-")[0] for stem in theirs}


def _targets(delivery: Delivery) -> list[Target]:
    return [rendering_of(one).target for one in for_each_terminal(delivery)]


class _MapName(NamedTuple):
    """A map's name on the stick, the stem of its files, and the place where it must be unique."""

    name: str
    stem: str
    place: str


@dataclass
class _Stick:
    """Files to be written, held in memory until all of them are ready.

    Attributes:
        targets: One for each terminal.
        old_notes: The cab notes that were there before.
        taken: Stems of users' files, in upper case.
        refusal: Why the maps are not written without `force`.
        stale: Files of earlier output that nothing takes the place of.
        amended: A main file that gains tasks, and so is replaced without `force`.
        labels: The names that the maps were given.
        tasks: Those that wait to join an existing main file.
        new_set: The task data, if there is none to join.
        outdated: The old notes of these fields whose maps may have another mix, or lack a pond.
    """

    root: Path
    targets: list[Target]
    old_notes: list[StoredNote]
    zipped: bool
    taken: Collection[str]
    refusal: InputError | None = None
    files: dict[Path, bytes] = field(default_factory=dict)
    stale: list[Path] = field(default_factory=list)
    amended: Path | None = None
    labels: list[_MapName] = field(default_factory=list)
    tasks: list[Task] = field(default_factory=list)
    new_set: TaskSetWriter | None = None
    notes: dict[Path, bytes] = field(default_factory=dict)
    outdated: dict[Path, StoredNote] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)

    def add(self, delivery: Delivery) -> None:
        """Plan a map's files and cab note for each terminal."""
        own, wanted = (
            [(target.format, target.terminal) for target in targets]
            for targets in (_targets(delivery), self.targets)
        )
        if own != wanted:
            raise InputError(
                "Map {name!r} was prepared for another format or display than the first map. "
                "Write it by itself.",
                name=delivery.taskmap.name,
            )
        outdated = (note for note in self.old_notes if note.is_outdated_by(delivery.taskmap))
        self.outdated |= {note.path: note for note in outdated}
        for one in for_each_terminal(delivery):
            is_task = rendering_of(one).target.format == "isoxml"
            (self._add_task if is_task else self._add_file)(one)

    def commit(self, *, force: bool) -> Written:
        self._add_task_data()
        self._warn_of_older_maps()
        if self.zipped:
            self._pack()
        files = self.files | self.notes
        if old := [path for path in files if path != self.amended and path.exists()]:
            self._refuse_without_force(
                Message(
                    "{root} already holds this map, as {name}. Add {--force} to replace it; "
                    "everything else there stays.",
                    root=self.root,
                    name=old[0].name,
                )
            )
        refusal = None if force else self.refusal
        write_files(self.root, files, stale=self.stale, amended=self.amended, refusal=refusal)
        return Written(tuple(files), as_warnings(self.remarks.warnings, self.targets[0].units))

    def _warn_of_older_maps(self) -> None:
        for path, note in self.outdated.items():
            if path not in self.notes and path not in self.stale:
                self.remarks.warn(
                    "{root} still holds an older map of the same field: {place}, with the note "
                    "{note}. Its tank mix or its keep-out ground may differ from the new map's. "
                    "Export that one again too, or remove it and its note.",
                    root=self.root,
                    place=note.place,
                    note=path.name,
                )

    def _refuse_without_force(self, message: str) -> None:
        self.refusal = self.refusal or InputError(message, "out")

    @cached_property
    def _task_folder(self) -> Path:
        inside = self.root.resolve().name.upper() == TASKDATA and not self.zipped
        return self.root if inside else _spelt_as_on_disk(self.root, TASKDATA)

    @cached_property
    def _main_to_join(self) -> Path | None:
        return None if self.zipped else main_file_in(self._task_folder)

    def _add_task(self, delivery: Delivery) -> None:
        label, task = self._unique_name(delivery), rendering_of(delivery).isoxml_task
        self._add_note(delivery, label, None)
        task = replace(task, taskmap=replace(task.taskmap, name=label.name))
        if self._main_to_join:
            self.tasks.append(task)
            return
        if self.new_set is None:
            stems = [] if self.zipped else [file.stem for file in self._task_folder.glob("*")]
            oldest = min(target.version for target in self.targets if target.format == "isoxml")
            self.new_set = TaskSetWriter.new(oldest, stems)
        self.new_set.add_planned(task)

    def _add_task_data(self) -> None:
        main = self._main_to_join or self._task_folder / MAIN_FILE
        if (writer := self._join(main) if self.tasks else self.new_set) is None:
            return
        self.files |= {main.parent / name: data for name, data in writer.files.items()}
        self.files[main] = writer.main_file()
        readers = [target for target in self.targets if target.format == "isoxml"]
        for target in readers:
            self._check_size(MAIN_FILE, len(self.files[main]), target)
        if len(readers) > 1:
            self.remarks.warn(
                "These displays share the folder {folder}, so each sees the tasks that were "
                "fitted to the other. Start the task that its own cab note names. If one refuses "
                "the USB drive, give it a USB drive of its own.",
                folder=TASKDATA,
            )

    def _add_file(self, delivery: Delivery) -> None:
        label, target = self._unique_name(delivery), rendering_of(delivery).target
        path = self._path(label.stem, target)
        made = _placed(map_files(rendering_of(delivery), path.name), path.parent)
        self._check_size(path.name, sum(map(len, made.values())), target)
        if target.format == "geotiff" and target.terminal and target.terminal.boundary_folder:
            boundary = drone_boundary_files(rendering_of(delivery), f"{label.stem}.shp")
            made |= _placed(boundary, self._folder(target.terminal.boundary_folder))
        if target.format == "kml" and target.terminal:
            # An earlier map of this name may have had more parts.
            self.stale += [
                it for it in path.parent.glob(f"{path.stem}-[0-9]*.kml") if it not in made
            ]
        if target.format == "shapefile":
            parts = (_spelt_as_on_disk(path.parent, path.stem + end) for end in SHAPEFILE_PARTS)
            self.stale += [part for part in parts if part not in made and part.exists()]
        if target.has_note:
            self._add_note(delivery, label, self._shapefile(label.stem, target))
        self.files |= made

    def _pack(self) -> None:
        """Put the maps into one zip, beside their notes."""
        stems = {label.stem for label in self.labels}
        stem = stems.pop() if len(stems) == 1 else "maps"
        if all(target.format == "isoxml" for target in self.targets):
            stem = TASKDATA
        self.files, self.stale = {self.root / f"{stem}.zip": _zipped(self.files, self.root)}, []

    def _unique_name(self, delivery: Delivery) -> _MapName:
        """Give a map names that no other map has, so that none is taken for another's tank mix."""
        target, taskmap = rendering_of(delivery).target, delivery.taskmap
        longest = target.terminal.longest_name if target.terminal else LONGEST_STEM
        name, endings = taskmap.name, chain([""], (f" {number}" for number in count(2)))
        is_task = target.format == "isoxml"
        place = f"{target.format} {target.folder if target.format == 'shapefile' else ''}".upper()
        names = (task_name(name, ending) if is_task else name + ending for ending in endings)
        labels = (_MapName(text, file_stem(text, longest), place) for text in names)
        label = next(labels)
        if rival := self._name_clash(label, taskmap, target):
            label = next(other for other in labels if not self._name_clash(other, taskmap, target))
            shown = label.name if is_task else label.stem
            self.remarks.warn(
                "Map {name!r} is written as {shown!r}, since {other} has its name. {--name} gives "
                "it a better one.",
                name=taskmap.name,
                shown=shown,
                other=rival,
            )
        self.labels.append(label)
        return label

    def _name_clash(self, label: _MapName, taskmap: TaskMap, target: Target) -> str | None:
        """Describe the other map that has one of these names and will stay, if there is one."""
        stem, shapefile = label.stem.upper(), self._shapefile(label.stem, target)
        if any((other.stem.upper(), other.place) == (stem, label.place) for other in self.labels):
            return "another of these maps"
        if stem in self.taken:
            return "a file of yours"
        for note in (note for note in self.old_notes if note.stem == stem):
            if note.is_for_other_field(taskmap.field):
                return f"a map of another field in {self.root}"
            if not target.has_note or not note.describes(shapefile):
                continue
            # A task for another product is never replaced, so neither is its recipe.
            if target.format == "isoxml" and note.is_for_other_product(taskmap):
                return f"a map of another product in {self.root}"
            if note.is_for_other_terminal(target.terminal):
                return f"a map for another display in {self.root}"
            is_loose = self._is_unzipped(label, shapefile)
            if is_loose if self.zipped else not is_loose and any(self.root.glob("*.zip")):
                return f"{'an unzipped' if self.zipped else 'a zipped'} map in {self.root}"
        if shapefile and not self._is_free(self.root / shapefile, taskmap.field):
            return f"another shapefile in {(self.root / shapefile).parent}"
        return None

    def _is_unzipped(self, label: _MapName, shapefile: str | None) -> bool:
        """Whether a map of this name is on the stick, and not in a zip."""
        if shapefile:
            path = self.root / shapefile
            return _spelt_as_on_disk(path.parent, path.name).exists()
        main = main_file_in(self._task_folder)
        return main is not None and label.name in task_names(main)

    def _join(self, main: Path) -> TaskSetWriter:
        joined = join(main, self.tasks)
        if joined.replaced:
            self._refuse_without_force(
                Message(
                    "{main} already holds the task {replaced!r}. Add {--force} to replace it; "
                    "other tasks and all logs stay.",
                    main=main,
                    replaced=joined.replaced[0],
                )
            )
        self.stale += joined.stale
        self.amended = main
        if joined.foreign:
            self._back_up(main, joined.kept)
        return joined.writer

    def _add_note(self, delivery: Delivery, label: _MapName, shapefile: str | None) -> None:
        target = rendering_of(delivery).target
        place = shapefile or f"the folder {TASKDATA}"
        note = cab_note(delivery, {target.format: place}, label.name)
        self.notes[self._note_path(label.stem, target, shapefile)] = note

    def _note_path(self, stem: str, target: Target, shapefile: str | None) -> Path:
        """That of the map's earlier note, or else a name that no other map's note has."""
        others = [note for note in self.old_notes if note.stem == stem.upper()]
        if earlier := [note.path for note in others if note.describes(shapefile)]:
            self.stale += earlier[1:]
            return earlier[0]
        reader = file_stem(target.terminal.label if target.terminal else target.format, 40)
        plain = [] if others or len(self.targets) > 1 else [""]
        endings = chain(plain, [f"-{reader}"], (f"-{reader}_{number}" for number in count(2)))
        paths = (_spelt_as_on_disk(self.root, f"cab-note-{stem}{end}.txt") for end in endings)
        taken = {path.name.upper() for path in (*self.notes, *(note.path for note in others))}
        return next(path for path in paths if path.name.upper() not in taken)

    def _path(self, stem: str, target: Target) -> Path:
        return self._folder(target.folder * target.has_note) / (stem + SUFFIXES[target.format])

    def _folder(self, name: str) -> Path:
        return reduce(_spelt_as_on_disk, name.split("/"), self.root)

    def _shapefile(self, stem: str, target: Target) -> str | None:
        """Where the map is from the top of the stick, if it is a machine's file but no task."""
        if target.format == "isoxml" or not target.has_note:
            return None
        return self._path(stem, target).relative_to(self.root).as_posix()

    def _is_free(self, path: Path, ground: Field) -> bool:
        """Whether this name is unused, or used only by our own shapefile of the same field."""
        shp, dbf = (_spelt_as_on_disk(path.parent, path.stem + end) for end in (".shp", ".dbf"))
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
        self.remarks.warn(
            "{folder} held another program's data, with {tasks}. All of it stays, and the old "
            "{name} is also kept as {backup}. If the display does not list the new task, use an "
            "empty USB drive.",
            folder=main.parent,
            tasks=counted(tasks, "task"),
            name=main.name,
            backup=copy.name,
        )

    def _check_size(self, name: str, size_bytes: int, target: Target) -> None:
        terminal, megabytes = target.terminal, size_bytes / 1e6
        if terminal and terminal.max_megabytes:
            if megabytes > terminal.max_megabytes:
                self.remarks.warn(
                    "{name} has {megabytes:.1f} MB, and {label} takes {limit:g} MB. Put fewer "
                    "fields on the USB drive.",
                    name=name,
                    megabytes=megabytes,
                    label=terminal.label,
                    limit=terminal.max_megabytes,
                )
        elif name == MAIN_FILE and megabytes > _SAFE_XML_MEGABYTES:
            self.remarks.warn(
                "{name} has {megabytes:.1f} MB, and some older displays take only {limit} MB. If "
                "yours refuses it, use a grid or fewer fields.",
                name=name,
                megabytes=megabytes,
                limit=_SAFE_XML_MEGABYTES,
            )


def _placed(files: dict[str, bytes], folder: Path) -> dict[Path, bytes]:
    return {_spelt_as_on_disk(folder, name): data for name, data in files.items()}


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
