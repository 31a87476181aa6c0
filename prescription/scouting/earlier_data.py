"""What is known of a field before a plan: an earlier map, or the counts so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA, Field
from prescription.base.messages import Remarks
from prescription.density.cells import Cells
from prescription.density.covariates.reading import read_covariates
from prescription.density.estimate import estimate_from_counts
from prescription.density.result import CountEstimate
from prescription.files.options import FieldOptions, PointOptions
from prescription.files.raster import is_raster
from prescription.scouting.designs.area import EarlierMap, ValueAt, nearest_value
from prescription.scouting.options import PlanOptions
from prescription.survey import Survey, read_survey
from prescription.survey.options import SurveyOptions

_MOST_CELLS = 40_000


@dataclass(frozen=True, eq=False)
class Earlier:
    """The contents of `--earlier`, in the form that the design needs.

    Attributes:
        guide: The map for the design `guided`.
        covariate: That map as `build --covariate` takes it.
        survey: The counts so far, for the design `next`.
        estimate: The map that `build` would make of those counts, on coarser cells.
    """

    guide: EarlierMap | None = None
    covariate: str | None = None
    survey: Survey | None = None
    estimate: CountEstimate | None = None


def read_earlier(options: PlanOptions, field: Field, remarks: Remarks) -> Earlier:
    """Read `options.earlier` as the design needs it."""
    if (path := options.earlier) is None:
        return Earlier()
    if options.design not in ("guided", "next"):
        raise InputError("{--earlier} is for the designs guided and next.", "earlier")
    if not path.exists():
        raise InputError("{--earlier}: there is no {path}. Check the path.", "earlier", path=path)
    is_map = path.is_dir() or is_raster(path)
    if options.design == "guided" and (is_map or options.value):
        value_at = read_surface(path, options.value, field, options, remarks)
        is_density = path.is_dir() and not options.value
        guide = EarlierMap(value_at) if is_density else EarlierMap(value_at, "in its file's units")
        return Earlier(guide, _as_covariate(path, options.value))
    if is_map:
        raise InputError(
            "The design next needs the counts themselves, and {path} is a map. Give {--earlier} "
            "the sheet of counts, or use the map with {--design guided}.",
            "earlier",
            path=path,
        )
    keys = (*PointOptions.model_fields, "value", "quadrat")
    reading = SurveyOptions(**{key: getattr(options, key) for key in keys})
    # Where to sample next follows from the order of any classes, whatever their bounds.
    class_order = () if options.design == "next" else None
    field, survey = read_one_species(path, reading, options, remarks, class_order)
    cell_m = max(math.sqrt(field.area_ha * M2_PER_HA / _MOST_CELLS), 1.0)
    estimate = estimate_from_counts(survey, Cells.of(field, cell_m))
    if options.design == "next":
        return Earlier(survey=survey, estimate=estimate)
    if estimate.flat:
        raise InputError(
            "The counts in {path} show no patches to follow. Use {--design} next or grid.",
            "earlier",
            path=path,
        )
    remarks.note(
        "{path} was mapped as build maps it, so {--threshold} is in plants per m².", path=path
    )
    return Earlier(
        EarlierMap(nearest_value(estimate.density.mean_m2, estimate.density.cells)),
        _as_covariate(path, survey.species),
    )


def density_file(folder: Path) -> Path:
    """The raster of plants per m² in a build folder."""
    if not (path := folder / "density.tif").is_file():
        raise InputError(
            "{folder} has no density.tif. Give a folder that build wrote.", "earlier", folder=folder
        )
    return path


def read_surface(
    path: Path, column: str | None, field: Field, options: PointOptions, remarks: Remarks
) -> ValueAt:
    """A build folder's density, a raster, or a column of a table of points."""
    source = _as_covariate(path, column)
    layers = read_covariates([source], field.frame.crs, field.boundary.bounds, options=options)
    remarks.absorb(Remarks(list(layers.notes), list(layers.warnings)))
    return lambda xy_m: layers.at(xy_m)[:, 0]


def read_one_species(
    path: Path,
    options: SurveyOptions,
    field_options: FieldOptions,
    remarks: Remarks,
    class_order: Sequence[str] | None = None,
) -> tuple[Field, Survey]:
    """A survey and its field, for work that cannot weigh several species."""
    reading = read_survey(path, options, field_options, class_order=class_order)
    if len(reading.surveys) > 1:
        raise InputError(
            "{path} gives {count} species, and only one can be used here. Choose "
            "it with {--value}, or add them up, as in {--value a+b}.",
            "value",
            path=path,
            count=len(reading.surveys),
        )
    remarks.absorb(Remarks(list(reading.notes), list(reading.warnings)))
    return reading.field, reading.surveys[0]


def _as_covariate(path: Path, column: str | None) -> str:
    if path.is_dir():
        path, column = density_file(path), column or "1"
    return f"{path}:{column}" if column else str(path)
