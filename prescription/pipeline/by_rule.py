"""Choose doses by rule: find the ground that passes each step, and the blocks that come near it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, flag, joined, listing
from prescription.base.progress import Progress
from prescription.base.units import LENGTH, SMALL_AREA
from prescription.decision import spots
from prescription.decision.passes import block_length_m, lay_blocks, passes_of, sprayer_of
from prescription.decision.rule import Rule, Scale
from prescription.density.cells import nearest_cells
from prescription.density.map import DensityMap
from prescription.imagery.detection.limits import tell_of_position
from prescription.imagery.estimate import DroneEstimate
from prescription.imagery.patches import class_bounds_m2
from prescription.pipeline.dosing import Doses
from prescription.pipeline.inputs import WeedMap
from prescription.pipeline.job import Job
from prescription.pipeline.tank import recipe_of, tank_remarks, with_label_water
from prescription.survey import Survey
from prescription.taskmap import Blocks, Recipe, Sprayer

ROUND_A_SAMPLE_M = (3.0, 15.0)
"""A sample stands for the ground half way to the nearest other, within these limits."""

_ONLY_BY_PROFIT = ("policy", "aggregate", "risk_aversion", "min_control")
_WEED_FROM = 0.5  # A classifier calls a pixel weed from this probability.


@dataclass(frozen=True)
class _Evidence:
    """One weed's map as the rule sees it.

    Attributes:
        above: For an amount, the cells that pass it and the blocks within the margin of that.
        everywhere: The amount that all the ground has, however clean it looks.
    """

    scale: Scale
    above: Callable[[float], tuple[Bools, Bools]]
    everywhere: float = 0.0


def rule_method(job: Job) -> Callable[[WeedMap, Progress], Doses]:
    """The job's rule as a way of choosing doses. Settings that do not fit it are refused."""
    job, recipe = with_label_water(job), recipe_of(job)
    if job.sprayer == "injection" and not recipe.herbicide:
        raise InputError(
            "An injection sprayer meters the product itself, so the map needs its {--product-name} "
            "and {--product-rate}. Give those, or choose another {--sprayer}.",
            "product_rate",
        )
    return partial(_by_rule, job, job.rule, recipe)


def _by_rule(job: Job, rule: Rule, recipe: Recipe, weeds: WeedMap, progress: Progress) -> Doses:
    progress("Choosing doses", 0, 1)
    remarks, sprayer, cells = tank_remarks(job), sprayer_of(job), weeds.cells
    floor, reason = _least_dose(job, rule, sprayer, remarks)
    only_switches = len({max(dose, floor) for dose in rule.doses}) == 1
    response_s = spots.switching_s(sprayer, job) if only_switches else sprayer.settle_s
    passes = passes_of(cells.field, job, sprayer.boom_m)
    if only_switches:
        length_m = spots.spot_length_m(cells.field, passes, sprayer, job.block_length, response_s)
    else:
        length_m = block_length_m(sprayer, job.block_length)
    blocks = lay_blocks(cells.field, passes, sprayer, length_m)

    longer_m = _longer_m(job, sprayer, remarks)

    cell_dose = np.full(cells.count, rule.clean_dose)
    block_dose = np.full(blocks.shape, rule.clean_dose)
    for evidence in _evidence(job, rule, weeds, blocks, longer_m, remarks):
        for step in rule.steps(evidence.scale):
            passed = (
                (True, True) if evidence.everywhere > step.above else evidence.above(step.above)
            )
            cell_dose = np.maximum(cell_dose, step.dose * passed[0])
            block_dose = np.maximum(block_dose, step.dose * passed[1])
    for estimate in weeds.estimates.values():
        if isinstance(estimate, DroneEstimate) and estimate.observation.unseen_ha:
            unseen = ~estimate.observation.seen[cells.inside]
            cell_dose[unseen] = rule.doses[-1]
            block_dose[spots.near_cells(blocks, cells, unseen, 0.0)] = rule.doses[-1]
    block_dose = _deliverable(np.where(block_dose > 0, np.maximum(block_dose, floor), 0.0), sprayer)
    if response_s == spots.NOZZLE_SWITCH_S and sprayer.kind != "pwm" and not job.settle:
        remarks.warn(
            "These spots need valves that switch in {time_s:g} s, and slower ones will miss most "
            "of them. For pulsed nozzles give {--sprayer pwm}; otherwise give your valves' time "
            "with {--settle}. `weedrx replay` shows what the boom would apply.",
            time_s=response_s,
        )
    if unused := [flag(key) for key in _ONLY_BY_PROFIT if key in job.model_fields_set]:
        remarks.warn("A map by rule makes no use of {unused}.", unused=listing(unused))
    return Doses(
        blocks,
        sprayer,
        recipe,
        block_dose.ravel(),
        cell_dose,
        max(rule.doses[0], floor),
        reason,
        margin_m=job.margin,
        response_s=response_s,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _least_dose(job: Job, rule: Rule, sprayer: Sprayer, remarks: Remarks) -> tuple[float, str]:
    """The least dose that the boom and the water allow, and what sets the map's least dose."""
    floors: dict[str, float] = {"the boom's turn-down": rule.doses[-1] / sprayer.turn_down}
    if sprayer.kind != "injection":  # Injection keeps its water whatever the dose.
        floors[flag("min_carrier")] = job.least_carrier_l_ha / job.carrier
    if "min_dose" in job.model_fields_set:
        floors[flag("min_dose")] = job.min_dose
    floor = max(floors.values())
    if rule.doses[0] >= floor - 1e-9:
        return 0.0, "the rule"
    reason = joined((name for name, value in floors.items() if value == floor), " and ")
    remarks.warn(
        "{--class-rates} asks for {asked:.0%} of the label rate, and {reason} allows no less than "
        "{floor:.0%}. Lower rates were raised to that.",
        asked=rule.doses[0],
        reason=reason,
        floor=floor,
    )
    return floor, reason


def _longer_m(job: Job, sprayer: Sprayer, remarks: Remarks) -> float:
    """How much longer than the margin spots are, at each end, for the flow to build up.

    That can treble the sprayed area, so it is done only for a settling time that the user gave.
    """
    run_up_m = spots.run_up_m(sprayer)
    if run_up_m <= job.margin:
        return 0.0
    values = {"run_up": LENGTH.of(run_up_m), "settle_s": sprayer.settle_s}
    if job.settle:
        remarks.note(
            "Spots start {run_up:.2g} before each weed and end as far after it, so that a flow "
            "that settles in {settle_s:g} s has built up.",
            **values,
        )
        return run_up_m - job.margin
    if max(sprayer.sections_m) <= spots.WIDEST_NOZZLE_M:
        remarks.warn(
            "Small spots get their full rate only from nozzles that open at once. Give the time "
            "that yours need with {--settle}: for {settle_s:g} s, spots start {run_up:.2g} before "
            "each weed.",
            **values,
        )
    return 0.0


def _deliverable(dose: Floats, sprayer: Sprayer) -> Floats:
    """A boom with one rate across its width gives each open section the highest that any needs."""
    if sprayer.rate_per_section:
        return dose
    by_pass = dose.reshape(-1, len(sprayer.sections_m), dose.shape[1])
    return np.where(by_pass > 0, by_pass.max(axis=1, keepdims=True), 0.0)


def _evidence(
    job: Job, rule: Rule, weeds: WeedMap, blocks: Blocks, longer_m: float, remarks: Remarks
) -> list[_Evidence]:
    if weeds.surveys:
        pairs = zip(weeds.surveys, weeds.densities.values(), strict=True)
        return [
            _of_samples(job, weeds, survey, density, blocks, longer_m) for survey, density in pairs
        ]
    (estimate,) = weeds.estimates.values()
    assert isinstance(estimate, DroneEstimate)
    if estimate.detection:
        tell_of_position(job.margin, job.position_error, any(estimate.detection.shift_m), remarks)
    elif job.margin < job.position_error:
        remarks.warn(
            "The {--margin} of {margin:.2g} is less than the {--position-error} of {error:.2g}, so "
            "many spots will miss their weeds. Widen the margin.",
            margin=LENGTH.of(job.margin),
            error=LENGTH.of(job.position_error),
        )
    return [_of_dense(job, rule, estimate, blocks, longer_m)]


def _counted_scale(job: Job, per_count: float | None = None) -> Scale:
    """Plants per m², with the classes of `--classes`."""
    usual = 1 / job.quadrat if job.quadrat else SMALL_AREA.convert(1.0, job.units)
    ratio = (per_count or usual) / usual
    classes = {
        name: (ratio * low, ratio * high) for name, (low, high) in class_bounds_m2(job).items()
    }
    return Scale("density", classes, per_count or usual)


def _likely_most(bounds: Floats, chance: float) -> Floats:
    """The amount that is passed with a chance, if it is anywhere between its bounds."""
    return bounds[:, 1] - min(chance, 0.99) * (bounds[:, 1] - bounds[:, 0])


def _of_samples(
    job: Job, weeds: WeedMap, survey: Survey, density: DensityMap, blocks: Blocks, longer_m: float
) -> _Evidence:
    """Ground where an amount is likely enough to be passed, and round each sample that passed."""
    ratings, found = survey.ratings, survey.density_m2
    scale = Scale("cover") if weeds.amount == "cover" else _counted_scale(job)
    area_m2 = None if survey.quadrat_m2 is None else float(np.median(survey.quadrat_m2))
    least = float(found[found > 0].min(initial=np.inf))
    if ratings and ratings.bounds_m2 is None:
        scale = Scale.of_ranks(ratings.names)
    elif ratings and ratings.bounds_m2 is not None:
        found = _likely_most(ratings.bounds_m2, job.spray_chance)
        least = float(ratings.bounds_m2[found > 0, 0].min(initial=np.inf)) or least
        rated = {ratings.names[rank]: at for at, rank in enumerate(ratings.rank) if rank}
        own = {name: tuple(ratings.bounds_m2[at]) for name, at in rated.items()}
        scale = replace(scale, classes={**scale.classes, **own})
    elif area_m2:
        scale = _counted_scale(job, 1 / area_m2)
    places_m, place = np.unique(survey.xy_m, axis=0, return_inverse=True)
    apart_m = KDTree(places_m).query(places_m, 2)[0][place.ravel(), 1]
    radius_m = np.clip(apart_m / 2, *ROUND_A_SAMPLE_M)
    cells = density.cells

    def above(amount: float) -> tuple[Bools, Bools]:
        if amount:
            chance = density.chance_above(amount)
        elif area_m2:  # No ground is surely clean, so any weed means one that a count would find.
            chance = density.expect(-np.expm1(-area_m2 * density.levels_m2))
        else:
            chance = density.chance_above(least / 2) if least < np.inf else np.zeros(cells.count)
        likely, passed = chance >= job.spray_chance, found > amount
        near = spots.near_cells(blocks, cells, likely, job.margin, longer_m)
        points_m = np.tile(survey.xy_m[passed], 2)
        return likely, near | spots.near_boxes(blocks, points_m, radius_m[passed] + job.margin)

    return _Evidence(scale, above)


def _of_dense(
    job: Job, rule: Rule, estimate: DroneEstimate, blocks: Blocks, longer_m: float
) -> _Evidence:
    """The patches that pass an amount, or else the weeds of the cells that do."""
    seen, line = estimate.observation, estimate.calibration
    cells, marks, patches = seen.cells, seen.marks, seen.patches
    by_number = rule.amount == "density" or rule.class_names or seen.meaning == "density"
    in_plants = estimate.is_in_plants and rule.amount != "cover" and bool(by_number)
    scale = _counted_scale(job) if in_plants or seen.meaning == "density" else Scale("cover")
    if patches and patches.class_names:
        scale, in_plants = Scale.of_ranks(patches.class_names), False

    def amount_of(values: Floats) -> Floats:
        if not in_plants:
            return values
        return (line.background_m2 + line.factor_m2 * values) / (1 - job.missed)

    def above(amount: float) -> tuple[Bools, Bools]:
        values = amount_of(seen.values) if amount else seen.values
        if seen.meaning == "probability" and not (amount or marks):
            amount = _WEED_FROM
        passed = values[cells.inside] > amount
        if patches:
            most = _likely_most(patches.bounds, job.spray_chance)
            shapes = patches.shapes[(amount_of(most) if amount else most) > amount]
            if patches.class_names:
                passed = values[cells.inside] > amount / (len(patches.class_names) - 1)
            return passed, spots.near_shapes(blocks, shapes, job.margin, longer_m)
        if marks is None or (amount and seen.meaning == "probability"):
            return passed, spots.near_cells(blocks, cells, passed, job.margin, longer_m)
        boxes_m = marks.boxes_m
        if amount:
            boxes_m = boxes_m[values[nearest_cells(cells.grid, marks.centres_m)] > amount]
        return passed, spots.near_boxes(blocks, boxes_m, job.margin, longer_m)

    return _Evidence(scale, above, job.background or 0.0)
