"""Krige any variable of a point file, as `weedrx map` does."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geostats import CrossValidation, Grid, Model
from prescription.base.arrays import Floats
from prescription.base.options import files_of
from prescription.base.output import sparing
from prescription.base.progress import Progress, silent
from prescription.mapping.estimation import MapEstimate, estimate_map
from prescription.mapping.files import write_map
from prescription.mapping.options import KrigingOptions
from prescription.mapping.targets import TargetArea


@dataclass(frozen=True, eq=False, kw_only=True)
class KrigedMap:
    """Kriged estimates of a variable, in its own units.

    With the setting `at`, each array has one value for each point. Otherwise it is a raster on
    `grid`, with row 0 in the south and NaN outside the mapped area.

    Attributes:
        chance_above: The chance of exceeding the setting `threshold`, if that is given.
        xy: The points of `at`, in that file's coordinates; None for a raster.
        grid: The cells, in the metres of `crs`; None for points.
        crs: The grid's coordinate system, or None if the survey has no place on the globe.
        label: What the model describes, such as "ln(zinc)".
        model: The variogram, on the scale of the transform.
        validation: Leave-one-out results on that scale, unless the samples are too few or alike.
    """

    estimate: Floats
    variance: Floats
    chance_above: Floats | None
    xy: Floats | None
    grid: Grid | None
    crs: str | None
    label: str
    model: Model
    validation: CrossValidation | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _details: MapEstimate = field(repr=False)
    _inputs: tuple[Path, ...] = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """What `weedrx map --json` prints."""
        return self._details.summary()

    def write(self, path: Path | str, *, force: bool = False) -> None:
        """Write points as CSV, and a raster as a folder or one .tif, .png, .html or .csv file."""
        with sparing(self._inputs):
            write_map(self._details, Path(path), force=force)


def map_variable(
    path: Path | str, options: KrigingOptions | None = None, *, progress: Progress = silent
) -> KrigedMap:
    """Krige a survey's column, at given points or over its field."""
    options = options or KrigingOptions()
    found = estimate_map(path, options, progress)
    targets = found.targets
    return KrigedMap(
        estimate=found.estimate,
        variance=found.variance,
        chance_above=found.chance_above,
        xy=None if isinstance(targets, TargetArea) else targets.xy_given,
        grid=targets.grid if isinstance(targets, TargetArea) else None,
        crs=found.variable.points.crs,
        label=found.variable.label,
        model=found.model,
        validation=found.selection.chosen.validation,
        notes=found.notes,
        warnings=found.warnings,
        _details=found,
        _inputs=(Path(path), *files_of(options), *map(Path, options.covariate)),
    )
