"""Work out a boom's widths, position and delays from a pool's constants and the answers given.

Most implements state these as variables, which they send only when asked. Offsets are those of
an element's middle from the device's reference point, forward and to the right, in millimetres.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from controller.consoles.isobus.descriptor import (
    ANTENNA,
    CONNECTOR,
    FUNCTION,
    OFF_DELAY,
    OFFSET_FORWARD,
    OFFSET_RIGHT,
    ON_DELAY,
    RATE_DELAY,
    WIDTHS,
    Element,
    Pool,
    Variable,
)
from prescription.base.messages import Message
from prescription.base.units import LENGTH

DELAYS = {"look_ahead_s": RATE_DELAY, "on_look_ahead_s": ON_DELAY, "off_look_ahead_s": OFF_DELAY}

# Implements round their offsets, some to whole inches or to 5 cm.
_MISPLACED_MM = 60
_SAME_ROW_MM = 300
_LONGEST_DELAY_MS, _FURTHEST_MM = 15_000, 30_000


@dataclass(frozen=True)
class Layout:
    """How some sections lie across the machine.

    Attributes:
        sections: From the driver's left if `is_placed`, and otherwise by element number.
        is_placed: Whether offsets gave that order.
        widths_m: In that order, unless there is a `problem`.
        right_m: From the machine's centre line right to the boom's centre.
        problem: Why the implement's figures make no boom.
    """

    sections: tuple[Element, ...]
    is_placed: bool
    widths_m: tuple[float, ...] | None = None
    right_m: float = 0.0
    problem: str | None = None


def variables_of(elements: Iterable[Element], ddis: Sequence[int]) -> list[Variable]:
    """Those of some DDIs that the elements have as variables."""
    return [(part.number, ddi) for part in elements for ddi in ddis if ddi in part.variables]


class Figures:
    """A pool's constants, and over them the `answers` that have come so far."""

    def __init__(self, pool: Pool, answers: Mapping[Variable, int]) -> None:
        self._pool, self._answers = pool, answers

    def value(self, element: Element, ddi: int) -> int | None:
        """One figure, if it is known."""
        return self._answers.get((element.number, ddi), element.properties.get(ddi))

    def position_variables(self, sections: Sequence[Element]) -> list[Variable]:
        """The variables that say where a boom is on the machine."""
        marks = [*self._pool.of_kind(CONNECTOR), *self._pool.of_kind(ANTENNA)]
        return [
            *variables_of(marks, (OFFSET_FORWARD, OFFSET_RIGHT)),
            *variables_of(self._pool.lineage(sections[0]), (OFFSET_FORWARD,)),
            *variables_of(self._above(sections), (OFFSET_RIGHT,)),
        ]

    def layout(self, sections: Sequence[Element]) -> Layout:
        """Order the sections by their offsets, and check that their widths fit those."""
        offsets = {part: self.value(part, OFFSET_RIGHT) for part in sections}
        known = {part: mm for part, mm in offsets.items() if mm is not None}
        is_placed = len(known) == len(sections) and (
            len(sections) == 1 or len(set(known.values())) > 1
        )
        order = tuple(sorted(sections, key=known.__getitem__) if is_placed else sections)
        # The actual width may be less than the greatest, or 0, while a section is shut.
        choices = [
            [next(filter(None, (self._width_mm(part, ddi) for ddi in ddis)), 0) for part in order]
            for ddis in (WIDTHS, WIDTHS[1:])
        ]
        if missing := choices[0].count(0):
            which = "its" if missing == len(order) else f"{missing} of its {len(order)}"
            return Layout(order, is_placed, problem=f"it has given no width for {which} sections")
        if not is_placed:
            if len(known) < len(order) and any(part.has(OFFSET_RIGHT) for part in order):
                return Layout(order, False, problem="it has not said where its sections are")
            return Layout(order, False, _metres(choices[0]), self.stated_right_m(order) or 0.0)
        middles_mm = [known[part] for part in order]
        for widths_mm in choices:
            if all(widths_mm) and _misfit(middles_mm, widths_mm) is None:
                centre_mm = middles_mm[0] + (sum(widths_mm) - widths_mm[0]) / 2
                return Layout(order, True, _metres(widths_mm), self._right_m(centre_mm))
        return Layout(order, True, problem=_misfit(middles_mm, choices[0]))

    def stated_right_m(self, sections: Sequence[Element]) -> float | None:
        """Where the boom's own element puts its centre, if it has an offset other than 0."""
        offsets = (self.value(part, OFFSET_RIGHT) for part in self._above(sections))
        centre_mm = next(filter(None, offsets), None)
        return None if centre_mm is None else self._right_m(centre_mm)

    def antenna_right_m(self) -> float:
        """From the machine's centre line right to its own antenna, or 0."""
        antenna_mm = self._mark_mm(ANTENNA, OFFSET_RIGHT)
        return 0.0 if antenna_mm is None else self._right_m(antenna_mm)

    def are_in_one_row(self, sections: Iterable[Element]) -> bool:
        """Whether no section is known to lie ahead of another."""
        known = [mm for part in sections if (mm := self._forward_mm(part)) is not None]
        return max(known, default=0) - min(known, default=0) <= _SAME_ROW_MM

    def behind_m(self, section: Element, kind: int) -> float | None:
        """How far a section is behind the implement's only `ANTENNA` or `CONNECTOR`."""
        mark_mm, boom_mm = self._mark_mm(kind, OFFSET_FORWARD), self._forward_mm(section)
        if mark_mm is None or abs(mark_mm - (boom_mm or 0)) > _FURTHEST_MM:
            return None
        return (mark_mm - (boom_mm or 0)) / 1000

    def delays_s(self, parts: Sequence[Element]) -> dict[str, float]:
        """The first delay of each kind that the parts state. A delay of 0 was never set."""
        found: dict[str, float] = {}
        for (name, ddi), part in itertools.product(DELAYS.items(), parts):
            if 0 < (delay_ms := self.value(part, ddi) or 0) <= _LONGEST_DELAY_MS:
                found.setdefault(name, delay_ms / 1000)
        return found

    def _above(self, sections: Sequence[Element]) -> list[Element]:
        """The functions that hold all of these sections, nearest first."""
        shared = set.intersection(*(set(self._pool.lineage(part)) for part in sections))
        lineage = self._pool.lineage(sections[0])
        return [part for part in lineage if part in shared and part.kind == FUNCTION]

    def _width_mm(self, section: Element, ddi: int) -> int:
        return max(self.value(section, ddi) or 0, 0)

    def _forward_mm(self, section: Element) -> int | None:
        offsets = (self.value(part, OFFSET_FORWARD) for part in self._pool.lineage(section))
        return next(filter(None, offsets), None)

    def _mark_mm(self, kind: int, ddi: int) -> int | None:
        marks = self._pool.of_kind(kind)
        return self.value(marks[0], ddi) if len(marks) == 1 else None

    def _right_m(self, centre_mm: float) -> float:
        right_mm = centre_mm - (self._mark_mm(CONNECTOR, OFFSET_RIGHT) or 0)
        return right_mm / 1000 if abs(right_mm) > _MISPLACED_MM else 0.0


def _metres(widths_mm: list[int]) -> tuple[float, ...]:
    return tuple(width_mm / 1000 for width_mm in widths_mm)


def _misfit(middles_mm: list[int], widths_mm: list[int]) -> str | None:
    """Why sections with these middles do not lie edge to edge, if they do not."""
    drifts_mm = [
        middle - (right_edge - width / 2)
        for middle, width, right_edge in zip(
            middles_mm, widths_mm, itertools.accumulate(widths_mm), strict=True
        )
    ]
    if max(drifts_mm) - min(drifts_mm) <= 2 * _MISPLACED_MM:
        return None
    gaps_mm = [right - left for left, right in itertools.pairwise(drifts_mm)]
    at = max(range(len(gaps_mm)), key=lambda index: abs(gaps_mm[index]))
    how = "leave a gap of" if gaps_mm[at] > 0 else "overlap by"
    size = LENGTH.of(abs(gaps_mm[at]) / 1000)
    template = "its sections {left} and {right} {how} {size:.3g}"
    return Message(template, left=at + 1, right=at + 2, how=how, size=size)
