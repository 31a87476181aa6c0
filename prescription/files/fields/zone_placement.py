"""Place no-spray zones by the field, and catch swapped axes, lost signs and mistyped corners."""

from __future__ import annotations

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.frame import WGS84
from prescription.base.messages import Message, Remarks
from prescription.base.units import LENGTH
from prescription.files.fields.boundary import Boundary
from prescription.files.fields.shapes import place_layer, require_finite
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.positions.crs import Placement
from prescription.files.tables.layer import Layer
from prescription.files.tables.table import Table

NEARBY_M = 1_000.0
_SAME_FARM_M = 30_000.0
_WILD_M = 300.0
_WILD_SPREADS = 10


def placement_of(layer: Layer, boundary: Boundary, hints: FileHints, remarks: Remarks) -> Placement:
    """Choose how to read a layer's coordinates, so that its zones lie by the field."""
    source, field = layer.table.source, boundary.field
    xy, owner = shapely.get_coordinates(layer.shapes, return_index=True)

    def distance_m(placement: Placement) -> float:
        """To the bounds of the nearest feature, less any corners that are far astray."""
        local = placement.local(xy, field.frame)
        is_real = np.hypot(*local.T) < 20 * _SAME_FARM_M
        if not is_real.any():
            return np.inf
        _, features = np.unique(owner[is_real], return_inverse=True)
        bounds = shapely.envelope(shapely.multipoints(local[is_real], indices=features))
        return float(shapely.distance(bounds, field.boundary.envelope).min())

    def fits(placement: Placement) -> bool:
        return distance_m(placement) <= NEARBY_M

    # One well at 50, 30 looks like degrees. It is in local metres unless degrees would fit.
    if hints.origin and layer.crs is None and not np.ptp(xy, axis=0).any():
        as_degrees = [Placement(WGS84), *(it for it, _ in Placement(WGS84).mistakes())]
        if not any(map(fits, as_degrees)) and fits(local := Placement(field.frame.crs)):
            return local
    in_degrees = layer.crs is None and not hints.origin and fits(Placement(WGS84))
    given = place_layer(layer, hints, remarks, in_degrees=in_degrees)
    if given is None:
        shared = [Placement(boundary.crs)] if boundary.crs else []
        if guess := crs.guessed(source, shared, fits, remarks):
            return guess
        raise crs.unplaced(source, xy)
    if fits(given):
        return given
    for other, mistake in given.mistakes():
        if fits(other):
            remarks.warn(
                "The zones in {source} miss the field because {mistake}; corrected that.",
                source=source,
                mistake=mistake,
            )
            return other
    if distance_m(given) > _SAME_FARM_M:
        raise InputError(
            "The zones in {source} ({extent}, as {crs}) are nowhere near the field, so they would "
            "protect nothing. Check the file and its CRS.",
            "no_spray",
            source=source,
            extent=crs.extent(xy),
            crs=crs.describe(given.crs),
        )
    return given


def local_zones(layer: Layer, placement: Placement, field: Field, remarks: Remarks) -> Geometries:
    """A layer's shapes in local metres, with any single position that lost its sign put back."""
    assert layer.shapes is not None
    table = layer.table
    xy, owner = shapely.get_coordinates(layer.shapes, return_index=True)
    local = placement.local(xy, field.frame)
    for other, mistake in placement.mistakes():
        far = np.flatnonzero(~(_gaps_m(local, field) <= _SAME_FARM_M))
        if not len(far):
            break
        moved = other.local(xy[far], field.frame)
        if (fits := _gaps_m(moved, field) <= NEARBY_M).any():
            local[far[fits]] = moved[fits]
            rows = table.which(np.isin(np.arange(len(table)), owner[far[fits]]))
            remarks.warn(
                "{source}: positions in {rows} miss the field because {mistake}; corrected that.",
                source=table.source,
                rows=rows,
                mistake=mistake,
            )
    shapes: Geometries = shapely.set_coordinates(layer.shapes.copy(), local)
    require_finite(shapes, layer, "no_spray")
    return shapes


def report_far(table: Table, gaps_m: Floats, remarks: Remarks) -> None:
    """Name the features that are far from the field, since a slip of one digit puts them there."""
    is_far: Bools = gaps_m > NEARBY_M
    if not is_far.any():
        return
    # Most of a whole farm's map is far from any one field, and typing slips are unlikely in it.
    is_map = table.row_noun != "row" and 2 * is_far.sum() > len(table)
    is_suspect = gaps_m > _SAME_FARM_M if is_map else is_far
    if is_suspect.any():
        remarks.warn(
            "{source}: no ground is kept clear for {which}, {distance} or more from the field. "
            "Correct any position that belongs in it.",
            source=table.source,
            which=table.which(is_suspect),
            distance=_distance(gaps_m[is_suspect].min()),
        )
    if (is_far & ~is_suspect).any():
        remarks.note(
            "{source}: left out {which} far from the field.",
            source=table.source,
            which=table.which(is_far & ~is_suspect),
        )


def without_wild_corners(
    part: shapely.Geometry, where: str, remarks: Remarks
) -> list[shapely.Geometry]:
    """Guess the intended shapes if one corner lies far from the rest; otherwise return none.

    They are the shape without the corner and, for an area, the circle across the corner's two
    neighbours, which holds every corner of 90° or more.
    """
    line = part.exterior if part.geom_type == "Polygon" else part
    is_area = line.is_closed
    path = shapely.get_coordinates(line)[: -1 if is_area else None]
    if len(path) < 2:
        return []
    middle = np.median(path, axis=0)
    away_m = np.hypot(*(path - middle).T)
    ahead_m = np.hypot(*(np.roll(path, -1, axis=0) - path).T)
    behind_m = np.roll(ahead_m, 1)
    limit_m = max(_WILD_M, _WILD_SPREADS * float(np.quantile(away_m, 0.7, method="lower")))
    is_wild = (away_m > limit_m) & (np.maximum(ahead_m, behind_m) > limit_m)
    if not is_area:  # A ditch may well end in one long, straight reach.
        is_wild[[0, -1]] &= away_m[[0, -1]] > 2 * NEARBY_M
    if not is_wild.any():
        if (longest_m := ahead_m[: None if is_area else -1].max()) > _SAME_FARM_M:
            remarks.warn(
                "{where} has a side of {distance}. Check its corners.",
                where=where,
                distance=_distance(longest_m),
            )
        return []
    first = int(is_wild.argmax())
    remarks.warn(
        "{where}: corner {corner} lies {distance} from the others. The zone is kept clear both "
        "with and without it, but may miss ground. Correct the corner.",
        where=where,
        corner=first + 1,
        distance=_distance(away_m[first]),
    )
    rest = path[~is_wild]
    meant = [shapely.LineString(rest)] if len(rest) > 1 and not is_area else []
    if is_area:
        after = np.cumsum(~is_wild)[is_wild]
        sides = shapely.multipoints(np.stack([rest[after - 1], rest[after % len(rest)]], axis=1))
        meant += list(shapely.minimum_bounding_circle(sides))
        meant += [shapely.Polygon(rest)] if len(rest) > 2 else []
    return [shape for shape in meant if not shape.is_empty]


def _gaps_m(xy: Floats, field: Field) -> Floats:
    """The distances of points from the field's bounds."""
    low, high = np.reshape(field.boundary.bounds, (2, 2))
    return np.hypot(*np.maximum(0, np.maximum(low - xy, xy - high)).T)


def _distance(metres: float) -> Message:
    if metres < NEARBY_M:
        return Message("{distance:,.0f}", distance=LENGTH.of(metres))
    return Message("{distance:,.1f}", distance=crs.DISTANCE.of(metres / 1000))
