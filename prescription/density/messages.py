"""What to tell the user about a map made from counts."""

from __future__ import annotations

from collections.abc import Iterator

from geostats.counts.marginal import Tallies
from prescription.arrays import Bools
from prescription.density.result import CountEstimate
from prescription.units import DENSITY, UnitSystem

_MEAN_TOLERANCE = 0.15
# Another species in the same field may still call for a map.
_UNIFORM = "For this weed, a uniform rate is as good as any map."


def uniform(counts: Tallies, species: str, system: UnitSystem) -> str:
    """Why a survey without any variation gives a uniform map."""
    if counts.density_m2.any():
        found = _plants(counts.density_m2[0], system)
        return f"Every sample has {found}, so the map is flat. {_UNIFORM}"
    clean = f"No {species} was found at {len(counts):,} places, so the field is mapped as clean."
    if counts.area_m2 is None:
        return f"{clean} Patches between the samples may have been missed."
    # The rule of three: exp(-3) is 5%.
    return (
        f"{clean} Evenly spread weeds at up to {_plants(3 / counts.area_m2.sum(), system)} could "
        "have been missed (95% limit), and so could patches between the samples."
    )


def no_two_stages(present: Bools, fewest: int) -> str:
    """Why two stages were asked for and not used."""
    return (
        f"Two stages need at least {fewest} places with weeds and {fewest} without, but there are "
        f"{present.sum():,} and {(~present).sum():,}. The map was made in one stage."
    )


def notes(estimate: CountEstimate) -> Iterator[str]:
    """What was done with the covariates."""
    for check in estimate.drift_checks:
        if check.used and check.names:
            yield f"The map uses {' and '.join(check.names)}, as cross-validation is better so."
        elif check.used:
            yield "No covariate clearly improved cross-validation, so the map uses none."


def warnings(estimate: CountEstimate, system: UnitSystem) -> Iterator[str]:
    """Reasons to doubt the map."""
    check = estimate.validation
    if estimate.flat:
        cause = (
            "The survey shows no usable pattern: near samples are no more alike than distant ones"
            if estimate.model_source == "fitted"
            else "The variogram is all nugget, which leaves no usable pattern"
        )
        yield (
            f"{cause}. The map is flat, and any patches are smaller than the gaps between "
            f"samples. {_UNIFORM}"
        )
    elif check and check.skill <= 0:
        yield (
            "In cross-validation the map predicts counts no better than their mean does. Its "
            "pattern is weak, and for this weed a uniform rate is likely to do about as well."
        )
    mapped_m2, found_m2 = estimate.mapped_mean_m2, estimate.survey_mean_m2
    if abs(mapped_m2 / found_m2 - 1) > _MEAN_TOLERANCE:
        yield (
            f"The map averages {_plants(mapped_m2, system)}, but the survey "
            f"{_plants(found_m2, system)}. The samples may cover the field unevenly, or a few "
            "large counts may dominate."
        )


def _plants(per_m2: float, system: UnitSystem) -> str:
    figure = float(f"{DENSITY.convert(per_m2, system):.3g}")
    return f"{figure:,g} plants per {DENSITY.unit(system).lstrip('/')}"
