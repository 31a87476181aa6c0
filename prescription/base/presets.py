"""Crops, weeds, herbicides and terminals: one TOML file each, with its sources."""

from __future__ import annotations

import unicodedata
from functools import cache
from pathlib import Path
from typing import Any

from prescription.base.errors import InputError
from prescription.base.messages import suggest
from prescription.base.toml import read_toml


@cache
def _folder(kind: str) -> Path:
    """Find the presets of a kind. They lie in the package that uses them."""
    return next(Path(__file__).parents[1].glob(f"*/presets/{kind}s"))


def preset_names(kind: str) -> list[str]:
    """The shipped presets of a kind, such as "crop"."""
    return list(_names(kind))


@cache
def _names(kind: str) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _folder(kind).glob("*.toml")))


def is_own_file(name: str) -> bool:
    """Whether a name is that of the user's own file, and not of a shipped preset."""
    return name.lower().endswith(".toml")


def preset_path(kind: str, name: str) -> Path:
    """The file of a shipped preset, or the user's own if `name` ends in .toml."""
    if is_own_file(name):
        return Path(name)
    stem = unicodedata.normalize("NFKC", name).strip().lower().replace(" ", "-")
    if stem not in preset_names(kind):
        raise InputError(
            "There is no {kind} called {name!r}. {suggestion} Your own goes in a .toml file.",
            kind,
            kind=kind,
            name=name,
            suggestion=suggest(name, preset_names(kind)),
        )
    return _folder(kind) / f"{stem}.toml"


def read_preset(kind: str, name: str) -> dict[str, Any]:
    """The contents of a shipped preset, or of the user's own .toml file."""
    return read_toml(preset_path(kind, name), kind)
