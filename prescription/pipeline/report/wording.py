"""The decision in words, for the page, the command line and the JSON alike."""

from __future__ import annotations

from prescription.agronomy.assumptions import Default, agronomy_defaults
from prescription.base.formatting import Formatter
from prescription.base.messages import Message, flag
from prescription.decision.plans import PLAN_TITLES, Plan, PlanName
from prescription.pipeline.report import rule_wording
from prescription.pipeline.steps import BuildResult

_NOTABLE_SHARE = 0.02
_EXACT_PER_HA = 0.02
_HARDLY_SHARE = 0.01  # Of the weed-free crop's value.


def formatter_of(result: BuildResult) -> Formatter:
    """Format numbers in a build's units and currency."""
    bushel_lb = result.profit.assumptions.crop.bushel_lb if result.profit else None
    return Formatter(result.job.units, result.job.currency, bushel_lb)


def verdict(result: BuildResult) -> list[str]:
    """What to do, in a headline and the sentences that back it."""
    say, profit, best = formatter_of(result), result.profit, result.recommended
    mapped = result.plans["map"]
    if profit is None:
        return rule_wording.verdict(result, say)
    uniform = result.plans["uniform"]
    gain, over_label = profit.gain_per_ha(best, "none"), profit.gain_per_ha(best, "label")
    if best == "none":
        lines = [
            "Spraying hardly pays here: leave this field unsprayed.",
            f"The label rate would earn {_more(say, -over_label)} than no spray.",
        ]
        if mapped.sprayed_ha:
            lines.append(
                f"The task map does spray, and would earn "
                f"{_more(say, profit.gain_per_ha('map', 'none'))} than no spray."
            )
        if not result.job.survivor_cost:
            lines.append(
                Message(
                    "This counts one season only: {--survivor-cost} charges for the weeds' seed."
                )
            )
        return lines
    headline = {
        "label": "Spray one rate: the label dose.",
        "uniform": f"Spray one rate: {uniform.mean_dose:.0%} of the label dose.",
        "map": "Spray the map.",
    }[best]
    if gain < _HARDLY_SHARE * profit.economics.crop_value_per_ha:
        headline = f"Spraying hardly pays here. If you spray, {headline[0].lower()}{headline[1:]}"
    versus = f" and {_more(say, over_label)} than the label rate" * (best != "label")
    lines = [headline, f"That is expected to earn {_more(say, gain)} than no spray{versus}."]
    if result.job.policy == "uniform":
        return [*lines, "The task map holds this one rate."]
    edge = profit.gain_per_ha("map", "uniform")
    if best != "map":
        behind = profit.gain_per_ha("map", best)
        lines.append(f"The map would earn {_more(say, behind)} than this one rate.")
    elif uniform.mean_dose == 1:
        lines.append("The best uniform rate is the label rate.")
    elif uniform.mean_dose:
        lines.append(
            f"It earns {_more(say, edge)} than the best uniform rate, which is "
            f"{uniform.mean_dose:.0%} of label."
        )
    return lines + _survey_worth(result, profit.scouting_cost, edge)


def tank_instructions(result: BuildResult) -> list[str]:
    """What goes in the tank: for the map, and for one rate if that is the better plan."""
    say, recipe, mapped = formatter_of(result), result.doses.recipe, result.plans["map"]
    if not recipe.herbicide:
        return rule_wording.tank_without_product(result, say)
    product = f"{recipe.herbicide} product"
    if result.profit:
        product += f" ({result.profit.assumptions.herbicide.strength_g_l:g} g/L)"

    def mix(plan: Plan, times: float = 1.0) -> str:
        return (
            f"mix {say.volume(times * plan.product_l)} of {product} with water to "
            f"{say.volume(times * plan.tank_mix_l)}, which is "
            f"{say.strength(plan.product_l, plan.tank_mix_l)}"
        )

    lines: list[str] = []
    steady, is_flat = say.rate(recipe.carrier_l_ha), result.doses.is_uniform
    if result.recommended in ("label", "uniform") and not is_flat:
        plan = result.plans[result.recommended]
        # With no map, the boom also sprays the strip that a grid leaves out.
        whole = mix(plan, result.sprayable_ha / result.plans["label"].sprayed_ha)
        line = f"For one rate: {whole}, and spray a steady {steady}."
        if plan.mean_dose < 1:
            line += " This tank is too weak for the task map."
        if not result.taskmap.field.exclusions.is_empty:
            line += " With no map, shut the boom off over no-spray ground yourself."
        lines.append(
            Message("{line} {--policy uniform} writes this plan as the task map.", line=line)
        )
    if mapped.sprayed_ha and result.taskmap.metered == "product":
        lines.append(
            f"For the map: load {say.volume(mapped.product_l)} of undiluted {product} and "
            f"{say.volume(mapped.tank_mix_l)} of water, sprayed at a steady {steady}. "
            f"The map's rates are of product; "
            f"{say.product_rate(recipe.product_l_ha)} is the label dose."
        )
    elif mapped.sprayed_ha and is_flat:
        lines.append(f"For the map: {mix(mapped)}. The map's one rate is {steady} of this mix.")
    elif mapped.sprayed_ha:
        lines.append(
            f"For the map: {mix(mapped)}. The map's rates are of this mix; {steady} is the label "
            "dose."
        )
    grid, polygons = result.delivery.grid_total, result.delivery.polygon_total
    if result.job.terminal is None and grid and polygons > (1 + _NOTABLE_SHARE) * grid:
        lines.append(
            f"That is for the ISO-XML. The shapefile follows edges more closely, and takes "
            f"{polygons / grid - 1:.0%} more of the same."
        )
    return lines


def plan_titles(result: BuildResult) -> dict[PlanName, str]:
    """The title of each of the build's plans."""
    return {name: PLAN_TITLES[name] for name in result.plans}


def plan_rows(result: BuildResult) -> list[list[str]]:
    """The plans side by side: each row is a title and a figure for each plan."""
    say, plans = formatter_of(result), result.plans.values()
    amounts = [
        ["Mean dose, of label", *(f"{plan.mean_dose:.0%}" for plan in plans)],
        ["Product", *(say.volume(plan.product_l) for plan in plans)],
    ]
    if result.profit is None:
        return [
            ["Sprayed", *(say.area(plan.sprayed_ha) for plan in plans)],
            *amounts[: 2 if result.doses.recipe.herbicide else 1],
            ["Tank mix", *(say.volume(plan.tank_mix_l) for plan in plans)],
        ]
    outcomes = result.profit.outcomes.values()
    intervals = map(result.profit.risk.interval, result.plans)
    return [
        [f"Profit, {say.money_unit}", *(say.amount(item.profit_per_ha) for item in outcomes)],
        ["8 times in 10", *(" to ".join(say.amount(v, "z.0f") for v in i) for i in intervals)],
        *amounts,
        ["Yield", *(say.crop_yield(item.yield_t_ha) for item in outcomes)],
        ["Surviving weeds", *(say.density(item.survivors_m2) for item in outcomes)],
    ]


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
    return lines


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
        "carrier": ("Tank mix at label dose", say.rate(job.carrier)),
        "min_carrier": ("Least water", say.rate(job.least_carrier_l_ha)),
        "min_dose": ("Least dose", f"{job.min_dose:.0%} of label"),
    }
    if profit and job.scouting_cost is None and profit.scouting_cost:
        rows["scouting_cost"] = ("Scouting", say.total(profit.scouting_cost))
    given = job.model_fields_set - {"scouting_cost"}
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
    about = "about " * (result.job.scouting_cost is None)
    verb = "repays" if earned >= cost else "does not repay"
    why = f": on this field it adds {say.total(earned)} to the best uniform rate" * (earned > 0)
    return [f"The map {verb} the survey, which costs {about}{say.total(cost)}{why}."]
