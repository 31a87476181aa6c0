"""Compare a decision with others: other herbicides, wrong inputs, other booms, the kriged plan.

All are worked out on the blocks, before export, so that they compare like with like.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from prescription.agronomy.economics import Economics, Parameter, Species
from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.decision.choice import Choice
from prescription.decision.options import MachineOptions
from prescription.taskmap.sprayer import MAX_SECTIONS

_Input = tuple[str, str, Parameter, Callable[[Parameter], Economics]]

NOZZLE_M = 0.5
_SCORE_90 = 1.2816  # The normal score of the 90th percentile.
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


def rank_herbicides(choice: Choice, rivals: Mapping[str, Economics]) -> list[Alternative]:
    """Each herbicide's best map, best first. One that cannot give the least control is left out."""
    ranking = []
    for name, economics in rivals.items():
        try:
            ranking.append(Alternative.of(name, choice.under(economics)))
        except InputError:
            continue
    return sorted(ranking, key=lambda rival: -rival.profit_per_ha)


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
    for name, flag, unsure, change in _inputs(economics, spread):
        ends = [unsure.at(score) for score in (-_SCORE_90, _SCORE_90)]
        try:
            choices = [choice.under(change(end)) for end in ends]
            regret = max(c.profit_per_ha() - c.profit_per_ha(choice.block_dose) for c in choices)
        except InputError:
            continue  # At one end the least control cannot be met, so there is no best map.
        low, high = (
            f"{end.average - unsure.average:+.0f} days"
            if unsure.signed
            else f"{end.average / unsure.average - 1:+.0%}"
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
        return name, flag, unsure, lambda end: replace(economics, **{attribute: end})

    def of_weeds(
        name: str, flag: str, sd: float, scale: Callable[[Species, float], Species]
    ) -> _Input:
        def change(end: Parameter) -> Economics:
            scaled = tuple(scale(weed, end.average) for weed in economics.species)
            return replace(economics, species=scaled)

        return name, flag, Parameter(1.0, sd or _ASSUMED_SD_SHARE), change

    def with_cost(end: Parameter) -> Economics:
        cost = economics.herbicide_cost_per_ha * end.average
        return replace(economics, herbicide_cost_per_ha=cost)

    ed50_sd_share = max(weed.ed50.sd / weed.ed50.average for weed in spread.species)
    return [
        own("Crop price", Message("{--crop-price}"), "price_per_t"),
        own("Weed-free yield", Message("{--crop-yield}"), "yield_t_ha"),
        own("Crop density", Message("{--crop-density}"), "crop_density_m2"),
        own("Emergence", Message("{--emergence}"), "emergence_days"),
        of_weeds("Dose needed (ED50)", Message("{--herbicide FILE}"), ed50_sd_share, _scale_ed50),
        of_weeds("Damage per weed", Message("{--weed FILE}"), 0.0, _scale_damage),
        (
            "Herbicide cost",
            Message("{--herbicide-cost}"),
            Parameter(1.0, _ASSUMED_SD_SHARE),
            with_cost,
        ),
    ]


def _scale_ed50(weed: Species, factor: float) -> Species:
    return weed.with_ed50(Parameter(weed.ed50.average * factor))


def _scale_damage(weed: Species, factor: float) -> Species:
    update = {"initial_pct": weed.competition.initial_pct * factor}
    return replace(weed, competition=weed.competition.model_copy(update=update))
