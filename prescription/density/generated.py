"""Generated fields whose true densities are known, and surveys of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from geostats.covariance import Model, Structure
from geostats.grid import Bounds, Grid
from geostats.simulation import simulate
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.density.cells import nearest_cells
from prescription.survey.samples import Survey


@dataclass(frozen=True)
class Infestation:
    """A capped lognormal weed density: min(exp(mu + sigma Z), maximum).

    Attributes:
        name: What it is called.
        mean_m2: Mean density, cap included.
        variance_m4: Variance of density, cap included.
        maximum_m2: The cap.
        model: Variogram of the normal scores Z, with a sill of 1.
    """

    name: str
    mean_m2: float
    variance_m4: float
    maximum_m2: float
    model: Model

    def __post_init__(self) -> None:
        if not (self.mean_m2 > 0 and 0 < self.variance_m4 < self._widest_variance_m4):
            raise InputError(
                "No density between 0 and {maximum_m2:g} per m² has a mean of {mean_m2:g} and a "
                "variance of {variance_m4:g}.",
                maximum_m2=self.maximum_m2,
                mean_m2=self.mean_m2,
                variance_m4=self.variance_m4,
            )

    @property
    def _widest_variance_m4(self) -> float:
        return self.mean_m2 * (self.maximum_m2 - self.mean_m2)

    @cached_property
    def mu_sigma(self) -> tuple[float, float]:
        """The lognormal that has the stated mean and variance once it is capped."""
        mu, log_variance = math.log(self.mean_m2), math.log1p(self.variance_m4 / self.mean_m2**2)
        wanted = log_variance
        for _ in range(500):
            first, second = (self._moment(k, mu, math.sqrt(log_variance)) for k in (1, 2))
            log_variance *= wanted / math.log(second / first**2)
            mu += math.log(self.mean_m2 / self._moment(1, mu, math.sqrt(log_variance)))
        return mu, math.sqrt(log_variance)

    def _moment(self, k: int, mu: float, sigma: float) -> float:
        cap = (math.log(self.maximum_m2) - mu) / sigma
        below = math.exp(k * mu + (k * sigma) ** 2 / 2) * ndtr(cap - k * sigma)
        return float(below + self.maximum_m2**k * ndtr(-cap))


# Wild oat in two fields of Alberta (Faechner 2003, section 4.3). The counts are not published.
STONY_PLAIN = Infestation(
    "Stony Plain",
    65.4,
    11064.0,
    950.0,
    Model(0.04, (Structure("sph", 0.78, 15.0), Structure("sph", 0.18, 410.0))),
)
VIKING = Infestation(
    "Viking",
    34.9,
    1014.0,
    546.0,
    Model(0.02, (Structure("sph", 0.64, 4.5), Structure("sph", 0.34, 150.0))),
)


def true_density(infestation: Infestation, grid: Grid, seed: int) -> Floats:
    """Plants per m² in every cell of a generated field, shape (rows, columns).

    The normal scores are standardised over the grid, so that each field, and not only the
    average of many, has close to the infestation's mean and variance.
    """
    scores = next(simulate(None, infestation.model, grid, seed=seed))
    scores = (scores - scores.mean()) / (scores.std() or np.float32(1))
    mu, sigma = infestation.mu_sigma
    return np.minimum(np.exp(mu + sigma * scores), np.float32(infestation.maximum_m2))


def lattice(bounds_m: Bounds, spacing_m: float) -> Floats:
    """A square lattice centred in (west, south, east, north), shape (points, 2)."""

    def along(low_m: float, high_m: float) -> Floats:
        count = max(round((high_m - low_m) / spacing_m), 1)
        return (low_m + high_m) / 2 + spacing_m * (np.arange(count) - (count - 1) / 2)

    x_m, y_m = np.meshgrid(along(*bounds_m[::2]), along(*bounds_m[1::2]))
    return np.column_stack([x_m.ravel(), y_m.ravel()])


def count_survey(
    density_m2: Floats,
    grid: Grid,
    xy_m: Floats,
    quadrat_m2: float | None,
    seed: int,
    species: str = "wild_oat",
) -> Survey:
    """Poisson counts of a true density on `grid`, or exact densities if there is no quadrat."""
    found_m2 = density_m2[nearest_cells(grid, xy_m)].astype(np.float64)
    rows = np.arange(2, len(xy_m) + 2)
    if quadrat_m2 is None:
        return Survey(species, xy_m, found_m2, None, rows)
    counts = np.random.default_rng(seed).poisson(found_m2 * quadrat_m2)
    return Survey(species, xy_m, counts / quadrat_m2, np.full(len(xy_m), quadrat_m2), rows)
