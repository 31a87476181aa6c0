"""`weedrx map`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.mapping import KrigingOptions
from weedrx.flags import Force, Json, with_options
from weedrx.printing import note, print_json, print_table, progress_bar, say, warn

Out = Annotated[
    Path,
    typer.Option(
        "--out",
        metavar="PATH",
        help="A folder for GeoTIFFs and a page, or one .tif, .png, .html or .csv file. "
        "With --at, a CSV file.",
    ),
]


@with_options("given", KrigingOptions)
def command(
    survey: Annotated[Path, typer.Argument(metavar="SURVEY", help="Points with any measurement.")],
    out: Out,
    given: dict[str, Any],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Krige any variable, with its uncertainty: weeds, soil, yield.

    Example: weedrx map counts.csv --transform normal-score --threshold 10 --out counts-map
    """
    from prescription.mapping import map_variable
    from prescription.mapping.files import check_map_output
    from prescription.mapping.models import covariate_rows, validation_sentence

    options = KrigingOptions.parse(given)
    has_chance = options.threshold is not None
    check_map_output(out, at_points=options.at is not None, force=force, has_chance=has_chance)
    with progress_bar() as progress:
        result = map_variable(survey, options, progress=progress)
        result.write(out, force=force)
    note(result.notes)
    warn(result.warnings)
    summary = result.summary()
    if as_json:
        print_json({**summary, "out": str(out)})
        return
    say(f"{summary['variable']}: {summary['samples']:,} samples, {summary['method']}", "bold")
    say(f"Model of {result.label}: {result.model:.4g}")
    if result.validation:
        say(validation_sentence(result.validation))
    if rows := covariate_rows(summary["covariate_comparison"]):
        say()
        print_table(["Kriging with", "RMSE", "Change"], rows)
        say()
    say(
        f"Estimates run from {summary['min_estimate']:.4g} to {summary['max_estimate']:.4g}, "
        f"with a mean of {summary['mean_estimate']:.4g}."
    )
    if options.threshold is not None:
        where = "the points" if options.at else "the area"
        say(f"Expect {summary['share_above']:.0%} of {where} to exceed {options.threshold:g}.")
    say(f"Wrote {out}")
