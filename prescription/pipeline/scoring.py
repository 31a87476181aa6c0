"""Score the exported map beside the other plans: their amounts and, if known, their profit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.economics import Economics, Outcome
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA
from prescription.base.progress import Progress
from prescription.decision import comparisons
from prescription.decision.choice import Choice
from prescription.decision.comparisons import Alternative, Comparisons
from prescription.decision.doses import rules_for
from prescription.decision.plans import (
    Plan,
    PlanName,
    Risk,
    recommend,
    simulate_risk,
)
from prescription.density.cells import Cells
from prescription.pipeline.dosing import Doses
from prescription.pipeline.inputs import WeedMap
from prescription.pipeline.job import Job
from prescription.taskmap.layouts import Raster
from prescription.taskmap.terminals.delivery import Delivery, rendering_of


@dataclass(frozen=True, eq=False)
class Profit:
    """What each plan is expected to earn, how sure that is, and which to follow."""

    job: Job
    weeds: WeedMap
    assumptions: Assumptions
    choice: Choice
    plans: dict[PlanName, Plan]
    outcomes: dict[PlanName, Outcome]
    risk: Risk

    @property
    def economics(self) -> Economics:
        """The inputs of the profit model."""
        return self.choice.expectations.economics

    def gain_per_ha(self, plan: PlanName, over: PlanName) -> float:
        """How much more one plan is expected to earn than another, net of seed return."""
        return self.outcomes[plan].profit_per_ha - self.outcomes[over].profit_per_ha

    def season_gain_per_ha(self, plan: PlanName, over: PlanName) -> float:
        """How much more one plan is expected to earn than another, this season."""
        return self.outcomes[plan].season_per_ha - self.outcomes[over].season_per_ha

    @cached_property
    def recommended(self) -> PlanName:
        """The plan to follow. It is never no spray for the reason that the weeds are too dense."""
        job, uniform_dose = self.job, self.choice.uniform_dose
        merits = {
            name: outcome.profit_per_ha - job.risk_aversion * self.risk.sd(name)
            for name, outcome in self.outcomes.items()
        }
        if self.choice.rules.policy == "on-off" and 0 < uniform_dose < 1:
            merits["uniform"] = -np.inf
        if job.policy == "uniform":  # The task map is then the uniform plan.
            merits["map"] = -np.inf
            if uniform_dose < 1:
                merits["label"] = -np.inf
        crop_value_per_ha = self.economics.crop_value_per_ha
        if recommend(merits, crop_value_per_ha) == "none":
            for name, plan in self.plans.items():
                merits[name] += self.choice.credit_per_ha(plan.dose)
        return recommend(merits, crop_value_per_ha)

    @cached_property
    def comparisons(self) -> Comparisons:
        """Other rules, herbicides, inputs and booms, worked out when first asked for."""
        choice, assumptions, economics = self.choice, self.assumptions, self.economics
        rivals = {assumptions.tank.name: (economics, choice.rules)}
        for rival in assumptions.rivals():
            with suppress(InputError):  # Its label asks for more water than the job has.
                rivals[rival.name] = assumptions.under(rival, economics), rules_for(rival, self.job)
        return Comparisons(
            Alternative.of("Expected profit", choice.by_rule("optimum")),
            Alternative.of("Kriged density", choice.by_rule("density")),
            comparisons.rank_herbicides(choice, rivals),
            comparisons.sensitivities(choice, assumptions.with_spread(economics, presets=True)),
            comparisons.compare_hardware(choice, self.job) if self.weeds.dense else [],
        )


def plans_of(doses: Doses, delivery: Delivery, cells: Cells) -> dict[PlanName, Plan]:
    """No spray, the label rate, the best uniform rate if profit gives one, and the exported map.

    A grid cannot reach the strip beside keep-out ground. So that this counts against no plan, all
    are laid on the ground that the map's file reaches.
    """
    exported = delivery.exported
    if isinstance(exported.layout, Raster):
        piece = exported.layout.locate_lattice(cells.grid.x_m, cells.grid.y_m)[cells.inside]
    else:
        piece = exported.layout.locate(*cells.centres_m)
    reached = rendering_of(delivery).reaches(piece) & cells.sprayable
    map_dose = np.where(reached, exported.rates[piece], 0.0) / (exported.label_rate or 1.0)
    ground = reached if reached.any() else cells.sprayable
    uniform: dict[PlanName, float] = {"none": 0.0, "label": 1.0}
    if doses.profit_model:
        uniform["uniform"] = doses.profit_model.choice.uniform_dose
    plans = {
        name: Plan.of(dose * ground, ground, cells, doses.recipe, steady_water=True)
        for name, dose in uniform.items()
    }
    # A uniform map's own recipe is of its weaker tank.
    steady, recipe = doses.sprayer.kind == "injection", exported.recipe or doses.recipe
    mapped = Plan.of(map_dose, ground, cells, recipe, steady_water=steady)
    if exported.margin_m is None or not reached.any():
        return plans | {"map": mapped}
    # Spots may be smaller than the cells, so the amounts come from the exported map's own pieces.
    areas_m2 = rendering_of(delivery).areas_m2
    areas_ha, piece_dose = areas_m2 / M2_PER_HA, exported.rates / (exported.label_rate or 1.0)
    label = Plan.of_areas(np.ones(1), areas_ha.sum(keepdims=True), doses.recipe, steady_water=True)
    spots = Plan.of_areas(piece_dose, areas_ha, recipe, steady_water=steady)
    return plans | {
        "label": replace(label, dose=plans["label"].dose),
        "map": replace(spots, dose=mapped.dose),
    }


def unsprayed_share(weeds: WeedMap, delivery: Delivery, mapped: Plan) -> float:
    """The share of the field's weeds that the exported map gives no spray."""
    if weeds.marks:
        amounts = weeds.marks.weights.astype(np.float64)
        missed = delivery.exported.rates_at(*weeds.marks.centres_m.T) == 0
    else:
        amounts, missed = weeds.mean_m2.astype(np.float64), mapped.dose == 0
    return float(amounts[missed].sum() / amounts.sum()) if amounts.any() else 0.0


def profit_of(
    job: Job, weeds: WeedMap, doses: Doses, plans: dict[PlanName, Plan], progress: Progress
) -> Profit | None:
    """Score the plans' profit and risk. Doses that were chosen without economics have none."""
    if (model := doses.profit_model) is None:
        return None
    expectations = model.choice.expectations
    outcomes = {name: expectations.outcome(plan.dose) for name, plan in plans.items()}
    risk = simulate_risk(
        list(weeds.densities.values()),
        expectations.economics,
        {str(name): plan.dose for name, plan in plans.items()},
        count=job.realizations,
        seed=job.seed,
        progress=progress,
    )
    return Profit(job, weeds, model.assumptions, model.choice, plans, outcomes, risk)
