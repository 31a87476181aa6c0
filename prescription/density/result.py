"""A density map from counts, with its diagnostics, notes and warnings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from geostats.counts.latent import LatentField
from geostats.counts.marginal import Tallies
from prescription.base.arrays import Floats
from prescription.base.messages import Message
from prescription.base.units import FOOT_M, Measure, UnitSystem
from prescription.density.drift import DriftCheck
from prescription.density.map import DensityMap

_MEAN_TOLERANCE = 0.15

# Another species in the same field may still call for a map.
_UNIFORM = "For this weed, a uniform rate is as good as any map."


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
        aimed: How many of the places were aimed at patches.
        earlier_weight: The correlation with an earlier map that was used, if one was.
        notes: What was done and found.
        warnings: Reasons why the map may be unreliable.
    """

    density: DensityMap
    counts: Tallies
    survey_mean_m2: float
    field: LatentField | None = None
    presence: LatentField | None = None
    model_source: Literal["fitted", "given", "separate survey"] = "fitted"
    validation: LeftOutCounts | None = None
    drift_checks: tuple[DriftCheck, ...] = ()
    aimed: int = 0
    earlier_weight: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def flat(self) -> bool:
        """Whether the survey shows no usable pattern, so that every cell is mapped alike."""
        return all(field is None or field.flat for field in (self.field, self.presence))

    @property
    def shows_pattern(self) -> bool:
        """Whether the survey itself shows a pattern more clearly than luck would."""
        return any(field and field.shows_pattern for field in (self.field, self.presence))

    @property
    def has_trend(self) -> bool:
        """Whether the map follows a covariate or an earlier map."""
        return self.field is not None and len(self.field.coefficients) > 0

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
            "ratings": self.counts.bounds_m2 is not None,
            "aimed_places": self.aimed,
            "earlier_correlation": self.earlier_weight,
            "flat": self.flat,
            "shows_pattern": self.shows_pattern,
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


def covariate_notes(estimate: CountEstimate) -> Iterator[str]:
    """Say which covariates the map uses, and how far it follows an earlier map."""
    if (weight := estimate.earlier_weight) is not None:
        yield Message(
            "This year's pattern is taken to correlate with that of {--earlier} by {weight:.2f}, "
            "where 0 ignores that map and 1 copies it. The samples have a say in that figure.",
            weight=weight,
        )
    for check in estimate.drift_checks:
        if check.used and check.names:
            yield f"The map uses {' and '.join(check.names)}, as cross-validation is better so."
        elif check.used:
            yield "No covariate clearly improved cross-validation, so the map uses none."


def quality_warnings(estimate: CountEstimate, *, is_rated: bool) -> Iterator[str]:
    """Warn of a weak pattern, and of a map whose mean differs from the survey's."""
    check = estimate.validation
    if estimate.flat and estimate.model_source != "fitted":
        yield f"The variogram is all nugget, so there is no pattern and the map is flat. {_UNIFORM}"
    elif estimate.flat or not (estimate.shows_pattern or estimate.has_trend):
        yield Message(
            "These {count:,} samples cannot show a pattern; more might. {outcome} `weedrx plan "
            "--design next` says where more samples would help most.",
            count=len(estimate.counts),
            outcome="With no usable pattern the map is flat, which calls for a uniform rate."
            if estimate.flat
            else "The map leans only a little towards them, as far as patches are likely.",
        )
    elif check and check.skill <= 0:
        yield (
            "In cross-validation the map predicts counts no better than their mean does. Its "
            "pattern is weak, and for this weed a uniform rate is likely to do about as well."
        )
    mapped_m2, found_m2 = estimate.mapped_mean_m2, estimate.survey_mean_m2
    # The middles or ranks of ratings are no measure of the mean.
    if not is_rated and abs(mapped_m2 / found_m2 - 1) > _MEAN_TOLERANCE:
        yield Message(
            "The map averages {mapped}, but the survey {found}. The samples may cover the field "
            "unevenly, or a few large counts may dominate.",
            mapped=_PLANTS.of(mapped_m2),
            found=_PLANTS.of(found_m2),
        )


def uniform_note(counts: Tallies, species: str, *, is_rated: bool) -> str:
    """Explain why a survey without any variation gives a uniform map."""
    if counts.density_m2.any() and is_rated:
        return "Every sample has the same class, so the map is flat. " + _UNIFORM
    if counts.density_m2.any():
        found = _PLANTS.of(counts.density_m2[0])
        return Message("Every sample has {found}, so the map is flat. ", found=found) + _UNIFORM
    clean = f"No {species} was found at {len(counts):,} places, so the field is mapped as clean. "
    if counts.area_m2 is None:
        return clean + "Patches between the samples may have been missed."
    return clean + Message(
        "Evenly spread weeds at up to {limit} could have been missed (95% limit), and so could "
        "patches between the samples.",
        limit=_PLANTS.of(3 / counts.area_m2.sum()),  # The rule of three: exp(-3) is 5%.
    )


class _PlantDensity(Measure):
    """A density to three significant figures, without an exponent: "1,230 plants per m²"."""

    def show(self, value: float, system: UnitSystem, spec: str = "") -> str:
        return f"{float(f'{self.convert(value, system):.3g}'):,g} {self.unit(system)}"


_PLANTS = _PlantDensity(
    "plants per m²", "plants per ft²", {"plants per m²": 1, "plants per ft²": FOOT_M**-2}
)
