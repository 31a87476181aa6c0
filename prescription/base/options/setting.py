"""Declare a setting once, for parsers, flags, forms and the reference."""

from __future__ import annotations

import os
import types
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import pydantic
from pydantic import BaseModel, BeforeValidator

from prescription.base.messages import Message
from prescription.base.units import LENGTH, Measure, UnitSystem

MeasureRule = Measure | Callable[[Mapping[str, Any]], Measure]
Restate = Callable[[Any, UnitSystem, UnitSystem], Any]


@dataclass(frozen=True)
class Hints:
    """What `option` records beside Pydantic's own facts."""

    metavar: str | None = None
    measure: MeasureRule | None = None
    file_suffixes: tuple[str, ...] = ()
    instead_of: str | None = None
    restate: Restate | None = None


def option(
    default: Any,
    description: str,
    *,
    metavar: str | None = None,
    measure: MeasureRule | None = None,
    file_suffixes: tuple[str, ...] = (),
    instead_of: str | None = None,
    restate: Restate | None = None,
    **limits: Any,
) -> Any:
    """Declare a setting.

    Args:
        default: Its default, in metric units; `...` if it is required.
        description: One or two sentences for `--help`, the reference and the form. It names
            other settings as a `Message` does.
        metavar: What stands for the value in `--help`.
        measure: Lets users give a unit ("90 ft") and makes bare numbers follow `units`. A function
            chooses the measure from the other settings.
        file_suffixes: For text that is either a name or a file: the endings that mark a file.
        instead_of: A key that says the same in another way. A flag for either of the two then
            wins over the other in a file.
        restate: For text that holds bare numbers: given its value, the units that it was written
            in and other units, the text that means the same in those.
        limits: Pydantic's `ge`, `gt`, `le`, `lt` and the like.
    """
    info = pydantic.Field(default, description=description, **limits)
    info.metadata.append(Hints(metavar, measure, file_suffixes, instead_of, restate))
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


@dataclass(frozen=True)
class Setting:
    """One key of a group of options. `kinds` are its types, without None and annotations."""

    key: str
    description: str
    default: Any
    kinds: tuple[Any, ...]
    takes_commas: bool
    hints: Hints

    @property
    def choices(self) -> tuple[str, ...]:
        """The words that it can be, if it is limited to some."""
        literals = (kind for kind in self.kinds if get_origin(kind) is Literal)
        return tuple(str(choice) for kind in literals for choice in get_args(kind))

    @cached_property
    def help(self) -> str:
        """Its description, with its choices."""
        listed = f" One of: {', '.join(self.choices)}." if self.choices else ""
        return self.description + listed

    @property
    def is_list(self) -> bool:
        """Whether it always holds several values."""
        return all(get_origin(kind) is tuple for kind in self.kinds)

    def measure(self, others: Mapping[str, Any]) -> Measure | None:
        """The kind of quantity that it is, given the other settings."""
        if self.kinds == get_args(Sections):
            return LENGTH
        rule = self.hints.measure
        return rule(others) if callable(rule) else rule

    def anchored(self, value: Any, folder: Path) -> Any:
        """A value as it is written in a file in `folder`, with its paths taken from there."""
        if self.takes_commas and self.hints.file_suffixes:
            value = split_commas(value)
        if isinstance(value, list):
            return [_inside(folder, item) if self.is_file(item) else item for item in value]
        return _inside(folder, value) if self.is_file(value) else value

    def is_file(self, value: Any) -> bool:
        """Whether this value names a file."""
        if not isinstance(value, str | Path):
            return False
        if suffixes := self.hints.file_suffixes:
            return str(value).lower().endswith(suffixes)
        return Path in self.kinds or any(Path in get_args(kind) for kind in self.kinds)


@cache
def setting_of(group: type[BaseModel], key: str) -> Setting:
    """The declaration of one key."""
    info = group.model_fields[key]
    hints = next((item for item in info.metadata if isinstance(item, Hints)), Hints())
    kinds = _alternatives(info.annotation)
    takes_commas = CommaSeparated in info.metadata or CommaJoined in info.metadata
    return Setting(key, Message(info.description or ""), info.default, kinds, takes_commas, hints)


def settings_by_title(group: type[BaseModel]) -> dict[str, list[Setting]]:
    """The settings under each title, in the order of the base classes."""
    titled: dict[str, list[Setting]] = {}
    left = set(group.model_fields)
    for base in group.__mro__:
        if keys := [key for key in getattr(base, "__annotations__", {}) if key in left]:
            title = getattr(base, "title", "Options")
            titled.setdefault(title, []).extend(setting_of(group, key) for key in keys)
            left -= set(keys)
    return titled


def flag_of(key: str) -> str:
    """The command-line flag of a key."""
    return "--" + key.replace("_", "-")


def _inside(folder: Path, name: str | Path) -> str:
    """A path from a folder. One that was written on Windows works elsewhere too."""
    if "\\" in str(name) and not os.path.exists(folder / name):  # noqa: PTH110 (never raises)
        name = str(name).replace("\\", "/")
    return str(folder / name)


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return tuple(kind for part in get_args(annotation) for kind in _alternatives(part))
    return () if annotation is type(None) else (annotation,)
