"""Declaring a setting."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator

from prescription.units import Measure

MeasureRule = Measure | Callable[[Mapping[str, Any]], Measure]


@dataclass(frozen=True)
class Hints:
    """What `option` records beside Pydantic's own facts."""

    metavar: str | None = None
    measure: MeasureRule | None = None
    file_suffixes: tuple[str, ...] = ()
    instead_of: str | None = None


def option(
    default: Any,
    description: str,
    *,
    metavar: str | None = None,
    measure: MeasureRule | None = None,
    file_suffixes: tuple[str, ...] = (),
    instead_of: str | None = None,
    **limits: Any,
) -> Any:
    """Declare a setting.

    Args:
        default: Its default, in metric units; `...` if it is required.
        description: One or two sentences for `--help`, the reference and the form.
        metavar: What stands for the value in `--help`.
        measure: Lets users give a unit ("90 ft") and makes bare numbers follow `units`. A function
            chooses the measure from the other settings.
        file_suffixes: For text that is either a name or a file: the endings that mark a file.
        instead_of: A key that says the same in another way. A flag for either of the two then
            wins over the other in a file.
        limits: Pydantic's `ge`, `gt`, `le`, `lt` and the like.
    """
    info = pydantic.Field(default, description=description, **limits)
    info.metadata.append(Hints(metavar, measure, file_suffixes, instead_of))
    return info


def split_commas(value: Any) -> Any:
    """The parts of "a, b". What is not text stays as it is."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


CommaSeparated = BeforeValidator(split_commas)
"""Marks a tuple that users may type as "a,b,c"."""


def _joined(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


CommaJoined = BeforeValidator(_joined)
Names = Annotated[str | None, CommaJoined]
"""A list that stays the text "a,b". Its reader splits it, since a name may hold a comma."""


def _longitude_first(value: Any) -> Any:
    try:
        first, second = map(float, split_commas(value))
    except (TypeError, ValueError):
        return value  # Pydantic explains these.
    if abs(first) <= 85 < abs(second) <= 180:
        raise ValueError(f"Give the longitude first, as {second},{first}")
    return value


LonLat = Annotated[
    tuple[
        Annotated[float, pydantic.Field(ge=-180, le=180)],
        Annotated[float, pydantic.Field(ge=-85, le=85)],
    ],
    CommaSeparated,
    BeforeValidator(_longitude_first),
]
Sections = int | tuple[float, ...]
"""A number of equal sections, or the width of each in metres."""
