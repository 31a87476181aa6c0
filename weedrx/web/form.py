"""The job's settings as a form: what each field is, and its value as text."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_origin

from pydantic import BaseModel

from prescription.errors import InputError
from prescription.job import Job
from prescription.job.file import typed_value
from prescription.options import flag_of
from prescription.presets import preset_names

_PRESETS = ("crop", "weed", "herbicide", "terminal")
_HIDDEN = ("out",)


class Setting(BaseModel):
    """One field of the form."""

    key: str
    group: str
    help: str
    choices: list[str]
    default: str
    takes_text: bool
    takes_file: bool
    takes_many: bool


def settings() -> list[Setting]:
    """Every setting that the page offers."""
    found = []
    for group, keys in Job.groups().items():
        for key in (key for key in keys if key not in _HIDDEN):
            info, kinds = Job.model_fields[key], Job.kinds(key)
            only_file = Job.is_file(key, "any name")
            choices = preset_names(key) if key in _PRESETS else list(Job.choices(key))
            found.append(
                Setting(
                    key=key,
                    group=group,
                    help=info.description or "",
                    choices=["true", "false"] if kinds == (bool,) else choices,
                    default=_text(info.default),
                    takes_text=not only_file,
                    takes_file=only_file or bool(Job.spec(key).file_suffixes),
                    takes_many=get_origin(kinds[0]) is tuple,
                )
            )
    return found


def texts_of(job: Job) -> dict[str, str]:
    """The settings that the user gave, but for files, as one would type them."""
    given = (key for key in job.model_fields_set if key not in _HIDDEN and not job.files(key))
    return {key: _text(typed_value(job, key, getattr(job, key))) for key in given}


def units_of(job: Job) -> dict[str, str]:
    """The unit of a bare number, for each setting that has one."""
    measures = {key: Job.measure(key, dict(job)) for key in Job.model_fields}
    return {key: measure.unit(job.units) for key, measure in measures.items() if measure}


def changed(job: Job, changes: Mapping[str, str | None]) -> Job:
    """The job with some settings replaced, or cleared by None. Files come only by upload."""
    for name, text in changes.items():
        if name not in Job.model_fields:
            Job.parse({name: ""})  # This explains a wrong key.
            raise InputError(f"Spell the key {name!r} in lower case, with underscores.")
        if text and any(Job.is_file(name, part.strip()) for part in (text, *text.split(","))):
            raise InputError(f"{flag_of(name)} names a file: upload it.", name)
    return with_values(job, {key: text or None for key, text in changes.items()})


def with_values(job: Job, values: Mapping[str, Any]) -> Job:
    """The job with some settings replaced, or cleared by None."""
    kept = {key: getattr(job, key) for key in job.model_fields_set - set(values)}
    return Job.parse(values, over=Job.model_construct(**kept))


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Path):
        return value.name
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
