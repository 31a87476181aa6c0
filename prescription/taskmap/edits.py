"""Hand edits: areas with a rate of the user's own, and the files that hold them."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from prescription.base.errors import InputError
from prescription.base.field import polygons_of
from prescription.base.frame import WGS84
from prescription.base.messages import Remarks, flag, names, quoted
from prescription.files.fields.shapes import place_layer, require_finite, shape_layers
from prescription.files.options import FileHints
from prescription.files.positions.crs import unplaced
from prescription.files.tables import numerals
from prescription.files.tables.layer import Layer
from prescription.taskmap.model import TaskMap
from prescription.taskmap.rates import find_unit, rate_quantity

EDITS_FILE = "edits.geojson"
MAX_EDITS = 2_000

_NUMBER_AND_UNIT = re.compile(r"([\d.,]+)\s*(.*)", re.DOTALL)
_PERCENT = re.compile(r"(%|per ?cent)( of( the)? label( rate)?)?")
_WORDS = {"off": "0", "none": "0", "label": "100%", "full": "100%"}
_LABEL_ROUNDING = 1.0005  # A label rate may be typed as a screen shows it, to four figures.
_LEAST_SHARE_OF_MIX = 0.05
_FORMAT_VERSION = 1
_EMPTY_BYTES = 10_000


@dataclass(frozen=True)
class Edit:
    """An area to which the user gives a rate.

    Attributes:
        area: Polygons in longitude and latitude.
        rate: "0", a rate of what the map meters ("120 L/ha"), or a share of the label rate ("60%").
        where: What messages call it.
    """

    area: shapely.Geometry
    rate: str
    where: str = "The edit"

    def rate_on(self, taskmap: TaskMap) -> float:
        """The rate in the map's own unit. One above the label rate is refused."""
        text = self.rate.strip().lower()
        match = _NUMBER_AND_UNIT.fullmatch(_WORDS.get(text, text))
        number = numerals.read_number(match[1]) if match else None
        if match is None or number is None or not math.isfinite(number):
            raise self._refusal("is not a rate. Write it as 0, 120 L/ha, 12 gal/ac or 60%.")
        if number == 0:
            return 0.0
        rate, label = self._metric(number, match[2], taskmap), taskmap.label_rate
        if label is None:
            return rate
        shown = rate_quantity(label, taskmap.rate_unit, taskmap.metered)
        if rate > label * _LABEL_ROUNDING:
            raise self._refusal("is more than the label rate, {label}. Lower it.", label=shown)
        if taskmap.metered == "tank mix" and rate < _LEAST_SHARE_OF_MIX * label:
            raise self._refusal(
                "is too little to spray. This map's rates are of tank mix, not of product, and "
                "{label} is the label rate. Give a rate of tank mix, or a share such as 60%.",
                label=shown,
            )
        return min(round(rate, 9), label)

    def _metric(self, number: float, unit_text: str, taskmap: TaskMap) -> float:
        if _PERCENT.fullmatch(unit_text):
            if taskmap.label_rate is None:
                raise self._refusal(
                    "is a share of the label rate, and this map does not state one. Give a rate "
                    "with its unit, or give {--label-rate}."
                )
            return number / 100 * taskmap.label_rate
        if (unit := find_unit(unit_text)) is None:
            raise self._refusal("needs a unit of rate, as in 120 L/ha, 12 gal/ac or 60%.")
        if unit.metric != taskmap.rate_unit:
            raise self._refusal("does not suit a map in {unit}.", unit=taskmap.rate_unit)
        return number * unit.size

    def _refusal(self, template: str, **values: object) -> InputError:
        values |= {"where": self.where, "rate": quoted(self.rate)}
        return InputError("{where}: the rate {rate} " + template, "edits", **values)


def metric_rate(text: str, taskmap: TaskMap, setting: str) -> float:
    """The value of a setting that is a rate of the map, above 0 and with its unit."""
    match = _NUMBER_AND_UNIT.fullmatch(text.strip())
    number, unit = (numerals.read_number(match[1]), find_unit(match[2])) if match else (None, None)
    if not number or not unit or unit.metric != taskmap.rate_unit:
        raise InputError(
            '{flag}: {text} is not a rate of this map. Write it with its unit, as "150 {unit}".',
            setting,
            flag=flag(setting),
            text=quoted(text),
            unit=taskmap.rate_unit,
        )
    return number * unit.size


def read_edits(
    path: Path, remarks: Remarks, hints: FileHints | None = None, *, rate: str | None = None
) -> list[Edit]:
    """The polygons in a file, in their order, each with `rate` or else that of its column rate."""
    if _is_empty_drawing(path):
        return []
    hints = hints or FileHints()
    layers = shape_layers(path, "edits", hints, remarks)
    if not any(layer.of_dimension(2).any() for layer in layers):
        raise InputError("{path} holds no polygons. Draw each edit as an area.", "edits", path=path)
    if (count := sum(len(layer.table) for layer in layers)) > MAX_EDITS:
        raise InputError(
            "{path} holds {count:,} shapes, and the limit is {limit:,} edits.",
            "edits",
            path=path,
            count=count,
            limit=MAX_EDITS,
        )
    return [edit for layer in layers for edit in _edits_in(layer, rate, hints, remarks)]


def edits_geojson(edits: Iterable[Edit]) -> str:
    """The text of a file that `read_edits` gives back as the same edits."""
    features = [
        {
            "type": "Feature",
            "properties": {"rate": edit.rate},
            "geometry": shapely.geometry.mapping(edit.area),
        }
        for edit in edits
    ]
    head = {"type": "FeatureCollection", "weedrx_version": _FORMAT_VERSION}
    return json.dumps(head | {"features": features}) + "\n"


def _is_empty_drawing(path: Path) -> bool:
    """Undoing the last edit leaves GeoJSON with no features."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        if path.stat().st_size < _EMPTY_BYTES:
            return json.loads(path.read_bytes())["features"] == []
    return False


def _edits_in(layer: Layer, rate: str | None, hints: FileHints, remarks: Remarks) -> list[Edit]:
    if not (is_area := layer.of_dimension(2)).all():
        remarks.warn(
            "{source}: left out {which}, since an edit must be an area.",
            source=layer.table.source,
            which=layer.table.which(~is_area),
        )
    if not is_area.any():
        return []
    layer = layer.take(is_area)
    table, column = layer.table, layer.table.find("rate")
    if rate is None and not column:
        raise InputError(
            "{source} has no column 'rate' (its columns: {columns}). Add one that holds each "
            "area's rate, as in 0, 120 L/ha or 60%.",
            "edits",
            source=table.source,
            columns=names(table.names) or "none",
        )
    if (placement := place_layer(layer, hints, remarks)) is None:
        raise unplaced(table.source, shapely.get_coordinates(layer.shapes))
    shapes = shapely.transform(np.asarray(layer.shapes), lambda xy: placement.moved(xy, WGS84))
    require_finite(shapes, layer, "edits")
    if (broken := ~shapely.is_valid(shapes)).any():
        remarks.warn(
            "{source}: the outline of {which} was not valid, and was repaired.",
            source=table.source,
            which=table.which(broken),
        )
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    rates = table.texts("rate") if rate is None else [rate] * len(table)
    return [
        Edit(polygons_of(shape), text, table.where(row))
        for row, (shape, text) in enumerate(zip(shapes, rates, strict=True))
    ]
