"""The files that settings name."""

from __future__ import annotations

import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from prescription.options.setting import setting_of

Group = TypeVar("Group", bound=BaseModel)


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
