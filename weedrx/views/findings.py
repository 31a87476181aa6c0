"""Print the findings of `scales`, `dose-fit`, `trial` and `study`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from prescription.base.output import sparing
from prescription.trials import Findings
from prescription.trials.findings import check_findings_folder
from weedrx.printing import note, print_json, print_table, say, warn

PageFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Folder for the report and its files.")
]


def present(
    analyse: Callable[[], Findings],
    out: Path | None,
    force: bool,
    as_json: bool,
    *,
    inputs: Iterable[Path] = (),
    names: Iterable[str] = (),
    has_map: bool = False,
) -> None:
    """Run an analysis, write its folder if one is named, and print what it found.

    `names` and `has_map` say what it will write besides its page, for a refusal before the work.
    """
    with sparing(inputs):
        if out:
            check_findings_folder(out, force=force, names=names, has_map=has_map)
        found = analyse()
        if out:
            found.write(out, force=force)
    note(found.notes)
    warn(found.warnings)
    if as_json:
        print_json(found.summary())
        return
    for listing in found.listings:
        say(f"\n{listing.title}", "bold")
        print_table(listing.header, listing.rows, left=listing.word_columns)
    say(f"\n{found.conclusions[0]}", "bold")
    for line in found.conclusions[1:]:
        say(line)
    if out:
        say(f"\nReport: {out / 'report.html'}")
        for name in (*found.files, *(["map.gpkg"] if found.delivery else [])):
            say(f"Written: {out / name}")
        if found.delivery:
            say(f"For the display: {out / ('stick' if (out / 'stick').is_dir() else 'TASKDATA')}")
    else:
        kept = (
            " and the prescription map"
            if found.delivery
            else "".join(f" and {n}" for n in found.files)
        )
        note([f"Add --out DIR for a page with plots{kept}."])
