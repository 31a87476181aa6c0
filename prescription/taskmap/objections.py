"""What a terminal would object to in a map."""

from __future__ import annotations

import numpy as np
from pyproj import CRS

from prescription.frame import WGS84
from prescription.taskmap.boom_coverage import boom_coverage
from prescription.taskmap.contents import FileTraits, MapReading, traits_of
from prescription.taskmap.grid import detail_m, to_grid
from prescription.taskmap.layouts import Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import outline
from prescription.taskmap.polygons import rate_polygons
from prescription.taskmap.terminals import Terminal
from prescription.units import AREA, UnitSystem


def objections(reading: MapReading, terminal: Terminal, units: UnitSystem = "metric") -> list[str]:
    """Why a terminal might refuse or misread a map's file, by its profile.

    A map in a format that the terminal does not read is judged as it would be once converted.
    """
    taskmap, traits, found = reading.taskmap, traits_of(reading), []
    file_format = reading.file_format
    if file_format not in terminal.formats or traits is None:
        if file_format != "weedrx":
            found.append(
                f"It is not known to read {file_format}, only {' or '.join(terminal.formats)}."
            )
        file_format = terminal.formats[0]
        if file_format == "isoxml":
            taskmap, traits = to_grid(taskmap, max_cells=_enough(taskmap, terminal)), FileTraits()
        else:
            traits = FileTraits.of_shapes(rate_polygons(taskmap).shapes)
    elif file_format == "shapefile" and not _covers_its_field(taskmap):
        found.append("The polygons leave gaps, where it would apply its out-of-map rate and not 0.")
    found += (
        _of_isoxml(taskmap, traits, terminal) if file_format == "isoxml" else _of_shapefile(traits)
    )
    return [
        *found,
        *_over_limits(taskmap, traits, terminal),
        *of_field(reading.taskmap, terminal, units),
    ]


def of_field(taskmap: TaskMap, terminal: Terminal, units: UnitSystem) -> list[str]:
    """Objections that no fitting can meet."""
    found = []
    if terminal.max_area_ha and taskmap.field.area_ha > terminal.max_area_ha:
        found.append(
            f"{terminal.label} takes fields of up to {AREA.show(terminal.max_area_ha, units)}, and "
            f"this one has {AREA.show(taskmap.field.area_ha, units)}. Split the field."
        )
    if not terminal.narrow_patches and taskmap.rate_unit == "l/ha":
        said = f"{terminal.label} reportedly ignores patches narrower than the boom"
        if taskmap.sprayer is None:
            found.append(f"{said} (unverified).")
        elif (
            areas := boom_coverage(taskmap, taskmap.sprayer)
        ).whole_boom_ha > 1.1 * areas.by_section_ha:
            found.append(f"{said} (unverified). This map covers {areas.areas(units)}.")
    return found


def _enough(taskmap: TaskMap, terminal: Terminal) -> int | None:
    """The terminal's limit on a grid's side, if a map loses no detail within it."""
    west, south, east, north = taskmap.field.boundary.bounds
    needed = max(east - west, north - south) / detail_m(taskmap)
    return terminal.max_cells if needed < (terminal.max_cells or 0) else None


def _covers_its_field(taskmap: TaskMap) -> bool:
    covered = outline(taskmap.layout)
    return len(covered.geoms) == 1 and not covered.geoms[0].interiors


def _of_isoxml(taskmap: TaskMap, traits: FileTraits, terminal: Terminal) -> list[str]:
    found, layout = [], taskmap.layout
    if traits.version == "4" and terminal.isoxml_version == "3.3":
        found.append("The file is ISO-XML version 4, and only version 3 is known to be safe.")
    if traits.polygons > 1 and terminal.isoxml_map != "polygons":
        found.append("The rates are in polygon zones, which a terminal need not support.")
    if isinstance(layout, Raster) and max(layout.shape) > (terminal.max_cells or np.inf):
        found.append(
            f"The grid has {layout.columns:,} × {layout.rows:,} cells, and the limit is "
            f"{terminal.max_cells} a side."
        )
    return found


def _of_shapefile(traits: FileTraits) -> list[str]:
    faults = {
        "The coordinates are not WGS 84 longitude and latitude.": not CRS(traits.crs).equals(
            WGS84, ignore_axis_order=True
        ),
        f"{traits.invalid:,} polygons are not valid.": traits.invalid,
        f"{traits.multipart:,} records hold several polygons each.": traits.multipart,
    }
    return [text for text, is_so in faults.items() if is_so]


def _over_limits(taskmap: TaskMap, traits: FileTraits, terminal: Terminal) -> list[str]:
    sizes = (
        ("polygons", traits.polygons, terminal.max_polygons),
        ("vertices in one polygon", traits.most_vertices, terminal.max_vertices),
        ("different rates", len(np.unique(taskmap.rates)), terminal.levels),
        ("MB", round(traits.size_bytes / 1e6, 1), terminal.max_megabytes),
    )
    found = [
        f"The map has {size:,} {what}, and the limit is {limit:,g}."
        for what, size, limit in sizes
        if limit and size > limit
    ]
    if traits.with_holes and not terminal.holes:
        found.append(f"{traits.with_holes:,} polygons have holes, which it handles badly.")
    return found
