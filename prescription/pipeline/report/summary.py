"""A build's figures as JSON. They are always metric, and each key names its unit."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from prescription.decision.expectation import expected_survival
from prescription.decision.plans import PLAN_TITLES, PlanName
from prescription.pipeline.report import wording
from prescription.pipeline.steps import BuildResult
from prescription.taskmap.terminals.delivery import edge_figures, rendering_of

SUMMARY_VERSION = 1


def summarise(work: BuildResult) -> dict[str, Any]:
    """What `summary.json` and `weedrx build --json` hold."""
    taskmap, mapped, ground = work.taskmap, work.plans["map"], work.choice.ground
    label_rate = taskmap.label_rate or 0.0
    line = ground.blocks.passes.line_among(taskmap.field.guidance)
    summary = {
        "version": SUMMARY_VERSION,
        "field": taskmap.field.name,
        "samples": work.evidence.samples,
        "area_ha": taskmap.field.area_ha,
        "sprayable_ha": work.sprayable_ha,
        "mean_density_m2": float(work.evidence.mean_m2.mean()),
        "species": species_rows(work),
        "crop": work.recipe.crop,
        "herbicide": work.recipe.herbicide,
        "currency": work.job.currency,
        "metered": taskmap.metered,
        "rate_unit": taskmap.rate_unit,
        "label_rate": label_rate,
        "mean_rate": float(mapped.dose.mean()) * label_rate,
        "tank_mix_l": mapped.tank_mix_l,
        "product_l": mapped.product_l,
        "recommended": work.recommended,
        "verdict": " ".join(wording.verdict(work)),
        "wording": {
            "verdict": wording.verdict(work),
            "tank": wording.tank_instructions(work),
            "certainty": wording.certainty(work),
            "plans": [["", *PLAN_TITLES.values()], *wording.plan_rows(work)],
        },
        "plans": {name: _plan(work, name) for name in work.plans},
        "chance_map_beats_label": work.risk.chance("map", beats="label"),
        "chance_map_beats_uniform": work.risk.chance("map", beats="uniform"),
        "realizations": work.job.realizations,
        "scouting_cost": work.scouting_cost,
        "blocks": {
            "sprayer": ground.sprayer.kind,
            "sections_m": list(ground.sprayer.sections_m),
            "length_m": ground.block_length_m,
            "heading_deg": ground.blocks.passes.heading_deg,
            "ab_line": line and line.name,
            "least_dose": float(work.choice.allowed.map[1]),
        },
        "edges": edge_figures(rendering_of(work.delivery)),
        "advice": asdict(work.advice),
        "density": work.evidence.details,
        "defaults": [asdict(default) for default in wording.defaults(work)],
        "notes": list(work.notes),
        "warnings": list(work.warnings),
    }
    return _rounded(summary)


def species_rows(work: BuildResult) -> list[dict[str, Any]]:
    """For each species of the survey: the weed that it was taken as, and what the label leaves."""
    pairs = zip(
        work.evidence.densities.items(), work.choice.expectations.economics.species, strict=True
    )
    return [
        {
            "name": name,
            "weed": weed.name,
            "mean_density_m2": float(density.mean_m2.mean()),
            "survival_at_label": float(expected_survival(weed, np.ones(1))[0]),
        }
        for (name, density), weed in pairs
    ]


def _plan(work: BuildResult, name: PlanName) -> dict[str, Any]:
    figures = {key: value for key, value in vars(work.plans[name]).items() if key != "dose"}
    low, high = work.risk.interval(name)
    return figures | {"profit_p10_per_ha": low, "profit_p90_per_ha": high}


def _rounded(value: Any) -> Any:
    """Nine digits hide the last bits, which differ between processors."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value
