"""Settings of `weedrx variogram` and `weedrx map`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from prescription.base.errors import InputError
from prescription.base.options import CommaSeparated, Names, Options, option
from prescription.base.units import LENGTH
from prescription.density.options import CovariateOptions
from prescription.files.options import PointOptions


class _Variable(Options):
    title: ClassVar[str] = "Variable"

    value: str | None = option(
        None, "The column to analyse, if several could be meant.", metavar="COLUMN"
    )
    transform: Literal["none", "log", "sqrt", "normal-score"] = option(
        "none", "The scale on which to work. {--model} and {--mean} refer to that scale."
    )
    model: str | None = option(
        None,
        'A variogram in metres, such as "0.05 nug + 0.59 sph(900, azimuth=30, ratio=0.5)", or '
        'only the kinds to fit, such as "sph" or "exp + exp". By default it is chosen for you.',
        metavar="MODEL",
    )
    drift: Names = option(
        None,
        "Columns on which the mean depends linearly; x,y gives a trend across the field.",
        metavar="COLUMN,...",
    )
    error_variance: str | None = option(
        None,
        "Variance of the measurement error, which is filtered out: a number or a column.",
        metavar="V|COLUMN",
    )

    @model_validator(mode="after")
    def _errors_on_own_scale(self) -> Self:
        if self.error_variance is not None and self.transform != "none":
            raise InputError(
                "{--error-variance} is in the variable's own units, so it needs "
                "{--transform none}.",
                "error_variance",
            )
        return self


class VariableOptions(_Variable, PointOptions):
    """Which variable to analyse, on what scale and with what model."""


class VariogramOptions(VariableOptions):
    """How to compute an empirical variogram and fit a model."""

    title: ClassVar[str] = "Variogram"

    lags: int | None = option(
        None,
        "The number of equal distance classes. By default 15, adjusted to any grid.",
        metavar="N",
        ge=2,
        le=200,
    )
    cutoff: float | None = option(
        None,
        "The longest distance, in metres. By default, a third of the survey's diagonal.",
        metavar="M",
        measure=LENGTH,
        gt=0,
    )
    estimator: Literal["classical", "cressie"] = option(
        "classical", "Cressie-Hawkins resists outliers."
    )
    directions: Annotated[tuple[float, ...], CommaSeparated] | None = option(
        None,
        "Azimuths in degrees clockwise from north, such as 0,45,90,135.",
        metavar="DEG,...",
        min_length=1,
        max_length=12,
    )
    tolerance: float = option(
        22.5, "How far a pair may lie off its direction.", metavar="DEG", gt=0, le=90
    )
    indicator: float | None = option(
        None, "Analyse whether the value exceeds this threshold, as 0 or 1.", metavar="VALUE"
    )
    cross: str | None = option(
        None, "Give the cross-variogram with this second column.", metavar="COLUMN"
    )
    fit: Literal["reml", "ml", "wls"] = option(
        "reml", "Restricted or plain likelihood, or weighted least squares as in gstat."
    )
    anisotropic: bool = option(False, "Fit an azimuth and a ratio, whatever the evidence.")

    @model_validator(mode="after")
    def _one_kind_of_variogram(self) -> Self:
        if self.indicator is not None and (self.transform != "none" or self.error_variance):
            raise InputError(
                "An indicator is 0 or 1, so it takes no {--transform} or {--error-variance}.",
                "indicator",
            )
        if self.cross and (self.model or self.estimator != "classical" or self.anisotropic):
            raise InputError(
                "A cross-variogram is classical and has no model of its own. Leave out {--model}, "
                "{--estimator} and {--anisotropic}.",
                "cross",
            )
        return self


class KrigingOptions(CovariateOptions, VariableOptions):
    """Where and how to krige."""

    title: ClassVar[str] = "Map"

    at: Path | None = option(
        None, "Estimate at these points and write a CSV, instead of a grid.", metavar="POINTS.csv"
    )
    mean: float | None = option(None, "A known mean, for simple kriging.", metavar="M")
    threshold: float | None = option(
        None, "Also give the chance of exceeding this value.", metavar="VALUE"
    )
    chance: Literal["gaussian", "indicator"] = option(
        "gaussian", "Take that chance from the kriging variance, or from indicator kriging."
    )
    boundary: Path | None = option(
        None, "The field to map. By default, the outline of the samples.", metavar="FILE"
    )
    field: str | None = option(None, "Which field, when the boundary file holds several.")
    cell: float | None = option(
        None,
        "The side of a cell, in metres. By default the map is 400 to 1,000 cells across.",
        metavar="M",
        measure=LENGTH,
        ge=1e-6,
        le=1e6,
    )
    block: float | None = option(
        None,
        "Estimate the mean of a square with this side, in metres, round each point.",
        metavar="M",
        measure=LENGTH,
        gt=0,
        le=1e6,
    )
    neighbours: int | None = option(
        None,
        "Use only this many nearest samples. By default all are used unless there are thousands.",
        metavar="N",
        ge=1,
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        by_indicator = self.chance == "indicator"
        if self.mean is not None and (self.drift or self.covariate):
            raise InputError(
                "{--mean} says that the mean is constant, so leave out {--drift} and "
                "{--covariate}.",
                "mean",
            )
        if self.block and (self.transform != "none" or by_indicator):
            raise InputError(
                "{--block} averages the variable itself, so it needs {--transform none} and "
                "{--chance gaussian}.",
                "block",
            )
        if by_indicator and self.threshold is None:
            raise InputError("{--chance} needs {--threshold}.", "chance")
        if self.at and (self.boundary or self.cell):
            raise InputError(
                "{--at} estimates at points, so leave out {--boundary} and {--cell}.", "at"
            )
        if self.field and not self.boundary:
            raise InputError("{--field} needs {--boundary}.", "field")
        return self
