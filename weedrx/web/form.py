"""The job's settings as a form: what each field is, and its value as text."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from prescription.base.errors import InputError
from prescription.base.messages import Part, flag
from prescription.base.options import files_of, setting_of, settings_by_title
from prescription.base.options.job_file import typed_value
from prescription.base.presets import is_own_file, preset_names, read_preset
from prescription.pipeline.conversion import AnyJob
from prescription.taskmap.rates import UNITS
from weedrx.web.messages import parts_of

_PRESETS = ("crop", "weed", "herbicide", "terminal")
_HIDDEN = ("out",)


class FormField(BaseModel):
    """One field of the form."""

    key: str
    group: str
    help: str
    help_parts: list[Part]
    choices: list[str]
    titles: dict[str, str]
    default: str
    takes_text: bool
    takes_file: bool
    takes_many: bool


def form_fields() -> list[FormField]:
    """Every setting that the page offers."""
    found = []
    for group, settings in settings_by_title(AnyJob).items():
        for setting in (setting for setting in settings if setting.key not in _HIDDEN):
            key, only_file = setting.key, setting.is_file("any name")
            titles = _titles(key)
            choices = list(titles or setting.choices)
            found.append(
                FormField(
                    key=key,
                    group=group,
                    help=setting.description,
                    help_parts=parts_of(setting.description),
                    choices=["true", "false"] if setting.kinds == (bool,) else choices,
                    titles=titles,
                    default=_text(setting.default),
                    takes_text=not only_file,
                    takes_file=only_file or bool(setting.hints.file_suffixes),
                    takes_many=setting.is_list,
                )
            )
    return found


@cache
def _titles(key: str) -> dict[str, str]:
    """The name that people know each of a setting's presets by."""
    if key == "rate_unit":
        return {name: unit.label for name, unit in UNITS.items()}
    files = {
        name: read_preset(key, name) for name in (preset_names(key) if key in _PRESETS else ())
    }
    return {
        name: str(file.get("label") or file.get("name") or name) for name, file in files.items()
    }


def lists_of(job: AnyJob) -> dict[str, list[str]]:
    """The items of each setting that takes several, since an item may itself hold a comma."""
    given = (key for key in job.model_fields_set if setting_of(AnyJob, key).is_list)
    return {key: list(map(_text, _shown(job, key))) for key in given if not files_of(job, key)}


def defaults_of(job: AnyJob) -> dict[str, str]:
    """The default of each setting that has a unit, in the job's units."""
    defaults = {key: AnyJob.model_fields[key].default for key in units_of(job)}
    numbers = {key: value for key, value in defaults.items() if isinstance(value, float)}
    return {key: _text(typed_value(job, key, it, digits=3)) for key, it in numbers.items()}


def texts_of(job: AnyJob) -> dict[str, str]:
    """The settings that the user gave, but for files, as one would type them."""
    given = (key for key in job.model_fields_set if key not in _HIDDEN and not files_of(job, key))
    return {key: _text(_shown(job, key)) for key in given}


def units_of(job: AnyJob) -> dict[str, str]:
    """The unit of a bare number, for each setting that has one."""
    measures = {key: setting_of(AnyJob, key).measure(vars(job)) for key in AnyJob.model_fields}
    return {key: measure.unit(job.units) for key, measure in measures.items() if measure}


def changed(job: AnyJob, changes: Mapping[str, str | list[str] | None]) -> AnyJob:
    """The job with some settings replaced, or cleared by None. Files come only by upload."""
    for name, text in changes.items():
        if name not in AnyJob.model_fields:
            AnyJob.parse({name: ""})  # This explains a wrong key.
            raise InputError("Spell the key {name!r} in lower case, with underscores.", name=name)
        items = [text] if isinstance(text, str) else text or []
        parts = (part.strip() for item in items for part in (item, *item.split(",")))
        if any(part and setting_of(AnyJob, name).is_file(part) for part in parts):
            raise InputError("{flag} names a file: upload it.", name, flag=flag(name))
    new = with_values(job, {key: text or None for key, text in changes.items()})
    for name in changes:  # A setting that is a number or a file takes any other text for a path.
        if files_of(new, name) or isinstance(getattr(new, name), Path):
            raise InputError(
                "{flag} takes a number, or a file that you upload.", name, flag=flag(name)
            )
    return new


def check_uploaded_crop(path: Path) -> None:
    """Refuse a crop's file that names its herbicide's file: that would be one on the server."""
    values = read_preset("crop", str(path))
    crop = values["crop"] if isinstance(values.get("crop"), dict) else values
    if isinstance(name := crop.get("herbicide"), str) and is_own_file(name):
        raise InputError(
            "{name} names a file as its herbicide, and files come only by upload. Remove "
            "that line, and upload the herbicide's file as the herbicide.",
            "crop",
            name=path.name,
        )


def with_values(job: AnyJob, values: Mapping[str, Any]) -> AnyJob:
    """The job with some settings replaced, or cleared by None."""
    kept = {key: getattr(job, key) for key in job.model_fields_set - set(values)}
    return AnyJob.parse(values, over=AnyJob.model_construct(**kept))


def _shown(job: AnyJob, key: str) -> Any:
    """A value with a unit may have been converted, and has more digits than anyone typed."""
    value = typed_value(job, key, getattr(job, key), digits=6)
    is_converted = isinstance(value, float) and setting_of(AnyJob, key).hints.measure
    return float(f"{value:.6g}") if is_converted else value


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Path):
        return value.name
    if isinstance(value, float):
        return f"{value:.12g}"
    return "" if value is None else str(value)
