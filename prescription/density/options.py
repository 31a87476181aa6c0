"""Settings of the step from counts to a density map, and of its covariates."""

from __future__ import annotations

from pathlib import Path
from typing import ClassVar, Self

import pydantic

from prescription.base.errors import InputError
from prescription.base.options import Options, option
from prescription.base.units import DENSITY


class CovariateOptions(Options):
    """Layers that may explain what is mapped."""

    title = "Covariates"

    covariate: tuple[Path, ...] = option(
        (),
        "A raster or a table of points that may explain what is mapped, such as elevation or soil "
        "moisture; FILE:COLUMN picks a column or band. It is used only if cross-validation "
        "shows that it helps. Repeatable.",
        metavar="FILE",
    )
    slope: bool = option(False, "Also try the slope of each covariate, taking it for terrain.")

    @pydantic.model_validator(mode="after")
    def _slope_has_terrain(self) -> Self:
        if self.slope and not self.covariate:
            raise InputError("{--slope} needs terrain. Give it with {--covariate FILE}.", "slope")
        return self


class DensityOptions(CovariateOptions):
    """How counts become a map. The defaults fit everything from the survey."""

    title: ClassVar[str] = "Density map"

    model: str | None = option(
        None,
        "Variogram of the normal scores of true density, in metres, such as "
        '"0.04 nug + 0.78 sph(15) + 0.18 sph(410)". By default it is fitted to the survey.',
        metavar="MODEL",
    )
    variogram_from: Path | None = option(
        None,
        "Fit the variogram to this separate survey, such as a nested one. It is read with the "
        "same settings as the main survey.",
        metavar="FILE",
        instead_of="model",
    )
    two_stage: bool = option(
        False, "For a survey that is mostly zeros: map presence first, then density where present."
    )
    earlier: Path | None = option(
        None,
        "An earlier year's map of this field: a build folder, a raster of weeds, outlines of "
        "patches, or a prescription map. It guides the map between this year's samples, as far "
        "as they bear it out.",
        metavar="MAP",
    )
    earlier_age: float = option(
        1.0,
        "The age of {--earlier} in years. Its patches are grown by 2 m, and by 3 m more along the "
        "passes for each year.",
        metavar="YEARS",
        ge=0,
        le=10,
    )
    threshold: float | None = option(
        None,
        "Also map the chance that the weed density exceeds this.",
        metavar="PER_M2",
        measure=DENSITY,
        ge=0,
    )

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model is not None and self.variogram_from is not None:
            raise InputError(
                "{--model} and {--variogram-from} both set the variogram. Keep one.", "model"
            )
        if self.earlier is None and self.earlier_age != 1:
            raise InputError("{--earlier-age} needs the map. Give {--earlier}.", "earlier_age")
        return self
