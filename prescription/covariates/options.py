"""Settings that offer covariates to `weedrx build` and `weedrx map`."""

from __future__ import annotations

from pathlib import Path
from typing import Self

import pydantic

from prescription.errors import InputError
from prescription.options import Options, option


class CovariateOptions(Options):
    """Layers that may explain what is mapped."""

    title = "Covariates"

    covariate: tuple[Path, ...] = option(
        (),
        "A raster or a table of points that may explain what is mapped, such as elevation or last "
        "year's map; FILE:COLUMN picks a column or band. It is used only if cross-validation "
        "shows that it helps. Repeatable.",
        metavar="FILE",
    )
    slope: bool = option(False, "Also try the slope of each covariate, taking it for terrain.")

    @pydantic.model_validator(mode="after")
    def _slope_has_terrain(self) -> Self:
        if self.slope and not self.covariate:
            raise InputError("--slope needs terrain. Give it with --covariate FILE.", "slope")
        return self
