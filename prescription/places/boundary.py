"""Reading a field's boundary, from a file that may hold a whole farm."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from prescription.arrays import Floats, Geometries
from prescription.errors import InputError
from prescription.field import Field
from prescription.frame import WGS84, LocalFrame
from prescription.job.field import FieldOptions
from prescription.places import outlines, placing
from prescription.places.ground_files import is_named, shape_layers
from prescription.places.placing import Origin, Placement
from prescription.places.vocabulary import BOUNDARY, CUSTOMER_NAME, FARM_NAME, FIELD_NAME, NO_SPRAY
from prescription.remarks import Remarks, counted, names, quoted
from prescription.spelling import suggest
from prescription.tables import numerals, vocabulary
from prescription.tables.layer import Layer
from prescription.tables.table import Table
from prescription.units import AREA

_GENERIC_STEMS = ("boundary", "boundaries", "field", "survey", "counts", "taskdata", "doc")
_UNTITLED = re.compile(r"(?i)untitled\b.*|(?:polygon|path|track|part)\W*\d*|.*\d:\d\d.*")
"""Names that a program or a receiver gives."""


@dataclass(frozen=True, eq=False)
class _Feature:
    layer: Layer
    index: int
    name: str

    @property
    def shape(self) -> shapely.Geometry:
        assert self.layer.shapes is not None
        return self.layer.shapes[self.index]

    def attribute(self, titles: tuple[str, ...]) -> str:
        table = self.layer.table.take(np.array([self.index]))
        column = _first_column(table, titles)
        return table.texts(column)[0] if column else ""


def name_from(path: Path) -> str:
    """A field's name from its file's, unless that says nothing."""
    return "Field" if path.stem.lower() in _GENERIC_STEMS else path.stem


def read_boundary(
    path: Path,
    options: FieldOptions,
    crs: str | None,
    origin: Origin,
    remarks: Remarks,
    samples: Floats | None = None,
) -> tuple[Field, str]:
    """The field without its no-spray zones, and the CRS of its file.

    `samples`, in longitude and latitude, only make the errors more helpful.
    """
    layers = shape_layers(path, "boundary", remarks)
    layers = [layer for layer in layers if not is_named(layer, NO_SPRAY)] or layers
    dimension = next((d for d in (2, 1, 0) if any(it.of_dimension(d).any() for it in layers)), None)
    if dimension is None:
        raise InputError(f"{path} holds no outline: its features are all empty.", "boundary")
    usable = [layer for layer in layers if layer.of_dimension(dimension).any()]
    named = [layer for layer in usable if is_named(layer, BOUNDARY)]
    if named and len(named) < len(usable) and not options.field:
        others = names(layer.name for layer in usable if layer not in named)
        remarks.warn(f"{path}: took {quoted(named[0].name)} as the boundary, and not {others}.")
        usable = named
    offered = _features(usable, dimension)
    features = _choose(offered, options.field, path, samples)
    _warn_of_islands(offered, features, path, remarks)
    if dimension == 2 and any(
        it.of_dimension(0).any() or it.of_dimension(1).any() for it in layers
    ):
        remarks.note(f"{path}: its points and lines are not used. Ditches belong in --no-spray.")
    placed = []
    for layer in dict.fromkeys(feature.layer for feature in features):
        shapes = outlines.single_parts(np.array([f.shape for f in features if f.layer is layer]))
        shapes = shapes[shapely.get_dimensions(shapes) == dimension]
        placed.append((shapes, _placement(layer, shapes, crs, origin, remarks, samples)))
    lon_lat = np.concatenate([how.moved(shapely.get_coordinates(s), WGS84) for s, how in placed])
    frame = _frame(lon_lat, origin, str(path))
    shapes = np.concatenate([how.local_shapes(shapes, frame) for shapes, how in placed])
    if not (np.abs(shapely.get_coordinates(shapes)) < placing.FARTHEST_M).all():
        raise InputError(
            f"{path} reaches more than {placing.FARTHEST_M / 1000:g} km from "
            f"{'--origin' if origin else 'its middle'} (longitude and latitude: "
            f"{placing.extent(lon_lat)}). Check {'--origin LON,LAT and ' if origin else ''}its "
            "coordinates.",
            "origin" if origin else "boundary",
        )
    boundary = outlines.assembled(
        _polygons(shapes, dimension, str(path), remarks), str(path), remarks
    )
    if boundary.area < 1:
        raise InputError(f"{path} encloses no area. Check its coordinates.", "boundary")
    if len(features) > 1 and len(boundary.geoms) > 1 and not (options.field or features[0].name):
        remarks.warn(f"{path} holds several areas with no names; they are taken as one field.")
    titles = sorted({feature.name for feature in features} - {""})
    field = Field(
        options.name or (" + ".join(titles) if 0 < len(titles) < 4 else name_from(path)),
        frame,
        boundary,
        farm=options.farm or features[0].attribute(FARM_NAME),
        customer=options.customer or features[0].attribute(CUSTOMER_NAME),
    )
    holes, area = len(field.holes.geoms), AREA.show(field.area_ha, options.unit_system, ",.2f")
    remarks.note(
        f"{path}: field {quoted(field.name)} of {area} in "
        f"{counted(len(boundary.geoms), 'part')} with {counted(holes, 'hole')}, as "
        f"{placing.describe(placed[0][1].crs)}."
    )
    return field, placed[0][1].crs


def _warn_of_islands(
    offered: list[_Feature], chosen: list[_Feature], path: Path, remarks: Remarks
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


def _features(layers: list[Layer], dimension: int) -> list[_Feature]:
    layers = [layer.take(layer.of_dimension(dimension)) for layer in layers]
    features = []
    for layer in layers:
        # The names of corner points are not the names of fields.
        column = _name_column(layer.table) if dimension else None
        texts = layer.table.texts(column) if column else [""] * len(layer.table)
        fallback = layer.name if len(layers) > 1 else ""
        features += [
            _Feature(layer, index, fallback if not text or _UNTITLED.fullmatch(text) else text)
            for index, text in enumerate(texts)
        ]
    return features


def _choose(
    features: list[_Feature], wanted: str | None, path: Path, samples: Floats | None
) -> list[_Feature]:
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


def _matching(features: list[_Feature], wanted: str, path: Path) -> list[_Feature]:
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


def _where_samples_lie(features: list[_Feature], samples: Floats | None) -> str:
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


def _placement(
    layer: Layer,
    shapes: Geometries,
    crs: str | None,
    origin: Origin,
    remarks: Remarks,
    samples: Floats | None,
) -> Placement:
    source, xy = layer.table.source, shapely.get_coordinates(shapes)
    placement = placing.place(xy, source, remarks, stated=layer.crs, crs=crs, origin=origin)
    if placement is None:
        raise placing.unplaced(source, xy, "" if samples is None else _fitting_crs(xy, samples))
    if layer.lacks_prj and placement.crs == WGS84:
        remarks.warn(f"{source} has no .prj file. Its values look like degrees; assumed WGS 84.")
    return placement


def _fitting_crs(xy: Floats, samples: Floats) -> str:
    """The samples' extent and, if a usual projection brings the two together, its code."""
    frame = placing.frame_near(samples, "The survey")
    text = f"The samples lie at {placing.extent(samples)} in longitude and latitude"
    for guess in placing.guesses(frame, None):
        if np.hypot(*guess.local(xy, frame).T).min() < 3000:
            return f"{text}, and --crs {guess.crs} would put the boundary near them. "
    return f"{text}. "


def _frame(lon_lat: Floats, origin: Origin, source: str) -> LocalFrame:
    if origin:
        return LocalFrame(*origin)
    (west, south), (east, north) = lon_lat.min(axis=0), lon_lat.max(axis=0)
    # The middle of the bounds does not depend on how many vertices each edge has.
    is_compact = np.isfinite(lon_lat).all() and east - west < 180
    middle = np.array([[(west + east) / 2, (south + north) / 2]]) if is_compact else lon_lat
    return placing.frame_near(middle, source)


def _polygons(
    shapes: Geometries, dimension: int, source: str, remarks: Remarks
) -> list[shapely.Polygon]:
    if dimension == 2:
        return list(shapes)
    if dimension == 1:
        return outlines.rings_of_lines(shapes, source, remarks)
    corners = shapely.get_coordinates(shapes)
    ring = outlines.ring_through(corners, source, Remarks())
    mended = outlines.repaired(ring, source, Remarks())
    largest = max((part.area for part in mended.geoms), default=0)
    if largest < 0.95 * mended.area or ring.length > 2.5 * ring.convex_hull.length:
        raise InputError(
            f"{source} holds only points, and in their order they do not go round a field. Give "
            "an outline, or its corners in walking order.",
            "boundary",
        )
    remarks.note(f"{source}: joined its {len(corners):,} points, in order, into an outline.")
    return [ring]
