"""What the user draws on the map, and which of a job's settings each file goes to.

A drawing is kept as a GeoJSON file among the uploads, so the command line reads it like any other.
"""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from prescription.base.errors import InputError
from prescription.base.options import LonLat, files_of, setting_of
from prescription.files.options import FieldOptions
from prescription.imagery.options import DenseMapOptions
from prescription.pipeline.conversion import AnyJob
from prescription.taskmap import MapOptions
from weedrx.web.workspace import JobFolder

Kind = Literal["boundary", "zones", "patches", "edits", "examples"]

_KEY_AND_COLUMN: dict[Kind, tuple[str, str]] = {
    "boundary": ("boundary", "name"),
    "zones": ("no_spray", "name"),
    "patches": ("survey", "class"),
    "edits": ("edits", "rate"),
    "examples": ("examples", "kind"),
}
_OF_THE_SURVEY = {
    *DenseMapOptions.model_fields,
    *MapOptions.model_fields,
    "survey",
    "map",
    "label_rate",
} - {
    *FieldOptions.model_fields,
    *("margin", "crs", "origin", "encoding", "join"),
}
_DESCRIBED_BY = {
    "survey": _OF_THE_SURVEY,
    "map": _OF_THE_SURVEY,
    "boundary": {"field", "spray_inside"},
}
"""The settings that describe a file, and so do not outlive it."""


class Shape(BaseModel):
    """An outline and its holes, as [lon, lat] corners; or one point.

    `label` is a patch's class, an edit's rate, an example's kind or a boundary's name.
    """

    rings: Annotated[list[Annotated[list[LonLat], Field(min_length=1)]], Field(min_length=1)]
    label: Annotated[str, Field(max_length=100)] = ""


def is_drawn(path: Path) -> bool:
    """Whether a file is a drawing."""
    return any(path.name == _file_name(kind) for kind in _KEY_AND_COLUMN)


def drawings_of(job: AnyJob) -> dict[Kind, list[Shape]]:
    """The shapes of each of a job's drawings."""
    return {
        kind: [
            _shape(feature, column)
            for path in files_of(job, key)
            if path.name == _file_name(kind) and path.is_file()
            for feature in json.loads(path.read_bytes())["features"]
        ]
        for kind, (key, column) in _KEY_AND_COLUMN.items()
    }


def drawing_changes(
    folder: JobFolder, job: AnyJob, kind: Kind, shapes: Sequence[Shape]
) -> dict[str, Any]:
    """Store a drawing, and give the settings that put it in place of the last."""
    (key, column), name = _KEY_AND_COLUMN[kind], _file_name(kind)
    own = files_of(job, key)
    others = [path for path in own if path.name != name]
    if not shapes:
        return {key: others or None} if key == "no_spray" or not others else {}
    features = [_feature(shape, column, may_be_point=kind == "examples") for shape in shapes]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (path,) = folder.store(key, [(name, io.BytesIO(text.encode()))])
    if key == "no_spray":
        return {key: [*others, path]}
    return {key: path} if own and not others else file_changes(job, key, path)


def file_changes(job: AnyJob, key: str, path: Path) -> dict[str, Any]:
    """The settings that give a job one more file."""
    if setting_of(AnyJob, key).is_list:
        return {key: [*map(str, files_of(job, key)), str(path)]}
    method = {"detect": "examples"} if key == "examples" else {}
    has_one = getattr(job, key) or (key in _OF_THE_SURVEY and (job.survey or job.map))
    return (_forgetting(job, key) if has_one else {}) | method | {key: str(path)}


def removal_changes(job: AnyJob, key: str, path: Path) -> dict[str, Any]:
    """The settings that take a file from a job."""
    others = [str(it) for it in files_of(job, key) if it != path]
    return _forgetting(job, key) | {key: others or None}


def _forgetting(job: AnyJob, key: str) -> dict[str, Any]:
    return dict.fromkeys(job.model_fields_set & _DESCRIBED_BY.get(key, set()))


def _file_name(kind: Kind) -> str:
    return f"drawn-{kind}.geojson"


def _feature(shape: Shape, column: str, *, may_be_point: bool) -> dict[str, Any]:
    geometry: dict[str, Any]
    if may_be_point and len(shape.rings[0]) == 1:
        geometry = {"type": "Point", "coordinates": shape.rings[0][0]}
    elif min(map(len, shape.rings)) < 3:
        raise InputError("An outline needs at least three corners.")
    else:
        geometry = {"type": "Polygon", "coordinates": [[*it, it[0]] for it in shape.rings]}
    properties = {column: shape.label} if shape.label else {}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def _shape(feature: dict[str, Any], column: str) -> Shape:
    places, is_point = feature["geometry"]["coordinates"], feature["geometry"]["type"] == "Point"
    rings = [[places]] if is_point else [ring[:-1] for ring in places]
    return Shape(rings=rings, label=feature["properties"].get(column, ""))
