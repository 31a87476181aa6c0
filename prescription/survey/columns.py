"""Recognise the columns of a survey and their units, and choose the column of values."""

from __future__ import annotations

from collections.abc import Callable, Collection

from prescription.base.errors import InputError
from prescription.base.messages import Message, names, quoted
from prescription.files.positions.points import Points
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.numerals import Cell
from prescription.files.tables.table import Table, as_text
from prescription.files.tables.units import area_in_name, is_plain_unit
from prescription.files.tables.vocabulary import mentions, word_set, words

COUNT = word_set(
    "count counts plants plant weeds weed density dens seedlings anzahl pflanzen unkraut "
    "unkrauter dichte nombre comptage plantes densite adventices conteo recuento plantas "
    "densidad malezas contagem densidade piante densita aantal planten antal planter plantor"
)

NOT_PLANTS = word_set("cover coverage percent pct deckung deckungsgrad height biomass crop")
CONFIDENCE = word_set("confidence conf probability prob konfidenz confiance confianza")

IDENTIFIER = word_set(
    "id fid gid uuid objectid globalid name point pt punkt punto ponto punt no nr num number "
    "nummer waypoint wpt wp sample site station plot quadrat index title"
)

BOOKKEEPING = IDENTIFIER | word_set(
    "ele elev elevation alt altitude z accuracy acc rms hdop vdop pdop sat sats satellites fix "
    "speed heading course bearing zone utm time date datum year month day hour timestamp stage "
    "stratum order leg distance row col rep block transect buffer area esrignss"
)

SPECIES = word_set(
    "species spp sp taxon weed art unkraut unkrautart espece especie specie soort eppo"
)

_AIMED = word_set("aimed targeted targetted gezielt")
AIMED_MARKS = ("yes", "y", "x", "1", "true", "aimed", "targeted", "patch", "ja", "oui")
PLANNED_MARKS = ("", "-", "no", "n", "0", "false", "grid", "random", "planned", "nein", "non")
UNIT = word_set("unit units uom einheit unite unidad unidade unita eenheid enhet")
DATE = word_set("date datum fecha data dato day time timestamp datetime created visit surveyed")
_QUADRAT = word_set("quadrat quadrats frame rahmen zahlrahmen cadre")
_AREA = word_set("area size flache flaeche surface searched")


_NEVER_VALUES = (
    word_set("id sat sats satellite satellites code") | vocabulary.LONGITUDE | vocabulary.LATITUDE
)

_GENERIC = COUNT | word_set(
    "column per pro par por je of no number total quadrat frame m m2 ft ft2 qm sq square ha acre"
    " ac sf cm in x thousand thousands k"
)


class NoValuesError(InputError):
    """A table has no column that could hold the values."""


def is_quadrat_area(name: str) -> bool:
    """Whether a column gives the area searched, as quadrat_m2 and "Frame size (ft²)" do."""
    if mentions(name, COUNT) or "/" in name or "per" in words(name):
        return False
    rest = [word for word in words(name) if word not in _AREA]
    names_area = mentions(name, _QUADRAT) or (mentions(name, _AREA) and len(rest) <= 2)
    return names_area and is_plain_unit(area_in_name(name))


def aimed_column(table: Table, name: str | None) -> str | None:
    """The column that marks the samples which were aimed at a patch, if there is one."""
    if name:
        return table.column(name, "aimed")
    for other in (other for other in table.names if mentions(other, _AIMED)):
        # "Targeted weed" may hold a species.
        marks = {text.casefold() for text in table.texts(other)}
        if marks <= {*AIMED_MARKS, *PLANNED_MARKS} or vocabulary.key(other) in _AIMED:
            return other
    return None


def value_column(points: Points, name: str | None = None) -> str:
    """The column of that name or, without a name, the one obvious column of measurements."""
    table = points.table
    if name is not None:
        return table.column(name, "value")
    others = [other for other in table.numeric_names() if other not in points.position_columns]
    if others == [table.find("z")]:  # In a survey of weeds, z would be the height.
        return others[0]
    return obvious_column(table, points.position_columns)


def obvious_column(
    table: Table, taken: Collection[str], is_value: Callable[[Cell], object] = numerals.is_number
) -> str:
    """The one column that clearly holds the counts, or the only one that could be.

    A name such as "count" or "plants per m²" settles it. If two qualify, the user must choose.
    """
    possible = [name for name in table.names if name not in taken and may_be_values(table, name)]
    filled = [name for name in possible if table.holds(name, is_value)]
    # Identical columns count as one.
    filled = list({tuple(table.cells[name]): name for name in filled[::-1]}.values())[::-1]
    generic = [name for name in possible if _is_generic(name)]
    if not generic and any(_is_confidence(table, name) for name in table.names):
        filled = []  # A detector's list: its other numbers are classes and sizes.
    choice = [name for name in generic if name in filled] or generic or filled
    if len(choice) == 1 and not mentions(choice[0], NOT_PLANTS):
        others = [name for name in filled if name != choice[0]]
        hint = Message(" {--value} can choose {others} instead.", others=names(others))
        table.remarks.note(
            "{source}: took column {column} as the values.{alternatives}",
            source=table.source,
            column=quoted(choice[0]),
            alternatives=hint if others else "",
        )
        return choice[0]
    if len(choice) > 1:
        raise InputError(
            "{source}: the columns {columns} could each hold the counts. Choose with {--value}.",
            "value",
            source=table.source,
            columns=names(filled or choice, 30),
        )
    join = Message(", or add a sheet of counts with {--join}") if table.row_noun != "row" else ""
    raise NoValuesError(
        "{source}: no column of counts was found among {columns}. Name it with {--value}{or_join}.",
        "value",
        source=table.source,
        columns=names(table.names, 30) or "none",
        or_join=join,
    )


def column_place(table: Table, name: str) -> Message:
    """Name a table's column at the start of a message."""
    return Message("{source}, column {name}", source=table.source, name=quoted(name))


def _is_confidence(table: Table, name: str) -> bool:
    """A score of 0 to 3 is a scout's rating, but one of 0.87 is a detector's."""
    if mentions(name, CONFIDENCE):
        return True
    is_score = "score" in words(name)
    return is_score and table.holds(name, lambda c: 0 < (numerals.read_number(as_text(c)) or 0) < 1)


def _is_generic(name: str) -> bool:
    own = {word for word in words(name) if not word[0].isdigit()}
    says_plants = mentions(name, COUNT) or area_in_name(name)
    return bool(says_plants) and own <= _GENERIC


def may_be_values(table: Table, name: str) -> bool:
    """Whether a column is no number of a point, position, date or other bookkeeping."""
    if mentions(name, _NEVER_VALUES) or is_quadrat_area(name):
        return False
    if words(name)[:1] == ["name"]:
        return False
    if mentions(name, COUNT):
        return True
    clerical = BOOKKEEPING | vocabulary.EASTING | vocabulary.NORTHING | DATE
    head = [as_text(cell).lstrip("0") for cell in table.cells[name][:20]]
    is_serial = len(head) > 4 and head == [str(n) for n in range(1, len(head) + 1)]
    return not is_serial and bool(area_in_name(name) or not mentions(name, clerical))
