"""The second half of a build: from density maps to a task map, and what it is worth."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from prescription import units
from prescription.agronomy.assumptions import Assumptions
from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.decision import advice
from prescription.decision.advice import Advice
from prescription.decision.choice import Choice
from prescription.decision.passes import sprayer_of
from prescription.decision.plans import Plan, PlanName, recommend
from prescription.decision.risk import Risk, simulate_risk
from prescription.evidence import Evidence
from prescription.gathering import gather_evidence
from prescription.job.schema import Job
from prescription.progress import Progress, silent
from prescription.taskmap import Delivery, ProfitCurves, Recipe, TaskMap, prepare_delivery
from prescription.taskmap.delivery import Target
from prescription.taskmap.layouts import OFF_MAP

_MANY_POLYGONS = 25_000  # The largest maker's sample that we know of has 22,439.

SCOUTING_PER_FIELD = 200.0
SCOUTING_PER_SAMPLE = 3.0
"""What scouting costs, after Faechner (2003, eq. 3.1)."""


@dataclass(frozen=True, eq=False)
class Prescription:
    """A finished build, before it is written. Public: `job`, `taskmap`, `evidence`, `summary`."""

    job: Job
    assumptions: Assumptions
    evidence: Evidence
    choice: Choice
    delivery: Delivery
    recipe: Recipe
    plans: dict[PlanName, Plan]
    risk: Risk
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def taskmap(self) -> TaskMap:
        """The map, as `map.gpkg` holds it."""
        return self.delivery.taskmap

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        from prescription.report.summary import summarise

        return summarise(self)

    @cached_property
    def recommended(self) -> PlanName:
        """The plan to follow."""
        merits = {
            name: plan.profit_per_ha - self.job.risk_aversion * self.risk.sd(name)
            for name, plan in self.plans.items()
        }
        if self.job.policy == "on-off" and 0 < self.plans["uniform"].mean_dose < 1:
            merits["uniform"] = -np.inf
        return recommend(merits, self.choice.outlook.economics.crop_value_per_ha)

    @property
    def scouting_cost(self) -> float | None:
        """What the survey cost, if that was given or can be assumed."""
        if self.job.scouting_cost is not None or self.evidence.dense:
            return self.job.scouting_cost
        return SCOUTING_PER_FIELD + SCOUTING_PER_SAMPLE * self.evidence.samples

    @cached_property
    def advice(self) -> Advice:
        """The what-ifs, worked out when first asked for."""
        economics = self.choice.outlook.economics
        return Advice(
            advice.Alternative.of("Expected profit", self.choice.by_rule("optimum")),
            advice.Alternative.of("Kriged density", self.choice.by_rule("density")),
            advice.rank_herbicides(self.choice, self.assumptions.rivals(economics)),
            advice.sensitivities(
                self.choice, self.assumptions.with_spread(economics, presets=True)
            ),
            advice.compare_hardware(self.choice, self.job) if self.evidence.dense else [],
        )


def prescribe(
    job: Job, *, evidence: Evidence | None = None, progress: Progress = silent
) -> Prescription:
    """Work out a job's map and plans, writing nothing.

    To try other prices or another sprayer on the same weeds, pass the `evidence` of an earlier
    result: the survey is then not read or mapped again.
    """
    # Mistakes in the settings are refused before the long work starts.
    assumptions = Assumptions.of(job)
    sprayer_of(job)
    Target.of(job, job.units, None)
    evidence = evidence or gather_evidence(job, progress)
    cells, densities = evidence.cells, list(evidence.densities.values())
    warnings = [*evidence.warnings, *assumptions.warnings()]

    def read_map(path: Path) -> Floats:
        from prescription.mapping import read_covariates

        layers = read_covariates([path], cells.field.frame.crs, cells.grid.bounds_m)
        warnings.extend(layers.warnings)
        return next(iter(layers.on(cells.grid).values()))[cells.inside].astype(np.float64)

    progress("Choosing doses", 0, 1)
    economics = assumptions.economics(len(densities), read_map)
    choice = Choice.of(densities, economics, job, job)
    aim = Choice.of(evidence.targets, economics, job, job) if evidence.targets else choice
    draws = {"count": job.realizations, "seed": job.seed}
    block_dose = (
        aim.cautious_block_dose(job.risk_aversion, **draws, progress=progress)
        if job.risk_aversion
        else aim.block_dose
    )
    herbicide = assumptions.herbicide
    recipe = Recipe(
        herbicide.name,
        assumptions.crop.name,
        herbicide.active_g_ha,
        herbicide.product_l_ha,
        job.carrier,
    )
    delivery = prepare_delivery(_taskmap(job, aim, block_dose, recipe), job, job.units)
    plans = _plans(choice, exported_dose(delivery.exported, cells), recipe)
    doses = {str(name): plan.dose for name, plan in plans.items()}
    risk = simulate_risk(densities, economics, doses, **draws, progress=progress)
    warnings += [*_machine_warnings(job, choice), *delivery.warnings]
    warnings += [*_size_warnings(delivery), *_dose_warnings(plans["map"])]
    notes = (*evidence.notes, *delivery.notes)
    return Prescription(
        job, assumptions, evidence, choice, delivery, recipe, plans, risk, notes, tuple(warnings)
    )


def exported_dose(exported: TaskMap, cells: Cells) -> Floats:
    """The share of the label dose that each cell gets from the map that the terminal holds."""
    piece = exported.layout.locate(*cells.centres_m)
    rate = np.where((piece != OFF_MAP) & cells.sprayable, exported.rates[piece], 0.0)
    return rate / (exported.label_rate or 1.0)


def _taskmap(job: Job, choice: Choice, block_dose: Floats, recipe: Recipe) -> TaskMap:
    ground, doses = choice.ground, choice.allowed.map
    field = choice.outlook.states.cells.field
    injects = ground.sprayer.kind == "injection"
    label_rate = recipe.product_l_ha if injects else recipe.carrier_l_ha

    def rates(dose: Floats) -> Floats:
        return np.minimum(np.round(dose * label_rate, 9), label_rate)

    return TaskMap(
        field.name,
        field,
        ground.blocks,
        rates(block_dose),
        "l/ha",
        metered="product" if injects else "tank mix",
        product=recipe.herbicide if injects else f"{recipe.herbicide} tank mix",
        label_rate=label_rate,
        recipe=recipe,
        sprayer=ground.sprayer,
        passes=ground.blocks.passes,
        curves=ProfitCurves(rates(doses), choice.curves, job.currency),
    )


def _plans(choice: Choice, map_dose: Floats, recipe: Recipe) -> dict[PlanName, Plan]:
    outlook = choice.outlook
    sprayable = outlook.states.cells.sprayable
    uniform: dict[PlanName, float] = {"none": 0.0, "label": 1.0, "uniform": choice.uniform_dose}
    plans = {
        name: Plan.of(dose * sprayable, outlook, recipe, steady_water=True)
        for name, dose in uniform.items()
    }
    injects = choice.ground.sprayer.kind == "injection"
    return plans | {"map": Plan.of(map_dose, outlook, recipe, steady_water=injects)}


def _machine_warnings(job: Job, choice: Choice) -> list[str]:
    sprayer, length_m = choice.ground.sprayer, choice.ground.block_length_m
    if job.block_length is None or length_m < job.block_length * 1.001:
        return []

    def show(metres: float) -> str:
        return units.LENGTH.show(metres, job.units, ".3g")

    return [
        f"Blocks were lengthened from {show(job.block_length)} to {show(length_m)}: this sprayer "
        f"travels {show(sprayer.settle_s * sprayer.speed_m_s)} while its rate settles. "
        "If yours is quicker, say so with --settle or --speed."
    ]


def _size_warnings(delivery: Delivery) -> list[str]:
    if (count := len(delivery.polygons)) <= _MANY_POLYGONS:
        return []
    return [
        f"The shapefile has {count:,} polygons, which a terminal may refuse. --terminal, "
        "--max-polygons, --levels or --min-patch make it smaller, and say what that costs."
    ]


def _dose_warnings(plan: Plan) -> list[str]:
    if not plan.sprayed_ha:
        return ["The task map is 0 everywhere: spraying is not expected to pay on this field."]
    if not plan.below_label_ha:
        return []
    return [
        f"Doses are below label on {plan.below_label_ha / plan.sprayed_ha:.0%} of the sprayed "
        "ground. That is off-label in some countries, and repeated low doses select for "
        "resistance. --policy on-off uses only the label dose."
    ]
