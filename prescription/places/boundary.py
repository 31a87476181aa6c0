"""Reading a field's boundary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from prescription.arrays import Floats, Geometries
from prescription.errors import InputError
from prescription.field import Field, guidance_lines
from prescription.frame import WGS84, LocalFrame
from prescription.job.field import FieldOptions
from prescription.places import outlines, placing
from prescription.places.farms import Feature, features_of_field
from prescription.places.hints import FileHints
from prescription.places.placing import Placement
from prescription.places.shapes import is_named, place_layer, shape_layers
from prescription.places.taskdata import read_task_data
from prescription.places.vocabulary import CUSTOMER_NAME, FARM_NAME, NO_SPRAY
from prescription.remarks import Remarks, counted, quoted
from prescription.tables.layer import Layer
from prescription.units import AREA, UnitSystem

_GENERIC_STEMS = ("boundary", "boundaries", "field", "survey", "counts", "taskdata", "doc")


@dataclass(frozen=True)
class Boundary:
    """A field that has yet to get its no-spray zones.

    Attributes:
        crs: The coordinate system of its file, if it has one.
        zone_layers: The layers of that file whose names say that they are no-spray zones.
    """

    field: Field
    crs: str | None = None
    zone_layers: tuple[Layer, ...] = ()


def name_from(path: Path) -> str:
    """A field's name from its file's, unless that says nothing."""
    return "Field" if path.stem.lower() in _GENERIC_STEMS else path.stem


def read_boundary(
    path: Path,
    options: FieldOptions,
    hints: FileHints,
    remarks: Remarks,
    samples: Floats | None = None,
) -> Boundary:
    """Read the outline of one field.

    `samples`, in longitude and latitude, only make the errors more helpful.
    """
    source, task_data = str(path), read_task_data(path, "boundary")
    if task_data:
        layers = [task_data.boundaries()]
        remarks.absorb(layers[0].table.remarks)
    else:
        layers = shape_layers(path, "boundary", hints, remarks)
    candidates = [layer for layer in layers if not is_named(layer, NO_SPRAY)] or [*layers]
    features = features_of_field(candidates, options.field, path, remarks, samples)
    placed = {it: _placement(it, hints, remarks, samples) for it in _layers_of(features)}
    frame, shapes = _in_one_frame(placed, hints, source)
    polygons = _polygons(shapes, source, remarks, hints.units)
    outline = outlines.assembled(polygons, source, remarks, hints.units)
    if outline.area < 1:
        raise InputError(f"{path} encloses no area. Check its coordinates.", "boundary")
    if len(features) > 1 and len(outline.geoms) > 1 and not (options.field or features[0].name):
        remarks.warn(f"{path} holds several areas with no names; they are taken as one field.")
    lines = []
    if task_data:
        own = task_data.shapes_of((feature.index for feature in features), remarks)
        layers += [layer for layer in own if layer.name == "obstacles"]
        for layer in (layer for layer in own if layer.name == "guidance"):
            lines += zip(
                layer.table.texts("name"), frame.shapes_to_local(layer.shapes), strict=True
            )
    titles = sorted({feature.name for feature in features} - {""})
    field = Field(
        options.name or (" + ".join(titles) if 0 < len(titles) < 4 else name_from(path)),
        frame,
        outline,
        farm=options.farm or features[0].attribute(FARM_NAME),
        customer=options.customer or features[0].attribute(CUSTOMER_NAME),
        guidance=guidance_lines(lines),
    )
    crs = next(iter(placed.values())).crs
    remarks.note(
        f"{path}: field {quoted(field.name)} of {AREA.show(field.area_ha, hints.units, ',.2f')} "
        f"in {counted(len(outline.geoms), 'part')} with {counted(len(field.holes.geoms), 'hole')}, "
        f"as {placing.describe(crs)}."
    )
    return Boundary(field, crs, tuple(layer for layer in layers if layer not in candidates))


def _layers_of(features: list[Feature]) -> Iterator[Layer]:
    """The layers that the features are in, without their other rows."""
    for layer in dict.fromkeys(feature.layer for feature in features):
        yield layer.take(np.array([it.index for it in features if it.layer is layer]))


def _placement(
    layer: Layer, hints: FileHints, remarks: Remarks, samples: Floats | None
) -> Placement:
    if placement := place_layer(layer, hints, remarks):
        return placement
    xy = shapely.get_coordinates(layer.shapes)
    hint = "" if samples is None else _fitting_crs(xy, samples)
    raise placing.unplaced(layer.table.source, xy, hint)


def _fitting_crs(xy: Floats, samples: Floats) -> str:
    """The samples' extent and, if a usual projection brings the two together, its code."""
    frame = placing.frame_near(samples, "The survey")
    text = f"The samples lie at {placing.extent(samples)} in longitude and latitude"
    for guess in placing.guesses(frame, None):
        if np.hypot(*guess.local(xy, frame).T).min() < 3000:
            return f"{text}, and --crs {guess.crs} would put the boundary near them. "
    return f"{text}. "


def _in_one_frame(
    placed: dict[Layer, Placement], hints: FileHints, source: str
) -> tuple[LocalFrame, Geometries]:
    """The field's frame, and in it the single shapes of the highest dimension."""
    parts = [(outlines.single_parts(layer.shapes), how) for layer, how in placed.items()]
    dimension = max(shapely.get_dimensions(shapes).max() for shapes, _ in parts)
    parts = [(shapes[shapely.get_dimensions(shapes) == dimension], how) for shapes, how in parts]
    lon_lat = np.concatenate([how.moved(shapely.get_coordinates(it), WGS84) for it, how in parts])
    origin = hints.origin
    frame = LocalFrame(*origin) if origin else placing.frame_near(_middle(lon_lat), source)
    shapes = np.concatenate([how.local_shapes(it, frame) for it, how in parts])
    if not (np.abs(shapely.get_coordinates(shapes)) < placing.FARTHEST_M).all():
        raise InputError(
            f"{source} reaches more than {placing.FARTHEST_IN_WORDS[hints.units]} from "
            f"{'--origin' if origin else 'its middle'} (longitude and latitude: "
            f"{placing.extent(lon_lat)}). Check {'--origin LON,LAT and ' if origin else ''}its "
            "coordinates.",
            "origin" if origin else "boundary",
        )
    return frame, shapes


def _middle(lon_lat: Floats) -> Floats:
    """That of the bounds, which does not depend on how many vertices each edge has."""
    if not np.isfinite(lon_lat).all() or np.ptp(lon_lat[:, 0]) >= 180:
        return lon_lat
    return (lon_lat.min(axis=0, keepdims=True) + lon_lat.max(axis=0)) / 2


def _polygons(
    shapes: Geometries, source: str, remarks: Remarks, units: UnitSystem
) -> list[shapely.Polygon]:
    match shapely.get_dimensions(shapes[0]):
        case 2:
            return list(shapes)
        case 1:
            return outlines.rings_of_lines(shapes, source, remarks, units)
    return [outlines.ring_of_corners(shapely.get_coordinates(shapes), source, remarks, units)]
