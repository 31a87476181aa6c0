"""Count, map, dose and score every design on one simulated field (Faechner 2003)."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from geostats.covariance import Model
from geostats.threads import serial_blas
from prescription.agronomy.economics import Economics
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.decision.choice import Choice
from prescription.density.cells import Cells
from prescription.density.estimate import estimate_from_counts
from prescription.density.generated import count_survey
from prescription.density.map import DensityMap
from prescription.scouting.designs.area import DesignPoints, EarlierMap, SamplingArea
from prescription.scouting.designs.placement import place
from prescription.scouting.study.options import Scheme, StudyOptions
from prescription.scouting.study.truth import Weeds, exact_map

CONFIDENCE = 0.95
_LAGS_M = np.array([2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0])
_WEIGHT_RANGE_M = 50.0


@dataclass(frozen=True, eq=False)
class TrueVariogram:
    """The semivariance of a whole field's normal scores, at separations east and north."""

    east_m: Floats
    north_m: Floats
    semivariance: Floats

    @classmethod
    def of(cls, scores: Floats, cell_m: float) -> TrueVariogram:
        """From a raster that is NaN off the field, up to half its length each way."""
        found = []
        for step in np.unique(np.maximum(np.rint(_LAGS_M / cell_m), 1)).astype(int):
            for raster, east, north in ((scores.T, step, 0), (scores, 0, step)):
                squares = (raster[step:] - raster[:-step]) ** 2
                if 2 * step <= len(raster) and not np.isnan(squares).all():
                    found.append((east * cell_m, north * cell_m, np.nanmean(squares) / 2))
        return cls(*np.array(found).T)

    def m2(self, fitted: Model) -> float:
        """M2 = sum(w (fitted - true)^2) / sum(w), eq. 2.21, with w = 1 - exp(-lag / 50 m).

        The thesis's text says only that the weights are exponential and favour long lags.
        """
        weights = -np.expm1(-(self.east_m + self.north_m) / _WEIGHT_RANGE_M)
        misfit = fitted.semivariance(self.east_m, self.north_m) - self.semivariance
        return float(np.average(misfit**2, weights=weights))


@dataclass(frozen=True)
class Interval:
    """A mean over the simulated fields, with its 95% confidence limits."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, by_field: Floats, *, least: float = -np.inf) -> Interval:
        """From values in the order of their seasons, of a quantity that is never below `least`.

        The seasons are spread evenly and not drawn, so their trend is no error. The variance is
        therefore taken from successive differences (von Neumann 1941), which keep about two
        thirds of the degrees of freedom.
        """
        count, mean = len(by_field), float(np.mean(by_field))
        error = np.sqrt(np.mean(np.diff(by_field) ** 2) / (2 * count))
        freedom = 2 * (count - 1) ** 2 / (3 * count - 4)
        margin = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * error)
        return cls(mean, max(mean - margin, least), mean + margin)


@dataclass(frozen=True, eq=False)
class Conditions:
    """What all the fields of a study share."""

    options: StudyOptions
    cells: Cells
    weeds: Weeds
    economics: Economics

    def choose(self, density: DensityMap) -> Choice:
        """The doses that a build would choose."""
        return Choice.of([density], self.economics, self.options, self.options)

    def knowing(self, raster_m2: Floats) -> Choice:
        """The doses that a build would choose from a map that it takes as exact."""
        return self.choose(exact_map(self.cells, raster_m2))

    def lay_out(self, scheme: Scheme, random: np.random.Generator) -> DesignPoints:
        """A design's points."""
        grid, earlier_m2 = self.cells.grid, self.weeds.earlier_m2
        guide = None if earlier_m2 is None else EarlierMap(lambda xy: earlier_m2[grid.cell_of(xy)])
        try:
            return place(
                scheme.design,
                SamplingArea.of(self.cells.field),
                scheme.points,
                random,
                self.options,
                earlier_map=guide,
            )
        except InputError as error:
            raise InputError(
                "{--designs} {scheme}: {error}", error.setting, scheme=scheme, error=error
            ) from error


class SurveyRun(NamedTuple):
    """One design on one field. Profits are before the cost of scouting.

    Attributes:
        mean_error: Of the counts' mean, weighted by area, as a share of the true mean.
        m1_m4: Mean squared error of the mapped density, eq. 2.20 of Faechner (2003).
        m1: The same over the field's variance.
    """

    mean_error: float
    m1_m4: float
    m1: float
    m2: float
    uniform_dose: float
    uniform_profit_per_ha: float
    map_dose: float
    map_profit_per_ha: float


@dataclass(frozen=True)
class Season:
    """One field's results.

    Attributes:
        profit_by_dose: Per ha, of each dose that may be given to the whole field.
        known_profit_per_ha: Of the map made from the true density of every cell.
        earlier_profit_per_ha: Of the map made from last year's, if there is one.
    """

    mean_m2: float
    profit_by_dose: dict[float, float]
    known_profit_per_ha: float
    earlier_profit_per_ha: float | None
    runs: dict[Scheme, SurveyRun]


def run_season(task: tuple[Conditions, int, float]) -> Season:
    """Simulate the field of that number, with its density multiplied by that factor."""
    with serial_blas():  # The sums must not depend on how many threads a process has.
        return _run_season(*task)


def _run_season(conditions: Conditions, number: int, factor: float) -> Season:
    cells, options, earlier_m2 = conditions.cells, conditions.options, conditions.weeds.earlier_m2
    seed = _seed(np.random.default_rng([options.seed, number]))
    scores = conditions.weeds.draw_scores(cells, seed)
    variogram = TrueVariogram.of(np.where(cells.inside, scores, np.nan), cells.grid.cell_m)
    raster_m2 = factor * conditions.weeds.density_m2(scores)
    true_m2 = raster_m2[cells.inside]
    countable_m2 = true_m2[cells.sprayable]

    def profit(dose: Floats) -> float:
        return conditions.economics.score([true_m2], dose).profit_per_ha

    def map_profit(choice: Choice) -> float:
        return profit(choice.by_cell(choice.block_dose))

    known = conditions.knowing(raster_m2)
    by_dose = {float(dose): profit(dose * cells.sprayable) for dose in known.allowed.uniform}

    def run(scheme: Scheme) -> SurveyRun:
        # Seeded by its name, a design's result does not depend on which others are studied.
        random = np.random.default_rng([options.seed, number, zlib.crc32(str(scheme).encode())])
        placed = conditions.lay_out(scheme, random)
        survey = count_survey(raster_m2, cells.grid, placed.xy_m, options.quadrat_m2, _seed(random))
        guide = None if earlier_m2 is None or scheme.design != "guided" else {"earlier": earlier_m2}
        estimate = estimate_from_counts(survey, cells, covariates=guide)
        choice = conditions.choose(estimate.density)
        counted_m2 = np.average(survey.density_m2, weights=placed.weights)
        m1_m4 = float(np.mean((estimate.density.mean_m2[cells.sprayable] - countable_m2) ** 2))
        return SurveyRun(
            mean_error=_share(counted_m2 - countable_m2.mean(), countable_m2.mean()),
            m1_m4=m1_m4,
            m1=_share(m1_m4, countable_m2.var()),
            m2=variogram.m2(estimate.field.model if estimate.field else Model(1.0)),
            uniform_dose=choice.uniform_dose,
            uniform_profit_per_ha=by_dose[choice.uniform_dose],
            map_dose=choice.mean_dose,
            map_profit_per_ha=map_profit(choice),
        )

    return Season(
        float(countable_m2.mean()),
        by_dose,
        map_profit(known),
        None if earlier_m2 is None else map_profit(conditions.knowing(earlier_m2)),
        {scheme: run(scheme) for scheme in options.schemes},
    )


def _seed(random: np.random.Generator) -> int:
    return int(random.integers(2**63))


def _share(part: float, whole: float) -> float:
    """0 where all the weeds are on keep-out ground, so that there is nothing to get wrong."""
    return float(part / whole) if whole else 0.0
