"""The work of `weedrx map`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geostats import Grid, Model, Samples, fit_variogram, krige
from geostats.equations import ALWAYS_ALL
from geostats.kriging import Neighbours
from prescription.arrays import Floats
from prescription.covariates.reading import read_covariates
from prescription.covariates.selection import Selection
from prescription.covariates.surfaces import Covariates
from prescription.mapping.cautions import map_cautions
from prescription.mapping.contenders import Contender, Standing, compare, standings
from prescription.mapping.options import KrigingOptions
from prescription.mapping.targets import TargetArea, TargetPoints, target_area, target_points
from prescription.mapping.variable import Variable, read_variable, validation_summary
from prescription.mapping.variography import model_summary
from prescription.progress import Progress, silent
from prescription.remarks import Remarks


@dataclass(frozen=True, eq=False)
class KrigedMap:
    """Estimates in the variable's own units: one a point, or rasters with NaN outside the area."""

    variable: Variable
    options: KrigingOptions
    selection: Selection[Contender]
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

    @property
    def standings(self) -> list[Standing]:
        """The comparison of covariates, if any were offered."""
        return standings(self.selection) if self.options.covariate else []

    def summary(self) -> dict[str, Any]:
        """The result as JSON."""
        chosen = self.selection.chosen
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
            "share_above": None if self.chance_above is None else np.nanmean(self.chance_above),
            "cross_validation": validation_summary(chosen.validation),
            "covariates_used": list(self.selection.used),
            "covariate_comparison": [
                {"covariates": list(one.covariates), "rmse": one.rmse, "used": one.used}
                for one in self.standings
            ],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def make_map(path: Path | str, options: KrigingOptions, progress: Progress = silent) -> KrigedMap:
    """Krige a survey's column at points or over its field."""
    progress("Reading the survey", 0, 3)
    variable = read_variable(path, options)
    targets = target_points(variable, options) if options.at else target_area(variable, options)
    covariates = _covariates(variable, targets.reach_m, options)
    remarks = Remarks()
    remarks.absorb(variable.points.table.remarks)
    gaps = covariates.gaps(variable.samples.xy_m)
    remarks.absorb(Remarks(list(covariates.notes), [*covariates.warnings, *gaps]))

    progress("Fitting and cross-validating", 1, 3)
    selection = compare(variable.samples, covariates, options, remarks)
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
    for warning in (*kriged.notes, *map_cautions(variable, chosen, estimate, options)):
        remarks.warn(warning)
    return KrigedMap(
        variable,
        options,
        selection,
        targets,
        estimate,
        targets.masked(result.variance),
        None if chance is None else targets.masked(chance),
        tuple(remarks.notes),
        tuple(remarks.warnings),
    )


def _by_indicator(
    above: Samples, places: Grid | Floats, drift: Floats | None, options: KrigingOptions
) -> Floats:
    """The chance of exceeding, with no assumption about the distribution."""
    neighbours: Neighbours = options.neighbours or "auto"
    kriged = krige(above, fit_variogram(above), places, drift=drift, neighbours=neighbours)
    return kriged.estimate.clip(0, 1)


def _covariates(variable: Variable, reach_m: Floats, options: KrigingOptions) -> Covariates:
    if not options.covariate:
        return Covariates({})
    corners_m = np.vstack([variable.samples.xy_m, reach_m])
    margin_m = variable.samples.extent_m / 1000 or 1.0
    (west, south), (east, north) = corners_m.min(0) - margin_m, corners_m.max(0) + margin_m
    crs, bounds_m = variable.points.crs, (west, south, east, north)
    return read_covariates(options.covariate, crs, bounds_m, slope=options.slope, options=options)
