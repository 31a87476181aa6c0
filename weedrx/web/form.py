"""The job's settings as a form: what each field is, and its value as text."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from prescription.base.errors import InputError
from prescription.base.messages import Part, flag
from prescription.base.options import files_of, setting_of, settings_by_title
from prescription.base.options.job_file import typed_value
from prescription.base.presets import is_own_file, preset_names, read_preset
from prescription.pipeline.job import Job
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
    default: str
    takes_text: bool
    takes_file: bool
    takes_many: bool


def form_fields() -> list[FormField]:
    """Every setting that the page offers."""
    found = []
    for group, settings in settings_by_title(Job).items():
        for setting in (setting for setting in settings if setting.key not in _HIDDEN):
            key, only_file = setting.key, setting.is_file("any name")
            choices = preset_names(key) if key in _PRESETS else list(setting.choices)
            found.append(
                FormField(
                    key=key,
                    group=group,
                    help=setting.description,
                    help_parts=parts_of(setting.description),
                    choices=["true", "false"] if setting.kinds == (bool,) else choices,
                    default=_text(setting.default),
                    takes_text=not only_file,
                    takes_file=only_file or bool(setting.hints.file_suffixes),
                    takes_many=setting.is_list,
                )
            )
    return found


def texts_of(job: Job) -> dict[str, str]:
    """The settings that the user gave, but for files, as one would type them."""
    given = (key for key in job.model_fields_set if key not in _HIDDEN and not files_of(job, key))
    return {key: _text(_shown(job, key)) for key in given}


def units_of(job: Job) -> dict[str, str]:
    """The unit of a bare number, for each setting that has one."""
    measures = {key: setting_of(Job, key).measure(dict(job)) for key in Job.model_fields}
    return {key: measure.unit(job.units) for key, measure in measures.items() if measure}


def changed(job: Job, changes: Mapping[str, str | None]) -> Job:
    """The job with some settings replaced, or cleared by None. Files come only by upload."""
    for name, text in changes.items():
        if name not in Job.model_fields:
            Job.parse({name: ""})  # This explains a wrong key.
            raise InputError("Spell the key {name!r} in lower case, with underscores.", name=name)
        if text and any(
            setting_of(Job, name).is_file(part.strip()) for part in (text, *text.split(","))
        ):
            raise InputError("{flag} names a file: upload it.", name, flag=flag(name))
    new = with_values(job, {key: text or None for key, text in changes.items()})
    for name in changes:  # A setting that is a number or a file takes any other text for a path.
        if isinstance(getattr(new, name), Path):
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


def with_values(job: Job, values: Mapping[str, Any]) -> Job:
    """The job with some settings replaced, or cleared by None."""
    kept = {key: getattr(job, key) for key in job.model_fields_set - set(values)}
    return Job.parse(values, over=Job.model_construct(**kept))


def _shown(job: Job, key: str) -> Any:
    """A value with a unit may have been converted, and has more digits than anyone typed."""
    value = typed_value(job, key, getattr(job, key), digits=6)
    is_converted = isinstance(value, float) and setting_of(Job, key).hints.measure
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
