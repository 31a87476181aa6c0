"""Krige a variable, with covariates if they predict better, and warn of weak results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geostats import (
    CrossValidation,
    Fit,
    GeostatsError,
    Grid,
    Model,
    Prediction,
    Samples,
    fit_variogram,
    krige,
)
from geostats.equations import ALWAYS_ALL
from geostats.kriging import Neighbours
from prescription.base.arrays import Floats
from prescription.base.messages import Message, Remarks, as_notes, as_warnings, quoted
from prescription.base.progress import Progress
from prescription.density.covariates.reading import read_covariates
from prescription.density.covariates.surfaces import (
    Covariates,
    Names,
    Selection,
    saves_error,
    select,
)
from prescription.mapping.models import choose_model, model_summary, validate, validation_summary
from prescription.mapping.options import KrigingOptions
from prescription.mapping.targets import TargetArea, TargetPoints, target_area, target_points
from prescription.mapping.variable import Variable, read_variable

# Smaller gains in squared error make no visible difference to a map.
_LEAST_GAIN = 0.002
# The one-sided 5% point. A laxer test mostly admits covariates whose effect is overestimated.
_STANDARD_ERRORS = 1.645
_USE_UNIFORM = "Treat the field as one, with a uniform rate, or sample more closely."


@dataclass(frozen=True, eq=False)
class DriftModel:
    """Samples with some covariates as external drift, their model, and how well it predicts."""

    samples: Samples
    fit: Fit
    validation: CrossValidation | None

    def beats(self, other: DriftModel) -> bool:
        """Whether the squared errors are lower by more than chance would explain."""
        new, old = self.validation, other.validation
        if new is None or old is None or new.rmse**2 >= (1 - _LEAST_GAIN) * old.rmse**2:
            return False
        return saves_error(new.error, old.error, _STANDARD_ERRORS)


@dataclass(frozen=True, eq=False)
class MapEstimate:
    """Estimates in the variable's own units: one a point, or rasters with NaN outside the area."""

    variable: Variable
    options: KrigingOptions
    selection: Selection[DriftModel]
    targets: TargetPoints | TargetArea
    estimate: Floats
    variance: Floats
    chance_above: Floats | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def model(self) -> Model:
        """The variogram that was used, on the scale of the transform."""
        return self.selection.chosen.fit.model

    @property
    def method(self) -> str:
        """The kind of kriging, in words."""
        kriging = "block kriging" if self.options.block else "kriging"
        if drift := self.variable.drift_names + self.selection.used:
            return f"{kriging} with a drift on {', '.join(drift)}"
        return f"{'ordinary' if self.options.mean is None else 'simple'} {kriging}"

    @property
    def layers(self) -> dict[str, Floats]:
        """The results by name."""
        chance = {} if self.chance_above is None else {"chance_above": self.chance_above}
        return {"estimate": self.estimate, "variance": self.variance, **chance}

    def summary(self) -> dict[str, Any]:
        """The result as JSON."""
        chosen, used = self.selection.chosen, self.selection.used
        compared = self.selection.fits if self.options.covariate else {}
        return {
            "variable": self.variable.name,
            "samples": len(self.variable.samples),
            "transform": self.options.transform,
            "method": self.method,
            **model_summary(self.model),
            "estimates": int(np.isfinite(self.estimate).sum()),
            "cell_m": self.targets.grid.cell_m if isinstance(self.targets, TargetArea) else None,
            "min_estimate": float(np.nanmin(self.estimate)),
            "mean_estimate": float(np.nanmean(self.estimate)),
            "max_estimate": float(np.nanmax(self.estimate)),
            "threshold": self.options.threshold,
            "share_above": None
            if self.chance_above is None
            else float(np.nanmean(self.chance_above)),
            "cross_validation": validation_summary(chosen.validation),
            "covariates_used": list(used),
            "covariate_comparison": [
                {"covariates": list(names), "rmse": one.validation.rmse, "used": names == used}
                for names, one in compared.items()
                if one.validation
            ],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def estimate_map(path: Path | str, options: KrigingOptions, progress: Progress) -> MapEstimate:
    """Krige a survey's column at points or over its field."""
    progress("Reading the survey", 0, 3)
    variable = read_variable(path, options)
    targets = target_points(variable, options) if options.at else target_area(variable, options)
    covariates = _read_covariates(variable, targets.reach_m, options)
    remarks = Remarks()
    remarks.absorb(variable.points.table.remarks)
    gaps = covariates.gaps(variable.samples.xy_m)
    remarks.absorb(Remarks(list(covariates.notes), [*covariates.warnings, *gaps]))

    progress("Fitting and cross-validating", 1, 3)
    selection = _select_covariates(variable.samples, covariates, options, remarks)
    chosen = selection.chosen
    if chosen.samples.drift.size and not chosen.fit.has_pattern:
        remarks.note("What the drift leaves shows no pattern, so the map follows the drift alone.")
    if len(chosen.samples) > ALWAYS_ALL and not options.neighbours:
        remarks.note("With this many samples, an estimate may draw only on those near it.")

    progress("Kriging", 2, 3)
    drift = targets.drift_with(covariates.only(selection.used))
    kriged = krige(
        chosen.samples,
        chosen.fit,
        targets.places,
        mean=options.mean,
        drift=drift,
        block_m=options.block,
        neighbours=options.neighbours or "auto",
    )
    usual_variance = chosen.validation.variance.mean() if chosen.validation else 1.0
    kriged = variable.scale.completed(kriged, float(usual_variance))
    result, chance = variable.scale.back(kriged), None
    if options.threshold is not None and options.chance == "indicator":
        above = chosen.samples.with_values(variable.values).indicator(options.threshold)
        chance = _by_indicator(above, targets.places, drift, options)
    elif options.threshold is not None:
        chance = variable.scale.chance_above(kriged, options.threshold)
    estimate = targets.masked(result.estimate)
    for warning in (*kriged.notes, *_map_warnings(variable, chosen, estimate, options)):
        remarks.warn(warning)
    return MapEstimate(
        variable,
        options,
        selection,
        targets,
        estimate,
        targets.masked(result.variance),
        None if chance is None else targets.masked(chance),
        as_notes(remarks.notes, "metric"),
        as_warnings(remarks.warnings, "metric"),
    )


def _select_covariates(
    samples: Samples, covariates: Covariates, options: KrigingOptions, remarks: Remarks
) -> Selection[DriftModel]:
    """Fit a model without covariates, and with those that may help."""

    def fit_with(names: Names) -> DriftModel:
        own = samples.with_drift(
            np.hstack([samples.drift, covariates.only(names).at(samples.xy_m)])
        )
        fit = choose_model(own, options.model, mean=options.mean)
        return DriftModel(own, fit, validate(own, fit.model, options.mean, options.neighbours))

    def if_distinct(names: Names) -> DriftModel | None:
        values = covariates.only(names[-1:]).at(samples.xy_m)
        try:
            return fit_with(names) if np.ptp(values) > 1e-6 * np.abs(values).max() else None
        except GeostatsError:
            return None

    selection = select(
        fit_with(()),
        covariates.names,
        if_distinct,
        loss=lambda one: one.validation.rmse if one.validation else 0.0,
        beats=DriftModel.beats,
    )
    for name in covariates.names:
        if (name,) not in selection.fits:
            remarks.warn(
                "{name} is constant or repeats the drift, so it was not tried.", name=quoted(name)
            )
    if covariates.names and selection.fits[()].validation is None:
        remarks.warn("The samples are too few or too alike to tell whether a covariate helps.")
    return selection


def _map_warnings(
    variable: Variable, chosen: DriftModel, estimate: Floats, options: KrigingOptions
) -> Iterator[str]:
    """Warnings about the model, the estimates and the scale."""
    fit, validation, values = chosen.fit, chosen.validation, variable.values
    yield from fit.notes
    if not np.ptp(values):
        if not fit.notes:
            yield f"Every value is {values[0]:g}, so there is no variation to map."
    elif not chosen.samples.drift.size and not fit.has_pattern:
        yield f"The map is flat. {_USE_UNIFORM}"
    elif validation and validation.skill < 0.02:
        yield f"The map predicts left-out samples no better than their mean does. {_USE_UNIFORM}"
    lowest = np.nanmin(estimate)
    if values.min() >= 0 and lowest < -1e-9 * values.max():
        yield Message(
            "No value is below zero, but {count:,} estimates are, down to "
            "{lowest:.3g}. {--transform log} or normal-score cannot go negative.",
            count=np.sum(estimate < 0),
            lowest=lowest,
        )
    if validation and len(values) >= 30 and not 0.5 < validation.msdr < 2:
        size = "small" if validation.msdr > 1 else "large"
        yield (
            f"The variances are too {size}: cross-validation gives an MSDR of "
            f"{validation.msdr:.2g} where 1 is right. Check that the model is that of "
            f"{variable.label}."
        )
    yield from _transform_warnings(variable, validation, estimate, options)


def _transform_warnings(
    variable: Variable,
    validation: CrossValidation | None,
    estimate: Floats,
    options: KrigingOptions,
) -> Iterator[str]:
    """Signs that the values are far from normal on the chosen scale."""
    values = variable.values
    if options.transform == "log" and np.nanmax(estimate) > 2 * values.max():
        yield Message(
            "Back from logarithms, estimates reach {estimate:.3g}, far above the "
            "highest value, {highest:.3g}. Try {--transform normal-score}.",
            estimate=np.nanmax(estimate),
            highest=values.max(),
        )
    elif options.transform == "log" and validation and len(values) >= 30:
        left_out = variable.scale.back(Prediction(validation.estimate, validation.variance))
        if abs(bias := left_out.estimate.mean() / values.mean() - 1) > 0.15:
            yield Message(
                "Back from logarithms, estimates of left-out samples average {bias:.0%} too "
                "{direction}. Try {--transform normal-score}.",
                bias=abs(bias),
                direction="high" if bias > 0 else "low",
            )
    if options.threshold is not None and options.chance == "gaussian" and np.ptp(values):
        scaled = variable.samples.values
        skewed = abs(np.mean(((scaled - scaled.mean()) / scaled.std()) ** 3)) > 1
        tied = np.mean(values == options.threshold) > 0.1
        if (skewed or tied) and options.transform != "normal-score":
            fault = f"many values equal {options.threshold:g}" if tied else "the values are skewed"
            yield Message(
                "The chance of exceeding assumes normal errors, but {fault}. Use {--transform} "
                "normal-score or {--chance indicator}.",
                fault=fault,
            )


def _by_indicator(
    above: Samples, places: Grid | Floats, drift: Floats | None, options: KrigingOptions
) -> Floats:
    """The chance of exceeding, with no assumption about the distribution."""
    neighbours: Neighbours = options.neighbours or "auto"
    kriged = krige(above, fit_variogram(above), places, drift=drift, neighbours=neighbours)
    return kriged.estimate.clip(0, 1)


def _read_covariates(variable: Variable, reach_m: Floats, options: KrigingOptions) -> Covariates:
    if not options.covariate:
        return Covariates({})
    corners_m = np.vstack([variable.samples.xy_m, reach_m])
    margin_m = variable.samples.extent_m / 1000 or 1.0
    (west, south), (east, north) = corners_m.min(0) - margin_m, corners_m.max(0) + margin_m
    crs, bounds_m = variable.points.crs, (west, south, east, north)
    return read_covariates(options.covariate, crs, bounds_m, slope=options.slope, options=options)
