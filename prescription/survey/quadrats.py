"""The area that a count stands for: its quadrat, or the unit in a name or a column."""

from __future__ import annotations

import numpy as np

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message, quoted
from prescription.base.units import SMALL_AREA
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.table import Table
from prescription.files.tables.units import NameUnit, area_in_name, is_plain_unit, unit_in_name
from prescription.survey.columns import (
    COUNT,
    UNIT,
    column_place,
    is_quadrat_area,
)
from prescription.survey.options import SurveyOptions
from prescription.survey.ratings import (
    looks_like_scores,
    scores_hint,
)

_MAX_QUADRAT_M2 = 10_000
_PER_QUADRAT = COUNT | vocabulary.word_set("per pro n no number quadrat frame sample each stems")


def areas_of_counts(
    table: Table, given: str, counts: Floats, options: SurveyOptions
) -> tuple[Floats, Floats | None]:
    """What each count is divided by to give plants per m², and its quadrat's area if known.

    `given` is the column's name as the user wrote it. A count of NaN is a blank.
    """
    name = table.column(given, "value")
    place = column_place(table, name)
    searched, searched_text = _quadrats(table, np.isfinite(counts), options)
    # A shapefile cuts plants_per_m2 to plants_per, but the name that the user gave still says.
    is_cut = len(vocabulary.key(given)) > len(vocabulary.key(name))
    own = settled_unit(table, given if is_cut or not area_in_name(name) else name, "value")
    divisor, frames_m2 = np.full((2, len(table)), np.nan)
    for unit, origin, rows in _units(table, name, own, np.isfinite(counts)):
        if unit.area_m2 is not None:
            area = SMALL_AREA.show(unit.area_m2, options.unit_system, ",.5g").removeprefix("1 ")
            plants = "plants" if unit.plants == 1 else f"units of {unit.plants:,.0f} plants"
            rest = "" if searched is None else ", from " + searched_text
            table.remarks.note(
                "{place}: {plants} per {area}, as {origin} says{rest}.",
                place=place,
                plants=plants,
                area=area,
                origin=origin,
                rest=rest,
            )
            divisor[rows] = unit.area_m2 / unit.plants
            frames_m2[rows] = unit.area_m2 if _is_a_frame(unit) else np.nan
        elif searched is None:
            raise _no_quadrat(place, options, counts)
        else:
            divisor[rows] = searched[rows] / unit.plants
            _report_quadrats(table, name, unit, searched, searched_text, options)
    if searched is None and np.isfinite(frames_m2[np.isfinite(counts)]).all():
        searched = frames_m2
    return divisor, searched


def has_unit(table: Table, name: str, options: SurveyOptions) -> bool:
    """Whether the options or the table say in what area a column's values were found."""
    stated = options.quadrat or area_in_name(name) or _unit_column(table, name)
    return bool(stated) or any(map(is_quadrat_area, table.names))


def areas_of_ratings(
    table: Table, name: str, rated: Bools, options: SurveyOptions
) -> tuple[Floats, str]:
    """The area that the bounds of a class refer to in each row, and the words for it."""
    searched, text = _quadrats(table, rated, options)
    usual_m2 = 1 / SMALL_AREA.convert(1.0, options.unit_system)
    area_m2 = np.full(len(table), usual_m2) if searched is None else searched.copy()
    words = "in " + text if text else "per " + Message(SMALL_AREA.unit(options.unit_system))
    for unit, origin, rows in _units(table, name, settled_unit(table, name, "value"), rated):
        if unit.area_m2:
            area_m2[rows], words = unit.area_m2 / unit.plants, f"in the unit that {origin} gives"
    return area_m2, words


def settled_unit(table: Table, name: str, setting: str) -> NameUnit:
    """The unit in a column's name. A multiplier that can be read in two ways is an error."""
    unit = unit_in_name(name)
    if unit.doubt:
        raise InputError(
            "{source}: {multiplier} in {name} may be a multiplier, and it is not clear which way. "
            "Write the unit as plants/m2 if the values are plain numbers of plants, or like "
            "'thousand plants/ha' if each stands for many.",
            setting,
            source=table.source,
            multiplier=quoted(unit.doubt),
            name=quoted(name),
        )
    return unit


def _units(
    table: Table, name: str, own: NameUnit, filled: Bools
) -> list[tuple[NameUnit, str, Bools]]:
    """Each unit that a column's values are in, where that is written, and the rows that have it."""
    column = _unit_column(table, name)
    if column is None:
        return [(own, "its name", np.ones(len(table), bool))]
    texts = np.array(["" if numerals.is_missing(text) else text for text in table.texts(column)])
    stated = set(texts[filled].tolist())
    found = []
    for text in sorted(stated):
        rows = filled & (texts == text)
        where = table.where(int(rows.argmax())) + f": column {quoted(column)}"
        # A unit that is written once stands for the whole column.
        text = max(stated) if not text and len(stated) == 2 and not own.area_m2 else text
        unit = settled_unit(table, f"per {text}" if text in ("ha", "ac") else text, "value")
        is_clear = _is_per_quadrat(text) if text else own.area_m2 or len(stated) == 1
        if unit.area_m2 is None and not is_clear:
            raise InputError(
                "{where} holds {text}, which is no unit of plants in an area. Write it like "
                "plants/m2, plants/ft2 or per quadrat.",
                "value",
                where=where,
                text=quoted(text),
            )
        if own.area_m2 and unit.area_m2 and not np.isclose(own.area_m2, unit.area_m2):
            raise InputError(
                "{where} says {text}, but the counts are named {name}. Correct one of the two.",
                "value",
                where=where,
                text=quoted(text),
                name=quoted(name),
            )
        plants = max(own.plants, unit.plants)
        origin = f"column {quoted(column)}" if unit.area_m2 else "its name"
        found.append((NameUnit(unit.area_m2 or own.area_m2, plants), origin, rows))
    return found


def _unit_column(table: Table, name: str) -> str | None:
    """The column that gives each count's unit: "unit", or "count unit" beside "count"."""
    subjects = COUNT | {"of", "measure", "measurement", "value", *vocabulary.words(name)}
    columns = [
        other
        for other in table.names
        if vocabulary.mentions(other, UNIT) and set(vocabulary.words(other)) <= UNIT | subjects
        # "Unit" may as well be a part of the farm, or the receiver.
        if other != name and any(map(_is_count_unit, set(table.texts(other))))
    ]
    named = [it for it in columns if set(vocabulary.words(name)) <= set(vocabulary.words(it))]
    return next(iter(named or columns), None)


def _is_count_unit(text: str) -> bool:
    return bool(text) and bool(area_in_name(text) or "%" in text or _is_per_quadrat(text))


def _is_per_quadrat(text: str) -> bool:
    return "%" not in text and set(vocabulary.words(text)) <= _PER_QUADRAT


def _no_quadrat(place: str, options: SurveyOptions, counts: Floats) -> InputError:
    # Advice in the wrong unit would be followed, and make every density ten times off.
    unit = SMALL_AREA.unit(options.unit_system)
    return InputError(
        "{place}: the area that was searched for each count is not known. Give {--quadrat} in "
        '{unit}, or with its unit ("0.25 m2", "1 ft2"); 1 if the values are already per '
        "{unit}. Or name the column like plants_per_m2.{hint}",
        "quadrat",
        place=place,
        unit=unit,
        hint=" " + scores_hint(counts) if looks_like_scores(counts) else "",
    )


def _report_quadrats(
    table: Table, name: str, unit: NameUnit, searched: Floats, text: str, options: SurveyOptions
) -> None:
    place = column_place(table, name)
    table.remarks.note("{place}: plants counted in {text}.", place=place, text=text)
    if unit.plants != 1:
        table.remarks.warn(
            "{place}: by its name, each 1 is read as {plants:,.0f} plants.",
            place=place,
            plants=unit.plants,
        )
    if vocabulary.mentions(name, frozenset(["density", "dichte"])) and (searched != 1).any():
        table.remarks.warn(
            "{place} is read as plants per quadrat. If it is per {unit} already, give {--quadrat} "
            "1.",
            place=place,
            unit=SMALL_AREA.unit(options.unit_system),
        )


def _is_a_frame(unit: NameUnit) -> bool:
    """Nobody scales counts to 0.25 m², so that is the frame; 1 m² or 1 ft² may be just a unit."""
    return unit.plants == 1 and not is_plain_unit(unit.area_m2)


def _quadrats(table: Table, needed: Bools, options: SurveyOptions) -> tuple[Floats | None, str]:
    """The area searched in each row, and a description of it for messages."""
    columns = [name for name in table.names if is_quadrat_area(name)]
    columns = [name for name in columns if table.glance(name)]
    size = SMALL_AREA.of(options.quadrat or 0)
    if options.quadrat:  # A bare area_m2 may be a patch's or the field's.
        columns = [name for name in columns if not vocabulary.key(name).startswith("area")]
    if len(columns) != 1:
        if options.quadrat is None:
            return None, ""
        return np.full(len(table), options.quadrat), Message("quadrats of {size:.4g}", size=size)
    (name,) = columns
    areas = table.numbers(name, "quadrat") * (area_in_name(name) or 1)
    if options.quadrat:
        if not np.allclose(areas[np.isfinite(areas)], options.quadrat, rtol=1e-3):
            table.remarks.warn(
                "{source}: column {name} gives the quadrats' areas, and differs from the "
                "{size:.4g} of {--quadrat}. The column is used wherever it is filled.",
                source=table.source,
                name=quoted(name),
                size=size,
            )
        areas[np.isnan(areas)] = options.quadrat
    if (bad := needed & ~((areas > 0) & (areas <= _MAX_QUADRAT_M2))).any():
        raise InputError(
            "{where}: column {name} gives no usable area for this count. Correct it, or give "
            "{--quadrat} for the blank cells.",
            "quadrat",
            where=table.where(int(bad.argmax())),
            name=quoted(name),
        )
    areas[~(areas > 0)] = np.nan
    return areas, f"quadrats whose area is in column {quoted(name)}"
