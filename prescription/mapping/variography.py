"""The work of `weedrx variogram`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geostats import CrossValidation, Fit, Model, Samples, Variogram, fit_variogram, variogram
from geostats.empirical import MOST_SAMPLES
from prescription.mapping.options import VariogramOptions
from prescription.mapping.variable import (
    choose_model,
    given_model,
    read_variable,
    validate,
    validation_summary,
    variable_of,
)

_COMPASS_DEG = (0.0, 45.0, 90.0, 135.0)


@dataclass(frozen=True, eq=False)
class Variography:
    """An empirical variogram and its model. A cross-variogram has no model."""

    label: str
    samples: int
    variogram: Variogram
    fit: Fit | None
    validation: CrossValidation | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def lags(self) -> list[dict[str, float]]:
        """One row for each lag class."""
        found = self.variogram
        columns: dict[str, Any] = {
            "azimuth_deg": found.azimuth_deg,
            "distance_m": found.distance_m,
            "pairs": found.pairs,
            "semivariance": found.semivariance,
            "model": self.fit and found.expected(self.fit.model),
        }
        present = {name: column.tolist() for name, column in columns.items() if column is not None}
        return [dict(zip(present, row, strict=True)) for row in zip(*present.values(), strict=True)]

    def summary(self) -> dict[str, Any]:
        """The result as JSON."""
        return {
            "variable": self.label,
            "samples": self.samples,
            **(model_summary(self.fit.model) if self.fit else {"model": None}),
            "lags": self.lags(),
            "candidates": [
                {
                    "model": f"{one.model:.4g}",
                    "log_likelihood": one.log_likelihood,
                    "score": one.score,
                }
                for one in (self.fit.candidates if self.fit else ())
            ],
            "cross_validation": validation_summary(self.validation),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def analyse_variogram(path: Path | str, options: VariogramOptions) -> Variography:
    """Compute the variogram of a survey's column, fit a model and cross-validate it."""
    variable = read_variable(path, options)
    samples, label, points = variable.samples, variable.label, variable.points
    if options.indicator is not None:
        samples, label = samples.indicator(options.indicator), f"{label} > {options.indicator:g}"
    if variable.drift_names:
        label = f"residuals of {label}"
    classes: dict[str, Any] = {
        "lags": options.lags,
        "cutoff_m": options.cutoff,
        "azimuths_deg": options.directions,
        "tolerance_deg": options.tolerance,
    }
    fit = validation = None
    if options.cross:
        other = variable_of(points, points.table.column(options.cross, "cross"), options)
        found, label = variogram(samples, other.samples, **classes), f"{label} and {other.label}"
    else:
        if options.anisotropic and not options.directions:
            classes["azimuths_deg"] = _COMPASS_DEG
        found = variogram(samples, estimator=options.estimator, **classes)
        fit = _fit(samples, found, options)
        validation = validate(samples, fit.model)
    notes = points.notes
    if len(samples) > MOST_SAMPLES:
        notes += (f"The table is of {MOST_SAMPLES:,} samples drawn at random.",)
    warnings = points.warnings + (fit.notes if fit else ())
    return Variography(label, len(samples), found, fit, validation, notes, warnings)


def _fit(samples: Samples, found: Variogram, options: VariogramOptions) -> Fit:
    if options.fit != "wls":
        anisotropic = options.anisotropic or None
        return choose_model(samples, options.model, method=options.fit, anisotropic=anisotropic)
    if model := given_model(options.model):
        return Fit(model)
    if options.directions and not options.anisotropic:
        # One curve for all directions is fitted to all pairs, whichever directions are shown.
        found = variogram(
            samples, lags=options.lags, cutoff_m=options.cutoff, estimator=options.estimator
        )
    return fit_variogram(found, options.model, anisotropic=options.anisotropic)


def model_summary(model: Model) -> dict[str, Any]:
    """A model as JSON: its exact text, and the figures that compare between kinds."""
    return {
        "model": str(model),
        "nugget": model.nugget,
        "sill": model.sill if model.bounded else None,
        "practical_range_m": model.practical_range_m if model.bounded else None,
    }


def model_sentence(model: Model) -> str:
    """What a model says about the pattern."""
    if not model.bounded:
        return "Differences keep growing with distance."
    if not model.structures or not model.sill:
        return "Near samples are no more alike than distant ones."
    longest = max(model.structures, key=lambda part: Model(0.0, (part,)).practical_range_m)
    reach = f"{_metres(longest.reach_m())} m"
    if longest.ratio != 1:
        across_m = longest.reach_m() * longest.ratio
        across = "without limit" if math.isinf(across_m) else f"{_metres(across_m)} m"
        reach += f" along azimuth {longest.azimuth_deg:.0f}° and {across} across it"
    return (
        f"Samples are alike up to about {reach}. The nugget, which no map can follow, is "
        f"{model.nugget / model.sill:.0%} of the variance."
    )


def _metres(distance_m: float) -> str:
    return f"{float(f'{distance_m:.2g}'):,g}"
