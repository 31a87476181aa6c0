"""Compute a variable's empirical variogram and fit a model, as `weedrx variogram` does."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geostats import (
    CrossValidation,
    Fit,
    Samples,
    Variogram,
    fit_variogram,
    variogram,
)
from geostats.empirical import MOST_SAMPLES
from prescription.base.messages import as_notes, as_warnings
from prescription.base.output import sparing, staged_file, staged_folder
from prescription.files.tables.writing import write_csv
from prescription.mapping.files import VARIOGRAM_FILES, check_variogram_output
from prescription.mapping.models import (
    choose_model,
    given_model,
    model_summary,
    validate,
    validation_summary,
)
from prescription.mapping.options import VariogramOptions
from prescription.mapping.variable import read_variable, variable_of

_COMPASS_DEG = (0.0, 45.0, 90.0, 135.0)


@dataclass(frozen=True, eq=False)
class VariogramAnalysis:
    """An empirical variogram and its model. Distances are in metres.

    Attributes:
        label: What was analysed, such as "ln(zinc)".
        samples: How many samples were used.
        variogram: The semivariance in each lag class.
        fit: The model, and the others that were tried. A cross-variogram has none.
        validation: Leave-one-out results, unless the samples are too few or too alike.
    """

    label: str
    samples: int
    variogram: Variogram
    fit: Fit | None
    validation: CrossValidation | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _survey: Path = field(repr=False)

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
        """What `weedrx variogram --json` prints."""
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

    def write(self, path: Path | str, *, force: bool = False) -> None:
        """Write the lags as .csv or their plot as .png; any other name is a folder for both."""
        path = Path(path)
        with sparing([self._survey]):
            check_variogram_output(path, force=force)
            if path.suffix.lower() in (".csv", ".png"):
                with staged_file(path, force=force) as file:
                    self._write_file(file)
            else:
                with staged_folder(path, force=force) as folder:
                    for name in VARIOGRAM_FILES:
                        self._write_file(folder / name)

    def _write_file(self, file: Path) -> None:
        if file.suffix.lower() == ".csv":
            lags = self.lags()
            write_csv(file, list(lags[0]), (lag.values() for lag in lags))
            return
        from prescription.base.plots import png_bytes
        from prescription.mapping.plots import model_figure

        model = self.fit.model if self.fit else None
        file.write_bytes(
            png_bytes(model_figure(self.label, self.variogram, model, self.validation))
        )


def analyse_variogram(
    path: Path | str, options: VariogramOptions | None = None
) -> VariogramAnalysis:
    """Compute the variogram of a survey's column, fit a model and cross-validate it."""
    options = options or VariogramOptions()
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
    notes = as_notes(notes, "metric")
    warnings = as_warnings((*points.warnings, *(fit.notes if fit else ())), "metric")
    return VariogramAnalysis(
        label, len(samples), found, fit, validation, notes, warnings, Path(path)
    )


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
