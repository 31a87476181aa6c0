"""The ways of choosing doses, and their common result.

To add a way, write a `DoseMethod` and return it from `dose_method`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.defaults import price_warnings, species_remarks, still_to_supply
from prescription.base.arrays import Floats
from prescription.base.field import Field
from prescription.base.progress import Progress
from prescription.decision.choice import Choice
from prescription.decision.doses import rules_for
from prescription.decision.spots import WIDEST_NOZZLE_M
from prescription.pipeline.inputs import WeedMap, read_layer
from prescription.pipeline.job import Job
from prescription.pipeline.tank import recipe_for, tank_remarks
from prescription.taskmap import Blocks, ProfitCurves, Recipe, Sprayer, TaskMap


@dataclass(frozen=True, eq=False)
class ProfitModel:
    """The economics behind doses that were chosen by profit.

    Attributes:
        choice: Expected profit on the weeds as mapped, on which plans are scored.
        target: The same on the weeds that the doses were chosen for. Those differ from the mapped
            ones if there is a margin.
    """

    assumptions: Assumptions
    choice: Choice
    target: Choice
    currency: str


@dataclass(frozen=True, eq=False)
class Doses:
    """A dose for each block, as a share of the label dose.

    Attributes:
        cell_dose: The dose that each cell would get if the boom could follow every cell.
        least_dose: The least dose on sprayed ground.
        least_dose_reason: What sets that dose, in words.
        is_uniform: Whether the map is one rate, which dilutes the tank and keeps its water.
        profit_model: None if the doses were chosen without economics.
        margin_m: For a map of spots, how far its weeds lie inside the sprayed ground.
        response_s: The time that set the least length of a block, if not the rate's settling.
    """

    blocks: Blocks
    sprayer: Sprayer
    recipe: Recipe
    block_dose: Floats
    cell_dose: Floats
    least_dose: float
    least_dose_reason: str
    is_uniform: bool = False
    profit_model: ProfitModel | None = None
    margin_m: float | None = None
    response_s: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def taskmap(self, field: Field) -> TaskMap:
        """Turn the doses into rates of what the sprayer meters."""
        recipe, injects = self.recipe, self.sprayer.kind == "injection"
        if self.is_uniform and not injects and self.block_dose.any():
            # A weaker tank at the full water, so it takes more of this mix to give the label dose.
            carrier_l_ha = recipe.carrier_l_ha / float(self.block_dose.max())
            recipe = replace(recipe, carrier_l_ha=carrier_l_ha)
        label_rate = recipe.product_l_ha if injects else recipe.carrier_l_ha

        def rates(dose: Floats) -> Floats:
            return np.minimum(np.round(dose * label_rate, 9), label_rate)

        is_told = recipe.herbicide or recipe.crop or recipe.cautions or recipe.tank_l
        curves = None
        if model := self.profit_model:
            allowed = rates(model.choice.allowed.map)
            curves = ProfitCurves(allowed, model.target.merits, model.currency)
        return TaskMap(
            field.name,
            field,
            self.blocks,
            rates(self.block_dose),
            "l/ha",
            metered="product" if injects else "tank mix",
            product=recipe.herbicide if injects else f"{recipe.herbicide} tank mix".strip(),
            label_rate=label_rate,
            recipe=recipe if is_told else None,
            sprayer=self.sprayer,
            passes=self.blocks.passes,
            curves=curves,
            margin_m=self.margin_m,
        )


DoseMethod = Callable[[WeedMap, Progress], Doses]


def dose_method(job: Job, earlier: Doses | None = None) -> DoseMethod:
    """Pick the job's way of choosing doses, and refuse settings that do not fit it.

    `earlier` doses may save time, and never change the result.
    """
    if job.by_rule:
        from prescription.pipeline.by_rule import rule_method

        return rule_method(job)
    assumptions = Assumptions.of(job)
    recipe = recipe_for(assumptions.tank, assumptions.crop.name, job)
    assumptions.rivals()
    assumptions = replace(assumptions, carrier_l_ha=recipe.carrier_l_ha)
    return partial(_by_profit, job, assumptions, recipe, earlier.profit_model if earlier else None)


def _is_spot_spraying(job: Job, sprayer: Sprayer) -> bool:
    """Whether single nozzles are switched for single weeds, none of which an export may drop."""
    shows_plants = job.finds_weeds or job.detections == "plants" or job.band_means == "mask"
    return shows_plants and max(sprayer.sections_m) <= WIDEST_NOZZLE_M


def _by_profit(
    job: Job,
    assumptions: Assumptions,
    recipe: Recipe,
    earlier: ProfitModel | None,
    weeds: WeedMap,
    progress: Progress,
) -> Doses:
    progress("Choosing doses", 0, 1)
    assumptions = assumptions.for_columns(list(weeds.densities))
    remarks, rules = tank_remarks(job, assumptions.tank), rules_for(assumptions.tank, job)
    remarks.warnings += price_warnings(assumptions)
    densities = list(weeds.densities.values())
    economics = assumptions.economics(len(densities), partial(read_layer, weeds.cells, remarks))
    remarks.absorb(species_remarks(assumptions, economics))
    old_choice, old_target = (earlier.choice, earlier.target) if earlier else (None, None)
    choice = target = Choice.of(densities, economics, job, rules, old_choice)
    if weeds.targets:
        target = Choice.of(weeds.targets, economics, job, rules, old_target)
    if job.risk_aversion:
        block_dose = target.cautious_block_dose(
            job.risk_aversion, count=job.realizations, seed=job.seed, progress=progress
        )
    else:
        block_dose = target.block_dose
    return Doses(
        target.ground.blocks,
        target.ground.sprayer,
        replace(recipe, example_only=still_to_supply(assumptions)),
        block_dose,
        choice.cell_optimum,
        float(choice.allowed.map[1]),
        "the label" if rules.min_dose > job.min_dose else choice.allowed.floor_reason,
        is_uniform=job.policy == "uniform",
        margin_m=job.margin if _is_spot_spraying(job, target.ground.sprayer) else None,
        profit_model=ProfitModel(assumptions, choice, target, job.currency),
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )
