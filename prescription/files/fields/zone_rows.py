"""Place each no-spray feature by the field, and read how far to keep clear of it."""

from __future__ import annotations

import re

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.frame import WGS84
from prescription.base.messages import Message, Remarks, quoted
from prescription.base.units import FOOT_M, LENGTH
from prescription.files.fields.boundary import Boundary
from prescription.files.fields.shapes import place_layer
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.positions.crs import Placement
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.layer import Layer
from prescription.files.tables.table import Table
from prescription.files.tables.vocabulary import word_set

_WIDEST_BUFFER_M = 1_000.0

RADIUS = word_set("radius radii rayon radio raio raggio straal radie umkreis schutzradius promien")

_BUFFER = RADIUS | word_set(
    "buffer buff buf bufferzone puffer pufferzone pufferstreifen setback clearance standoff margin "
    "abstand mindestabstand schutzabstand sicherheitsabstand gewasserabstand tampon znt "
    "amortiguamiento rispetto bufferstrook spuitvrij skyddsavstand bufor"
)

_DISTANCE = word_set("distance dist distanz distancia distanza afstand avstand odleglosc r")
"""Also what a receiver calls the way to a waypoint, so large values are taken for that."""

_SIZE = word_set("diameter diam durchmesser diametre diametro width largeur ancho largura breedte")

_FILLER = word_set(
    "zone zona strip no spray nospray keep out clear safety protection exclusion min minimum "
    "required label size well in en de di da of the securite seguridad seguranca sicurezza fascia"
)

_UNITS = {
    "metres": (1.0, word_set("m metre metres meter meters metro metros metri metern mtr")),
    "feet": (FOOT_M, word_set("ft feet foot pi pied pieds pie pies fuss")),
    "yards": (3 * FOOT_M, word_set("yd yds yard yards")),
    "centimetres": (0.01, word_set("cm")),
    "kilometres": (1000.0, word_set("km")),
}

_UNIT_WORDS = {word: unit for unit, (_, words) in _UNITS.items() for word in words}

_DITTO = word_set("\" '' ” “ „ ″ 〃 ,, -\"- ditto dito do. dto. idem id. same")


def buffers_m(table: Table, is_area: Bools, least_m: float, remarks: Remarks) -> Floats:
    """Each feature's buffer: the widest of `least_m` and attributes such as buffer_ft or Radius.

    A point's diameter or a line's width is its own size, so half of it is added.
    """
    widths_m, sizes_m = np.full((2, len(table)), np.nan)
    for name in table.names:
        words = set(_words(name))
        if not words & (_BUFFER | _DISTANCE | _SIZE) or not table.glance(name):
            continue
        place = f"{table.source}: attribute {quoted(name)}"
        is_plain = words <= _BUFFER | _DISTANCE | _SIZE | _FILLER | _UNIT_WORDS.keys()
        is_sure = bool(words & _BUFFER)
        has_widths = table.holds(name, lambda cell: re.match(r"[\d.,]", str(cell)))
        if not is_plain or not (is_sure or has_widths):
            if has_widths and (is_sure or words & (_DISTANCE - {"r"})):
                remarks.warn(
                    "{place} is not used. If it gives widths, call it buffer_m or buffer_ft.",
                    place=place,
                )
            continue
        unit = _unit(table, name)
        try:
            found_m = _widths_m(table, name, _UNITS[unit][0])
        except InputError as error:
            if is_sure:
                raise
            remarks.warn("{place} is not used as a buffer. {error}", place=place, error=error)
            continue
        if is_sure or words & _DISTANCE:
            widths_m = np.fmax(widths_m, found_m)
            remarks.note(
                "{place} gives buffers in {unit}; {--buffer} applies where it is wider.",
                place=place,
                unit=unit,
            )
        elif not is_area.all():
            sizes_m = np.fmax(sizes_m, np.where(is_area, np.nan, found_m))
            remarks.note(
                "{place} gives sizes in {unit}; half of each is added to its buffer.",
                place=place,
                unit=unit,
            )
    if (blank := np.isnan(widths_m)).any() and not blank.all():
        say = remarks.warn if (blank & ~is_area).any() else remarks.note
        say(
            Message(
                "{source}: only {--buffer} applies to {which}, with no width.",
                source=table.source,
                which=table.which(blank),
            )
        )
    return np.fmax(widths_m, least_m) + np.nan_to_num(sizes_m) / 2


def _words(name: str) -> list[str]:
    """The words of a name, with a unit that was run on split off: BUFFERFT is buffer, ft."""
    found = []
    for word in vocabulary.words(name):
        stem = re.sub("(?:m|ft|feet)$", "", word)
        is_run_on = stem != word and stem != "r" and stem in _BUFFER | _DISTANCE | _SIZE
        found += [stem, word[len(stem) :]] if is_run_on else [word]
    return found


def _unit(table: Table, name: str) -> str:
    """The unit in a column's name, or throughout a column of units. Metres are the wider guess."""
    words = _words(name)
    if beside := table.find("unit") or table.find("units") or table.find("einheit"):
        stated = {vocabulary.key(text) for text in table.texts(beside)}
        words += stated if len(stated) == 1 else []
    return next((_UNIT_WORDS[word] for word in words if word in _UNIT_WORDS), "metres")


def _widths_m(table: Table, name: str, unit_m: float) -> Floats:
    def with_unit(text: str) -> float:
        if text in numerals.DASHES or text.lower() in _DITTO:
            return np.nan
        match = re.fullmatch(r"([\d.,]+) ?([^\W\d]+|['′’])\.?", text)
        number = numerals.read_number(match[1]) if match else None
        unit = _UNIT_WORDS.get(vocabulary.key(match[2]) or "ft") if match else None
        if number is not None and unit:
            return number * _UNITS[unit][0] / unit_m
        try:
            return LENGTH.read(text, "metric") / unit_m
        except ValueError:
            raise ValueError('is not a width. Write it like 10 or "30 ft".') from None

    widths_m = table.numbers(name, "no_spray", otherwise=with_unit) * unit_m
    for index, text in enumerate(table.texts(name)):
        if index and text.lower() in _DITTO:
            widths_m[index] = widths_m[index - 1]
    if (bad := (widths_m < 0) | (widths_m > _WIDEST_BUFFER_M)).any():
        raise InputError(
            "{where}: its buffer is not between 0 and {widest_buffer:,.0f}.",
            "no_spray",
            where=table.where(int(bad.argmax())),
            widest_buffer=LENGTH.of(_WIDEST_BUFFER_M),
        )
    return widths_m


NEARBY_M = 1_000.0

_SAME_FARM_M = 30_000.0

_WILD_M = 300.0

_WILD_SPREADS = 10


def placement_of(layer: Layer, boundary: Boundary, hints: FileHints, remarks: Remarks) -> Placement:
    """The reading that puts a layer's zones by the field."""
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
            "The zones in {source} ({extent}, as {describe}) are nowhere near the field, so they "
            "would protect nothing. Check the file and its CRS.",
            "no_spray",
            source=source,
            extent=crs.extent(xy),
            describe=crs.describe(given.crs),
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
    if len(bad := owner[~np.isfinite(local).all(axis=1)]):
        raise InputError(
            "{where} has impossible coordinates. Check them.", "no_spray", where=table.where(bad[0])
        )
    return shapely.set_coordinates(layer.shapes.copy(), local)


def _gaps_m(xy: Floats, field: Field) -> Floats:
    """The distances of points from the field's bounds."""
    low, high = np.reshape(field.boundary.bounds, (2, 2))
    return np.hypot(*np.maximum(0, np.maximum(low - xy, xy - high)).T)


def report_far(table: Table, gaps_m: Floats, remarks: Remarks) -> None:
    """Name the features that are far from the field, since a slip of one digit puts them there."""
    is_far: Bools = gaps_m > NEARBY_M
    if not is_far.any():
        return
    # A map of a whole farm is mostly far from any one field, but nobody typed its positions.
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
    """What a line or an area may have meant, if a corner is far from the rest; else nothing.

    That is the shape without the corner and, for an area, the circle across the corner's two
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
        "{where}: corner {first} lies {distance} from the others. The zone is kept clear both with "
        "and without it, but may miss ground. Correct the corner.",
        where=where,
        first=first + 1,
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


def _distance(metres: float) -> Message:
    if metres < NEARBY_M:
        return Message("{distance:,.0f}", distance=LENGTH.of(metres))
    return Message("{distance:,.1f}", distance=crs.DISTANCE.of(metres / 1000))
