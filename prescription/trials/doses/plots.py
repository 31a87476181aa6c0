"""The plot of a dose-response trial, by caption."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from prescription.pages.plots import AMBER, GREEN, GREY, INK, as_text, new_figure
from prescription.trials.doses.curve import start_and_end
from prescription.trials.panels import WIDE_IN

if TYPE_CHECKING:
    from prescription.trials.doses.report import DoseResult


def plot_doses(result: DoseResult, label_dose: float | None) -> dict[str, Figure]:
    """The data and the curve on a logarithmic axis, with the untreated rows at its left end."""
    trial, curve = result.trial, result.curve
    figure, (axes,) = new_figure(WIDE_IN, 3.8)
    tested = np.unique(trial.dose[trial.dose > 0])
    zero, end = tested[0] / 5, tested[-1] * 1.5
    dose = np.geomspace(zero * 1.6, end, 200)
    mean, half = curve.band(dose)
    axes.plot(np.maximum(trial.dose, zero), trial.response, "o", color=INK, ms=4, alpha=0.6)
    axes.plot(dose, mean, color=GREEN)
    axes.plot([zero / 1.15, zero * 1.15], [start_and_end(curve)[0]] * 2, color=GREEN)
    axes.set_ylim(axes.get_ylim())
    limits = (-np.inf, np.inf) if trial.plants is None else (0, 1)
    low, high = np.clip([mean - half, mean + half], *limits)
    axes.fill_between(dose, low, high, color=GREEN, alpha=0.15, lw=0)
    marks = {f"ED{share}": result.estimates[f"ed{share}"].value for share in (50, 90)}
    for name, at in (marks | {"label": label_dose or 0.0}).items():
        if dose[0] < at < end:
            colour = AMBER if name == "label" else GREY
            axes.axvline(at, color=colour, lw=1, ls="--")
            where = axes.get_xaxis_transform()
            axes.text(at, 0.99, name, size=8, rotation=90, ha="right", va="top", transform=where)
    axes.set(xscale="log", xlim=(zero / 1.3, end), ylabel=as_text(trial.response_name))
    ticks = tested[:: math.ceil(len(tested) / 10)]
    axes.set_xticks([zero, *ticks], ["0", *(f"{tick:.4g}" for tick in ticks)])
    axes.minorticks_off()
    axes.set(xlabel=as_text(f"{trial.dose_name} (logarithmic)"))
    return {"Each row of the trial, and the fitted curve with its 95% band.": figure}
