"""`weedrx edit`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base.errors import InputError, errors_in
from prescription.base.messages import Remarks, as_warnings
from prescription.base.options import option
from prescription.base.units import UnitSystem
from prescription.taskmap import MapOptions
from prescription.taskmap.options import ExportOptions
from weedrx.flags import Force, Json, MapPath, OutFolder, with_options
from weedrx.printing import print_json, progress_bar, say, warn


class Editing(ExportOptions):
    """What another program's map does not say, and how to write the edited one."""

    title = "Another program's map"

    label_rate: str | None = option(
        None,
        'The label rate of a map that states none, such as "150 L/ha". No edit may exceed it.',
        metavar="RATE",
    )
    units: UnitSystem | None = option(
        None, "With us, rates are written in gal/ac. A build keeps its own units.", metavar="SYSTEM"
    )


@with_options("map_flags", MapOptions)
@with_options("flags", Editing)
def command(
    path: MapPath,
    area: Annotated[
        Path, typer.Option(metavar="FILE", help="The polygons to change, in any map format.")
    ],
    out: OutFolder,
    flags: dict[str, Any],
    map_flags: dict[str, Any],
    rate: Annotated[
        str | None,
        typer.Option(
            "--rate",
            metavar="RATE",
            help='0, a rate such as "120 L/ha", or a share of the label rate such as 60%. '
            "Without it, each polygon takes the rate in its column 'rate'.",
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Give an area of a map a rate of your own.

    Keep-out ground still gets nothing, and a rate above the label rate is refused. A build keeps
    its recipe, and its new job.toml repeats the edit.

    Example: weedrx edit north --area patch.kml --rate 100% --out north-edited
    """
    from prescription.base.output import sparing
    from prescription.pipeline.edited import write_edited
    from prescription.pipeline.folder import check_map_folder
    from prescription.taskmap import read_map
    from prescription.taskmap.editing import with_label_rate
    from prescription.taskmap.edits import read_edits
    from prescription.taskmap.rates import shown_unit

    options, map_options, remarks = Editing.parse(flags), MapOptions.parse(map_flags), Remarks()
    check_map_folder(out, force=force)
    reading = read_map(path, map_options)
    is_own = reading.file_format == "weedrx"
    built_in = (
        (path if path.is_dir() else path.parent) if is_own and path.suffix != ".zip" else None
    )
    units = reading.taskmap.units if is_own else options.units or reading.taskmap.units
    with errors_in(units):
        taskmap = with_label_rate(replace(reading.taskmap, units=units), options.label_rate)
        if rate and rate.replace(".", "", 1).isdecimal() and float(rate):
            unit = map_options.rate_unit or shown_unit(taskmap, options.units or units).label
            rate = f"{rate} {unit}"
            remarks.warn("{--rate} has no unit, and was read as {rate}.", rate=rate)
        edits = read_edits(area, remarks, rate=rate)
        if not edits:
            raise InputError("{path} holds no polygons. Draw each edit as an area.", path=area)
        given = options.model_fields_set & set(ExportOptions.model_fields)
        terminal = ExportOptions(**{key: getattr(options, key) for key in given})
        with progress_bar() as progress, sparing([] if is_own else [path]):
            edited = write_edited(
                taskmap,
                edits,
                out,
                built_in=built_in,
                terminal=terminal,
                force=force,
                progress=progress,
            )
    warnings = as_warnings([*reading.warnings, *remarks.warnings, *edited.warnings], units)
    warn(warnings)
    taskmap = edited.delivery.taskmap
    rates = sorted({edit.rate_on(taskmap) for edit in edits})
    if as_json:
        figures = {"name": taskmap.name, "edits": len(edits), "rate_unit": taskmap.rate_unit}
        print_json({**figures, "rates": rates, "warnings": list(warnings)})
        return
    areas = "1 area" if len(edits) == 1 else f"{len(edits):,} areas"
    say(f"{taskmap.name}: set {areas} to {shown_unit(taskmap, units).span(rates[0], rates[-1])}.")
    say(f"Tank and settings: {out / ('report.html' if edited.result else 'cab-note.txt')}")
    say(f"For the display: {out / ('stick' if (out / 'stick').is_dir() else 'TASKDATA')}")
