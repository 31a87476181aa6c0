"""The figures that describe a map, and the logs that lie with it."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA
from prescription.base.messages import Message, as_warnings
from prescription.base.units import VOLUME_RATE
from prescription.files.formats.isoxml import open_task_set
from prescription.taskmap.formats.isoxml import ddi
from prescription.taskmap.formats.isoxml.reader import list_tasks
from prescription.taskmap.formats.isoxml.timelog import TimeLog, decode
from prescription.taskmap.formats.result import ListedMap, MapReading
from prescription.taskmap.layouts import OFF_MAP, Blocks, Zones
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import piece_areas_m2, piece_sides_m

Figures = dict[str, Any]

_OUTSIDE_SHARE = 0.02
_IMPLAUSIBLE_L_HA = 2000


def describe(reading: MapReading) -> Figures:
    """A map in figures, all metric. Rates are the file's own; areas are of sprayable ground."""
    taskmap, warnings = reading.taskmap, list(reading.warnings)
    areas_ha, field = piece_areas_m2(taskmap) / M2_PER_HA, taskmap.field
    wanted = taskmap.rates > 0
    rates = taskmap.rates[areas_ha > 0] if reading.file_format == "weedrx" else taskmap.rates
    rates = rates if len(rates) else np.zeros(1)
    outside = np.count_nonzero(wanted & (areas_ha == 0))
    if reading.file_format != "weedrx" and outside > _OUTSIDE_SHARE * wanted.sum():
        warnings.append(
            Message(
                "{share:.0%} of the cells or zones with a rate lie outside the boundary or on "
                "keep-out ground. weedrx applies nothing there.",
                share=outside / wanted.sum(),
            )
        )
    if taskmap.rate_unit == "l/ha" and rates.max() > _IMPLAUSIBLE_L_HA:
        warnings.append(
            Message(
                "{rate:,.0f} is more than field sprayers apply. Check the unit.",
                rate=VOLUME_RATE.of(rates.max()),
            )
        )
    total, centre = float(taskmap.rates @ areas_ha), field.boundary.centroid
    return {
        "name": taskmap.name,
        "format": reading.file_format,
        "field": field.name,
        "farm": field.farm,
        "customer": field.customer,
        "centre": [round(float(value), 7) for value in field.frame.from_local(centre.x, centre.y)],
        "product": taskmap.product,
        "metered": taskmap.metered,
        "rate_unit": taskmap.rate_unit,
        "min_rate": float(rates.min()),
        "max_rate": float(rates.max()),
        "mean_rate": total / field.area_ha,
        "distinct_rates": len(np.unique(rates)),
        "label_rate": taskmap.label_rate,
        "area_ha": field.area_ha,
        "has_boundary": taskmap.has_boundary,
        "sprayed_area_ha": min(float(areas_ha[wanted].sum()), field.area_ha),
        "no_spray_ha": field.area_ha - field.sprayable.area / M2_PER_HA,
        "total": total,
        "total_unit": taskmap.rate_unit.removesuffix("/ha"),
        "layout": _layout(taskmap),
        "task": reading.chosen and reading.chosen.id,
        "tasks": [_listed(item) for item in reading.listed],
        "warnings": list(as_warnings(warnings, taskmap.units)),
    }


@dataclass(frozen=True)
class RateClass:
    """A rate or a range of rates, in the map's unit, and the sprayable ground that gets it."""

    lowest: float
    highest: float
    mean: float
    area_ha: float


def rate_classes(taskmap: TaskMap, most: int = 6) -> list[RateClass]:
    """The map's rates from 0 up. More than `most` of them are grouped into equal ranges."""
    pieces_ha = piece_areas_m2(taskmap) / M2_PER_HA
    on_ground = taskmap.rates[pieces_ha > 0]
    rates = np.unique(on_ground)
    areas_ha = np.bincount(np.searchsorted(rates, on_ground), pieces_ha[pieces_ha > 0])
    groups, sprayed = np.arange(len(rates)), rates[rates > 0]
    if len(sprayed) > most:
        groups = np.searchsorted(
            np.linspace(sprayed[0], sprayed[-1], most + 1)[:-1], rates, "right"
        )
    members = (groups == group for group in np.unique(groups))
    return [
        RateClass(
            float(rates[own][0]),
            float(rates[own][-1]),
            float(np.average(rates[own], weights=areas_ha[own])),
            float(areas_ha[own].sum()),
        )
        for own in members
    ]


def rate_at(reading: MapReading, lon_deg: float, lat_deg: float) -> Figures:
    """The `rate` at a place, whether that is `keep_out` ground, and any `warnings`.

    Another program's rate is given as it stands, since a terminal may ignore the boundary.
    """
    taskmap, warnings = reading.taskmap, list[str]()
    x_m, y_m = taskmap.field.frame.to_local([lon_deg], [lat_deg])
    near = bool(np.isfinite([x_m, y_m]).all())
    piece = int(taskmap.layout.locate(x_m, y_m)[0]) if near else OFF_MAP
    keep_out = not (near and taskmap.field.may_spray(x_m, y_m)[0])
    rate = 0.0 if piece == OFF_MAP else float(taskmap.rates[piece])
    if piece == OFF_MAP and keep_out:
        warnings.append(
            Message(
                "{lon_deg},{lat_deg} is off the map. Longitude comes first.",
                lon_deg=lon_deg,
                lat_deg=lat_deg,
            )
        )
    if keep_out and reading.file_format == "weedrx":
        rate = 0.0
    elif keep_out and rate:
        warnings.append(
            "The file gives this place a rate, though it is outside the boundary or on keep-out "
            "ground. weedrx applies nothing there."
        )
    return {"rate": rate, "keep_out": keep_out, "warnings": warnings}


def describe_logs(path: Path, task_id: str) -> tuple[list[Figures], list[str]]:
    """Figures of each time log of an ISO-XML task, and warnings. A faulty log is a warning."""
    logs = []
    with open_task_set(path) as task_set:
        tasks = (task for task in task_set.all("TSK") if task.get("A", "").strip() == task_id)
        for element in (log for task in tasks for log in task.iterfind("TLG")):
            try:
                logs.append(_log(decode(task_set, element)))
            except InputError as error:
                task_set.warn("A log was left out. {error}", error=error)
    return logs, task_set.warnings


def describe_work(path: Path, task: ListedMap) -> Figures:
    """Figures of an ISO-XML task that has no map, from the rates that its logs recorded."""
    logs, warnings = describe_logs(path, task.id)
    with open_task_set(path) as task_set:
        listed = list_tasks(task_set)
    rated = [log for log in logs if log["rate_unit"]]
    rated = [log for log in rated if log["rate_unit"] == rated[0]["rate_unit"]]
    return {
        "name": task.name,
        "format": "isoxml",
        "field": task.field,
        "rate_unit": rated[0]["rate_unit"] if rated else None,
        "min_rate": min((log["min_rate"] for log in rated), default=None),
        "max_rate": max((log["max_rate"] for log in rated), default=None),
        "area_ha": None,
        "task": task.id,
        "tasks": [_listed(item) for item in listed],
        "logs": logs,
        "warnings": [
            *warnings,
            f"Task {task.id} holds no map. The rates are those that it logged.",
        ],
    }


def _listed(item: ListedMap) -> Figures:
    products = [{"name": name, "rate_unit": unit} for name, unit in item.products]
    return {**asdict(item), "products": products}


def _layout(taskmap: TaskMap) -> Figures:
    layout = taskmap.layout
    if isinstance(layout, Zones):
        return {"kind": "zones", "count": layout.size}
    first_m, second_m = (float(np.median(sides_m)) for sides_m in piece_sides_m(layout))
    if isinstance(layout, Blocks):
        return {"kind": "blocks", "count": layout.size, "width_m": first_m, "length_m": second_m}
    sides = {
        "columns": layout.columns,
        "rows": layout.rows,
        "width_m": second_m,
        "length_m": first_m,
    }
    return {"kind": "cells", "count": layout.size, **sides}


def _log(log: TimeLog) -> Figures:
    """A log's span, and the range of the first kind of actual rate that it stores."""
    times = log.local_times[~np.isnat(log.local_times)]
    actual = [
        (kind, column.raw)
        for column in log.columns
        if (kind := ddi.BY_DDI.get(column.ddi)) and kind.actual == column.ddi and len(column.raw)
    ]
    kind = actual[0][0] if actual else None
    rates = [raw / other.counts for other, raw in actual if other == kind]
    return {
        "name": log.name,
        "records": len(log),
        "positions": int(np.isfinite(log.lon_deg).sum()),
        "start": str(times[0]) if len(times) else None,
        "end": str(times[-1]) if len(times) else None,
        "rate_unit": kind and kind.unit,
        "min_rate": min((float(part.min()) for part in rates), default=None),
        "max_rate": max((float(part.max()) for part in rates), default=None),
    }
