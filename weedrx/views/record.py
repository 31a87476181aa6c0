"""The files of a spray record."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controller import Alarm
from controller.records.application import Application
from controller.records.applied_map import AppliedMap, map_application, write_maps
from controller.records.spray_record import spray_record
from prescription.base.errors import InputError
from prescription.base.formatting import Formatter
from prescription.base.html import render_page
from prescription.base.output import check_folder, recover
from prescription.base.output.names import SHAPEFILE_COMPANIONS
from prescription.base.output.ownership import Ownership, files_under
from prescription.base.plots import RATE_COLOURS, data_uri, draw_field, draw_raster, new_figure
from prescription.base.units import LENGTH, MASS_RATE, VOLUME_RATE, UnitSystem
from prescription.files.archive import is_clutter
from prescription.files.tables.writing import write_csv
from prescription.taskmap import Raster
from prescription.taskmap.pieces import at_centres
from weedrx.record_options import RecordOptions, record_warnings

PAGE = "record.html"

_FILES = (
    *(PAGE, "record.json", "record.csv", "as-applied.tif", "TASKDATA/TASKDATA.XML"),
    *(f"shapefile/as-applied{ending}" for ending in (".shp", *SHAPEFILE_COMPANIONS)),
)

_SIMULATED = "This is the record of a simulated run. Nothing was sprayed."
_UNSEEN = (
    "At some time the console could not be commanded or did not confirm all off, or the computer "
    "stood still or failed. Anything that the boom sprayed meanwhile is not in this record."
)
_BLIND = {
    *(Alarm.CONSOLE_SILENT, Alarm.CONSOLE_UNPLUGGED, Alarm.NOT_AUTOMATIC, Alarm.LEFT_ON),
    *(Alarm.STALLED, Alarm.FAILURE),
}


def check_record_folders(out: Path, inners: Sequence[str], *, force: bool) -> None:
    """Refuse these folders in `out` unless nothing but earlier records would be replaced."""
    recover(out)
    for folder in (out / inner for inner in inners):
        owned, is_record = Ownership(folder), (folder / "record.json").exists()
        for file in files_under(folder / "TASKDATA"):
            if not is_clutter(file.name) and not (is_record and owned.is_ours(file)):
                raise InputError(
                    f"{folder / 'TASKDATA'} holds {file.name}, which is not of an earlier record, "
                    "and is never replaced. Name another folder for the record.",
                    "out",
                )
    names = [Path(inner, name).as_posix() for inner in inners for name in _FILES]
    check_folder(out, force=force, names=names, stale=map_places(inners))


def map_places(inners: Sequence[str]) -> list[str]:
    """Where earlier records may have more files than the new ones."""
    return [Path(inner, "TASKDATA").as_posix() for inner in inners]


def write_record(application: Application, options: RecordOptions, folder: Path) -> dict[str, Any]:
    """Write the record and the as-applied maps into an existing folder, and return the record."""
    applied = map_application(application)
    record = spray_record(application, applied, options.particulars())
    is_partial = application.breaks_off or any(
        alarm.alarm in _BLIND for alarm in application.alarms
    )
    record["warnings"] = [
        *[_SIMULATED] * record["simulated"],
        *[_UNSEEN] * is_partial,
        *record_warnings(record, options),
        *write_maps(application, applied, folder, options.units),
    ]
    (folder / "record.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")
    flat = {key: value for key, value in record.items() if not isinstance(value, list)}
    write_csv(
        folder / "record.csv", list(flat), [(flat | it).values() for it in record["products"]]
    )
    page = render_page(
        "weedrx.views",
        PAGE,
        record=record,
        units=options.units,
        simulated=_SIMULATED if record["simulated"] else "",
        unseen=_UNSEEN if is_partial else "",
        products=[_product_cells(product, options.units) for product in record["products"]],
        buffers=_buffers(record, options.units),
        has_keep_out=not application.header.field.exclusions.is_empty,
        picture=_picture(application, applied, options.units),
        alarm_counts=Counter(alarm["alarm"] for alarm in record["alarms"]).most_common(),
    )
    (folder / PAGE).write_text(page, "utf-8")
    return record


def _product_cells(product: dict[str, Any], units: UnitSystem) -> list[str | None]:
    say, dose, amount = Formatter(units, ""), None, None
    if product["dose_kg_ha"] is not None:
        dose, amount = (
            MASS_RATE.show(product["dose_kg_ha"], units, ".3g"),
            say.mass(product["product_kg"]),
        )
    elif product["dose_l_ha"] is not None:
        dose, amount = say.product_rate(product["dose_l_ha"]), say.volume(product["product_l"])
    return [product["product"], product["authorisation_number"], dose, amount]


def _buffers(record: dict[str, Any], units: UnitSystem) -> str:
    widths_m = {record["least_buffer_m"], record["greatest_buffer_m"]} - {None}
    return " to ".join(LENGTH.show(width_m, units, ".3g") for width_m in sorted(widths_m))


def _picture(application: Application, applied: AppliedMap, units: UnitSystem) -> str:
    raster, rates = applied.taskmap.layout, applied.taskmap.rates
    assert isinstance(raster, Raster)
    is_shown = (rates > 0) | at_centres(raster, applied.taskmap.field.may_spray, np.bool_)
    shown = np.where(is_shown, rates * VOLUME_RATE.convert(1.0, units), np.nan)
    figure, (axes,) = new_figure(6.0, 4.6)
    label = f"Applied, {VOLUME_RATE.unit(units)}"
    bounds_m = applied.taskmap.field.boundary.bounds
    # Slivers of double dose take the darkest colour, rather than stretch the scale.
    greatest_l_ha = max(segment.target_l_ha.max() for segment in application.segments)
    colours = {
        "cmap": RATE_COLOURS,
        "vmin": VOLUME_RATE.convert(1e-3 * greatest_l_ha, units),
        "vmax": VOLUME_RATE.convert(1.25 * greatest_l_ha, units),
    }
    draw_raster(axes, shown.reshape(raster.shape), bounds_m, label, **colours)
    draw_field(axes, application.header.field, units)
    return data_uri(figure)
