"""`weedrx scales`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.trials import ScaleOptions
from weedrx.flags import Force, Json, with_options
from weedrx.views.findings import PageFolder, present


@with_options("given", ScaleOptions)
def command(
    given: dict[str, Any],
    survey: Annotated[
        Path, typer.Argument(metavar="SURVEY", help="A nested survey, one row for each sample.")
    ],
    out: PageFolder = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the scales at which weeds vary, and at which they follow the soil.

    Divides the variance of a nested survey among its stages by REML (Metcalfe et al. 2016).

    Example: weedrx scales nests.csv --value count --stages station,s2,s3 --soil clay,pH
    """
    from prescription.trials import analyse_scales

    options = ScaleOptions.parse(given)
    present(lambda: analyse_scales(survey, options), out, force, as_json)
