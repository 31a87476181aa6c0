"""Find each row's position, in its geometry or in its columns."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message, Remarks, counted, names, quoted
from prescription.base.units import FOOT_M
from prescription.files.options import FileHints, PointOptions
from prescription.files.positions import crs as placing
from prescription.files.positions.coordinates import (
    check_decimal_points,
    hemispheres,
    read_axis,
    split_pair,
    with_utm_zone,
    with_whole_angles,
)
from prescription.files.positions.crs import METRES_PER_DEGREE, Placement
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.layer import Layer, with_written_shapes
from prescription.files.tables.table import Table

_FILLER = vocabulary.word_set(
    "m ft km deg degree degrees dd decimal wgs 84 wgs84 gps utm coord coordinate point"
)
_NOT_A_PLACE = vocabulary.word_set("rms sd std err error acc accuracy base ref dir hemisphere")
_LENGTHS_M = {"ft": FOOT_M, "feet": FOOT_M, "km": 1000.0}


class NoPointsError(InputError):
    """A layer has shapes, but no points among them."""


@dataclass(frozen=True, eq=False)
class Positions:
    """The rows that have a position, and what the file says about its coordinates.

    Attributes:
        xy: As in the file, x or longitude first; shape (rows, 2).
        crs: The coordinate system that the file states.
        in_degrees: Whether they are named or written as longitude and latitude.
        columns: The columns that they came from; none for a geometry.
        unit_m: The length of their unit, if they turn out to be local.
        lacks_prj: Whether the file should have stated a coordinate system and does not.
        utm_crs: The UTM zone that a column names, on WGS 84. The user's own CRS comes before it.
    """

    table: Table
    xy: Floats
    crs: str | None = None
    in_degrees: bool = False
    columns: tuple[str, ...] = ()
    unit_m: float = 1.0
    lacks_prj: bool = False
    utm_crs: str | None = None

    def take(self, chosen: Bools) -> Positions:
        """Only some rows."""
        return replace(self, table=self.table.take(chosen), xy=self.xy[chosen])

    def placement(self, hints: FileHints, *, meets_gps: bool = True) -> Placement | None:
        """How to read these positions, if the file or the hints say."""
        return placing.place(
            self.xy,
            self.table.source,
            hints if hints.crs or hints.origin else replace(hints, crs=self.utm_crs),
            self.table.remarks,
            stated=self.crs,
            lacks_prj=self.lacks_prj,
            in_degrees=self.in_degrees,
            unit_m=self.unit_m,
            meets_gps=meets_gps,
        )

    def summary(self, placement: Placement | None) -> str:
        """A note of where the positions came from and what they are."""
        columns = f" in columns {names(self.columns)}" if self.columns else ""
        kind = placing.describe(placement.crs) if placement else "metres with no place on the globe"
        if self.unit_m != 1 and (not placement or placement.scale[0] == self.unit_m):
            kind += f", converted at {self.unit_m:g} m to their unit"
        return Message(
            "{source}: {positions}{columns}, as {kind}.",
            source=self.table.source,
            positions=counted(len(self.xy), "position"),
            columns=columns,
            kind=kind,
        )


def locate(layer: Layer, options: PointOptions, *, prefer_planar: bool = False) -> Positions:
    """The positions in a layer. Rows that have none are left out and reported.

    A table with both kinds of coordinates is read by its longitude and latitude, unless the
    options describe the other kind, or `prefer_planar` is set and those are true metres.
    """
    table = with_whole_angles(layer.table)
    layer = replace(layer, table=table)
    if options.x_column and options.y_column:
        x, y = (
            table.column(options.x_column, "x_column"),
            table.column(options.y_column, "y_column"),
        )
        if x == y:
            raise InputError(
                "{--x-column} and {--y-column} both name {x}.", "y_column", x=quoted(x)
            )
        found = _in_columns(layer, x, y)
    elif layer.shapes is not None and layer.of_dimension(0).any():
        found = _in_shapes(layer)
    elif pair := _choose_pair(layer, options, prefer_planar):
        found = _in_columns(layer, *pair)
    elif (written := with_written_shapes(layer)).of_dimension(0).any():
        found = _in_shapes(written)
    elif name := _position_column(table):
        found = _in_one_column(table, name)
    elif layer.shapes is not None:
        raise NoPointsError(
            "{source} holds no points. Is it the boundary, not the survey?", source=table.source
        )
    elif pair := _plainly_named(table):  # Reading them names the cell at fault.
        found = _in_columns(layer, *pair)
    else:
        raise InputError(
            "{source}: no columns of positions, such as lon and lat or x and y, were found among "
            "{names}. Name them with {--x-column} and {--y-column}.",
            "x_column",
            source=table.source,
            names=names(table.names, 30),
        )
    if len(found.columns) == 2 and not (found.in_degrees or found.crs or options.origin):
        if not options.crs or placing.is_geographic(options.crs):
            check_decimal_points(table, found.columns)
        xy, utm_crs = with_utm_zone(table, found.xy)
        found = replace(found, xy=xy, utm_crs=utm_crs)
    return _only_placed(found)


def has_positions(layer: Layer) -> bool:
    """Whether a layer has points, or columns that seem to hold them."""
    if layer.shapes is not None and not shapely.is_missing(layer.shapes).all():
        return bool(layer.of_dimension(0).any())
    table = with_whole_angles(replace(layer.table, remarks=Remarks()))
    return any(map(all, _candidates(table))) or bool(
        _position_column(table) or _plainly_named(table)
    )


def _only_placed(found: Positions) -> Positions:
    table, xy = found.table, found.xy
    lost = ~np.isfinite(xy.sum(axis=1))
    if lost.all():
        raise InputError(
            "{source}: no {row_noun} has a position.", source=table.source, row_noun=table.row_noun
        )
    if lost.any():
        table.remarks.warn(
            "{source}: skipped {which} without a position.",
            source=table.source,
            which=table.which(lost),
        )
    no_fix = (xy[:, 0] == 0) & (xy[:, 1] == 0)
    if no_fix.any() and (others := xy[~lost & ~no_fix]).size:
        middle, spread = placing.typical(others)
        if found.in_degrees or np.hypot(*middle) > 50 * spread > 0:
            table.remarks.warn(
                "{source}: skipped {which} at 0, 0, which is what a receiver writes when it has no "
                "fix.",
                source=table.source,
                which=table.which(no_fix),
            )
            lost |= no_fix
    return found.take(~lost)


def _in_shapes(layer: Layer) -> Positions:
    assert layer.shapes is not None
    table = layer.table
    others = layer.of_dimension(1) | layer.of_dimension(2)
    if others.any():
        table.remarks.note(
            "{source}: left out {which} that are not points.",
            source=table.source,
            which=table.which(others),
        )
        return _in_shapes(layer.take(~others))
    if (several := shapely.get_num_coordinates(layer.shapes) > 1).any():
        raise InputError(
            "{where} holds several points, so its values have no one place. Split it into single "
            "points.",
            where=table.where(int(several.argmax())),
        )
    xy = np.full((len(table), 2), np.nan)
    coordinates, index = shapely.get_coordinates(layer.shapes, return_index=True)
    xy[index] = coordinates
    return Positions(table, xy, layer.crs, lacks_prj=layer.lacks_prj)


def _candidates(table: Table) -> list[tuple[list[str], list[str]]]:
    """The columns best named for longitude and latitude, then for x and y."""

    def named(axis: frozenset[str], other: frozenset[str]) -> list[str]:
        unwanted = _NOT_A_PLACE | other
        extras = {
            name: len(set(vocabulary.words(name)) - axis - _FILLER)
            for name in table.names
            if vocabulary.mentions(name, axis)
            and not vocabulary.mentions(name, unwanted)
            and table.holds(name, numerals.is_figure)
        }
        return [name for name in extras if extras[name] == min(extras.values())]

    lon, lat = vocabulary.LONGITUDE, vocabulary.LATITUDE
    east, north = vocabulary.EASTING, vocabulary.NORTHING
    planar = named(east, north), named(north, east)
    if not all(planar) and (e := table.find("e")) and (n := table.find("n")):
        planar = [e], [n]
    return [(named(lon, lat), named(lat, lon)), planar]


def _plainly_named(table: Table) -> tuple[str, str] | None:
    """Columns that are called nothing but lon and lat or x and y, whatever they hold."""
    for axes in vocabulary.AXES:
        xs, ys = ([it for it in table.names if vocabulary.key(it) in axis] for axis in axes)
        if xs and ys:
            return xs[0], ys[0]
    return None


def _choose_pair(
    layer: Layer, options: PointOptions, prefer_planar: bool
) -> tuple[str, str] | None:
    table = layer.table
    pairs = [pair for pair in _candidates(table) if all(pair)]
    if not pairs:
        return None
    xs, ys = pairs[0]
    if len(pairs) == 2:
        crs = layer.crs or options.crs
        planar = pairs[1][0][0], pairs[1][1][0]
        describes_planar = options.origin or (crs and not placing.is_geographic(crs))
        if describes_planar or (prefer_planar and _true_to_scale(layer, planar, (xs[0], ys[0]))):
            xs, ys = pairs[1]
    for rivals in (xs, ys):
        if any(table.texts(rival) != table.texts(rivals[0]) for rival in rivals[1:]):
            raise InputError(
                "{source}: the columns {rivals} could each hold the positions. Choose with "
                "{--x-column} and {--y-column}.",
                "x_column",
                source=table.source,
                rivals=names(rivals),
            )
    return xs[0], ys[0]


def _true_to_scale(layer: Layer, planar: tuple[str, str], angular: tuple[str, str]) -> bool:
    """Whether x and y spread as far as longitude and latitude do, as Web Mercator's would not."""
    xy, lon_lat = (_pair(layer.table, *columns) for columns in (planar, angular))
    both = np.isfinite(xy + lon_lat).all(axis=1)
    if not both.any():
        return False
    scale = METRES_PER_DEGREE * np.array([np.cos(np.radians(lon_lat[both, 1].mean())), 1])
    spreads = [np.hypot(*values[both].std(axis=0)) for values in (xy, lon_lat * scale)]
    return math.isclose(*spreads, rel_tol=0.01)


def _pair(table: Table, x: str, y: str) -> Floats:
    return np.column_stack([read_axis(table, x, "x_column"), read_axis(table, y, "y_column")])


def _in_columns(layer: Layer, x: str, y: str) -> Positions:
    table = layer.table
    letters = {name: hemispheres(table, name) for name in (x, y)}
    if letters[x] & {"N", "S"} and not letters[y] & {"N", "S"}:
        table.remarks.warn(
            "{source}: column {x} holds the latitudes; read it so.",
            source=table.source,
            x=quoted(x),
        )
        x, y = y, x
    xy = _pair(table, x, y)
    placed = xy[np.isfinite(xy).all(axis=1)]
    named = vocabulary.mentions(x, vocabulary.LONGITUDE) or any(letters.values())
    unit_m = next((_LENGTHS_M[word] for word in vocabulary.words(x) if word in _LENGTHS_M), 1.0)
    in_degrees = named and len(placed) > 0 and placing.fits_degrees(placed)
    stated = layer.crs if layer.shapes is None else None
    return Positions(table, xy, stated or _crs_column(table), in_degrees, (x, y), unit_m)


def _crs_column(table: Table) -> str | None:
    name = table.find("epsg") or table.find("crs") or table.find("srid")
    codes = {text.upper().removeprefix("EPSG:") for text in table.texts(name)} if name else set()
    codes.discard("")
    return f"EPSG:{codes.pop()}" if len(codes) == 1 and min(codes).isdecimal() else None


def _position_column(table: Table) -> str | None:
    words = vocabulary.POSITION | vocabulary.LATITUDE
    named = (name for name in table.names if vocabulary.mentions(name, words))
    return next((name for name in named if table.holds(name, split_pair)), None)


def _in_one_column(table: Table, name: str) -> Positions:
    """Read pairs of angles. Latitude comes first, as on phones, unless the name says "lon,lat"."""
    pairs = [split_pair(cell) or (math.nan, math.nan) for cell in table.cells[name]]
    if vocabulary.key(name).startswith(("lon", "lng")):
        return Positions(table, np.array(pairs), None, True, (name,))
    table.remarks.note(
        "{source}: column {name} was read as latitude, longitude.",
        source=table.source,
        name=quoted(name),
    )
    return Positions(table, np.array(pairs)[:, ::-1], None, True, (name,))
