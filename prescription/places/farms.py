"""Finding the outlines of one field in a file that may hold a whole farm."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from prescription.arrays import Floats
from prescription.errors import InputError
from prescription.frame import WGS84
from prescription.places import placing
from prescription.places.placing import Placement
from prescription.places.shapes import is_named
from prescription.places.vocabulary import BOUNDARY, FARM_NAME, FIELD_NAME
from prescription.remarks import Remarks, names, quoted
from prescription.spelling import suggest
from prescription.tables import numerals, vocabulary
from prescription.tables.layer import Layer
from prescription.tables.table import Table

_UNTITLED = re.compile(r"(?i)untitled\b.*|(?:polygon|path|track|part)\W*\d*|.*\d:\d\d.*")
"""Names that a program or a receiver gives."""


@dataclass(frozen=True, eq=False)
class Feature:
    """A row of a layer, and the name of the field that it belongs to."""

    layer: Layer
    index: int
    name: str

    @property
    def shape(self) -> shapely.Geometry:
        """In the file's coordinates."""
        assert self.layer.shapes is not None
        return self.layer.shapes[self.index]

    def attribute(self, titles: tuple[str, ...]) -> str:
        """Its text in the first of these columns that is filled."""
        table = self.layer.table.take(np.array([self.index]))
        column = _first_column(table, titles)
        return table.texts(column)[0] if column else ""


def features_of_field(
    layers: list[Layer], wanted: str | None, path: Path, remarks: Remarks, samples: Floats | None
) -> list[Feature]:
    """The areas of the field `wanted`; failing any areas its lines, and failing those its points.

    `samples`, in longitude and latitude, only make the errors more helpful.
    """
    present = [d for d in (2, 1, 0) if any(layer.of_dimension(d).any() for layer in layers)]
    if not present:
        raise InputError(f"{path} holds no outline: its features are all empty.", "boundary")
    usable = [layer for layer in layers if layer.of_dimension(present[0]).any()]
    named = [layer for layer in usable if is_named(layer, BOUNDARY)]
    if named and len(named) < len(usable) and not wanted:
        others = names(layer.name for layer in usable if layer not in named)
        remarks.warn(f"{path}: took {quoted(named[0].name)} as the boundary, and not {others}.")
        usable = named
    offered = _features(usable, present[0])
    chosen = _choose(offered, wanted, path, samples)
    _warn_of_islands(offered, chosen, path, remarks)
    if present[0] == 2 and present[1:]:
        remarks.note(f"{path}: its points and lines are not used. Ditches belong in --no-spray.")
    return chosen


def _warn_of_islands(
    offered: list[Feature], chosen: list[Feature], path: Path, remarks: Remarks
) -> None:
    """A pond that has a name of its own is offered as a field, and would be sprayed over."""
    rest = [it for it in set(offered) - set(chosen) if it.layer.crs == chosen[0].layer.crs]
    if not rest or shapely.get_dimensions(chosen[0].shape) < 2:
        return
    ground = shapely.union_all(shapely.make_valid([feature.shape for feature in chosen]))
    shapely.prepare(ground)
    inner = {it.name for it in rest if ground.contains_properly(it.shape.convex_hull)}
    if inner:
        remarks.warn(
            f"{path} has {names(sorted(inner))} inside the field, and that will be sprayed. To "
            "leave it out as a hole, add its name to --field, after a comma."
        )


def _first_column(table: Table, titles: tuple[str, ...]) -> str | None:
    columns = (column for title in titles if (column := table.find(title)))
    return next((column for column in columns if table.glance(column)), None)


def _name_column(table: Table) -> str | None:
    """The column that names fields: by its own name, or else one whose words all differ."""
    if column := _first_column(table, FIELD_NAME):
        return column
    if len(table) == 1:
        return None
    return next(
        (
            name
            for name in table.names
            if vocabulary.mentions(name, frozenset(FIELD_NAME))
            or (
                len(set(table.texts(name))) == len(table)
                and not table.holds(name, numerals.is_number)
            )
        ),
        None,
    )


def _features(layers: list[Layer], dimension: int) -> list[Feature]:
    layers = [layer.take(layer.of_dimension(dimension)) for layer in layers]
    features = []
    for layer in layers:
        # The names of corner points are not the names of fields.
        column = _name_column(layer.table) if dimension else None
        texts = layer.table.texts(column) if column else [""] * len(layer.table)
        fallback = layer.name if len(layers) > 1 else ""
        features += [
            Feature(layer, index, fallback if not text or _UNTITLED.fullmatch(text) else text)
            for index, text in enumerate(texts)
        ]
    return features


def _choose(
    features: list[Feature], wanted: str | None, path: Path, samples: Floats | None
) -> list[Feature]:
    known = list(dict.fromkeys(feature.name for feature in features))
    if wanted is None:
        if len({vocabulary.key(name) for name in known}) == 1:
            return features
        raise InputError(
            f"{path} holds {len(known)} fields: {names((n or '(no name)' for n in known), 20)}. "
            f"{_where_samples_lie(features, samples)}Choose with --field NAME, or give --field all "
            "if they are parts of one.",
            "field",
        )
    if found := _matching(features, wanted, path):
        return found
    if wanted.strip().lower() == "all":
        return features
    chosen = []
    for name in wanted.split(","):
        if not (found := _matching(features, name, path)):
            hint = suggest(name, filter(None, known)) if any(known) else "Its areas have no names."
            raise InputError(f"{path} has no field {quoted(name.strip())}. {hint}", "field")
        chosen += found
    return list(dict.fromkeys(chosen))


def _matching(features: list[Feature], wanted: str, path: Path) -> list[Feature]:
    """The features of that name, or else in that layer, or with it in any attribute."""
    key = vocabulary.key(wanted)
    found = (
        [feature for feature in features if feature.name == wanted.strip()]
        or [feature for feature in features if key and vocabulary.key(feature.name) == key]
        or [feature for feature in features if key and vocabulary.key(feature.layer.name) == key]
    )
    if not found and key:
        hits = {
            (layer, index)
            for layer in {feature.layer for feature in features}
            for name in layer.table.names
            for index, text in enumerate(layer.table.texts(name))
            if vocabulary.key(text) == key
        }
        found = [feature for feature in features if (feature.layer, feature.index) in hits]
    farms = {feature.attribute(FARM_NAME) for feature in found[:100]}
    if len(farms - {""}) > 1:
        raise InputError(
            f"{path} has a field {quoted(wanted)} on each of the farms {names(sorted(farms))}. "
            "Give --field a value that only one of them has, such as its id.",
            "field",
        )
    return found


def _where_samples_lie(features: list[Feature], samples: Floats | None) -> str:
    if samples is None:
        return ""
    middle, holders = placing.typical(samples)[0][None], []
    for feature in features:
        try:
            x, y = Placement(WGS84).moved(middle, placing.checked(feature.layer.crs or WGS84))[0]
        except InputError:
            continue
        if feature.name and shapely.intersects_xy(feature.shape.convex_hull, x, y):
            holders.append(feature.name)
    return f"The samples centre on {quoted(holders[0])}. " if len(holders) == 1 else ""
