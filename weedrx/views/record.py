"""The settings and the files of a spray record."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from controller.records.application import Application
from controller.records.applied_map import AppliedMap, map_application, write_maps
from controller.records.spray_record import Particulars, spray_record
from prescription.base.errors import InputError
from prescription.base.html import render_page
from prescription.base.messages import quoted
from prescription.base.options import Options, flag_of, option
from prescription.base.output import check_folder, recover
from prescription.base.output.ownership import Ownership, files_under
from prescription.base.plots import RATE_COLOURS, data_uri, draw_field, draw_raster, new_figure
from prescription.base.units import VOLUME_RATE, UnitSystem
from prescription.files.archive import SHAPEFILE_COMPANIONS, is_clutter
from prescription.files.tables.writing import write_csv
from prescription.taskmap import Raster


class RecordOptions(Options):
    """The particulars of a spray record."""

    title: ClassVar[str] = "Particulars"

    use: str = option("Surface treatment of agricultural land", "The type of use.", metavar="TEXT")
    product_name: str | None = option(
        None, "The product's trade name. Default: the map's herbicide.", metavar="TEXT"
    )
    authorisation: str | None = option(
        None, "Its authorisation or EPA registration number.", metavar="TEXT"
    )
    concentration: float | None = option(
        None,
        "Litres of product in 100 L of tank mix. Default: the map's recipe.",
        metavar="PERCENT",
        gt=0,
        le=100,
    )
    farm: str | None = option(None, "The farm. Default: the map's.", metavar="TEXT")
    parcel: str | None = option(
        None, "The parcel's official identifier. Default: the field's name.", metavar="TEXT"
    )
    crop: str | None = option(None, "The crop. Default: the map's.", metavar="TEXT")
    eppo: str | None = option(None, "The crop's EPPO code.", metavar="CODE")
    bbch: str | None = option(None, "The crop's BBCH growth stage.", metavar="STAGE")
    applicator: str | None = option(None, "Who sprayed.", metavar="TEXT")
    certificate: str | None = option(None, "Their certificate's number.", metavar="TEXT")
    units: UnitSystem = option("metric", "Units of the page and the maps.")


PAGE = "record.html"

_FILES = (
    *(PAGE, "record.json", "record.csv", "as-applied.tif", "TASKDATA/TASKDATA.XML"),
    *(f"shapefile/as-applied{ending}" for ending in (".shp", *SHAPEFILE_COMPANIONS)),
)

_SIMULATED = "This is the record of a simulated run. Nothing was sprayed."

# The record's keys that only the user can fill, and the setting for each.
_PARTICULARS = {
    "product": "product_name",
    "authorisation_number": "authorisation",
    "product_l": "concentration",
    "farm": "farm",
    "crop": "crop",
    "eppo_code": "eppo",
    "bbch_stage": "bbch",
    "applicator": "applicator",
    "certificate_number": "certificate",
}

_USUAL_FORMS = {
    "eppo_code": (r"[A-Z0-9]{5}", "HORVX"),
    "bbch_stage": (r"\d\d(-\d\d)?", "23 or 21-25"),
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
    record = spray_record(
        application, applied, Particulars(**options.model_dump(exclude={"units"}))
    )
    record["warnings"] = _warnings(record) + write_maps(application, applied, folder, options.units)
    (folder / "record.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")
    flat = {key: value for key, value in record.items() if not isinstance(value, list)}
    write_csv(folder / "record.csv", list(flat), [flat.values()])
    page = render_page(
        "weedrx.views",
        PAGE,
        record=record,
        units=options.units,
        simulated=_SIMULATED if record["simulated"] else "",
        picture=_picture(application, applied, options.units),
        alarm_counts=Counter(alarm["alarm"] for alarm in record["alarms"]).most_common(),
    )
    (folder / PAGE).write_text(page, "utf-8")
    return record


def _warnings(record: dict[str, Any]) -> list[str]:
    warnings = [_SIMULATED] if record["simulated"] else []
    if missing := [
        flag_of(setting) for key, setting in _PARTICULARS.items() if record[key] is None
    ]:
        warnings.append(
            f"The record has blanks that the law may need filled: give {', '.join(missing)}."
        )
    return warnings + [
        f"{flag_of(_PARTICULARS[key])} {quoted(record[key])} is not of the usual form, such as "
        f"{example}. It is recorded as given."
        for key, (pattern, example) in _USUAL_FORMS.items()
        if record[key] and not re.fullmatch(pattern, record[key])
    ]


def _picture(application: Application, applied: AppliedMap, units: UnitSystem) -> str:
    raster, rates = applied.taskmap.layout, applied.taskmap.rates
    assert isinstance(raster, Raster)
    shown = np.where(rates > 0, rates * VOLUME_RATE.convert(1.0, units), np.nan)
    figure, (axes,) = new_figure(6.0, 4.6)
    label = f"Applied, {VOLUME_RATE.unit(units)}"
    bounds_m = applied.taskmap.field.boundary.bounds
    # Slivers of double dose take the darkest colour, rather than stretch the scale.
    greatest_l_ha = max(segment.target_l_ha.max() for segment in application.segments)
    colours = {
        "cmap": RATE_COLOURS,
        "vmin": 0,
        "vmax": VOLUME_RATE.convert(1.25 * greatest_l_ha, units),
    }
    draw_raster(axes, shown.reshape(raster.shape), bounds_m, label, **colours)
    draw_field(axes, application.header.field, units)
    return data_uri(figure)
