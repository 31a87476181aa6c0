"""Compare strategies of scouting and spraying, paired on the same simulated fields."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from prescription.base.arrays import Floats
from prescription.decision.plans import NEGLIGIBLE_SHARE, SCOUTING_PER_FIELD, SCOUTING_PER_SAMPLE
from prescription.scouting.study.options import Scheme
from prescription.scouting.study.season import Conditions, Interval, Season

Spraying = Literal["uniform", "map"]
SPRAYINGS: tuple[Spraying, ...] = ("uniform", "map")


@dataclass(frozen=True, eq=False)
class Strategy:
    """A way to scout, or not to, and then to spray; with its profit on each field after costs."""

    scheme: Scheme | None
    spraying: Spraying
    profit_per_ha: Floats

    def over(self, other: Strategy) -> Interval:
        """How much more this earns per ha than another, on the same fields."""
        return Interval.of(self.profit_per_ha - other.profit_per_ha)


@dataclass(frozen=True, eq=False)
class StudyResults:
    """The results of all the fields, in rising order of their seasons' density."""

    conditions: Conditions
    seasons: Sequence[Season]

    @property
    def schemes(self) -> list[Scheme]:
        """From the fewest points to the most."""
        return list(self.seasons[0].runs)

    @property
    def area_ha(self) -> float:
        """The field's area."""
        return self.conditions.cells.field.area_ha

    @property
    def tariff(self) -> tuple[float, float]:
        """The cost of a visit, and of each count."""
        visit, count = self.conditions.options.visit_cost, self.conditions.options.count_cost
        return (
            SCOUTING_PER_FIELD if visit is None else visit,
            SCOUTING_PER_SAMPLE if count is None else count,
        )

    def cost(self, scheme: Scheme) -> float:
        """The cost of one survey (Faechner 2003, eq. 3.1)."""
        visit, count = self.tariff
        return visit + count * scheme.points

    def column(self, scheme: Scheme, name: str) -> Floats:
        """One figure of a design's `SurveyRun`, on each field."""
        return np.array([getattr(season.runs[scheme], name) for season in self.seasons])

    def accuracy(self, scheme: Scheme) -> dict[str, Interval]:
        """The error of the mean, M1, M2 and sampling inefficiency (eq. 3.2 and 3.3)."""
        values = {name: self.column(scheme, name) for name in ("m1_m4", "m1", "m2")}
        cost_each = self.cost(scheme) / scheme.points
        values |= {f"inefficiency_{name}": cost_each * values[name] for name in ("m1", "m2")}
        values["mean_absolute_error"] = np.abs(self.column(scheme, "mean_error"))
        return {name: Interval.of(by_field, least=0.0) for name, by_field in values.items()}

    def at_dose(self, dose: float) -> Strategy:
        """No counts, and this dose in every season."""
        return Strategy(None, "uniform", np.array([s.profit_by_dose[dose] for s in self.seasons]))

    @cached_property
    def fixed_dose(self) -> float:
        """The one dose that earns most over all the seasons together."""
        doses = self.seasons[0].profit_by_dose
        return max(doses, key=lambda dose: self.at_dose(dose).profit_per_ha.mean())

    @cached_property
    def unscouted(self) -> Strategy:
        """What scouting has to beat."""
        return self.at_dose(self.fixed_dose)

    @cached_property
    def earlier(self) -> Strategy | None:
        """No counts, and the map made from last year's."""
        profits = [season.earlier_profit_per_ha for season in self.seasons]
        return None if None in profits else Strategy(None, "map", np.array(profits))

    @property
    def known_mean(self) -> Strategy:
        """Each season's own best uniform dose, free of cost."""
        best = [max(season.profit_by_dose.values()) for season in self.seasons]
        return Strategy(None, "uniform", np.array(best))

    @property
    def known_map(self) -> Strategy:
        """The map from every cell's true density, free of cost."""
        return Strategy(None, "map", np.array([s.known_profit_per_ha for s in self.seasons]))

    @cached_property
    def scouted(self) -> dict[tuple[Scheme, Spraying], Strategy]:
        """Each design with each way of spraying; uniform rates first."""
        return {
            (scheme, spraying): Strategy(
                scheme,
                spraying,
                self.column(scheme, f"{spraying}_profit_per_ha") - self.cost(scheme) / self.area_ha,
            )
            for spraying in SPRAYINGS
            for scheme in self.schemes
        }

    @property
    def strategies(self) -> list[Strategy]:
        """All that a grower could do, from the simplest."""
        return [self.unscouted, *filter(None, [self.earlier]), *self.scouted.values()]

    def best_of(self, strategies: Sequence[Strategy]) -> Strategy:
        """The first that is as good as the best, by the margin that a build neglects."""
        margin = NEGLIGIBLE_SHARE * self.conditions.economics.crop_value_per_ha
        enough = max(strategy.profit_per_ha.mean() for strategy in strategies) - margin
        return next(strategy for strategy in strategies if strategy.profit_per_ha.mean() >= enough)

    @cached_property
    def best_survey(self) -> Strategy:
        """The best strategy that counts."""
        return self.best if self.best.scheme else self.best_of(list(self.scouted.values()))

    @cached_property
    def best(self) -> Strategy:
        """The strategy to follow."""
        return self.best_of(self.strategies)
