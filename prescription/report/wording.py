"""The decision in words, for the page, the command line and the JSON alike."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prescription import units
from prescription.agronomy.assumptions import Default
from prescription.decision.plans import PLAN_TITLES, Plan, PlanName
from prescription.units import UnitSystem

if TYPE_CHECKING:
    from prescription.prescribing import Prescription

_EXACT_PER_HA = 0.02
_HARDLY_SHARE = 0.01  # Of the weed-free crop's value.


@dataclass(frozen=True)
class Speaker:
    """Writes metric figures in the user's units and currency."""

    system: UnitSystem
    currency: str
    bushel_lb: float | None = None

    @classmethod
    def of(cls, rx: Prescription) -> Speaker:
        """The speaker for a build."""
        return cls(rx.job.units, rx.job.currency, rx.assumptions.crop.bushel_lb)

    @property
    def money_unit(self) -> str:
        """Such as "CAD/ha"."""
        return self.currency + units.PER_AREA.unit(self.system)

    def amount(self, per_ha: float, spec: str = ",.1f") -> str:
        """Money per area, for a place where `money_unit` stands beside it."""
        return format(units.PER_AREA.convert(per_ha, self.system), spec.replace(",", "z,"))

    def money(self, per_ha: float, spec: str = ",.1f") -> str:
        """Money per area, with its unit."""
        return f"{self.amount(per_ha, spec)} {self.money_unit}"

    def total(self, money: float) -> str:
        """Money for the whole field."""
        return f"{money:z,.0f} {self.currency}"

    def area(self, ha: float) -> str:
        """An area."""
        return units.AREA.show(ha, self.system, _digits(ha))

    def length(self, m: float) -> str:
        """A length."""
        return units.LENGTH.show(m, self.system, ".3g" if m < 300 else ",.0f")

    def volume(self, litres: float) -> str:
        """A volume; in US units, a small one in fluid ounces, as a jug is marked."""
        if self.system == "us" and 0 < litres < 2 * units.GALLON_L:
            return f"{litres / units.FLUID_OUNCE_L:.1f} fl oz"
        return units.VOLUME.show(
            litres, self.system, _digits(units.VOLUME.convert(litres, self.system))
        )

    def rate(self, l_ha: float) -> str:
        """A rate of tank mix."""
        return units.VOLUME_RATE.show(
            l_ha, self.system, ".4g" if self.system == "metric" else ".3g"
        )

    def product_rate(self, l_ha: float) -> str:
        """A rate of undiluted product."""
        return units.PRODUCT_RATE.show(l_ha, self.system, ".3g")

    def density(self, per_m2: float) -> str:
        """Plants per area."""
        return units.DENSITY.show(
            per_m2, self.system, _digits(units.DENSITY.convert(per_m2, self.system))
        )

    def crop_yield(self, t_ha: float) -> str:
        """A yield."""
        measure = units.yield_measure(self.bushel_lb)
        return measure.show(t_ha, self.system, _digits(measure.convert(t_ha, self.system)))

    def strength(self, product_l: float, mix_l: float) -> str:
        """How much product goes in a round amount of tank mix."""
        if self.system == "us":
            ounces = 100 * product_l / mix_l * units.GALLON_L / units.FLUID_OUNCE_L
            return f"{ounces:,.1f} fl oz in every 100 gal"
        return f"{100 * product_l / mix_l:.3g} L in every 100 L"


def _digits(value: float) -> str:
    if 0 < value < 0.1:
        return f".{min(1 - math.floor(math.log10(value)), 4)}f"
    return ",.0f" if value >= 100 or value == 0 else ".1f" if value >= 10 else ".2f"


def verdict(rx: Prescription) -> list[str]:
    """What to do, in a headline and the sentences that back it."""
    say, plans, best = Speaker.of(rx), rx.plans, rx.recommended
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
        seed = "This counts one season only: --survivor-cost charges for the weeds' seed."
        return lines + [seed] * (not rx.job.survivor_cost)
    headline = {
        "label": "Spray one rate: the label dose.",
        "uniform": f"Spray one rate: {uniform.mean_dose:.0%} of the label dose.",
        "map": "Spray the map.",
    }[best]
    if gain < _HARDLY_SHARE * rx.choice.outlook.economics.crop_value_per_ha:
        headline = f"Spraying hardly pays here. If you spray, {headline[0].lower()}{headline[1:]}"
    versus = f" and {_more(say, over_label)} than the label rate" * (best != "label")
    lines = [headline, f"That is expected to earn {_more(say, gain)} than no spray{versus}."]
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
    return lines + _survey_worth(rx, say, edge)


def _more(say: Speaker, per_ha: float) -> str:
    digits = ",.1f" if abs(per_ha) >= 1 else ",.2f"
    return f"{say.money(abs(per_ha), digits)} {'more' if per_ha >= 0 else 'less'}"


def _survey_worth(rx: Prescription, say: Speaker, edge_per_ha: float) -> list[str]:
    cost, earned = rx.scouting_cost, max(edge_per_ha, 0) * rx.taskmap.field.area_ha
    if not cost:
        return []
    about = "about " * (rx.job.scouting_cost is None)
    verb = "repays" if earned >= cost else "does not repay"
    why = f": on this field it adds {say.total(earned)} to the best uniform rate" * (earned > 0)
    return [f"The map {verb} the survey, which costs {about}{say.total(cost)}{why}."]


def tank_instructions(rx: Prescription) -> list[str]:
    """What goes in the tank: for the map, and for one rate if that is the better plan."""
    say, recipe, mapped = Speaker.of(rx), rx.recipe, rx.plans["map"]
    product = f"{recipe.herbicide} product ({rx.assumptions.herbicide.strength_g_l:g} g/L)"

    def mix(plan: Plan) -> str:
        return (
            f"mix {say.volume(plan.product_l)} of {product} with water to "
            f"{say.volume(plan.tank_mix_l)}, which is "
            f"{say.strength(plan.product_l, plan.tank_mix_l)}"
        )

    lines = []
    if rx.recommended in ("label", "uniform"):
        plan = rx.plans[rx.recommended]
        weaker = " This tank is too weak for the task map." * (plan.mean_dose < 1)
        keep_off = " With no map, shut the boom off over no-spray ground yourself."
        lines.append(
            f"For one rate: {mix(plan)}, and spray a steady {say.rate(recipe.carrier_l_ha)}."
            + weaker
            + keep_off * (not rx.taskmap.field.exclusions.is_empty)
        )
    if mapped.sprayed_ha and rx.taskmap.metered == "product":
        lines.append(
            f"For the map: load {say.volume(mapped.product_l)} of undiluted {product} and "
            f"{say.volume(mapped.tank_mix_l)} of water, sprayed at a steady "
            f"{say.rate(recipe.carrier_l_ha)}. The map's rates are of product; "
            f"{say.product_rate(recipe.product_l_ha)} is the label dose."
        )
    elif mapped.sprayed_ha:
        lines.append(
            f"For the map: {mix(mapped)}. The map's rates are of this mix; "
            f"{say.rate(recipe.carrier_l_ha)} is the label dose."
        )
    return lines


def plan_rows(rx: Prescription) -> list[list[str]]:
    """The four plans side by side: each row is a title and four figures."""
    say, plans = Speaker.of(rx), [rx.plans[name] for name in PLAN_TITLES]
    intervals = [rx.risk.interval(name) for name in PLAN_TITLES]
    return [
        [f"Profit, {say.money_unit}", *(say.amount(plan.profit_per_ha) for plan in plans)],
        ["8 times in 10", *(" to ".join(say.amount(v, ",.0f") for v in i) for i in intervals)],
        ["Mean dose, of label", *(f"{plan.mean_dose:.0%}" for plan in plans)],
        ["Product", *(say.volume(plan.product_l) for plan in plans)],
        ["Yield", *(say.crop_yield(plan.yield_t_ha) for plan in plans)],
        ["Surviving weeds", *(say.density(plan.survivors_m2) for plan in plans)],
    ]


def certainty(rx: Prescription) -> list[str]:
    """How sure the map's lead is."""
    say, lines = Speaker.of(rx), []
    if rx.evidence.dense and rx.risk.sd("none") < _EXACT_PER_HA:
        return [
            "No spread can be given: the weed map is taken as exact. If it is not, say how far "
            "off it may be with --calibration-error, --missed and --position-error."
        ]
    sprays, uniform_dose = rx.plans["map"].sprayed_ha > 0, rx.plans["uniform"].mean_dose
    subject = "The map" if sprays else "Not spraying"
    rivals: dict[PlanName, str] = {"label": "the label rate"}
    if uniform_dose not in (0, 1):
        rivals["uniform"] = "the best uniform rate"
    elif sprays and not uniform_dose:
        rivals["none"] = "no spray"
    for rival, words in rivals.items():
        low, high = rx.risk.interval("map", over=rival)
        if low == high == 0:
            lines.append(f"The map is the same plan as {words}.")
            continue
        wins = round(rx.risk.chance("map", beats=rival) * rx.job.realizations)
        lines.append(
            f"{subject} beats {words} in {wins} of {rx.job.realizations} possible fields; 8 times "
            f"in 10 the difference is {say.amount(low, '+,.1f')} to {say.money(high, '+,.1f')}."
        )
    return lines


def defaults(rx: Prescription) -> list[Default]:
    """Every default that the user did not replace, and should."""
    job, say, sprayer = rx.job, Speaker.of(rx), rx.choice.ground.sprayer
    machine = [
        ({"sprayer"}, Default("Sprayer", f"a {sprayer.kind} boom", "--sprayer")),
        ({"boom"}, Default("Boom", say.length(sprayer.boom_m), "--boom")),
        ({"sections"}, Default("Sections", f"{len(sprayer.sections_m)}, equal", "--sections")),
        ({"heading", "ab_line"}, Default("Passes", "along the longest edge", "--ab-line")),
        ({"carrier"}, Default("Tank mix at label dose", say.rate(job.carrier), "--carrier")),
        (
            {"min_carrier"},
            Default("Least water", say.rate(job.least_carrier_l_ha), "--min-carrier"),
        ),
        ({"min_dose"}, Default("Least dose", f"{job.min_dose:.0%} of label", "--min-dose")),
    ]
    given = job.model_fields_set | ({"boom"} if isinstance(job.sections, tuple) else set())
    found = rx.assumptions.defaults() + [item for keys, item in machine if not keys & given]
    if job.scouting_cost is None and rx.scouting_cost:
        found.append(Default("Scouting", say.total(rx.scouting_cost), "--scouting-cost"))
    return found
