"""`weedrx record`: from the log of `weedrx spray` to a spray record and an as-applied map."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base.units import AREA, VOLUME
from weedrx.flags import Force, Json, shown_in, with_options
from weedrx.printing import print_json, progress_bar, say, warn
from weedrx.record_options import RecordOptions, bare_number_warnings


@with_options("flags", RecordOptions)
def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A log, or the folder of logs.")],
    flags: dict[str, Any],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Default: a folder `record` beside the logs."),
    ] = None,
    settings_file: Annotated[
        Path | None,
        typer.Option("--settings", metavar="FILE.toml", help="Any of the flags below. Flags win."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make a spray record and an as-applied map (GeoTIFF, shapefile, ISO-XML) from a log.

    Logs of one map that follow within a day make one record. Where there are several records,
    each gets a folder of its own.

    Example: weedrx record logs --out record --authorisation 12345 --eppo HORVX --bbch 23
    """
    from controller.records.application import read_applications
    from controller.records.spray_record import local_time
    from prescription.base.output import staged_folder
    from weedrx.views.record import PAGE, check_record_folders, map_places, write_record

    options = RecordOptions.parse(flags, file=settings_file)
    out = out or (log if log.is_dir() else log.parent) / "record"
    check_record_folders(out, [], force=True)
    with progress_bar() as progress:
        progress("Reading the logs", 0, 1)
        applications, warnings = read_applications(log)
        records: list[dict[str, Any]] = []
        days = (local_time(application.span_utc_s[0]) for application in applications)
        inners = [f"{day:%Y-%m-%d}_{number}" for number, day in enumerate(days, 1)]
        inners = inners if len(inners) > 1 else [""]
        check_record_folders(out, inners, force=force)
        with staged_folder(out, force=force, stale=map_places(inners)) as stage:
            for number, (application, inner) in enumerate(zip(applications, inners, strict=True)):
                progress("Drawing the maps", number, len(applications))
                (stage / inner).mkdir(exist_ok=True)
                shown = shown_in(options, application.header.units)
                record = write_record(application, shown, stage / inner)
                records.append(record | {"folder": str(out / inner)})
    is_us = any(application.header.units == "us" for application in applications)
    warnings += [*bare_number_warnings(flags, options)] * is_us
    warnings += dict.fromkeys(text for record in records for text in record["warnings"])
    warn(warnings)
    if as_json:
        totals = {key: sum(r[key] for r in records) for key in ("applied_l", "treated_area_ha")}
        print_json({**totals, "records": records, "warnings": warnings})
        return
    for application, record in zip(applications, records, strict=True):
        units = shown_in(options, application.header.units).units
        volume = VOLUME.show(record["applied_l"], units)
        area = (
            AREA.show(record["treated_area_ha"], units, ",.2f")
            + " (simulated)" * record["simulated"]
        )
        page = Path(record["folder"], PAGE)
        say(f"{record['date']}, {record['parcel']}: {volume} on {area}. See {page}")
