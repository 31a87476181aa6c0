"""A dose-response trial, from the user's table to a curve and a herbicide file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from prescription.agronomy.catalogue import Response
from prescription.agronomy.equations import surviving_share
from prescription.errors import InputError
from prescription.remarks import Remarks, counted, quoted
from prescription.tables.files import read_table
from prescription.trials import rows
from prescription.trials.doses.curve import DoseCurve, start_and_end
from prescription.trials.doses.fitting import fit_amounts, fit_counts
from prescription.trials.doses.herbicide_file import herbicide_text, response_of
from prescription.trials.doses.options import DoseFitOptions
from prescription.trials.doses.reading import DoseTrial, read_trial
from prescription.trials.doses.report import DoseResult
from prescription.trials.findings import SIGNIFICANT_P, Findings, p_words, rounded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def analyse_doses(path: Path | str, options: DoseFitOptions) -> Findings:
    """Do what `weedrx dose-fit` does."""
    table = read_table(path, options)
    trial = read_trial(table.take(rows.rows_where(table, options.where)), options)
    try:
        result = DoseResult(trial, _fit(trial, options))
    except InputError as error:
        raise InputError(f"{table.source}: {error}", error.setting) from error
    conclusions, numbers, files = result.conclusions(), result.numbers(), {}
    for warning in result.warnings():
        table.remarks.warn(warning)
    if options.label_dose:
        response = _survival(result, options, options.label_dose, table.remarks)
        source = f"Dose response fitted to {Path(path).name} ({counted(len(trial.dose), 'row')})"
        files["herbicide.toml"] = herbicide_text(response, options, source)
        numbers["herbicide_response"] = response.model_dump()
        conclusions.append(
            f"The label dose leaves {surviving_share(1.0, response):.1%} of the weed, and half of "
            f"it {surviving_share(0.5, response):.1%}. Give herbicide.toml to build --herbicide."
        )

    def draw() -> Mapping[str, Figure]:
        from prescription.trials.doses.plots import plot_doses

        return plot_doses(result, options.label_dose)

    title = f"{trial.response_name} against {trial.dose_name}"
    return Findings(
        title=title[0].upper() + title[1:],
        subtitle=f"{table.source}: {len(trial.dose):,} rows at {len(np.unique(trial.dose))} doses",
        conclusions=conclusions,
        listings=[result.listing()],
        notes=table.notes,
        warnings=table.warnings,
        numbers=numbers,
        draw=draw,
        files=files,
    )


def _fit(trial: DoseTrial, options: DoseFitOptions) -> DoseCurve:
    dose, lower, upper = trial.dose, options.lower, options.upper
    if trial.plants is None:
        return fit_amounts(
            dose, trial.response, lower=lower, upper=upper, transform=options.transform
        )
    alive = np.rint(trial.response * trial.plants)
    return fit_counts(dose, alive, trial.plants, lower=lower, upper=upper)


def _survival(
    result: DoseResult, options: DoseFitOptions, label_dose: float, remarks: Remarks
) -> Response:
    """The curve as the share of the weed that survives."""
    trial, curve = result.trial, result.curve
    if curve.effect_p >= SIGNIFICANT_P:
        raise InputError(
            f"The trial shows no effect of dose ({p_words(curve.effect_p)}), so it makes no "
            "herbicide file. Leave out --label-dose to see the fit.",
            "label_dose",
        )
    if trial.rises != options.percent_control:
        raise InputError(
            f"{quoted(trial.response_name)} {'rises' if trial.rises else 'falls'} with dose. A "
            "herbicide file needs an amount of weed, counts with --total or --alive, or a rising "
            "score with --percent-control.",
            "percent_control",
        )
    none_left, end = (100.0, "upper") if trial.rises else (0.0, "lower")
    untreated, limit = start_and_end(curve)
    if (limit - none_left) * (untreated - none_left) < 0:
        curve = _fit(trial, options.model_copy(update={end: none_left}))
        remarks.warn(
            f"The curve ends at {limit:.5g}, beyond complete control, so for the herbicide file it "
            f"was fitted again with --{end} {none_left:g}, which gives an ED50 of "
            f"{rounded(curve.ed50.value)}. Add that flag to see that curve."
        )
    if not trial.dose[trial.dose > 0].min() <= label_dose <= trial.dose.max():
        remarks.warn(
            f"The label dose of {label_dose:g} lies outside the doses tested. Check that it is "
            f"in the unit of {quoted(trial.dose_name)}."
        )
    return response_of(curve, label_dose, none_left)
