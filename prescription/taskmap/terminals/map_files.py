"""Make the files of one map for one terminal, in memory, in any format but ISO-XML."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from prescription.taskmap.formats.drones import (
    sprayable_outlines,
    write_boundary_kml,
    write_rate_raster,
)
from prescription.taskmap.formats.geojson_kml import write_geojson, write_kml
from prescription.taskmap.formats.geotiff import write_geotiff
from prescription.taskmap.formats.shapefile import (
    write_boundary_shapefile,
    write_shapefile,
)
from prescription.taskmap.terminals.rendering import Rendering

SUFFIXES = {"shapefile": ".shp", "geojson": ".geojson", "geotiff": ".tif", "kml": ".kml"}
_FLYING_HEIGHT_M = 3.0  # As in the files that other exporters have seen.


def map_files(rendering: Rendering, name: str) -> dict[str, bytes]:
    """The map's file of this name, and those that go beside it."""
    return _made(partial(_write_one, rendering), name)


def drone_boundary_files(rendering: Rendering, name: str) -> dict[str, bytes]:
    """The parts of a shapefile of the sprayable ground, which a drone plans its flight in."""
    return _made(partial(_write_drone_boundary, rendering), name)


def _made(write: Callable[[Path], None], name: str) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory(prefix="weedrx-") as scratch:
        write(Path(scratch, name))
        return {file.name: file.read_bytes() for file in sorted(Path(scratch).iterdir())}


def _write_drone_boundary(rendering: Rendering, path: Path) -> None:
    numbers = {"height": _FLYING_HEIGHT_M, "line_space": rendering.swath_m or 0.0}
    outlines = sprayable_outlines(rendering.taskmap.field)
    write_boundary_shapefile(rendering.taskmap.name, outlines, path, numbers=numbers)


def _write_boundaries(rendering: Rendering, path: Path) -> None:
    """The field, or else its spots, as a boundary with no rates."""
    taskmap, target = rendering.taskmap, rendering.target
    if target.spots_as_boundary:
        polygons = rendering.polygons.rounded()
        outlines = polygons.shapes[polygons.rates > 0]
    else:
        outlines = sprayable_outlines(taskmap.field)
    if target.format == "shapefile":
        write_boundary_shapefile(taskmap.name, outlines, path, numbers={}, prj=target.prj)
        return
    for number, outline in enumerate(outlines, 1):
        ending = f"-{number}" * (number > 1)
        write_boundary_kml(taskmap.name + ending, outline, path.with_stem(path.stem + ending))


def _write_one(rendering: Rendering, path: Path) -> None:
    taskmap, target = rendering.taskmap, rendering.target
    if target.spots_as_boundary or target.is_field_only:
        _write_boundaries(rendering, path)
    elif target.format == "geotiff" and target.terminal:
        write_rate_raster(rendering.grid, path)
    elif target.format == "geotiff":
        write_geotiff(rendering.grid, path, units=target.units)
    elif target.format == "shapefile":
        write_shapefile(
            taskmap,
            path,
            units=target.units,
            polygons=rendering.polygons,
            columns=target.columns,
            prj=target.prj,
        )
    else:
        write = write_geojson if target.format == "geojson" else write_kml
        write(taskmap, rendering.polygons, path, target.units)
