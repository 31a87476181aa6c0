"""Read an implement's device descriptor object pool: its elements, variables and constants."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Any

from prescription.base.errors import InputError

DEVICE, FUNCTION, BIN, SECTION, CONNECTOR, ANTENNA = 1, 2, 3, 4, 6, 7
BY_TIME, ON_CHANGE = 0x01, 0x08

_TAGS = (b"DVC", b"DET", b"DPD", b"DPT", b"DVP")
_SETTABLE = 0x02
_AGRICULTURE = 2

# Data dictionary identifiers (DDIs), from ISO 11783-11.
TARGET_RATE, ACTUAL_RATE = 1, 2
TARGET_SEED_RATES = 11, 16
WIDTHS, OFFSET_FORWARD, OFFSET_RIGHT = (67, 70, 68), 134, 135
TOTAL_VOLUME, TOTAL_AREA = 80, 116
ACTUAL_STATE, TARGET_STATE = 141, 289
RATE_DELAY, ON_DELAY, OFF_DELAY = 142, 205, 206
PRESCRIPTION_CONTROL, SECTION_CONTROL = 158, 160
INSTANCE, PRACTICE = 178, 179
ACTUAL_STATES, TARGET_STATES = 161, 290
STATES_PER_WORD = 16

Variable = tuple[int, int]
"""An element's number and a DDI."""


class PoolError(InputError):
    """A pool that cannot be read, or that describes nothing that can be driven."""


def device_class(iso_name: int) -> int | None:
    """The kind of farm machine that a NAME states, such as 6 for a sprayer."""
    return iso_name >> 49 & 0x7F if iso_name >> 60 & 7 == _AGRICULTURE else None


@dataclass(frozen=True, eq=False)
class Element:
    """A part of the implement.

    Attributes:
        number: Its address in process data.
        kind: `DEVICE`, `FUNCTION` (a boom or part of one), `BIN`, `SECTION` or another.
        parent: The number of the element that it belongs to.
        variables: The DDI of each of its variables, and whether that can be set.
        triggers: The DDI of each of its variables, and how it can be reported unasked.
        properties: The DDI and value of each of its constants.
    """

    number: int
    kind: int
    name: str
    parent: int | None
    variables: dict[int, bool]
    triggers: dict[int, int]
    properties: dict[int, int]

    def has(self, ddi: int) -> bool:
        """Whether it has this as a variable or as a constant."""
        return ddi in self.variables or ddi in self.properties


@dataclass(frozen=True)
class Pool:
    """The implement's name in words, its 64-bit NAME, and its elements by number."""

    name: str
    iso_name: int
    elements: dict[int, Element]

    def lineage(self, element: Element) -> list[Element]:
        """An element, its parent, and so on up."""
        line = [element]
        while (parent := line[-1].parent) is not None:
            if len(line) > 32:
                raise PoolError("its elements are their own parents")
            line.append(self.elements[parent])
        return line

    def of_kind(self, kind: int) -> list[Element]:
        """The elements of one kind, by number."""
        return [element for element in self.elements.values() if element.kind == kind]


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from("<" + layout, self.data, self.at)
        except struct.error:
            raise PoolError(f"it ends inside an object, at byte {len(self.data)}") from None
        self.at += struct.calcsize("<" + layout)
        return values

    def text(self) -> str:
        (raw,) = self.take(f"{self.take('B')[0]}s")
        return "".join(char for char in raw.decode(errors="replace") if char.isprintable())

    def device_names(self) -> tuple[str, int]:
        name, _software, (iso_name,), _serial = (
            self.text(),
            self.text(),
            self.take("Q"),
            self.text(),
        )
        self.take("7s7s")
        # Version 4 adds a label of at most 32 bytes, whose length cannot be a tag's first letter.
        if self.data[self.at : self.at + 1] not in (b"D", b""):
            self.text()
        return name.strip(), iso_name


def parse_pool(data: bytes) -> Pool:
    """Read a pool of version 3 or 4."""
    reader, name, iso_name = _Reader(data), "", 0
    parts: dict[int, tuple[int, int, str, int, tuple[int, ...]]] = {}
    variables: dict[int, tuple[int, bool]] = {}
    triggers: dict[int, tuple[int, int]] = {}
    properties: dict[int, tuple[int, int]] = {}
    while reader.at < len(data):
        tag, object_id = reader.take("3sH")
        if tag not in _TAGS:
            raise PoolError(f"byte {reader.at - 5} starts no known object")
        if tag == b"DVC":
            name, iso_name = reader.device_names()
        elif tag == b"DET":
            (kind,), title, (number, parent, count) = (
                reader.take("B"),
                reader.text(),
                reader.take("3H"),
            )
            parts[object_id] = number, kind, title, parent, reader.take(f"{count}H")
        elif tag == b"DVP":
            reader.take("ifB")
            reader.text()
        else:
            if tag == b"DPD":
                ddi, flags, methods = reader.take("HBB")
                variables[object_id] = ddi, bool(flags & _SETTABLE)
                triggers[object_id] = ddi, methods
            else:
                properties[object_id] = reader.take("Hi")
            reader.text()
            reader.take("H")
    elements = {
        number: Element(
            number,
            kind,
            title,
            parts[parent][0] if parent in parts and kind != DEVICE else None,
            dict(variables[child] for child in children if child in variables),
            dict(triggers[child] for child in children if child in triggers),
            dict(properties[child] for child in children if child in properties),
        )
        for number, kind, title, parent, children in parts.values()
    }
    if len(elements) < len(parts) or max(elements, default=0) > 0xFFF:
        raise PoolError("its element numbers repeat or are out of range")
    return Pool(name, iso_name, dict(sorted(elements.items())))
