"""Whether covariates help: leave-one-out error with and without, after Jurado-Expósito (2009)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geostats import CrossValidation, Fit, GeostatsError, Samples
from geostats.kriging import Neighbours
from prescription.mapping.covariates import Covariates
from prescription.mapping.variable import choose_model, validate
from prescription.remarks import quoted

# Smaller gains in squared error make no visible difference to a map.
_LEAST_GAIN = 0.002
# The one-sided 5% point. A laxer test mostly admits covariates whose effect is overestimated.
_STANDARD_ERRORS = 1.645


@dataclass(frozen=True, eq=False)
class Contender:
    """Kriging with some covariates as external drift, and how well it cross-validates."""

    covariates: tuple[str, ...]
    samples: Samples
    fit: Fit
    validation: CrossValidation | None

    @property
    def label(self) -> str:
        """The covariates in words."""
        return " + ".join(self.covariates) or "no covariate"

    def beats(self, other: Contender) -> bool:
        """Whether the squared errors are lower by more than chance would explain."""
        if self.validation is None or other.validation is None:
            return False
        gains = other.validation.error**2 - self.validation.error**2
        least = _LEAST_GAIN * other.validation.rmse**2
        return bool(gains.mean() > max(_STANDARD_ERRORS * gains.std() / np.sqrt(len(gains)), least))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Every set of covariates that was tried, starting with none, and the one to use."""

    contenders: tuple[Contender, ...]
    chosen: Contender
    warnings: tuple[str, ...]

    def rows(self) -> list[tuple[Contender, float, float]]:
        """Each contender with its RMSE, and that RMSE's change from having no covariate."""
        found = [(one, one.validation.rmse) for one in self.contenders if one.validation]
        return [(one, rmse, rmse / found[0][1] - 1) for one, rmse in found]


def compare(
    samples: Samples,
    covariates: Covariates,
    model: str | None,
    mean: float | None,
    neighbours: Neighbours,
) -> Comparison:
    """Try each covariate alone, then add them from the best down while each one helps."""

    def contender(chosen: tuple[str, ...]) -> Contender:
        drift = np.hstack([samples.drift, covariates.only(chosen).at(samples.xy_m)])
        own = samples.with_drift(drift)
        fit = choose_model(own, model, mean=mean)
        return Contender(chosen, own, fit, validate(own, fit.model, mean, neighbours))

    best = contender(())
    tried, warnings = [best], []
    for name in covariates.names:
        try:
            values = covariates.only([name]).at(samples.xy_m)
            if np.ptp(values) > 1e-6 * np.abs(values).max():
                tried.append(contender((name,)))
                continue
        except GeostatsError:
            pass
        warnings.append(f"{quoted(name)} is constant or repeats the drift, so it was not tried.")
    for alone in sorted(tried[1:], key=lambda one: one.validation.rmse if one.validation else 0):
        rival = alone
        if best.covariates:
            try:
                rival = contender(best.covariates + alone.covariates)
            except GeostatsError:  # It repeats those that are already in.
                continue
            tried.append(rival)
        if rival.beats(best):
            best = rival
    if covariates.names and tried[0].validation is None:
        warnings.append("The samples are too few or too alike to tell whether a covariate helps.")
    return Comparison(tuple(tried), best, tuple(warnings))
