"""Kriging with and without covariates, and which predicts left-out samples better."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geostats import CrossValidation, Fit, GeostatsError, Samples
from prescription.covariates.selection import Names, Selection, saves_error, select
from prescription.covariates.surfaces import Covariates
from prescription.mapping.options import KrigingOptions
from prescription.mapping.variable import choose_model, validate
from prescription.remarks import Remarks, quoted

# Smaller gains in squared error make no visible difference to a map.
_LEAST_GAIN = 0.002
# The one-sided 5% point. A laxer test mostly admits covariates whose effect is overestimated.
_STANDARD_ERRORS = 1.645


@dataclass(frozen=True, eq=False)
class Contender:
    """Samples with some covariates as external drift, their model, and how well it predicts."""

    samples: Samples
    fit: Fit
    validation: CrossValidation | None

    def beats(self, other: Contender) -> bool:
        """Whether the squared errors are lower by more than chance would explain."""
        new, old = self.validation, other.validation
        if new is None or old is None or new.rmse**2 >= (1 - _LEAST_GAIN) * old.rmse**2:
            return False
        return saves_error(new.error, old.error, _STANDARD_ERRORS)


@dataclass(frozen=True)
class Standing:
    """A set of covariates, its leave-one-out RMSE, and that RMSE's change from having none."""

    covariates: Names
    rmse: float
    change: float
    used: bool

    @property
    def label(self) -> str:
        """The covariates in words."""
        return (" + ".join(self.covariates) or "no covariate") + " (used)" * self.used


def compare(
    samples: Samples, covariates: Covariates, options: KrigingOptions, remarks: Remarks
) -> Selection[Contender]:
    """Fit a model without covariates, and with those that may help."""

    def contender(names: Names) -> Contender:
        own = samples.with_drift(
            np.hstack([samples.drift, covariates.only(names).at(samples.xy_m)])
        )
        fit = choose_model(own, options.model, mean=options.mean)
        return Contender(own, fit, validate(own, fit.model, options.mean, options.neighbours))

    def if_distinct(names: Names) -> Contender | None:
        values = covariates.only(names[-1:]).at(samples.xy_m)
        try:
            return contender(names) if np.ptp(values) > 1e-6 * np.abs(values).max() else None
        except GeostatsError:
            return None

    selection = select(
        contender(()),
        covariates.names,
        if_distinct,
        loss=lambda one: one.validation.rmse if one.validation else 0.0,
        beats=Contender.beats,
    )
    for name in covariates.names:
        if (name,) not in selection.fits:
            remarks.warn(f"{quoted(name)} is constant or repeats the drift, so it was not tried.")
    if covariates.names and selection.fits[()].validation is None:
        remarks.warn("The samples are too few or too alike to tell whether a covariate helps.")
    return selection


def standings(selection: Selection[Contender]) -> list[Standing]:
    """Each contender that could be cross-validated."""
    errors = {names: one.validation.rmse for names, one in selection.fits.items() if one.validation}
    return [
        Standing(
            names, rmse, rmse / errors[()] - 1 if errors.get(()) else 0.0, names == selection.used
        )
        for names, rmse in errors.items()
    ]
