"""The device descriptor object pool, in which an implement describes itself."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Any

DEVICE, FUNCTION, BIN, SECTION = 1, 2, 3, 4

_TAGS = (b"DVC", b"DET", b"DPD", b"DPT", b"DVP")
_SETTABLE = 0x02


class PoolError(ValueError):
    """A pool that cannot be read, or that describes nothing that can be driven."""


@dataclass(frozen=True)
class Element:
    """A part of the implement.

    Attributes:
        number: Its address in process data.
        kind: `DEVICE`, `FUNCTION` (a boom or part of one), `BIN`, `SECTION` or another.
        parent: The number of the element that it belongs to.
        variables: The DDI of each of its variables, and whether that can be set.
        properties: The DDI and value of each of its constants.
    """

    number: int
    kind: int
    name: str
    parent: int | None
    variables: dict[int, bool]
    properties: dict[int, int]


@dataclass(frozen=True)
class Pool:
    """The implement's name, and its elements by number."""

    name: str
    elements: dict[int, Element]

    def lineage(self, element: Element) -> list[Element]:
        """An element, its parent, and so on up."""
        line = [element]
        while (parent := line[-1].parent) is not None:
            if len(line) > 32:
                raise PoolError("its elements are their own parents")
            line.append(self.elements[parent])
        return line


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

    def device_name(self) -> str:
        name, _software, _iso_name, _serial = self.text(), self.text(), self.take("8s"), self.text()
        self.take("7s7s")
        # Version 4 adds a label of at most 32 bytes, whose length cannot be a tag's first letter.
        if self.data[self.at : self.at + 1] not in (b"D", b""):
            self.text()
        return name


def parse_pool(data: bytes) -> Pool:
    """Read a pool of version 3 or 4."""
    reader, name = _Reader(data), ""
    parts: dict[int, tuple[int, int, str, int, tuple[int, ...]]] = {}
    variables: dict[int, tuple[int, bool]] = {}
    properties: dict[int, tuple[int, int]] = {}
    while reader.at < len(data):
        tag, object_id = reader.take("3sH")
        if tag not in _TAGS:
            raise PoolError(f"byte {reader.at - 5} starts no known object")
        if tag == b"DVC":
            name = reader.device_name()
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
                ddi, flags, _triggers = reader.take("HBB")
                variables[object_id] = ddi, bool(flags & _SETTABLE)
            else:
                properties[object_id] = reader.take("Hi")
            reader.text()
            reader.take("H")
    elements = {
        number: Element(
            number,
            kind,
            title,
            parts[parent][0] if parent in parts else None,
            dict(variables[child] for child in children if child in variables),
            dict(properties[child] for child in children if child in properties),
        )
        for number, kind, title, parent, children in parts.values()
    }
    if len(elements) < len(parts) or max(elements, default=0) > 0xFFF:
        raise PoolError("its element numbers repeat or are out of range")
    return Pool(name, elements)
