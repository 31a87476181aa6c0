"""The verdict on a map by rule: the area, the product saved and the weeds left."""

from __future__ import annotations

from prescription.base.formatting import Formatter
from prescription.base.messages import Message, listing
from prescription.base.units import DENSITY, LENGTH
from prescription.pipeline.job import Job
from prescription.pipeline.steps import BuildResult


def verdict(result: BuildResult, say: Formatter) -> list[str]:
    """What to spray, in a headline and the sentences that back it."""
    job, weeds, mapped, whole = result.job, result.weeds, result.plans["map"], result.plans["label"]
    if not mapped.sprayed_ha:
        lines = ["No ground needs spraying by this rule."]
    else:
        share = percent(mapped.sprayed_ha / whole.sprayed_ha)
        lines = [f"Spray {say.area(mapped.sprayed_ha)}, which is {share} of the field."]
    lines.append(f"The rule is to spray {_rule(job)}.")
    if weeds.surveys:
        lines.append(
            Message(
                "Between samples, ground is sprayed if its chance of meeting the rule is "
                "{chance:.0%} or more.",
                chance=job.spray_chance,
            )
        )
    saved, left = percent(result.product_saved_share), percent(result.weeds_unsprayed_share)
    what = "weeds on the map" if weeds.dense else "weeds"
    what += ", counting each class by its rank," * (weeds.amount == "class")
    lines.append(
        f"The map uses {saved} less product than the label rate everywhere, and leaves "
        f"{'about ' * (not weeds.dense)}{left} of the {what} unsprayed."
    )
    return lines


def tank_without_product(result: BuildResult, say: Formatter) -> list[str]:
    """What goes in the tank, if no product was named."""
    mapped, carrier_l_ha = result.plans["map"], result.doses.recipe.carrier_l_ha
    if not mapped.sprayed_ha:
        return []
    return [
        f"Tank mix: {say.volume(mapped.tank_mix_l)}. Mix your product so that "
        f"{say.rate(carrier_l_ha)} of tank mix gives its label rate: that takes enough product for "
        f"{say.area(mapped.tank_mix_l / carrier_l_ha)}."
    ]


def percent(share: float) -> str:
    """A share in per cent, never rounded to none or all unless it is so."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1 - 1e-9:
        return "over 99.9%"
    return format(share, ".1%" if 0 < share < 0.1 or 0.99 < share < 1 - 1e-9 else ".0%")


def _rule(job: Job) -> Message:
    """The rule, to follow "Spray"."""
    rule = job.rule
    if rule.class_doses:
        rates = (f"{name} {dose:.0%}" for name, dose in rule.class_doses.items())
        text = Message("each class at its share of the label rate ({rates})", rates=listing(rates))
    elif rule.class_names:
        text = Message("where weeds are worse than {name}", name=rule.class_names[0])
    elif rule.cover:
        text = Message("where weeds cover more than {cover:.3g}%", cover=100 * rule.cover)
    elif isinstance(rule.threshold, float) and rule.threshold:
        text = Message("where there are more than {weeds:.3g}", weeds=DENSITY.of(rule.threshold))
    else:
        text = Message("wherever there are weeds")
    if job.margin:
        text += Message(", with a margin of {margin:.3g}", margin=LENGTH.of(job.margin))
    return text.replaced(units=job.units)
