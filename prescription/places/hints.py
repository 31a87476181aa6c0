"""What the user has said that bears on every file of a job."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Literal

from prescription.options import Options
from prescription.units import UnitSystem

Origin = tuple[float, float] | None


@dataclass(frozen=True)
class FileHints:
    """How to read what a file leaves open, and the units for remarks on it."""

    crs: str | None = None
    origin: Origin = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    units: UnitSystem = "metric"

    @classmethod
    def of(cls, *groups: Options) -> FileHints:
        """The settings of these names, as far as the groups have them. The first group wins."""
        given = {key: value for it in reversed(groups) for key, value in vars(it).items() if value}
        return cls(**{it.name: given[it.name] for it in fields(cls) if it.name in given})
