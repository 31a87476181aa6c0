"""A dose-response trial, from the user's table to a curve and a herbicide file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from prescription.agronomy.catalogue import Response
from prescription.agronomy.equations import surviving_share
from prescription.arrays import Floats
from prescription.errors import InputError
from prescription.remarks import counted, quoted
from prescription.tables.files import read_table
from prescription.tables.table import Table
from prescription.trials import rows
from prescription.trials.dose_curve import STEEPEST, DoseCurve, Estimate, fit_amounts, fit_counts
from prescription.trials.findings import Findings, Listing, p_words, rounded
from prescription.trials.herbicide_file import herbicide_text, response_of
from prescription.trials.options import DoseFitOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ROWS = 100_000
_VAGUE_RATIO = 10.0


@dataclass(frozen=True, eq=False)
class DoseTrial:
    """The rows of a trial. For counts, `response` is the share of `plants` that survived."""

    dose_name: str
    response_name: str
    dose: Floats
    response: Floats
    plants: Floats | None = None

    @property
    def method(self) -> str:
        """How such data are fitted."""
        return "least squares" if self.plants is None else "binomial likelihood"

    @property
    def rises(self) -> bool:
        """Whether the response is greater at higher doses."""
        rank = np.unique(self.dose, return_inverse=True)[1]
        return bool((rank - rank.mean()) @ self.response > 0)


def analyse_doses(path: Path | str, options: DoseFitOptions) -> Findings:
    """Do what `weedrx dose-fit` does."""
    table = read_table(path, options)
    trial = _read(table.take(rows.rows_where(table, options.where)), options)
    try:
        curve = _fit(trial, options)
    except InputError as error:
        raise InputError(f"{table.source}: {error}", error.setting) from error
    warnings = list(_warnings(trial, curve))
    estimates = _estimates(curve)
    conclusions, files = _conclusions(trial, curve), {}
    figures: dict[str, Any] = {name: estimate.value for name, estimate in estimates.items()}
    figures |= {
        "dose": trial.dose_name,
        "response": trial.response_name,
        "rises": bool(curve.limit.value > curve.untreated.value),
        "method": trial.method,
        "rows": len(trial.dose),
        "standard_errors": {name: it.standard_error for name, it in estimates.items()},
        "intervals": {name: it.interval for name, it in estimates.items()},
        "rss" if trial.plants is None else "deviance": curve.misfit,
    }
    tests = ("effect_p", "lack_of_fit_p", "dispersion", "dispersion_p")
    figures |= {key: value for key, value in asdict(curve).items() if key in tests}
    if options.label_dose:
        response, remarks = _survival(trial, curve, options, options.label_dose)
        source = f"Dose response fitted to {Path(path).name} ({counted(len(trial.dose), 'row')})"
        files["herbicide.toml"] = herbicide_text(response, options, source)
        figures["herbicide_response"] = response.model_dump()
        warnings += remarks
        conclusions.append(
            f"The label dose leaves {surviving_share(1.0, response):.1%} of the weed, and half of "
            f"it {surviving_share(0.5, response):.1%}. Give herbicide.toml to build --herbicide."
        )
    elif options.herbicide or options.weed or options.active or options.strength:
        raise InputError(
            f"A herbicide file needs --label-dose, in the unit of {quoted(trial.dose_name)}.",
            "label_dose",
        )

    def draw() -> Mapping[str, Figure]:
        from prescription.trials.plots import plot_doses

        return plot_doses(trial, curve, options.label_dose)

    return Findings(
        f"{trial.response_name[:1].upper()}{trial.response_name[1:]} against {trial.dose_name}",
        f"{table.source}: {len(trial.dose):,} rows at {len(np.unique(trial.dose))} doses",
        conclusions,
        [_listing(trial, estimates)],
        figures,
        draw,
        table.notes,
        [*table.warnings, *warnings],
        files,
    )


def _read(table: Table, options: DoseFitOptions) -> DoseTrial:
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.source} has {len(table):,} rows, over the limit of {MAX_ROWS:,}.")
    keys = [key for key in ("dose", "response", "total", "alive") if getattr(options, key)]
    names = [table.column(getattr(options, key), key) for key in keys]
    if len(keys) < 2 or len(set(names)) < len(names):
        raise InputError("--dose, --response and any count each need their own column.", "response")
    columns = np.array([table.numbers(name, key) for name, key in zip(names, keys, strict=True)])
    kept = rows.kept_rows(table, np.isnan(columns).any(axis=0), "a blank")
    table, columns = table.take(kept), columns[:, kept]
    rows.refuse_rows(
        table, np.abs(columns).max(axis=0) > 1e30, "a number is too large.", "response"
    )
    dose, response, *counts = columns
    rows.refuse_rows(table, dose < 0, "the dose is negative. Give doses, not logarithms.", "dose")
    if counts:
        return _counted(table, names, columns, is_total=bool(options.total))
    if options.transform == "log":
        rows.refuse_rows(table, response <= 0, "no logarithm. Use --transform sqrt.", "transform")
    if options.transform == "sqrt":
        rows.refuse_rows(table, response < 0, "a negative response has no root.", "transform")
    if options.percent_control:
        rows.refuse_rows(table, response > 100, "control is over 100 per cent.", "response")
        if response.max() <= 1:
            raise InputError(
                f"{table.source}: {quoted(names[1])} never exceeds 1, so it holds shares. "
                "Multiply it by 100 for --percent-control.",
                "percent_control",
            )
    trial = DoseTrial(names[0], names[1], dose, response)
    if trial.rises and not options.percent_control and (response == response.round()).all():
        table.remarks.warn(
            f"{quoted(names[1])} was fitted as an amount. If it counts dead plants, give --total "
            "or --alive; if it is a score, --percent-control."
        )
    return trial


def _counted(table: Table, names: list[str], columns: Floats, *, is_total: bool) -> DoseTrial:
    dose, count, other = columns
    broken = ((columns[1:] < 0) | (columns[1:] % 1 != 0)).any(axis=0)
    rows.refuse_rows(table, broken, "plants are counted in whole numbers from 0.", "response")
    plants = other if is_total else count + other
    problem = (
        f"{quoted(names[1])} exceeds {quoted(names[2])}. If that column counts the survivors, "
        "name it with --alive."
    )
    rows.refuse_rows(table, count > plants, problem, "total")
    if not is_total and (count <= other).all() and (count == other)[count > 0].any():
        table.remarks.warn(
            f"{quoted(names[1])} reaches {quoted(names[2])} but never exceeds it, as if "
            f"{quoted(names[2])} were the plants before spraying. If so, name it with --total."
        )
    kept = rows.kept_rows(table, plants == 0, "no plants")
    dose, share, plants = dose[kept], count[kept] / plants[kept], plants[kept]
    dead = not is_total or DoseTrial("", "", dose, share).rises
    trial = DoseTrial(names[0], "share surviving", dose, 1 - share if dead else share, plants)
    if trial.rises:
        raise InputError(
            f"{table.source}: more plants survive at higher doses. Are --response (the dead) and "
            "--alive swapped?",
            "alive",
        )
    if is_total:
        table.remarks.note(
            f"{quoted(names[1])} {'rises' if dead else 'falls'} with dose, so it was read as the "
            f"{'dead' if dead else 'survivors'} out of {quoted(names[2])}."
        )
    return trial


def _fit(trial: DoseTrial, options: DoseFitOptions) -> DoseCurve:
    lower, upper = options.lower, options.upper
    if lower is not None and upper is not None and lower >= upper:
        raise InputError("--lower must be less than --upper.", "lower")
    untreated, limit = (lower, upper) if trial.rises else (upper, lower)
    if trial.plants is None:
        return fit_amounts(
            trial.dose,
            trial.response,
            untreated=untreated,
            limit=limit,
            transform=options.transform,
        )
    alive = np.rint(trial.response * trial.plants)
    return fit_counts(trial.dose, alive, trial.plants, untreated=untreated, limit=limit)


def _survival(
    trial: DoseTrial, curve: DoseCurve, options: DoseFitOptions, label_dose: float
) -> tuple[Response, list[str]]:
    """The curve as the share of the weed that survives, and warnings about that."""
    if curve.effect_p >= 0.05:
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
    warnings = []
    none_left, end = (100.0, "upper") if trial.rises else (0.0, "lower")
    if (curve.limit.value - none_left) * (curve.untreated.value - none_left) < 0:
        curve = _fit(trial, options.model_copy(update={end: none_left}))
        warnings.append(
            f"The curve ends beyond complete control, so for the herbicide file it was fitted "
            f"again with --{end} {none_left:g}."
        )
    if not trial.dose[trial.dose > 0].min() <= label_dose <= trial.dose.max():
        warnings.append(
            f"The label dose of {label_dose:g} lies outside the doses tested. Check that it is "
            f"in the unit of {quoted(trial.dose_name)}."
        )
    return response_of(curve, label_dose, none_left), warnings


def _estimates(curve: DoseCurve) -> dict[str, Estimate]:
    lower, upper = sorted([curve.limit, curve.untreated], key=lambda end: end.value)
    doses = {f"ed{per_cent}": curve.effective_dose(per_cent) for per_cent in (50, 90, 10)}
    return {**doses, "slope": curve.slope, "lower": lower, "upper": upper}


def _span(estimate: Estimate) -> str:
    return " to ".join(map(rounded, estimate.interval)) if estimate.interval else "fixed"


def _conclusions(trial: DoseTrial, curve: DoseCurve) -> list[str]:
    if curve.effect_p >= 0.05:
        return [
            f"The trial shows no effect of dose ({p_words(curve.effect_p)}), so its ED50 means "
            "nothing."
        ]
    ed50, ed90 = curve.effective_dose(50), curve.effective_dose(90)
    lines = [
        f"Half the effect comes at a dose of {rounded(ed50.value)} (95% interval {_span(ed50)}), "
        f"and nine tenths at {rounded(ed90.value)} ({_span(ed90)}), in the unit of column "
        f"{quoted(trial.dose_name)}.",
        f"The whole effect takes {trial.response_name} from {rounded(curve.untreated.value)} "
        f"untreated to {rounded(curve.limit.value)}.",
    ]
    if curve.dispersion is not None and curve.dispersion_p is not None:
        verdict = "more" if curve.dispersion > 1 else "no more"
        lines.append(
            f"The counts scatter {verdict} than binomial ones (dispersion {curve.dispersion:.2f}, "
            f"{p_words(curve.dispersion_p)})."
            + " The intervals are widened to match."
            * (curve.dispersion > 1)
        )
    return lines


def _warnings(trial: DoseTrial, curve: DoseCurve) -> Iterator[str]:
    tested = trial.dose[trial.dose > 0]
    for per_cent in (50, 90):
        if not tested.min() <= curve.effective_dose(per_cent).value <= tested.max():
            yield (
                f"The ED{per_cent} lies outside the doses tested ({tested.min():g} to "
                f"{tested.max():g}), so it rests on the curve's shape alone."
            )
    low, high = curve.effective_dose(50).interval or (1, 1)
    if curve.slope.value > 0.9 * STEEPEST or high > _VAGUE_RATIO * low:
        yield (
            "The trial does not settle the curve. Test more doses where the response changes"
            + (", or fix a limit with --lower or --upper." if trial.plants is None else ".")
        )
    if curve.lack_of_fit_p is not None and curve.lack_of_fit_p < 0.05:
        yield (
            f"The means of the doses stray from the curve ({p_words(curve.lack_of_fit_p)}). Look "
            "at the plot: low doses may stimulate growth, or the weeds may be of two kinds."
        )
    if not (trial.dose == 0).any():
        yield "The trial has no untreated rows, so the response at dose 0 is not measured."


def _listing(trial: DoseTrial, estimates: Mapping[str, Estimate]) -> Listing:
    def title(name: str) -> str:
        if name.startswith("ed"):
            return f"{name.upper()} ({trial.dose_name})"
        return "Slope" if name == "slope" else f"{name.title()} limit ({trial.response_name})"

    return Listing(
        f"Log-logistic curve, by {trial.method}",
        ["", "Estimate", "Std error", "95% interval"],
        [
            [
                title(name),
                rounded(it.value),
                rounded(it.standard_error) if it.standard_error else "",
                _span(it),
            ]
            for name, it in estimates.items()
        ],
        "An ED is the dose that gives that per cent of the change from one limit to the other.",
    )
