"""The words of a report's first page, and the few lines that a build prints."""

from __future__ import annotations

from prescription.base.formatting import Formatter
from prescription.base.messages import Message, counted
from prescription.base.units import VOLUME
from prescription.pipeline.report import wording
from prescription.pipeline.report.rule_wording import percent
from prescription.pipeline.steps import BuildResult
from prescription.taskmap.recipe import tank_loads

_NOTABLE_HA = 0.005
_MOST_PRODUCTS_IN_A_LINE = 2


def brief(result: BuildResult) -> list[str]:
    """A headline, then what the map saves and what goes in the tank."""
    say, mapped, recipe = wording.formatter_of(result), result.plans["map"], result.doses.recipe
    lines = wording.verdict(result)
    if recipe.example_only:
        lines = [lines[0], lines[1], f"On those figures, {lines[3][0].lower()}{lines[3][1:]}"]
    else:
        lines = lines[:1]
    if not mapped.sprayed_ha:
        return lines
    saved, left = percent(result.product_saved_share), percent(result.weeds_unsprayed_share)
    lines.append(f"The map saves {saved} of the product, and leaves {left} of the weeds unsprayed.")
    products = [
        f"{it.show(amount, say.system)} of {wording.product_name(result, it)}"
        for it, amount in result.products_of("map")
    ]
    if len(products) > _MOST_PRODUCTS_IN_A_LINE:
        products = [f"{len(products)} products (see the report)"]
    what = "Water" if result.taskmap.metered == "product" else "Tank mix"
    with_products = f", with {' and '.join(products)}" * bool(products)
    return [*lines, f"{what} for the map: {say.volume(mapped.tank_mix_l)}{with_products}."]


def tiles(result: BuildResult) -> list[tuple[str, str]]:
    """The four figures at the top of the page, each with its caption."""
    say, mapped, label = wording.formatter_of(result), result.plans["map"], result.plans["label"]
    saved = "product saved against the label rate"
    for (item, used), (_, full) in zip(
        result.products_of("map")[:1], result.products_of("label"), strict=False
    ):
        saved = f"product saved: {item.show(used, say.system)}, not {item.show(full, say.system)}"
    share = percent(min(mapped.sprayed_ha / (label.sprayed_ha or 1), 1))
    what = "water" if result.taskmap.metered == "product" else "tank mix"
    return [
        (percent(result.product_saved_share), saved),
        (say.area(mapped.sprayed_ha), f"sprayed, {share} of the field"),
        (say.volume(mapped.tank_mix_l), f"of {what} for the map"),
        (percent(result.weeds_unsprayed_share), "of the weeds get no spray"),
    ]


def loads(result: BuildResult) -> list[list[str]]:
    """A table of what goes in each load of the map. Its first row holds the titles."""
    say, total_l = wording.formatter_of(result), result.plans["map"].tank_mix_l
    recipe = result.taskmap.recipe or result.doses.recipe
    if not total_l:
        return []
    sizes = {"Whole field": total_l}
    if recipe.tank_l:
        each = tank_loads(total_l, recipe.tank_l)
        if each[-1].last > 1:
            sizes = {load.title: load.mix_l for load in each} | sizes
    else:
        unit = VOLUME.unit(say.system)
        sizes = {f"In every 100 {unit}": 100 * VOLUME.sizes[unit]} | sizes
    shares, injects = (
        [size / total_l for size in sizes.values()],
        result.taskmap.metered == "product",
    )
    rows = [["", *sizes]]
    for at, (item, amount) in enumerate(result.products_of("map")):
        name = wording.product_name(result, item) + " (injected, undiluted)" * (injects and not at)
        rows.append([name, *wording.amounts_of(result, item, [amount * it for it in shares])])
    if not recipe.ingredients:
        areas = (say.area(size / recipe.carrier_l_ha) for size in sizes.values())
        rows.append(["Your product, at its label rate, for", *areas])
    return [*rows, ["Water, to make up", *map(say.volume, sizes.values())]]


def left_unsprayed(result: BuildResult, zero_ha: float) -> list[str]:
    """The ground and the weeds that the map leaves. `zero_ha` is open ground with rate 0."""
    say, field = wording.formatter_of(result), result.taskmap.field
    weeds = percent(result.weeds_unsprayed_share)
    about = "" if result.weeds.dense else "about "
    lines = [f"{say.area(zero_ha)} gets no spray. The map leaves {about}{weeds} of the weeds."]
    if (closed_ha := field.area_ha - result.sprayable_ha) >= _NOTABLE_HA:
        lines.append(f"Another {say.area(closed_ha)} is no-spray ground, and is hatched.")
    if result.weeds.dense:
        lines.append("Weeds that the picture or drawing missed are not counted here.")
    else:
        lines.append("Patches between the samples may be missed. Check them after spraying.")
    if result.edits:
        lines.append(f"The map includes {counted(len(result.edits), 'hand edit')}.")
    return lines


def machine(result: BuildResult, say: Formatter) -> Message:
    """The boom and the blocks that the map is made for."""
    doses = result.doses
    return Message(
        "Made for a {boom} {kind} boom of {sections}, with passes at {heading:.0f}° and blocks "
        "{length} long.",
        boom=say.length(doses.sprayer.boom_m),
        kind=doses.sprayer.kind.replace("pwm", "PWM"),
        sections=counted(len(doses.sprayer.sections_m), "section"),
        heading=doses.blocks.passes.heading_deg,
        length=say.length(doses.blocks.length_m),
    )
