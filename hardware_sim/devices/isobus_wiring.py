"""Connect a pool's elements to the valves and meters of the simulated boom."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hardware_sim.devices.isobus_descriptor import (
    SECTIONS_PER_WORD,
    WIDTHS,
    Ddi,
    Descriptor,
    Kind,
    Part,
    Variable,
)

_CROP_PROTECTION = 3
_ROUNDING_MM = 100


@dataclass(frozen=True, eq=False)
class Wiring:
    """One boom of a described machine. The machine's other booms have no valves here.

    Attributes:
        sections: From the driver's left.
    """

    descriptor: Descriptor
    sections: tuple[Part, ...]

    @classmethod
    def of(cls, descriptor: Descriptor, use_boom: int | None = None) -> Wiring:
        """The chosen boom, or else all if they lie edge to edge, or else the first."""
        groups: dict[int, list[Part]] = {}
        for section in descriptor.of_kind(Kind.SECTION):
            groups.setdefault(_boom_above(section).number, []).append(section)
        booms = [cls._from_left(descriptor, groups[number]) for number in sorted(groups)]
        booms = [boom for boom in booms if boom.meters()] or booms
        if use_boom and use_boom <= len(booms):
            return booms[use_boom - 1]
        whole = cls._from_left(descriptor, [part for boom in booms for part in boom.sections])
        return whole if len(booms) < 2 or whole._lies_edge_to_edge() else booms[0]

    @classmethod
    def _from_left(cls, descriptor: Descriptor, sections: list[Part]) -> Wiring:
        order = sorted(sections, key=lambda part: descriptor.figure(part, Ddi.OFFSET_Y) or 0)
        return cls(descriptor, tuple(order))

    @property
    def widths_m(self) -> tuple[float, ...] | None:
        """As stated or recorded, or else as even offsets or the boom's whole width imply."""
        widths_mm, middles_mm = [self._width_mm(part) for part in self.sections], self._middles_mm()
        if not all(widths_mm):
            steps_mm = {right - left for left, right in itertools.pairwise(middles_mm or ())}
            boom_mm = self._width_mm(_boom_above(self.sections[0]))
            each_mm = (max(steps_mm) if len(steps_mm) == 1 else 0) or boom_mm / len(widths_mm)
            return (each_mm / 1000,) * len(widths_mm) if each_mm else None
        return tuple(mm / 1000 for mm in widths_mm) or None

    @property
    def right_m(self) -> float:
        """From the machine's hitch, or else its centre line, right to the middle of the boom."""
        if (middles_mm := self._middles_mm()) and (widths_m := self.widths_m):
            middle_mm = (middles_mm[0] + middles_mm[-1]) / 2 + (widths_m[-1] - widths_m[0]) * 250
        else:
            offsets_mm = (
                self.descriptor.figure(part, Ddi.OFFSET_Y)
                for part, below in self.below().items()
                if part.kind == Kind.FUNCTION and len(below) == len(self.sections)
            )
            if not (middle_mm := next(filter(None, offsets_mm), 0)):
                return 0.0
        right_mm = middle_mm - (self._mark_mm(Kind.CONNECTOR, Ddi.OFFSET_Y) or 0)
        return right_mm / 1000 if abs(right_mm) > _ROUNDING_MM / 2 else 0.0

    @property
    def antenna_ahead_m(self) -> float | None:
        """From the boom forward to the machine's own antenna, if it describes one."""
        if (antenna_mm := self._mark_mm(Kind.ANTENNA, Ddi.OFFSET_X)) is None or not self.sections:
            return None
        offsets_mm = (self.descriptor.figure(p, Ddi.OFFSET_X) for p in self.sections[0].upward)
        return (antenna_mm - next(filter(None, offsets_mm), 0)) / 1000

    @property
    def has_fixed_sizes(self) -> bool:
        """Whether the pool itself holds widths or offsets, so that no others can be given."""
        sizes = {*WIDTHS, Ddi.OFFSET_Y}
        return len(self.sections) > 0 and any(sizes & p.constants.keys() for p in self.sections)

    def with_widths(self, widths_m: Sequence[float]) -> Wiring:
        """The same boom, answering with these widths and the offsets that follow from them."""
        recorded = dict(self.descriptor.recorded)
        hitch_mm = self._mark_mm(Kind.CONNECTOR, Ddi.OFFSET_Y) or 0
        left_mm = hitch_mm + (self.right_m - sum(widths_m) / 2) * 1000
        for part, width_m in zip(self.sections, widths_m, strict=True):
            recorded |= {(part.number, ddi): round(width_m * 1000) for ddi in WIDTHS}
            recorded[part.number, Ddi.OFFSET_Y] = round(left_mm + width_m * 500)
            left_mm += width_m * 1000
        return replace(self, descriptor=replace(self.descriptor, recorded=recorded))

    def is_complete(self) -> bool:
        """Whether there is an answer for every width and offset that can be asked for."""
        return all(
            self._width_mm(part)
            and (Ddi.OFFSET_Y not in part.variables or self._middles_mm() is not None)
            for part in self.sections
        )

    def below(self) -> dict[Part, list[int]]:
        """The sections under each part that has any."""
        found: dict[Part, list[int]] = {}
        for index, section in enumerate(self.sections):
            for part in section.upward:
                found.setdefault(part, []).append(index)
        return found

    def switches(self) -> dict[Variable, list[int]]:
        """The sections of each state variable, from its lowest bits. A master switch has none."""
        found: dict[Variable, list[int]] = {}
        for part, sections in self.below().items():
            for ddi in part.variables:
                if part.kind == Kind.SECTION and ddi in (Ddi.WORK_STATE, Ddi.TARGET_WORK_STATE):
                    found[part.number, ddi] = sections
                for word in (ddi - Ddi.ACTUAL_SECTIONS, ddi - Ddi.TARGET_SECTIONS):
                    if 0 <= word < 16:
                        found[part.number, ddi] = sections[word * SECTIONS_PER_WORD :][:16]
        return found

    def feeds(self) -> dict[Part, list[int]]:
        """The sections under each part, and those of the bin that holds the spray."""
        below = self.below()
        others = {p for s in self.descriptor.of_kind(Kind.SECTION) for p in s.upward}
        tanks: dict[Part, Part] = {}
        instances = {p.constants.get(Ddi.INSTANCE) for p in below if p.kind != Kind.DEVICE} - {None}

        def claim(tank: Part) -> tuple[bool, bool]:
            return tank.constants.get(Ddi.INSTANCE) in instances, _protects(tank)

        for tank in self.descriptor.of_kind(Kind.BIN):
            fed = next((part for part in tank.upward if part in others), None)
            if fed in below and fed is not tank and tank.takes(Ddi.TARGET_RATE):
                assert fed is not None
                if fed not in tanks or claim(tank) > claim(tanks[fed]):
                    tanks[fed] = tank
        return below | {tank: below[fed] for fed, tank in tanks.items()}

    def meters(self) -> dict[Part, list[int]]:
        """The sections that each settable rate governs. The narrowest rate has the last word."""
        rates = {part: fed for part, fed in self.feeds().items() if part.takes(Ddi.TARGET_RATE)}
        widest_first = sorted(rates, key=lambda part: (-len(rates[part]), -part.number))
        owner = {section: part for part in widest_first for section in rates[part]}
        return {part: [s for s in rates[part] if owner[s] is part] for part in set(owner.values())}

    def _width_mm(self, part: Part) -> int:
        stated = (self.descriptor.figure(part, ddi) or 0 for ddi in WIDTHS)
        return next((width_mm for width_mm in stated if width_mm > 0), 0)

    def _middles_mm(self) -> list[int] | None:
        middles = [self.descriptor.figure(part, Ddi.OFFSET_Y) for part in self.sections]
        known = [mm for mm in middles if mm is not None]
        return known if known == middles and len(set(known)) == len(known) else None

    def _mark_mm(self, kind: Kind, ddi: int) -> int | None:
        marks = self.descriptor.of_kind(kind)
        return self.descriptor.figure(marks[0], ddi) if len(marks) == 1 else None

    def _lies_edge_to_edge(self) -> bool:
        sizes = zip(self._middles_mm() or (), map(self._width_mm, self.sections), strict=False)
        gaps_mm = [b - a - (a_mm + b_mm) / 2 for (a, a_mm), (b, b_mm) in itertools.pairwise(sizes)]
        return bool(gaps_mm) and max(map(abs, gaps_mm)) < _ROUNDING_MM


def _protects(tank: Part) -> bool:
    return tank.constants.get(Ddi.CULTURAL_PRACTICE) == _CROP_PROTECTION


def _boom_above(section: Part) -> Part:
    """The highest part that takes words of states, or else the highest function, or the device."""
    above = section.upward[1:] or [section]
    switching = [p for p in above if p.takes(Ddi.TARGET_SECTIONS) or p.takes(Ddi.ACTUAL_SECTIONS)]
    return (switching or [p for p in above if p.kind == Kind.FUNCTION] or above)[-1]
