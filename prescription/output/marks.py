"""Knowing weedrx's files by their content, where no manifest lists them.

Version 1 wrote no manifest, and a copy to a stick may leave it behind. A file that users are meant
to fill in, such as the job file from `weedrx init`, is never known in this way.
"""

from __future__ import annotations

import re
import zipfile
from fnmatch import fnmatchcase
from pathlib import Path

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


def bears_our_mark(path: Path) -> bool:
    """Whether a file's content, or that of the file that it belongs to, shows it to be ours."""
    try:
        return _is_marked(path)
    except (OSError, zipfile.BadZipFile, RuntimeError):
        return False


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
