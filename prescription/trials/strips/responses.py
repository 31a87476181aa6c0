"""The fitted response of each site of a strip trial."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prescription.arrays import Floats
from prescription.trials.strips import geometry
from prescription.trials.strips.error_model import (
    LOG_RANGE,
    LOG_SILL,
    NUGGET,
    STRIP,
    TREATMENT,
    ErrorFit,
    FTest,
)
from prescription.trials.strips.harvest import Harvest


@dataclass(frozen=True, eq=False)
class Responses:
    """yield [t/ha] = a + b rate + c rate^2 at each site of `harvest` (eq. 7).

    The fit is the fullest model's, by REML: plain maximum likelihood makes intervals too narrow.
    `units` turns its coefficients, three for each site in turn, into a, b and c.
    """

    harvest: Harvest
    fit: ErrorFit
    units: Floats

    @property
    def coefficients(self) -> Floats:
        """a, b and c of each site, shape (sites, 3)."""
        return (self.fit.coefficients * self.units).reshape(-1, 3)

    @cached_property
    def offsets(self) -> Floats:
        """Each site's mean residual [t/ha]: the part of its level that the model calls spatial."""
        harvest = self.harvest
        powers = np.vander(harvest.rate, 3, increasing=True)
        fitted = np.sum(self.coefficients[harvest.site] * powers, axis=1)
        return geometry.means(harvest.yield_t_ha - fitted, harvest.site)

    @property
    def covariance(self) -> Floats:
        """Of the flattened coefficients, were the error model known."""
        return self.fit.covariance * np.outer(self.units, self.units)

    def allowance(self, contrast: Floats) -> tuple[float, float]:
        """The factor on a contrast's variance, and its degrees of freedom; shape (sites, 3)."""
        return self.fit.allowance(contrast.ravel() * self.units)

    def differ(self, parts: int | None = None) -> FTest:
        """The test that all sites share b and c, or that each run of so many `parts` does."""
        sites = len(self.coefficients)
        parts = parts or sites
        neighbours = np.kron(np.eye(sites // parts), np.diff(np.eye(parts), axis=0))
        return self.fit.f_test(np.kron(neighbours, np.eye(3)[1:]))

    def errors(self) -> dict[str, float]:
        """The error's structure, as in the paper's table 3."""
        at = self.fit.parameters
        parts = {
            "nugget": at[NUGGET],
            "spatial": math.exp(at[LOG_SILL]),
            "treatment": at[TREATMENT],
            "strip": at[STRIP],
        }
        total = sum(parts.values())
        return {name: float(part / total) for name, part in parts.items()} | {
            "range_m": math.exp(at[LOG_RANGE]),
            "sd_t_ha": float(self.units[0] * math.sqrt(total * np.mean(self.fit.sd**2))),
        }
