"""The steps of a build, in order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from prescription.agronomy.assumptions import Assumptions, assumption_warnings
from prescription.agronomy.economics import Economics
from prescription.base import units
from prescription.base.arrays import Bools, Floats
from prescription.base.messages import Message, quoted
from prescription.base.progress import Progress, silent
from prescription.decision import comparisons
from prescription.decision.choice import Choice
from prescription.decision.comparisons import Advice
from prescription.decision.passes import guidance_remarks, sprayer_of
from prescription.decision.plans import (
    SCOUTING_PER_FIELD,
    SCOUTING_PER_SAMPLE,
    Plan,
    PlanName,
    Risk,
    recommend,
    simulate_risk,
)
from prescription.density.cells import Cells
from prescription.pipeline.inputs import Evidence, evidence_key, gather_evidence
from prescription.pipeline.job import Job
from prescription.taskmap import ProfitCurves, Recipe, TaskMap, prepare_delivery
from prescription.taskmap.terminals.delivery import Delivery, rendering_of
from prescription.taskmap.terminals.target import Target

_MANY_POLYGONS = 25_000  # The largest maker's sample that we know of has 22,439.


def machine_warnings(job: Job, choice: Choice) -> list[str]:
    """Blocks that are longer than the user asked for."""
    sprayer, length_m = choice.ground.sprayer, choice.ground.block_length_m
    if job.block_length is None or length_m < job.block_length * 1.001:
        return []

    def show(metres: float) -> str:
        return units.LENGTH.show(metres, job.units, ".3g")

    return [
        Message(
            "Blocks were lengthened from {show} to {show2}: this sprayer "
            "travels {show3} while its rate settles. "
            "If yours is quicker, say so with {--settle} or {--speed}.",
            show=show(job.block_length),
            show2=show(length_m),
            show3=show(sprayer.settle_s * sprayer.speed_m_s),
        )
    ]


def size_warnings(delivery: Delivery) -> list[str]:
    """A shapefile that a terminal may refuse."""
    if (count := len(rendering_of(delivery).polygons)) <= _MANY_POLYGONS:
        return []
    return [
        Message(
            "The shapefile has {count:,} polygons, which a terminal may refuse. {--terminal}, "
            "{--max-polygons}, {--levels} or {--min-patch} make it smaller, and say what that costs.",
            count=count,
        )
    ]


def dose_warnings(plan: Plan) -> list[str]:
    """A map of nothing, or of doses below label."""
    if not plan.sprayed_ha:
        return ["The task map is 0 everywhere: spraying is not expected to pay on this field."]
    if not plan.below_label_ha:
        return []
    return [
        Message(
            "Doses are below label on {below_label_ha:.0%} of the sprayed "
            "ground. That is off-label in some countries, and repeated low doses select for "
            "resistance. {--policy} on-off uses only the label dose.",
            below_label_ha=plan.below_label_ha / plan.sprayed_ha,
        )
    ]


@dataclass(frozen=True, eq=False)
class BuildResult:
    """All that a build worked out, before it is written."""

    job: Job
    assumptions: Assumptions
    evidence: Evidence
    evidence_key: tuple[object, ...]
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

    @cached_property
    def recommended(self) -> PlanName:
        """The plan to follow."""
        merits = {
            name: plan.profit_per_ha - self.job.risk_aversion * self.risk.sd(name)
            for name, plan in self.plans.items()
        }
        if self.job.policy == "on-off" and 0 < self.plans["uniform"].mean_dose < 1:
            merits["uniform"] = -np.inf
        if self.job.policy == "uniform":  # The task map is then the uniform plan.
            merits["map"] = -np.inf
            if self.plans["uniform"].mean_dose < 1:
                merits["label"] = -np.inf
        return recommend(merits, self.choice.expectations.economics.crop_value_per_ha)

    @property
    def sprayable_ha(self) -> float:
        """All the ground that may be sprayed. The plans are compared on what the file reaches."""
        cells = self.evidence.cells
        return int(cells.sprayable.sum()) * cells.cell_ha

    @property
    def scouting_cost(self) -> float | None:
        """What the survey cost, if that was given or can be assumed."""
        if self.job.scouting_cost is not None or self.evidence.dense:
            return self.job.scouting_cost
        return SCOUTING_PER_FIELD + SCOUTING_PER_SAMPLE * self.evidence.samples

    @cached_property
    def advice(self) -> Advice:
        """The what-ifs, worked out when first asked for."""
        economics = self.choice.expectations.economics
        return Advice(
            comparisons.Alternative.of("Expected profit", self.choice.by_rule("optimum")),
            comparisons.Alternative.of("Kriged density", self.choice.by_rule("density")),
            comparisons.rank_herbicides(self.choice, self.assumptions.rivals(economics)),
            comparisons.sensitivities(
                self.choice, self.assumptions.with_spread(economics, presets=True)
            ),
            comparisons.compare_hardware(self.choice, self.job) if self.evidence.dense else [],
        )


def run_steps(
    job: Job, *, earlier: BuildResult | None = None, progress: Progress = silent
) -> BuildResult:
    """Work out a job. The density maps of `earlier` are used if they are of the same inputs."""
    # Mistakes in the settings are refused before the long work starts.
    assumptions = Assumptions.of(job)
    sprayer_of(job)
    Target.of(job, job.units, None)
    key = evidence_key(job)
    if earlier and earlier.evidence_key == key:
        evidence = earlier.evidence
    else:
        evidence = gather_evidence(job, progress)
    cells, densities = evidence.cells, list(evidence.densities.values())
    warnings = [*evidence.warnings, *assumption_warnings(assumptions)]

    def read_map(path: Path) -> Floats:
        from prescription.density.covariates.reading import read_covariates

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
    plans = _plans(choice, *exported_dose(delivery, cells), recipe)
    doses = {str(name): plan.dose for name, plan in plans.items()}
    risk = simulate_risk(densities, economics, doses, **draws, progress=progress)
    route = guidance_remarks(cells.field, job, choice.ground.blocks.passes)
    warnings += [*route.warnings, *machine_warnings(job, choice), *delivery.warnings]
    warnings += [*size_warnings(delivery), *dose_warnings(plans["map"])]
    notes = (*evidence.notes, *_species_notes(evidence, economics), *route.notes, *delivery.notes)
    return BuildResult(
        job,
        assumptions,
        evidence,
        key,
        choice,
        delivery,
        recipe,
        plans,
        risk,
        notes,
        tuple(warnings),
    )


def exported_dose(delivery: Delivery, cells: Cells) -> tuple[Floats, Bools]:
    """The share of the label dose that the terminal's file gives each cell, and where it can.

    A grid cannot reach the strip beside keep-out ground, whatever rates it holds.
    """
    exported = delivery.exported
    piece = exported.layout.locate(*cells.centres_m)
    reached = rendering_of(delivery).reaches(piece) & cells.sprayable
    return np.where(reached, exported.rates[piece], 0.0) / (exported.label_rate or 1.0), reached


def _species_notes(evidence: Evidence, economics: Economics) -> list[str]:
    """Columns and weeds are paired by their order, which the user must be able to check."""
    if len(evidence.densities) == 1:
        return []
    pairs = zip(evidence.densities, economics.species, strict=True)
    return [f"Took {', '.join(f'{quoted(name)} as {weed.name}' for name, weed in pairs)}."]


def _taskmap(job: Job, choice: Choice, block_dose: Floats, recipe: Recipe) -> TaskMap:
    ground, doses = choice.ground, choice.allowed.map
    field = choice.expectations.states.cells.field
    injects = ground.sprayer.kind == "injection"
    if job.policy == "uniform" and not injects and block_dose.any():
        # A weaker tank at the full water, so it takes more of this mix to give the label dose.
        recipe = replace(recipe, carrier_l_ha=recipe.carrier_l_ha / float(block_dose.max()))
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


def _plans(
    choice: Choice, map_dose: Floats, reached: Bools, recipe: Recipe
) -> dict[PlanName, Plan]:
    """All four on the ground that the map's file reaches, so that its edge counts against none."""
    expectations = choice.expectations
    ground = reached if reached.any() else expectations.states.cells.sprayable
    uniform: dict[PlanName, float] = {"none": 0.0, "label": 1.0, "uniform": choice.uniform_dose}
    plans = {
        name: Plan.of(dose * ground, ground, expectations, recipe, steady_water=True)
        for name, dose in uniform.items()
    }
    steady = choice.ground.sprayer.kind == "injection" or choice.rules.policy == "uniform"
    return plans | {"map": Plan.of(map_dose, ground, expectations, recipe, steady_water=steady)}
