"""Expected yield, survivors and profit of every dose, for each group of like cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from prescription.agronomy.economics import Economics, Outcome, Parameter, Species
from prescription.agronomy.equations import (
    initial_loss_pct,
    saved_pct,
    surviving_share,
    yield_loss_pct,
)
from prescription.base.arrays import Bools, Floats, Ints
from prescription.density.cells import Cells
from prescription.density.map import DensityMap

_MOST_STATES = 32_768
_MOST_STRATA = 216
_MOST_BINS = 48
_ED50_NODES = 7
_GROUND_NODES = 3

# 1 / (1 + x) is the integral of exp(-u (1 + x)) over u; these nodes give it to 2e-4.
_LOG_STEP = 0.8

_U = np.exp(np.arange(-13.0, 3.0, _LOG_STEP)).astype(np.float32)
_U_WEIGHTS = _LOG_STEP * _U * np.exp(-_U)
_STATES_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class States:
    """Groups of cells that have the same stratum and the same distribution of each species.

    Attributes:
        densities: Each species' map.
        of_cell: The state of each cell.
        stratum: The stratum of each state: ground alike in yield, stand and emergence.
        stratum_of_cell: The stratum of each cell.
        probabilities: For each species, the chance of each of its levels in each state.
    """

    densities: tuple[DensityMap, ...]
    of_cell: Ints
    stratum: Ints
    stratum_of_cell: Ints
    probabilities: tuple[Floats, ...]

    @classmethod
    def of(cls, densities: Sequence[DensityMap], economics: Economics) -> States:
        """Group the cells. One species on even ground keeps its own classes, and loses nothing."""
        maps = economics.maps
        strata: Ints = np.zeros(densities[0].cells.count, np.intp)
        if len(densities) == 1 and not maps:
            only = densities[0]
            stratum = np.zeros(len(only.probabilities), np.intp)
            return cls((only,), only.classes, stratum, strata, (only.probabilities,))
        if maps:
            bins = min(round(_MOST_STRATA ** (1 / len(maps))), _MOST_BINS)
            strata = _combine([_bin(values, bins) for values in maps])
        room = _MOST_STATES / (strata.max() + 1)
        bins = int(np.clip(room ** (1 / len(densities)), 4, _MOST_BINS))
        of_cell = _combine([strata, *(_bin(np.log1p(item.mean_m2), bins) for item in densities)])
        stratum = np.zeros(of_cell.max() + 1, np.intp)
        stratum[of_cell] = strata
        mixed = tuple(_mix(item, of_cell) for item in densities)
        return cls(tuple(densities), of_cell, stratum, strata, mixed)

    @property
    def cells(self) -> Cells:
        """The field's cells."""
        return self.densities[0].cells

    @property
    def count(self) -> int:
        """Number of states."""
        return len(self.stratum)

    @cached_property
    def mean_m2(self) -> list[Floats]:
        """For each species, the expected density in each state."""
        pairs = zip(self.probabilities, self.densities, strict=True)
        return [chances @ density.levels_m2 for chances, density in pairs]

    def shares(self, ground: Bools) -> tuple[Floats, Floats]:
        """The share of the field that is in each state and among some cells, and that is not."""
        return (
            np.bincount(self.of_cell[ground], minlength=self.count) / self.cells.count,
            np.bincount(self.of_cell[~ground], minlength=self.count) / self.cells.count,
        )

    @cached_property
    def sprayable_shares(self) -> tuple[Floats, Floats]:
        """The `shares` of the sprayable cells."""
        return self.shares(self.cells.sprayable)

    def by_stratum(self, parameter: Parameter) -> Floats:
        """A parameter's mean in each stratum."""
        if not parameter.is_map:
            return np.full(self.stratum.max() + 1, parameter.average)
        sums = np.bincount(self.stratum_of_cell, np.asarray(parameter.mean))
        return sums / np.bincount(self.stratum_of_cell)


@dataclass(frozen=True, eq=False)
class Expectations:
    """Expectations of shape (states, doses). `doses` are shares of label, ascending from 0."""

    states: States
    economics: Economics
    doses: Floats
    yield_t_ha: Floats
    survivors_m2: Floats

    @classmethod
    def of(cls, states: States, economics: Economics, doses: Floats) -> Expectations:
        """Integrate over each species' density and over the inputs' errors."""
        expected_loss_pct = _loss_alone if len(economics.species) == 1 else _loss_together
        loss_pct = np.empty((states.count, len(doses)))
        for members, local in _strata(states, economics):
            loss_pct[members] = expected_loss_pct(states, members, local, doses)
        weed_free = states.by_stratum(economics.yield_t_ha)[states.stratum, None]
        survivors_m2 = sum(
            np.outer(mean_m2, expected_survival(weed, doses))
            for weed, mean_m2 in zip(economics.species, states.mean_m2, strict=True)
        )
        yield_t_ha = weed_free * (1 - loss_pct / 100)
        return cls(states, economics, doses, yield_t_ha, np.asarray(survivors_m2))

    @cached_property
    def profit_per_ha(self) -> Floats:
        """Expected profit before the cost of application."""
        return self.economics.profit_per_ha(self.yield_t_ha, self.survivors_m2, self.doses)

    def worth_per_ha(self, doses: Floats) -> Floats:
        """What some doses gain over no spray, as (states, doses), for deciding whether to spray.

        It is the gain in profit, except that it never falls as weeds get denser: each species
        counts as if it were alone, and no denser than where spraying it saves most.
        """
        states, economics = self.states, self.economics
        saved = np.zeros((states.count, len(doses)))
        for members, local in _strata(states, economics):
            for weed, chances, density in zip(
                local.species, states.probabilities, states.densities, strict=True
            ):
                levels_m2, ceiling_pct = density.levels_m2[:, None], weed.competition.ceiling_pct
                saved[members] += chances[members] @ sum(
                    weight * saved_pct(initial_pct * levels_m2, survival, ceiling_pct)
                    for weight, initial_pct, survival in _nodes(weed, local, doses)
                )
        weed_free = states.by_stratum(economics.yield_t_ha)[states.stratum, None]
        killed_m2 = self.survivors_m2[:, :1] - self.survivors_m2[:, self.index_of(doses)]
        gain = (
            economics.seed_return * economics.price_per_t.average * weed_free * saved / 100
            + economics.survivor_cost_per_ha * killed_m2
            - economics.herbicide_cost_per_ha * doses
        )
        return np.where(doses > 0, gain, 0.0)

    def index_of(self, dose: Floats) -> Ints:
        """Where each dose, or the nearest to it, stands in `doses`."""
        return np.searchsorted((self.doses[1:] + self.doses[:-1]) / 2, dose)

    def outcome(self, dose: Floats) -> Outcome:
        """The expected outcome of a dose in each cell."""
        at = self.states.of_cell * len(self.doses) + self.index_of(dose)
        tables = (self.yield_t_ha, self.survivors_m2)
        yield_t_ha, survivors_m2 = (float(table.take(at).mean()) for table in tables)
        return self.economics.outcome(yield_t_ha, survivors_m2, float(dose.mean()))

    @cached_property
    def uniform(self) -> list[Outcome]:
        """The expected outcome of each dose, given to all sprayable ground."""
        return self._uniform(*self.states.sprayable_shares)

    @cached_property
    def unsprayed(self) -> Outcome:
        """The expected outcome of no spray."""
        return self._uniform(*self.states.sprayable_shares, count=1)[0]

    def uniform_on(self, ground: Bools) -> list[Outcome]:
        """The expected outcome of each dose, given to some of the cells."""
        return self._uniform(*self.states.shares(ground))

    def _uniform(self, sprayed: Floats, spared: Floats, count: int | None = None) -> list[Outcome]:
        yields, survivors = (
            sprayed @ table + spared @ table[:, 0] for table in (self.yield_t_ha, self.survivors_m2)
        )
        mean_doses = self.doses[:count] * sprayed.sum()
        return list(map(self.economics.outcome, yields, survivors, mean_doses))


def expected_survival(weed: Species, doses: Floats) -> Floats:
    """Share of a species that survives each dose, averaged over the error of its ED50."""
    nodes = weed.ed50.nodes(_ED50_NODES)
    return np.sum([w * surviving_share(doses, weed.response, ed50) for w, ed50 in nodes], axis=0)


def _strata(states: States, economics: Economics) -> Iterator[tuple[Ints, Economics]]:
    """The states of each stratum, and the inputs with its stand and emergence."""
    stands = states.by_stratum(economics.crop_density_m2)
    emergences = states.by_stratum(economics.emergence_days)
    for stratum, (stand, emergence) in enumerate(zip(stands, emergences, strict=True)):
        local = replace(
            economics,
            crop_density_m2=replace(economics.crop_density_m2, mean=stand),
            emergence_days=replace(economics.emergence_days, mean=emergence),
        )
        yield np.flatnonzero(states.stratum == stratum), local


def _nodes(
    weed: Species, economics: Economics, doses: Floats
) -> Iterator[tuple[float, Floats, Floats]]:
    """For each node of the inputs' errors: its weight, I, and the survival at each dose."""
    for (w1, ed50), (w2, stand), (w3, emergence) in product(
        weed.ed50.nodes(_ED50_NODES),
        economics.crop_density_m2.nodes(_GROUND_NODES),
        economics.emergence_days.nodes(_GROUND_NODES),
    ):
        initial_pct = initial_loss_pct(weed.competition, stand, emergence)
        yield w1 * w2 * w3, initial_pct, surviving_share(doses, weed.response, ed50)


def _linear_losses(
    weed: Species, economics: Economics, levels_m2: Floats, doses: Floats
) -> Iterator[tuple[float, Floats]]:
    """For each node of the inputs' errors: its weight, and I x survivors as (levels, doses)."""
    for weight, initial_pct, survival in _nodes(weed, economics, doses):
        yield weight, np.outer(levels_m2, initial_pct * survival)


def _loss_alone(states: States, members: Ints, economics: Economics, doses: Floats) -> Floats:
    (weed,), (density,) = economics.species, states.densities
    by_level = sum(
        weight * yield_loss_pct([linear_pct], [weed.competition.ceiling_pct])
        for weight, linear_pct in _linear_losses(weed, economics, density.levels_m2, doses)
    )
    return states.probabilities[0][members] @ np.asarray(by_level)


def _loss_together(states: States, members: Ints, economics: Economics, doses: Floats) -> Floats:
    """Expected loss to independent species.

    Writing 1 / (1 + sum(x)) as an integral of exponentials turns the sum into a product, whose
    expectation is a product too. So the work grows with the species, not with their combinations.
    """
    transforms = [
        _transforms(weed, economics, density.levels_m2, doses)
        for weed, density in zip(economics.species, states.densities, strict=True)
    ]
    parts = []
    for chunk in np.array_split(members, len(members) // _STATES_AT_ONCE + 1):
        loss, crowding = np.zeros(1, np.float32), np.ones(1, np.float32)
        for chances, transform in zip(states.probabilities, transforms, strict=True):
            own_crowding, own_loss = chances[chunk].astype(np.float32) @ transform
            loss, crowding = loss * own_crowding + crowding * own_loss, crowding * own_crowding
        parts.append(loss.reshape(len(chunk), len(doses), len(_U)) @ _U_WEIGHTS)
    return np.concatenate(parts)


def _transforms(weed: Species, economics: Economics, levels_m2: Floats, doses: Floats) -> Floats:
    """exp(-u x) and A x exp(-u x), where x = I d / A, each as (levels, doses x nodes)."""
    total = np.zeros((2, len(levels_m2), len(doses), len(_U)), np.float32)
    for weight, linear_pct in _linear_losses(weed, economics, levels_m2, doses):
        linear = linear_pct.astype(np.float32)[..., None]
        decay = weight * np.exp(linear * (-_U / weed.competition.ceiling_pct))
        total[0] += decay
        total[1] += decay * linear
    return total.reshape(2, len(levels_m2), -1)


def _bin(values: Floats, count: int) -> Ints:
    low, high = np.quantile(values, [0.001, 0.999])
    return np.digitize(values, np.linspace(low, high, count + 1)[1:-1])


def _combine(labels: Sequence[Ints]) -> Ints:
    """Number the combinations of labels that occur."""
    keys = np.ravel_multi_index(tuple(labels), [int(label.max()) + 1 for label in labels])
    return np.unique(keys, return_inverse=True)[1]


def _mix(density: DensityMap, of_cell: Ints) -> Floats:
    """The distribution in each state: the average over its cells, which keeps every mean."""
    shares = 1 / np.bincount(of_cell)[of_cell]
    shape = (of_cell.max() + 1, len(density.probabilities))
    return sparse.csr_array((shares, (of_cell, density.classes)), shape) @ density.probabilities
