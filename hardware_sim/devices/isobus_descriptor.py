"""Build the simulated ISOBUS sprayer's device descriptor object pool."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Sequence
from enum import IntEnum

from hardware_sim.boom import Delays
from prescription.taskmap import Sprayer

NAME = bytes.fromhex("02 00 00 00 00 80 0C A0")
"""A self-configuring sprayer of the agricultural group, with manufacturer code 0."""
BOOM_ELEMENT = 2
SECTIONS_PER_WORD = 16

_DEVICE, _BOOM, _BIN, _SECTION, _CONNECTOR = 1, 2, 3, 4, 6
_DEFAULT_SET, _SETTABLE = 1, 2
_BY_TIME_OR_CHANGE = 0x09
_NO_OBJECT = 0xFFFF
_FIRST_SECTION_ELEMENT = 10
_FIRST_BIN_ELEMENT = 300
_FIRST_LEAF_ID = 1000


class Ddi(IntEnum):
    """Entries of the ISO 11783-11 data dictionary."""

    TARGET_RATE = 1
    ACTUAL_RATE = 2
    WIDTH = 67
    OFFSET_X = 134
    OFFSET_Y = 135
    WORK_STATE = 141
    PRESCRIPTION_CONTROL = 158
    SECTION_CONTROL = 160
    ACTUAL_SECTIONS = 161
    TURN_ON_TIME = 205
    TURN_OFF_TIME = 206
    TARGET_SECTIONS = 290


def bins_of(sprayer: Sprayer) -> dict[int, range]:
    """The element number of each bin that takes a rate, and the sections that it feeds."""
    count = len(sprayer.sections_m)
    if sprayer.rate_per_section:
        return {_FIRST_BIN_ELEMENT + i: range(i, i + 1) for i in range(count)}
    return {_FIRST_BIN_ELEMENT: range(count)}


def pool_of(sprayer: Sprayer, delays: Delays, version: int) -> bytes:
    """The pool, laid out for a task controller of some version."""
    pool = _Pool(version)
    pool.element(_DEVICE, "Sprayer", 0, None, [pool.variable(Ddi.WORK_STATE)])
    pool.element(_CONNECTOR, "Hitch", 1, 0, pool.offsets(0.0))
    words = range(-(-len(sprayer.sections_m) // SECTIONS_PER_WORD))
    on_boom = [
        *pool.offsets(0.0),
        pool.constant(Ddi.WIDTH, sprayer.boom_m * 1000),
        pool.constant(Ddi.TURN_ON_TIME, delays.open_s * 1000),
        pool.constant(Ddi.TURN_OFF_TIME, delays.shut_s * 1000),
        pool.variable(Ddi.SECTION_CONTROL, settable=True),
        *(pool.variable(Ddi.ACTUAL_SECTIONS + word) for word in words),
        *(pool.variable(Ddi.TARGET_SECTIONS + word, settable=True) for word in words),
    ]
    pool.element(_BOOM, "Boom", BOOM_ELEMENT, 0, on_boom)
    for i, (left_m, right_m) in enumerate(itertools.pairwise(sprayer.edges_m)):
        size = [
            *pool.offsets((left_m + right_m) / 2),
            pool.constant(Ddi.WIDTH, (right_m - left_m) * 1000),
        ]
        pool.element(_SECTION, f"Section {i + 1}", _FIRST_SECTION_ELEMENT + i, BOOM_ELEMENT, size)
    for number, sections in bins_of(sprayer).items():
        parent = _FIRST_SECTION_ELEMENT + sections[0] if sprayer.rate_per_section else BOOM_ELEMENT
        rates = [
            pool.variable(Ddi.PRESCRIPTION_CONTROL, settable=True),
            pool.variable(Ddi.TARGET_RATE, settable=True),
            pool.variable(Ddi.ACTUAL_RATE),
        ]
        pool.element(_BIN, "Tank", number, parent, rates)
    return b"".join(pool.objects)


class _Pool:
    """Builds the pool's objects. The device is object 0, and element n is object n + 1."""

    def __init__(self, version: int) -> None:
        labels = b"SIMBOOM" + b"en\x40\x00\x00\x00\xff" + (_text("") if version >= 4 else b"")
        device = _text("Simulated sprayer") + _text("1") + NAME + _text("1") + labels
        self.objects = [b"DVC\x00\x00" + device]
        self._ids = itertools.count(_FIRST_LEAF_ID)

    def element(
        self, kind: int, name: str, number: int, parent: int | None, children: Sequence[int]
    ) -> None:
        links = number, 0 if parent is None else parent + 1, len(children), *children
        self.objects.append(
            struct.pack("<3sHB", b"DET", number + 1, kind)
            + _text(name)
            + struct.pack(f"<{len(links)}H", *links)
        )

    def variable(self, ddi: int, *, settable: bool = False) -> int:
        properties = _DEFAULT_SET | _SETTABLE * settable
        return self._leaf(b"DPD", struct.pack("<HBB", ddi, properties, _BY_TIME_OR_CHANGE))

    def constant(self, ddi: int, value: float) -> int:
        return self._leaf(b"DPT", struct.pack("<Hi", ddi, round(value)))

    def offsets(self, right_m: float) -> list[int]:
        return [self.constant(Ddi.OFFSET_X, 0), self.constant(Ddi.OFFSET_Y, right_m * 1000)]

    def _leaf(self, tag: bytes, fields: bytes) -> int:
        object_id = next(self._ids)
        head, tail = struct.pack("<3sH", tag, object_id), struct.pack("<H", _NO_OBJECT)
        self.objects.append(head + fields + _text("") + tail)
        return object_id


def _text(text: str) -> bytes:
    return bytes([len(text)]) + text.encode()
