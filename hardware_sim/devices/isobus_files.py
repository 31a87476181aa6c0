"""Read a real machine's description from a binary pool or from ISO-XML task data."""

from __future__ import annotations

import csv
import re
import struct
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from lxml import etree
from lxml.etree import _Element as Element

from hardware_sim.devices.isobus_descriptor import (
    NO_OBJECT,
    WIDTHS,
    Ddi,
    Descriptor,
    Variable,
    element,
    text,
)
from prescription.base.errors import InputError
from prescription.base.messages import Message, listing
from prescription.files.formats.isoxml import TaskSet, find_main_file, is_zip, open_task_set
from prescription.taskmap.formats.isoxml.timelog import decode

MOST_POOL_BYTES, MOST_XML_BYTES = 1_000_000, 20_000_000

_GEOMETRY = (*WIDTHS, Ddi.OFFSET_X, Ddi.OFFSET_Y)
_SPRAYER_CLASS = 6
_COLUMNS = ("element", "ddi", "value")
# "3.000" may be three thousand, so only one zero may follow a point.
_WHOLE = re.compile(r"[-+]?[0-9]{1,9}(\.0)?")
_KINDS = "Name a binary pool (.ddop), or ISO-XML task data that describes a device."

Warn = Callable[[str], None]


def read_descriptor(path: Path, device: str | None, warn: Warn) -> Descriptor:
    """The machine in a file or TASKDATA folder. `device` picks one of several by id or name.

    What the real machine gave for its widths and offsets is taken from the task data's logs, or
    from a .tsv file of the same name beside a pool, with the columns element, ddi and value.
    """
    try:
        if path.is_dir() or is_zip(path) or find_main_file(path):
            with open_task_set(path) as task_set:
                chosen = _choose(task_set.all("DVC"), device, path)
                descriptor = _converted(chosen, _logged(task_set, chosen, warn), path)
                for warning in task_set.warnings:
                    warn(warning)
                return descriptor
        with path.open("rb") as file:
            data = file.read(MOST_XML_BYTES + 1)
        if not data.startswith((b"DVC", b"DET", b"DPD", b"DPT", b"DVP")):
            return _converted(_choose(_devices_in(data, path), device, path), {}, path)
        if len(data) > MOST_POOL_BYTES:
            raise _too_large(path, MOST_POOL_BYTES)
        return Descriptor.of(data, _tabulated(path.with_suffix(".tsv")))
    except OSError as error:
        raise _refusal(
            "Cannot read {path}: {reason}. " + _KINDS,
            path=error.filename or path,
            reason=error.strerror,
        ) from error
    except InputError:
        raise
    except (ValueError, csv.Error) as error:
        raise _refusal(
            "{path} is a damaged device description: {reason}. Copy it again.",
            path=path,
            reason=error,
        ) from error


def _refusal(template: str, **values: Any) -> InputError:
    return InputError(template, "descriptor", **values)


def _too_large(path: Path, most_bytes: int) -> InputError:
    template = "{path} is over the limit of {most_mb} MB. " + _KINDS
    return _refusal(template, path=path, most_mb=most_bytes // 10**6)


def _tabulated(path: Path) -> dict[Variable, int]:
    """The rows under the header, which may put the three columns anywhere."""
    if not path.is_file():
        return {}
    if path.stat().st_size > MOST_POOL_BYTES:
        raise _too_large(path, MOST_POOL_BYTES)
    lines = (
        path.read_text("utf-8-sig", errors="replace").replace("\N{MINUS SIGN}", "-").splitlines()
    )
    separator = max("\t;,", key="".join(lines).count)
    rows = [
        [cell.strip().lower() for cell in row] for row in csv.reader(lines, delimiter=separator)
    ]
    start = next((n for n, row in enumerate(rows, 1) if set(_COLUMNS) <= set(row)), 0)
    places = [rows[start - 1].index(name) for name in _COLUMNS] if start else [0, 1, 2]
    values = {}
    for number, row in enumerate(rows[start:], start + 1):
        cells = [row[place] for place in places if place < len(row)]
        if len(cells) == len(_COLUMNS) and all(map(_WHOLE.fullmatch, cells)):
            part, ddi, value = (int(float(cell)) for cell in cells)
            values[part, ddi] = value
        elif any(row):
            raise _refusal(
                "{path}, line {number}: {line!r} is not an element number, a DDI and a value in "
                "whole numbers. Correct the line.",
                path=path,
                number=number,
                line=lines[number - 1][:40],
            )
    return values


def _devices_in(data: bytes, path: Path) -> list[Element]:
    if len(data) > MOST_XML_BYTES:
        raise _too_large(path, MOST_XML_BYTES)
    try:
        parser = etree.XMLParser(resolve_entities=False, no_network=True)
        return list(etree.fromstring(data.lstrip(), parser).iter("DVC"))
    except etree.XMLSyntaxError as error:
        template = "{path} is neither a pool nor XML (line {line}). " + _KINDS
        raise _refusal(template, path=path, line=error.lineno) from error


def _choose(devices: list[Element], wanted: str | None, path: Path) -> Element:
    """The device that is named, or else the only one, the only sprayer, or the only applicator."""
    if not devices:
        raise _refusal("{path} describes no device. " + _KINDS, path=path)
    if wanted is not None:
        words = wanted.strip().casefold()
        choices = [
            [d for d in devices if d.get(key, "").strip().casefold() == words] for key in "AB"
        ]
    else:
        applicators = [d for d in devices if d.find("DET[@C='4']") is not None]
        choices = [devices, [d for d in applicators if _is_sprayer(d)], applicators]
    for found in choices:
        if len(found) == 1:
            return found[0]
    names = listing((f"{d.get('A', '')} ({d.get('B', '').strip()})" for d in devices), 30)
    problem = "describes several devices" if wanted is None else f"has no one device {wanted!r}"
    raise InputError(
        "{path} {problem}. Choose with {--device} from {names}.",
        "device",
        path=path,
        problem=problem,
        names=names,
    )


def _is_sprayer(device: Element) -> bool:
    name = device.get("D", "").strip()
    return (
        bool(re.fullmatch("[0-9A-Fa-f]{16}", name)) and int(name, 16) >> 49 & 0x7F == _SPRAYER_CLASS
    )


def _logged(task_set: TaskSet, device: Element, warn: Warn) -> dict[Variable, int]:
    """The geometry in the newest log that has the device's. Of a width, that is its greatest."""
    numbers = {part.get("A"): part.get("E", "").strip() for part in device.iterfind("DET")}
    values: dict[Variable, int] = {}
    for log in [log for task in task_set.all("TSK") for log in task.iterfind("TLG")][::-1]:
        try:
            columns = decode(task_set, log).columns
        except InputError as error:
            warn(Message("A log was not searched for the machine's widths: {error}", error=error))
            continue
        for column in columns:
            number = numbers.get(column.element, "")
            if number.isdecimal() and column.ddi in _GEOMETRY and len(column.raw):
                value = column.raw.max() if column.ddi in WIDTHS else column.raw[-1]
                values[int(number), column.ddi] = int(value)
        if any(ddi in WIDTHS and value > 0 for (_, ddi), value in values.items()):
            break
    return values


def _converted(device: Element, recorded: dict[Variable, int], path: Path) -> Descriptor:
    objects = []
    for item in (device, *device):
        try:
            objects.append(_object(item))
        except (ValueError, OverflowError, struct.error) as error:
            raise _refusal(
                "{path}: the {tag} on line {line} lacks a number, or has one "
                "that is out of range. Export the task data again.",
                path=path,
                tag=item.tag,
                line=item.sourceline,
            ) from error
    return Descriptor.of(b"".join(objects), recorded)


def _object(item: Element) -> bytes:
    """An XML element as an object of a version 3 pool."""

    def numbers(keys: Iterable[str]) -> list[int]:
        return [int(item.get(key, "")) for key in keys]

    def words(key: str) -> bytes:
        return text(item.get(key, ""))

    def backward(key: str, size: int) -> bytes:
        return bytes.fromhex(item.get(key, ""))[::-1].ljust(size, b"\0")[:size]

    def leaf(layout: str, keys: str, name: str, presentation: str) -> bytes:
        head = struct.pack(
            f"<HH{layout}", *numbers("A"), int(item.get("B", ""), 16), *numbers(keys)
        )
        shown = int(item.get(presentation) or NO_OBJECT)
        return str(item.tag).encode() + head + words(name) + struct.pack("<H", shown)

    match item.tag:
        case "DVC":
            labels = backward("F", 7) + backward("G", 7)
            return b"DVC\0\0" + words("B") + words("C") + backward("D", 8) + words("E") + labels
        case "DET":
            object_id, kind, number, parent_id = numbers("BCEF")
            children = [int(child.get("A", "")) for child in item.iterfind("DOR")]
            return element(object_id, kind, item.get("D", ""), number, parent_id, children)
        case "DPD":
            return leaf("BB", "CD", "E", "F")
        case "DPT":
            return leaf("i", "C", "D", "E")
        case "DVP":
            scale = float(item.get("C", "").replace(",", "."))
            return struct.pack("<3sHifB", b"DVP", *numbers("AB"), scale, *numbers("D")) + words("E")
    return b""
