"""Read the map of `--earlier`: a build folder, a raster, a task map or outlines of patches."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import polygons_of
from prescription.base.messages import Remarks
from prescription.base.units import LENGTH
from prescription.density.cells import Cells, burn
from prescription.density.covariates.reading import read_covariates
from prescription.density.earlier import ALL_ROUND_M, EarlierMap
from prescription.files.fields.shapes import place_layer
from prescription.files.layers import read_layers
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.raster import is_raster, open_raster
from prescription.files.tables.layer import with_written_shapes
from prescription.files.tables.units import unit_in_name
from prescription.pipeline.job import Job
from prescription.taskmap import MapOptions, read_map

_WHOLE_FIELD = 0.95


def read_earlier(job: Job, cells: Cells, heading_deg: float, remarks: Remarks) -> EarlierMap:
    """Lay `job.earlier` on the cells, to be grown along passes with this heading."""
    path = job.earlier
    assert path is not None
    if not path.exists():
        raise InputError("{--earlier}: there is no {path}. Check the path.", "earlier", path=path)
    try:
        mapped, is_density, kind = _read(path, job, cells, remarks)
    except InputError as error:
        raise InputError("{--earlier}: {error}", "earlier", error=error) from error
    values = mapped[cells.inside]
    if np.isnan(values).all():
        raise InputError(
            "{--earlier}: {path} does not overlap field {name!r}. Check that it is of this field.",
            "earlier",
            path=path,
            name=cells.field.name,
        )
    if np.nanmin(values) < 0:
        raise InputError(
            "{--earlier}: {path} goes down to {least:g}, so it is no map of weeds. Give other "
            "layers as {--covariate}.",
            "earlier",
            path=path,
            least=np.nanmin(values),
        )
    earlier = EarlierMap(cells, mapped, is_density, job.earlier_age, heading_deg)
    remarks.note(
        "{path} is read as {kind}. Its patches are grown by {all_round:.2g} all round, and by "
        "{along:.2g} more along the passes for an age of {age:g} ({--earlier-age}, in years). That "
        "is too little for weeds that blow or tumble, such as kochia.",
        path=path,
        kind=kind,
        all_round=LENGTH.of(ALL_ROUND_M),
        along=LENGTH.of(earlier.along_m),
        age=job.earlier_age,
    )
    if (missing := np.isnan(values).mean()) >= 0.01:
        remarks.warn(
            "{path} says nothing of {missing:.0%} of the field.", path=path, missing=missing
        )
    return earlier


def _read(path: Path, job: Job, cells: Cells, remarks: Remarks) -> tuple[Floats, bool, str]:
    """The map on the grid, whether it is of plants per m², and what it is in words."""
    raster = path / "density.tif" if path.is_dir() else path
    if raster.is_file() and is_raster(raster):
        values, per_m2 = _raster(raster, job, cells, remarks)
        if per_m2 or not path.is_dir():
            kind = "a map of weed density" if per_m2 else "a weed map, weedier where it is higher"
            return values * (per_m2 or 1), bool(per_m2), kind
    try:
        return _rates(path, cells), False, "a prescription map, weedier where the rate is higher"
    except InputError:
        if path.is_dir() or (patches := _patches(path, job, cells, remarks)) is None:
            raise
    return patches, False, "outlines of patches, all equally weedy"


def _raster(path: Path, job: Job, cells: Cells, remarks: Remarks) -> tuple[Floats, float | None]:
    """The first band and, if it states a unit of density, the plants per m² that 1 stands for."""
    with open_raster(path) as file:
        if file.dataset.count > 2 and file.dataset.dtypes[0] == "uint8":
            raise InputError(
                "{path} is a picture. Find its weeds with `weedrx detect` first.", path=path
            )
        text = file.dataset.units[0] or file.dataset.descriptions[0] or ""
    layers = read_covariates([f"{path}:1"], cells.field.frame.crs, cells.grid.bounds_m, options=job)
    remarks.warnings += layers.warnings
    unit = unit_in_name(text)
    is_density = unit.area_m2 and not text.lower().startswith(("l/", "kg/", "g/", "gal"))
    per_m2 = unit.plants / unit.area_m2 if unit.area_m2 and is_density else None
    (surface,) = layers.surfaces.values()
    xy_m = np.column_stack(cells.centres_m)
    return cells.raster(np.where(surface.unseen(xy_m), np.nan, surface.at(*xy_m.T))), per_m2


def _rates(path: Path, cells: Cells) -> Floats:
    try:
        taskmap = read_map(path).taskmap
    except InputError as error:
        if error.setting != "rate_unit":
            raise
        # Only the pattern of the rates matters, so any unit will do.
        taskmap = read_map(path, MapOptions.parse({"rate_unit": "l/ha"})).taskmap
    x_m, y_m = taskmap.field.frame.to_local(*cells.field.frame.from_local(*cells.centres_m))
    if not taskmap.field.may_spray(x_m, y_m).any():
        return cells.raster(np.full(cells.count, np.nan))
    return cells.raster(taskmap.rates_at(x_m, y_m))


def _patches(path: Path, job: Job, cells: Cells, remarks: Remarks) -> Floats | None:
    """1 in every cell that a polygon touches and 0 elsewhere; None if the file has no polygons."""
    field, shapes = cells.field, []
    hints = FileHints(crs=job.crs, origin=job.origin)
    for layer in map(with_written_shapes, read_layers(path, None, setting="earlier")):
        if layer.of_dimension(2).any():
            layer = layer.take(layer.of_dimension(2))
            if (placement := place_layer(layer, hints, remarks)) is None:
                raise crs.unplaced(layer.table.source, shapely.get_coordinates(layer.shapes))
            shapes += list(shapely.make_valid(placement.local_shapes(layer.shapes, field.frame)))
    if not shapes:
        return None
    covered = shapely.area(shapely.intersection(shapes, field.boundary)) / field.boundary.area
    if not covered.any():
        return cells.raster(np.full(cells.count, np.nan))
    if (covered > _WHOLE_FIELD).any() and (covered <= _WHOLE_FIELD).any():
        remarks.warn("{path}: an outline of the whole field is not taken for a patch.", path=path)
        shapes = list(np.array(shapes)[covered <= _WHOLE_FIELD])
    patches = polygons_of(shapely.union_all(shapes))
    return cells.raster(burn(patches, cells.grid, all_touched=True)[cells.inside])
