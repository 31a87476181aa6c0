"""A density map from counts, with the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from geostats.counts.latent import LatentField
from geostats.counts.marginal import Tallies
from prescription.arrays import Floats
from prescription.density.drift import DriftCheck
from prescription.density.map import DensityMap


@dataclass(frozen=True, eq=False)
class LeftOutCounts:
    """The density found at each place, and that predicted from the counts elsewhere."""

    found_m2: Floats
    predicted_m2: Floats

    @property
    def rmse_m2(self) -> float:
        """Root mean squared error."""
        return float(np.sqrt(np.mean((self.predicted_m2 - self.found_m2) ** 2)))

    @property
    def constant_rmse_m2(self) -> float:
        """The same for the mean of the other counts, which is what a map has to beat."""
        places = len(self.found_m2)
        return float(self.found_m2.std()) * places / max(places - 1, 1)

    @property
    def skill(self) -> float:
        """The share of the constant mean's squared error that the map removes."""
        return 1 - (self.rmse_m2 / self.constant_rmse_m2) ** 2 if np.ptp(self.found_m2) else 0.0


@dataclass(frozen=True, eq=False)
class CountEstimate:
    """A map from counts, with all that went into it.

    Attributes:
        density: The map.
        counts: The samples as used: at cell centres, and pooled.
        survey_mean_m2: Their declustered mean.
        field: The fitted scores; with two stages, those of density where present. None if there
            was nothing to fit, as on a clean field.
        presence: The first of two stages, if there were two.
        model_source: Where the variogram came from.
        validation: Leave-one-out predictions.
        drift_checks: The comparison of covariates, if any were offered.
        notes: What was done and found.
        warnings: Reasons for doubt.
    """

    density: DensityMap
    counts: Tallies
    survey_mean_m2: float
    field: LatentField | None = None
    presence: LatentField | None = None
    model_source: Literal["fitted", "given", "separate survey"] = "fitted"
    validation: LeftOutCounts | None = None
    drift_checks: tuple[DriftCheck, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def flat(self) -> bool:
        """Whether the survey shows no usable pattern, so that every cell is mapped alike."""
        return all(field is None or field.flat for field in (self.field, self.presence))

    @property
    def mapped_mean_m2(self) -> float:
        """Mean expected density over the field."""
        return float(self.density.mean_m2.mean())

    @cached_property
    def coverage(self) -> float | None:
        """The share of left-out counts inside their central 80% interval; None for two stages.

        A count on the edge of its interval is inside in part, as counts are whole numbers.
        """
        if self.field is None or self.presence is not None:
            return None
        lower, upper = self.field.probability_bounds()
        upper = np.maximum(upper, lower + 1e-9)
        return float(np.mean((upper.clip(0.1, 0.9) - lower.clip(0.1, 0.9)) / (upper - lower)))

    def summary(self) -> dict[str, Any]:
        """The method and its checks, for JSON."""
        check = self.validation
        return {
            "method": "two stages" if self.presence else "one stage" if self.field else "uniform",
            "places": len(self.counts),
            "counting_noise": self.counts.area_m2 is not None,
            "survey_mean_m2": self.survey_mean_m2,
            "mapped_mean_m2": self.mapped_mean_m2,
            "flat": self.flat,
            "variogram": self.field and f"{self.field.model:.3g}",
            "presence_variogram": self.presence and f"{self.presence.model:.3g}",
            "variogram_source": self.field and self.model_source,
            "cross_validation": check
            and {
                "rmse_m2": check.rmse_m2,
                "constant_rmse_m2": check.constant_rmse_m2,
                "skill": check.skill,
                "share_in_80pct_interval": self.coverage,
            },
            "covariates": [vars(one) | {"names": list(one.names)} for one in self.drift_checks],
        }
