"""One simulated field: every design is counted, mapped, dosed and scored on the same weeds."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geostats.covariance import Model
from geostats.threads import serial_blas
from prescription.agronomy.economics import Economics
from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.decision.choice import Choice
from prescription.density.from_counts import estimate_from_counts
from prescription.density.generated import count_survey
from prescription.density.map import DensityMap
from prescription.errors import InputError
from prescription.scouting.area import DesignPoints, EarlierMap, SamplingArea
from prescription.scouting.designs import place
from prescription.study.measures import TrueVariogram
from prescription.study.options import Scheme, StudyOptions
from prescription.study.truth import Weeds, certain_map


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
        return self.choose(certain_map(self.cells, raster_m2))

    def lay_out(self, scheme: Scheme, random: np.random.Generator) -> DesignPoints:
        """A design's points."""
        grid, earlier_m2 = self.cells.grid, self.weeds.earlier_m2
        guide = None if earlier_m2 is None else EarlierMap(lambda xy: earlier_m2[grid.cell_of(xy)])
        try:
            return place(
                scheme.design,
                SamplingArea.of(self.cells.field, self.options.units),
                scheme.points,
                random,
                self.options,
                earlier_map=guide,
            )
        except InputError as error:
            raise InputError(f"--designs {scheme}: {error}", error.setting) from error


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
