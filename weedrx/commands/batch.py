"""`weedrx batch`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base import units
from prescription.base.formatting import Formatter
from prescription.pipeline.job import Job
from weedrx.flags import JobFile, Json, OutFolder, Scheduler, Workers, with_options
from weedrx.printing import fail, print_json, print_table, progress_bar, say, warn

_MOST_ROWS = 60


@with_options("given", Job, without=["survey", "out", "name"])
def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER|TABLE",
            help="A folder with NAME/survey.* and NAME/boundary.* for each field, or a table with "
            "a row for each field and a column for each setting that differs.",
        ),
    ],
    out: OutFolder,
    given: dict[str, Any],
    job_file: JobFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Annotated[bool, typer.Option("--force", help="Build every field anew.")] = False,
    as_json: Json = False,
) -> None:
    """Build many fields, and gather one table, the product to buy and one USB drive.

    A bad field does not stop the rest, and a rerun skips what is up to date.

    Example: weedrx batch fields --out season --job farm.toml
    """
    from prescription import build_batch

    shared = Job.parse(given, file=job_file)
    with progress_bar() as progress:
        result = build_batch(
            source,
            out,
            shared,
            force=force,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    warn(result.warnings)
    for row in result.fields:
        if row.status == "failed":
            fail(f"{row.field}: {row.message}")
    if as_json:
        print_json(result.summary())
    else:
        _print(result.summary(), out, shared.units)
    if result.failed:
        raise typer.Exit(1)


def _print(summary: dict[str, Any], out: Path, system: units.UnitSystem) -> None:
    formatter = Formatter(system, "")
    show = {"l": formatter.volume, "kg": formatter.mass}
    rows = [
        [
            row["field"],
            row["status"],
            row["recommended"],
            units.AREA.show(row["area_ha"], system),
            " + ".join(show[it["unit"]](it["amount"]) for it in row["products"]),
            str(row["warnings"]),
        ]
        for row in summary["fields"]
        if row["status"] != "failed"
    ]
    if 0 < len(rows) <= _MOST_ROWS:
        print_table(
            ["Field", "Status", "Best plan", "Area", "Product for the map", "Warnings"],
            rows,
            left=3,
        )
    built, skipped, failed = (len(summary[key]) for key in ("built", "skipped", "failed"))
    say(f"\n{built} built, {skipped} up to date, {failed} failed.")
    for unit, amount in show.items():
        for name, total in summary[f"product_{unit}"].items():
            maps, best = amount(total), amount(summary[f"recommended_product_{unit}"][name])
            other = "" if best == maps else f", or {best} for each field's best plan"
            say(f"To buy: {maps} of {name} product for the maps{other}.")
    say(f"Table, with each field's warnings: {out / 'fields.csv'}")
    if rows:
        say(f"For the display: {out / 'stick'}")
