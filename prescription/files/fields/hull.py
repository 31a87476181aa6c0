"""The field when no boundary is given: the outline of whatever was measured in it."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import Message, Remarks, flag
from prescription.base.units import AREA, LENGTH
from prescription.files.fields import outlines
from prescription.files.fields.boundary import name_from
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.positions.crs import Placement

_STRAY_M = 500.0
_STRAY_SPREADS = 5
_MARGINS_M = (1, 25)


def field_round(
    path: Path,
    xy: Floats,
    placement: Placement,
    hints: FileHints,
    remarks: Remarks,
    *,
    margin_m: float | None = None,
) -> Field:
    """The convex hull of a file's points, less any strays, with a warning that it is only that.

    The margin is half the points' spacing, unless it is given.
    """
    origin = hints.origin
    frame = LocalFrame(*origin) if origin else crs.frame_near(placement.moved(xy, WGS84), str(path))
    xy_m = placement.local(xy, frame)
    if np.mean((np.abs(xy_m) < crs.FARTHEST_M).all(axis=1)) <= 0.5:
        raise InputError(
            "The points in {path} ({extent}) are not within {farthest:.0f} of {centre}. Check "
            "their coordinates, {--crs} and {--origin}.",
            "origin" if origin else "crs",
            path=path,
            extent=crs.extent(xy),
            farthest=crs.FARTHEST,
            centre=flag("origin") if origin else "each other",
        )
    xy_m = xy_m[~are_strays(xy_m)]
    # A line takes them faster than a set of points, but needs two.
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([xy_m, xy_m[:1]])))
    margin_m = margin_m or _half_spacing_m(hull, len(np.unique(xy_m @ [1, 1j])))
    # Without the kinks that rounded coordinates leave, the longest edge is the field's own.
    outline = hull.simplify(margin_m / 50).buffer(
        margin_m, join_style="mitre", mitre_limit=1.5, cap_style="square"
    )
    rounded = shapely.transform(outline, lambda corners_m: np.round(corners_m, 3))
    field = Field(name_from(path), frame, outlines.canonical(rounded))
    what = Message(
        "the hull of the points with a margin of {margin:.3g}", margin=LENGTH.of(margin_m)
    )
    remarks.warn(no_boundary_warning(field, what))
    return field


def are_strays(xy_m: Floats) -> Bools:
    """Which points lie far from all the others, as a bad fix or a mistyped digit does."""
    middle, spread_m = crs.typical(xy_m[np.isfinite(xy_m).all(axis=1)])
    reach_m = min(max(_STRAY_SPREADS * spread_m, _STRAY_M), crs.FARTHEST_M)
    return ~(np.hypot(*(xy_m - middle).T) <= reach_m)


def no_boundary_warning(field: Field, what: str) -> Message:
    """The warning that `what` stands in for the boundary."""
    return Message(
        "No boundary was given, so the field is {what}: {area:,.2f} near longitude {lon_deg:.2f}, "
        "latitude {lat_deg:.2f}. That may take in ground that must not be sprayed. Give "
        "{--boundary}.",
        what=what,
        area=AREA.of(field.area_ha),
        lon_deg=field.frame.lon_deg,
        lat_deg=field.frame.lat_deg,
    )


def _half_spacing_m(hull: shapely.Geometry, places: int) -> float:
    places = max(places, 2)
    # n points a step s apart on a square lattice span an area of (√n − 1)² s².
    lattice_m = math.sqrt(hull.area) / (math.sqrt(places) - 1)
    transect_m = (hull.length / 2 if hull.area else hull.length) / (places - 1)
    return float(np.clip(round(max(lattice_m, transect_m) / 2), *_MARGINS_M))
