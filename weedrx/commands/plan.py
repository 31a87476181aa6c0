"""`weedrx plan`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base.options import flag_of
from prescription.base.units import AREA, LENGTH, SMALL_AREA
from prescription.scouting import PlanOptions
from weedrx.flags import Force, Json, OutFolder, with_options
from weedrx.printing import command_line, note, print_json, say, warn

_FIELD_KEYS = (
    "field",
    "spray_inside",
    "no_spray",
    "buffer",
    "edge_buffer",
    "crs",
    "origin",
    "units",
)


@with_options("given", PlanOptions, without=["boundary", "farm", "customer"])
def command(
    boundary: Annotated[Path, typer.Argument(metavar="BOUNDARY", help="The field's outline.")],
    out: OutFolder,
    given: dict[str, Any],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Say where to count: a walking order, GPX, KML, and a sheet that build reads.

    Example: weedrx plan field.geojson --design grid --points 100 --out walk
    """
    from prescription.base.output import check_folder
    from prescription.scouting import plan_scouting
    from prescription.scouting.files import PLAN_FILES

    options = PlanOptions.parse({**given, "boundary": boundary})
    check_folder(out, force=force, names=PLAN_FILES)
    plan, units = plan_scouting(options), options.units
    plan.write(out, force=force)
    note(plan.notes)
    warn(plan.warnings)
    if as_json:
        print_json(plan.summary())
        return
    say(
        f"{plan.field.name}: {options.points} points on {AREA.show(plan.field.area_ha, units)}, "
        f"and a walk of {LENGTH.show(plan.walk_m, units, ',.0f')} in straight lines."
    )
    say(
        f"Count the weeds in {SMALL_AREA.show(plan.quadrat_m2, units, '.3g')} at each point, into "
        f"{out / 'sheet.csv'}. Write 0 where there are none, and leave a missed point blank."
    )
    sheet = str(out / "sheet.csv")
    if options.design == "unbalanced":
        stages = ",".join(plan.labels)
        then = ["scales", sheet, "--value", "count", "--stages", stages, "--transform", "log"]
    else:
        guide = ["--covariate", plan.covariate] if plan.covariate else []
        then = ["build", sheet, *_field_flags(boundary, given), *guide, "--out", "DIR"]
    say(f"Then: {command_line(then)}")


def _field_flags(boundary: Path, given: dict[str, Any]) -> list[str]:
    """The flags that give `build` the same field and keep-out ground."""
    words = ["--boundary", str(boundary)]
    for key in _FIELD_KEYS:
        values = given.get(key, [])
        for value in values if isinstance(values, list) else [values]:
            words += [flag_of(key), value]
    return words
