"""A build's figures as JSON. They are always metric, and each key names its unit."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from prescription.decision.expectation import expected_survival
from prescription.decision.plans import PlanName
from prescription.pipeline.report import wording
from prescription.pipeline.steps import BuildResult
from prescription.taskmap.terminals.delivery import edge_figures, rendering_of

SUMMARY_VERSION = 1


def summarise(result: BuildResult) -> dict[str, Any]:
    """What `summary.json` and `weedrx build --json` hold. Keys of profit need economics."""
    taskmap, mapped, doses = result.taskmap, result.plans["map"], result.doses
    label_rate, verdict = taskmap.label_rate or 0.0, wording.verdict(result)
    line = doses.blocks.passes.line_among(taskmap.field.guidance)
    in_plants = result.weeds.amount == "density"
    summary = {
        "version": SUMMARY_VERSION,
        "field": taskmap.field.name,
        "method": "profit" if result.profit else "rule",
        "samples": result.weeds.samples,
        "area_ha": taskmap.field.area_ha,
        "sprayable_ha": result.sprayable_ha,
        "mean_density_m2": float(result.weeds.mean_m2.mean()) if in_plants else None,
        "species": species_rows(result),
        "crop": doses.recipe.crop,
        "herbicide": doses.recipe.herbicide,
        "currency": result.job.currency,
        "metered": taskmap.metered,
        "rate_unit": taskmap.rate_unit,
        "label_rate": label_rate,
        "mean_rate": float(mapped.dose.mean()) * label_rate,
        "tank_mix_l": mapped.tank_mix_l,
        "product_l": mapped.product_l,
        "product_saved_share": result.product_saved_share,
        "weeds_unsprayed_share": result.weeds_unsprayed_share,
        "products": _products(result, "map"),
        "example_only": bool(doses.recipe.example_only),
        "recommended": result.recommended,
        "verdict": " ".join(verdict),
        "wording": {
            "verdict": [*map(wording.plain, verdict)],
            "tank": [*map(wording.plain, wording.tank_instructions(result))],
            "certainty": [*map(wording.plain, wording.certainty(result))],
            "plans": [["", *wording.plan_titles(result).values()], *wording.plan_rows(result)],
        },
        "plans": {name: _plan(result, name) for name in result.plans},
        "blocks": {
            "sprayer": doses.sprayer.kind,
            "sections_m": list(doses.sprayer.sections_m),
            "length_m": doses.blocks.length_m,
            "heading_deg": doses.blocks.passes.heading_deg,
            "ab_line": line and line.name,
            "least_dose": doses.least_dose,
        },
        "edges": edge_figures(rendering_of(result.delivery)),
        "density": {
            name: item.summary()
            for name, item in result.weeds.estimates.items()
            if in_plants or result.weeds.dense
        },
        "defaults": [asdict(default) for default in wording.defaults(result)],
        "notes": list(result.notes),
        "warnings": list(result.warnings),
        "messages": [message.as_json() for message in (*result.notes, *result.warnings)],
    }
    if profit := result.profit:
        summary |= {
            "chance_map_beats_label": profit.risk.chance("map", beats="label"),
            "chance_map_beats_uniform": profit.risk.chance("map", beats="uniform"),
            "realizations": result.job.realizations,
            "scouting_cost": result.job.scouting_cost,
            "seed_return": profit.economics.seed_return,
            "advice": asdict(profit.comparisons),
        }
    return _rounded(summary)


def species_rows(result: BuildResult) -> list[dict[str, Any]]:
    """Each species' density and, with economics, its weed and what the label dose leaves."""
    in_plants = result.weeds.amount == "density"
    rows: list[dict[str, Any]] = [
        {"name": name, "mean_density_m2": float(density.mean_m2.mean()) if in_plants else None}
        for name, density in result.weeds.densities.items()
    ]
    if result.profit:
        for row, weed in zip(rows, result.profit.economics.species, strict=True):
            survival = float(expected_survival(weed, np.ones(1))[0])
            break_even_m2 = result.profit.economics.break_even_m2(weed)
            row.update(weed=weed.name, survival_at_label=survival)
            row["break_even_m2"] = break_even_m2 if np.isfinite(break_even_m2) else None
    return rows


def _products(result: BuildResult, name: PlanName) -> list[dict[str, Any]]:
    return [
        {"name": item.name, "amount": amount, "unit": "kg" if item.is_dry else "l"}
        for item, amount in result.products_of(name)
    ]


def _plan(result: BuildResult, name: PlanName) -> dict[str, Any]:
    figures = {k: v for k, v in vars(result.plans[name]).items() if k not in ("dose", "dosed_ha")}
    figures["products"] = _products(result, name)
    if profit := result.profit:
        low, high = profit.risk.season_interval(name)
        figures |= asdict(profit.outcomes[name]) | {
            "profit_per_ha": profit.outcomes[name].season_per_ha
        }
        figures |= {"profit_p10_per_ha": low, "profit_p90_per_ha": high}
    return figures


def _rounded(value: Any) -> Any:
    """Nine digits hide the last bits, which differ between processors."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value
