"""Expected yield, survivors and profit of every dose in every state, by integration.

Profit is a sum over cells, so its expectation needs only each cell's own distribution. This is
the limit of Faechner's (2003, eq. 2.33) average over realizations, without sampling noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from prescription.agronomy.economics import Economics, Outcome, Species
from prescription.agronomy.equations import initial_loss_pct, surviving_share, yield_loss_pct
from prescription.arrays import Bools, Floats, Ints
from prescription.decision.states import States

_ED50_NODES = 7
_GROUND_NODES = 3

# 1 / (1 + x) is the integral of exp(-u (1 + x)) over u; these nodes give it to 2e-4.
_LOG_STEP = 0.8
_U = np.exp(np.arange(-13.0, 3.0, _LOG_STEP)).astype(np.float32)
_U_WEIGHTS = _LOG_STEP * _U * np.exp(-_U)
_STATES_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Outlook:
    """Expectations of shape (states, doses). `doses` are shares of label, ascending from 0."""

    states: States
    economics: Economics
    doses: Floats
    yield_t_ha: Floats
    survivors_m2: Floats

    @classmethod
    def of(cls, states: States, economics: Economics, doses: Floats) -> Outlook:
        """Integrate over each species' density and over the inputs' errors."""
        stands = states.by_stratum(economics.crop_density_m2)
        emergences = states.by_stratum(economics.emergence_days)
        expected_loss_pct = _loss_alone if len(economics.species) == 1 else _loss_together
        loss_pct = np.empty((states.count, len(doses)))
        for stratum, (stand, emergence) in enumerate(zip(stands, emergences, strict=True)):
            local = replace(
                economics,
                crop_density_m2=replace(economics.crop_density_m2, mean=stand),
                emergence_days=replace(economics.emergence_days, mean=emergence),
            )
            members = np.flatnonzero(states.stratum == stratum)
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
        return self.uniform_on(self.states.cells.sprayable)

    def uniform_on(self, ground: Bools) -> list[Outcome]:
        """The expected outcome of each dose, given to some of the cells."""
        sprayed, spared = self.states.shares(ground)
        yields, survivors = (
            sprayed @ table + spared @ table[:, 0] for table in (self.yield_t_ha, self.survivors_m2)
        )
        return list(map(self.economics.outcome, yields, survivors, self.doses * sprayed.sum()))


def expected_survival(weed: Species, doses: Floats) -> Floats:
    """Share of a species that survives each dose, averaged over the error of its ED50."""
    nodes = weed.ed50.nodes(_ED50_NODES)
    return np.sum([w * surviving_share(doses, weed.response, ed50) for w, ed50 in nodes], axis=0)


def _linear_losses(
    weed: Species, economics: Economics, levels_m2: Floats, doses: Floats
) -> Iterator[tuple[float, Floats]]:
    """For each node of the inputs' errors: its weight, and I x survivors as (levels, doses)."""
    for (w1, ed50), (w2, stand), (w3, emergence) in product(
        weed.ed50.nodes(_ED50_NODES),
        economics.crop_density_m2.nodes(_GROUND_NODES),
        economics.emergence_days.nodes(_GROUND_NODES),
    ):
        initial_pct = initial_loss_pct(weed.competition, stand, emergence)
        survival = surviving_share(doses, weed.response, ed50)
        yield w1 * w2 * w3, np.outer(levels_m2, initial_pct * survival)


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
