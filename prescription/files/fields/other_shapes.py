"""What becomes of the other shapes in a boundary file: keep-out ground, guidance or a warning."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, auto

import shapely

from prescription.base.errors import InputError
from prescription.base.field import COPY_SHARE, is_inner
from prescription.base.messages import Choices, Message, counted, listing, quoted
from prescription.base.units import SMALL_AREA
from prescription.files.fields import buffers
from prescription.files.fields.features import Feature
from prescription.files.fields.selection import NEAR_M, Search
from prescription.files.fields.shapes import is_named
from prescription.files.loops import SCATTER_M
from prescription.files.options import FieldOptions
from prescription.files.tables import vocabulary

_REACHES_IN = 0.1
"""An outline with more than this share of its area in the field is not a neighbouring field."""
_SLIVER = 0.01
"""The share of the field that a neighbour may overlap without a warning."""
_OWN_WIDTH_REACH_M = 1_000.0


class _Use(Enum):
    ZONE = auto()
    """It says that it is a no-spray zone."""
    CLEAR = auto()
    """It is kept clear by its place or its name, unless the user says otherwise."""
    GUIDANCE = auto()
    NEEDS_BUFFER = auto()
    OVERLAPS = auto()
    UNUSED = auto()
    ELSEWHERE = auto()


@dataclass(frozen=True)
class OtherShapes:
    """The shapes beside a field's outline that bear on its map.

    Attributes:
        holes: Areas wholly inside the field.
        zones: The other shapes that get no spray, and need a buffer of their own.
    """

    holes: list[Feature]
    zones: list[Feature]
    guidance: list[Feature]


def classify_shapes(
    others: list[Feature], ground_m: shapely.Geometry, options: FieldOptions, search: Search
) -> OtherShapes:
    """Decide on every shape that is not the field, and say what was decided.

    `ground_m` is the field, in the features' metres.
    """
    shapely.prepare(ground_m)
    neighbours = shapely.STRtree(
        [it.shape_m.convex_hull for it in others if it.dimension == 2 and _is_apart(it, ground_m)]
    )
    uses: dict[_Use, list[Feature]] = defaultdict(list)
    for feature in others:
        uses[_use(feature, ground_m, neighbours, options.buffer)].append(feature)
    divisions = _divisions(uses[_Use.CLEAR], ground_m)
    uses[_Use.OVERLAPS] += [it for it in uses[_Use.CLEAR] if it in divisions]
    clear = [it for it in uses[_Use.CLEAR] if it not in divisions]
    sprayed = _sprayed(clear + uses[_Use.NEEDS_BUFFER], options.spray_inside, search)
    uses[_Use.CLEAR] = [it for it in clear if it not in sprayed]
    uses[_Use.NEEDS_BUFFER] = [it for it in uses[_Use.NEEDS_BUFFER] if it not in sprayed]
    _require_buffer(uses[_Use.NEEDS_BUFFER], ground_m, search)
    _report(uses, search, has_neighbours=len(neighbours) > 0, is_asked=bool(options.field))
    kept = [feature.filled() for feature in uses[_Use.CLEAR] + uses[_Use.ZONE]]
    holes = [
        it
        for it in kept[: len(uses[_Use.CLEAR])]
        if it.ground_m.area > 0 and ground_m.contains_properly(it.ground_m) and not _has_width(it)
    ]
    return OtherShapes(holes, [it for it in kept if it not in holes], uses[_Use.GUIDANCE])


def _require_buffer(thin: list[Feature], ground_m: shapely.Geometry, search: Search) -> None:
    """Refuse to spray over a well or a ditch in the field. One on its edge gets a warning."""
    within = ground_m.buffer(-SCATTER_M) if thin else ground_m
    if inside := [it for it in thin if within.intersects(it.shape_m)]:
        raise InputError(
            "{path} has {labels} in the field, and a point or line has no area to keep clear. Give "
            "{--buffer} with the distance to keep. To spray it, set {--spray-inside} to "
            '"{example}".',
            "buffer",
            path=search.path,
            labels=_labels(inside),
            example=_spelt_for_flag(inside[0]),
        )


def _spelt_for_flag(feature: Feature) -> str:
    return feature.title if feature.label == quoted(feature.title) else feature.number


def _is_apart(feature: Feature, ground_m: shapely.Geometry) -> bool:
    if not ground_m.intersects(feature.shape_m.envelope):
        return True
    return feature.ground_m.intersection(ground_m).area <= _REACHES_IN * feature.ground_m.area


def _has_width(feature: Feature) -> bool:
    """Whether its row gives a buffer, a radius or the width of a line."""
    table = feature.layer.table
    is_sample = is_named(feature.layer, vocabulary.SURVEY)
    return any(
        buffers.names_buffer(column)
        or (feature.dimension < 2 and not is_sample and buffers.is_width_column(table, column))
        for column in table.names
        if re.search("[1-9]", feature.text(column))
    )


def _use(
    feature: Feature, ground_m: shapely.Geometry, neighbours: shapely.STRtree, buffer_m: float
) -> _Use:
    if feature.shape_m.is_empty:  # The reader of zones may still be able to place it.
        return _Use.ZONE if feature.is_called(vocabulary.KEEP_CLEAR) else _Use.UNUSED
    if feature.is_guidance:
        return _Use.GUIDANCE if _guides(feature, ground_m, neighbours) else _Use.ELSEWHERE
    has_width = _has_width(feature)
    reach_m = _OWN_WIDTH_REACH_M if has_width else buffer_m + NEAR_M
    if not shapely.dwithin(ground_m, feature.shape_m.envelope, reach_m):
        return _Use.ELSEWHERE
    if feature.ground_m.area > 0:
        return _use_of_area(feature, ground_m, reach_m)
    if not shapely.dwithin(ground_m, feature.ground_m, reach_m):
        return _Use.ELSEWHERE
    if feature.mentions(vocabulary.NO_SPRAY):
        return _Use.ZONE
    if has_width or (buffer_m and feature.mentions(vocabulary.KEEP_CLEAR)):
        return _Use.CLEAR
    return _Use.NEEDS_BUFFER if feature.mentions(vocabulary.KEEP_CLEAR) else _Use.UNUSED


def _use_of_area(feature: Feature, ground_m: shapely.Geometry, reach_m: float) -> _Use:
    own = feature.ground_m
    shared_m2 = own.intersection(ground_m).area
    most = 1 - _SLIVER if feature.is_called(vocabulary.KEEP_CLEAR) else COPY_SHARE
    if shared_m2 >= most * ground_m.area:
        return _Use.OVERLAPS
    if feature.is_called(vocabulary.NO_SPRAY):
        return _Use.ZONE
    if feature.is_called(vocabulary.KEEP_CLEAR) and shapely.dwithin(ground_m, own, reach_m):
        return _Use.CLEAR
    is_small = own.area < COPY_SHARE * ground_m.area
    if feature.mentions(vocabulary.KEEP_CLEAR) and shared_m2 > _SLIVER * min(
        own.area, ground_m.area
    ):
        return _Use.CLEAR
    if (
        is_small
        and shared_m2 > _REACHES_IN * own.area
        and not feature.mentions(vocabulary.HEADLAND)
    ):
        return _Use.CLEAR
    if shared_m2 > _SLIVER * ground_m.area or is_inner(own, ground_m):
        return _Use.OVERLAPS
    filled = shapely.multipolygons(shapely.polygons(shapely.get_exterior_ring(ground_m.geoms)))
    in_hole = filled.intersects(own.representative_point())
    return _Use.UNUSED if in_hole or feature.dimension < 2 else _Use.ELSEWHERE


def _guides(line: Feature, ground_m: shapely.Geometry, neighbours: shapely.STRtree) -> bool:
    """Whether a guidance line belongs to this field, and not to a neighbouring one."""
    if not len(neighbours):
        return True
    path = line.shape_m
    crossed = neighbours.geometries[neighbours.query(path, "intersects")]
    if len(crossed) or ground_m.intersects(path):
        lengths_m = shapely.length(shapely.intersection(crossed, path))
        return ground_m.intersection(path).length >= lengths_m.max(initial=0) / 2
    return ground_m.distance(path) <= shapely.distance(neighbours.geometries, path).min()


def _divisions(clear: list[Feature], ground_m: shapely.Geometry) -> set[Feature]:
    """Outlines that between them fill the field, as soil zones or strips of crops do."""
    by_layer = defaultdict(list)
    for feature in clear:
        if not feature.mentions(vocabulary.KEEP_CLEAR):
            by_layer[feature.layer].append(feature)
    return {
        feature
        for own in by_layer.values()
        if shapely.union_all([it.ground_m for it in own]).intersection(ground_m).area
        >= COPY_SHARE * ground_m.area
        for feature in own
    }


def _sprayed(features: list[Feature], wanted: str | None, search: Search) -> set[Feature]:
    """The features that --spray-inside names."""
    if not wanted:
        return set()

    def called(text: str) -> list[Feature]:
        if text.strip().lower() == "all":
            return features
        key = vocabulary.key(text)
        return [it for it in features if it.title == text.strip()] or [
            it
            for it in features
            if key and key in map(vocabulary.key, (it.title, it.number, it.layer.name))
        ]

    found = []
    for text in [wanted] if called(wanted) or wanted.lower() == "all" else wanted.split(","):
        if not called(text) and text.lower() != "all":
            known = f"It has: {_labels(features)}." if features else "It has none."
            raise InputError(
                "{path} has no shape {text} in this field that {--spray-inside} could spray. "
                "{known}",
                "spray_inside",
                path=search.path,
                text=quoted(text.strip()),
                known=known,
            )
        found += called(text)
    if found:
        search.remarks.note(
            "{path}: sprayed over, as asked: {labels}.", path=search.path, labels=_labels(found)
        )
    return set(found)


def _labels(features: list[Feature]) -> str:
    return listing(dict.fromkeys(feature.label for feature in features), 12)


def _report(
    uses: dict[_Use, list[Feature]], search: Search, *, has_neighbours: bool, is_asked: bool
) -> None:
    path, remarks = search.path, search.remarks
    if clear := uses[_Use.CLEAR]:
        sized = [
            Message("{label} ({area:,.0f})", label=it.label, area=SMALL_AREA.of(area_m2))
            if (area_m2 := it.ground_m.area)
            else it.label
            for it in clear
        ]
        remarks.warn(
            "{path}: no spray goes on {sized}, in or beside the field. If that is crop, set "
            '{--spray-inside} to "{example}", or to "all".',
            path=path,
            sized=listing(sized, 12),
            example=Choices.of(_spelt_for_flag(clear[0]), map(_spelt_for_flag, clear)),
        )
    if thin := uses[_Use.NEEDS_BUFFER]:
        remarks.warn(
            "{path}: nothing is kept clear for {labels}, as a point or line has no area. Give "
            "{--buffer} to keep that distance unsprayed.",
            path=path,
            labels=_labels(thin),
        )
    if namesakes := [it for it in uses[_Use.GUIDANCE] if it.is_called(vocabulary.KEEP_CLEAR)]:
        remarks.warn(
            "{path}: taken as guidance, as the file says, and not kept clear: {labels}. Ground "
            "that must stay clear belongs in {--no-spray}.",
            path=path,
            labels=_labels(namesakes),
        )
    if overlapping := uses[_Use.OVERLAPS]:
        remarks.warn(
            "{path}: not used, and sprayed where it overlaps the field: {labels}. Ground that must "
            "stay clear belongs in {--no-spray}.",
            path=path,
            labels=_labels(overlapping),
        )
    unused = uses[_Use.UNUSED] + [
        it for it in uses[_Use.ELSEWHERE] if not has_neighbours and not it.is_guidance
    ]
    if counts := [it for it in unused if is_named(it.layer, vocabulary.SURVEY)]:
        remarks.note(
            "{path}: {name} is no part of the boundary.",
            path=path,
            name=quoted(counts[0].layer.name),
        )
    if unused := [it for it in unused if not is_named(it.layer, vocabulary.SURVEY)]:
        remarks.warn(
            "{path}: {shapes} not used: {labels}. What must stay clear belongs in {--no-spray}.",
            path=path,
            shapes=counted(len(unused), "other shape"),
            labels=_labels(unused),
        )
    if has_neighbours and (elsewhere := uses[_Use.ELSEWHERE]):
        say = remarks.note if is_asked else remarks.warn
        say(
            "{path}: outside this field, and not used: {labels}.",
            path=path,
            labels=_labels(elsewhere),
        )
