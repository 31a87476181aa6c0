"""The true weeds of simulated fields: their histogram, their pattern and their seasons."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.special import ndtr, ndtri

from geostats.counts.marginal import SCORES, chances
from geostats.covariance import Model
from geostats.simulation import simulate
from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.density.generated import Infestation
from prescription.density.levels import ladder, nearest_level
from prescription.density.map import DensityMap


@dataclass(frozen=True, eq=False)
class Weeds:
    """What a field's weeds are like in an average season.

    Attributes:
        density_at: Plants per m² at each of `SCORES`.
        pattern: The variogram of the normal scores, or last year's scores on the cells' grid.
        persistence: The correlation of a new field's scores with last year's.
    """

    density_at: Floats
    pattern: Model | Floats
    persistence: float = 0.0

    @classmethod
    def like(cls, infestation: Infestation) -> Weeds:
        """The weeds of a preset."""
        mu, sigma = infestation.mu_sigma
        density_at = np.minimum(np.exp(mu + sigma * SCORES), infestation.maximum_m2)
        return cls(density_at, infestation.model)

    @classmethod
    def after(cls, earlier_m2: Floats, cells: Cells, persistence: float) -> Weeds:
        """Weeds with the histogram of last year's raster, and partly its patches."""
        density_at = np.quantile(earlier_m2[cells.inside], ndtr(SCORES))
        return cls(density_at, _normal_scores(earlier_m2, cells), persistence)

    @property
    def mean_m2(self) -> float:
        """Mean density."""
        return float(chances(0.0, 1.0) @ self.density_at)

    @property
    def earlier_m2(self) -> Floats | None:
        """Last year's raster, if there is one."""
        return None if isinstance(self.pattern, Model) else self.density_m2(self.pattern)

    def with_mean(self, mean_m2: float) -> Weeds:
        """The same weeds, thicker or thinner everywhere."""
        return replace(self, density_at=self.density_at * mean_m2 / self.mean_m2)

    def density_m2(self, scores: Floats) -> Floats:
        """Plants per m² at normal scores."""
        return np.interp(scores, SCORES, self.density_at)

    def draw_scores(self, cells: Cells, seed: int) -> Floats:
        """A new field's normal scores on the cells' grid."""
        if isinstance(self.pattern, Model):
            scores = next(simulate(None, self.pattern, cells.grid, seed=seed))
            return _normal_scores(scores, cells)
        # Random phases keep the map's spectrum, and so its variogram, but move its patches.
        old = (self.pattern - self.pattern[cells.inside].mean()) * cells.inside
        noise = scipy.fft.rfft2(np.random.default_rng(seed).standard_normal(old.shape))
        new = scipy.fft.irfft2(scipy.fft.rfft2(old) * noise / np.abs(noise), old.shape)
        new *= old[cells.inside].std() / new[cells.inside].std()
        mixed = self.persistence * self.pattern + math.sqrt(1 - self.persistence**2) * new
        return _normal_scores(mixed, cells)


def certain_map(cells: Cells, raster_m2: Floats) -> DensityMap:
    """A raster on the cells' grid, as a map that has no doubt of it."""
    levels_m2 = ladder(float(raster_m2.max()))
    level = nearest_level(levels_m2, raster_m2[cells.inside])
    sure = np.eye(len(levels_m2))
    return DensityMap(cells, levels_m2, sure, level.astype(np.intp), lambda n, _: iter([level] * n))


def season_factors(count: int, cv: float) -> Floats:
    """Multipliers of density that average 1: evenly spaced quantiles of a lognormal, rising."""
    factors = np.exp(math.sqrt(math.log1p(cv**2)) * ndtri((np.arange(count) + 0.5) / count))
    return np.asarray(factors / factors.mean())


def _normal_scores(raster: Floats, cells: Cells) -> Floats:
    """Scores by rank among the field's cells. Equal values share their middle rank."""
    values, repeats = np.unique(raster[cells.inside], return_counts=True)
    scores = ndtri((np.cumsum(repeats) - repeats / 2) / cells.count)
    return np.interp(raster, values, scores)
