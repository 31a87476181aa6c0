"""The decision in words, for the page, the command line and the JSON alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from prescription.agronomy.assumptions import LOSS_SPREAD, tank_named
from prescription.agronomy.defaults import Default, agronomy_defaults
from prescription.base.formatting import Formatter
from prescription.base.messages import Message, Part, flag
from prescription.base.units import FLUID_OUNCE_L, GALLON_L
from prescription.decision.plans import PLAN_TITLES, PlanName
from prescription.pipeline.report import rule_wording
from prescription.pipeline.scoring import Profit
from prescription.pipeline.steps import BuildResult
from prescription.taskmap import Ingredient

_NOTABLE_SHARE = 0.02
_EXACT_PER_HA = 0.02
_HARDLY_SHARE = 0.01  # Of the weed-free crop's value.


def formatter_of(result: BuildResult) -> Formatter:
    """Format numbers in a build's units and currency."""
    bushel_lb = result.profit.assumptions.crop.bushel_lb if result.profit else None
    return Formatter(result.job.units, result.job.currency, bushel_lb)


def plain(text: str) -> str:
    """A message for a page, which names each setting in words and not as a flag."""
    words = (
        f'"{part.setting.replace("_", " ")}{f": {part.example}" if part.example else ""}"'
        if part.setting
        else part.text
        for part in (text.parts() if isinstance(text, Message) else [Part(text)])
    )
    return "".join(words)


def verdict(result: BuildResult) -> list[str]:
    """What to do, in a headline and the sentences that back it."""
    say = formatter_of(result)
    if result.profit is None:
        return rule_wording.verdict(result, say)
    lines = _verdict_by_profit(result, result.profit, say)
    if result.edits and result.recommended != "map" and result.plans["map"].sprayed_ha:
        behind = _more(say, result.profit.gain_per_ha("map", result.recommended))
        rival = {"none": "no spray", "label": "the label rate"}.get(result.recommended, "one rate")
        lines = ["Spray the map, with your edits.", f"It should earn {behind} than {rival}."]
    if to_supply := result.doses.recipe.example_only:
        heading = "Example only: this is not advice for your field."
        return [heading, to_supply, "On the example figures:", *lines]
    return lines


def _verdict_by_profit(result: BuildResult, profit: Profit, say: Formatter) -> list[str]:
    best, mapped, uniform = result.recommended, result.plans["map"], result.plans["uniform"]
    gain, over_label = profit.gain_per_ha(best, "none"), profit.gain_per_ha(best, "label")
    seed_return = profit.economics.seed_return
    with_seed = ", counting seed return" * (seed_return > 1)
    if best == "none":
        lines = [
            "Spraying hardly pays here: leave this field unsprayed.",
            f"The label rate would earn {_more(say, -over_label)} than no spray{with_seed}.",
        ]
        if mapped.sprayed_ha:
            lines.append(
                f"The prescription map does spray, and would earn "
                f"{_more(say, profit.gain_per_ha('map', 'none'))} than no spray{with_seed}."
            )
        if seed_return == 1 and not result.job.survivor_cost:
            lines.append(
                Message(
                    "This counts one season only: {--seed-return 5} charges for the weeds' seed."
                )
            )
        return lines
    headline = {
        "label": "Spray one rate: the label dose.",
        "uniform": f"Spray one rate: {uniform.mean_dose:.0%} of the label dose.",
        "map": "Spray the map.",
    }[best]
    hardly = _HARDLY_SHARE * profit.economics.crop_value_per_ha
    if gain < hardly and gain + profit.choice.credit_per_ha(result.plans[best].dose) < hardly:
        headline = f"Spraying hardly pays here. If you spray, {headline[0].lower()}{headline[1:]}"

    def earns(gain_over: Callable[[PlanName, PlanName], float]) -> str:
        versus = f" and {_more(say, gain_over(best, 'label'))} than the label rate"
        return f"{_more(say, gain_over(best, 'none'))} than no spray{versus * (best != 'label')}"

    lines = [headline, f"That is expected to earn {earns(profit.gain_per_ha)}."]
    if seed_return > 1:
        lines[1:] = [
            f"This season, that is expected to earn {earns(profit.season_gain_per_ha)}.",
            f"Counting the weeds' seed in later years too, it earns {earns(profit.gain_per_ha)}.",
        ]
    if result.job.policy == "uniform":
        return [*lines, "The prescription map holds this one rate."]
    edge = profit.gain_per_ha("map", "uniform")
    if best != "map":
        behind = profit.gain_per_ha("map", best)
        lines.append(f"The map would earn {_more(say, behind)} than this one rate{with_seed}.")
    elif uniform.mean_dose == 1:
        lines.append("The best uniform rate is the label rate.")
    elif uniform.mean_dose:
        lines.append(
            f"It earns {_more(say, edge)} than the best uniform rate, which is "
            f"{uniform.mean_dose:.0%} of label{with_seed}."
        )
    if best == "map":
        lines.append(
            f"The map uses {rule_wording.percent(result.product_saved_share)} less product than "
            "the label rate everywhere, and leaves about "
            f"{rule_wording.percent(result.weeds_unsprayed_share)} of the weeds unsprayed."
        )
    return lines


def tank_instructions(result: BuildResult) -> list[str]:
    """What goes in the tank: for the map, and for one rate if that is the better plan."""
    say, recipe, mapped = formatter_of(result), result.doses.recipe, result.plans["map"]
    if not recipe.ingredients:
        return rule_wording.tank_without_product(result, say)
    mix = partial(_mix, result)
    lines: list[str] = []
    steady, is_flat = say.rate(recipe.carrier_l_ha), result.doses.is_uniform
    is_same = result.recommended == "label" and mapped.mean_dose > 0.9999 and recipe.products
    if result.recommended in ("label", "uniform") and not (is_flat or is_same):
        plan = result.plans[result.recommended]
        # With no map, the boom also sprays the strip that a grid leaves out.
        whole = mix(result.recommended, result.sprayable_ha / result.plans["label"].sprayed_ha)
        line = f"For one rate: {whole}, and spray a steady {steady}."
        if plan.mean_dose < 1:
            line += " This tank is too weak for the prescription map."
        if not result.taskmap.field.exclusions.is_empty:
            line += " With no map, shut the boom off over no-spray ground yourself."
        lines.append(
            Message(
                "{line} {--policy uniform} writes this plan as the prescription map.", line=line
            )
        )
    if mapped.sprayed_ha and result.taskmap.metered == "product":
        others = f" with {_listed(result, 'map', start=1)}" * (len(recipe.ingredients) > 1)
        injected = product_name(result, recipe.ingredients[0])
        lines.append(
            f"For the map: load {say.volume(mapped.product_l)} of undiluted {injected} and "
            f"{say.volume(mapped.tank_mix_l)} of water{others}, sprayed at a steady {steady}. "
            f"The map's rates are of product; "
            f"{say.product_rate(recipe.product_l_ha)} is the label dose."
        )
    elif mapped.sprayed_ha and is_flat:
        lines.append(f"For the map: {mix('map')}. The map's one rate is {steady} of this mix.")
    elif mapped.sprayed_ha:
        lines.append(
            f"For the map: {mix('map')}. The map's rates are of this mix; {steady} is the label "
            "dose."
        )
    grid, polygons = result.delivery.grid_total, result.delivery.polygon_total
    if result.job.terminal is None and grid and polygons > (1 + _NOTABLE_SHARE) * grid:
        lines.append(
            f"That is for the ISO-XML. The shapefile follows edges more closely, and takes "
            f"{polygons / grid - 1:.0%} more of the same."
        )
    return lines


def _mix(result: BuildResult, name: PlanName, times: float = 1.0) -> str:
    say, plan = formatter_of(result), result.plans[name]
    text = f"mix {_listed(result, name, times)} with water to {say.volume(times * plan.tank_mix_l)}"
    if len(result.doses.recipe.ingredients) > 1 or not plan.product_l:
        return text
    return f"{text}, which is {say.strength(result.products_of(name)[0][1], plan.tank_mix_l)}"


def _listed(result: BuildResult, name: PlanName, times: float = 1.0, start: int = 0) -> str:
    return " and ".join(
        f"{item.show(times * amount, result.job.units)} of {product_name(result, item)}"
        for item, amount in result.products_of(name)[start:]
    )


def product_name(result: BuildResult, item: Ingredient) -> str:
    """A trade name; or a preset's active ingredient, with the strength that was assumed."""
    if result.doses.recipe.products:
        return item.name
    herbicide = result.profit and result.profit.assumptions.tank.herbicide
    return f"{item.name} product" + (f" ({herbicide.strength_g_l:g} g/L)" if herbicide else "")


def plan_titles(result: BuildResult) -> dict[PlanName, str]:
    """The title of each of the build's plans."""
    return {name: PLAN_TITLES[name] for name in result.plans}


def plan_rows(result: BuildResult) -> list[list[str]]:
    """The plans side by side: each row is a title and a figure for each plan."""
    say, plans = formatter_of(result), result.plans.values()
    amounts = [["Mean dose, of label", *(f"{plan.mean_dose:.0%}" for plan in plans)]]
    for column in zip(*map(result.products_of, result.plans), strict=True):
        title = column[0][0].name if result.doses.recipe.products else "Product"
        amounts.append([title, *amounts_of(result, column[0][0], [it for _, it in column])])
    if result.profit is None:
        return [
            ["Sprayed", *(say.area(plan.sprayed_ha) for plan in plans)],
            *amounts,
            ["Tank mix", *_volumes(say, [plan.tank_mix_l for plan in plans])],
        ]
    outcomes = result.profit.outcomes.values()
    intervals = map(result.profit.risk.season_interval, result.plans)
    ranges = [dict.fromkeys(say.amount(end, "z.0f") for end in ends) for ends in intervals]
    seed = [
        f"Seed return costs, {say.money_unit}",
        *(say.amount(it.seed_return_per_ha) for it in outcomes),
    ]
    has_seed = result.profit.economics.seed_return > 1
    title = f"Profit{' this season' * has_seed}, {say.money_unit}"
    return [
        [title, *(say.amount(item.season_per_ha) for item in outcomes)],
        *[["8 times in 10", *(" to ".join(it) for it in ranges)]]
        * any(len(it) > 1 for it in ranges),
        *[seed] * has_seed,
        *amounts,
        ["Yield", *(say.crop_yield(item.yield_t_ha) for item in outcomes)],
        ["Surviving weeds", *(say.density(item.survivors_m2) for item in outcomes)],
    ]


def amounts_of(result: BuildResult, item: Ingredient, amounts: Sequence[float]) -> list[str]:
    """Amounts of a product for a table, in which all liquid products share one US unit."""
    say = formatter_of(result)
    if item.is_dry or say.system != "us":
        return [item.show(amount, say.system) for amount in amounts]
    least_l = min(litres for it, litres in result.products_of("label") if not it.is_dry)
    return _us_volumes(amounts, in_ounces=least_l < 2 * GALLON_L)


def _volumes(say: Formatter, litres: Sequence[float]) -> list[str]:
    return _us_volumes(litres) if say.system == "us" else [say.volume(it) for it in litres]


def _us_volumes(litres: Sequence[float], *, in_ounces: bool = False) -> list[str]:
    size_l, unit = (FLUID_OUNCE_L, "fl oz") if in_ounces else (GALLON_L, "gal")
    amounts = (it / size_l for it in litres)
    return [f"{it:{',.0f' if it >= 99.5 else '.3g'}} {unit}" if it else "none" for it in amounts]


def certainty(result: BuildResult) -> list[str]:
    """How sure the map's lead in profit is."""
    if result.profit is None:
        return []
    say, risk, lines = formatter_of(result), result.profit.risk, []
    if result.weeds.dense and risk.sd("none") < _EXACT_PER_HA:
        return [
            Message(
                "No spread can be given: the weed map is taken as exact. If it is not, say how far "
                "off it may be with {--calibration-error}, {--missed} and {--position-error}."
            )
        ]
    sprays, uniform_dose = result.plans["map"].sprayed_ha > 0, result.plans["uniform"].mean_dose
    subject = "The map" if sprays else "Not spraying"
    rivals: dict[PlanName, str] = {"label": "the label rate"}
    if uniform_dose not in (0, 1) and result.job.policy != "uniform":
        rivals["uniform"] = "the best uniform rate"
    elif sprays and not uniform_dose:
        rivals["none"] = "no spray"
    for rival, words in rivals.items():
        low, high = risk.interval("map", over=rival)
        if low == high == 0:
            lines.append(f"The map is the same plan as {words}.")
            continue
        fields = result.job.realizations
        wins = round(risk.chance("map", beats=rival) * fields)
        lines.append(
            f"{subject} beats {words} in {wins} of {fields} possible fields; 8 times "
            f"in 10 the difference is {say.amount(low, '+,.1f')} to {say.money(high, '+,.1f')}."
        )
    economics = result.profit.economics
    is_counted = any(weed.loss_spread > 1 for weed in economics.species)
    these = "These ranges" + " count seed return, and" * (economics.seed_return > 1)
    return [
        *lines,
        *_survey_worth(
            result, result.job.scouting_cost, result.profit.gain_per_ha("map", "uniform")
        ),
        f"Yield loss to weeds is uncertain by a factor of {LOSS_SPREAD:g} either way. {these} "
        f"{'allow' if is_counted else 'do not allow'} for that.",
    ]


def defaults(result: BuildResult) -> list[Default]:
    """Every default that the user did not replace, and should."""
    job, say, sprayer, profit = (
        result.job,
        formatter_of(result),
        result.doses.sprayer,
        result.profit,
    )
    rows = {
        "sprayer": ("Sprayer", f"a {sprayer.kind} boom"),
        "boom": ("Boom", say.length(sprayer.boom_m)),
        "sections": ("Sections", f"{len(sprayer.sections_m)}, equal"),
        "ab_line": ("Passes", "the way with fewest turns"),
        "carrier": ("Tank mix at label dose", say.rate(result.doses.recipe.carrier_l_ha)),
        "min_carrier": ("Minimum water", say.rate(job.least_carrier_l_ha)),
        "min_dose": ("Minimum dose", f"{job.min_dose:.0%} of label"),
    }
    given = set(job.model_fields_set)
    if profit and profit.choice.rules.min_dose > job.min_dose:  # The label rate or nothing.
        given |= {"min_dose", "min_carrier"}
    tank = profit.assumptions.tank if profit else tank_named(job)
    if tank and tank.least_water_l_ha:
        given.add("min_carrier")
    if job.by_rule:
        given |= {"min_dose"} if result.plans["map"].below_label_ha else {"min_dose", "min_carrier"}
    if isinstance(job.sections, tuple):
        given.add("boom")
    if "heading" in given or result.doses.blocks.passes.line_among(result.taskmap.field.guidance):
        given.add("ab_line")
    agronomy = agronomy_defaults(profit.assumptions, job.units) if profit else []
    return agronomy + [Default(*row, flag(key)) for key, row in rows.items() if key not in given]


def _more(say: Formatter, per_ha: float) -> str:
    digits = ",.1f" if abs(per_ha) >= 1 else ",.2f"
    return f"{say.money(abs(per_ha), digits)} {'more' if per_ha >= 0 else 'less'}"


def _survey_worth(result: BuildResult, cost: float | None, edge_per_ha: float) -> list[str]:
    say, earned = formatter_of(result), max(edge_per_ha, 0) * result.taskmap.field.area_ha
    if not cost:
        return []
    verb = "repays" if earned >= cost else "does not repay"
    why = f": on this field it adds {say.total(earned)} to the best uniform rate" * (earned > 0)
    return [f"For planning the next survey: a map {verb} one that costs {say.total(cost)}{why}."]
