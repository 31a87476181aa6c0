"""A study's result in words, tables, JSON and plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.defaults import agronomy_defaults, price_warnings
from prescription.base.formatting import Formatter
from prescription.base.messages import Message, Remarks, as_notes, as_warnings, joined
from prescription.base.plots import AMBER, GREEN, GREY, INK, as_text, new_figure
from prescription.base.units import DENSITY, PER_AREA, SMALL_AREA
from prescription.decision.passes import sprayer_of
from prescription.scouting.study.results import SPRAYINGS, Strategy, StudyResults
from prescription.scouting.study.season import CONFIDENCE, Interval, SurveyRun
from prescription.trials.findings import Findings, Listing

_FEW_FIELDS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoutingStudy(Findings):
    """The findings of a study, with its recommendation and its runs as data.

    Attributes:
        design: The design that pays best, or None if it is best not to scout.
        points: How many places to count with it.
        spray: "uniform" for one rate, or "map".
        gain_per_ha: What that earns, after costs, over the best single rate without counts.
        runs: The columns of runs.csv, which has a row for each simulated field and design.
    """

    design: str | None
    points: int
    spray: str
    gain_per_ha: float
    runs: Mapping[str, list[Any]]


def report(
    found: StudyResults,
    weeds: str,
    assumptions: Assumptions,
    remarks: Remarks,
    fainter: StudyResults | None = None,
) -> ScoutingStudy:
    """The findings for weeds that are like `weeds`; `fainter` has those at a lower persistence."""
    options, field = found.conditions.options, found.conditions.cells.field
    say = Formatter(options.units, options.currency)

    few = f"With under {_FEW_FIELDS} fields, the result and its intervals are rough."
    warnings = [
        *remarks.warnings,
        *assumptions.tank.remarks().warnings,
        *price_warnings(assumptions),
    ]
    warnings += [few] * (options.fields < _FEW_FIELDS)
    (design, points), runs = found.best.scheme or (None, 0), _runs(found)
    return ScoutingStudy(
        design=design,
        points=points,
        spray=found.best.spraying,
        gain_per_ha=found.best.over(found.unscouted).mean,
        runs=runs,
        title="Is scouting worth it?",
        subtitle=f"{field.name}, {say.area(field.area_ha)}: {options.fields} simulated seasons, "
        f"with weeds like {weeds}",
        conclusions=_conclusions(found, say) + ([_if_fainter(fainter, say)] if fainter else []),
        listings=[_accuracy_table(found, say), _profit_table(found, say)],
        numbers=_numbers(found, weeds)
        | {"at_lower_persistence": fainter and _numbers(fainter, weeds)},
        draw=lambda: _plots(found, say),
        notes=as_notes([*remarks.notes, *_assumed(found, weeds, assumptions, say)], options.units),
        warnings=as_warnings(warnings, options.units),
        files={"runs.csv": _csv(runs)},
    )


def _conclusions(found: StudyResults, say: Formatter) -> list[str]:
    best, base = found.best, found.unscouted
    words = _words(best, found)
    lines = [f"{words.capitalize()}." if best.scheme else f"Do not scout: {words}."]
    if best is not base:
        lines.append(
            f"All told, that earns {_difference(best.over(base), say)} than the best that "
            f"one rate can do without counts, which is to {_words(base, found)}."
        )
    survey = found.best_survey
    assert survey.scheme
    free = best if not best.scheme else found.best_of([c for c in found.strategies if not c.scheme])
    cost = found.cost(survey.scheme)
    worth = survey.over(free).mean * found.area_ha + cost
    if not best.scheme:
        lines.append(
            f"The best survey tried is to {_words(survey, found)}. After its costs, that earns "
            f"{_difference(survey.over(best), say)}."
        )
    lines.append(
        f"That survey costs {say.total(cost)}, and is worth {say.total(worth)} a season."
        if worth > 0
        else "That survey would not pay even if it were free: its errors cost more than it tells."
    )
    close = [c for c in found.strategies if c is not best and best.over(c).low <= 0]
    close.sort(key=lambda strategy: -strategy.profit_per_ha.mean())
    if any(strategy is free for strategy in close):
        lines.append(
            Message("Its lead over not scouting may be chance. More {--fields} would tell.")
        )
    elif close:
        more = f", as may {len(close) - 1} more of the choices" * (len(close) > 1)
        lines.append(
            f"Within the study's error, to {_words(close[0], found)} may be as good{more}."
        )
    mean, whole = (known.over(base).mean for known in (found.known_mean, found.known_map))
    lines.append(
        f"Knowing each season's best single rate would add {say.money(mean)} to one standing rate. "
        f"Knowing every patch would add {say.money(whole)}, or {say.total(whole * found.area_ha)} "
        "a season: the most that a drone map could be worth with this sprayer."
    )
    return lines


def _if_fainter(found: StudyResults, say: Formatter) -> str:
    assert found.earlier
    return Message(
        "If the patches persist less, with a correlation of {persistence:g} between the years, the "
        "best is to {best}. Last year's map then earns {earlier} than one rate without counts. "
        "{--persistence} studies one value alone.",
        persistence=found.conditions.weeds.persistence,
        best=_words(found.best, found),
        earlier=_difference(found.earlier.over(found.unscouted), say),
    )


def _words(strategy: Strategy, found: StudyResults) -> str:
    """What to do, to follow "the best is to"."""
    if strategy.scheme:
        spraying = "the map" if strategy.spraying == "map" else "one rate"
        return (
            f"count {strategy.scheme.points} places ({strategy.scheme.design}) and spray {spraying}"
        )
    if strategy.spraying == "map":
        return "spray by last year's map"
    dose = found.fixed_dose
    return f"spray {dose:.0%} of the label dose every season" if dose else "leave it unsprayed"


def _difference(gain: Interval, say: Formatter) -> str:
    sign, word = (1, "more") if gain.mean >= 0 else (-1, "less")
    low, high = (say.amount(limit) for limit in sorted((sign * gain.low, sign * gain.high)))
    return f"{say.money(abs(gain.mean))} {word} ({CONFIDENCE:.0%} interval {low} to {high})"


def _accuracy_table(found: StudyResults, say: Formatter) -> Listing:
    specs = {
        "mean_absolute_error": ".0%",
        "m1": ".2f",
        "m2": ".3f",
        "inefficiency_m1": ".1f",
        "inefficiency_m2": ".2f",
    }

    def cell(value: Interval, spec: str) -> str:
        return f"{value.mean:{spec}} ±{value.high - value.mean:{spec}}"

    rows = [
        [str(scheme), *(cell(found.accuracy(scheme)[name], spec) for name, spec in specs.items())]
        for scheme in found.schemes
    ]
    return Listing(
        "Accuracy: lower is better",
        ["Design", "Mean off", "M1", "M2", "SIE of M1", "SIE of M2"],
        rows,
        "Mean off is how far the counts' mean lies from the true one, on average. "
        "M1 is the map's mean squared error over the field's variance: at 1 it is no better than "
        "the true mean. M2 is the weighted squared error of the fitted variogram. Sampling "
        f"inefficiency (SIE) is each of them times the cost of a count, in {say.currency}. After "
        f"Faechner (2003), with our own weights for M2; ± is a {CONFIDENCE:.0%} interval.",
    )


def _profit_table(found: StudyResults, say: Formatter) -> Listing:
    def cells(strategy: Strategy | None) -> list[str]:
        if strategy is None:
            return ["", ""]
        gain = strategy.over(found.unscouted)
        gained = f"{say.amount(gain.mean, '+,.1f')} ±{say.amount(gain.high - gain.mean)}"
        return [
            say.amount(strategy.profit_per_ha.mean()),
            gained * (strategy is not found.unscouted),
        ]

    def row(title: str, cost: str, uniform: Strategy | None, mapped: Strategy | None) -> list[str]:
        return [title, cost, *cells(uniform), *cells(mapped)]

    rows = [
        row("No spray", "0", found.at_dose(0.0), None),
        row("Label rate", "0", found.at_dose(1.0), None),
        row("No counts", "0", found.unscouted, found.earlier),
        *(
            row(str(one), f"{found.cost(one):,.0f}", *(found.scouted[one, s] for s in SPRAYINGS))
            for one in found.schemes
        ),
        row("All known", "", found.known_mean, found.known_map),
    ]
    return Listing(
        f"Profit after the cost of scouting, {say.money_unit}",
        ["Design", f"Cost, {say.currency}", "One rate", "Gain", "Map", "Gain"],
        rows,
        f"Gain is over the one rate of No counts, {found.fixed_dose:.0%} of label, on the same "
        f"fields; ± is a {CONFIDENCE:.0%} interval. That rate is the best for these seasons in "
        "hindsight, which a grower would have to know. All known is charged nothing.",
    )


def _assumed(
    found: StudyResults, weeds: str, assumptions: Assumptions, say: Formatter
) -> list[str]:
    options, (visit, count) = found.conditions.options, found.tariff
    sprayer, means_m2 = sprayer_of(options), [season.mean_m2 for season in found.seasons]
    defaults = joined(
        (
            Message("{name}: {value} ({option})", name=one.name, value=one.value, option=one.flag)
            for one in agronomy_defaults(assumptions, say.system)
        ),
        "; ",
    )
    return [
        Message(
            "Weeds are like {weeds}, on cells of {cell}. The field's mean is {mean} ({--mean}), "
            "and runs from {least} to {most} between seasons "
            "({--season-cv} {season_cv:g}). That spread is assumed, and the answer hangs on it.",
            weeds=weeds,
            cell=say.length(options.cell),
            mean=say.density(found.conditions.weeds.mean_m2),
            least=say.density(min(means_m2)),
            most=say.density(max(means_m2)),
            season_cv=options.season_cv,
        ),
        Message(
            "Scouting costs {visit} a visit ({--visit-cost}) and {count:g} {currency} a "
            "count of {quadrat:.3g} ({--count-cost}), however long the walk.",
            visit=say.total(visit),
            count=count,
            currency=say.currency,
            quadrat=SMALL_AREA.of(options.quadrat_m2),
        ),
        f"The sprayer is a {sprayer.kind} boom of {say.length(sprayer.boom_m)} with "
        f"{len(sprayer.sections_m)} sections; the minimum dose is {options.min_dose:.0%} of label.",
        *["Defaults left as they were. " + defaults + "."] * bool(defaults),
    ]


def _numbers(found: StudyResults, weeds: str) -> dict[str, Any]:
    options = found.conditions.options

    def money(strategy: Strategy) -> dict[str, Any]:
        return {
            "profit_per_ha": asdict(Interval.of(strategy.profit_per_ha)),
            "gain_per_ha": asdict(strategy.over(found.unscouted)),
        }

    design, points = found.best.scheme or (None, 0)
    return {
        "field": found.conditions.cells.field.name,
        "area_ha": found.area_ha,
        "weeds": weeds,
        "mean_m2": found.conditions.weeds.mean_m2,
        "season_cv": options.season_cv,
        "persistence": found.conditions.weeds.persistence if options.earlier else None,
        "fields": options.fields,
        "cell_m": options.cell,
        "quadrat_m2": options.quadrat_m2,
        "seed": options.seed,
        "currency": options.currency,
        "confidence": CONFIDENCE,
        "recommended": {"design": design, "points": points, "spray": found.best.spraying}
        | money(found.best),
        "without_counts": {
            "none": money(found.at_dose(0.0)),
            "label": money(found.at_dose(1.0)),
            "uniform": {"dose": found.fixed_dose} | money(found.unscouted),
            "earlier_map": found.earlier and money(found.earlier),
        },
        "all_known": {"uniform": money(found.known_mean), "map": money(found.known_map)},
        "designs": [
            scheme._asdict()
            | {"cost": found.cost(scheme)}
            | {"mean_bias": asdict(Interval.of(found.column(scheme, "mean_error")))}
            | {name: asdict(value) for name, value in found.accuracy(scheme).items()}
            | {spraying: money(found.scouted[scheme, spraying]) for spraying in SPRAYINGS}
            for scheme in found.schemes
        ],
    }


def _runs(found: StudyResults) -> dict[str, list[Any]]:
    """Every run by column, for analyses of one's own."""
    header = ["field", "design", "points", "cost", "true_mean_m2", "no_counts_profit_per_ha"]
    unscouted = found.unscouted.profit_per_ha.tolist()
    rows = [
        (number + 1, *scheme, found.cost(scheme), season.mean_m2, unscouted[number], *run)
        for number, season in enumerate(found.seasons)
        for scheme, run in season.runs.items()
    ]
    return {
        name: [row[at] for row in rows] for at, name in enumerate([*header, *SurveyRun._fields])
    }


def _csv(columns: Mapping[str, list[Any]]) -> str:
    rows = [columns, *zip(*columns.values(), strict=True)]
    cells = ([it if isinstance(it, str) else f"{it:.7g}" for it in row] for row in rows)
    return "".join(",".join(row) + "\n" for row in cells)


def _plots(found: StudyResults, say: Formatter) -> dict[str, Figure]:
    """The plots, by caption."""
    return {
        f"Gain over one rate without counts, with {CONFIDENCE:.0%} intervals. Scouting pays to the "
        "right of the black line; hollow marks show the gain if it were free.": _gains(found, say),
        "What the best survey gains in each simulated season, after its cost.": _seasons(
            found, say
        ),
        "How well each design finds the mean, the map and the variogram.": _accuracy(found),
    }


def _by_design(found: StudyResults, columns: int) -> tuple[Figure, list[Axes]]:
    count = len(found.schemes)
    figure, panels = new_figure(8, 1.2 + 0.3 * count, columns)
    for axes in panels:
        axes.set(ylim=(count - 0.4, -0.6), yticks=range(count), yticklabels=[])
        axes.grid(axis="x", alpha=0.25)
    panels[0].set_yticklabels([str(scheme) for scheme in found.schemes])
    return figure, panels


def _bars(axes: Axes, values: Sequence[Interval], scale: float, shift: float, **style: Any) -> None:
    mean, low, high = scale * np.array([(one.mean, one.low, one.high) for one in values]).T
    rows = np.arange(len(values)) + shift
    axes.errorbar(mean, rows, xerr=[mean - low, high - mean], fmt="o", ms=4, lw=1.2, **style)


def _gains(found: StudyResults, say: Formatter) -> Figure:
    figure, (axes,) = _by_design(found, 1)
    scale, base = PER_AREA.convert(1.0, say.system), found.unscouted
    costs = np.array([found.cost(scheme) for scheme in found.schemes]) / found.area_ha
    for label, colour, shift in (("one rate", AMBER, -0.15), ("map", GREEN, 0.15)):
        strategies = [
            found.scouted[s, "map" if label == "map" else "uniform"] for s in found.schemes
        ]
        gains = [strategy.over(base) for strategy in strategies]
        _bars(axes, gains, scale, shift, color=colour, label=f"Count, then spray {label}")
        free = scale * (costs + [gain.mean for gain in gains])
        axes.plot(free, np.arange(len(free)) + shift, "o", ms=4, color=colour, mfc="none")
    axes.axvline(0, color=INK, lw=1)
    references = (
        (found.known_map, "--", "Every patch known"),
        (found.earlier, ":", "Last year's map"),
    )
    for strategy, line, label in references:
        if strategy:
            axes.axvline(scale * strategy.over(base).mean, color=GREY, ls=line, label=label)
    axes.set_xlabel(as_text(f"Gain, {say.money_unit}"))
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    return figure


def _seasons(found: StudyResults, say: Formatter) -> Figure:
    figure, (axes,) = new_figure(8, 2.8)
    scale = PER_AREA.convert(1.0, say.system)
    means = [DENSITY.convert(season.mean_m2, say.system) for season in found.seasons]
    survey = found.best_survey
    mapped = survey.spraying == "map"
    title = f"{survey.scheme}, then {'the map' if mapped else 'one rate'}"
    for strategy, colour, label in (
        (survey, GREEN if mapped else AMBER, title),
        (found.known_map, GREY, "Every patch known"),
    ):
        gains = scale * (strategy.profit_per_ha - found.unscouted.profit_per_ha)
        axes.plot(means, gains, "o", ms=4, color=colour, label=label)
    axes.axhline(0, color=INK, lw=1)
    axes.set_xlim(0, 1.05 * max(means) or 1)
    axes.set_xlabel(f"The season's true mean, plants{DENSITY.unit(say.system)}")
    axes.set_ylabel(as_text(f"Gain, {say.money_unit}"))
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=8)
    return figure


def _accuracy(found: StudyResults) -> Figure:
    figure, panels = _by_design(found, 3)
    accuracies = [found.accuracy(scheme) for scheme in found.schemes]
    measures = (
        ("mean_absolute_error", 100, "Error of the mean, %"),
        ("m1", 1, "M1, over the field's variance"),
        ("m2", 1, "M2"),
    )
    for axes, (name, scale, label) in zip(panels, measures, strict=True):
        _bars(axes, [accuracy[name] for accuracy in accuracies], scale, 0, color=GREEN)
        axes.set_xlabel(label)
        axes.locator_params(axis="x", nbins=5)
    return figure
