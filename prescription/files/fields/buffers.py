"""Read how far to keep clear of each zone, and draw buffers that are never too narrow."""

from __future__ import annotations

import math
import re

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.messages import Message, Remarks, quoted
from prescription.base.units import FOOT_M, LENGTH
from prescription.files.fields.outlines import single_parts
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.numerals import Cell
from prescription.files.tables.table import Table
from prescription.files.tables.vocabulary import word_set

_QUARTER_SEGMENTS = 16
_ROUNDING_M = 0.002
_FEW_VERTICES = 100
_PIECE_SEGMENTS = 16
_WIDEST_BUFFER_M = 1_000.0
RADIUS = word_set("radius radii rayon radio raio raggio straal radie umkreis schutzradius promien")
_BUFFER = RADIUS | word_set(
    "buffer buff buf bufferzone puffer pufferzone pufferstreifen setback clearance standoff margin "
    "abstand mindestabstand schutzabstand sicherheitsabstand gewasserabstand tampon znt "
    "amortiguamiento rispetto bufferstrook spuitvrij skyddsavstand bufor"
)
_DISTANCE = word_set(
    "distance dist distanz distancia distanza afstand avstand odleglosc r proximity away"
)
"""Also what a receiver calls the way to a waypoint, so large values are taken for that."""
_SIZE = word_set("diameter diam durchmesser diametre diametro width largeur ancho largura breedte")
_FILLER = word_set(
    "zone zona strip no spray nospray keep keepout out clear safety protection exclusion min "
    "minimum required label size well in en de di da of the securite seguridad seguranca "
    "sicurezza fascia"
)
_KEPT_CLEAR = word_set("zone zona strip nospray spray keep keepout exclusion safety protection")
"""With a unit of length, as in exclusion_m, these name a distance too."""
_NO_WIDTH = (
    vocabulary.LONGITUDE
    | vocabulary.LATITUDE
    | vocabulary.EASTING
    | vocabulary.NORTHING
    | vocabulary.ACCURACY
    | vocabulary.POSITION
    | vocabulary.BLOCK
    | vocabulary.MEASURE - {"size"}
    | word_set(
        "id fid gid oid objectid nr num number numero index order seq point pt wp waypoint "
        "corner vertex name label code type kind class category z ele elev elevation alt altitude "
        "height hohe depth tiefe profondeur time date year timestamp speed heading course bearing "
        "hdop pdop vdop sat sats satellites fix deg sec utm color colour opacity visibility "
        "tessellate extrude draworder count"
    )
)
"""Words that show a column of numbers to be no distance to keep."""
_UNITS = {
    "metres": (1.0, word_set("m metre metres meter meters metro metros metri metern mtr")),
    "feet": (FOOT_M, word_set("ft feet foot pi pied pieds pie pies fuss")),
    "yards": (3 * FOOT_M, word_set("yd yds yard yards")),
    "centimetres": (0.01, word_set("cm")),
    "kilometres": (1000.0, word_set("km")),
}
_UNIT_WORDS = {word: unit for unit, (_, words) in _UNITS.items() for word in words}
_UNIT_COLUMNS = ("unit", "units", "uom", "einheit", "unite", "unidad", "eenheid")
_DITTO = word_set("\" '' ” “ „ ″ 〃 ,, -\"- ditto dito do. dto. idem id. same")


def buffers_m(table: Table, is_area: Bools, least_m: float, remarks: Remarks) -> Floats:
    """Each feature's buffer: the widest of `least_m` and attributes such as buffer_ft or Radius.

    A point's diameter or a line's width is its own size, so half of it is added.
    """
    widths_m, sizes_m = np.full((2, len(table)), np.nan)
    for name in table.names:
        words, place = set(_words(name)), f"{table.source}: attribute {quoted(name)}"
        if not is_width_column(table, name):
            if _may_be_widths(table, name, are_areas=bool(is_area.all())):
                remarks.warn(
                    "{place} is not used. If it gives widths, call it buffer_m or buffer_ft.",
                    place=place,
                )
            continue
        is_sure = bool(words & _BUFFER)
        try:
            found_m, unit = _in_own_units(table, name)
        except InputError as error:
            if is_sure:
                raise
            remarks.warn("{place} is not used as a buffer. {error}", place=place, error=error)
            continue
        if is_sure or words & _DISTANCE or not words & _SIZE:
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
    if (blank := np.isnan(widths_m) & np.isnan(sizes_m)).any() and not np.isnan(widths_m).all():
        say = remarks.warn if (blank & ~is_area).any() else remarks.note
        say(
            Message(
                "{source}: only {--buffer} applies to {which}, with no width.",
                source=table.source,
                which=table.which(blank),
            )
        )
    return np.fmax(widths_m, least_m) + np.nan_to_num(sizes_m) / 2


def is_width_column(table: Table, name: str) -> bool:
    """Whether a column gives each feature a buffer or a size."""
    words = set(_words(name))
    is_named = words & (_BUFFER | _DISTANCE | _SIZE) or (
        words & _KEPT_CLEAR and words & _UNIT_WORDS.keys()
    )
    is_plain = words <= _BUFFER | _DISTANCE | _SIZE | _FILLER | _UNIT_WORDS.keys()
    if not (is_named and is_plain and table.glance(name)):
        return False
    return bool(words & _BUFFER) or _has_figures(table, name)


def names_buffer(name: str) -> bool:
    """Whether a column's name says that it is a buffer, whatever else it says."""
    return not _BUFFER.isdisjoint(_words(name))


def buffered(shape: shapely.Geometry, distance_m: float) -> shapely.Geometry:
    """At least all ground within a distance of a shape, and at most 2% and 3 mm farther."""
    if distance_m == 0 or shape.is_empty:
        return shape
    if shape.geom_type == "Point":
        return _buffer(shape, distance_m)
    parts = single_parts(shape)
    areas, others = (parts[(shapely.get_dimensions(parts) == 2) == it] for it in (True, False))
    points = others[shapely.get_dimensions(others) == 0]
    lines = np.append(shapely.get_rings(areas), others[shapely.get_dimensions(others) == 1])
    pieces = np.append(_pieces(lines, _PIECE_SEGMENTS), points)
    if shapely.get_num_coordinates(shape) <= _FEW_VERTICES:
        wide = _buffer(shape, distance_m)
    else:
        wide = shapely.union_all([shapely.union_all(_buffer(pieces, distance_m)), *areas])
    # GEOS smooths a line before it buffers it, and may drop a ring that it takes for an artefact.
    # The buffer of a single segment is convex, and suffers from neither.
    rim = wide.boundary
    shapely.prepare([wide, rim])
    is_short = shapely.dwithin(rim, pieces, distance_m) | ~shapely.intersects(wide, pieces)
    if is_short.any():
        segments = _pieces(pieces[is_short], 1)
        wide = shapely.union_all([wide, shapely.union_all(_buffer(segments, distance_m)), *areas])
    return wide


def _buffer(shapes: shapely.Geometry | Geometries, distance_m: float) -> shapely.Geometry:
    """A buffer's round corners are chords, which cut inside the circle.

    GEOS lets one span up to one and a half of its nominal angle, so the radius is raised by 0.3%,
    until even that chord clears.
    """
    half_chord = 1.5 * math.pi / (4 * _QUARTER_SEGMENTS)
    radius_m = distance_m / math.cos(half_chord) + _ROUNDING_M
    return shapely.buffer(shapes, radius_m, quad_segs=_QUARTER_SEGMENTS)


def _pieces(lines: Geometries, segments: int) -> Geometries:
    """Lines cut into pieces of at most so many segments."""
    pieces = [
        path[start : start + segments + 1]
        for path in map(shapely.get_coordinates, lines)
        for start in range(0, len(path) - 1, segments)
    ]
    if not pieces:
        return np.empty(0, object)
    owner = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    return np.asarray(shapely.linestrings(np.concatenate(pieces), indices=owner))


def _words(name: str) -> list[str]:
    """The words of a name, with a unit that was run on split off: BUFFERFT is buffer, ft."""
    found = []
    for word in vocabulary.words(name):
        stem = re.sub("(?:m|ft|feet)$", "", word)
        is_run_on = stem != word and stem != "r" and stem in _BUFFER | _DISTANCE | _SIZE
        found += [stem, word[len(stem) :]] if is_run_on else [word]
    return found


def _has_figures(table: Table, name: str) -> bool:
    return table.holds(name, lambda cell: re.match(r"[\d.,]", str(cell)))


def _may_be_widths(table: Table, name: str, *, are_areas: bool) -> bool:
    """Whether a column that is not used could still have been meant as the distance to keep."""
    words = {word.rstrip("0123456789") for word in _words(name)}
    if words & (_BUFFER | _DISTANCE - {"r"}):
        return _has_figures(table, name)
    if words & _NO_WIDTH or words <= {"zone", "column", ""} or "no" in _words(name)[-1:]:
        return False
    has_unit = words & _UNIT_WORDS.keys() or table.holds(name, _is_length)
    return (
        _has_figures(table, name) if has_unit else not are_areas and name in table.numeric_names()
    )


def _is_length(cell: Cell) -> bool:
    match = re.fullmatch(r"[\d.,]+ ?([^\W\d]+)\.?", str(cell))
    return match is not None and match[1].lower() in _UNIT_WORDS


def _in_own_units(table: Table, name: str) -> tuple[Floats, str]:
    """A column in metres, and its units: from its name, or else from a column of units.

    Where nothing says, metres are the wider guess.
    """
    named = next((_UNIT_WORDS[word] for word in _words(name) if word in _UNIT_WORDS), None)
    beside = None if named else next(filter(None, map(table.find, _UNIT_COLUMNS)), None)
    texts = table.texts(beside) if beside else [""] * len(table)
    units = [named or _UNIT_WORDS.get(vocabulary.key(text) or "m", "") for text in texts]
    for index, (unit, cell) in enumerate(zip(units, table.cells[name], strict=True)):
        if not unit and not numerals.is_missing(texts[index]) and numerals.is_number(cell):
            raise InputError(
                "{where}: {name} is in the unit {unit}, which weedrx does not know. Give it in m, "
                "ft, yd, cm or km, or put the unit in the column's name, as in buffer_m.",
                "no_spray",
                where=table.where(index),
                name=quoted(name),
                unit=quoted(texts[index]),
            )
    units = [unit or "metres" for unit in units]
    widths_m = np.full(len(table), np.nan)
    for unit in (used := dict.fromkeys(units)):
        own = np.array(units) == unit
        widths_m[own] = _widths_m(table.take(own), name, _UNITS[unit][0])
    for index, text in enumerate(table.texts(name)):
        if index and text.lower() in _DITTO:
            widths_m[index] = widths_m[index - 1]
    return widths_m, " and ".join(used)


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
    if (bad := (widths_m < 0) | (widths_m > _WIDEST_BUFFER_M)).any():
        raise InputError(
            "{where}: its buffer is not between 0 and {widest_buffer:,.0f}.",
            "no_spray",
            where=table.where(int(bad.argmax())),
            widest_buffer=LENGTH.of(_WIDEST_BUFFER_M),
        )
    return widths_m
