"""`weedrx dose-fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.trials import DoseFitOptions
from weedrx.flags import Force, Json, with_options
from weedrx.views.findings import PageFolder, present


@with_options("given", DoseFitOptions)
def command(
    given: dict[str, Any],
    trial: Annotated[
        Path, typer.Argument(metavar="TRIAL", help="A table with one row for each pot or plot.")
    ],
    out: PageFolder = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit a log-logistic dose response, and write it as a herbicide file for build.

    Weights are fitted by least squares, and counts of dead plants by binomial likelihood.

    Example: weedrx dose-fit pots.csv --dose g_ha --response dry_weight --out fit
    """
    from prescription.trials import analyse_doses

    options = DoseFitOptions.parse(given)
    names = ["herbicide.toml"] if options.label_dose else []
    present(lambda: analyse_doses(trial, options), out, force, as_json, names=names)
