"""How far to keep clear of each no-spray feature, by its own attributes."""

from __future__ import annotations

import re

import numpy as np

from prescription.arrays import Bools, Floats
from prescription.errors import InputError
from prescription.remarks import Remarks, quoted
from prescription.tables import numerals, vocabulary
from prescription.tables.table import Table
from prescription.tables.vocabulary import word_set
from prescription.units import FOOT_M, LENGTH, UnitSystem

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


def buffers_m(
    table: Table, is_area: Bools, least_m: float, remarks: Remarks, units: UnitSystem
) -> Floats:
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
                    f"{place} is not used. If it gives widths, call it buffer_m or buffer_ft."
                )
            continue
        unit = _unit(table, name)
        try:
            found_m = _widths_m(table, name, _UNITS[unit][0], units)
        except InputError as error:
            if is_sure:
                raise
            remarks.warn(f"{place} is not used as a buffer. {error}")
            continue
        if is_sure or words & _DISTANCE:
            widths_m = np.fmax(widths_m, found_m)
            remarks.note(f"{place} gives buffers in {unit}; --buffer applies where it is wider.")
        elif not is_area.all():
            sizes_m = np.fmax(sizes_m, np.where(is_area, np.nan, found_m))
            remarks.note(f"{place} gives sizes in {unit}; half of each is added to its buffer.")
    if (blank := np.isnan(widths_m)).any() and not blank.all():
        say = remarks.warn if (blank & ~is_area).any() else remarks.note
        say(f"{table.source}: only --buffer applies to {table.which(blank)}, with no width.")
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


def _widths_m(table: Table, name: str, unit_m: float, units: UnitSystem) -> Floats:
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
        except InputError:
            raise ValueError('is not a width. Write it like 10 or "30 ft".') from None

    widths_m = table.numbers(name, "no_spray", otherwise=with_unit) * unit_m
    for index, text in enumerate(table.texts(name)):
        if index and text.lower() in _DITTO:
            widths_m[index] = widths_m[index - 1]
    if (bad := (widths_m < 0) | (widths_m > _WIDEST_BUFFER_M)).any():
        raise InputError(
            f"{table.where(int(bad.argmax()))}: its buffer is not between 0 and "
            f"{LENGTH.show(_WIDEST_BUFFER_M, units, ',.0f')}.",
            "no_spray",
        )
    return widths_m
