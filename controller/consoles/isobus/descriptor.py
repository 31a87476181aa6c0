"""Read an implement's device descriptor object pool, and find its sections and rate controls.

No element number is ever assumed.
"""

from __future__ import annotations

import itertools
import struct
from dataclasses import dataclass
from typing import Any

DEVICE, FUNCTION, BIN, SECTION = 1, 2, 3, 4

_TAGS = (b"DVC", b"DET", b"DPD", b"DPT", b"DVP")
_SETTABLE = 0x02

# Data dictionary identifiers (DDIs).
TARGET_RATE, ACTUAL_RATE = 1, 2
WIDTHS, OFFSET_RIGHT = (67, 70, 68), 135
ACTUAL_STATE, TARGET_STATE = 141, 289
PRESCRIPTION_CONTROL, SECTION_CONTROL = 158, 160
ACTUAL_STATES, TARGET_STATES = 161, 290
STATES_PER_WORD = 16

Variable = tuple[int, int]
"""An element's number and a DDI."""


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


@dataclass(frozen=True)
class Implement:
    """Where each command goes and each report comes from. Sections count from the driver's left.

    Attributes:
        count: Of sections.
        sections_m: Their widths, if the pool states them.
        switches: The sections that each state variable sets, lowest bits first.
        states: Likewise for the variables that report them.
        rates: The sections under each settable rate.
        actual_rates: The sections that each actual rate speaks for.
        channels: The sets of sections that share a rate.
        modes: What must be set to automatic first.
        other_products: Bins that are left alone.
    """

    name: str
    count: int
    sections_m: tuple[float, ...] | None
    switches: dict[Variable, tuple[int, ...]]
    states: dict[Variable, tuple[int, ...]]
    rates: dict[Variable, tuple[int, ...]]
    actual_rates: dict[Variable, tuple[int, ...]]
    channels: tuple[tuple[int, ...], ...]
    modes: tuple[Variable, ...]
    other_products: tuple[str, ...]


def describe(pool: Pool) -> Implement:
    """The sprayer in a pool. Raises `PoolError` if it cannot be driven."""
    elements = sorted(pool.elements.values(), key=lambda element: element.number)
    sections = [element for element in elements if element.kind == SECTION]
    if not sections:
        raise PoolError("it has no sections")
    across, sections_m = _left_to_right(sections)
    # In order of element number, which is the order of the bits in a word of states.
    under: dict[int, list[int]] = {element.number: [] for element in elements}
    for section in sections:
        for owner in pool.lineage(section):
            under[owner.number].append(across[section.number])
    switches = _state_variables(elements, under, settable=True)
    if len({index for indices in switches.values() for index in indices}) < len(sections):
        raise PoolError("its sections cannot be switched (no settable DDI 290, 161, 289 or 141)")
    rates, actual_rates, other_products = _rate_variables(elements, under)
    channels = _narrowest(rates)
    if sum(map(len, channels.values())) < len(sections):
        raise PoolError("not every section has a settable volume rate (DDI 1)")
    left_alone = {element.number for element in other_products}
    modes = [
        (element.number, ddi)
        for ddi in (SECTION_CONTROL, PRESCRIPTION_CONTROL)
        for element in elements
        if ddi in element.variables and element.number not in left_alone
    ]
    return Implement(
        pool.name,
        len(sections),
        sections_m,
        switches,
        _state_variables(elements, under, settable=False),
        rates,
        _narrowest(actual_rates),
        tuple(sorted(channels.values())),
        tuple(modes),
        tuple(element.name for element in other_products),
    )


def _left_to_right(sections: list[Element]) -> tuple[dict[int, int], tuple[float, ...] | None]:
    """The place of each section by its element number, and the widths in that order."""
    offsets_mm = {section.properties.get(OFFSET_RIGHT) for section in sections}
    placed = None not in offsets_mm and len(offsets_mm) > 1
    if placed:
        sections = sorted(sections, key=lambda section: section.properties[OFFSET_RIGHT])
    across = {section.number: index for index, section in enumerate(sections)}
    widths_mm = [next(filter(None, map(section.properties.get, WIDTHS)), 0) for section in sections]
    if not all(widths_mm):
        return across, None
    if placed:
        middles_mm = [section.properties[OFFSET_RIGHT] for section in sections]
        for (left, left_mm), (right, right_mm) in itertools.pairwise(
            zip(middles_mm, widths_mm, strict=True)
        ):
            if right - left < (left_mm + right_mm) / 8:
                raise PoolError("its sections overlap, as those of two booms do")
    return across, tuple(width_mm / 1000 for width_mm in widths_mm)


def _state_variables(
    elements: list[Element], under: dict[int, list[int]], *, settable: bool
) -> dict[Variable, tuple[int, ...]]:
    """The best variable for each section: a word of 16, or else the section's own."""
    # Older implements take commands in the variables that newer ones only report in.
    words = (TARGET_STATES, ACTUAL_STATES) if settable else (ACTUAL_STATES,)
    singles = (TARGET_STATE, ACTUAL_STATE) if settable else (ACTUAL_STATE,)
    offers = [
        (element, first + word, under[element.number][at : at + STATES_PER_WORD])
        for first in words
        for element in elements
        for word, at in enumerate(range(0, len(under[element.number]), STATES_PER_WORD))
        if word < 16
    ]
    offers += [
        (element, ddi, under[element.number])
        for ddi in singles
        for element in elements
        if element.kind == SECTION
    ]
    found: dict[Variable, tuple[int, ...]] = {}
    served: set[int] = set()
    for element, ddi, indices in offers:
        usable = element.variables.get(ddi) if settable else ddi in element.variables
        if usable and not served.issuperset(indices):
            found[element.number, ddi] = tuple(indices)
            served.update(indices)
    return found


def _rate_variables(
    elements: list[Element], under: dict[int, list[int]]
) -> tuple[dict[Variable, tuple[int, ...]], dict[Variable, tuple[int, ...]], list[Element]]:
    targets, actuals, other_products = {}, {}, []
    fed: set[int | None] = set()
    for element in elements:
        sections = under[element.number]
        if element.kind == BIN and not sections and element.parent is not None:
            sections = under[element.parent]
        if not sections:
            continue
        if element.variables.get(TARGET_RATE):
            if element.kind == BIN:
                if element.parent in fed:
                    other_products.append(element)
                    continue
                fed.add(element.parent)
            targets[element.number, TARGET_RATE] = tuple(sorted(sections))
        if ACTUAL_RATE in element.variables:
            actuals[element.number, ACTUAL_RATE] = tuple(sorted(sections))
    return targets, actuals, other_products


def _narrowest(variables: dict[Variable, tuple[int, ...]]) -> dict[Variable, tuple[int, ...]]:
    """Assign each section to the variable that covers the fewest sections."""
    found, served = {}, set[int]()
    for variable, sections in sorted(variables.items(), key=lambda item: len(item[1])):
        if rest := tuple(section for section in sections if section not in served):
            found[variable] = rest
            served.update(rest)
    return found
