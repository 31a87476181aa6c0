"""The four plans that every build compares, and what follows from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from prescription.arrays import Bools, Floats
from prescription.decision.outlook import Outlook
from prescription.taskmap.model import Recipe

PlanName = Literal["none", "label", "uniform", "map"]
PLAN_TITLES: dict[PlanName, str] = {
    "none": "No spray",
    "label": "Label rate",
    "uniform": "Best uniform rate",
    "map": "The map",
}
NEGLIGIBLE_SHARE = 0.0001
"""Of the weed-free crop's value: a gain below this does not justify a more complex plan."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A dose for each cell, and what it is expected to lead to.

    Attributes:
        dose: Share of the label dose in each cell.
        mean_dose: Its mean over the ground that the plans are compared on.
        profit_per_ha: Over the whole field, like `yield_t_ha` and `survivors_m2`.
        sprayed_ha: Area that gets anything.
        below_label_ha: Area that gets something, but less than the label dose.
        product_l: Formulated product for the whole field.
        tank_mix_l: Liquid through the nozzles for the whole field.
    """

    dose: Floats
    mean_dose: float
    profit_per_ha: float
    yield_t_ha: float
    survivors_m2: float
    sprayed_ha: float
    below_label_ha: float
    product_l: float
    tank_mix_l: float

    @classmethod
    def of(
        cls, dose: Floats, ground: Bools, outlook: Outlook, recipe: Recipe, *, steady_water: bool
    ) -> Plan:
        """Score a dose for each cell, where only the cells of `ground` can get one.

        With `steady_water`, a lower dose keeps the full carrier.
        """
        cells, outcome = outlook.states.cells, outlook.outcome(dose)
        dosed_ha = float(dose.sum()) * cells.cell_ha
        sprayed_ha = int(np.count_nonzero(dose)) * cells.cell_ha
        return cls(
            dose,
            round(float(dose.sum() / ground.sum()), 9),
            outcome.profit_per_ha,
            outcome.yield_t_ha,
            outcome.survivors_m2,
            sprayed_ha,
            int(np.count_nonzero((dose > 0) & (dose < 0.995))) * cells.cell_ha,
            dosed_ha * recipe.product_l_ha,
            (sprayed_ha if steady_water else dosed_ha) * recipe.carrier_l_ha,
        )


def recommend(merit_per_ha: dict[PlanName, float], crop_value_per_ha: float) -> PlanName:
    """The simplest plan that is as good as the best."""
    enough = max(merit_per_ha.values()) - NEGLIGIBLE_SHARE * crop_value_per_ha
    return next(name for name in PLAN_TITLES if merit_per_ha[name] >= enough)
