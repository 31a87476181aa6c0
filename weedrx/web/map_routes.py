"""The routes that give what the map shows: the files as read, the layers and their legends."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import BaseModel

from prescription import InputError
from prescription.base.field import Field
from prescription.base.formatting import Formatter
from prescription.base.messages import Message, Part
from prescription.base.units import DENSITY
from prescription.pipeline.inputs import read_inputs
from prescription.pipeline.overview import Source, overview_of
from weedrx.web.job_routes import Built, Folder, OurWorker, Settings
from weedrx.web.layers import Bounds, Layer, RateLayer, View, WeedLayer
from weedrx.web.messages import Problem, parts_of
from weedrx.web.results import Result, Row, written_in
from weedrx.web.workspace import JobFolder

LayerName = Literal["rate", "density", "uncertainty"]
AnyLayerName = Literal["rate", "density", "uncertainty", "found", "picture"]
Longitude = Annotated[float, Query(ge=-180, le=180)]
Latitude = Annotated[float, Query(ge=-86, le=86)]
Pixels = Annotated[int, Query(ge=1, le=2400)]

_MOST_SAMPLES_SHOWN = 3000
_WHOLE_PIXELS, _WHOLE_PIXEL_M = 1200, 0.5

api = APIRouter()


class Remark(BaseModel):
    """A note or a warning, in parts."""

    kind: str
    parts: list[Part]


class Reading(BaseModel):
    """What was understood of the files. Shapes are GeoJSON, and samples are [lon, lat]."""

    notes: list[str]
    warnings: list[str]
    messages: list[Remark]
    boundary: dict[str, Any] | None = None
    keep_out: dict[str, Any] | None = None
    samples: list[tuple[float, float]] = []


class Overview(Reading):
    """What could be read in spite of any `problems`, and the settings that are still needed.

    `entries` has each sample's value by column, and `greatest` is in the job's unit of density.
    """

    source: Source | None
    name: str
    area: str
    entries: dict[str, list[str]]
    patches: list[tuple[dict[str, Any], str]]
    classes: list[str]
    greatest: float | None
    choices: dict[str, list[str]]
    questions: list[str]
    problems: list[Problem]


class Legend(BaseModel):
    """Where a layer's picture lies (west, south, east, north), and the value of each colour."""

    bounds: tuple[float, ...]
    unit: str = ""
    colours: tuple[str, ...] = ()
    stops: list[float] = []
    zero_colour: str | None = None


class MapState(BaseModel):
    """The layers that a job has now. The rest describes its newest map, if it has one."""

    layers: dict[AnyLayerName, Legend]
    rates: list[Row] = []
    figures: list[Row] = []
    rate_unit: str = ""
    label_rate: float | None = None


class Outcome(BaseModel):
    """What the last build says, in parts."""

    verdict: list[list[Part]]
    tank: list[list[Part]]
    certainty: list[list[Part]]
    plans: list[list[str]]
    example_only: bool
    messages: list[Remark]


def _result(folder: Folder, job: Settings, worker: OurWorker) -> Result:
    return Result(folder, job, worker.drawn(folder))


Newest = Annotated[Result, Depends(_result)]


@api.get("/basemap")
def get_basemap(request: Request) -> str:
    """Give the address of the online map's tiles. Only the page `/?basemap=on` can load them."""
    return request.app.state.access.basemap


@api.get("/jobs/{job_id}/reading")
def read_files(folder: Folder, job: Settings) -> Reading:
    """Read the survey and the field as a build would, and say what was understood."""
    field, xy_m, notes, warnings = read_inputs(job.build)
    reading = Reading(**_said(folder, [*notes, *warnings]), **_shapes(field))
    if field:
        lon, lat = field.frame.from_local(*xy_m[:: len(xy_m) // _MOST_SAMPLES_SHOWN + 1].T)
        reading.samples = list(zip(lon.tolist(), lat.tolist(), strict=True))
    return reading


@api.get("/jobs/{job_id}/overview")
def look_at_files(folder: Folder, job: Settings) -> Overview:
    """Read each file as far as it can be read, and list every open question."""
    seen = overview_of(job)
    return Overview(
        **_said(folder, seen.remarks),
        **_shapes(seen.ground),
        source=seen.source,
        name=seen.ground.name if seen.ground else "",
        area=Formatter(job.units, "").area(seen.ground.area_ha) if seen.ground else "",
        samples=seen.samples.tolist(),
        entries=seen.entries,
        patches=[(shape.__geo_interface__, label) for shape, label in seen.patches],
        classes=seen.classes,
        greatest=seen.greatest_m2 and DENSITY.convert(seen.greatest_m2, job.units),
        choices=seen.choices,
        questions=seen.questions,
        problems=[Problem.of(error, folder.shortened) for error in seen.problems],
    )


def _said(folder: JobFolder, remarks: Iterable[Message]) -> dict[str, Any]:
    remarks = list(remarks)
    return {
        "notes": [folder.shortened(it) for it in remarks if it.kind == "note"],
        "warnings": [folder.shortened(it) for it in remarks if it.kind == "warning"],
        "messages": [Remark(kind=it.kind, parts=parts_of(it, folder.shortened)) for it in remarks],
    }


def _shapes(field: Field | None) -> dict[str, Any]:
    if field is None:
        return {}
    shapes = {"boundary": field.boundary, "keep_out": field.exclusions}
    return {key: field.frame.shapes_from_local(it).__geo_interface__ for key, it in shapes.items()}


@api.get("/jobs/{job_id}/outcome")
def get_outcome(folder: Built, job: Settings) -> Outcome:
    """Give the verdict, the tank mix and the remarks of the last build."""
    summary = written_in(folder, job.units).summary
    wording = summary.get("wording", {})
    # The first release stored its remarks as plain text only.
    plain = [(kind, text) for kind in ("note", "warning") for text in summary.get(f"{kind}s", ())]
    stored = [{"kind": kind, "parts": [{"text": text}]} for kind, text in plain]

    def shortened(part: dict[str, str]) -> Part:
        return Part(**part | {"text": folder.shortened(part.get("text", ""))})

    def sentences(key: str) -> list[list[Part]]:
        return [parts_of(text, folder.shortened) for text in wording.get(key, ())]

    return Outcome(
        verdict=sentences("verdict"),
        tank=sentences("tank"),
        certainty=sentences("certainty"),
        plans=wording.get("plans", []),
        example_only=bool(summary.get("example_only")),
        messages=[
            Remark(kind=it["kind"], parts=list(map(shortened, it["parts"])))
            for it in summary.get("messages", stored)
        ],
    )


@api.get("/jobs/{job_id}/map")
def get_map(result: Newest) -> MapState:
    """Give the job's layers, and the legend and main figures of its newest map."""
    state = MapState(layers={})
    for name, layer in _layers(result).items():
        with suppress(InputError):  # The overview says what is wrong with a picture.
            state.layers[name] = _legend(layer, layer.bounds)
    if rates := result.rates:
        state.rates, state.figures = result.legend(rates), result.figures(rates.taskmap)
        state.rate_unit, label_rate = rates.unit.label, rates.taskmap.label_rate
        state.label_rate = label_rate and label_rate / rates.unit.size
    return state


@api.get("/jobs/{job_id}/map/{name}.png", response_class=Response)
def get_view(
    name: AnyLayerName,
    result: Newest,
    west: Longitude,
    south: Latitude,
    east: Longitude,
    north: Latitude,
    columns: Pixels,
    rows: Pixels,
) -> Response:
    """Give a picture of a part of a layer."""
    layer = result.rates if name == "rate" else _layers(result).get(name)
    if layer is None or west >= east or south >= north:
        raise HTTPException(404, "The job has no such layer, or the view is empty.")
    view = View((west, south, east, north), columns, rows)
    return Response(layer.image(view), media_type="image/png")


@api.get("/jobs/{job_id}/map/at")
def get_place(result: Newest, lon: Longitude, lat: Latitude) -> list[Row]:
    """Give the rate and the weeds at a place."""
    return result.at(lon, lat)


def _layers(result: Result) -> dict[Any, Layer]:
    written = result.written
    found = {"picture": result.picture, "rate": result.rates, "found": written and written.found}
    layers = {**found, **(written.weeds if written else {})}
    return {name: layer for name, layer in layers.items() if layer}


def _legend(layer: Layer, bounds: Bounds) -> Legend:
    if not isinstance(layer, RateLayer | WeedLayer):
        return Legend(bounds=bounds)
    scale = layer.scale
    return Legend(
        bounds=bounds,
        unit=layer.title,
        colours=scale.colours,
        stops=scale.stops,
        zero_colour=scale.zero,
    )


def _whole_layers(folder: JobFolder, job: Settings) -> tuple[View, dict[Any, Layer]]:
    written = written_in(folder, job.units)
    rates, outline = RateLayer(written.taskmap, job.units), written.taskmap.field.boundary
    size_m = np.subtract(outline.bounds[2:], outline.bounds[:2])
    columns, rows = np.ceil(size_m / max(size_m.max() / _WHOLE_PIXELS, _WHOLE_PIXEL_M))
    return View(rates.bounds, int(columns), int(rows)), {"rate": rates, **written.weeds}


@api.get("/jobs/{job_id}/layers")
def list_layers(folder: Built, job: Settings) -> dict[LayerName, Legend]:
    """Give the legend of each layer of the last build."""
    view, layers = _whole_layers(folder, job)
    return {name: _legend(layer, view.bounds) for name, layer in layers.items()}


@api.get("/jobs/{job_id}/layers/{name}.png", response_class=Response)
def get_layer(name: LayerName, folder: Built, job: Settings) -> Response:
    """Give a picture of a whole layer of the last build."""
    view, layers = _whole_layers(folder, job)
    if name not in layers:
        raise HTTPException(404, "An opened map has only its rates.")
    return Response(layers[name].image(view), media_type="image/png")
