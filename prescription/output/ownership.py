"""Which files may be replaced: those that weedrx wrote, unchanged, and that the run does not read.

Each output folder has a hidden manifest of the files written there, with their hashes.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from prescription.archive import SHAPEFILE_COMPANIONS
from prescription.errors import InputError
from prescription.output.marks import bears_our_mark
from prescription.output.swap import sha256_of

MANIFEST = ".weedrx-files.json"
_MANIFEST_VERSION = 1
_SHAPEFILE_PARTS = (".shp", *SHAPEFILE_COMPANIONS)

_inputs: ContextVar[frozenset[Path]] = ContextVar("inputs", default=frozenset())


@contextmanager
def sparing(inputs: Iterable[Path]) -> Iterator[None]:
    """Within the block, no output replaces these files, or anything in these folders."""
    spared = set(_inputs.get())
    for path in inputs:
        # A covariate may be given as FILE:COLUMN.
        for name in {str(path), str(path).rpartition(":")[0] or str(path)}:
            spared.add(real := Path(os.path.realpath(name)))
            if real.suffix.lower() in _SHAPEFILE_PARTS:
                spared.update(real.with_suffix(part) for part in _SHAPEFILE_PARTS)
    token = _inputs.set(frozenset(spared))
    try:
        yield
    finally:
        _inputs.reset(token)


def spared_inputs() -> frozenset[Path]:
    """What `sparing` was told, for work that goes on in another process."""
    return _inputs.get()


def is_input(path: Path) -> bool:
    """Whether the run reads this file, as `sparing` was told."""
    real, inputs = Path(os.path.realpath(path)), _inputs.get()
    if not inputs.isdisjoint((real, *real.parents)):
        return True
    # Sticks, Windows and macOS ignore letter case.
    namesakes = (item for item in inputs if item.name.lower() == real.name.lower())
    return real.exists() and any(item.exists() and item.samefile(real) for item in namesakes)


class Ownership:
    """What is known of the files in and under one output folder."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._recorded = _read_manifest(root / MANIFEST)
        self._manifests: dict[Path, dict[str, str]] = {}

    def check(self, path: Path) -> None:
        """Refuse unless a new file may take this place."""
        for folder in path.relative_to(self.root).parents[:-1]:
            if os.path.lexists(place := self.root / folder) and not place.is_dir():
                raise _refusal(f"{place} is a file, where weedrx needs a folder")
        if not os.path.lexists(path):
            return
        if is_input(path):
            raise InputError(
                f"{path} is one of the files to be read, and is never replaced. Name another "
                "place for the output.",
                "out",
            )
        if path.is_dir():
            raise _refusal(f"{path} is a folder, where weedrx needs to write a file")
        if self.is_ours(path):
            return
        if self._hashes(path):
            raise _refusal(f"{path} has changed since weedrx wrote it, so it is never replaced")
        raise _refusal(f"{path} is not known to be weedrx's own, so it is never replaced")

    def is_ours(self, path: Path) -> bool:
        """Whether weedrx wrote a file, as a manifest shows or, if none lists it, its content."""
        if path.is_symlink() or not path.is_file():
            return False
        hashes = self._hashes(path)
        return sha256_of(path) in hashes if hashes else bears_our_mark(path)

    def earlier_output(self, places: Iterable[str]) -> list[Path]:
        """What weedrx wrote at or under these places. The user's files there are left out."""
        found = []
        for place in places:
            files = files_under(self.root / place)
            listed = [file for file in files if self._hashes(file)]
            # Beside listed files, one that only bears our mark is a copy that the user keeps.
            found += listed or [file for file in files if self.is_ours(file)]
            found += [file for file in files if file.name == MANIFEST]
        return found

    def manifest(self, written: Mapping[str, str], gone: Iterable[str]) -> bytes | None:
        """The folder's manifest after a change, if it would list anything."""
        dropped = {name.lower() for name in (*written, *gone)}
        kept = {
            name: sha256
            for name, sha256 in self._recorded.items()
            if name.lower() not in dropped and (self.root / name).exists()
        }
        if not kept and not written:
            return None
        content = {"version": _MANIFEST_VERSION, "files": kept | dict(written)}
        return json.dumps(content, indent=1, sort_keys=True).encode() + b"\n"

    def _hashes(self, path: Path) -> set[str]:
        """One output folder may lie in another, so every manifest above a file is asked."""
        path = Path(os.path.realpath(path.parent), path.name)
        names = {folder: path.relative_to(folder).as_posix().lower() for folder in path.parents}
        return {self._listed(folder).get(name, "") for folder, name in names.items()} - {""}

    def _listed(self, folder: Path) -> dict[str, str]:
        if folder not in self._manifests:
            try:
                recorded = _read_manifest(folder / MANIFEST)
            except (InputError, OSError):
                recorded = {}
            self._manifests[folder] = {name.lower(): value for name, value in recorded.items()}
        return self._manifests[folder]


def files_under(place: Path) -> list[Path]:
    """A file itself, or the files in and under a folder. Links to folders are not followed."""
    if place.is_symlink() or place.is_file():
        return [place]
    return sorted(Path(parent, name) for parent, _, names in os.walk(place) for name in names)


def _read_manifest(path: Path) -> dict[str, str]:
    if not path.is_file():
        return {}
    try:
        content = json.loads(path.read_bytes())
        if content["version"] == _MANIFEST_VERSION:
            return {name: str(sha256) for name, sha256 in content["files"].items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise _refusal(f"{path}, the list of weedrx's own files, is damaged or from a later weedrx")


def _refusal(reason: str) -> InputError:
    return InputError(f"{reason}. Move it away, or name another place for the output.", "out")
