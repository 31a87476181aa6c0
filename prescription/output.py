"""Output that appears whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from prescription.errors import InputError, WeedrxError
from prescription.taskmap.names import WINDOWS_DEVICES, file_stem

_NOT_IN_NAMES = set('<>:"/\\|?*')
_STAGE_PREFIX = ".weedrx-partial-"


def folder_name(name: str) -> str:
    """A user's name for a folder: as it is, unless some file system would refuse or misread it."""
    plain = name.isprintable() and not _NOT_IN_NAMES & set(name) and name == name.strip(". ")
    fits = 0 < len(name.encode(errors="replace")) <= 120 and not WINDOWS_DEVICES.fullmatch(name)
    return name if plain and fits else file_stem(name)


def check_folder(target: Path, *, force: bool) -> None:
    """Refuse, before any long work, a folder that `staged_folder` would refuse."""
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file. Name a folder for the output.", "out")
    _check_writable(target, target)
    if not force and target.is_dir() and any(_entries(target)):
        raise InputError(
            f"{target} already holds files. Name another folder, or add --force to replace "
            "the earlier output.",
            "out",
        )


@contextmanager
def staged_folder(target: Path, *, force: bool, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder whose contents move to `target` if the block succeeds.

    With `force`, entries of the same name are replaced and those named in `stale` are removed.
    Whatever else the user keeps in `target` stays.
    """
    check_folder(target, force=force)
    with _stage(target, target if target.is_dir() else target.parent) as stage:
        new = stage / "new"
        new.mkdir()
        yield new
        if target.is_dir():
            _swap_entries(new, target, stage / "old", stale)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            new.rename(target)


@contextmanager
def staged_file(target: Path, *, force: bool) -> Iterator[Path]:
    """Yield a path of the same name whose file moves to `target` if the block succeeds."""
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file for the output.", "out")
    if target.exists() and not force:
        raise InputError(f"{target} exists. Name another file, or add --force.", "out")
    _check_writable(target, target.parent)
    with _stage(target, target.parent) as stage:
        yield stage / target.name
        target.parent.mkdir(parents=True, exist_ok=True)
        (stage / target.name).replace(target)


def remove_partial_output(folder: Path) -> None:
    """Remove what killed writers left in a folder. Nothing may be writing there now."""
    for stage in folder.glob(f"{_STAGE_PREFIX}*"):
        shutil.rmtree(stage, ignore_errors=True)


def _entries(folder: Path) -> Iterator[Path]:
    return (entry for entry in folder.iterdir() if not entry.name.startswith(_STAGE_PREFIX))


def _nearest_existing(path: Path) -> Path:
    path = path.absolute()
    return next(place for place in (path, *path.parents) if place.exists())


def _check_writable(target: Path, folder: Path) -> None:
    nearest = _nearest_existing(folder)
    if not nearest.is_dir():
        raise InputError(f"Cannot write {target}: {nearest} is a file, not a folder.", "out")
    if not os.access(nearest, os.W_OK):
        raise InputError(
            f"Cannot write {target}: {nearest} is not writable. Name another place.", "out"
        )


@contextmanager
def _stage(target: Path, folder: Path) -> Iterator[Path]:
    """A scratch folder on the target's own disk, so that moving out of it is a rename."""
    stage = _nearest_existing(folder) / f"{_STAGE_PREFIX}{secrets.token_hex(4)}"
    try:
        stage.mkdir()
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Name another place.", "out"
        ) from error
    try:
        yield stage
    except OSError as error:
        raise WeedrxError(
            f"Could not write {target}: {error.strerror or error}. Nothing was changed."
        ) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _swap_entries(new: Path, target: Path, old: Path, stale: Iterable[str]) -> None:
    old.mkdir()
    names = sorted(entry.name for entry in new.iterdir())
    outgoing = [name for name in sorted({*names, *stale}) if os.path.lexists(target / name)]
    moves = [(target / name, old / name) for name in outgoing]
    moves += [(new / name, target / name) for name in names]
    done = []
    try:
        for source, destination in moves:
            source.rename(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.rename(source)
        raise
