"""Settings that are declared once and serve as flags, keys of a file and fields of a form."""

from __future__ import annotations

import types
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, Union, get_args, get_origin

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict

from prescription.errors import InputError
from prescription.spelling import suggest
from prescription.tomlfile import read_toml
from prescription.units import LENGTH, Measure, UnitSystem

FORMAT_VERSION = 1
"""Of settings files, which may state it as `version`."""

_LIMIT_WORDS = {
    "greater_than": "more than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}


@dataclass(frozen=True)
class Spec:
    """How a setting is shown and read; see `option`."""

    metavar: str | None = None
    measure: Measure | Callable[[Mapping[str, Any]], Measure] | None = None
    file_suffixes: tuple[str, ...] = ()
    instead_of: str | None = None


def option(
    default: Any,
    description: str,
    *,
    metavar: str | None = None,
    measure: Measure | Callable[[Mapping[str, Any]], Measure] | None = None,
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
    info.metadata.append(Spec(metavar, measure, file_suffixes, instead_of))
    return info


def _split(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


CommaSeparated = BeforeValidator(_split)
"""Marks a tuple that users may type as "a,b,c"."""

LonLat = Annotated[
    tuple[
        Annotated[float, pydantic.Field(ge=-180, le=180)],
        Annotated[float, pydantic.Field(ge=-85, le=85)],
    ],
    CommaSeparated,
]
Sections = int | tuple[float, ...]
"""A number of equal sections, or the width of each in metres."""


class Options(BaseModel):
    """A frozen group of settings. Its attributes are always metric; `parse` converts."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    title: ClassVar[str] = "Options"

    @classmethod
    def parse(
        cls, values: Mapping[str, Any], *, file: Path | None = None, over: Self | None = None
    ) -> Self:
        """Settings as a user gives them, over those in a TOML `file`, over those of `over`.

        None counts as not given. Paths in the file are relative to its folder.
        """
        given = cls._known({key: value for key, value in values.items() if value is not None}, "")
        stored = cls._stored(file) if file else {}
        typed = {key: getattr(over, key) for key in over.model_fields_set} if over else {}
        stored = cls._not_displaced(stored, by=given)
        typed = cls._not_displaced(typed, by=stored | given)
        merged = typed | stored | given
        # A number in a file keeps the file's units, whatever the flags ask for.
        systems = dict.fromkeys(stored, _system(typed | stored)) | dict.fromkeys(
            given, _system(merged)
        )

        def where(key: str) -> str:
            return f"{file}: {key}" if key in stored and key not in given else flag_of(key)

        for key, value in (stored | given).items():
            try:
                typed[key] = cls._typed(key, value, systems[key], merged)
            except InputError as error:
                if error.setting not in (None, key):
                    raise
                raise InputError(f"{where(key)}: {error}", key) from error
        try:
            return cls(**typed)
        except pydantic.ValidationError as error:
            raise cls._explain(error, merged, where, systems) from error

    @property
    def unit_system(self) -> UnitSystem:
        """The units for messages: the setting `units`, in a group that has it."""
        return _system(vars(self))

    def files(self, *keys: str) -> list[Path]:
        """The files that these settings name; by default, that any setting names."""
        keys = keys or tuple(type(self).model_fields)
        values = ((key, item) for key in keys for item in _items(getattr(self, key)))
        return [Path(item) for key, item in values if self.is_file(key, item)]

    def with_absolute_paths(self) -> Self:
        """The same settings, for a process that has another working folder."""

        def absolute(key: str, value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(absolute(key, item) for item in value)
            return type(value)(Path(value).absolute()) if self.is_file(key, value) else value

        changed = {key: absolute(key, getattr(self, key)) for key in self.model_fields_set}
        return self.model_copy(update=changed)

    @classmethod
    def spec(cls, key: str) -> Spec:
        """How a setting is shown and read."""
        specs = (item for item in cls.model_fields[key].metadata if isinstance(item, Spec))
        return next(specs, Spec())

    @classmethod
    def kinds(cls, key: str) -> tuple[Any, ...]:
        """The types that a setting can have, without None and annotations."""
        return _alternatives(cls.model_fields[key].annotation)

    @classmethod
    def choices(cls, key: str) -> tuple[str, ...]:
        """The words that a setting can be, if it is limited to some."""
        literals = (kind for kind in cls.kinds(key) if get_origin(kind) is Literal)
        return tuple(str(choice) for kind in literals for choice in get_args(kind))

    @classmethod
    def groups(cls) -> dict[str, list[str]]:
        """The keys under each title, in the order of the base classes."""
        groups: dict[str, list[str]] = {}
        seen: set[str] = set()
        for base in cls.__mro__:
            own = [key for key in getattr(base, "__annotations__", {}) if key in cls.model_fields]
            if new := [key for key in own if key not in seen]:
                groups.setdefault(getattr(base, "title", cls.title), []).extend(new)
                seen.update(new)
        return groups

    @classmethod
    def measure(cls, key: str, others: Mapping[str, Any]) -> Measure | None:
        """The kind of quantity that a setting is, given the other settings."""
        measure = cls.spec(key).measure
        return measure(others) if callable(measure) else measure

    @classmethod
    def is_file(cls, key: str, value: Any) -> bool:
        """Whether this value of a setting names a file."""
        if not isinstance(value, str | Path):
            return False
        if suffixes := cls.spec(key).file_suffixes:
            return str(value).lower().endswith(suffixes)
        kinds = cls.kinds(key)
        return Path in kinds or any(Path in get_args(kind) for kind in kinds)

    @classmethod
    def _known(cls, values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
        known = {}
        for name, value in values.items():
            key = name.strip().lower().replace("-", "_")
            if key not in cls.model_fields:
                hint = suggest(key, cls.model_fields)
                raise InputError(f"{prefix}{name!r} is not a setting. {hint}", "job")
            if key in known:
                raise InputError(f"{prefix}{key} is set twice. Keep one.", key)
            known[key] = value
        return known

    @classmethod
    def _not_displaced(cls, values: Mapping[str, Any], by: Mapping[str, Any]) -> dict[str, Any]:
        displaced = {cls.spec(key).instead_of for key in by}
        return {
            key: value
            for key, value in values.items()
            if key not in displaced and cls.spec(key).instead_of not in by
        }

    @classmethod
    def _stored(cls, file: Path) -> dict[str, Any]:
        values = read_toml(file, "job")
        if (version := values.pop("version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(
                f"{file} is in format version {version!r}, and this weedrx reads version "
                f"{FORMAT_VERSION}. Upgrade weedrx.",
                "job",
            )

        def anchored(key: str, value: Any) -> Any:
            if isinstance(value, list):
                return [anchored(key, item) for item in value]
            return str(file.parent / value) if cls.is_file(key, value) else value

        known = cls._known(values, f"{file}: ")
        return {key: anchored(key, value) for key, value in known.items()}

    @classmethod
    def _typed(cls, key: str, value: Any, system: UnitSystem, others: Mapping[str, Any]) -> Any:
        kinds = cls.kinds(key)
        if isinstance(value, bool) and bool not in kinds:
            raise InputError(f"{str(value).lower()} does not fit here. Give a value.")
        if isinstance(value, Path) and Path not in kinds:
            value = str(value)
        if kinds == get_args(Sections):
            return _sections(value, system)
        if isinstance(value, str) and (choices := cls.choices(key)):
            return {choice.lower(): choice for choice in choices}.get(value.strip().lower(), value)
        if kinds == (str,) and isinstance(value, int | float):
            return str(value)
        measure = cls.measure(key, others)
        if measure and isinstance(value, str | int | float) and not cls.is_file(key, value):
            return measure.read(str(value), system)
        if all(get_origin(kind) is tuple for kind in kinds) and cls.is_file(key, value):
            return [value]
        return value

    @classmethod
    def _explain(
        cls,
        error: pydantic.ValidationError,
        values: Mapping[str, Any],
        where: Callable[[str], str],
        systems: Mapping[str, UnitSystem],
    ) -> InputError:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return cause
        if not first["loc"]:
            return InputError(str(cause or first["msg"]))
        key = str(first["loc"][0])
        metavar = cls.spec(key).metavar
        if key not in values:
            return InputError(f"{flag_of(key)} is needed. {cls.model_fields[key].description}", key)
        if choices := cls.choices(key):
            remedy = suggest(str(values[key]), choices)
        elif first["type"] in ("missing", "too_long", "tuple_type") and metavar:
            remedy = f"Write it as {metavar}."
        elif words := _LIMIT_WORDS.get(first["type"]):
            (limit,) = first["ctx"].values()
            measure = cls.measure(key, values)
            shown = f"{limit:,g}"
            if measure and limit:
                shown = measure.show(limit, systems.get(key, "metric"), ",.6g")
            remedy = f"It should be {words} {shown}. {cls.model_fields[key].description}"
        else:
            remedy = f"{str(cause or first['msg']).replace('Input should', 'It should')}."
        return InputError(f"{where(key)}: {values[key]!r} does not fit. {remedy}", key)


def flag_of(key: str) -> str:
    """The command-line flag of a key."""
    return "--" + key.replace("_", "-")


def _items(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _system(values: Mapping[str, Any]) -> UnitSystem:
    return "us" if str(values.get("units", "")).strip().lower() == "us" else "metric"


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return tuple(kind for part in get_args(annotation) for kind in _alternatives(part))
    return () if annotation is type(None) else (annotation,)


def _sections(value: Any, system: UnitSystem) -> Sections:
    if isinstance(value, list | tuple) or "," in str(value):
        return tuple(LENGTH.read(str(width), system) for width in _split(value))
    if not str(value).strip().isdecimal():
        raise InputError(f"{value!r} is neither a number of sections nor widths such as 3,4,4,3.")
    return int(value)
