"""Patches of weeds drawn as polygons, and the class that each was given."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from prescription.base.arrays import Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.messages import listing, names, quoted
from prescription.base.units import SMALL_AREA
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.table import Table
from prescription.imagery.options import DenseMapOptions
from prescription.survey.entries import Bounds, class_label, read_classes
from prescription.survey.ratings import OPEN_REACH, in_rising_order, is_clean, is_rating_word

_CLASS_WORDS = vocabulary.word_set(
    "class classes level rating score grade category severity pressure infestation density weeds "
    "klasse stufe befall classe niveau clase nivel"
)
_ID_WORDS = vocabulary.word_set("id fid objectid no nr number")


@dataclass(frozen=True, eq=False)
class Patches:
    """Outlines in local metres, and how weedy each is.

    Attributes:
        bounds: The least and the most of each, shape (patches, 2), in the unit of the
            observation's values; with `class_names`, its rank among those.
        class_names: The classes from no weeds up, if only their order is known.
        is_rated: Whether the patches were given classes.
    """

    shapes: Geometries
    bounds: Floats
    class_names: tuple[str, ...] = ()
    is_rated: bool = False


def class_bounds_m2(options: DenseMapOptions) -> dict[str, Bounds]:
    """The densities that `--classes` stand for. They count plants in a quadrat, or a unit area."""
    area_m2 = options.quadrat or 1 / SMALL_AREA.convert(1.0, options.unit_system)
    return {
        label: (low / area_m2, high / area_m2)
        for label, (low, high) in read_classes(options.classes).items()
        if not math.isnan(low)
    }


def read_patch_classes(
    table: Table, options: DenseMapOptions
) -> tuple[Floats, tuple[str, ...]] | None:
    """Each patch's bounds and the classes' names, as `Patches` holds them; None without classes."""
    bounds_m2 = class_bounds_m2(options) if options.rates_patches else {}
    if not bounds_m2 and (options.needs.densities or options.amount_column):
        return None
    known = list(bounds_m2 or options.needs.class_order or ())
    # One name alone may be a threshold, which leaves the other classes to the usual words.
    is_listed = bool(bounds_m2 or options.needs.lists_classes)
    column = options.amount_column or (None if options.weed_codes else options.class_column)
    column = column or _class_column(table, known, is_listed=is_listed)
    if column is None:
        if not known:
            return None
        raise InputError(
            "No column of {source} holds the classes {known}. Its columns are: {columns}. Name "
            "each patch by its class, or spray them all with {--spray-above any}.",
            "classes" if bounds_m2 else "class_rates",
            source=table.source,
            known=names(known),
            columns=names(table.names) or "none",
        )
    texts = table.texts(column, "class_column")
    label_of = {text: _class_in(text, known, is_listed=is_listed) for text in set(texts)}
    if unknown := sorted(text for text, label in label_of.items() if label is None):
        if not known:
            return None
        raise InputError(
            "{where}: {text} in column {column} is none of the classes {known}. Correct it, or "
            "add that class.",
            "classes" if bounds_m2 else "class_rates",
            where=table.where(texts.index(unknown[0])),
            text=quoted(unknown[0]),
            column=quoted(column),
            known=names(known),
        )
    labels = [label_of[text] or "" for text in texts]
    table.remarks.note(
        "{source}: column {column} gives the patches' classes: {found}.",
        source=table.source,
        column=quoted(column),
        found=listing(f"{labels.count(label):,} {label}" for label in dict.fromkeys(labels)),
    )
    if bounds_m2:
        return _closed(labels, bounds_m2, table), ()
    weedy = [label for label in dict.fromkeys([*known, *labels]) if not is_clean(label)]
    scale = ("none", *(in_rising_order(weedy) or weedy))
    ranks = [0 if is_clean(label) else scale.index(label) for label in labels]
    return np.column_stack([ranks, ranks]).astype(np.float64), scale


def classes_named(table: Table) -> list[str]:
    """Each patch's class, if a column gives them all in usual words such as low and high."""
    column = _class_column(table, (), is_listed=False) if len(table) else None
    labels = (
        [_class_in(text, (), is_listed=False) for text in table.texts(column)] if column else []
    )
    return [] if None in labels else list(filter(None, labels))


def _closed(labels: Sequence[str], bounds_m2: dict[str, Bounds], table: Table) -> Floats:
    bounds = np.array([bounds_m2.get(label, (0.0, 0.0)) for label in labels])
    if (is_open := np.isinf(bounds[:, 1])).any():
        table.remarks.warn(
            "Class {label} has no upper bound, so it is taken to end at {times} times its start. "
            "Give both bounds in {--classes}.",
            label=quoted(labels[int(is_open.argmax())]),
            times=OPEN_REACH,
        )
        bounds[is_open, 1] = OPEN_REACH * bounds[is_open, 0]
    return bounds


def _class_in(text: str, known: Collection[str], *, is_listed: bool) -> str | None:
    """The class that a cell names, alone or among other words as in "High 2"."""
    label = class_label(text)
    if label in known or is_clean(label) or (not is_listed and is_rating_word(label)):
        return label
    words = f" {' '.join(vocabulary.words(text))} "
    inside = [
        name
        for name in known
        if not numerals.is_number(name) and f" {' '.join(vocabulary.words(name))} " in words
    ]
    longest = max(inside, key=len, default=None)
    return longest if longest and all(name in longest for name in inside) else None


def _class_column(table: Table, known: Collection[str], *, is_listed: bool) -> str | None:
    """The column with most entries that name a class. Its title settles a tie."""

    def merit(name: str) -> tuple[float, bool, bool]:
        found = [_class_in(text, known, is_listed=is_listed) for text in set(table.texts(name))]
        # A column of yes, no or 0 is some other flag, unless the user named such a class.
        flags = {"yes", "y", "x", "true"}
        tells = any(it in known or not (it is None or is_clean(it) or it in flags) for it in found)
        share = tells * sum(label is not None for label in found) / len(found)
        is_id = vocabulary.mentions(name, _ID_WORDS)
        return share / (1 + is_id), vocabulary.mentions(name, _CLASS_WORDS), not is_id

    best = max(table.names, key=merit, default=None)
    return best if best and merit(best)[0] else None
