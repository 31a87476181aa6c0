"""Read coordinates as people write them: in parts, with hemispheres, in pairs or by UTM zone."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.frame import transform
from prescription.base.messages import names, quoted
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.numerals import Cell
from prescription.files.tables.table import Table, as_text

_ANGLES = vocabulary.LONGITUDE | vocabulary.LATITUDE
_MINUTES = vocabulary.word_set(
    "m mm min mins minute minutes minuten minutos latm lonm latmin lonmin"
)
_SECONDS = vocabulary.word_set(
    "s ss sec secs second seconds sek sekunden secondes seg segundos lats lons latsec lonsec"
)
_ZONE = vocabulary.word_set("zone utmzone zona fuseau fuso huso utm")
_NOT_A_HEMISPHERE = vocabulary.word_set("aspect side half block plot zone")
_BANDS = "CDEFGHJKLMNPQRSTUVWX"
_BAND_M = 888_000.0
"""Eight degrees of latitude, roughly."""
_REGROUPED = re.compile(r"[-+]?\d{1,3}([.,])\d{3}(?:\1\d{3})+")
_GERMAN_LONGITUDE = vocabulary.word_set("lange laenge langengrad laengengrad")
_NEGATIVE = vocabulary.word_set("w west s south")
_PAIR = re.compile(r"\(?([-+]?\d+\.\d+)[,; ] *([-+]?\d+\.\d+)(?: [-\d. ]+)?\)?")
_LETTERED_PAIR = re.compile(r"(\d.*[NS])[,; ]*(\d.*[EW])|([NS].*?)[,; ]+([EW].*)")


def hemispheres(table: Table, name: str) -> set[str]:
    """The letters of hemispheres that the first angles of a column have."""
    cells = _with_letters(table, name).glance(name)
    texts = (cell for cell in cells[:20] if isinstance(cell, str))
    angles = (numerals.read_angle(it) for it in texts if numerals.read_grid_metres(it) is None)
    return {angle[1] for angle in angles if angle and angle[1]}


def read_axis(table: Table, name: str, setting: str) -> Floats:
    """One coordinate of each row, from numbers, angles or grid metres. Blanks are NaN."""

    def angle(text: str) -> float:
        if text in numerals.DASHES:
            return math.nan
        if (metres := numerals.read_grid_metres(text)) is not None:
            return metres
        if (found := numerals.read_angle(text)) is None:
            raise ValueError(
                "is not a coordinate. Write it like 52.13125 or 52°07'52.5\"N, or leave it blank."
            )
        if found[1] == "O" and not vocabulary.mentions(name, _GERMAN_LONGITUDE):
            raise ValueError("may be east (Ost) or west (oeste, ouest). Write E or W for O.")
        return found[0]

    values = _with_letters(table, name).numbers(name, setting, otherwise=angle)
    is_angle = vocabulary.mentions(name, _ANGLES)
    if is_angle and vocabulary.mentions(name, _NEGATIVE) and not (values < 0).any():
        table.remarks.note(
            "{source}: {name} is west or south, so it is negative.",
            source=table.source,
            name=quoted(name),
        )
        return -values
    return values


def split_pair(cell: Cell) -> tuple[float, float] | None:
    """The two angles in a cell, in the order written."""
    match = _PAIR.fullmatch(str(cell)) or _LETTERED_PAIR.fullmatch(str(cell))
    angles = [numerals.read_angle(part) for part in match.groups() if part] if match else [None]
    return (angles[0][0], angles[1][0]) if angles[0] and angles[1] else None


def with_whole_angles(table: Table) -> Table:
    """The table with degrees, minutes and seconds in neighbouring columns joined in the first."""
    cells = dict(table.cells)
    for index, name in enumerate(table.names):
        if name not in cells or not vocabulary.mentions(name, _ANGLES):
            continue
        if not table.holds(name, lambda it: re.fullmatch(r"[-+NSEW]? ?\d{1,3}°?", as_text(it))):
            continue
        parts = [name]
        for after, words in zip(table.names[index + 1 :], (_MINUTES, _SECONDS), strict=False):
            # Under a merged heading, the columns after the first have no name.
            is_unnamed = re.fullmatch(r"column \d+(?: \(.*\))?|\W+(?: \(column \d+\))?", after)
            if not (is_unnamed or vocabulary.mentions(after, words)):
                break
            if not table.holds(after, lambda it: re.match(r"[0-5]?\d(?!\d)", as_text(it))):
                break
            parts.append(after)
        if len(parts) > 1:
            rows = zip(*map(table.texts, parts), strict=True)
            # A blank among them would turn seconds into minutes, so it is kept as a fault.
            cells[name] = [" ".join(it or "?" for it in row) if any(row) else "" for row in rows]
            for part in parts[1:]:
                del cells[part]
            table.remarks.note(
                "{source}: the columns {parts} were read as one angle.",
                source=table.source,
                parts=names(parts),
            )
    return table if len(cells) == len(table.cells) else replace(table, cells=cells)


def _with_letters(table: Table, name: str) -> Table:
    """A column of angles joined to that of its hemisphere: the next, or ExifTool's "Ref"."""
    if not vocabulary.mentions(name, _ANGLES):
        return table
    is_latitude = vocabulary.mentions(name, vocabulary.LATITUDE)
    axis = {"N", "S", "NORTH", "SOUTH"} if is_latitude else {"E", "W", "EAST", "WEST"}
    following = table.names[table.names.index(name) + 1 :][:1]
    for other in filter(None, (table.find(f"{name} ref"), *following)):
        seen = {str(cell).upper() for cell in table.glance(other)}
        if len(seen) == 1 and seen <= axis and vocabulary.key(other) not in _NOT_A_HEMISPHERE:
            pairs = zip(table.texts(name), table.texts(other), strict=True)
            joined = [f"{a} {b}" if a and not re.search("[NSEW]$", a) else a for a, b in pairs]
            return replace(table, cells={name: joined})
    return table


def with_utm_zone(table: Table, xy: Floats) -> tuple[Floats, str | None]:
    """Eastings and northings in one UTM zone, and its CRS, if a column gives zones such as 13U."""
    is_placed = np.isfinite(xy).all(axis=1)
    for name in (it for it in table.names if vocabulary.mentions(it, _ZONE)):
        rows = zip(table.texts(name), xy.tolist(), strict=True)
        systems = np.array([_utm_crs(text, *place) for text, place in rows])
        if 2 * (systems != "").sum() > is_placed.sum():
            kinds, counts = np.unique(systems[systems != ""], return_counts=True)
            usual, xy = str(kinds[counts.argmax()]), xy.copy()
            for other in set(kinds.tolist()) - {usual}:
                moved = transform(other, usual, *xy[systems == other].T)
                xy[systems == other] = np.column_stack(moved)
            return xy, usual
    return xy, None


def _utm_crs(zone: str, east_m: float, north_m: float) -> str:
    """The CRS of a zone whose letter is a band of latitude or a hemisphere; "" if it is none."""
    match = re.fullmatch(rf"(\d\d?) ?([{_BANDS}])(ORTH|OUTH)?", zone.upper())
    if not match or not (1 <= int(match[1]) <= 60 and 1e5 < east_m < 9e5 and 0 < north_m < 1e7):
        return ""
    band = _BANDS.index(match[2]) - _BANDS.index("N")
    from_equator_m = north_m if band >= 0 else north_m - 1e7
    in_band = abs(from_equator_m - (band + 0.5) * _BAND_M) < 0.52 * _BAND_M and not match[3]
    if not (in_band or match[2] in "NS"):
        return ""
    is_north = band >= 0 if in_band else match[2] == "N"
    return f"EPSG:{(32600 if is_north else 32700) + int(match[1])}"


def check_decimal_points(table: Table, columns: tuple[str, ...]) -> None:
    """Refuse degrees whose decimal points a spreadsheet took for marks of thousands."""
    name = columns[0]
    is_spoilt = all(table.holds(it, lambda c: _REGROUPED.fullmatch(str(c))) for it in columns)
    if is_spoilt and vocabulary.mentions(name, _ANGLES):
        index, text = next(
            (i, it) for i, it in enumerate(table.texts(name)) if _REGROUPED.fullmatch(it)
        )
        raise InputError(
            "{where}: {text} in column {name} has lost its decimal point, which a spreadsheet took "
            "for a mark of thousands. Use the original file, or import its columns of positions as "
            "text.",
            where=table.where(index),
            text=quoted(text),
            name=quoted(name),
        )
