"""The files of one spray record."""

from __future__ import annotations

import dataclasses
import datetime
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from controller.as_applied import Application, AppliedMap, paint
from prescription.options import flag_of
from prescription.pages.html import render_page
from prescription.pages.plots import RATE_COLOURS, data_uri, draw_field, draw_raster, new_figure
from prescription.tables.writing import write_csv
from prescription.taskmap import Raster, TaskMap
from prescription.taskmap.geotiff import write_geotiff
from prescription.taskmap.isoxml.applied import write_applied
from prescription.taskmap.shapefile import write_shapefile
from prescription.units import VOLUME_RATE, UnitSystem
from weedrx.record.options import RecordOptions

FORMAT_VERSION = 1
PAGE = "record.html"

# The record's keys that only the user can fill, and the setting for each.
_PARTICULARS = {
    "product": "product_name",
    "authorisation_number": "authorisation",
    "product_l": "concentration",
    "crop": "crop",
    "eppo_code": "eppo",
    "bbch_stage": "bbch",
    "applicator": "applicator",
    "certificate_number": "certificate",
}


def write_record(application: Application, options: RecordOptions, folder: Path) -> dict[str, Any]:
    """Write the record and the as-applied maps into an existing folder, and return the record."""
    header, applied = application.header, paint(application)
    record = spray_record(application, applied, options)
    write_geotiff(applied.taskmap, folder / "as-applied.tif", units=options.units)
    (folder / "shapefile").mkdir()
    shapefile = folder / "shapefile" / "as-applied.shp"
    write_shapefile(_to_three_digits(applied.taskmap), shapefile, units=options.units)
    sections_m = max(application.tracks, key=lambda track: len(track.utc_s)).sections_m
    if any(track.sections_m != sections_m for track in application.tracks):
        record["warnings"].append(
            "The boom's sections changed during the work. TASKDATA logs only the boom used most."
        )
    write_applied(
        folder / "TASKDATA",
        application.runs(sections_m),
        name=header.map_name,
        field=header.field,
        product=header.product,
        sections_m=sections_m,
        applied_l=application.applied_l,
        sprayed_m2=applied.treated_ha * 10_000,
    )
    (folder / "record.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")
    flat = {key: value for key, value in record.items() if not isinstance(value, list)}
    write_csv(folder / "record.csv", list(flat), [flat.values()])
    page = render_page(
        "weedrx.record",
        PAGE,
        record=record,
        units=options.units,
        picture=_picture(application, applied, options.units),
        alarm_counts=Counter(alarm["alarm"] for alarm in record["alarms"]).most_common(),
    )
    (folder / PAGE).write_text(page, "utf-8")
    return record


def spray_record(
    application: Application, applied: AppliedMap, options: RecordOptions
) -> dict[str, Any]:
    """The fields of Regulation (EU) 2023/564 and of the former US 7 CFR 110. None is unknown."""
    header, recipe, field = application.header, application.header.recipe, application.header.field
    start, end = map(local_time, application.span_utc_s)
    middle = field.boundary.representative_point()
    lon_deg, lat_deg = field.frame.from_local(middle.x, middle.y)
    share, applied_l = _product_share(application, options), application.applied_l
    product_l = None if share is None else share * applied_l

    def per_ha(litres: float | None) -> float | None:
        return litres / applied.treated_ha if litres is not None and applied.treated_ha else None

    record: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "map": header.map_name,
        "type_of_use": options.use,
        "product": options.product_name or (recipe.herbicide if recipe else header.product) or None,
        "authorisation_number": options.authorisation,
        "date": start.date().isoformat(),
        "start": start.isoformat(timespec="seconds"),
        "end": end.isoformat(timespec="seconds"),
        "farm": field.farm or None,
        "parcel": options.parcel or field.name,
        "lon": round(float(lon_deg), 6),
        "lat": round(float(lat_deg), 6),
        "field_area_ha": field.area_ha,
        "treated_area_ha": applied.treated_ha,
        "crop": options.crop or (recipe.crop if recipe else None),
        "eppo_code": options.eppo,
        "bbch_stage": options.bbch,
        "metered": header.metered,
        "applied_l": applied_l,
        "reported_l": application.reported_l,
        "mean_rate_l_ha": per_ha(applied_l),
        "product_l": product_l,
        "dose_l_ha": per_ha(product_l),
        "sprayed_twice_ha": applied.twice_ha,
        "keep_out_sprayed_m2": applied.keep_out_m2,
        "applicator": options.applicator,
        "certificate_number": options.certificate,
        "logs": [path.name for path in application.logs],
        "alarms": [
            {"time": time, "alarm": alarm, "message": message}
            for time, alarm, message in application.alarms
        ],
    }
    record = {key: round(v, 6) if isinstance(v, float) else v for key, v in record.items()}
    missing = [flag_of(setting) for key, setting in _PARTICULARS.items() if record[key] is None]
    blanks = f"The record has blanks that the law may need filled: give {', '.join(missing)}."
    return record | {"warnings": [blanks] if missing else []}


def local_time(utc_s: float) -> datetime.datetime:
    """A POSIX time in this computer's time zone."""
    return datetime.datetime.fromtimestamp(utc_s, datetime.UTC).astimezone()


def _product_share(application: Application, options: RecordOptions) -> float | None:
    """Litres of product in each litre metered."""
    header = application.header
    if options.concentration is not None:
        return options.concentration / 100
    if header.metered == "product":
        return 1.0
    return header.recipe.product_l_ha / header.recipe.carrier_l_ha if header.recipe else None


def _to_three_digits(taskmap: TaskMap) -> TaskMap:
    """Finer rates would only multiply the polygons."""
    decimals = 2 - int(np.floor(np.log10(taskmap.rates.max() or 1.0)))
    return dataclasses.replace(taskmap, rates=taskmap.rates.round(max(decimals, 0)))


def _picture(application: Application, applied: AppliedMap, units: UnitSystem) -> str:
    raster, rates = applied.taskmap.layout, applied.taskmap.rates
    assert isinstance(raster, Raster)
    shown = np.where(rates > 0, rates * VOLUME_RATE.convert(1.0, units), np.nan)
    figure, (axes,) = new_figure(6.0, 4.6)
    label = f"Applied, {VOLUME_RATE.unit(units)}"
    bounds_m = applied.taskmap.field.boundary.bounds
    # Slivers of double dose take the darkest colour, rather than stretch the scale.
    greatest_l_ha = max(track.target_l_ha.max() for track in application.tracks)
    colours = {
        "cmap": RATE_COLOURS,
        "vmin": 0,
        "vmax": VOLUME_RATE.convert(1.25 * greatest_l_ha, units),
    }
    draw_raster(axes, shown.reshape(raster.shape), bounds_m, label, **colours)
    draw_field(axes, application.header.field)
    return data_uri(figure)
