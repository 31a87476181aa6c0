"""The steps of a build, in order. `folder.staged_build` then writes their result."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

from geostats.threads import serial_blas
from prescription.base.errors import errors_in
from prescription.base.field import M2_PER_HA
from prescription.base.messages import Message, Remarks, as_notes, as_warnings
from prescription.base.progress import Progress, silent
from prescription.base.units import LENGTH
from prescription.decision.passes import guidance_remarks, sprayer_of
from prescription.decision.plans import Plan, PlanName
from prescription.density.map import DensityMap
from prescription.files.options import FileHints
from prescription.pipeline.advice import cab_advice, profit_remarks
from prescription.pipeline.dosing import Doses, dose_method
from prescription.pipeline.file_kinds import with_kind_of_file
from prescription.pipeline.inputs import WeedMap, inputs_key, map_weeds, read_weeds, with_margin
from prescription.pipeline.job import Job
from prescription.pipeline.scoring import Profit, plans_of, profit_of, unsprayed_share
from prescription.pipeline.tank import with_label_water
from prescription.taskmap import Ingredient, TaskMap, prepare_delivery
from prescription.taskmap.editing import lost_edits, with_edits
from prescription.taskmap.edits import Edit, read_edits
from prescription.taskmap.terminals.delivery import Delivery, rendering_of, with_advice
from prescription.taskmap.terminals.target import Target

_MANY_POLYGONS = 25_000  # The largest maker's sample that we know of has 22,439.


@dataclass(frozen=True, eq=False)
class Draft:
    """A map that can be shown, but has not been fitted to a terminal or scored.

    `warnings` are those on the hand edits.
    """

    job: Job
    inputs_key: tuple[object, ...]
    weeds: WeedMap
    doses: Doses
    taskmap: TaskMap
    edits: tuple[Edit, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class BuildResult:
    """The result of each step of a build. `profit` is None if the doses have no economics."""

    job: Job
    inputs_key: tuple[object, ...]
    weeds: WeedMap
    doses: Doses
    delivery: Delivery
    plans: dict[PlanName, Plan]
    profit: Profit | None
    notes: tuple[Message, ...]
    warnings: tuple[Message, ...]
    edits: tuple[Edit, ...] = ()

    @property
    def taskmap(self) -> TaskMap:
        """The map, as `map.gpkg` holds it."""
        return self.delivery.taskmap

    @property
    def recommended(self) -> PlanName:
        """The plan to follow."""
        return self.profit.recommended if self.profit else "map"

    @property
    def product_saved_share(self) -> float:
        """What the map saves against the label rate everywhere."""
        return max(1 - self.plans["map"].mean_dose, 0.0)

    @cached_property
    def weeds_unsprayed_share(self) -> float:
        """The expected share of the field's weeds that the exported map gives no spray."""
        return unsprayed_share(self.weeds, self.delivery, self.plans["map"])

    def products_of(self, name: PlanName) -> list[tuple[Ingredient, float]]:
        """Each product, with the litres or kilograms of it that a plan takes."""
        plan, recipe = self.plans[name], self.doses.recipe
        if name == "map" and self.taskmap.metered == "product":
            return recipe.amounts(plan.tank_mix_l, injected_l=plan.product_l)
        at_label_l = plan.dosed_ha * recipe.carrier_l_ha
        return [
            (
                item,
                item.amount_in(
                    at_label_l if item.is_by_area else plan.tank_mix_l, recipe.carrier_l_ha
                ),
            )
            for item in recipe.ingredients
        ]

    @property
    def sprayable_ha(self) -> float:
        """All the ground that may be sprayed. The plans are compared on what the file reaches."""
        return self.taskmap.field.sprayable.area / M2_PER_HA


def run_steps(
    job: Job,
    *,
    earlier: BuildResult | None = None,
    edits: Sequence[Edit] | None = None,
    progress: Progress = silent,
) -> BuildResult:
    """Read, map, choose doses, edit, fit the map to the terminal, and score it as exported.

    Nothing is written. The weed map of `earlier` is used if it is of the same inputs. `edits`
    stand in for the job's file of them.
    """
    return finish_steps(draft_map(job, earlier=earlier, edits=edits, progress=progress), progress)


def draft_map(
    job: Job,
    *,
    earlier: BuildResult | Draft | None = None,
    edits: Sequence[Edit] | None = None,
    progress: Progress = silent,
) -> Draft:
    """The first half of `run_steps`: read, map, choose doses and edit."""
    with errors_in(job.units):
        # Refuse mistakes in the settings before the long work starts.
        choose_doses = dose_method(job, earlier.doses if earlier else None)
        sprayer_of(job)
        Target.of(job, job.units, None)
        on_edits = Remarks()
        if edits is None:
            edits = read_edits(job.edits, on_edits, FileHints.of(job)) if job.edits else ()

        to_read = with_kind_of_file(job)
        key = inputs_key(to_read)
        if earlier and earlier.inputs_key == key:
            weeds = with_margin(earlier.weeds, to_read)
        else:
            source, reading = read_weeds(to_read, progress)
            weeds = map_weeds(source, reading, to_read, progress)
        doses = choose_doses(weeds, progress)
        taskmap = doses.taskmap(weeds.cells.field)
        if edits:
            is_mixed = taskmap.metered == "tank mix"
            least_rate = with_label_water(job).least_carrier_l_ha if is_mixed else None
            taskmap, warnings = with_edits(taskmap, edits, least_rate=least_rate)
            on_edits.warnings += warnings
    return Draft(job, key, weeds, doses, taskmap, (*edits,), (*on_edits.warnings,))


def finish_steps(draft: Draft, progress: Progress = silent) -> BuildResult:
    """The second half: fit the map to the terminal, and score it as exported."""
    job, weeds, doses = draft.job, draft.weeds, draft.doses
    with errors_in(job.units), serial_blas(), ThreadPoolExecutor(1) as beside:
        # Getting ready to simulate takes about as long as fitting the map, and needs nothing of it.
        to_simulate = weeds.densities.values() if doses.profit_model else ()
        ready = beside.map(DensityMap.prepare_realizations, to_simulate)
        delivery = prepare_delivery(draft.taskmap, job, job.units)
        if draft.edits:
            lost = lost_edits(draft.taskmap, delivery.exported, draft.edits)
            delivery = replace(delivery, warnings=(*draft.warnings, *lost, *delivery.warnings))
        plans = plans_of(doses, delivery, weeds.cells)
        remarks = _remarks(job, weeds, doses, delivery, plans["map"])
        list(ready)
        profit = profit_of(job, weeds, doses, plans, progress)
        if profit:
            remarks.absorb(profit_remarks(profit, doses, delivery.exported, plans["map"]))
            delivery = with_advice(delivery, cab_advice(profit, plans))
    notes, warnings = as_notes(remarks.notes, job.units), as_warnings(remarks.warnings, job.units)
    return BuildResult(
        job, draft.inputs_key, weeds, doses, delivery, plans, profit, notes, warnings, draft.edits
    )


def _remarks(job: Job, weeds: WeedMap, doses: Doses, delivery: Delivery, mapped: Plan) -> Remarks:
    """Gather each step's notes and warnings, and add those on the map as a whole."""
    route = guidance_remarks(weeds.cells.field, job, doses.blocks.passes)
    remarks = Remarks(
        [*weeds.notes, *doses.notes, *route.notes, *delivery.notes],
        [*weeds.warnings, *doses.warnings, *route.warnings],
    )
    response_s = doses.response_s or doses.sprayer.settle_s
    if job.block_length and doses.blocks.length_m >= job.block_length * 1.001:
        remarks.warn(
            "Blocks were lengthened from {asked:.3g} to {length:.3g}: this sprayer travels "
            "{settling:.3g} while {what}. If yours is quicker, say so with {--settle} or "
            "{--speed}.",
            asked=LENGTH.of(job.block_length),
            length=LENGTH.of(doses.blocks.length_m),
            settling=LENGTH.of(response_s * doses.sprayer.speed_m_s),
            what="its rate settles"
            if response_s == doses.sprayer.settle_s
            else "a valve opens and shuts",
        )
    remarks.warnings += delivery.warnings
    if (count := len(rendering_of(delivery).polygons)) > _MANY_POLYGONS:
        remarks.warn(
            "The shapefile has {count:,} polygons, which a display may refuse. {--terminal}, "
            "{--max-polygons}, {--levels} or {--min-patch} make it smaller, and say what that "
            "costs.",
            count=count,
        )
    if not mapped.sprayed_ha:
        why = ": spraying is not expected to pay on this field" if doses.profit_model else ""
        remarks.warn("The prescription map is 0 everywhere{why}.", why=why)
    elif mapped.below_label_ha:
        remarks.warn(
            "Doses are below label on {share:.0%} of the sprayed ground. That is off-label in some "
            "countries, and repeated low doses select for resistance.{remedy}",
            remedy="" if job.by_rule else Message(" {--policy on-off} uses only the label dose."),
            share=mapped.below_label_ha / mapped.sprayed_ha,
        )
    return remarks
