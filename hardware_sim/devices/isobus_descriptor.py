"""Build and read the device descriptor object pool of a simulated ISOBUS machine."""

from __future__ import annotations

import io
import itertools
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from prescription.taskmap import Sprayer

SECTIONS_PER_WORD = 16
NO_OBJECT = 0xFFFF
DEFAULT_SET, SETTABLE = 1, 2
BY_TIME, ON_CHANGE, TOTAL = 0x01, 0x08, 0x10

# A self-configuring sprayer of the agricultural group, with manufacturer code 0.
_NAME = bytes.fromhex("02 00 00 00 00 80 0C A0")
_LABELS = b"SIMBOOM" + b"en\x40\x00\x00\x00\xff"
_BOOM_ELEMENT, _FIRST_SECTION_ELEMENT, _FIRST_BIN_ELEMENT = 2, 10, 300
_FIRST_LEAF_ID = 1000

Variable = tuple[int, int]
"""An element number and a DDI."""


class Kind(IntEnum):
    """The types of device element."""

    DEVICE = 1
    FUNCTION = 2
    BIN = 3
    SECTION = 4
    CONNECTOR = 6
    ANTENNA = 7


class Ddi(IntEnum):
    """Entries of the ISO 11783-11 data dictionary."""

    TARGET_RATE = 1
    ACTUAL_RATE = 2
    WIDTH = 67
    DEFAULT_WIDTH = 68
    MOST_WIDTH = 70
    TOTAL_VOLUME = 80
    TOTAL_AREA = 116
    OFFSET_X = 134
    OFFSET_Y = 135
    WORK_STATE = 141
    RATE_LATENCY = 142
    PRESCRIPTION_CONTROL = 158
    SECTION_CONTROL = 160
    ACTUAL_SECTIONS = 161
    INSTANCE = 178
    CULTURAL_PRACTICE = 179
    TURN_ON_TIME = 205
    TURN_OFF_TIME = 206
    TARGET_WORK_STATE = 289
    TARGET_SECTIONS = 290


WIDTHS = (Ddi.MOST_WIDTH, Ddi.WIDTH, Ddi.DEFAULT_WIDTH)


@dataclass(eq=False)
class Part:
    """A device element, with the flags and triggers of its variables and its constants, by DDI."""

    number: int
    kind: int
    parent: Part | None = None
    variables: dict[int, tuple[int, int]] = field(default_factory=dict)
    constants: dict[int, int] = field(default_factory=dict)

    @property
    def upward(self) -> list[Part]:
        """This part, then each that it belongs to."""
        parts = [self]
        while (parent := parts[-1].parent) and parent not in parts:
            parts.append(parent)
        return parts

    def takes(self, ddi: int) -> bool:
        """Whether it has this as a variable that can be set."""
        return bool(self.variables.get(ddi, (0, 0))[0] & SETTABLE)


@dataclass(frozen=True, eq=False)
class Descriptor:
    """A machine's pool.

    Attributes:
        title: What it calls itself.
        name: Its NAME, as sent.
        parts: By element number, in that order.
        recorded: Values that the real machine was seen to give for its variables.
    """

    title: str
    name: bytes
    parts: dict[int, Part]
    recorded: Mapping[Variable, int]
    _device: bytes
    _objects: bytes

    @classmethod
    def of(cls, pool: bytes, recorded: Mapping[Variable, int] | None = None) -> Descriptor:
        """Read a pool of version 3 or 4. Raises ValueError if it is damaged."""
        stream = _Stream(pool)
        title, name, device, objects = "", b"", b"", []
        elements: dict[int, tuple[Part, int, tuple[int, ...]]] = {}
        leaves: dict[int, tuple[bytes, tuple[Any, ...]]] = {}
        while (start := stream.tell()) < len(pool):
            tag, object_id = stream.fields("3sH")
            if tag == b"DVC":
                title, _, name, _ = (
                    stream.text(),
                    stream.text(),
                    *stream.fields("8s"),
                    stream.text(),
                )
                stream.fields("14s")
                device = pool[start : stream.tell()]
                if pool[stream.tell() :][:1] not in (b"D", b""):  # Version 4's extended label.
                    stream.text()
                continue
            if tag == b"DET":
                (kind,), _, (number, parent, count) = (
                    stream.fields("B"),
                    stream.text(),
                    stream.fields("3H"),
                )
                elements[object_id] = Part(number, kind), parent, stream.fields(f"{count}H")
            elif tag in _LEAF_FIELDS:
                leaves[object_id] = tag, stream.fields(_LEAF_FIELDS[tag])
                stream.text()
                stream.fields("" if tag == b"DVP" else "H")
            else:
                raise ValueError(f"byte {start} starts no known object")
            objects.append(pool[start : stream.tell()])
        if not (device and elements):
            raise ValueError("it describes no device")
        parts = _linked(elements, leaves)
        return cls(title, name, parts, recorded or {}, device, b"".join(objects))

    def pool(self, version: int) -> bytes:
        """The pool, laid out for a task controller of some version."""
        return self._device + (text("") if version >= 4 else b"") + self._objects

    def figure(self, part: Part, ddi: int) -> int | None:
        """A constant or a recorded value."""
        return part.constants.get(ddi, self.recorded.get((part.number, ddi)))

    def of_kind(self, kind: Kind) -> list[Part]:
        """The parts of one kind, by element number."""
        return [part for part in self.parts.values() if part.kind == kind]


_LEAF_FIELDS = {b"DPD": "HBB", b"DPT": "Hi", b"DVP": "ifB"}


class _Stream(io.BytesIO):
    def fields(self, layout: str) -> tuple[Any, ...]:
        size = struct.calcsize(f"<{layout}")
        if len(data := self.read(size)) < size:
            raise ValueError("it ends inside an object")
        return struct.unpack(f"<{layout}", data)

    def text(self) -> str:
        raw: bytes = self.fields(f"{self.fields('B')[0]}s")[0]
        return "".join(filter(str.isprintable, raw.decode(errors="replace"))).strip()


def _linked(
    elements: dict[int, tuple[Part, int, tuple[int, ...]]],
    leaves: dict[int, tuple[bytes, tuple[Any, ...]]],
) -> dict[int, Part]:
    for part, parent, children in elements.values():
        if parent in elements and part.kind != Kind.DEVICE:
            part.parent = elements[parent][0]
        for tag, (ddi, *rest) in (leaves[child] for child in children if child in leaves):
            if tag == b"DPD":
                part.variables[ddi] = rest[0], rest[1]
            elif tag == b"DPT":
                part.constants[ddi] = rest[0]
    parts = sorted((part for part, _, _ in elements.values()), key=lambda part: part.number)
    return {part.number: part for part in parts}


def text(words: str) -> bytes:
    """A string as a pool holds it."""
    raw = words.encode()[:128].decode(errors="ignore").encode()
    return bytes([len(raw)]) + raw


def element(
    object_id: int, kind: int, name: str, number: int, parent_id: int, children: Sequence[int]
) -> bytes:
    """A device element object."""
    links = number, parent_id, len(children), *children
    head = struct.pack("<3sHB", b"DET", object_id, kind)
    return head + text(name) + struct.pack(f"<{len(links)}H", *links)


def descriptor_of(sprayer: Sprayer) -> Descriptor:
    """A pool for a boom, as awkward as real ones are.

    Its sections are numbered from the right, and its widths, offsets and delays are variables.
    """
    pool, count = _Pool(), len(sprayer.sections_m)
    totals = [pool.variable(ddi, TOTAL | BY_TIME) for ddi in (Ddi.TOTAL_VOLUME, Ddi.TOTAL_AREA)]
    pool.add(Kind.DEVICE, "Sprayer", 0, None, [pool.variable(Ddi.WORK_STATE), *totals])
    pool.add(Kind.CONNECTOR, "Hitch", 1, 0, pool.figures(Ddi.OFFSET_X, Ddi.OFFSET_Y))
    words = range(-(-count // SECTIONS_PER_WORD))
    on_boom = [
        *pool.figures(Ddi.OFFSET_X, Ddi.WIDTH, Ddi.TURN_ON_TIME, Ddi.TURN_OFF_TIME),
        pool.variable(Ddi.SECTION_CONTROL, settable=True),
        *(pool.variable(Ddi.ACTUAL_SECTIONS + word) for word in words),
        *(pool.variable(Ddi.TARGET_SECTIONS + word, settable=True) for word in words),
    ]
    pool.add(Kind.FUNCTION, "Boom", _BOOM_ELEMENT, 0, on_boom)
    numbers = range(_FIRST_SECTION_ELEMENT, _FIRST_SECTION_ELEMENT + count)[::-1]
    recorded: dict[Variable, int] = {}
    for i, (left_m, right_m) in enumerate(itertools.pairwise(sprayer.edges_m)):
        size = pool.figures(Ddi.WIDTH, Ddi.OFFSET_Y)
        pool.add(Kind.SECTION, f"Section {count - i}", numbers[i], _BOOM_ELEMENT, size)
        recorded[numbers[i], Ddi.WIDTH] = round((right_m - left_m) * 1000)
        recorded[numbers[i], Ddi.OFFSET_Y] = round((left_m + right_m) * 500)
    for i, parent in enumerate(numbers if sprayer.rate_per_section else [_BOOM_ELEMENT]):
        rates = [
            pool.variable(Ddi.PRESCRIPTION_CONTROL, settable=True),
            pool.variable(Ddi.TARGET_RATE, settable=True),
            pool.variable(Ddi.ACTUAL_RATE),
        ]
        pool.add(Kind.BIN, "Tank", _FIRST_BIN_ELEMENT + i, parent, rates)
    return Descriptor.of(b"".join(pool.objects), recorded)


class _Pool:
    """Builds a pool's objects. The device is object 0, and element n is object n + 1."""

    def __init__(self) -> None:
        device = text("Simulated sprayer") + text("1") + _NAME + text("1") + _LABELS
        self.objects = [b"DVC\x00\x00" + device]
        self._ids = itertools.count(_FIRST_LEAF_ID)

    def add(
        self, kind: Kind, name: str, number: int, parent: int | None, children: Sequence[int]
    ) -> None:
        parent_id = 0 if parent is None else parent + 1
        self.objects.append(element(number + 1, kind, name, number, parent_id, children))

    def variable(
        self, ddi: int, triggers: int = BY_TIME | ON_CHANGE, *, settable: bool = False
    ) -> int:
        object_id, flags = next(self._ids), DEFAULT_SET | SETTABLE * settable
        fields = b"DPD", object_id, ddi, flags, triggers, 0, NO_OBJECT
        self.objects.append(struct.pack("<3sHHBBBH", *fields))
        return object_id

    def figures(self, *ddis: int) -> list[int]:
        """Variables that can only be asked for."""
        return [self.variable(ddi, 0) for ddi in ddis]
