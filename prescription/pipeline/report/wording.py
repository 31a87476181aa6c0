"""The decision in words, for the page, the command line and the JSON alike."""

from __future__ import annotations

from prescription.agronomy.assumptions import Default, agronomy_defaults
from prescription.base.formatting import Formatter
from prescription.base.messages import Message
from prescription.decision.plans import PLAN_TITLES, Plan, PlanName
from prescription.pipeline.steps import BuildResult

_NOTABLE_SHARE = 0.02
_EXACT_PER_HA = 0.02
_HARDLY_SHARE = 0.01  # Of the weed-free crop's value.


def formatter_of(work: BuildResult) -> Formatter:
    """The speaker for a build."""
    return Formatter(work.job.units, work.job.currency, work.assumptions.crop.bushel_lb)


def verdict(work: BuildResult) -> list[str]:
    """What to do, in a headline and the sentences that back it."""
    say, plans, best = formatter_of(work), work.plans, work.recommended
    none, label, uniform, mapped = (plans[name] for name in PLAN_TITLES)
    gain = plans[best].profit_per_ha - none.profit_per_ha
    over_label = plans[best].profit_per_ha - label.profit_per_ha
    if best == "none":
        lines = [
            "Spraying hardly pays here: leave this field unsprayed.",
            f"The label rate would earn {_more(say, -over_label)} than no spray.",
        ]
        if mapped.sprayed_ha:
            lines.append(
                f"The task map does spray, and would earn "
                f"{_more(say, mapped.profit_per_ha - none.profit_per_ha)} than no spray."
            )
        if not work.job.survivor_cost:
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
    if gain < _HARDLY_SHARE * work.choice.expectations.economics.crop_value_per_ha:
        headline = f"Spraying hardly pays here. If you spray, {headline[0].lower()}{headline[1:]}"
    versus = f" and {_more(say, over_label)} than the label rate" * (best != "label")
    lines = [headline, f"That is expected to earn {_more(say, gain)} than no spray{versus}."]
    if work.job.policy == "uniform":
        return [*lines, "The task map holds this one rate."]
    edge = mapped.profit_per_ha - uniform.profit_per_ha
    if best != "map":
        behind = mapped.profit_per_ha - plans[best].profit_per_ha
        lines.append(f"The map would earn {_more(say, behind)} than this one rate.")
    elif uniform.mean_dose == 1:
        lines.append("The best uniform rate is the label rate.")
    elif uniform.mean_dose:
        lines.append(
            f"It earns {_more(say, edge)} than the best uniform rate, which is "
            f"{uniform.mean_dose:.0%} of label."
        )
    return lines + _survey_worth(work, say, edge)


def _more(say: Formatter, per_ha: float) -> str:
    digits = ",.1f" if abs(per_ha) >= 1 else ",.2f"
    return f"{say.money(abs(per_ha), digits)} {'more' if per_ha >= 0 else 'less'}"


def _survey_worth(work: BuildResult, say: Formatter, edge_per_ha: float) -> list[str]:
    cost, earned = work.scouting_cost, max(edge_per_ha, 0) * work.taskmap.field.area_ha
    if not cost:
        return []
    about = "about " * (work.job.scouting_cost is None)
    verb = "repays" if earned >= cost else "does not repay"
    why = f": on this field it adds {say.total(earned)} to the best uniform rate" * (earned > 0)
    return [f"The map {verb} the survey, which costs {about}{say.total(cost)}{why}."]


def tank_instructions(work: BuildResult) -> list[str]:
    """What goes in the tank: for the map, and for one rate if that is the better plan."""
    say, recipe, mapped = formatter_of(work), work.recipe, work.plans["map"]
    product = f"{recipe.herbicide} product ({work.assumptions.herbicide.strength_g_l:g} g/L)"

    def mix(plan: Plan, times: float = 1.0) -> str:
        return (
            f"mix {say.volume(times * plan.product_l)} of {product} with water to "
            f"{say.volume(times * plan.tank_mix_l)}, which is "
            f"{say.strength(plan.product_l, plan.tank_mix_l)}"
        )

    lines = []
    steady, is_flat = say.rate(recipe.carrier_l_ha), work.job.policy == "uniform"
    if work.recommended in ("label", "uniform") and not is_flat:
        plan = work.plans[work.recommended]
        # With no map, the boom also sprays the strip that a grid leaves out.
        whole = mix(plan, work.sprayable_ha / work.plans["label"].sprayed_ha)
        line = f"For one rate: {whole}, and spray a steady {steady}."
        if plan.mean_dose < 1:
            line += " This tank is too weak for the task map."
        if not work.taskmap.field.exclusions.is_empty:
            line += " With no map, shut the boom off over no-spray ground yourself."
        lines.append(
            Message("{line} {--policy} uniform writes this plan as the task map.", line=line)
        )
    if mapped.sprayed_ha and work.taskmap.metered == "product":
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
    grid, polygons = work.delivery.grid_total, work.delivery.polygon_total
    if work.job.terminal is None and grid and polygons > (1 + _NOTABLE_SHARE) * grid:
        lines.append(
            f"That is for the ISO-XML. The shapefile follows edges more closely, and takes "
            f"{polygons / grid - 1:.0%} more of the same."
        )
    return lines


def plan_rows(work: BuildResult) -> list[list[str]]:
    """The four plans side by side: each row is a title and four figures."""
    say, plans = formatter_of(work), [work.plans[name] for name in PLAN_TITLES]
    intervals = [work.risk.interval(name) for name in PLAN_TITLES]
    return [
        [f"Profit, {say.money_unit}", *(say.amount(plan.profit_per_ha) for plan in plans)],
        ["8 times in 10", *(" to ".join(say.amount(v, "z.0f") for v in i) for i in intervals)],
        ["Mean dose, of label", *(f"{plan.mean_dose:.0%}" for plan in plans)],
        ["Product", *(say.volume(plan.product_l) for plan in plans)],
        ["Yield", *(say.crop_yield(plan.yield_t_ha) for plan in plans)],
        ["Surviving weeds", *(say.density(plan.survivors_m2) for plan in plans)],
    ]


def certainty(work: BuildResult) -> list[str]:
    """How sure the map's lead is."""
    say, lines = formatter_of(work), []
    if work.evidence.dense and work.risk.sd("none") < _EXACT_PER_HA:
        return [
            Message(
                "No spread can be given: the weed map is taken as exact. If it is not, say how far "
                "off it may be with {--calibration-error}, {--missed} and {--position-error}."
            )
        ]
    sprays, uniform_dose = work.plans["map"].sprayed_ha > 0, work.plans["uniform"].mean_dose
    subject = "The map" if sprays else "Not spraying"
    rivals: dict[PlanName, str] = {"label": "the label rate"}
    if uniform_dose not in (0, 1) and work.job.policy != "uniform":
        rivals["uniform"] = "the best uniform rate"
    elif sprays and not uniform_dose:
        rivals["none"] = "no spray"
    for rival, words in rivals.items():
        low, high = work.risk.interval("map", over=rival)
        if low == high == 0:
            lines.append(f"The map is the same plan as {words}.")
            continue
        fields = work.job.realizations
        wins = round(work.risk.chance("map", beats=rival) * fields)
        lines.append(
            f"{subject} beats {words} in {wins} of {fields} possible fields; 8 times "
            f"in 10 the difference is {say.amount(low, '+,.1f')} to {say.money(high, '+,.1f')}."
        )
    return lines


def defaults(work: BuildResult) -> list[Default]:
    """Every default that the user did not replace, and should."""
    job, say, sprayer = work.job, formatter_of(work), work.choice.ground.sprayer
    machine = [
        ({"sprayer"}, Default("Sprayer", f"a {sprayer.kind} boom", Message("{--sprayer}"))),
        ({"boom"}, Default("Boom", say.length(sprayer.boom_m), Message("{--boom}"))),
        (
            {"sections"},
            Default("Sections", f"{len(sprayer.sections_m)}, equal", Message("{--sections}")),
        ),
        (
            {"heading", "ab_line"},
            Default("Passes", "the way with fewest turns", Message("{--ab-line}")),
        ),
        (
            {"carrier"},
            Default("Tank mix at label dose", say.rate(job.carrier), Message("{--carrier}")),
        ),
        (
            {"min_carrier"},
            Default("Least water", say.rate(job.least_carrier_l_ha), Message("{--min-carrier}")),
        ),
        (
            {"min_dose"},
            Default("Least dose", f"{job.min_dose:.0%} of label", Message("{--min-dose}")),
        ),
    ]
    given = job.model_fields_set | ({"boom"} if isinstance(job.sections, tuple) else set())
    if work.choice.ground.blocks.passes.line_among(work.taskmap.field.guidance):
        given |= {"ab_line"}
    found = agronomy_defaults(work.assumptions) + [
        item for keys, item in machine if not keys & given
    ]
    if job.scouting_cost is None and work.scouting_cost:
        found.append(
            Default("Scouting", say.total(work.scouting_cost), Message("{--scouting-cost}"))
        )
    return found
