"""What the user should know about a finished map."""

from __future__ import annotations

from prescription import units
from prescription.decision.choice import Choice
from prescription.decision.plans import Plan
from prescription.job.schema import Job
from prescription.taskmap.delivery import Delivery, rendering_of

_MANY_POLYGONS = 25_000  # The largest maker's sample that we know of has 22,439.


def machine_warnings(job: Job, choice: Choice) -> list[str]:
    """Blocks that are longer than the user asked for."""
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


def size_warnings(delivery: Delivery) -> list[str]:
    """A shapefile that a terminal may refuse."""
    if (count := len(rendering_of(delivery).polygons)) <= _MANY_POLYGONS:
        return []
    return [
        f"The shapefile has {count:,} polygons, which a terminal may refuse. --terminal, "
        "--max-polygons, --levels or --min-patch make it smaller, and say what that costs."
    ]


def dose_warnings(plan: Plan) -> list[str]:
    """A map of nothing, or of doses below label."""
    if not plan.sprayed_ha:
        return ["The task map is 0 everywhere: spraying is not expected to pay on this field."]
    if not plan.below_label_ha:
        return []
    return [
        f"Doses are below label on {plan.below_label_ha / plan.sprayed_ha:.0%} of the sprayed "
        "ground. That is off-label in some countries, and repeated low doses select for "
        "resistance. --policy on-off uses only the label dose."
    ]
