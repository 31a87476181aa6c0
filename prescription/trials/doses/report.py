"""A fitted dose response in words, tables, JSON and a plot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from prescription.base.messages import Message, names, quoted
from prescription.trials.doses.curve import STEEPEST, DoseCurve, Estimate, start_and_end
from prescription.trials.doses.fitting import f_test
from prescription.trials.doses.reading import DoseTrial
from prescription.trials.findings import SIGNIFICANT_P, Listing, p_words, rounded
from prescription.trials.rows import numbered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VAGUE_RATIO = 10.0
_MOST_GROUPS = 12
_POOLED_P = 0.001


@dataclass(frozen=True, eq=False)
class DoseResult:
    """A trial and its curve."""

    trial: DoseTrial
    curve: DoseCurve

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """By their keys in JSON."""
        curve = self.curve
        return {
            "ed50": curve.ed50,
            "ed90": curve.effective_dose(0.9),
            "ed10": curve.effective_dose(0.1),
            "slope": curve.slope,
            "lower": curve.lower,
            "upper": curve.upper,
        }

    def conclusions(self) -> list[str]:
        """The effective doses, the whole effect, and the scatter of counts."""
        trial, curve = self.trial, self.curve
        if curve.effect_p >= SIGNIFICANT_P:
            return [
                f"The trial shows no effect of dose ({p_words(curve.effect_p)}), so its ED50 means "
                "nothing."
            ]
        ed50, ed90 = self.estimates["ed50"], self.estimates["ed90"]
        untreated, limit = map(rounded, start_and_end(curve))
        lines = [
            f"Half the effect comes at a dose of {rounded(ed50.value)} (95% interval "
            f"{_span(ed50)}), and nine tenths at {rounded(ed90.value)} ({_span(ed90)}), in the "
            f"unit of column {quoted(trial.dose_name)}.",
            f"The whole effect takes {trial.response_name} from {untreated} untreated to {limit}.",
        ]
        if curve.dispersion is None or curve.dispersion_p is None:
            return lines
        test = f"(dispersion {curve.dispersion:.2f}, {p_words(curve.dispersion_p)})"
        if curve.dispersion <= 1:
            return [*lines, f"The counts scatter no more than binomial ones {test}."]
        return [
            *lines,
            f"The counts scatter more than binomial ones {test}. The intervals are widened to "
            "match.",
        ]

    def warnings(self) -> Iterator[str]:
        """Where the trial does not pin the curve down, or the curve does not fit."""
        trial, curve = self.trial, self.curve
        tested = trial.dose[trial.dose > 0]
        for name in ("ed50", "ed90"):
            if not tested.min() <= self.estimates[name].value <= tested.max():
                yield (
                    f"The {name.upper()} lies outside the doses tested ({tested.min():g} to "
                    f"{tested.max():g}), so it rests on the curve's shape alone."
                )
        low, high = self.estimates["ed50"].interval or (1, 1)
        if curve.slope.value > 0.9 * STEEPEST or high > _VAGUE_RATIO * low:
            fix_limit = Message(", or fix a limit with {--lower} or {--upper}.")
            yield (
                "The trial does not settle the curve. Test more doses where the response changes"
                + (fix_limit if trial.plants is None else ".")
            )
        if curve.lack_of_fit_p is not None and curve.lack_of_fit_p < SIGNIFICANT_P:
            yield (
                f"The means of the doses stray from the curve ({p_words(curve.lack_of_fit_p)}). "
                "Look at the plot: low doses may stimulate growth, or the weeds may be of two "
                "kinds."
            )
        if not (trial.dose == 0).any():
            yield "The trial has no untreated rows, so the response at dose 0 is not measured."
        if curve.effect_p < SIGNIFICANT_P and (column := self._pooled_column()):
            labels = list(dict.fromkeys(trial.table.texts(column)))
            yield Message(
                "The rows differ by {column} ({labels}), and were fitted as one. "
                "For a curve of each, add {--where} {condition}.",
                column=quoted(column),
                labels=names(labels),
                condition=quoted(f"{column}={labels[0]}"),
            )

    def _pooled_column(self) -> str | None:
        """A column whose groups each have doses enough for a curve, and differ about this one."""
        trial = self.trial
        residuals = trial.response - self.curve.band(trial.dose)[0]
        for column in trial.table.names:
            groups = len(set(trial.table.cells[column]))
            if not 2 <= groups <= min(_MOST_GROUPS, len(residuals) / 5):
                continue
            group = numbered(trial.table.texts(column))
            if min(len(set(trial.dose[group == one])) for one in range(group.max() + 1)) < 4:
                continue
            within = residuals - (np.bincount(group, residuals) / np.bincount(group))[group]
            total, rows = len(residuals) * residuals.var(), len(residuals)
            p_value = f_test(total, rows - 1, float(within @ within), rows - group.max() - 1)
            if p_value is not None and p_value < _POOLED_P:
                return column
        return None

    def listing(self) -> Listing:
        """The estimates."""
        trial = self.trial
        titles = {f"ed{share}": f"ED{share} ({trial.dose_name})" for share in (10, 50, 90)}
        titles |= {
            end: f"{end.title()} limit ({trial.response_name})" for end in ("lower", "upper")
        }
        return Listing(
            f"Log-logistic curve, by {trial.method}",
            ["", "Estimate", "Std error", "95% interval"],
            [
                [
                    titles.get(name, name.title()),
                    rounded(it.value),
                    rounded(it.standard_error) if it.standard_error else "",
                    _span(it),
                ]
                for name, it in self.estimates.items()
            ],
            "An ED is the dose that gives that per cent of the change from one limit to the other.",
        )

    def numbers(self) -> dict[str, Any]:
        """For JSON, which has no infinity: an interval without an upper bound ends in null."""
        trial, curve, estimates = self.trial, self.curve, self.estimates
        return {name: it.value for name, it in estimates.items()} | {
            "dose": trial.dose_name,
            "response": trial.response_name,
            "rises": curve.rises,
            "method": trial.method,
            "rows": len(trial.dose),
            "standard_errors": {name: it.standard_error for name, it in estimates.items()},
            "intervals": {
                name: it.interval and [end if math.isfinite(end) else None for end in it.interval]
                for name, it in estimates.items()
            },
            "rss" if trial.plants is None else "deviance": curve.misfit,
            "effect_p": curve.effect_p,
            "lack_of_fit_p": curve.lack_of_fit_p,
            "dispersion": curve.dispersion,
            "dispersion_p": curve.dispersion_p,
        }


def plot_doses(result: DoseResult, label_dose: float | None) -> dict[str, Figure]:
    """The data and the curve on a logarithmic axis, with the untreated rows at its left end."""
    from prescription.base.plots import AMBER, GREEN, GREY, INK, WIDE_IN, as_text, new_figure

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


def _span(estimate: Estimate) -> str:
    if estimate.interval is None:
        return "fixed"
    low, high = estimate.interval
    return (
        f"{rounded(low)} to {rounded(high)}" if math.isfinite(high) else f"{rounded(low)} or more"
    )
