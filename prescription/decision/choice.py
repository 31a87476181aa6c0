"""One decision: the best doses for a field, a machine and a set of prices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prescription.agronomy.economics import Economics
from prescription.base.arrays import Bools, Floats
from prescription.base.field import Field
from prescription.base.progress import Progress, silent
from prescription.decision import doses as optimum
from prescription.decision import passes
from prescription.decision.doses import DOSES, AllowedDoses, BlockGround
from prescription.decision.expectation import Expectations, States
from prescription.decision.options import Aggregate, DoseOptions, MachineOptions
from prescription.decision.plans import simulate_risk
from prescription.density.map import DensityMap
from prescription.taskmap.layouts import OFF_MAP, Blocks
from prescription.taskmap.sprayer import Sprayer

# A cautious grower may rightly spray more (weeds may be worse) or less (prices may fall).
_PRICE_FACTORS = (1.0, 0.5, 0.7, 0.85, 1.2, 1.5, 2.0)
_TOO_WEEDY_YIELD = 0.8  # Of the weed-free yield, after the label dose.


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
        earlier: Choice | None = None,
    ) -> Choice:
        """Lay the machine's blocks over the field, and work out what each dose would earn.

        The ground of an `earlier` choice is used again if it is the same, as after a new price.
        """
        if earlier and earlier._has_ground_of(densities, economics, machine):
            return replace(earlier.under(economics), rules=rules)
        states = States.of(densities, economics)
        return cls(Expectations.of(states, economics, DOSES), _ground(states, machine), rules)

    def _has_ground_of(
        self, densities: Sequence[DensityMap], economics: Economics, machine: MachineOptions
    ) -> bool:
        states, ground = self.expectations.states, self.ground
        return (
            states.densities == tuple(densities)
            and not (economics.maps or self.expectations.economics.maps)
            and _blocks(states.cells.field, machine) == (ground.blocks, ground.sprayer)
        )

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
    def worth(self) -> Floats:
        """`Expectations.worth_per_ha` of each block at each of the map's doses."""
        return self.ground.average(self.expectations.worth_per_ha(self.allowed.map))

    @cached_property
    def merits(self) -> Floats:
        """`curves`; but a block that is worth spraying, though no dose pays, has that worth."""
        return np.where(self._unpaid[:, None], self.curves[:, :1] + self.worth, self.curves)

    @cached_property
    def too_weedy(self) -> Bools:
        """The blocks where no dose pays, because even the survivors take so much of the crop."""
        expectations = self.expectations
        weed_free = expectations.states.by_stratum(expectations.economics.yield_t_ha)
        lost = (
            weed_free[expectations.states.stratum] * _TOO_WEEDY_YIELD
            > expectations.yield_t_ha[:, -1]
        )
        return self._unpaid & (self.ground.average(lost) > 0.5)

    @cached_property
    def _best_worth(self) -> Floats:
        return self.worth.max(axis=1)

    @cached_property
    def _unpaid(self) -> Bools:
        return (self._best_worth > 0) & (self.curves.argmax(axis=1) == 0)

    @cached_property
    def is_worth_a_pass(self) -> bool:
        """Whether the blocks that are worth spraying together repay the application."""
        cells, economics = self.expectations.states.cells, self.expectations.economics
        gain = self.ground.area_ha @ self._best_worth / (cells.count * cells.cell_ha)
        return bool(gain > economics.application_cost_per_ha)

    @cached_property
    def block_dose(self) -> Floats:
        """The dose of each block: none at all if the best would not pay for the application.

        Which blocks are sprayed follows from `worth`, so more weeds never turn one off.
        """
        if self.rules.policy == "uniform":
            return self.uniform_dose * (self.ground.area_ha > 0)
        doses, rule = self.allowed.map, self.rules.aggregate
        if rule == "optimum":
            best = doses[self.ground.best(self._best_worth > 0, self.merits)]
            return best * self.is_worth_a_pass
        # Another rule is followed as asked, and the plans show what it earns.
        merit = optimum.merit_by_rule(rule, self.ground, self.expectations, doses)
        sprayed = (merit.argmax(axis=1) > 0) | self.too_weedy
        merit = np.where(self.too_weedy[:, None], self.merits, merit)
        return doses[self.ground.best(sprayed, merit)]

    @cached_property
    def uniform_dose(self) -> float:
        """The one dose for all sprayable ground that is expected to pay best; it may be 0."""
        expectations, doses = self.expectations, self.allowed.uniform
        profits = [expectations.uniform[i].profit_per_ha for i in expectations.index_of(doses)]
        if best := int(np.argmax(profits)):
            return float(doses[best])
        sprayed, _ = expectations.states.sprayable_shares
        application = expectations.economics.application_cost_per_ha * (doses > 0)
        return float(doses[np.argmax(sprayed @ expectations.worth_per_ha(doses) - application)])

    @property
    def cell_optimum(self) -> Floats:
        """Each cell's own best dose, as if the boom could follow every cell."""
        states, doses = self.expectations.states, self.allowed.map
        best = optimum.best_by_state(self.expectations, doses)
        unpaid = doses[self.expectations.worth_per_ha(doses).argmax(axis=1)]
        return np.where(best > 0, best, unpaid)[states.of_cell] * states.cells.sprayable

    def credit_per_ha(self, dose: Floats) -> float:
        """By how much a dose in each cell is worth more than it earns, for weeds being so dense."""
        expectations, doses = self.expectations, np.unique(np.append(dose.round(2), 0))
        at, states = expectations.index_of(doses), expectations.states
        gain = expectations.profit_per_ha[:, at] - expectations.profit_per_ha[:, :1]
        credit = expectations.worth_per_ha(doses) - gain
        return float(credit[states.of_cell, np.searchsorted(doses, dose.round(2))].mean())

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
        return self.expectations.unsprayed.profit_per_ha + gain - application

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
        merits = [
            self.profit_per_ha(dose) + self.credit_per_ha(plans[name]) - aversion * risk.sd(name)
            for name, dose in zip(plans, maps, strict=True)
        ]
        return maps[int(np.argmax(merits))]


def _ground(states: States, machine: MachineOptions) -> BlockGround:
    return BlockGround.of(*_blocks(states.cells.field, machine), states)


def _blocks(field: Field, machine: MachineOptions) -> tuple[Blocks, Sprayer]:
    sprayer = passes.sprayer_of(machine)
    route = passes.passes_of(field, machine, sprayer.boom_m)
    length_m = passes.block_length_m(sprayer, machine.block_length)
    return passes.lay_blocks(field, route, sprayer, length_m), sprayer
