"""Analyse a dose-response trial, from the user's table to a curve and a herbicide file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from prescription.agronomy.catalogue import ANY_WEED, Herbicide, Response, Weed
from prescription.agronomy.equations import surviving_share
from prescription.base.errors import InputError
from prescription.base.messages import (
    Message,
    Remarks,
    as_notes,
    as_warnings,
    counted,
    flag,
    joined,
    quoted,
)
from prescription.base.presets import preset_names
from prescription.files.layers import read_table
from prescription.trials import rows
from prescription.trials.doses.curve import STEEPEST, DoseCurve, start_and_end
from prescription.trials.doses.fitting import fit_amounts, fit_counts
from prescription.trials.doses.options import DoseFitOptions, HerbicideFileOptions
from prescription.trials.doses.reading import DoseTrial, read_trial
from prescription.trials.doses.report import DoseResult, plot_doses
from prescription.trials.findings import SIGNIFICANT_P, Findings, p_words, rounded

_FILE_KEYS = {
    "active": "active_g_ha",
    "strength": "strength_g_l",
    "herbicide_cost": "cost_per_ha",
}
_HEADING = """\
# Written by weedrx dose-fit, for: weedrx build --herbicide FILE
# ed50 is a share of the label dose; lower and upper are shares of the untreated weed.
# ed50_sd is the error of this one trial. Between fields and years the spread is larger.
"""


def analyse_doses(path: Path | str, options: DoseFitOptions) -> Findings:
    """Do what `weedrx dose-fit` does."""
    table = read_table(path, options)
    trial = read_trial(table.take(rows.rows_where(table, options.where)), options)
    try:
        result = DoseResult(trial, _fit(trial, options))
    except InputError as error:
        raise InputError(
            "{source}: {error}", error.setting, source=table.source, error=error
        ) from error
    conclusions, numbers, files = result.conclusions(), result.numbers(), {}
    for warning in result.warnings():
        table.remarks.warn(warning)
    if options.label_dose:
        response = _survival(result, options, options.label_dose, table.remarks)
        source = f"Dose response fitted to {Path(path).name} ({counted(len(trial.dose), 'row')})"
        files["herbicide.toml"] = _herbicide_text(response, options, source)
        numbers["herbicide_response"] = response.model_dump()
        conclusions.append(
            Message(
                "The label dose leaves {at_label:.1%} of the weed, and half of "
                "it {at_half:.1%}. Give herbicide.toml to build {--herbicide}.",
                at_label=surviving_share(1.0, response),
                at_half=surviving_share(0.5, response),
            )
        )

    title = f"{trial.response_name} against {trial.dose_name}"
    return Findings(
        title=title[0].upper() + title[1:],
        subtitle=f"{table.source}: {len(trial.dose):,} rows at {len(np.unique(trial.dose))} doses",
        conclusions=conclusions,
        listings=[result.listing()],
        notes=as_notes(table.notes, "metric"),
        warnings=as_warnings(table.warnings, "metric"),
        numbers=numbers,
        draw=lambda: plot_doses(result, options.label_dose),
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
            "The trial shows no effect of dose ({p}), so it makes no "
            "herbicide file. Leave out {--label-dose} to see the fit.",
            "label_dose",
            p=p_words(curve.effect_p),
        )
    if trial.rises != options.percent_control:
        raise InputError(
            "{response_name} {direction} with dose. A herbicide file needs an amount of weed, "
            "counts with {--total} or {--alive}, or a rising score with {--percent-control}.",
            "percent_control",
            response_name=quoted(trial.response_name),
            direction="rises" if trial.rises else "falls",
        )
    none_left, end = (100.0, "upper") if trial.rises else (0.0, "lower")
    untreated, limit = start_and_end(curve)
    if (limit - none_left) * (untreated - none_left) < 0:
        curve = _fit(trial, options.model_copy(update={end: none_left}))
        remarks.warn(
            "The curve ends at {limit:.5g}, beyond complete control, so for the herbicide file it "
            "was fitted again with {option} {none_left:g}, which gives an ED50 of "
            "{ed50}. Add that flag to see that curve.",
            limit=limit,
            option=flag(end),
            none_left=none_left,
            ed50=rounded(curve.ed50.value),
        )
    if not trial.dose[trial.dose > 0].min() <= label_dose <= trial.dose.max():
        remarks.warn(
            "The label dose of {label_dose:g} lies outside the doses tested. Check that it is "
            "in the unit of {dose_name}.",
            label_dose=label_dose,
            dose_name=quoted(trial.dose_name),
        )
    return _as_response(curve, label_dose, none_left)


def _as_response(curve: DoseCurve, label_dose: float, none_left: float = 0.0) -> Response:
    """The share of the untreated weed that survives each share of the label dose.

    Dividing by the untreated response is Abbott's (1925) correction: plants that die anyway are
    no credit to the herbicide. `none_left` is the response when no weed is left.
    """
    ed50 = curve.ed50
    untreated, limit = (end - none_left for end in start_and_end(curve))
    if not (untreated and 0 <= limit / untreated < 1):
        raise InputError("The curve does not fall from some weed towards none.", "response")
    values = {
        "ed50": ed50.value / label_dose,
        "ed50_sd": (ed50.standard_error or 0.0) / label_dose,
        "slope": min(curve.slope.value, STEEPEST),
        "lower": abs(limit / untreated),
        "upper": 1.0,
    }
    if values["ed50_sd"] > values["ed50"]:
        raise InputError(
            "The ED50's standard error exceeds the ED50, which is too vague for a herbicide file. "
            "Test more doses where the response changes, or fix a limit with {--lower} or "
            "{--upper}.",
            "label_dose",
        )
    return Response(**{key: float(f"{value:.5g}") for key, value in values.items()})


def _herbicide_text(response: Response, options: HerbicideFileOptions, source: str) -> str:
    """The file. A known herbicide supplies what the options leave out, and its other weeds."""
    name, weed = options.herbicide or "herbicide", options.weed
    if weed and weed.lower().endswith(".toml"):
        weed = Weed.load(weed).name
    values: dict[str, Any] = {"name": name, "source": source, "response": {}}
    if name.lower().endswith(".toml") or name.lower() in preset_names("herbicide"):
        base = Herbicide.load(name)
        # Beside a curve for any weed, an old one for a named weed would win.
        others = _other_weeds(base, weed) if weed else {}
        source += f". The rest is from {base.name}" + (f": {base.source}" if base.source else "")
        values = base.model_dump() | {"source": source, "response": others}
    given = {key: getattr(options, setting) for setting, key in _FILE_KEYS.items()}
    values |= {key: value for key, value in given.items() if value is not None}
    if missing := [setting for setting, key in _FILE_KEYS.items() if key not in values]:
        raise InputError(
            "The herbicide file also needs {missing}. Or name a preset "
            "or file with {--herbicide}: the presets are {presets}.",
            missing[0],
            missing=joined(map(flag, missing), ", "),
            presets=", ".join(preset_names("herbicide")),
        )
    values["response"][weed or ANY_WEED] = response
    fields = Herbicide(**values).model_dump(mode="json")
    return _HEADING + tomlkit.dumps(
        {key: it for key, it in fields.items() if it not in ("", [], 0) or key == "cost_per_ha"}
    )


def _other_weeds(base: Herbicide, name: str) -> dict[str, Response]:
    replaced = base.response_of(Weed(name=name, loss={}))
    return {key: it for key, it in base.response.items() if it is not replaced or key == ANY_WEED}
