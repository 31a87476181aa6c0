"""Tables 5.5, 6.4 to 6.6, 6.12 and 6.13 of Faechner (2003), beside ours."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.fields import CHAPTER_6
from benchmarks.papers.faechner_fields import (
    SIDE_M,
    Score,
    Scores,
    economics_of,
    on_mean,
    score_field,
)
from benchmarks.papers.sections import Section, table
from prescription.base.field import M2_PER_HA
from prescription.base.parallel import run_all
from prescription.density.generated import STONY_PLAIN, VIKING

PLANS = ("none", "label", "kriged", "simulated")

# Revenue per ha at the label dose and of the map, its survivors per m², and from Table 5.4 its
# mean dose in per cent.
TABLE_5_5 = {
    "diclofop": (249, 261, 41.5, 70.6),
    "tralkoxydim": (281, 292, 15.4, 60.3),
    "fenoxaprop": (263, 273, 28.6, 67.8),
    "glyphosate": (335, 359, 1.8, 44.2),
    "glufosinate": (278, 295, 11.8, 72.9),
    "imazethapyr": (275, 290, 13.4, 74.0),
}
# From the text beside that table: revenue per ha unsprayed, with a herbicide of that crop.
UNSPRAYED = {"barley": (283, "tralkoxydim"), "canola": (282, "glyphosate")}

# Kriged, then simulated: mean, least and most dose, and area above label, all in per cent.
TABLE_6_4 = {
    ("Viking", "single"): ((63.0, 30, 86, 0), (61.2, 5, 110, 0.001)),
    ("Viking", "double"): ((81.8, 61, 97, 0), (81.9, 11, 119, 0.01)),
    ("Viking", "triple"): ((89.3, 74, 103, 1.9), (89.9, 16, 124, 1.7)),
    ("Stony Plain", "single"): ((68.9, 20, 107, 3.3), (60.0, 0, 120, 3.4)),
    ("Stony Plain", "double"): ((86.2, 42, 116, 14.2), (78.7, 0, 130, 17.4)),
    ("Stony Plain", "triple"): ((93.7, 61, 121, 30.8), (87.7, 0, 125, 31.2)),
}

# Rows of revenue per ha, yield in t/ha, survivors per m² and herbicide cost per ha, by plan.
TABLES_6_5_AND_6_6 = {
    ("Viking", "single"): (
        (288.6, 287.2, 298.6, 298.8), (3.9, 4.6, 4.5, 4.5),
        (34.9, 4.8, 9.0, 9.5), (0, 52, 32.7, 31.8),
    ),
    ("Viking", "double"): (
        (246.2, 278.2, 283.0, 282.9), (3.3, 4.4, 4.4, 4.4),
        (69.7, 9.3, 12.5, 12.5), (0, 52, 42.4, 42.6),
    ),
    ("Viking", "triple"): (
        (214.7, 269.7, 272.7, 272.7), (2.9, 4.4, 4.3, 4.3),
        (104.6, 14.0, 16.4, 16.2), (0, 52, 46.4, 46.8),
    ),
    ("Stony Plain", "single"): (
        (250.8, 279.3, 290.3, 291.7), (3.4, 4.5, 4.4, 4.4),
        (65.4, 8.8, 13.2, 15.5), (0, 52, 35.8, 31.2),
    ),
    ("Stony Plain", "double"): (
        (195.8, 263.6, 272.9, 274.1), (2.7, 4.3, 4.3, 4.3),
        (130.8, 17.5, 21.6, 20.0), (0, 52, 44.8, 40.9),
    ),
    ("Stony Plain", "triple"): (
        (160.6, 249.4, 261.5, 262.4), (2.2, 4.1, 4.2, 4.2),
        (196.3, 26.3, 26.1, 27.4), (0, 52, 48.7, 46.0),
    ),
}  # fmt: skip

# Profit per field after scouting, kriged then simulated, by samples along a side.
TABLES_6_12_AND_6_13 = {
    "Stony Plain": {10: (18080, 18080), 13: (17830, 17930), 19: (17290, 17380)},
    "Viking": {10: (18600, 18610), 13: (18390, 18410), 19: (17850, 17860)},
}
KNOWN_PER_FIELD = {"Stony Plain": 19280, "Viking": 19400}

_AREA_HA = SIDE_M**2 / M2_PER_HA
_SCOUTING_PER_FIELD, _SCOUTING_PER_SAMPLE = 200, 3  # Eq. 3.1.


@dataclass(frozen=True)
class Results:
    """The scores of each generated field, by the name of the field that it stands in for."""

    fields: dict[str, list[Scores]]

    def mean(self, field: str, case: str, plan: str) -> Score:
        return Score(*np.mean([scores[case, plan] for scores in self.fields[field]], axis=0))


def compute(fields: int) -> Results:
    tasks = [(kind, seed) for kind in (STONY_PLAIN, VIKING) for seed in range(1, fields + 1)]
    found: dict[str, list[Scores]] = {}
    for index, scores in sorted(run_all(score_field, tasks), key=lambda pair: pair[0]):
        if isinstance(scores, Exception):
            raise scores
        found.setdefault(tasks[index][0].name, []).append(scores)
    return Results(found)


def tolerance(density: str, plan: str) -> float:
    """How far our revenue on the mean may lie from that of Tables 6.5 and 6.6, as a share."""
    if plan in ("none", "label"):
        return 0.01
    return 0.03 if density == "single" else 0.05


def _profit(ours: Score) -> str:
    return f"{ours.on_mean_per_ha:.1f} / {ours.by_cell_per_ha:.1f}"


def _herbicides(results: Results) -> str:
    rows = []
    for name, (label, mapped, survivors_m2, dose_pct) in TABLE_5_5.items():
        at_label, ours, known = (
            results.mean("Stony Plain", name, plan) for plan in ("label", "simulated", "known")
        )
        money = (str(label), _profit(at_label), str(mapped), _profit(ours), _profit(known))
        weeds = f"{survivors_m2} ({ours.survivors_m2:.1f})"
        rows.append((name, *money, weeds, f"{dose_pct:.0f} ({100 * ours.mean_dose:.0f})"))
    for crop, (revenue, name) in UNSPRAYED.items():
        ours = results.mean("Stony Plain", name, "none")
        rows.append((f"none, in {crop}", str(revenue), _profit(ours), *[""] * 5))
    header = (
        "Herbicide|Constant rate: thesis|Ours †|Map: thesis|Ours|Ours, weeds known"
        "|Survivors per m²|Mean dose, %"
    )
    return table(header, rows)


def _doses(results: Results) -> str:
    rows = []
    for (field, density), published in TABLE_6_4.items():
        for plan, (mean, least, most, above) in zip(PLANS[2:], published, strict=True):
            ours = results.mean(field, density, plan)
            figures = (
                f"{mean:.1f} ({100 * ours.mean_dose:.1f})",
                f"{least}–{most} ({100 * ours.least_dose:.0f}–{100 * ours.most_dose:.0f})",
                f"{above:g} ({100 * ours.share_above_label:.1f})",
            )
            rows.append((f"{field}, {density}", plan, *figures))
    return table("Field|Plan|Mean dose, %|Range, %|Area above label, %", rows, labels=2)


def _revenues(results: Results) -> Iterator[tuple[tuple[str, ...], str | None]]:
    """Each row of Tables 6.5 and 6.6, and what it misses, if anything."""
    economics = economics_of(CHAPTER_6)
    at_label = economics.herbicide_cost_per_ha
    for (field, density), published in TABLES_6_5_AND_6_6.items():
        for plan, revenue, yield_t_ha, survivors_m2, cost in zip(PLANS, *published, strict=True):
            ours, limit = results.mean(field, density, plan), tolerance(density, plan)
            gap = ours.on_mean_per_ha / revenue - 1
            missed = not abs(gap) <= limit
            row = (
                f"{field}, {density}",
                plan + " †" * (plan in ("none", "label")),
                f"{revenue:.1f}",
                _profit(ours),
                f"{gap:+.2%}",
                f"{limit:.0%}" + ": MISSED" * missed,
                f"{on_mean(economics, survivors_m2, cost / at_label)[0]:.1f}",
                f"{yield_t_ha} ({ours.yield_on_mean_t_ha:.1f})",
                f"{survivors_m2} ({ours.survivors_m2:.1f})",
                f"{cost:.1f} ({at_label * ours.mean_dose:.1f})",
            )
            miss = f"{field}, {density} density, {plan}: {gap:+.2%}, against {limit:.0%}."
            yield row, miss if missed else None


def _grids(results: Results) -> str:
    def per_field(ours: Score, cost: float) -> str:
        profits = (ours.on_mean_per_ha, ours.by_cell_per_ha)
        return " / ".join(f"{profit * _AREA_HA - cost:,.0f}" for profit in profits)

    rows = []
    for field, grids in TABLES_6_12_AND_6_13.items():
        for side, published in grids.items():
            cost = _SCOUTING_PER_FIELD + _SCOUTING_PER_SAMPLE * side**2
            row = [field, f"Grid{side}"]
            for plan, profit in zip(PLANS[2:], published, strict=True):
                ours = results.mean(field, f"Grid{side}", plan)
                gap = (ours.on_mean_per_ha * _AREA_HA - cost) / profit - 1
                row += [f"{profit:,}", per_field(ours, cost), f"{gap:+.1%}"]
            rows.append(row)
        known = per_field(results.mean(field, "single", "known"), 0)
        rows.append([field, "weeds known, free", f"{KNOWN_PER_FIELD[field]:,}", known, *[""] * 4])
    return table("Field|Design|Kriged: thesis|Ours|Gap|Simulated: thesis|Ours|Gap", rows, labels=2)


def run(fields: int = 5) -> Section:
    results = compute(fields)
    rows, misses = zip(*_revenues(results), strict=True)
    header = (
        "Field|Plan|Thesis|Ours|Gap|Allowed|Thesis, rescored|Yield, t/ha|Survivors per m²"
        "|Herbicide per ha"
    )
    tables = table(header, rows, labels=2), _doses(results), _grids(results), _herbicides(results)
    return Section(tables, tuple(filter(None, misses)))
