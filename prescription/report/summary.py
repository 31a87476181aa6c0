"""A build's figures as JSON. They are always metric, and each key names its unit."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from prescription.decision.plans import PLAN_TITLES, PlanName
from prescription.report import wording

if TYPE_CHECKING:
    from prescription.prescribing import Prescription

SUMMARY_VERSION = 1


def summarise(rx: Prescription) -> dict[str, Any]:
    """What `summary.json` and `weedrx build --json` hold."""
    taskmap, mapped, ground = rx.taskmap, rx.plans["map"], rx.choice.ground
    label_rate = taskmap.label_rate or 0.0
    summary = {
        "version": SUMMARY_VERSION,
        "field": taskmap.field.name,
        "samples": rx.evidence.samples,
        "area_ha": taskmap.field.area_ha,
        "sprayable_ha": rx.plans["label"].sprayed_ha,
        "mean_density_m2": float(rx.evidence.mean_m2.mean()),
        "crop": rx.recipe.crop,
        "herbicide": rx.recipe.herbicide,
        "currency": rx.job.currency,
        "metered": taskmap.metered,
        "rate_unit": taskmap.rate_unit,
        "label_rate": label_rate,
        "mean_rate": float(mapped.dose.mean()) * label_rate,
        "tank_mix_l": mapped.tank_mix_l,
        "product_l": mapped.product_l,
        "recommended": rx.recommended,
        "verdict": " ".join(wording.verdict(rx)),
        "wording": {
            "verdict": wording.verdict(rx),
            "tank": wording.tank_instructions(rx),
            "certainty": wording.certainty(rx),
            "plans": [["", *PLAN_TITLES.values()], *wording.plan_rows(rx)],
        },
        "plans": {name: _plan(rx, name) for name in rx.plans},
        "chance_map_beats_label": rx.risk.chance("map", beats="label"),
        "chance_map_beats_uniform": rx.risk.chance("map", beats="uniform"),
        "realizations": rx.job.realizations,
        "scouting_cost": rx.scouting_cost,
        "blocks": {
            "sprayer": ground.sprayer.kind,
            "sections_m": list(ground.sprayer.sections_m),
            "length_m": ground.block_length_m,
            "heading_deg": ground.blocks.passes.heading_deg,
            "least_dose": float(rx.choice.allowed.map[1]),
        },
        "advice": asdict(rx.advice),
        "density": rx.evidence.details,
        "defaults": [asdict(default) for default in wording.defaults(rx)],
        "notes": list(rx.notes),
        "warnings": list(rx.warnings),
    }
    return _rounded(summary)


def _plan(rx: Prescription, name: PlanName) -> dict[str, Any]:
    figures = {key: value for key, value in vars(rx.plans[name]).items() if key != "dose"}
    low, high = rx.risk.interval(name)
    return figures | {"profit_p10_per_ha": low, "profit_p90_per_ha": high}


def _rounded(value: Any) -> Any:
    """Nine digits hide the last bits, which differ between processors."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value
