"""The plans of Faechner (2003), made and scored on generated stand-ins for its two fields."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np
import shapely

from benchmarks.fields import CHAPTER_6, FRAME
from geostats import Samples, krige
from prescription import Job
from prescription.agronomy import Herbicide
from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.economics import Economics
from prescription.base.arrays import Floats
from prescription.base.field import Field
from prescription.decision.doses import best_by_state
from prescription.decision.expectation import Expectations, States
from prescription.density import DensityMap
from prescription.density.cells import Cells
from prescription.density.estimate import estimate_from_counts
from prescription.density.generated import (
    STONY_PLAIN,
    Infestation,
    count_survey,
    lattice,
    true_density,
)
from prescription.scouting.study.truth import exact_map

SIDE_M = 800
GRIDS = (10, 13, 19)
"""Samples along each side of the field."""
MULTIPLES = {"single": 1, "double": 2, "triple": 3}
HERBICIDES = ("diclofop", "tralkoxydim", "fenoxaprop", "glyphosate", "glufosinate", "imazethapyr")

# The thesis goes above the label dose. These doses are scored, and never become a task map.
_DOSES = np.arange(131) / 100
_CLETHODIM_PER_HA = 14.0


class Score(NamedTuple):
    """What a plan does to the true weeds. Doses are shares of the label dose."""

    on_mean_per_ha: float
    by_cell_per_ha: float
    yield_on_mean_t_ha: float
    survivors_m2: float
    mean_dose: float
    least_dose: float
    most_dose: float
    share_above_label: float


Scores = dict[tuple[str, str], Score]
"""By (case, plan). A case is a key of `MULTIPLES`, a herbicide, or a grid such as "Grid10"."""


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What the varying plans go by: a density taken as certain, or its distribution."""

    maps: dict[str, DensityMap]

    def doses(self, economics: Economics, multiple: int = 1) -> dict[str, Floats]:
        """Each plan's dose in each cell, where weeds are `multiple` times as dense."""
        doses = {}
        for plan, density in self.maps.items():
            states = States.of(
                [replace(density, levels_m2=density.levels_m2 * multiple)], economics
            )
            expectations = Expectations.of(states, economics, _DOSES)
            doses[plan] = best_by_state(expectations, _DOSES).astype(np.float32)[states.of_cell]
        return doses


def economics_of(settings: dict[str, object]) -> Economics:
    return Assumptions.of(Job.parse(settings)).economics(1, _unused)


def on_mean(economics: Economics, survivors_m2: float, mean_dose: float) -> tuple[float, float]:
    """Profit per ha and yield in t/ha, with loss taken from the field's mean survivors."""
    yield_t_ha = float(economics.harvest([np.array(survivors_m2)]))
    return economics.outcome(yield_t_ha, survivors_m2, mean_dose).profit_per_ha, yield_t_ha


def score_field(task: tuple[Infestation, int]) -> Scores:
    """Every case and plan on the field that an infestation and a seed give."""
    infestation, seed = task
    square = shapely.MultiPolygon([shapely.box(0, 0, SIDE_M, SIDE_M)])
    cells = Cells.of(Field(infestation.name, FRAME, square))
    truth_m2 = true_density(infestation, cells.grid, seed)
    surveyed = {side: _surveyed(cells, truth_m2, side) for side in GRIDS}
    everything = Knowledge(surveyed[19] | {"known": exact_map(cells, truth_m2)})
    chapter_6 = economics_of(CHAPTER_6)
    cases = {name: (chapter_6, everything, times) for name, times in MULTIPLES.items()}
    cases |= {f"Grid{side}": (chapter_6, Knowledge(surveyed[side]), 1) for side in GRIDS}
    if infestation == STONY_PLAIN:
        cases |= {name: (_chapter_5(name), everything, 1) for name in HERBICIDES}
    uniform = {"none": np.float32(0), "label": np.float32(1)}
    return {
        (case, plan): _score(economics, truth_m2.ravel() * multiple, dose)
        for case, (economics, knowledge, multiple) in cases.items()
        for plan, dose in (uniform | knowledge.doses(economics, multiple)).items()
    }


def _surveyed(cells: Cells, truth_m2: Floats, side: int) -> dict[str, DensityMap]:
    """As in the thesis, samples are exact, and one variogram fitted to them serves both maps."""
    xy_m = lattice(cells.grid.bounds_m, SIDE_M // side)
    survey = count_survey(truth_m2, cells.grid, xy_m, None, 0)
    estimate = estimate_from_counts(survey, cells)
    samples = Samples(estimate.counts.xy_m, estimate.counts.density_m2)
    kriged_m2 = krige(samples, estimate.field.model, cells.grid).estimate
    return {"kriged": exact_map(cells, kriged_m2), "simulated": estimate.density}


def _chapter_5(name: str) -> Economics:
    """The presets, with the clethodim that the thesis adds to glufosinate."""
    herbicide = Herbicide.load(name)
    cost_per_ha = herbicide.cost_per_ha + _CLETHODIM_PER_HA * (name == "glufosinate")
    crop = "canola" if "canola" in herbicide.crops else "barley"
    return economics_of({"crop": crop, "herbicide": name, "herbicide_cost": cost_per_ha})


def _score(economics: Economics, truth_m2: Floats, dose: Floats) -> Score:
    outcome, mean_dose = economics.score([truth_m2], dose), float(dose.mean())
    profit_per_ha, yield_t_ha = on_mean(economics, outcome.survivors_m2, mean_dose)
    spread = float(dose.min()), float(dose.max()), float(np.mean(dose > 1))
    return Score(
        profit_per_ha, outcome.profit_per_ha, yield_t_ha, outcome.survivors_m2, mean_dose, *spread
    )


def _unused(*_: object) -> NoReturn:
    raise AssertionError("Scoring reads no rasters.")
