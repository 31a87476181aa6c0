"""What a dose earns: the model's inputs, their uncertainty, and profit on known densities."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike

from prescription.agronomy.catalogue import Competition, Response
from prescription.agronomy.equations import (
    initial_loss_pct,
    saved_pct,
    surviving_share,
    yield_loss_pct,
)
from prescription.base.arrays import Floats, Ints

SCORE_90 = 1.2816
"""The normal score of the 90th percentile."""

_DENSITIES_M2 = np.geomspace(1e-4, 1e5, 2000)
_GROUND = ("yield_t_ha", "crop_density_m2", "emergence_days")


@dataclass(frozen=True, eq=False)
class Parameter:
    """An input: one number or one for each cell, with an error that the whole field shares.

    A positive parameter is lognormal; one that is `signed` is normal.
    """

    mean: float | Floats
    sd: float = 0.0
    signed: bool = False

    @cached_property
    def average(self) -> float:
        """The mean over the field."""
        return float(np.mean(self.mean))

    @property
    def is_map(self) -> bool:
        """Whether it differs between cells."""
        return np.ndim(self.mean) > 0

    def at(self, score: float) -> Parameter:
        """The certain parameter that lies at a standard normal score."""
        if self.signed:
            return Parameter(self.mean + self.sd * score, signed=True)
        sigma = math.sqrt(math.log1p((self.sd / self.average) ** 2)) if self.sd else 0.0
        return Parameter(self.mean * math.exp(sigma * score - sigma**2 / 2))

    def nodes(self, count: int) -> list[tuple[float, float | Floats]]:
        """(weight, value) pairs for Gauss-Hermite integration over the error."""
        scores, weights = hermegauss(count if self.sd else 1)
        pairs = zip(weights / weights.sum(), scores, strict=True)
        return [(float(weight), self.at(float(score)).mean) for weight, score in pairs]


@dataclass(frozen=True)
class Species:
    """A weed as it behaves in this crop under this herbicide.

    8 times in 10, its yield loss is within a factor `loss_spread` of `competition`. That widens
    the risk, but doses are chosen for the published figure, which is the median.
    """

    name: str
    competition: Competition
    response: Response
    loss_spread: float = 1.0

    @property
    def ed50(self) -> Parameter:
        """As a share of the label dose."""
        return Parameter(self.response.ed50, self.response.ed50_sd)

    def with_ed50(self, ed50: Parameter) -> Species:
        """The same weed with another ED50."""
        update = {"ed50": ed50.average, "ed50_sd": ed50.sd}
        return replace(self, response=self.response.model_copy(update=update))

    def with_loss(self, factor: float) -> Species:
        """The same weed, with the loss to each plant multiplied."""
        update = {"initial_pct": self.competition.initial_pct * factor}
        return replace(self, competition=self.competition.model_copy(update=update))


@dataclass(frozen=True)
class Outcome:
    """What a plan leads to, averaged over the field. Profit is net of `seed_return_per_ha`."""

    profit_per_ha: float
    yield_t_ha: float
    survivors_m2: float
    seed_return_per_ha: float = 0.0

    @property
    def season_per_ha(self) -> float:
        """This season's profit."""
        return self.profit_per_ha + self.seed_return_per_ha


@dataclass(frozen=True, eq=False)
class Economics:
    """Everything but weed density that decides what a dose earns.

        profit = price * yield * (1 - loss) - dose * herbicide cost
                 - survivors * survivor cost - application cost
                 - (seed return - 1) * price * yield * loss

    A plan that sprays at all pays for application on the whole field. The inputs' errors are
    independent of one another.

    Attributes:
        herbicide_cost_per_ha: At the label dose.
        survivor_cost_per_ha: Future cost of the seed of one survivor per m².
        seed_return: The whole harm of weeds, as a multiple of this season's loss.
    """

    species: tuple[Species, ...]
    price_per_t: Parameter
    yield_t_ha: Parameter
    crop_density_m2: Parameter
    emergence_days: Parameter
    herbicide_cost_per_ha: float
    application_cost_per_ha: float = 0.0
    survivor_cost_per_ha: float = 0.0
    seed_return: float = 1.0

    @property
    def is_uncertain(self) -> bool:
        """Whether any input has an error."""
        shared = (self.price_per_t, self.yield_t_ha, self.crop_density_m2, self.emergence_days)
        return any(item.sd for item in (*shared, *(weed.ed50 for weed in self.species)))

    @property
    def crop_value_per_ha(self) -> float:
        """What the crop would be worth without weeds."""
        return self.price_per_t.average * self.yield_t_ha.average

    @property
    def maps(self) -> list[Floats]:
        """The values of the inputs that differ between cells."""
        ground = (getattr(self, name) for name in _GROUND)
        return [parameter.mean for parameter in ground if parameter.is_map]

    def draw(self, random: np.random.Generator) -> Economics:
        """One possible season, with every input certain."""
        price, crop_yield, stand, emergence, *scores = random.normal(size=4 + len(self.species))
        pairs = zip(self.species, scores, strict=True)
        weeds = [weed.with_ed50(weed.ed50.at(score)) for weed, score in pairs]
        if any(weed.loss_spread > 1 for weed in weeds):
            # A season or a site that favours one weed favours them all.
            power = random.normal() / SCORE_90
            weeds = [weed.with_loss(weed.loss_spread**power) for weed in weeds]
        return replace(
            self,
            species=tuple(weeds),
            price_per_t=self.price_per_t.at(price),
            yield_t_ha=self.yield_t_ha.at(crop_yield),
            crop_density_m2=self.crop_density_m2.at(stand),
            emergence_days=self.emergence_days.at(emergence),
        )

    def profit_per_ha(
        self, yield_t_ha: ArrayLike, survivors_m2: ArrayLike, dose: ArrayLike
    ) -> Floats:
        """Profit before the cost of application."""
        return (
            self.price_per_t.average * np.asarray(yield_t_ha)
            - self.survivor_cost_per_ha * np.asarray(survivors_m2)
            - self.herbicide_cost_per_ha * np.asarray(dose)
            - self.seed_return_per_ha(yield_t_ha)
        )

    def seed_return_per_ha(self, yield_t_ha: ArrayLike) -> Floats:
        """What the seed of the weeds that leave this yield will cost in later years.

        Seed set and yield loss level off at about the same density, so one stands for the other.
        """
        lost_t_ha = self.yield_t_ha.average - np.asarray(yield_t_ha)
        return (self.seed_return - 1) * self.price_per_t.average * lost_t_ha

    def break_even_m2(self, weed: Species) -> float:
        """The density of a weed, alone, from which the label dose pays for itself; or infinity."""
        survival = surviving_share(1.0, weed.response)
        linear_pct = _DENSITIES_M2 * self.initial_pct(weed).mean()
        saved = saved_pct(linear_pct, survival, weed.competition.ceiling_pct) / 100
        gain = saved * self.seed_return * self.crop_value_per_ha
        gain += self.survivor_cost_per_ha * (1 - survival) * _DENSITIES_M2
        if gain[-1] <= self.herbicide_cost_per_ha:
            return math.inf
        return float(np.interp(self.herbicide_cost_per_ha, gain, _DENSITIES_M2))

    def outcome(self, yield_t_ha: float, survivors_m2: float, mean_dose: float) -> Outcome:
        """A whole plan's outcome from its averages over the field."""
        profit = self.profit_per_ha(yield_t_ha, survivors_m2, mean_dose)
        application = self.application_cost_per_ha if mean_dose > 0 else 0.0
        seed = max(float(self.seed_return_per_ha(yield_t_ha)), 0.0)
        return Outcome(float(profit) - application, float(yield_t_ha), float(survivors_m2), seed)

    def harvest(self, survivors_m2: Sequence[Floats]) -> Floats:
        """Yield [t/ha] under each species' survivors, with every input at its mean."""
        linear_pct = [
            survivors * self.initial_pct(weed).astype(survivors.dtype)
            for weed, survivors in zip(self.species, survivors_m2, strict=True)
        ]
        loss_pct = yield_loss_pct(linear_pct, [w.competition.ceiling_pct for w in self.species])
        return (100 - loss_pct) * (self.yield_t_ha.mean / 100)

    def score(
        self, density_m2: Sequence[Floats], dose: float | Floats, areas: Floats | None = None
    ) -> Outcome:
        """The outcome of a dose in each cell, on each species' known density in each cell.

        The cells are equal in area, unless `areas` gives their proportions.
        """
        survivors_m2 = [
            density * surviving_share(dose, weed.response)
            for weed, density in zip(self.species, density_m2, strict=True)
        ]
        by_cell = np.broadcast_arrays(self.harvest(survivors_m2), sum(survivors_m2), dose)
        return self.outcome(*(float(np.average(values, weights=areas)) for values in by_cell))

    def on_cells(self, cells: Ints) -> Economics:
        """The same inputs on some of the cells."""
        return self.with_ground(lambda parameter: np.asarray(parameter.mean)[cells])

    def with_ground(self, regroup: Callable[[Parameter], float | Floats]) -> Economics:
        """The same inputs, with the values of each that is a map replaced by `regroup` of it."""
        ground = {name: getattr(self, name) for name in _GROUND}
        maps = {name: replace(q, mean=regroup(q)) for name, q in ground.items() if q.is_map}
        return replace(self, **maps)

    def initial_pct(self, weed: Species) -> Floats:
        """The loss to the first plant of a weed, at the mean stand and emergence [per cent]."""
        stand, emergence = self.crop_density_m2.mean, self.emergence_days.mean
        return np.asarray(initial_loss_pct(weed.competition, stand, emergence))
