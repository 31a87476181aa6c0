"""From columns of counts to densities: which species, and in what area."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.messages import Message, counted, listing, names, quoted, suggest
from prescription.base.units import DENSITY, SMALL_AREA
from prescription.files.positions.columns import Positions
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.table import Table
from prescription.files.tables.units import NameUnit, area_in_name, is_plain_unit, unit_in_name
from prescription.survey.columns import (
    COUNT,
    NOT_PLANTS,
    SPECIES,
    UNIT,
    NoValuesError,
    aimed_column,
    column_place,
    is_quadrat_area,
    obvious_column,
)
from prescription.survey.entries import Classes, class_label, is_count, read_classes, read_counts
from prescription.survey.options import SurveyOptions
from prescription.survey.ratings import (
    column_of_words,
    is_rating_word,
    looks_like_scores,
    read_ratings,
    scores_hint,
    summed_ratings,
)
from prescription.survey.samples import MAX_DENSITY_M2, Ratings

_MAX_QUADRAT_M2 = 10_000
_LARGE_UNIT_M2 = 4000
_SUSPICIOUSLY_FEW_M2 = 0.5
"""Values per acre or hectare that never reach this have more likely lost a multiplier."""
_PER_QUADRAT = COUNT | vocabulary.word_set("per pro n no number quadrat frame sample each stems")
_NO_SPECIES = ("", "none", "noweeds", "clean", "keine", "na")


@dataclass(frozen=True, eq=False)
class Counts:
    """One species' densities. `index` gives each one's row in the table, from 0."""

    species: str
    index: Ints
    density_m2: Floats
    quadrat_m2: Floats | None
    ratings: Ratings | None = None

    def take(self, which: Ints | Bools) -> Counts:
        """Some of the samples."""
        return Counts(
            self.species,
            self.index[which],
            self.density_m2[which],
            None if self.quadrat_m2 is None else self.quadrat_m2[which],
            self.ratings and self.ratings.take(which),
        )


def read_species(
    found: Positions, options: SurveyOptions, class_order: Sequence[str] | None = None
) -> list[Counts]:
    """The densities of each species that the options ask for, from columns or from rows.

    `class_order` is as for `read_survey`.
    """
    table, classes = found.table, read_classes(options.classes)
    by = _species_column(table, classes, options.value)
    value, species = options.value, options.species
    if by is None and species and not value:
        value, species = species, None
    elif by and value and not species and _are_species(table, by, value):
        value, species = None, value
    elif by is None and species:
        table.remarks.warn(
            "{source} has no column of species, so {--species} is not used.", source=table.source
        )
    value = value or count_column(found, options, class_order or ())
    results = []
    for group in _groups(value, table.find):
        columns = [table.column(name, "value") for name in group]
        if used := set(columns) & set(found.columns):
            raise InputError(
                "Column {name} holds positions, not counts.", "value", name=quoted(used.pop())
            )
        parts = [
            _rated(table, name, classes, options, class_order)
            or _in_column(table, name, classes, options)
            for name in group
        ]
        whole = _added(table, "+".join(columns), parts)
        results += _by_species(found, by, whole, species, options) if by else [whole]
    unique = {counts.species: counts for counts in results}
    if len(unique) < len(results):
        raise InputError(
            "{source}: {--value} and {--species} name one species twice.",
            "value",
            source=table.source,
        )
    return [_without_blanks(table, counts) for counts in results]


def count_column(found: Positions, options: SurveyOptions, class_order: Sequence[str] = ()) -> str:
    """The one obvious column of counts or ratings."""
    table = found.table
    classes = {class_label(label): (0.0, 0.0) for label in class_order}
    classes |= read_classes(options.classes)
    others = _species_column(table, classes, None), aimed_column(table, options.aimed)
    taken = (*found.columns, *filter(None, others))
    try:
        return obvious_column(table, taken, lambda cell: is_count(cell, classes))
    except NoValuesError:
        if (name := column_of_words(table, taken)) is None:
            raise
    table.remarks.note(
        "{source}: took column {name} as the ratings.", source=table.source, name=quoted(name)
    )
    return name


def _added(table: Table, species: str, parts: list[Counts]) -> Counts:
    """The sum of several species at the same samples."""
    total = replace(parts[0], species=species)
    if len(parts) == 1:
        return total
    ratings = summed_ratings(table, [part.ratings for part in parts])
    density_m2 = np.sum([part.density_m2 for part in parts], axis=0)
    if ratings and ratings.bounds_m2 is None:
        density_m2 = np.where(np.isnan(density_m2), np.nan, ratings.rank)
    return replace(total, density_m2=density_m2, ratings=ratings)


def _rated(
    table: Table, given: str, classes: Classes, options: SurveyOptions, order: Sequence[str] | None
) -> Counts | None:
    """The ratings in every row of a column, with a NaN density for a blank; None for counts."""
    name, everywhere = table.column(given, "value"), np.arange(len(table))
    has_unit = options.quadrat or area_in_name(name) or _unit_column(table, name)
    has_unit = has_unit or any(map(is_quadrat_area, table.names))
    if (read := read_ratings(table, name, classes, order, has_unit=bool(has_unit))) is None:
        return None
    (ratings, rated), place = read, column_place(table, name)
    if ratings.bounds_m2 is None:
        table.remarks.note(
            "{place}: classes, from no weeds up: {names}.", place=place, names=names(ratings.names)
        )
        return Counts(name, everywhere, np.where(rated, ratings.rank, np.nan), None, ratings)
    area_m2, area = _area_of_bounds(table, name, rated, options)
    firsts = np.flatnonzero(rated)[np.unique(ratings.rank[rated], return_index=True)[1]]
    table.remarks.note(
        "{place}: ratings, as plants {area}: {classes}.",
        place=place,
        area=area,
        classes=listing(
            (
                f"{ratings.names[rank]} = {low:g}" + (f" to {high:g}" if high > low else "")
                for rank, (low, high) in zip(
                    ratings.rank[firsts], ratings.bounds_m2[firsts], strict=True
                )
            ),
            12,
        ),
    )
    bounds_m2 = ratings.bounds_m2 / area_m2[:, None]
    if (bounds_m2[rated] > MAX_DENSITY_M2).any():
        raise InputError(
            "{place}: a class reaches more than {limit:,.0f}. Check {--classes} and {--quadrat}.",
            "classes",
            place=place,
            limit=DENSITY.of(MAX_DENSITY_M2),
        )
    density_m2 = np.where(rated, bounds_m2.mean(axis=1), np.nan)
    return Counts(name, everywhere, density_m2, None, replace(ratings, bounds_m2=bounds_m2))


def _area_of_bounds(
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


def _groups(text: str, find: Callable[[str], str | None]) -> list[list[str]]:
    """The text a+b,c as [[a, b], [c]], but a name that itself holds such marks stays whole."""

    def split(whole: str, mark: str) -> list[str]:
        found = find(whole)
        if found is not None and found.count(mark) == whole.count(mark):
            return [whole]
        return [part.strip() for part in whole.split(mark) if part.strip()] or [whole]

    return [split(group, "+") for group in split(text, ",")]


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


def _in_column(table: Table, given: str, classes: Classes, options: SurveyOptions) -> Counts:
    """The densities in every row of a column, with NaN for a blank."""
    name = table.column(given, "value")
    counts = read_counts(table, name, classes)
    searched, searched_text = _quadrats(table, np.isfinite(counts), options)
    place = column_place(table, name)
    if "%" in name or vocabulary.mentions(name, NOT_PLANTS - {"crop"}):
        table.remarks.warn(
            "{place} does not sound like a count of plants, but is read as one.", place=place
        )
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
    if not classes and looks_like_scores(counts):
        table.remarks.warn(
            "{place} is read as counts. {hint}", place=place, hint=scores_hint(counts)
        )
    if searched is None and np.isfinite(frames_m2[np.isfinite(counts)]).all():
        searched = frames_m2
    with np.errstate(over="ignore"):
        density = counts / divisor
    if (divisor > _LARGE_UNIT_M2).any() and 0 < np.nanmax([0, *density]) < _SUSPICIOUSLY_FEW_M2:
        table.remarks.warn(
            "{place}: the greatest value is only {most:.2g}. If the values are in thousands, name "
            "the column like '1000 plants/ha'.",
            place=place,
            most=DENSITY.of(np.nanmax(density)),
        )
    if (density > MAX_DENSITY_M2).any():
        index = int(np.argmax(density > MAX_DENSITY_M2))
        raise InputError(
            "{where}: {count:g} in column {name} makes more than {limit:,.0f}. Check the cell, "
            "{--value} and {--quadrat}.",
            "value",
            where=table.where(index),
            count=counts[index],
            name=quoted(name),
            limit=DENSITY.of(MAX_DENSITY_M2),
        )
    return Counts(name, np.arange(len(table)), density, searched)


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


def _without_blanks(table: Table, counts: Counts) -> Counts:
    kept = np.isfinite(counts.density_m2)
    if not kept.any():
        raise InputError(
            "{source} has no counts of {species}: every cell is blank. Write 0 where no weed was "
            "found.",
            "value",
            source=table.source,
            species=quoted(counts.species),
        )
    if not kept.all():
        blank = np.isin(np.arange(len(table)), counts.index[~kept])
        table.remarks.warn(
            "{source}: skipped {which} with no count for {species}. A blank is missing, not zero.",
            source=table.source,
            which=table.which(blank),
            species=quoted(counts.species),
        )
    return counts.take(kept)


def _species_column(table: Table, classes: Classes, value: str | None) -> str | None:
    """The column that names each row's species, if the file has species in rows."""
    plain = SPECIES | {"name", "code", "common", "latin", "scientific", "type"}
    for name in table.names:
        if (
            vocabulary.mentions(name, SPECIES)
            and all(word in plain or word.isdecimal() for word in vocabulary.words(name))
            and name != table.find(value or "")
            and table.glance(name)
            and (
                vocabulary.key(name) in ("species", "speciescode")
                or not table.holds(
                    name, lambda it: is_count(it, classes) or is_rating_word(str(it))
                )
            )
        ):
            return name
    return None


def _are_species(table: Table, by: str, value: str) -> bool:
    """Whether --value names species in the rows rather than columns."""
    first = _groups(value, table.find)[0][0]
    known = set(map(vocabulary.key, set(table.texts(by))))
    return table.find(first) is None and vocabulary.key(first) in known


def _by_species(
    found: Positions, by: str, whole: Counts, wanted: str | None, options: SurveyOptions
) -> list[Counts]:
    """Turn a row for each species at each point into counts of each species asked for."""
    table = found.table
    texts = table.texts(by)
    keys = [key if (key := vocabulary.key(text)) not in _NO_SPECIES else "" for text in texts]
    labels = {key: text for text, key in sorted(zip(texts, keys, strict=True), reverse=True) if key}
    if len(labels) < 2 and not wanted:
        return [replace(whole, species=min(labels.values(), default=whole.species))]
    known = sorted(labels.values())
    if not wanted:
        raise InputError(
            "{source} has counts of {count} species in column {column}: {known}. Choose with "
            "{--species}: one name, a,b or all to map each, a+b or total to add them up.",
            "species",
            source=table.source,
            count=len(known),
            column=quoted(by),
            known=names(known),
        )
    if (nameless := (np.array(keys) == "") & (whole.density_m2 > 0)).any():
        raise InputError(
            "{where} has a count but no species.", where=table.where(int(nameless.argmax()))
        )

    def find(name: str) -> str | None:
        return labels.get(vocabulary.key(name))

    words = {"all": [[name] for name in known], "total": [known]}
    groups = words.get(wanted.lower()) or _groups(wanted, find)
    for name in (name for group in groups for name in group if find(name) is None):
        raise InputError(
            "{source} has no species {name}. {suggestion}",
            "species",
            source=table.source,
            name=quoted(name),
            suggestion=suggest(name, known),
        )
    # A quadrat is a position and, where several share a fix, the turn of its row there.
    turns: Counter[tuple[float, float, str]] = Counter()
    quadrats: dict[tuple[float, float, int], dict[str, int]] = {}
    for index, ((x, y), key) in enumerate(zip(found.xy.tolist(), keys, strict=True)):
        turns[x, y, key] += 1
        quadrats.setdefault((x, y, turns[x, y, key]), {})[key] = index
    rows = list(quadrats.values())
    chosen = [[find(name) or name for name in group] for group in groups]
    return [_summed(table, whole, rows, group, known, options) for group in chosen]


def _summed(
    table: Table,
    whole: Counts,
    quadrats: list[dict[str, int]],
    group: list[str],
    known: list[str],
    options: SurveyOptions,
) -> Counts:
    """The sum of some species in each quadrat, given the row of each species in it."""
    is_total = len(known) > 1 and group == known
    parts = []
    index = np.array([min(rows.values()) for rows in quadrats])
    kept = np.ones(len(quadrats), bool)
    for name in group:
        own = np.array([rows.get(vocabulary.key(name), -1) for rows in quadrats])
        is_clean = np.array(["" in rows for rows in quadrats]) & (whole.density_m2[index] == 0)
        parts.append(_or_zero(whole.take(own), own >= 0))
        index = np.where(own >= 0, own, index)
        if not (absent := (own < 0) & ~is_clean).any() or is_total:
            continue
        records_zeros = (whole.density_m2[own[own >= 0]] == 0).any()
        meaning = options.absent or ("missing" if records_zeros else None)
        what = Message(
            "{source} has no row for {name} at {points}",
            source=table.source,
            name=quoted(name),
            points=counted(absent.sum(), "point"),
        )
        if meaning is None:
            raise InputError(
                "{gap}. Give {--absent} zero if none grew there, or {--absent} missing if it was "
                "not looked for.",
                "absent",
                gap=what,
            )
        if options.absent:
            table.remarks.note("{gap}; taken as {meaning}.", gap=what, meaning=meaning)
        else:
            table.remarks.warn("{gap}; taken as missing, since it has zeros elsewhere.", gap=what)
        kept &= ~absent | (meaning == "zero")
    total = _added(table, "total" if is_total else "+".join(group), parts)
    return replace(total, index=index, quadrat_m2=whole.take(index).quadrat_m2).take(kept)


def _or_zero(counts: Counts, recorded: Bools) -> Counts:
    """The same samples, but without weeds wherever nothing was recorded."""
    if ratings := counts.ratings:
        bounds_m2 = ratings.bounds_m2
        bounds_m2 = None if bounds_m2 is None else np.where(recorded[:, None], bounds_m2, 0.0)
        ratings = Ratings(ratings.names, ratings.rank * recorded, bounds_m2)
    return replace(counts, density_m2=np.where(recorded, counts.density_m2, 0.0), ratings=ratings)
