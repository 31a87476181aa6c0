"""The machine that a map is made for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.presets import read_preset
from prescription.base.units import LENGTH

SprayerKind = Literal["pressure", "pwm", "injection"]

MAX_SECTIONS = 256
MIN_SECTION_M = 0.2
MAX_BOOM_M = 100.0
DEFAULT_BOOM_M = 24.0
DEFAULT_SECTION_M = 3.0
DEFAULT_SPEED_M_S = 12 / 3.6


@dataclass(frozen=True)
class Sprayer:
    """A boom and what it can follow.

    Attributes:
        kind: How it changes its rate.
        sections_m: Width of each section, from the driver's left.
        rate_per_section: Whether sections can differ in rate, or merely switch.
        turn_down: Its greatest rate over its least, at a steady speed.
        settle_s: Time from a command until the new rate is reached.
        speed_m_s: Working speed.
    """

    kind: SprayerKind
    sections_m: tuple[float, ...]
    rate_per_section: bool
    turn_down: float
    settle_s: float
    speed_m_s: float = DEFAULT_SPEED_M_S

    def __post_init__(self) -> None:
        _check_section_count(len(self.sections_m))
        if not all(width >= MIN_SECTION_M for width in self.sections_m):
            raise InputError(
                "A section of {width:.3g} is narrower than a nozzle ({least:g}). Check {--boom} "
                "and {--sections}.",
                "sections",
                width=LENGTH.of(min(self.sections_m)),
                least=LENGTH.of(MIN_SECTION_M),
            )
        _check_boom(self.boom_m)

    @classmethod
    def of(
        cls,
        kind: SprayerKind = "pressure",
        *,
        boom_m: float | None = None,
        sections: int | Sequence[float] | None = None,
        speed_m_s: float = DEFAULT_SPEED_M_S,
    ) -> Sprayer:
        """A typical machine of its kind. `sections` is their number, or each width in metres."""
        preset = read_preset("sprayer", kind)
        return cls(
            kind,
            section_widths_m(boom_m, sections),
            preset["rate_per_section"],
            preset["turn_down"],
            preset["settle_s"],
            speed_m_s,
        )

    @property
    def boom_m(self) -> float:
        """Working width."""
        return math.fsum(self.sections_m)

    @property
    def edges_m(self) -> Floats:
        """Edges of the sections, in metres to the right of the boom's centre."""
        return np.concatenate([[0.0], np.cumsum(self.sections_m)]) - self.boom_m / 2


def section_widths_m(
    boom_m: float | None, sections: int | Sequence[float] | None
) -> tuple[float, ...]:
    """Section widths from a boom's width and a number of equal sections, or their own widths."""
    if isinstance(sections, Sequence):
        if boom_m is not None and abs(sum(sections) - boom_m) > 0.01:
            raise InputError(
                "The sections add up to {total:g}, but the boom is {boom:g}. Correct one, or leave "
                "out {--boom}.",
                "sections",
                total=LENGTH.of(sum(sections)),
                boom=LENGTH.of(boom_m),
            )
        return tuple(sections)
    boom_m = DEFAULT_BOOM_M if boom_m is None else boom_m
    _check_boom(boom_m)
    count = max(round(boom_m / DEFAULT_SECTION_M), 1) if sections is None else sections
    _check_section_count(count)
    return (boom_m / count,) * count


def _check_boom(boom_m: float) -> None:
    if not boom_m <= MAX_BOOM_M:
        raise InputError(
            "A boom of {boom:g} is over the limit of {limit:g}. Check {--boom} and {--sections}.",
            "boom",
            boom=LENGTH.of(boom_m),
            limit=LENGTH.of(MAX_BOOM_M),
        )


def _check_section_count(count: int) -> None:
    if not 1 <= count <= MAX_SECTIONS:
        raise InputError(
            "A boom has 1 to {limit} sections, not {count}.",
            "sections",
            limit=MAX_SECTIONS,
            count=count,
        )
