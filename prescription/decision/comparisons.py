"""Compare a decision with others: other herbicides, wrong inputs, other booms, the kriged plan.

All are worked out on the blocks, before export, so that they compare like with like.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from prescription.agronomy.assumptions import LOSS_SPREAD
from prescription.agronomy.economics import SCORE_90, Economics, Parameter, Species
from prescription.agronomy.equations import response_from_label, surviving_share
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.decision.choice import Choice
from prescription.decision.options import DoseOptions, MachineOptions
from prescription.taskmap.sprayer import MAX_SECTIONS

# Its name, its flag, its present value, its error, and the inputs with another value.
_Input = tuple[str, str, float, Parameter, Callable[[Parameter], Economics]]

NOZZLE_M = 0.5
_SENSITIVITY_BLOCKS = 12_000  # Its figures are field means, which a sample gives as well.
_ASSUMED_SD_SHARE = 0.2
_ASSUMED_EMERGENCE_SD_DAYS = 3.0


@dataclass(frozen=True)
class Alternative:
    """Another way to treat the field, with its best map's expected profit and mean dose."""

    name: str
    profit_per_ha: float
    mean_dose: float

    @classmethod
    def of(cls, name: str, choice: Choice) -> Alternative:
        """Sum up a choice."""
        return cls(name, choice.profit_per_ha(), choice.mean_dose)


@dataclass(frozen=True)
class Sensitivity:
    """What follows if one input is really at the low or the high end of its 80% range.

    Attributes:
        input: The input, in words.
        flag: Where to set it.
        range: Its low and high ends, in words.
        mean_doses: The mean dose of the best map at each end.
        regret_per_ha: The most that the present map would then earn less than the best one.
    """

    input: str
    flag: str
    range: str
    mean_doses: tuple[float, float]
    regret_per_ha: float


@dataclass(frozen=True)
class Comparisons:
    """Every comparison. `kriged` takes the mean density for the truth; `expected` does not."""

    expected: Alternative
    kriged: Alternative
    herbicides: list[Alternative]
    sensitivities: list[Sensitivity]
    hardware: list[Alternative]


def rank_herbicides(
    choice: Choice, rivals: Mapping[str, tuple[Economics, DoseOptions]]
) -> list[Alternative]:
    """Each herbicide's best map, best first. One that cannot give the least control is left out."""
    ranking = []
    for name, (economics, rules) in rivals.items():
        try:
            ranking.append(Alternative.of(name, replace(choice.under(economics), rules=rules)))
        except InputError:
            continue
    return sorted(ranking, key=lambda rival: -rival.profit_per_ha)


def gain_of_lower_doses(choice: Choice, block_dose: Floats, slope: float) -> float:
    """What a map earns per ha over the label rate or nothing, if the response has this slope."""

    def at_slope(weed: Species) -> Species:
        control = 1 - float(surviving_share(1.0, weed.response))
        return replace(weed, response=response_from_label(control, slope))

    economics = choice.expectations.economics
    other = choice.under(replace(economics, species=tuple(map(at_slope, economics.species))))
    on_off = replace(other, rules=choice.rules.model_copy(update={"policy": "on-off"}))
    return other.profit_per_ha(block_dose) - on_off.profit_per_ha()


def compare_hardware(choice: Choice, machine: MachineOptions) -> list[Alternative]:
    """The same boom switched as a whole, by its sections, and nozzle by nozzle."""
    sprayer = choice.ground.sprayer
    nozzles = min(max(round(sprayer.boom_m / NOZZLE_M), 1), MAX_SECTIONS)
    own = len(sprayer.sections_m)
    by_count = {own: choice}
    for count in {1, nozzles} - {own}:
        other = machine.model_copy(update={"boom": sprayer.boom_m, "sections": count})
        try:
            by_count[count] = choice.with_machine(other)
        except InputError:
            continue  # Too many blocks to work out.
    if own in (1, nozzles):
        typical = machine.model_copy(update={"boom": sprayer.boom_m, "sections": None})
        sectioned = choice.with_machine(typical)
        by_count.setdefault(len(sectioned.ground.sprayer.sections_m), sectioned)
    names = {1: "Whole boom", nozzles: f"{nozzles} single nozzles"}
    return [
        Alternative.of(
            names.get(count, f"{count} sections") + (" (yours)" if count == own else ""), option
        )
        for count, option in sorted(by_count.items())
    ]


def sensitivities(choice: Choice, spread: Economics) -> list[Sensitivity]:
    """Each input's effect on the decision, the greatest first.

    `spread` holds the standard deviations to use; where it has none, 20% is assumed, or 3 days.
    """
    economics = choice.expectations.economics
    choice = replace(choice, ground=choice.ground.thinned(_SENSITIVITY_BLOCKS))
    found = []
    for name, flag, now, unsure, change in _inputs(economics, spread):
        ends = [unsure.at(score) for score in (-SCORE_90, SCORE_90)]
        try:
            choices = [choice.under(change(end)) for end in ends]
            regret = max(c.profit_per_ha() - c.profit_per_ha(choice.block_dose) for c in choices)
        except InputError:
            continue  # At one end the least control cannot be met, so there is no best map.
        low, high = (
            f"{end.average - now:+.0f} days" if unsure.signed else f"{end.average / now - 1:+.0%}"
            for end in ends
        )
        doses = choices[0].mean_dose, choices[1].mean_dose
        found.append(Sensitivity(name, flag, f"{low} to {high}", doses, max(regret, 0.0)))
    return sorted(found, key=lambda item: -item.regret_per_ha)


def _inputs(economics: Economics, spread: Economics) -> list[_Input]:
    def own(name: str, flag: str, attribute: str) -> _Input:
        parameter = getattr(spread, attribute)
        share_sd = _ASSUMED_SD_SHARE * parameter.average
        sd = parameter.sd or (_ASSUMED_EMERGENCE_SD_DAYS if parameter.signed else share_sd)
        unsure = replace(parameter, sd=sd)
        return (
            name,
            flag,
            unsure.average,
            unsure,
            lambda end: replace(economics, **{attribute: end}),
        )

    def of_weeds(
        name: str, flag: str, factor: Parameter, scale: Callable[[Species, float], Species]
    ) -> _Input:
        def change(end: Parameter) -> Economics:
            scaled = tuple(scale(weed, end.average) for weed in economics.species)
            return replace(economics, species=scaled)

        return name, flag, 1.0, factor, change

    def with_cost(end: Parameter) -> Economics:
        cost = economics.herbicide_cost_per_ha * end.average
        return replace(economics, herbicide_cost_per_ha=cost)

    ed50_sd_share = max(weed.ed50.sd / weed.ed50.average for weed in spread.species)
    ed50 = Parameter(1.0, ed50_sd_share or _ASSUMED_SD_SHARE)
    # The lognormal factor whose median is 1, and whose 80% range is 1 / LOSS_SPREAD to LOSS_SPREAD.
    variance = (math.log(LOSS_SPREAD) / SCORE_90) ** 2
    mean = math.exp(variance / 2)
    damage = Parameter(mean, mean * math.sqrt(math.expm1(variance)))
    return [
        own("Crop price", Message("{--crop-price}"), "price_per_t"),
        own("Weed-free yield", Message("{--crop-yield}"), "yield_t_ha"),
        own("Crop density", Message("{--crop-density}"), "crop_density_m2"),
        own("Emergence", Message("{--emergence}"), "emergence_days"),
        of_weeds("Dose needed (ED50)", Message("{--herbicide FILE}"), ed50, _scale_ed50),
        of_weeds("Damage per weed", Message("{--yield-loss}"), damage, Species.with_loss),
        (
            "Herbicide cost",
            Message("{--herbicide-cost}"),
            1.0,
            Parameter(1.0, _ASSUMED_SD_SHARE),
            with_cost,
        ),
    ]


def _scale_ed50(weed: Species, factor: float) -> Species:
    return weed.with_ed50(Parameter(weed.ed50.average * factor))
