"""Task data that is on a stick already, which new tasks join and never destroy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lxml.etree import _Element as Element

from prescription.base.errors import InputError
from prescription.files.archive import is_clutter
from prescription.files.formats import isoxml_codes
from prescription.files.formats.isoxml import TaskSet
from prescription.files.formats.isoxml_fields import partfield
from prescription.taskmap.formats.isoxml.writer import Task, TaskSetWriter, iso_name, task_name

_OUR_CHILDREN = {"TZN", "DLT", "GRD"}


def main_file_in(folder: Path) -> Path | None:
    """The main file that lies in this very folder."""
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return next((file for file in files if file.name.upper() == isoxml_codes.MAIN_FILE), None)


def task_names(main: Path) -> list[str]:
    """The names of a set's tasks; none if it cannot be read."""
    try:
        return [task.get("B", "") for task in TaskSet(main).all("TSK")]
    except InputError:
        return []


def foreign_content(folder: Path, *, many: bool = False) -> list[str]:
    """What a TASKDATA folder holds besides one unworked task from weedrx, in words.

    If the list is empty, replacing the folder loses nothing but that task. With `many`, any
    number of such tasks are expected.
    """
    if not folder.is_dir():
        return []
    found, known = [], set()
    if main := main_file_in(folder):
        try:
            task_set = TaskSet(main)
        except InputError:
            return [f"a {main.name} that cannot be read"]
        tasks = task_set.all("TSK")
        ours = [task for task in tasks if _is_ours_and_unworked(task)][: None if many else 1]
        found = [f"task {task.get('B') or task.get('A')!r}" for task in tasks if task not in ours]
        if not found and (
            len(task_set.all("PFD")) > max(len(ours), 1) or not _is_our_set(task_set)
        ):
            found.append("data that another program saved")
        grids = (grid.get("G", "") for task in ours for grid in task.iterfind("GRD"))
        known = {isoxml_codes.MAIN_FILE, *(f"{stem}.BIN".upper() for stem in grids)}
    names = sorted(file.name for file in folder.iterdir() if not is_clutter(file.name))
    # A user's notes are no part of the task data, and stay where they are.
    data = [it for it in names if it.upper().endswith((".XML", ".BIN")) or (folder / it).is_dir()]
    return found + [name for name in data if name.upper() not in known]


@dataclass(frozen=True)
class Joined:
    """A set with new tasks added.

    Attributes:
        writer: The whole set, and the new binary files.
        replaced: The names of earlier, unworked versions of the same tasks, which were taken out.
        stale: The files that only those used.
        kept: How many other tasks the set holds.
        foreign: Whether another program has written to the set.
    """

    writer: TaskSetWriter
    replaced: list[str]
    stale: list[Path]
    kept: int
    foreign: bool


def join(main: Path, tasks: Sequence[Task]) -> Joined:
    """Add tasks to the set of `main`, in that set's own version. Nothing is written yet."""
    try:
        task_set = TaskSet(main)
        earlier = [
            element
            for element in task_set.root.iterfind("TSK")
            if any(_is_earlier_version(task_set, element, task) for task in tasks)
        ]
    except InputError as error:
        raise InputError(
            "{error} No task can be added to this task data, and it is never overwritten: move "
            "the folder away, or use another USB drive.",
            "out",
            error=error,
        ) from error
    rest = [element for element in task_set.all() if element not in earlier]
    inner = [child for element in rest for child in element.iter("*") if child.tag != "PNT"]
    taken = [value for element in inner for value in element.attrib.values()]
    stale = []
    for task in earlier:
        task_set.root.remove(task)
        field = task_set.linked(task, "E", "PFD")
        if field is not None and field in task_set.root and taken.count(field.get("A")) == 1:
            task_set.root.remove(field)
        stems = [grid.get("G", "") for grid in task.iterfind("GRD")]
        names = {f"{stem}.BIN".upper() for stem in stems if stem not in taken}
        stale += [file for file in main.parent.iterdir() if file.name.upper() in names]
    writer = TaskSetWriter(task_set.root, [*taken, *(file.stem for file in main.parent.iterdir())])
    for task in tasks:
        writer.add_planned(task)
    kept = len(task_set.all("TSK")) - len(earlier)
    replaced = [task.get("B", "") for task in earlier]
    return Joined(writer, replaced, stale, kept, foreign=not _is_our_set(task_set))


def _is_our_set(task_set: TaskSet) -> bool:
    root = task_set.root
    return (
        root.get("ManagementSoftwareManufacturer") == isoxml_codes.MAKER
        and root.get("DataTransferOrigin") == "1"
    )


def _is_ours_and_unworked(task: Element) -> bool:
    mark = task.find(
        f"TZN[@A='{isoxml_codes.MAX_ZONE_CODE}'][@B='{isoxml_codes.OUT_OF_FIELD_NAME}']"
    )
    return (
        mark is not None and task.get("G") == "1" and {item.tag for item in task} <= _OUR_CHILDREN
    )


def _is_earlier_version(task_set: TaskSet, element: Element, task: Task) -> bool:
    """Whether an element is our own unworked task of the same name, product and ground."""
    taskmap = task.taskmap
    if not _is_ours_and_unworked(element) or element.get("B") != task_name(taskmap.name):
        return False
    product = task_set.name_of(element.find("TZN/PDV"), "C", "PDT")
    field = task_set.linked(element, "E", "PFD")
    if field is None or product != iso_name(taskmap.product, "Product"):
        return False
    old = partfield(task_set, field).boundary
    new = taskmap.field.frame.shapes_from_local(taskmap.field.boundary).buffer(0)
    return bool(old.intersection(new).area > 0.5 * min(old.area, new.area))
