"""`weedrx trial`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base.errors import InputError
from prescription.base.options import files_of
from prescription.trials import Findings, TrialOptions
from weedrx.flags import Force, JobFile, Json, with_options
from weedrx.printing import progress_bar
from weedrx.views.findings import PageFolder, present


@with_options("given", TrialOptions, without=["min_control", "policy", "aggregate"])
def command(
    given: dict[str, Any],
    yields: Annotated[
        Path | None,
        typer.Argument(metavar="[YIELDS]", help="Yield-monitor points. Leave out to lay out."),
    ] = None,
    out: PageFolder = None,
    job_file: JobFile = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Lay out a strip trial of nitrogen or herbicide dose, or analyse its yields.

    Without YIELDS, writes a randomised trial as a prescription map. With YIELDS, fits a response
    for each site (Hurley et al. 2004), and gives the best rates, what they gain and their
    prescription map.

    Example: weedrx trial --boundary f.geojson --rates 0,60,120,180 --recommended 120 --out plan

    Example: weedrx trial yield.csv --layout plan --yield-unit t/ha --crop-price 200
    --input-price 1.1 --recommended 120 --out result
    """
    options = TrialOptions.parse(given, file=job_file)
    if yields is None and not (out and options.boundary):
        raise InputError(
            "To lay out a trial, give --boundary FILE, --rates and --out DIR. To analyse one, "
            "name the file of yields."
        )

    def work() -> Findings:
        from prescription import trials

        if yields is None:
            return trials.lay_out_trial(options, out or ".")
        with progress_bar() as progress:
            return trials.analyse_trial(yields, options, progress=progress)

    names = [] if yields else ["strips.geojson", "trial.toml"]
    has_map = bool(options.boundary or options.layout)
    # The analysis may go into a folder of its own inside the layout's.
    inputs = [path for path in files_of(options) if path != options.layout or path.is_file()]
    if options.layout:
        inputs += [options.layout / name for name in ("map.gpkg", "strips.geojson", "trial.toml")]
    present(work, out, force, as_json, inputs=inputs, names=names, has_map=has_map)
