"""Groups of settings: read them as users give them, and find the files that they name."""

from __future__ import annotations

import glob
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar, get_args

import pydantic
from pydantic import BaseModel, ConfigDict, ValidationError

from prescription.base.errors import InputError, errors_in
from prescription.base.messages import flag, suggest
from prescription.base.options.setting import Sections, Setting, setting_of, split_commas
from prescription.base.toml import is_version, read_toml
from prescription.base.units import CURRENCY, LENGTH, UnitSystem

Group = TypeVar("Group", bound=BaseModel)


FORMAT_VERSION = 1
"""Of settings files, which may state it as `version`."""

_PERCENT = re.compile(r"\s*(\d+(?:[.,]\d+)?|\.\d+)\s*(?:%|per ?cent)\s*")

_PRICES = ("/t", "/ha")

_LIMIT_WORDS = {
    "greater_than": "more than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}


class Options(BaseModel):
    """A frozen group of settings. Its attributes are always metric; `parse` converts."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    title: ClassVar[str] = "Options"

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explain(type(self), error, values, str, {}) from error

    @classmethod
    def parse(
        cls,
        values: Mapping[str, Any] | None = None,
        *,
        file: Path | str | None = None,
        over: Self | None = None,
    ) -> Self:
        """Settings as a user gives them, over those in a TOML `file`, over those of `over`.

        None counts as not given. Paths in the file are relative to its folder.
        """
        return _parse(cls, values or {}, Path(file) if file else None, over)

    @property
    def unit_system(self) -> UnitSystem:
        """The units for messages: the setting `units`, in a group that has it."""
        return unit_system_of(vars(self))


def files_of(options: BaseModel, *keys: str) -> list[Path]:
    """The files that these keys name; by default, that any key names."""
    files = []
    for key in keys or type(options).model_fields:
        setting, value = setting_of(type(options), key), getattr(options, key)
        items = value if isinstance(value, tuple) else (value,)
        files += [Path(item) for item in items if setting.is_file(item)]
    return files


def input_files(options: BaseModel, *keys: str) -> Iterator[Path]:
    """As `files_of`, but what is on disk: a folder's files, or a file and its companions."""
    for path in files_of(options, *keys):
        namesakes = f"{glob.escape(path.stem)}.*"
        found = path.rglob("*") if path.is_dir() else path.parent.glob(namesakes)
        yield from sorted(file for file in {path, *found} if file.is_file())


def with_absolute_paths(options: Group) -> Group:
    """The same settings, for a process that has another working folder."""

    def absolute(key: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(absolute(key, item) for item in value)
        is_file = setting_of(type(options), key).is_file(value)
        return type(value)(Path(value).absolute()) if is_file else value

    changed = {key: absolute(key, getattr(options, key)) for key in options.model_fields_set}
    return options.model_copy(update=changed)


def _parse(
    group: type[Group], values: Mapping[str, Any], file: Path | None, over: Group | None
) -> Group:
    given = _known(group, {key: value for key, value in values.items() if value is not None}, "")
    stored = read_settings(group, file) if file else {}
    typed = {key: getattr(over, key) for key in over.model_fields_set} if over else {}
    stored = _not_displaced(group, stored, by=given)
    typed = _not_displaced(group, typed, by=stored | given)
    merged = typed | stored | given
    # A number in a file keeps the file's units, whatever the flags ask for.
    systems = dict.fromkeys(stored, unit_system_of(typed | stored))
    systems |= dict.fromkeys(given, unit_system_of(merged))

    def where(key: str) -> str:
        return f"{file}: {key}" if key in stored and key not in given else flag(key)

    for key, value in (stored | given).items():
        try:
            typed[key] = _typed(setting_of(group, key), value, systems[key], merged)
        except ValueError as error:
            if getattr(error, "setting", None) not in (None, key):
                raise
            raise InputError("{where}: {error}", key, where=where(key), error=error) from error
    try:
        options = group(**typed)
    except InputError as error:
        # Here we know where each value came from, and how it was written.
        if isinstance(cause := error.__cause__, pydantic.ValidationError):
            with errors_in(unit_system_of(merged)):
                raise _explain(group, cause, merged, where, systems) from cause
        raise
    now, restated = unit_system_of(merged), {}
    for key in typed:
        written_in = systems.get(key, unit_system_of(vars(over)) if over else now)
        if written_in != now and (restate := setting_of(group, key).hints.restate):
            restated[key] = restate(getattr(options, key), written_in, now)
    return options.model_copy(update=restated) if restated else options


def read_settings(group: type[BaseModel], file: Path) -> dict[str, Any]:
    """The values in a settings file as they are written, with paths taken from its folder."""
    values = read_toml(file, "job")
    if not is_version(version := values.pop("version", FORMAT_VERSION), FORMAT_VERSION):
        is_later = str(version).isdecimal() and str(version).strip("0")
        remedy = "Upgrade weedrx." if is_later else f"Write version = {FORMAT_VERSION}."
        raise InputError(
            "{file} is in format version {version!r}, and this weedrx reads version "
            "{format_version}. {remedy}",
            "job",
            file=file,
            version=version,
            format_version=FORMAT_VERSION,
            remedy=remedy,
        )
    known = _known(group, values, f"{file}: ")
    return {key: setting_of(group, key).anchored(it, file.parent) for key, it in known.items()}


def unit_system_of(values: Mapping[str, Any]) -> UnitSystem:
    """The units that these settings ask for."""
    return "us" if str(values.get("units", "")).strip().lower() == "us" else "metric"


def _known(group: type[BaseModel], values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    known = {}
    for name, value in values.items():
        key = name.strip().lower().replace("-", "_")
        if key not in group.model_fields:
            hint = suggest(key, group.model_fields)
            raise InputError(
                "{prefix}{name!r} is not a setting. {hint}",
                "job",
                prefix=prefix,
                name=name,
                hint=hint,
            )
        if key in known:
            raise InputError("{prefix}{key} is set twice. Keep one.", key, prefix=prefix, key=key)
        known[key] = value
    return known


def _not_displaced(
    group: type[BaseModel], values: Mapping[str, Any], by: Mapping[str, Any]
) -> dict[str, Any]:
    def rival(key: str) -> str | None:
        return setting_of(group, key).hints.instead_of

    displaced = {rival(key) for key in by}
    return {
        key: value for key, value in values.items() if key not in displaced and rival(key) not in by
    }


def _typed(setting: Setting, value: Any, system: UnitSystem, others: Mapping[str, Any]) -> Any:
    kinds = setting.kinds
    if isinstance(value, bool) and bool not in kinds:
        raise InputError("{value} does not fit here. Give a value.", value=str(value).lower())
    if isinstance(value, Path) and Path not in kinds:
        value = str(value)
    if kinds == get_args(Sections):
        return _sections(value, system)
    if isinstance(value, str) and (choices := setting.choices):
        return {choice.lower(): choice for choice in choices}.get(value.strip().lower(), value)
    if kinds == (str,) and isinstance(value, int | float):
        return str(value)
    if setting.is_file(value) and not setting.takes_commas:
        return [value] if setting.is_list else value
    measure = setting.measure(others)
    if isinstance(value, str) and float in kinds:
        if setting.hints.metavar == "SHARE" and (percent := _PERCENT.fullmatch(value)):
            return float(percent[1].replace(",", ".")) / 100
        if setting.hints.metavar == "MONEY" or (measure and measure.metric.startswith(_PRICES)):
            value = CURRENCY.sub("", value, count=1).strip()
    if measure and setting.is_list:
        return [measure.read(str(item), system) for item in _items(value)]
    if measure and isinstance(value, str | int | float):
        return measure.read(str(value), system)
    return value


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else split_commas(str(value))


def _sections(value: Any, system: UnitSystem) -> Sections:
    if isinstance(value, list | tuple) or "," in str(value):
        return tuple(LENGTH.read(str(width), system) for width in _items(value))
    if not str(value).strip().isdecimal():
        raise InputError(
            "{value!r} is neither a number of sections nor widths such as 3,4,4,3.", value=value
        )
    return int(value)


def _explain(
    group: type[BaseModel],
    error: pydantic.ValidationError,
    values: Mapping[str, Any],
    where: Callable[[str], str],
    systems: Mapping[str, UnitSystem],
) -> InputError:
    """The first thing that Pydantic refused, in the user's terms. `where` names a key's source."""
    first = error.errors()[0]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(cause.message, cause.setting)
    if not first["loc"]:
        return InputError(str(cause or first["msg"]))
    key = str(first["loc"][0])
    if key not in group.model_fields:
        return InputError(
            "{key!r} is not a setting. {suggestion}",
            key=key,
            suggestion=suggest(key, group.model_fields),
        )
    setting = setting_of(group, key)
    if key not in values:
        return InputError(
            "{where} is needed. {description}",
            key,
            where=where(key),
            description=setting.description,
        )
    if setting.choices:
        remedy = suggest(str(values[key]), setting.choices)
    elif first["type"] in ("missing", "too_long", "tuple_type") and setting.hints.metavar:
        remedy = f"Write it as {setting.hints.metavar}."
    elif words := _LIMIT_WORDS.get(first["type"]):
        (limit,) = first["ctx"].values()
        measure = setting.measure(values)
        shown = f"{limit:,g}"
        if measure and limit:
            shown = measure.show(limit, systems.get(key, "metric"), ",.6g")
        remedy = f"It should be {words} {shown}. " + setting.description
        if setting.hints.metavar == "SHARE":
            remedy += ' Write it as 0.6 or "60%".'
    else:
        remedy = f"{str(cause or first['msg']).replace('Input should', 'It should')}."
    return InputError(
        "{where}: {value!r} does not fit. {remedy}",
        key,
        where=where(key),
        value=values[key],
        remedy=remedy,
    )
