"""`weedrx variogram`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.mapping import VariogramOptions
from weedrx.flags import Force, Json, with_options
from weedrx.printing import note, print_json, print_table, say, warn

_COLUMNS = {
    "azimuth_deg": ("Azimuth", "g"),
    "distance_m": ("Distance (m)", ",.4g"),
    "pairs": ("Pairs", ","),
    "semivariance": ("Semivariance", ",.5g"),
    "model": ("Model", ",.5g"),
}


@with_options("given", VariogramOptions)
def command(
    survey: Annotated[Path, typer.Argument(metavar="SURVEY", help="Points with any measurement.")],
    given: dict[str, Any],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="PATH", help="A .png plot, a .csv table, or a folder for both."
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show how far a variable's pattern reaches, and fit a model for `map`.

    Example: weedrx variogram counts.csv --transform log --directions 0,90 --out variogram.png
    """
    from prescription.mapping import analyse_variogram
    from prescription.mapping.files import check_variogram_output
    from prescription.mapping.models import model_sentence, validation_sentence

    options = VariogramOptions.parse(given)
    if out:
        check_variogram_output(out, force=force)
    result = analyse_variogram(survey, options)
    if out:
        result.write(out, force=force)
    note(result.notes)
    warn(result.warnings)
    if as_json:
        print_json({**result.summary(), "out": out and str(out)})
        return
    say(f"{result.label}: {result.samples:,} samples", "bold")
    lags = result.lags()
    rows = ([format(value, _COLUMNS[key][1]) for key, value in lag.items()] for lag in lags)
    print_table([_COLUMNS[key][0] for key in lags[0]], rows, left=0)
    if result.fit:
        if len(result.fit.candidates) > 1:
            say()
            tried = (
                (f"{one.model:.3g}", f"{one.log_likelihood:.1f}", f"{one.score:.1f}")
                for one in result.fit.candidates
            )
            print_table(["Models tried", "Log-lik.", "Score"], tried)
        say()
        say(f'--model "{result.fit.model:.4g}"', "bold")
        say(model_sentence(result.fit.model))
    if result.validation:
        say(validation_sentence(result.validation))
    if out:
        say(f"Wrote {out}")
