"""Make the as-applied map, and write it as a GeoTIFF, a shapefile and an ISO-XML time log."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio import features
from rasterio.enums import MergeAlg
from rasterio.transform import Affine

from controller.position.pose import Points
from controller.records.application import Application
from controller.records.log_format import LogHeader
from prescription.base.field import M2_PER_HA
from prescription.base.units import UnitSystem
from prescription.taskmap import Field, Raster, TaskMap
from prescription.taskmap.formats.geotiff import write_geotiff
from prescription.taskmap.formats.isoxml.as_applied import write_applied
from prescription.taskmap.formats.shapefile import write_shapefile

CELL_M = 0.5
MAX_CELLS = 16_000_000

# Samples further than this from the field are of the road, and are left off the map.
_MARGIN_M = 60.0
_STRIPS_AT_ONCE = 40_000  # As lists for GDAL, they take up to 250 MB.


@dataclass(frozen=True, eq=False)
class AppliedMap:
    """The rate at the centre of each cell, with repeated doses added.

    Attributes:
        taskmap: In a field without edges, so that spray on keep-out ground shows.
        treated_ha: Ground that got anything.
        treated_share: The share of the field, inside its boundary, that got anything.
        twice_ha: Ground that got more than one dose.
        keep_out_m2: Keep-out ground that got anything.
    """

    taskmap: TaskMap
    treated_ha: float
    treated_share: float
    twice_ha: float
    keep_out_m2: float


def map_application(application: Application) -> AppliedMap:
    """The as-applied map, on a grid of longitude and latitude."""
    header, field = application.header, application.header.field
    raster, cell_m2 = _grid(field)
    place = Affine(raster.cell_width, 0, raster.west, 0, raster.cell_height, raster.south)

    def burn(cells: NDArray[Any], shapes: Iterable[tuple[Any, float]]) -> None:
        features.rasterize(shapes, out=cells, transform=place, merge_alg=MergeAlg.add)

    doses, allowed, inside = np.zeros((3, *raster.shape), np.uint8)
    burn(allowed, [(field.frame.shapes_from_local(field.sprayable), 1)])
    burn(inside, [(field.frame.shapes_from_local(field.boundary), 1)])
    rates = np.zeros(raster.shape)
    strips = (strip for segment in application.segments for strip in segment.strips())
    while batch := list(itertools.islice(strips, _STRIPS_AT_ONCE)):
        outlines, strip_rates = zip(*batch, strict=True)
        shapes = _polygons(outlines, raster)
        burn(doses, ((shape, 1) for shape in shapes))
        burn(rates, zip(shapes, strip_rates, strict=True))
    corners = raster.from_index(
        np.array([0.0, 0, raster.rows, raster.rows]), np.array([0.0, raster.columns] * 2)
    )
    outline = shapely.MultiPolygon([shapely.multipoints(np.transpose(corners)).convex_hull])
    taskmap = TaskMap(
        f"{_name_of(header)} as applied",
        Field(field.name, field.frame, outline, farm=field.farm, customer=field.customer),
        raster,
        rates.round(4, out=rates).ravel(),
        "l/ha",
        metered=header.metered,
        product=header.product,
        has_boundary=False,
    )
    return AppliedMap(
        taskmap,
        np.count_nonzero(doses) * cell_m2 / M2_PER_HA,
        float(np.count_nonzero(doses[inside > 0]) / (np.count_nonzero(inside) or 1)),
        np.count_nonzero(doses > 1) * cell_m2 / M2_PER_HA,
        np.count_nonzero(doses[allowed == 0]) * cell_m2,
    )


def _name_of(header: LogHeader) -> str:
    """The map's name. A simulation's files say what they are, since they travel alone."""
    return "SIMULATED " * header.simulated + header.map_name


def _grid(field: Field) -> tuple[Raster, float]:
    """A grid round the field, and the area of its cells."""
    ground = shapely.box(*field.boundary.bounds).buffer(_MARGIN_M, join_style="mitre")
    cell_m = max(CELL_M, math.sqrt(ground.area / MAX_CELLS))
    west, south, east, north = field.frame.shapes_from_local(ground).bounds
    middle = ground.centroid
    lon, lat = field.frame.from_local(
        middle.x + np.array([0, cell_m, 0]), middle.y + np.array([0, 0, cell_m])
    )
    width, height = float(lon[1] - lon[0]), float(lat[2] - lat[0])
    columns, rows = math.ceil((east - west) / width), math.ceil((north - south) / height)
    return Raster(field.frame, "EPSG:4326", west, south, width, height, columns, rows), cell_m**2


def _polygons(outlines: Sequence[Points], raster: Raster) -> list[dict[str, Any]]:
    points = np.concatenate(outlines)
    lon, lat = raster.frame.from_local(points.real, points.imag)
    lon_lat = list(zip(lon.tolist(), lat.tolist(), strict=True))
    ends = itertools.pairwise(itertools.accumulate(map(len, outlines), initial=0))
    return [{"type": "Polygon", "coordinates": [lon_lat[start:stop]]} for start, stop in ends]


def write_maps(
    application: Application, applied: AppliedMap, folder: Path, units: UnitSystem
) -> list[str]:
    """Write the GeoTIFF, shapefile and time log into an existing folder, and return warnings."""
    header = application.header
    write_geotiff(applied.taskmap, folder / "as-applied.tif", units=units)
    (folder / "shapefile").mkdir()
    shapefile = folder / "shapefile" / "as-applied.shp"
    write_shapefile(_to_three_digits(applied.taskmap), shapefile, units=units)
    sections_m = max(application.segments, key=lambda segment: len(segment.utc_s)).sections_m
    write_applied(
        folder / "TASKDATA",
        application.runs(sections_m),
        name=_name_of(header),
        field=header.field,
        product=header.product,
        sections_m=sections_m,
        applied_l=application.applied_l,
        sprayed_m2=applied.treated_ha * M2_PER_HA,
    )
    if all(segment.sections_m == sections_m for segment in application.segments):
        return []
    return ["The boom's sections changed during the work. TASKDATA logs only the boom used most."]


def _to_three_digits(taskmap: TaskMap) -> TaskMap:
    """Round rates to three significant digits, to limit the number of polygons."""
    decimals = 2 - int(np.floor(np.log10(taskmap.rates.max() or 1.0)))
    return dataclasses.replace(taskmap, rates=taskmap.rates.round(max(decimals, 0)))
