"""The plans that a build compares, and the spread of their profit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from geostats.cores import chunks_of
from prescription.agronomy.economics import Economics, Outcome
from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.progress import Progress, silent
from prescription.density.cells import Cells
from prescription.density.map import DensityMap
from prescription.taskmap.recipe import Recipe

PlanName = Literal["none", "label", "uniform", "map"]
Scorer = Callable[[Sequence[Ints], Economics], list[Outcome]]

NEGLIGIBLE_SHARE = 0.0001
"""Of the weed-free crop's value: a gain below this does not justify a more complex plan."""

# What scouting costs, after Faechner (2003, eq. 3.1).
SCOUTING_PER_FIELD = 200.0

SCOUTING_PER_SAMPLE = 3.0
_MOST_CELLS = 100_000  # Where cells must be scored singly, this many stand for the field.
_TIE_PER_HA = 1e-6


PLAN_TITLES: dict[PlanName, str] = {
    "none": "No spray",
    "label": "Label rate",
    "uniform": "Best uniform rate",
    "map": "The map",
}


@dataclass(frozen=True, eq=False)
class Plan:
    """A dose for each cell, and the amounts that it takes.

    Attributes:
        dose: Share of the label dose in each cell.
        mean_dose: Its mean over the ground that the plans are compared on.
        sprayed_ha: Area that gets anything.
        below_label_ha: Area that gets something, but less than the label dose.
        dosed_ha: The area that its product would cover at the label dose.
        product_l: The first product for the whole field; 0 if that is dry.
        tank_mix_l: Liquid through the nozzles for the whole field.
    """

    dose: Floats
    mean_dose: float
    sprayed_ha: float
    below_label_ha: float
    dosed_ha: float
    product_l: float
    tank_mix_l: float

    @classmethod
    def of(
        cls, dose: Floats, ground: Bools, cells: Cells, recipe: Recipe, *, steady_water: bool
    ) -> Plan:
        """Add up a dose for each cell, where only the cells of `ground` can get one.

        With `steady_water`, a lower dose keeps the full carrier.
        """
        return cls.of_areas(dose, ground * cells.cell_ha, recipe, steady_water=steady_water)

    @classmethod
    def of_areas(cls, dose: Floats, area_ha: Floats, recipe: Recipe, *, steady_water: bool) -> Plan:
        """Add up a dose for each of some areas."""
        dosed_ha, sprayed_ha = float((dose * area_ha).sum()), float(area_ha[dose > 0].sum())
        return cls(
            dose,
            round(dosed_ha / float(area_ha.sum()), 9),
            sprayed_ha,
            float(area_ha[(dose > 0) & (dose < 0.995)].sum()),
            dosed_ha,
            dosed_ha * recipe.product_l_ha,
            (sprayed_ha if steady_water else dosed_ha) * recipe.carrier_l_ha,
        )


def recommend(merit_per_ha: dict[PlanName, float], crop_value_per_ha: float) -> PlanName:
    """The simplest plan that is as good as the best."""
    enough = max(merit_per_ha.values()) - NEGLIGIBLE_SHARE * crop_value_per_ha
    return next(name for name in PLAN_TITLES if merit_per_ha[name] >= enough)


@dataclass(frozen=True, eq=False)
class Risk:
    """The profit per ha of each plan in each of some equally likely outcomes.

    `profit_per_ha` is net of seed return, and `season_per_ha` is not.
    """

    profit_per_ha: dict[str, Floats]
    season_per_ha: dict[str, Floats]

    def season_interval(self, plan: str) -> tuple[float, float]:
        """The 80% interval of a plan's profit this season."""
        low, high = np.quantile(self.season_per_ha[plan], [0.1, 0.9])
        return float(low), float(high)

    def interval(self, plan: str, over: str | None = None) -> tuple[float, float]:
        """The 80% interval of a plan's profit, or of its gain over another plan."""
        profit = self.profit_per_ha[plan] - (self.profit_per_ha[over] if over else 0)
        low, high = np.quantile(profit, [0.1, 0.9])
        return float(low), float(high)

    def sd(self, plan: str) -> float:
        """The standard deviation of a plan's profit."""
        return float(self.profit_per_ha[plan].std(ddof=1))

    def chance(self, plan: str, *, beats: str) -> float:
        """The chance that one plan earns more than another. A tie is no win."""
        return float(np.mean(self.profit_per_ha[plan] > self.profit_per_ha[beats] + _TIE_PER_HA))


def simulate_risk(
    densities: Sequence[DensityMap],
    economics: Economics,
    plans: dict[str, Floats],
    *,
    count: int,
    seed: int,
    progress: Progress = silent,
) -> Risk:
    """Score each plan's per-cell doses on the same realizations, holding one at a time."""
    season_seed, *field_seeds = np.random.SeedSequence(seed).generate_state(1 + len(densities))
    random = np.random.default_rng(season_seed)
    if len(densities) == 1 and not economics.maps:
        scorer = _histogram_scorer(densities[0].levels_m2, list(plans.values()))
    else:
        scorer, economics = _cell_scorer(densities, economics, list(plans.values()), random)
    streams = [d.realizations(count, int(s)) for d, s in zip(densities, field_seeds, strict=True)]
    profits, seasons = np.empty((2, count, len(plans)))
    for done, levels in enumerate(zip(*streams, strict=True)):
        outcomes = scorer(levels, economics.draw(random))
        profits[done] = [outcome.profit_per_ha for outcome in outcomes]
        seasons[done] = [outcome.season_per_ha for outcome in outcomes]
        progress("Drawing possible fields", done + 1, count)
    return Risk(*(dict(zip(plans, table.T, strict=True)) for table in (profits, seasons)))


def _histogram_scorer(levels_m2: Floats, plans: list[Floats]) -> Scorer:
    """On even ground only the area of each pair of treatment and density matters."""
    treatment = np.zeros(len(plans[0]), np.intp)
    for dose in plans:
        key = treatment * 1001 + np.rint(dose * 1000).astype(np.intp)
        treatment = (np.cumsum(np.bincount(key) > 0) - 1)[key]
    example = np.empty(treatment.max() + 1, np.intp)
    example[treatment] = np.arange(len(treatment))
    offset, pairs = treatment * len(levels_m2), len(example) * len(levels_m2)

    def score(levels: Sequence[Ints], season: Economics) -> list[Outcome]:
        areas = np.zeros(pairs, np.intp)
        for part in chunks_of(len(offset)):
            np.add.at(areas, offset[part] + levels[0][part], 1)
        found = np.flatnonzero(areas)
        kind, level = np.divmod(found, len(levels_m2))
        density_m2, weights = [levels_m2[level]], areas[found].astype(float)
        return [season.score(density_m2, d[example[kind]], weights) for d in plans]

    return score


def _cell_scorer(
    densities: Sequence[DensityMap],
    economics: Economics,
    plans: list[Floats],
    random: np.random.Generator,
) -> tuple[Scorer, Economics]:
    total = densities[0].cells.count
    cells = np.sort(random.choice(total, min(total, _MOST_CELLS), replace=False))
    doses = [dose[cells].astype(np.float32) for dose in plans]

    def score(levels: Sequence[Ints], season: Economics) -> list[Outcome]:
        density_m2 = [d.levels_m2[at[cells]] for d, at in zip(densities, levels, strict=True)]
        return [season.score(density_m2, dose) for dose in doses]

    return score, economics.on_cells(cells)
