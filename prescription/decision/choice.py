"""One decision: the best doses for a field, a machine and a set of prices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prescription.agronomy.economics import Economics
from prescription.base.arrays import Floats
from prescription.base.progress import Progress, silent
from prescription.decision import doses as optimum
from prescription.decision import passes
from prescription.decision.doses import DOSES, AllowedDoses, BlockGround
from prescription.decision.expectation import Expectations, States
from prescription.decision.options import Aggregate, DoseOptions, MachineOptions
from prescription.decision.plans import simulate_risk
from prescription.density.map import DensityMap
from prescription.taskmap.layouts import OFF_MAP

# A cautious grower may rightly spray more (weeds may be worse) or less (prices may fall).
_PRICE_FACTORS = (1.0, 0.5, 0.7, 0.85, 1.2, 1.5, 2.0)


@dataclass(frozen=True, eq=False)
class Choice:
    """The doses of highest expected profit. Each is worked out when it is first asked for."""

    expectations: Expectations
    ground: BlockGround
    rules: DoseOptions

    @classmethod
    def of(
        cls,
        densities: Sequence[DensityMap],
        economics: Economics,
        machine: MachineOptions,
        rules: DoseOptions,
    ) -> Choice:
        """Lay the machine's blocks over the field, and work out what each dose would earn."""
        states = States.of(densities, economics)
        return cls(Expectations.of(states, economics, DOSES), _ground(states, machine), rules)

    def under(self, economics: Economics) -> Choice:
        """The choice on the same ground with other prices or another herbicide."""
        return replace(
            self, expectations=Expectations.of(self.expectations.states, economics, DOSES)
        )

    def by_rule(self, rule: Aggregate) -> Choice:
        """The choice under another rule for a block's dose."""
        if rule == self.rules.aggregate:
            return self
        return replace(self, rules=self.rules.model_copy(update={"aggregate": rule}))

    def with_machine(self, machine: MachineOptions) -> Choice:
        """The choice with another sprayer."""
        return replace(self, ground=_ground(self.expectations.states, machine))

    @cached_property
    def allowed(self) -> AllowedDoses:
        """The doses to choose from."""
        return AllowedDoses.of(self.rules, self.ground.sprayer, self.expectations.economics)

    @cached_property
    def curves(self) -> Floats:
        """Expected profit per ha of each block at each of the map's doses."""
        return optimum.profit_curves(self.ground, self.expectations, self.allowed.map)

    @cached_property
    def block_dose(self) -> Floats:
        """The dose of each block: none at all if the best would not pay for the application."""
        if self.rules.policy == "uniform":
            return self.uniform_dose * (self.ground.area_ha > 0)
        doses, rule = self.allowed.map, self.rules.aggregate
        if rule != "optimum":  # It is followed as asked, and the plans show what it earns.
            merit = optimum.merit_by_rule(rule, self.ground, self.expectations, doses)
            return doses[self.ground.best(merit)]
        best = doses[self.ground.best(self.curves)]
        return best * (self.profit_per_ha(best) > self.expectations.uniform[0].profit_per_ha)

    @cached_property
    def uniform_dose(self) -> float:
        """The one dose for all sprayable ground that is expected to pay best; it may be 0."""
        at = self.expectations.index_of(self.allowed.uniform)
        return float(DOSES[max(at, key=lambda i: self.expectations.uniform[i].profit_per_ha)])

    @property
    def cell_optimum(self) -> Floats:
        """Each cell's own best dose, as if the boom could follow every cell."""
        states = self.expectations.states
        best = optimum.best_by_state(self.expectations, self.allowed.map)
        return best[states.of_cell] * states.cells.sprayable

    def profit_per_ha(self, block_dose: Floats | None = None) -> float:
        """Expected profit of the chosen doses, or of others on the same blocks, before export."""
        dose = self.block_dose if block_dose is None else block_dose
        doses, curves = self.allowed.map, self.curves
        if not np.isin(dose, doses).all():
            doses = np.union1d(doses, dose)
            curves = optimum.profit_curves(self.ground, self.expectations, doses)
        earned = np.take_along_axis(curves, np.searchsorted(doses, dose)[:, None], axis=1)[:, 0]
        cells, economics = self.expectations.states.cells, self.expectations.economics
        gain = float(self.ground.area_ha @ (earned - curves[:, 0])) / (cells.count * cells.cell_ha)
        application = economics.application_cost_per_ha * bool(dose.any())
        return self.expectations.uniform[0].profit_per_ha + gain - application

    @property
    def mean_dose(self) -> float:
        """Of the chosen doses, over sprayable ground."""
        return float(np.average(self.block_dose, weights=self.ground.area_ha))

    def by_cell(self, block_dose: Floats) -> Floats:
        """The dose that each cell gets from its block."""
        cells = self.expectations.states.cells
        block = self.ground.blocks.locate(*cells.centres_m)
        return np.where((block != OFF_MAP) & cells.sprayable, block_dose[block], 0.0)

    def cautious_block_dose(
        self, aversion: float, *, count: int, seed: int, progress: Progress = silent
    ) -> Floats:
        """The doses with the best mean profit less `aversion` standard deviations.

        The candidates are no spray, and the best maps for crop prices of half to twice the
        expected one, which trace the range from light to heavy spraying.
        """
        economics = self.expectations.economics
        price = economics.price_per_t
        candidates = [
            self.under(replace(economics, price_per_t=replace(price, mean=price.mean * factor)))
            for factor in _PRICE_FACTORS
        ]
        maps = [*(choice.block_dose for choice in candidates), np.zeros(self.ground.blocks.size)]
        plans = {str(number): self.by_cell(dose) for number, dose in enumerate(maps)}
        densities = self.expectations.states.densities
        risk = simulate_risk(densities, economics, plans, count=count, seed=seed, progress=progress)
        merits = [self.profit_per_ha(m) - aversion * risk.sd(str(n)) for n, m in enumerate(maps)]
        return maps[int(np.argmax(merits))]


def _ground(states: States, machine: MachineOptions) -> BlockGround:
    field, sprayer = states.cells.field, passes.sprayer_of(machine)
    route = passes.passes_of(field, machine, sprayer.boom_m)
    length_m = passes.block_length_m(sprayer, machine.block_length)
    return BlockGround.of(passes.lay_blocks(field, route, sprayer, length_m), sprayer, states)
