"""Writing settings as a commented TOML file."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import Any

import tomlkit

from prescription.base.options import (
    FORMAT_VERSION,
    Options,
    Setting,
    setting_of,
    settings_by_title,
)

_WIDTH = 98


def job_text(job: Options, folder: Path, *, heading: str, without: Collection[str] = ()) -> str:
    """A file, to be kept in `folder`, that `parse` reads back as the same settings.

    What the user set is active. Every other key is there as a comment, with its default.
    """
    lines = [*comment(heading), f"version = {FORMAT_VERSION}"]
    for title, settings in settings_by_title(type(job)).items():
        lines += ["", f"# ---- {title} ".ljust(_WIDTH, "-")]
        for setting in (setting for setting in settings if setting.key not in without):
            lines += ["", *comment(_help(job, setting)), _line(job, setting.key, folder)]
    return "\n".join(lines) + "\n"


@lru_cache(maxsize=1024)  # The page saves the same help anew with every change.
def comment(text: str) -> tuple[str, ...]:
    """Text as the lines of a TOML comment."""
    return tuple(textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="# "))


def _help(job: Options, setting: Setting) -> str:
    measure = setting.measure(vars(job))
    return f"{setting.help} Unit: {measure.unit(job.unit_system)}." if measure else setting.help


def _line(job: Options, key: str, folder: Path) -> str:
    value = getattr(job, key)
    if value is None or value == ():
        return f"# {key} ="
    if key in job.model_fields_set:
        return f"{key} = {tomlkit.item(_stored(job, key, value, folder)).as_string()}"
    return f"# {key} = {tomlkit.item(typed_value(job, key, value, digits=4)).as_string()}"


def _stored(job: Options, key: str, value: Any, folder: Path) -> Any:
    if isinstance(value, tuple):
        return [_stored(job, key, item, folder) for item in value]
    if setting_of(type(job), key).is_file(value):
        return _portable(Path(value), folder)
    return typed_value(job, key, value)


def typed_value(job: Options, key: str, value: Any, *, digits: int = 12) -> Any:
    """A setting's value as a user would give it: in US units, with the unit, if the job is."""
    if isinstance(value, tuple):
        return [typed_value(job, key, item, digits=digits) for item in value]
    if isinstance(value, float) and job.unit_system == "us":
        measure = setting_of(type(job), key).measure(dict(job))
        return measure.show(value, "us", f".{digits}g") if measure else value
    return value


def _portable(path: Path, folder: Path) -> str:
    """Relative for a file near the folder, so that they can move together; else absolute."""
    path, folder = path.resolve(), folder.resolve()
    near = path.is_relative_to(folder.parent) and folder.parent != folder.parent.parent
    return (Path(os.path.relpath(path, folder)) if near else path).as_posix()
