"""An earlier year's map of weeds: how its patches grow, and how far to believe it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geostats.transforms import NormalScores
from prescription.base.arrays import Bools, Floats
from prescription.density.cells import Cells

ALL_ROUND_M = 2.0
ALONG_PASSES_M_PER_YEAR = 3.0
"""Assumptions, from wild oat: its seed falls within 1.5 m, and tillage moves it 2 to 3 m a year."""

_USUAL_CORRELATION = 0.45
"""An assumption: between one year's pattern and the next, where the patches persist at all."""
_YEARLY_FADING = 0.8
_CORRELATION_SD = 0.15
_CHANCE_USELESS = 0.4
_MOVED = 0.3
_MOST_VALUES = 20_000


@dataclass(frozen=True, eq=False)
class EarlierMap:
    """An earlier map on the cells of the field.

    Attributes:
        mapped: Its values on the whole grid, NaN where it has none. More means weedier.
        is_density: Whether they are plants per m². Otherwise they are cover, or a rate of spray.
        age_years: Since it was made.
        heading_deg: Of the passes, clockwise from north.
    """

    cells: Cells
    mapped: Floats
    is_density: bool
    age_years: float
    heading_deg: float

    @property
    def along_m(self) -> float:
        """How far patches are grown along the passes, besides `ALL_ROUND_M`."""
        return ALONG_PASSES_M_PER_YEAR * self.age_years

    @cached_property
    def grown(self) -> Floats:
        """On the whole grid: the greatest value within reach of each cell that has a value."""
        cell_m, grown = self.cells.grid.cell_m, np.nan_to_num(self.mapped, nan=-np.inf)
        # Stretching along four directions makes an octagon, whose radius is 1 + √2 stretches.
        side = ALL_ROUND_M / (1 + math.sqrt(2)) / cell_m
        diagonal = math.sqrt(2) * math.floor(side / math.sqrt(2) + 0.5)
        straight = ALL_ROUND_M / cell_m - math.sqrt(2) * diagonal
        for heading_deg, reach in ((0, straight), (90, straight), (45, diagonal), (135, diagonal)):
            grown = _stretched(grown, heading_deg, reach)
        grown = _stretched(grown, self.heading_deg, self.along_m / cell_m)
        return np.where(np.isnan(self.mapped), np.nan, grown)

    @property
    def amount(self) -> Floats:
        """The grown value of each cell of the field."""
        return self.grown[self.cells.inside]

    @property
    def weedy(self) -> Bools:
        """Whether each cell of the field lies in a grown patch."""
        return self.amount > 0

    @cached_property
    def scores(self) -> Floats | None:
        """The pattern to expect, with a mean of 0 and a variance of 1; None if there is none.

        Most seed stays where it fell, so the map counts for more than its grown form.
        """
        known = self.cells.inside & ~np.isnan(self.mapped)
        total = np.zeros(known.shape)
        for raster, weight in ((self.mapped, 1 - _MOVED), (self.grown, _MOVED)):
            values = raster[known]
            some = np.unique(np.linspace(0, len(values) - 1, _MOST_VALUES).astype(np.intp))
            total[known] += weight * NormalScores.fit(np.sort(values)[some]).scores(values)
        total[known] -= total[known].mean()
        spread = total[known].std()
        return (total / spread).astype(np.float32) if spread > 1e-6 else None

    def correlations(self) -> tuple[Floats, Floats]:
        """The correlations that `scores` may have with this year's, and the chance of each."""
        values = np.linspace(0, 0.9, 37)
        usual = _USUAL_CORRELATION * _YEARLY_FADING ** (self.age_years - 1)
        chances = np.exp(-0.5 * ((values - usual) / _CORRELATION_SD) ** 2)
        chances *= (1 - _CHANCE_USELESS) / chances.sum()
        chances[0] += _CHANCE_USELESS
        return values, chances


def _stretched(raster: Floats, heading_deg: float, reach: float) -> Floats:
    """The greatest value within `reach` cells ahead and behind, to the nearest cell."""
    way = np.array([math.cos(math.radians(heading_deg)), math.sin(math.radians(heading_deg))])
    steps = max(math.floor(reach * np.abs(way).max() + 0.5), 0)
    padded, greatest = np.pad(raster, steps, constant_values=-np.inf), raster.copy()
    for step in range(-steps, steps + 1):
        row, column = steps + np.round(step * way / np.abs(way).max()).astype(int)
        np.maximum(greatest, padded[row:, column:][: len(raster), : raster.shape[1]], out=greatest)
    return greatest
