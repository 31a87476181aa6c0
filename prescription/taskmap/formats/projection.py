"""Placing another program's map in local metres, as zones that do not overlap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import shapely
from pyproj.exceptions import ProjError

from prescription.base import datums
from prescription.base.arrays import Floats, Geometries, Ints
from prescription.base.errors import InputError
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import Message
from prescription.base.units import SMALL_AREA, Measure
from prescription.taskmap.layouts import Zones
from prescription.taskmap.pieces import single_polygons

MAX_SPAN_M = 50_000
MAX_ZONE_VERTICES = 5_000_000
_GAP_M = 0.1
_SNAP_M = 0.005
_DISTANCE = Measure("km", "miles", {"km": 1, "miles": 1.609344})


def frame_for(
    bounds: Sequence[float], crs: str, place: str | Path, warn: Callable[[str], None] | None = None
) -> LocalFrame:
    """The local frame of a map with these bounds in `crs`, if that is a field's size."""
    west, south, east, north = bounds
    try:
        corners = [west, east], [south, north]
        if crs != WGS84:
            corners = datums.transformer(crs, WGS84).transform(*corners)
            shift = datums.shift_at(crs, (west + east) / 2, (south + north) / 2)
            if not shift.is_proper:
                raise datums.unshiftable(str(place), shift)
            if warn and (shift.accuracy_m is None or shift.accuracy_m > datums.ORDINARY_ACCURACY_M):
                warn(datums.caution(str(place), shift) + " Check one known corner in the field.")
    except ProjError as error:
        raise InputError(
            "{place} is in a coordinate system that cannot be placed on the globe. Save it in WGS "
            "84 longitude and latitude.",
            place=place,
        ) from error
    lon, lat = np.array(corners)
    if not ((abs(lon) <= 180).all() and (abs(lat) <= 85).all()):
        raise InputError(
            "{place} has coordinates such as {west:.7g}, {south:.7g}, which are no field's "
            "longitude and latitude. Save it with its coordinate system (a shapefile's .prj).",
            place=place,
            west=west,
            south=south,
        )
    span_m = 111_320 * np.hypot(np.ptp(lon) * np.cos(np.radians(lat.mean())), np.ptp(lat))
    if span_m > MAX_SPAN_M:
        raise InputError(
            "{place} spans {span:,.0f}, and the limit for one map is {limit:.0f}. Check its "
            "coordinates, or split it into fields.",
            place=place,
            span=_DISTANCE.of(span_m / 1000),
            limit=_DISTANCE.of(MAX_SPAN_M / 1000),
        )
    return LocalFrame.near(lon.mean(), lat.mean())


def zones_of(
    shapes_m: Geometries, rates: Floats | Ints, place: str, warn: Callable[[str], None]
) -> tuple[Zones, Ints]:
    """Polygons as zones whose shared edges match, and the index of each zone's polygon.

    Where polygons overlap the smaller one counts, as a patch drawn on a background does; between
    equals, the lower rate.
    """
    if shapely.get_num_coordinates(shapes_m).sum() > MAX_ZONE_VERTICES:
        raise InputError(
            "{place} has more than {limit:,} vertices, which is the limit. Simplify it, or save it "
            "as a GeoTIFF.",
            place=place,
            limit=MAX_ZONE_VERTICES,
        )
    parts, source = single_polygons(shapely.make_valid(shapes_m, method="structure"))
    if len(parts) > 1 and not shapely.coverage_is_valid(parts, gap_width=_GAP_M):
        order = np.lexsort((rates[source], shapely.area(parts).round(2)))
        area_m2 = shapely.area(parts).sum()
        cleaned = shapely.coverage_clean(
            parts[order], gap_width=_GAP_M, snapping_distance=_SNAP_M, merge_strategy="min_index"
        )
        parts, kept = single_polygons(cleaned)
        source = source[order][kept]
        if (overlap_m2 := area_m2 - shapely.area(parts).sum()) > max(1, 1e-4 * area_m2):
            warn(
                Message(
                    "The polygons of {place} overlap by {overlap:,.0f}. There, the smaller "
                    "polygon's rate was taken.",
                    place=place,
                    overlap=SMALL_AREA.of(overlap_m2),
                )
            )
    if not len(parts):
        raise InputError("{place} holds no polygon that encloses any ground.", place=place)
    return Zones(parts), source
