"""`weedrx detect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base.options import option
from prescription.base.units import AREA, UnitSystem
from prescription.files.options import FieldOptions
from prescription.imagery.detection.options import PictureOptions
from weedrx.flags import Force, Json, with_options
from weedrx.printing import note, print_json, progress_bar, say, warn

Out = Annotated[
    Path,
    typer.Option("--out", metavar="FILE.tif", help="The GeoTIFF: 0 clean, 1 weed, 255 unseen."),
]


class DetectOptions(PictureOptions):
    """The settings of this command."""

    title = "General"

    units: UnitSystem = option(
        "metric", "With us, bare lengths are in feet and areas in acres.", metavar="SYSTEM"
    )


@with_options(
    "given",
    DetectOptions,
    without=FieldOptions.model_fields.keys() - {"boundary", "field", "spray_inside"},
)
def command(
    picture: Annotated[Path, typer.Argument(metavar="PICTURE", help="A drone's orthomosaic.")],
    out: Out,
    given: dict[str, Any],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the weeds in a drone's orthomosaic, and write them as a GeoTIFF on its grid.

    `weedrx build` takes the same options, and goes on to the prescription map and a report.

    Example: weedrx detect ortho.tif --detect rows --boundary field.geojson --out weeds.tif
    """
    from prescription.base.errors import InputError, errors_in
    from prescription.base.messages import Remarks, as_notes, as_warnings, counted
    from prescription.base.output import check_file, staged_file
    from prescription.imagery.detection.mosaic import detect

    options, remarks = DetectOptions.parse(given), Remarks()
    if out.suffix.lower() not in (".tif", ".tiff"):
        raise InputError("{--out} names a GeoTIFF, so it must end in .tif.", "out")
    check_file(out, force=force)
    with (
        errors_in(options.units),
        progress_bar() as progress,
        staged_file(out, force=force) as stage,
    ):
        detection = detect(picture, options, stage, remarks, progress=progress)
    notes = as_notes(remarks.notes, options.units)
    warnings = as_warnings(remarks.warnings, options.units)
    note(notes)
    warn(warnings)
    if as_json:
        print_json({**detection.summary(), "out": str(out), "notes": notes, "warnings": warnings})
        return
    found = detection.findings
    seen, unseen = (
        AREA.show(area_ha, options.units, ",.3f" if area_ha < 1 else ",.2f")
        for area_ha in (found.seen_m2 / 1e4, detection.unseen_ha)
    )
    count = counted(found.plants, "weedy spot" if found.whole_spots else "weed")
    say(f"Found {count}, covering {found.weed_cover:.2%} of the {seen} seen.", "bold")
    if detection.unseen_ha:
        say(f"{unseen} of the {'field' if options.boundary else 'picture'} is unseen.")
    say(f"Wrote {out}")
