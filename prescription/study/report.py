"""A study's result in words, tables and JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.defaults import agronomy_defaults, assumption_warnings
from prescription.decision.passes import sprayer_of
from prescription.remarks import Remarks
from prescription.report.speaker import Speaker
from prescription.study.measures import CONFIDENCE, Interval
from prescription.study.results import SPRAYINGS, Course, StudyResults
from prescription.study.season import SurveyRun
from prescription.trials.findings import Findings, Listing
from prescription.units import SMALL_AREA

_FEW_FIELDS = 10


def report(found: StudyResults, weeds: str, assumptions: Assumptions, remarks: Remarks) -> Findings:
    """The findings of a study of weeds that are like `weeds`."""
    options, field = found.conditions.options, found.conditions.cells.field
    say = Speaker(options.units, options.currency)

    def draw() -> dict[str, Any]:
        from prescription.study.plots import draw_study

        return draw_study(found, say)

    few = f"With under {_FEW_FIELDS} fields, the result and its intervals are rough."
    return Findings(
        title="Is scouting worth it?",
        subtitle=f"{field.name}, {say.area(field.area_ha)}: {options.fields} simulated seasons, "
        f"with weeds like {weeds}",
        conclusions=_conclusions(found, say),
        listings=[_accuracy_table(found, say), _profit_table(found, say)],
        numbers=_numbers(found, weeds),
        draw=draw,
        notes=[*remarks.notes, *_assumed(found, weeds, assumptions, say)],
        warnings=[
            *remarks.warnings,
            *assumption_warnings(assumptions),
            *[few] * (options.fields < _FEW_FIELDS),
        ],
        files={"runs.csv": _runs_csv(found)},
    )


def _words(course: Course, found: StudyResults) -> str:
    """What to do, to follow "the best is to"."""
    if course.scheme:
        spraying = "the map" if course.spraying == "map" else "one rate"
        return f"count {course.scheme.points} places ({course.scheme.design}) and spray {spraying}"
    if course.spraying == "map":
        return "spray by last year's map"
    dose = found.standing_dose
    return f"spray {dose:.0%} of the label dose every season" if dose else "leave it unsprayed"


def _difference(gain: Interval, say: Speaker) -> str:
    sign, word = (1, "more") if gain.mean >= 0 else (-1, "less")
    low, high = (say.amount(limit) for limit in sorted((sign * gain.low, sign * gain.high)))
    return f"{say.money(abs(gain.mean))} {word} ({CONFIDENCE:.0%} interval {low} to {high})"


def _conclusions(found: StudyResults, say: Speaker) -> list[str]:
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
    free = best if not best.scheme else found.best_of([c for c in found.courses if not c.scheme])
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
    close = [c for c in found.courses if c is not best and best.over(c).low <= 0]
    close.sort(key=lambda course: -course.profit_per_ha.mean())
    if any(course is free for course in close):
        lines.append("Its lead over not scouting may be chance. More --fields would tell.")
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


def _accuracy_table(found: StudyResults, say: Speaker) -> Listing:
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


def _profit_table(found: StudyResults, say: Speaker) -> Listing:
    def cells(course: Course | None) -> list[str]:
        if course is None:
            return ["", ""]
        gain = course.over(found.unscouted)
        gained = f"{say.amount(gain.mean, '+,.1f')} ±{say.amount(gain.high - gain.mean)}"
        return [say.amount(course.profit_per_ha.mean()), gained * (course is not found.unscouted)]

    def row(title: str, cost: str, uniform: Course | None, mapped: Course | None) -> list[str]:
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
        f"Gain is over the one rate of No counts, {found.standing_dose:.0%} of label, on the same "
        f"fields; ± is a {CONFIDENCE:.0%} interval. That rate is the best for these seasons in "
        "hindsight, which a grower would have to know. All known is charged nothing.",
    )


def _assumed(found: StudyResults, weeds: str, assumptions: Assumptions, say: Speaker) -> list[str]:
    options, (visit, count) = found.conditions.options, found.tariff
    sprayer, means_m2 = sprayer_of(options), [season.mean_m2 for season in found.seasons]
    quadrat = SMALL_AREA.show(options.quadrat_m2, options.units, ".3g")
    defaults = "; ".join(
        f"{one.name}: {one.value} ({one.flag})" for one in agronomy_defaults(assumptions)
    )
    return [
        f"Weeds are like {weeds}, on cells of {say.length(options.cell)}. The field's mean is "
        f"{say.density(found.conditions.weeds.mean_m2)} (--mean), and runs from "
        f"{say.density(min(means_m2))} to {say.density(max(means_m2))} between seasons "
        f"(--season-cv {options.season_cv:g}). That spread is assumed, and the answer hangs on it.",
        f"Scouting costs {say.total(visit)} a visit (--visit-cost) and {count:g} {say.currency} a "
        f"count of {quadrat} (--count-cost), however long the walk.",
        f"The sprayer is a {sprayer.kind} boom of {say.length(sprayer.boom_m)} with "
        f"{len(sprayer.sections_m)} sections, and the least dose {options.min_dose:.0%} of label.",
        *[f"Defaults left as they were. {defaults}."] * bool(defaults),
    ]


def _numbers(found: StudyResults, weeds: str) -> dict[str, Any]:
    options = found.conditions.options

    def money(course: Course) -> dict[str, Any]:
        return {
            "profit_per_ha": asdict(Interval.of(course.profit_per_ha)),
            "gain_per_ha": asdict(course.over(found.unscouted)),
        }

    design, points = found.best.scheme or (None, 0)
    return {
        "field": found.conditions.cells.field.name,
        "area_ha": found.area_ha,
        "weeds": weeds,
        "mean_m2": found.conditions.weeds.mean_m2,
        "season_cv": options.season_cv,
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
            "uniform": {"dose": found.standing_dose} | money(found.unscouted),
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


def _runs_csv(found: StudyResults) -> str:
    """Every run, for analyses of one's own."""
    header = ["field", "design", "points", "cost", "true_mean_m2", "no_counts_profit_per_ha"]
    lines = [[*header, *SurveyRun._fields]]
    for number, season in enumerate(found.seasons):
        for scheme, run in season.runs.items():
            numbers = found.cost(scheme), season.mean_m2, found.unscouted.profit_per_ha[number]
            names = str(number + 1), scheme.design, str(scheme.points)
            lines.append([*names, *(f"{figure:.7g}" for figure in (*numbers, *run))])
    return "".join(",".join(line) + "\n" for line in lines)
