"""The features of a boundary file, with their names, kinds and ground in shared metres."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from prescription.base.arrays import Geometries
from prescription.base.errors import InputError
from prescription.base.field import polygons_of
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import Remarks, quoted
from prescription.files.fields import outlines
from prescription.files.fields.shapes import place_layer
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.positions.crs import Placement
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.layer import Layer
from prescription.files.tables.table import Table, as_text

_UNTITLED = re.compile(r"(?i)untitled\b.*|(?:polygon|path|track|part)\W*\d*|.*\d:\d\d.*")
"""Names that a program or a receiver gives."""
_OPEN_SHARE = 0.25
"""A line whose ends are nearer than this share of its length goes round something."""
_LONGEST_CODE = 40
_JOINED = {0: shapely.multipoints, 1: shapely.multilinestrings, 2: shapely.multipolygons}


@dataclass(frozen=True, eq=False)
class Feature:
    """The areas, the lines or the points of one row of a layer.

    Attributes:
        title: Its own name, if it has one.
        name: The name of the field that it would belong to.
        kind: What a column such as `type` says that it is.
        shape: In the file's coordinates.
        shape_m: In metres that all the file's features share; empty if it cannot be placed.
    """

    layer: Layer
    index: int
    title: str
    name: str
    kind: str
    dimension: int
    shape: shapely.Geometry
    shape_m: shapely.Geometry

    @property
    def row(self) -> tuple[Layer, int]:
        """Its layer and index, which all the features of one row share."""
        return self.layer, self.index

    @property
    def number(self) -> str:
        """Its place in its layer, such as "feature 2"."""
        return f"{self.layer.table.row_noun} {self.layer.table.rows[self.index]}"

    @property
    def label(self) -> str:
        """What a message calls it."""
        if self.title and not _UNTITLED.fullmatch(self.title):
            return quoted(self.title)
        also = [text for text in (self.title, self.kind, self.name) if text]
        return f"{self.number} ({quoted(also[0])})" if also else self.number

    @cached_property
    def is_ring(self) -> bool:
        """Whether it is made of lines that each go round something."""
        if self.dimension != 1 or self.shape_m.is_empty:
            return False
        paths = [(line, shapely.get_coordinates(line)) for line in shapely.get_parts(self.shape_m)]
        return all(
            np.hypot(*(xy[0] - xy[-1])) <= _OPEN_SHARE * line.length and line.convex_hull.area > 1
            for line, xy in paths
        )

    @cached_property
    def ground_m(self) -> shapely.Geometry:
        """The valid area that it covers or goes round; failing that, its lines or points."""
        if self.dimension < 2 and not self.is_ring:
            return self.shape_m
        areas, _ = outlines.averaged(np.array(_as_areas(self.shape_m), object), "", Remarks())
        parts = [outlines.repaired(area) for area in areas]
        ground = polygons_of(parts[0] if len(parts) == 1 else shapely.union_all(parts))
        return self.shape_m.boundary if ground.is_empty and parts else ground

    def filled(self) -> Feature:
        """A ring as the area inside it."""
        if not self.is_ring:
            return self
        shape, shape_m = (shapely.multipolygons(_as_areas(it)) for it in (self.shape, self.shape_m))
        return replace(self, dimension=2, shape=shape, shape_m=shape_m)

    def parts(self) -> list[Feature]:
        """A feature for each of its single shapes."""
        pairs = zip(*map(outlines.single_parts, (self.shape, self.shape_m)), strict=False)
        return [replace(self, shape=it, shape_m=it_m) for it, it_m in pairs] or [self]

    def text(self, column: str) -> str:
        """Its cell in a column of its layer."""
        return as_text(self.layer.table.cells[column][self.index])

    def attribute(self, titles: tuple[str, ...]) -> str:
        """Its text in the first of these columns that is filled."""
        columns = filter(None, map(self.layer.table.find, titles))
        return next((it for it in map(self.text, columns) if not numerals.is_missing(it)), "")

    def is_called(self, nouns: frozenset[str]) -> bool:
        """Whether its name, kind or layer is one of these and no more, as "Pond 2" is."""
        texts = self.title, self.kind, self.layer.name.rpartition("/")[2]
        return any(vocabulary.is_only(text, nouns) for text in texts)

    def mentions(self, nouns: frozenset[str]) -> bool:
        """Like `is_called`, but its name or kind may say more, as "Old mill pond" does."""
        texts = (re.sub(r"\d+", " ", text) for text in (self.title, self.kind))
        return self.is_called(nouns) or any(vocabulary.mentions(text, nouns) for text in texts)

    @property
    def is_guidance(self) -> bool:
        """Whether it is a line whose layer, name or kind says that the field is driven by it."""
        if self.dimension != 1:
            return False
        layer_name = self.layer.name.rpartition("/")[2]
        is_listed = vocabulary.is_only(layer_name, vocabulary.GUIDANCE)
        if self.is_called(vocabulary.KEEP_CLEAR):
            # A line is often named for the creek that it follows. Its declared kind settles that.
            return is_listed and self.kind in ("guidance line", vocabulary.PASS_EDGE)
        if is_listed:
            return True
        says_so = self.mentions(vocabulary.GUIDANCE) or re.match(r"(?i)a ?\+", self.title)
        in_layer = vocabulary.mentions(layer_name, vocabulary.GUIDANCE - {"ab"})
        is_meant = says_so or (in_layer and not self.mentions(vocabulary.KEEP_CLEAR))
        return bool(is_meant) and not self.is_ring


def _as_areas(shape: shapely.Geometry) -> list[shapely.Polygon]:
    return [
        part if part.geom_type == "Polygon" else shapely.Polygon(part.coords)
        for part in outlines.single_parts(shape)
    ]


def shared_frame(layers: list[Layer], hints: FileHints) -> LocalFrame | None:
    """A frame in which a file's shapes can be compared, if any layer can be placed."""
    for layer in layers:
        with contextlib.suppress(InputError):
            if placement := _placement(layer, hints):
                lon_lat = placement.moved(shapely.get_coordinates(layer.shapes), WGS84)
                return crs.frame_near(lon_lat, layer.file)
    return None


def _placement(layer: Layer, hints: FileHints) -> Placement | None:
    has_shapes = shapely.get_num_coordinates(layer.shapes).any()
    return place_layer(layer, hints, Remarks()) if has_shapes else None


def features_in(layers: list[Layer], frame: LocalFrame | None, hints: FileHints) -> list[Feature]:
    """The features of some layers. A row that holds an area and a line gives one for each."""
    sharing = [sum(bool(it.of_dimension(d).any()) for it in layers) for d in range(3)]
    features = []
    for layer in layers:
        assert layer.shapes is not None
        table, shapes_m = layer.table, _in_metres(layer, frame, hints)
        titles = _shortened(_texts(table, _name_column(table)))
        kinds = _texts(table, _first_column(table, vocabulary.KIND))
        for index, (title, kind) in enumerate(zip(titles, kinds, strict=True)):
            local = _by_dimension(shapes_m[index])
            for dimension, shape in _by_dimension(layer.shapes[index]).items():
                # The names of corner points are not the names of fields.
                name = title if dimension and not _UNTITLED.fullmatch(title) else ""
                name = name or (layer.name if sharing[dimension] > 1 else "")
                shape_m = local.get(dimension, shapely.Point())
                features.append(Feature(layer, index, title, name, kind, dimension, shape, shape_m))
    return features


def layers_of(features: list[Feature]) -> list[Layer]:
    """The layers that some features are in, with their rows and shapes alone."""
    layers = []
    for layer in dict.fromkeys(feature.layer for feature in features):
        own = [feature for feature in features if feature.layer is layer]
        rows = layer.take(np.array([feature.index for feature in own]))
        layers.append(replace(rows, shapes=np.array([feature.shape for feature in own], object)))
    return layers


def _in_metres(layer: Layer, frame: LocalFrame | None, hints: FileHints) -> Geometries:
    assert layer.shapes is not None
    with contextlib.suppress(InputError):
        if frame and (placement := _placement(layer, hints)):
            shapes = placement.local_shapes(layer.shapes, frame)
            shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = None
            return shapes
    return np.full(len(layer.table), None, object)


def _by_dimension(shape: shapely.Geometry | None) -> dict[int, shapely.Geometry]:
    if shape is None or shape.is_empty:
        return {}
    if not isinstance(shape, shapely.GeometryCollection):
        return {int(shapely.get_dimensions(shape)): shape}
    parts = outlines.single_parts(shape)
    dimensions = shapely.get_dimensions(parts)
    return {it: _JOINED[it](parts[dimensions == it]) for it in sorted(set(dimensions.tolist()))}


def _texts(table: Table, column: str | None) -> list[str]:
    return table.texts(column) if column else [""] * len(table)


def _shortened(titles: list[str]) -> list[str]:
    """Registers name parcels by a web address or a hash. Keep the part that tells them apart."""
    known = [title for title in dict.fromkeys(titles) if title]
    if len(known) < 2 or any(max(map(len, it.split(" "))) <= _LONGEST_CODE for it in known):
        return titles
    start = _shared_start(known)
    end = _shared_start([title[len(start) :][::-1] for title in known])
    short = {title: title[len(start) : len(title) - len(end)] for title in known}
    for length in range(12, _LONGEST_CODE + 1):
        cut = {title: it[:length] if len(it) > _LONGEST_CODE else it for title, it in short.items()}
        if len(set(cut.values()) - {""}) == len(known):
            return [cut.get(title, "") for title in titles]
    return titles


def _shared_start(texts: list[str]) -> str:
    """The whole words with which some different texts all begin."""
    first, last = min(texts), max(texts)
    same = next((at for at, it in enumerate(first) if it != last[at]), len(first))
    return re.sub(r"[^\W_]+$", "", first[:same])


def _first_column(table: Table, titles: tuple[str, ...]) -> str | None:
    columns = (column for title in titles if (column := table.find(title)))
    return next((column for column in columns if table.glance(column)), None)


def _name_column(table: Table) -> str | None:
    """The column that names fields: by its own name, or else one whose words all differ."""
    if column := _first_column(table, vocabulary.FIELD_NAME):
        return column
    if len(table) == 1:
        return None
    columns = [name for name in table.names if not vocabulary.mentions(name, vocabulary.NO_NAME)]
    named = [
        name for name in columns if vocabulary.mentions(name, frozenset(vocabulary.FIELD_NAME))
    ]
    distinct = (
        name
        for name in columns
        if len(set(table.texts(name))) == len(table) and not table.holds(name, numerals.is_number)
    )
    return next((name for name in named if table.glance(name)), None) or next(distinct, None)
