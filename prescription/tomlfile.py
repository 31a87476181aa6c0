"""Reading TOML that people have edited."""

from __future__ import annotations

import codecs
import tomllib
from pathlib import Path
from typing import Any

from prescription.errors import InputError

MAX_TOML_BYTES = 1_000_000


def read_toml(path: Path, setting: str | None = None) -> dict[str, Any]:
    """The tables of a TOML file, however a text editor encoded it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.", setting) from error
    if len(data) > MAX_TOML_BYTES:
        raise InputError(f"{path} is over 1 MB, so it is not a settings file.", setting)
    encoding = "utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.", setting
        ) from error
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path}: {error}. Write each setting as key = 1.5 or key = "text".', setting
        ) from error
