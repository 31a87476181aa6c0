"""What an agronomist would point out about a map by profit, before anyone sprays it."""

from __future__ import annotations

import math

import numpy as np

from prescription.agronomy.economics import Economics, Species
from prescription.agronomy.equations import LABEL_SLOPE, SLOPE_RANGE
from prescription.base.formatting import Formatter
from prescription.base.messages import Message, Remarks, counted, listing
from prescription.base.units import AREA, DENSITY
from prescription.decision.comparisons import gain_of_lower_doses
from prescription.decision.plans import Plan, PlanName
from prescription.pipeline.dosing import Doses
from prescription.pipeline.scoring import Profit
from prescription.taskmap import TaskMap

_HIGH_TIMES_BREAK_EVEN = 2.0
_HIGH_LOSS_PCT = 10.0  # A count that takes this much of the crop is high, whatever spraying costs.
_NOTABLE_HA = 0.005


def cab_advice(profit: Profit, plans: dict[PlanName, Plan]) -> str:
    """For the cab note: a better plan than the map that is on the stick, or "" if there is none."""
    best, mapped = profit.recommended, plans["map"]
    if best == "none":
        if not mapped.sprayed_ha:
            return "No spray is the best plan for this field, so this map applies nothing."
        return (
            "No spray is expected to pay better than this map. The rates and the tank mix below "
            "are for the map, in case you spray it after all."
        )
    if best == "map":
        return ""
    dose = plans[best].mean_dose
    rate = "the label rate" if dose == 1 else f"{dose:.0%} of the label rate"
    if np.allclose(mapped.dose, plans[best].dose, atol=0.005):
        return f"One rate is the best plan for this field, and this map holds it: {rate}."
    return Message(
        "One rate, {rate}, is expected to pay at least as well as this map. The rates and the tank "
        "mix below are for the MAP. For the one rate, build again with {--policy uniform}.",
        rate=rate,
    )


def profit_remarks(profit: Profit, doses: Doses, exported: TaskMap, mapped: Plan) -> Remarks:
    """Warn of high counts that get no spray, of very dense weeds, and of an assumed slope."""
    remarks = Remarks()
    _unsprayed_counts(profit, exported, remarks)
    choice = profit.choice
    dense_ha = float(choice.ground.area_ha @ (choice.too_weedy & (doses.block_dose > 0)))
    if dense_ha >= _NOTABLE_HA:
        remarks.warn(
            "On {area:.3g} the weeds are so dense that those which survive the spray will still "
            "take much of the crop. The map sprays that ground, though it does not pay there. "
            "Plan another treatment for it too.",
            area=AREA.of(dense_ha),
        )
    if profit.assumptions.tank.is_by_label and mapped.below_label_ha:
        say = Formatter(profit.job.units, profit.job.currency)
        flat, assumed, steep = (
            say.money(gain_of_lower_doses(choice, doses.block_dose, slope), "+,.1f")
            for slope in (SLOPE_RANGE[0], LABEL_SLOPE, SLOPE_RANGE[1])
        )
        remarks.warn(
            "A label does not say how well lower doses work, so the slope of the dose response is "
            "assumed to be {slope:g}. Against the label rate or nothing, the lower doses earn "
            "{assumed}; they earn {flat} if the slope is {least:g}, and {steep} if it is {most:g}.",
            slope=LABEL_SLOPE,
            assumed=assumed,
            flat=flat,
            steep=steep,
            least=SLOPE_RANGE[0],
            most=SLOPE_RANGE[1],
        )
    return remarks


def _unsprayed_counts(profit: Profit, exported: TaskMap, remarks: Remarks) -> None:
    field = exported.field
    for survey, weed in zip(profit.weeds.surveys, profit.economics.species, strict=False):
        x_m, y_m = survey.xy_m.T
        is_high = survey.density_m2 >= _high_m2(profit.economics, weed)
        missed = np.flatnonzero(
            is_high & field.may_spray(x_m, y_m) & (exported.rates_at(x_m, y_m) == 0)
        )
        if not missed.size:
            continue
        missed = missed[np.argsort(-survey.density_m2[missed], kind="stable")]
        places = [
            Message(
                "{density:,.3g} at {lat:.5f}, {lon:.5f}",
                density=DENSITY.of(density_m2),
                lat=lat,
                lon=lon,
            )
            for density_m2, lon, lat in zip(
                survey.density_m2[missed],
                *field.frame.from_local(x_m[missed], y_m[missed]),
                strict=True,
            )
        ]
        remarks.warn(
            "The map gives no spray at {counts} of {weed} (latitude, longitude): {places}. The "
            "counts round them are too low for spraying to pay. Look at those places again, or "
            "spray round every high count by rule, with {--spray-above}.",
            counts=counted(missed.size, "high count"),
            weed=survey.species,
            places=listing([Message("({place})", place=place) for place in places]),
        )


def _high_m2(economics: Economics, weed: Species) -> float:
    """The density from which a grower would expect a spray, if the product controls the weed."""
    if weed.response.lower == 1:
        return math.inf
    costly_m2 = _HIGH_LOSS_PCT / float(economics.initial_pct(weed).mean())
    break_even_m2 = economics.break_even_m2(weed)
    return costly_m2 if math.isinf(break_even_m2) else _HIGH_TIMES_BREAK_EVEN * break_even_m2
