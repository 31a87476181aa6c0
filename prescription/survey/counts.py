"""From columns of counts or ratings to the densities of each species."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.messages import Message, counted, listing, names, quoted, suggest
from prescription.base.units import DENSITY
from prescription.files.positions.columns import Positions
from prescription.files.tables import vocabulary
from prescription.files.tables.table import Table
from prescription.survey.columns import (
    NOT_PLANTS,
    SPECIES,
    NoValuesError,
    aimed_column,
    column_place,
    obvious_column,
)
from prescription.survey.entries import Classes, class_label, is_count, read_classes, read_counts
from prescription.survey.options import SurveyOptions
from prescription.survey.quadrats import areas_of_counts, areas_of_ratings, has_unit
from prescription.survey.ratings import (
    column_of_words,
    is_rating_word,
    looks_like_scores,
    read_ratings,
    scores_hint,
    summed_ratings,
)
from prescription.survey.samples import MAX_DENSITY_M2, Ratings

_LARGE_UNIT_M2 = 4000
_SUSPICIOUSLY_FEW_M2 = 0.5
"""Values per acre or hectare that never reach this have more likely lost a multiplier."""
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
    read = read_ratings(table, name, classes, order, has_unit=has_unit(table, name, options))
    if read is None:
        return None
    (ratings, rated), place = read, column_place(table, name)
    if ratings.bounds_m2 is None:
        table.remarks.note(
            "{place}: classes, from no weeds up: {names}.", place=place, names=names(ratings.names)
        )
        return Counts(name, everywhere, np.where(rated, ratings.rank, np.nan), None, ratings)
    area_m2, area = areas_of_ratings(table, name, rated, options)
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


def _groups(text: str, find: Callable[[str], str | None]) -> list[list[str]]:
    """The text a+b,c as [[a, b], [c]], but a name that itself holds such marks stays whole."""

    def split(whole: str, mark: str) -> list[str]:
        found = find(whole)
        if found is not None and found.count(mark) == whole.count(mark):
            return [whole]
        return [part.strip() for part in whole.split(mark) if part.strip()] or [whole]

    return [split(group, "+") for group in split(text, ",")]


def _in_column(table: Table, given: str, classes: Classes, options: SurveyOptions) -> Counts:
    """The densities in every row of a column, with NaN for a blank."""
    name = table.column(given, "value")
    counts = read_counts(table, name, classes)
    place = column_place(table, name)
    if "%" in name or vocabulary.mentions(name, NOT_PLANTS - {"crop"}):
        table.remarks.warn(
            "{place} does not sound like a count of plants, but is read as one.", place=place
        )
    divisor, searched = areas_of_counts(table, given, counts, options)
    if not classes and looks_like_scores(counts):
        table.remarks.warn(
            "{place} is read as counts. {hint}", place=place, hint=scores_hint(counts)
        )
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
