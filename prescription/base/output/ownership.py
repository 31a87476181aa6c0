"""Decide which files may be replaced: unchanged ones that weedrx wrote and that are no input."""

from __future__ import annotations

import json
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from fnmatch import fnmatchcase
from pathlib import Path

from prescription.base.errors import InputError
from prescription.base.output.names import SHAPEFILE_PARTS
from prescription.base.output.swap import sha256_of

DBASE_START = bytes([3, 101, 2, 3])
"""dBASE III and a fixed date, 2001-02-03, which keeps the bytes the same and marks our files."""

_END_BYTES = 1 << 18
_EDITED_AFTER_S = 60
_JSON = rb'\A\{\s*"version": ?1,\s*'

_BANDS = (
    rb"expected weed density|standard deviation of weed density|best dose for each cell alone"
    rb"|(estimate|variance|chance) of [^<]+"
)

_SETTINGS = (
    rb"\A# The settings of this (build\. To repeat it|trial\. Its analysis)[^\n]*\n(#[^\n]*\n)?"
    rb"version = 1\n(\n# ---- [^\n]*\n|\n(# [^\n]*\n)+(# )?\w+ =[^\n#]*\n)+\Z"
)

# By a file's name in lower case: what its start and end hold.
_MARKS = {
    "cab-note*.txt": rb"(?s)\A(Copy what [^\n]*\n\r\n)?Cab note: .*at\s+these\s+rates\.\r\n\Z",
    "*.html": rb'<footer class="muted">Made by weedrx ',
    "*.gpkg": rb"CREATE TABLE weedrx_map ",
    "*.tif*": rb'<Item name="WEEDRX_MAP">|role="description">(' + _BANDS + rb")</Item>",
    "*.dbf": rb"\A" + re.escape(DBASE_START),
    "taskdata.xml": (
        rb'\A[^>]*>\n<ISO11783_TaskData [^>]*SoftwareManufacturer="weedrx" [^>]*'
        rb'Origin="(1"|2" TaskControllerManufacturer="weedrx")>'
    ),
    "strips.geojson": rb'\A[^\]]*"properties": \{"strip": 1, "replicate": 1, [^}]*"version": 1\}',
    "*.geojson": rb'\A\{"type": "FeatureCollection", "name": [^\n]*"weedrx_version": 1, ',
    "*.kml": rb'</name><Style id="s0"><PolyStyle><color>\w{8}</color><outline>0</outline>',
    "points.gpx": rb'<gpx [^>]*creator="weedrx">',
    "sheet.csv": rb"\Apoint,lon,lat,count,quadrat_\w+,[^\n]*\n(\d+,[-\d.]+,[-\d.]+,,[^\n]*\n)+\Z",
    "job.toml": _SETTINGS,
    "trial.toml": _SETTINGS,
    "herbicide.toml": rb"\A# Written by weedrx dose-fit, ",
    "summary.json": rb"(?s)" + _JSON + rb'.*\n  "warnings": \[',
    "batch.json": _JSON + rb'"built": \[',
    "fingerprint.json": _JSON + rb'"sha256": ',
    "record.json": _JSON + rb'"map": ',
    "score.json": _JSON + rb'"share_within_10pct": ',
    "track.json": _JSON + rb'"interval_s": ?[\d.]+,"sections_m"',
    "replay.jsonl": rb'\A\{"format":"weedrx as-applied log",[^\n]{0,80}"simulated":true,',
    "record.csv": rb"\Aversion,map,simulated,type_of_use,",
    "fields.csv": rb"\Afield,status,folder,area_ha,mean_density_m2,recommended,",
    "*.csv": rb"\A((azimuth_deg,)?distance_m,pairs,semivariance|x,y,estimate,variance)[,\r\n]",
}

# Files with no mark of their own, and the file that was written with each.
_WRITTEN_WITH = {
    "replay.png": "replay.html",
    "plan.png": "points.gpx",
    "points.kml": "points.gpx",
    "variogram.png": "variogram.csv",
    "runs.csv": "report.html",
}

# What a user may edit without spoiling its mark must be no younger than the file beside it.
_NO_YOUNGER_THAN = {
    "job.toml": "summary.json",
    "trial.toml": "summary.json",
    "herbicide.toml": "summary.json",
    "record.csv": "record.json",
    "fields.csv": "batch.json",
    **_WRITTEN_WITH,
}


MANIFEST = ".weedrx-files.json"
_MANIFEST_VERSION = 1
_inputs: ContextVar[frozenset[Path]] = ContextVar("inputs", default=frozenset())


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
                raise _refusal(place, "is a file, where weedrx needs a folder")
        if not os.path.lexists(path):
            return
        if is_input(path):
            raise InputError(
                "{path} is one of the files to be read, and is never replaced. Name another place "
                "for the output.",
                "out",
                path=path,
            )
        if path.is_dir():
            raise _refusal(path, "is a folder, where weedrx needs to write a file")
        if self.is_ours(path):
            return
        if self._hashes(path):
            raise _refusal(path, "has changed since weedrx wrote it, so it is never replaced")
        raise _refusal(path, "is not known to be weedrx's own, so it is never replaced")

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


def bears_our_mark(path: Path) -> bool:
    """Whether a file's content, or that of the file that it belongs to, shows it to be ours."""
    try:
        return _is_marked(path)
    except (OSError, zipfile.BadZipFile, RuntimeError):
        return False


@contextmanager
def sparing(inputs: Iterable[Path]) -> Iterator[None]:
    """Within the block, no output replaces these files, or anything in these folders."""
    spared = set(_inputs.get())
    for path in inputs:
        # A covariate may be given as FILE:COLUMN.
        for name in {str(path), str(path).rpartition(":")[0] or str(path)}:
            spared.add(real := Path(os.path.realpath(name)))
            if real.suffix.lower() in SHAPEFILE_PARTS:
                spared.update(real.with_suffix(part) for part in SHAPEFILE_PARTS)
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


def files_under(place: Path) -> list[Path]:
    """A file itself, or the files in and under a folder. Links to folders are not followed."""
    if place.is_symlink() or place.is_file():
        return [place]
    return sorted(Path(parent, name) for parent, _, names in os.walk(place) for name in names)


def _is_marked(path: Path) -> bool:
    name, suffix = path.name.lower(), path.suffix.lower()
    if other := _NO_YOUNGER_THAN.get(name):
        if path.stat().st_mtime > _beside(path, other).stat().st_mtime + _EDITED_AFTER_S:
            return False
        if name in _WRITTEN_WITH:
            return _is_marked(_beside(path, other))
    if suffix in (".shp", ".shx", ".prj", ".cpg"):
        return _is_marked(_beside(path, f"{path.stem}.dbf"))
    if re.fullmatch(r"(grd|tlg)\d{5}\.(bin|xml)", name):
        main = _beside(path, "TASKDATA.XML")
        return _is_marked(main) and f'"{path.stem.upper()}"'.encode() in main.read_bytes()
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            return all(entry.date_time[0] == 1980 for entry in entries) and any(
                _holds_mark(Path(entry.filename).name, archive.open(entry).read(_END_BYTES))
                for entry in entries
            )
    with path.open("rb") as file:
        start = file.read(_END_BYTES)
        file.seek(max(len(start), path.stat().st_size - _END_BYTES))
        return _holds_mark(name, start + file.read())


def _holds_mark(name: str, content: bytes) -> bool:
    marks = (mark for pattern, mark in _MARKS.items() if fnmatchcase(name.lower(), pattern))
    return (mark := next(marks, None)) is not None and re.search(mark, content) is not None


def _beside(path: Path, name: str) -> Path:
    """Sticks ignore letter case, and some terminals change it."""
    if (exact := path.with_name(name)).exists():
        return exact
    return next(
        (file for file in path.parent.iterdir() if file.name.lower() == name.lower()), exact
    )


def _read_manifest(path: Path) -> dict[str, str]:
    if not path.is_file():
        return {}
    try:
        content = json.loads(path.read_bytes())
        if content["version"] == _MANIFEST_VERSION:
            return {name: str(sha256) for name, sha256 in content["files"].items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(
        "{path}, the list of weedrx's own files, is damaged or from a later weedrx. Move it away, "
        "or name another place for the output.",
        "out",
        path=path,
    )


def _refusal(path: Path, reason: str) -> InputError:
    return InputError(
        "{path} {reason}. Move it away, or name another place for the output.",
        "out",
        path=path,
        reason=reason,
    )
