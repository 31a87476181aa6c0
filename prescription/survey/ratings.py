"""Ratings, scores and presence: columns whose entries are classes, and must not pass for counts."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message, listing, names, quoted
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.table import Table
from prescription.files.tables.units import area_in_name
from prescription.files.tables.vocabulary import word_set
from prescription.survey.columns import column_place, may_be_values
from prescription.survey.entries import Bounds, Classes, class_label, entry_bounds
from prescription.survey.samples import Ratings

_RATING = word_set(
    "score scores class classes rating ratings rated level levels presence present rank grade "
    "category severity pressure infestation bonitur boniturnote klasse stufe befall classe niveau "
    "clase nivel presencia livello"
)
_LADDER = (
    "none,no,n,nil,zero,absent,clean,clear,false,no weeds,kein,keine,nein,non,aucun",
    "trace,tr,rare,very low,very light,very few",
    "low,l,light,few,sparse,slight,thin,scattered,occasional,gering,wenig,niedrig,faible,bajo",
    "medium,m,med,moderate,mid,some,frequent,common,mittel,moyen,medio",
    "yes,y,x,true,present,ja,oui,si",
    "high,h,heavy,many,dense,thick,abundant,lots,hoch,stark,viel,fort,alto",
    "very high,vh,very heavy,very dense,severe,extreme,dominant,sehr hoch",
)
_RUNG = {word: rung for rung, words in enumerate(_LADDER) for word in words.split(",")}
_MOST_CLASSES = 12
_MANY_ROWS = 20
_HIGHEST_SCORE = 5
OPEN_REACH = 5
"""An open top class is taken to end at this many times its start, as the usual scales' steps do."""
_PRESENCE_END = 50
"""A class such as yes=1+ holds every place with weeds, so it is taken to reach at least this."""


def is_rating_word(text: str) -> bool:
    """Whether an entry is a usual word for how weedy a place is, such as low or yes."""
    return class_label(text) in _RUNG


def classes_in(texts: Collection[str]) -> list[str]:
    """The weedy classes among some entries, lowest first, if most are usual words such as low."""
    labels = {class_label(text) for text in set(texts) if not numerals.is_missing(text)}
    usual = [label for label in labels if label in _RUNG]
    if 2 * len(usual) <= len(labels):
        return []
    return sorted((label for label in usual if _RUNG[label]), key=_RUNG.__getitem__)


def column_of_words(table: Table, taken: Collection[str]) -> str | None:
    """The one column that holds ratings in words, for a table without a column of counts."""
    few = [
        name
        for name in table.names
        if name not in taken and may_be_values(table, name)
        if 0 < len(set(table.glance(name))) <= _MOST_CLASSES
        if not table.holds(name, numerals.is_number)
    ]
    worded = [name for name in few if table.holds(name, lambda cell: is_rating_word(str(cell)))]
    named = [name for name in worded or few if vocabulary.mentions(name, _RATING - {"class"})]
    if len(choice := named or worded) > 1:
        raise InputError(
            "{source}: the columns {columns} could each hold the ratings. Choose with {--value}.",
            "value",
            source=table.source,
            columns=names(choice, 30),
        )
    return choice[0] if choice else None


def read_ratings(
    table: Table, name: str, classes: Classes, order: Sequence[str] | None, *, has_unit: bool
) -> tuple[Ratings, Bools] | None:
    """A column as ratings, and which rows have one; None if it holds counts.

    Args:
        table: Gets the notes and warnings.
        name: The column.
        classes: The bounds of each class. They are returned as written, in no particular unit.
        order: If not None, classes need no bounds. It names any that are known, lowest first.
        has_unit: Whether the column could be read as counts, since their area is known.
    """
    texts = table.texts(name)
    label_of = {text: "" if numerals.is_missing(text) else class_label(text) for text in set(texts)}
    labels = [label_of[text] for text in texts]
    skipped = {"", "-"} - set(classes) | {it for it in classes if math.isnan(classes[it][0])}
    found = set(labels) - skipped
    if "-" in labels and "-" not in classes and not any(map(is_clean, found)):
        skipped.remove("-")  # It may mean no weeds, so the user has to say.
        found.add("-")
    if not found:
        return None
    if bounds := _bounds_of(found, classes):
        bounds = _closed(table, name, bounds, found)
        ranked = sorted(bounds, key=lambda label: bounds[label][::-1])
        clean = [label for label in ranked if not bounds[label][1]]
    elif classes or not _are_classes(table, name, found, order, has_unit=has_unit):
        return None
    elif order is None:
        raise _no_bounds(table, name, found)
    else:
        ranked = _in_order(table, name, found, [class_label(label) for label in order])
        clean = [label for label in ranked if is_clean(label)]
    scale = (next(iter(clean), "none"), *(label for label in ranked if label not in clean))
    rank_of = {label: rank for rank, label in enumerate(scale)}
    rank = np.array([rank_of.get(label, 0) for label in labels])
    table_of_bounds = np.array([(0.0, 0.0), *(bounds.get(it, (0.0, 0.0)) for it in scale[1:])])
    rated = np.array([label not in skipped for label in labels])
    return Ratings(scale, rank, table_of_bounds[rank] if bounds else None), rated


def summed_ratings(table: Table, parts: Sequence[Ratings | None]) -> Ratings | None:
    """Several species' ratings as one: bounds add up, and a sample has its highest class.

    None if any of the species was counted. The middles of the others' bounds then stand for them.
    """
    rated = [part for part in parts if part]
    bounds = [part.bounds_m2 for part in rated if part.bounds_m2 is not None]
    if len(bounds) == len(rated) < len(parts):
        return None
    if len(rated) < len(parts) or len(bounds) not in (0, len(parts)):
        raise InputError(
            "{source}: classes without bounds cannot be added to counts. Give {--classes}.",
            "classes",
            source=table.source,
        )
    labels = list(dict.fromkeys(label for part in rated for label in part.names[1:]))
    scale = (rated[0].names[0], *(in_rising_order(labels) or labels))
    ranks = [np.array([0, *map(scale.index, part.names[1:])])[part.rank] for part in rated]
    return Ratings(scale, np.max(ranks, axis=0), np.sum(bounds, axis=0) if bounds else None)


def looks_like_scores(values: Floats) -> bool:
    """Whether many values are all whole numbers from 0 to 5, as scores are and few counts are."""
    values = values[np.isfinite(values)]
    are_small = len(values) >= _MANY_ROWS and 0 < values.max() <= _HIGHEST_SCORE
    return bool(are_small and (values == values.round()).all())


def scores_hint(values: Floats) -> Message:
    """Say what to do if some small whole numbers are scores."""
    found = [f"{value:g}" for value in np.unique(values[np.isfinite(values)])]
    return Message(
        "It holds only {found}. If these are scores or presence and not counts of plants, say "
        "what each stands for with {--classes}, as in {--classes} {example}.",
        found=listing(found),
        example=_example(found),
    )


def _bounds_of(found: set[str], classes: Classes) -> dict[str, Bounds]:
    """The bounds of a scale that holds every entry, if there is one.

    It is the user's, or one of ranges that speak for themselves, such as 0, 1-5, 6-20 and 20+.
    """
    given = {label: bounds for label, bounds in classes.items() if not math.isnan(bounds[0])}
    is_numbered = any(map(numerals.is_number, classes))
    for label in found - set(given):
        own = (0.0, 0.0) if is_clean(label) else entry_bounds(label)
        if is_numbered or own is None or 0 < own[0] == own[1]:
            return {}
        given[label] = own
    has_weeds = any(given[label][1] for label in found)
    is_scale = has_weeds or (found <= set(classes) and any(high for _, high in given.values()))
    return given if is_scale else {}


def _closed(
    table: Table, name: str, bounds: dict[str, Bounds], found: set[str]
) -> dict[str, Bounds]:
    """Give each open class an upper bound, and warn of those that the survey uses."""
    closed, place = dict(bounds), column_place(table, name)
    is_graded = any(0 < high < math.inf for _, high in bounds.values())
    for label, (low, high) in bounds.items():
        if high < math.inf:
            continue
        if not low:
            raise InputError(
                "{place}: class {label} has no bounds. Give them with {--classes}, as in yes=1-50.",
                "classes",
                place=place,
                label=quoted(label),
            )
        closed[label] = low, max(low * OPEN_REACH, 0 if is_graded else _PRESENCE_END)
        if label in found:
            table.remarks.warn(
                "{place}: class {label} has no upper bound, so {low:g} to {high:g} is assumed. "
                "The field's mean density depends on that guess. Give the most that you saw in "
                "{--classes}, as in {label_as_typed}={low:g}-{high:g}.",
                place=place,
                label=quoted(label),
                label_as_typed=label,
                low=low,
                high=closed[label][1],
            )
    return closed


def _are_classes(
    table: Table, name: str, found: set[str], order: Sequence[str] | None, *, has_unit: bool
) -> bool:
    """Whether entries without bounds are classes, by their words or by the column's name."""
    weedy = {label for label in found if not is_clean(label)}
    if order and weedy <= set(map(class_label, order)):
        return True
    if len(found) > _MOST_CLASSES:
        return False
    numbers = [numerals.read_number(label) for label in found - {"-"}]
    if all(number is None or number == 0 for number in numbers):
        # Words such as "tr" and "none" are counts. So are comments such as "WO 12".
        words = [label for label in found - {"0", "-"} if entry_bounds(label) is None]
        if any(not any(map(str.isdigit, word)) for word in words):
            return True
    if area_in_name(name):
        return False
    if vocabulary.mentions(name, _RATING):
        return True
    is_small = all(number in range(_HIGHEST_SCORE + 1) for number in numbers)
    return order is not None and is_small and not has_unit


def _in_order(table: Table, name: str, found: set[str], order: list[str]) -> list[str]:
    """Classes from the lowest up: by number, by the usual words, or as the caller lists them."""
    labels = list(dict.fromkeys([*order, *sorted(found)]))
    if "-" in found and "-" not in order:
        raise InputError(
            "{place} has dashes, which may mean no weeds or not rated. Write 0 or none for no "
            "weeds, and leave the others blank.",
            "value",
            place=column_place(table, name),
        )
    ranked = in_rising_order(labels)
    if order and (unknown := [it for it in found if it not in order and not is_clean(it)]):
        raise InputError(
            "{place} has the classes {unknown}, which are not among those given: {given}.",
            place=column_place(table, name),
            unknown=names(in_rising_order(unknown) or sorted(unknown)),
            given=names(order),
        )
    is_presence = len(labels) == 2 and any(map(is_clean, labels))
    if not (ranked or order or is_presence):
        raise _no_bounds(table, name, found)
    return ranked or labels


def in_rising_order(labels: Collection[str]) -> list[str] | None:
    """Labels from the lowest class up; None unless they are all numbers or all usual words."""
    weedy = [label for label in labels if not is_clean(label)]
    clean = [label for label in labels if is_clean(label)]
    if all(map(numerals.is_number, weedy)):
        return clean + sorted(weedy, key=lambda label: numerals.read_number(label) or 0.0)
    return clean + sorted(weedy, key=_RUNG.__getitem__) if set(weedy) <= set(_RUNG) else None


def is_clean(label: str) -> bool:
    """Whether a class, as `class_label` spells it, means no weeds."""
    return label == "0" or _RUNG.get(label) == 0


def _no_bounds(table: Table, name: str, found: set[str]) -> InputError:
    labels = in_rising_order(sorted(found)) or sorted(found, key=lambda it: (not is_clean(it), it))
    return InputError(
        "{place} holds classes, not counts: {found}. Say how many plants each stands for with "
        "{--classes}, as in {--classes} {example} (these bounds only show the form). If they are "
        "counts after all, name the column count.",
        "classes",
        place=column_place(table, name),
        found=names(labels),
        example=_example(labels),
    )


def _example(labels: Sequence[str]) -> str:
    """A value for --classes with the user's own labels, which are in rising order."""
    weedy = [label for label in labels if not is_clean(label) and label != "-"]
    edges = [0, 50] if len(weedy) == 1 else [0, 5, 20, 50, *(100 * 2**k for k in range(len(weedy)))]
    items = [f"{label}=0" for label in labels if label not in weedy]
    items += [f"{label}={edges[k] + 1}-{edges[k + 1]}" for k, label in enumerate(weedy)]
    text = ",".join(items)
    return f'"{text}"' if " " in text else text
