"""Read TOML files that people have edited, in whatever encoding their editor left."""

from __future__ import annotations

import codecs
import contextlib
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from prescription.base.errors import InputError, InputWarning
from prescription.base.messages import Message

_STRAY_BYTE = re.compile("[\udc80-\udcff]")
MAX_TOML_BYTES = 1_000_000
_DEEPEST = 20
_FENCE = re.compile(r"(?m)^```\w*$")  # Left on text that was copied out of a chat.


def read_toml(path: Path, setting: str | None = None) -> dict[str, Any]:
    """The tables of a TOML file, however a text editor encoded it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(
            "Cannot read {path}: {reason}.", setting, path=path, reason=error.strerror
        ) from error
    if len(data) > MAX_TOML_BYTES:
        raise InputError("{path} is over 1 MB, so it is not a settings file.", setting, path=path)
    text = _decoded(data, path).replace("\r\n", "\n").replace("\r", "\n")
    text = _FENCE.sub("", text) if text.startswith("```") else text
    try:
        return _shallow(tomllib.loads(text))
    except RecursionError:
        raise InputError(
            "{path} has too many lists inside one another, so it is not a settings file.",
            setting,
            path=path,
        ) from None
    except ValueError as error:  # Python's limit on digits is no TOMLDecodeError.
        # Text that was copied from a web page often has no-break spaces.
        with contextlib.suppress(ValueError, RecursionError):
            values = _shallow(tomllib.loads(text.replace("\xa0", " ")))
            message = Message("{path}: read no-break spaces as spaces.", path=path)
            warnings.warn(InputWarning(message), stacklevel=2)
            return values
        raise InputError(
            '{path}: {error}. Write each setting as key = 1.5 or key = "text", and a Windows path '
            "in single quotes.",
            setting,
            path=path,
            error=error,
        ) from error


def decode_with_strays(data: bytes) -> tuple[str, int]:
    """UTF-8 text in which each stray byte is read as cp1252, and how many of those there were."""
    return _STRAY_BYTE.subn(
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
        data.decode("utf-8", "surrogateescape"),
    )


def is_version(stated: Any, version: int) -> bool:
    """Whether a file states this version, be it as 1, 1.0 or "1"."""
    return str(stated).strip().removesuffix(".0") == str(version)


def _shallow(value: Any, depth: int = 0) -> Any:
    """The value, unless it is nested so deeply that a later step would overflow the stack."""
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _shallow(item, depth + 1)
    return value


def _decoded(data: bytes, path: Path) -> str:
    if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return data.decode("utf-16", "replace")
    text, strays = decode_with_strays(data.removeprefix(codecs.BOM_UTF8))
    if strays:
        message = Message(
            "{path} is not UTF-8 and was read as cp1252. If names look wrong, save it as UTF-8.",
            path=path,
        )
        warnings.warn(InputWarning(message), stacklevel=3)
    return text
