"""The as-applied map as a GeoTIFF, a shapefile and an ISO-XML time log."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from controller.records.application import Application
from controller.records.applied_map import AppliedMap
from prescription.taskmap import TaskMap
from prescription.taskmap.geotiff import write_geotiff
from prescription.taskmap.isoxml.applied import write_applied
from prescription.taskmap.reexports import M2_PER_HA, UnitSystem
from prescription.taskmap.shapefile import write_shapefile


def write_maps(
    application: Application, applied: AppliedMap, folder: Path, units: UnitSystem
) -> list[str]:
    """Write all three into an existing folder, and return any warnings."""
    header = application.header
    write_geotiff(applied.taskmap, folder / "as-applied.tif", units=units)
    (folder / "shapefile").mkdir()
    shapefile = folder / "shapefile" / "as-applied.shp"
    write_shapefile(_to_three_digits(applied.taskmap), shapefile, units=units)
    sections_m = max(application.stints, key=lambda stint: len(stint.utc_s)).sections_m
    write_applied(
        folder / "TASKDATA",
        application.runs(sections_m),
        name=header.map_name,
        field=header.field,
        product=header.product,
        sections_m=sections_m,
        applied_l=application.applied_l,
        sprayed_m2=applied.treated_ha * M2_PER_HA,
    )
    if all(stint.sections_m == sections_m for stint in application.stints):
        return []
    return ["The boom's sections changed during the work. TASKDATA logs only the boom used most."]


def _to_three_digits(taskmap: TaskMap) -> TaskMap:
    """Finer rates would only multiply the polygons."""
    decimals = 2 - int(np.floor(np.log10(taskmap.rates.max() or 1.0)))
    return dataclasses.replace(taskmap, rates=taskmap.rates.round(max(decimals, 0)))
