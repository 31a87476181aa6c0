"""The work of `weedrx map`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geostats import CrossValidation, Grid, Model, Prediction, fit_variogram, krige
from geostats.equations import ALWAYS_ALL
from geostats.kriging import Neighbours
from prescription.arrays import Floats
from prescription.mapping.comparison import Comparison, Contender, compare
from prescription.mapping.covariates import Covariates, read_covariates
from prescription.mapping.options import KrigingOptions
from prescription.mapping.targets import Area, grid_drift, target_area, target_points
from prescription.mapping.variable import Variable, read_variable, validation_summary
from prescription.mapping.variography import model_summary
from prescription.places.points import Points
from prescription.progress import Progress, silent

_USE_UNIFORM = "Treat the field as one, with a uniform rate, or sample more closely."


@dataclass(frozen=True, eq=False)
class KrigedMap:
    """Estimates in the variable's own units: one a point, or rasters with NaN outside the area."""

    variable: Variable
    options: KrigingOptions
    comparison: Comparison
    targets: Points | Area
    estimate: Floats
    variance: Floats
    chance_above: Floats | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def model(self) -> Model:
        """The variogram that was used, on the scale of the transform."""
        return self.comparison.chosen.fit.model

    @property
    def method(self) -> str:
        """The kind of kriging, in words."""
        kriging = "block kriging" if self.options.block else "kriging"
        if drift := self.variable.drift_names + self.comparison.chosen.covariates:
            return f"{kriging} with a drift on {', '.join(drift)}"
        return f"{'ordinary' if self.options.mean is None else 'simple'} {kriging}"

    @property
    def layers(self) -> dict[str, Floats]:
        """The results by name."""
        chance = {} if self.chance_above is None else {"chance_above": self.chance_above}
        return {"estimate": self.estimate, "variance": self.variance, **chance}

    def summary(self) -> dict[str, Any]:
        """The result as JSON."""
        chosen = self.comparison.chosen
        return {
            "variable": self.variable.name,
            "samples": len(self.variable.samples),
            "transform": self.options.transform,
            "method": self.method,
            **model_summary(self.model),
            "estimates": int(np.isfinite(self.estimate).sum()),
            "cell_m": self.targets.grid.cell_m if isinstance(self.targets, Area) else None,
            "min_estimate": float(np.nanmin(self.estimate)),
            "mean_estimate": float(np.nanmean(self.estimate)),
            "max_estimate": float(np.nanmax(self.estimate)),
            "threshold": self.options.threshold,
            "share_above": None if self.chance_above is None else np.nanmean(self.chance_above),
            "cross_validation": validation_summary(chosen.validation),
            "covariates_used": list(chosen.covariates),
            "covariate_comparison": [
                {"covariates": list(one.covariates), "rmse": rmse, "used": one is chosen}
                for one, rmse, _ in (self.comparison.rows() if self.options.covariate else ())
            ],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def make_map(
    path: Path | str, options: KrigingOptions | None = None, progress: Progress = silent
) -> KrigedMap:
    """Krige a survey's column at points or over its field."""
    options = options or KrigingOptions()
    neighbours: Neighbours = options.neighbours or "auto"
    progress("Reading the survey", 0, 3)
    variable = read_variable(path, options)
    targets: Points | Area
    if options.at:
        targets, columns = target_points(variable, options)
        reach_m = targets.xy_m
    else:
        targets = target_area(variable, options)
        reach_m = np.reshape(targets.grid.bounds_m, (2, 2))
    covariates = _covariates(variable, reach_m, options)

    progress("Fitting and cross-validating", 1, 3)
    comparison = compare(variable.samples, covariates, options.model, options.mean, neighbours)
    chosen = comparison.chosen
    used = covariates.only(chosen.covariates)

    progress("Kriging", 2, 3)
    at: Grid | Floats
    if isinstance(targets, Area):
        rasters = [*grid_drift(variable, targets.grid), *used.on(targets.grid).values()]
        at, drift = targets.grid, np.stack(rasters, axis=-1) if rasters else None
    else:
        at, drift = targets.xy_m, np.hstack([columns, used.at(targets.xy_m)])
    common: dict[str, Any] = {"drift": drift, "neighbours": neighbours}
    kriged = krige(
        chosen.samples, chosen.fit.model, at, mean=options.mean, block_m=options.block, **common
    )
    usual_variance = chosen.validation.variance.mean() if chosen.validation else 1.0
    kriged = variable.scale.completed(kriged, float(usual_variance))
    result, chance = variable.scale.back(kriged), None
    if options.threshold is not None and options.chance == "indicator":
        above = chosen.samples.with_values(variable.values).indicator(options.threshold)
        chance = krige(above, fit_variogram(above).model, at, **common).estimate.clip(0, 1)
    elif options.threshold is not None:
        chance = variable.scale.chance_above(kriged, options.threshold)
    if isinstance(targets, Area):
        for layer in (result.estimate, result.variance, chance):
            if layer is not None:
                layer[~targets.inside] = np.nan

    sources: list[Points | Covariates] = [variable.points, covariates]
    if isinstance(targets, Points):
        sources.append(targets)
    warnings = [warning for source in sources for warning in source.warnings]
    warnings += [*covariates.gaps(variable.samples.xy_m), *comparison.warnings, *kriged.notes]
    warnings += _cautions(variable, chosen, result.estimate, options)
    notes = tuple(dict.fromkeys(note for source in sources for note in source.notes))
    if len(chosen.samples) > ALWAYS_ALL and not options.neighbours:
        notes += ("With this many samples, an estimate may draw only on those near it.",)
    layers = result.estimate, result.variance, chance
    return KrigedMap(
        variable, options, comparison, targets, *layers, notes, tuple(dict.fromkeys(warnings))
    )


def _covariates(variable: Variable, reach_m: Floats, options: KrigingOptions) -> Covariates:
    if not options.covariate:
        return Covariates({})
    corners_m = np.vstack([variable.samples.xy_m, reach_m])
    margin_m = variable.samples.extent_m / 1000 or 1.0
    (west, south), (east, north) = corners_m.min(0) - margin_m, corners_m.max(0) + margin_m
    crs, bounds_m = variable.points.crs, (west, south, east, north)
    return read_covariates(options.covariate, crs, bounds_m, slope=options.slope, options=options)


def _cautions(
    variable: Variable, chosen: Contender, estimate: Floats, options: KrigingOptions
) -> Iterator[str]:
    """What a reader should know before trusting the map."""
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
        yield (
            f"No value is below zero, but {np.sum(estimate < 0):,} estimates are, down to "
            f"{lowest:.3g}. --transform log or normal-score cannot go negative."
        )
    if validation and len(values) >= 30 and not 0.5 < validation.msdr < 2:
        size = "small" if validation.msdr > 1 else "large"
        yield (
            f"The variances are too {size}: cross-validation gives an MSDR of "
            f"{validation.msdr:.2g} where 1 is right. Check that the model is that of "
            f"{variable.label}."
        )
    yield from _scale_cautions(variable, validation, estimate, options)


def _scale_cautions(
    variable: Variable,
    validation: CrossValidation | None,
    estimate: Floats,
    options: KrigingOptions,
) -> Iterator[str]:
    """Signs that the values are far from normal on the chosen scale."""
    values = variable.values
    if options.transform == "log" and np.nanmax(estimate) > 2 * values.max():
        yield (
            f"Back from logarithms, estimates reach {np.nanmax(estimate):.3g}, far above the "
            f"highest value, {values.max():.3g}. Try --transform normal-score."
        )
    elif options.transform == "log" and validation and len(values) >= 30:
        left_out = variable.scale.back(Prediction(validation.estimate, validation.variance))
        if abs(bias := left_out.estimate.mean() / values.mean() - 1) > 0.15:
            yield (
                f"Back from logarithms, estimates of left-out samples average {abs(bias):.0%} too "
                f"{'high' if bias > 0 else 'low'}. Try --transform normal-score."
            )
    if options.threshold is not None and options.chance == "gaussian" and np.ptp(values):
        scaled = variable.samples.values
        skewed = abs(np.mean(((scaled - scaled.mean()) / scaled.std()) ** 3)) > 1
        tied = np.mean(values == options.threshold) > 0.1
        if (skewed or tied) and options.transform != "normal-score":
            fault = f"many values equal {options.threshold:g}" if tied else "the values are skewed"
            yield (
                f"The chance of exceeding assumes normal errors, but {fault}. Use --transform "
                "normal-score or --chance indicator."
            )
