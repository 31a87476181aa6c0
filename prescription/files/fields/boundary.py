"""Reading a field's boundary."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from prescription.base.arrays import Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.field import Field, guidance_lines, polygons_of
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import Message, Remarks, counted, flag, listing, names, quoted
from prescription.base.units import AREA
from prescription.files.fields import outlines
from prescription.files.fields.features import Feature, features_in, layers_of, shared_frame
from prescription.files.fields.other_shapes import classify_shapes
from prescription.files.fields.selection import Search, outlines_of_field
from prescription.files.fields.shapes import is_named, place_layer, read_task_data, shape_layers
from prescription.files.loops import closed_rings
from prescription.files.options import FieldOptions, FileHints
from prescription.files.positions import crs as placing
from prescription.files.positions.crs import Placement
from prescription.files.tables.layer import Layer
from prescription.files.tables.vocabulary import (
    BOUNDARY,
    COVERAGE,
    CUSTOMER_NAME,
    FARM_NAME,
    NO_SPRAY,
    PASS_EDGE,
)

_GENERIC_STEMS = ("boundary", "boundaries", "field", "survey", "counts", "taskdata", "doc")


@dataclass(frozen=True)
class Boundary:
    """A field before its no-spray zones and buffers are added.

    Attributes:
        crs: The coordinate system of its file, if it has one.
        zone_layers: The areas, lines and points of that file that are no-spray zones.
        logged: The outlines that were averaged, as they were logged. Buffers start from these.
    """

    field: Field
    crs: str | None = None
    zone_layers: tuple[Layer, ...] = ()
    logged: tuple[shapely.LineString, ...] = ()


def name_from(path: Path) -> str:
    """Name a field after its file, or "Field" if the file has a generic name."""
    return "Field" if path.stem.lower() in _GENERIC_STEMS else path.stem


def read_boundary(
    path: Path,
    options: FieldOptions,
    hints: FileHints,
    remarks: Remarks,
    samples: Floats | None = None,
) -> Boundary:
    """Read one field from a file.

    Every other shape of the field becomes a hole, a no-spray zone or a guidance line, or is named
    in a warning. `samples`, in longitude and latitude, tell apart places that share a name.
    """
    source, task_data = str(path), read_task_data(path, "boundary")
    if task_data:
        layers = [task_data.boundaries()]
        remarks.absorb(layers[0].table.remarks)
    else:
        layers = _without_coverage(shape_layers(path, "boundary", hints, remarks), path, remarks)
    plain = [layer for layer in layers if not is_named(layer, NO_SPRAY)] or layers
    zone_layers = [layer for layer in layers if layer not in plain]
    shared = shared_frame(plain, hints)
    search = Search(path, shared, _in_frame(samples, shared), remarks)
    features = features_in(plain, shared, hints)
    chosen = outlines_of_field(features, options.field, search)
    if len({feature.dimension for feature in chosen}) > 1:
        chosen = [feature.filled() for feature in chosen]
    placed = {it: _placement(it, hints, remarks, samples) for it in layers_of(chosen)}
    frame, shapes = _in_one_frame(placed, hints, source)
    shapes, logged = outlines.averaged(shapes, source, remarks)
    polygons = _polygons(shapes, source, remarks)
    outline = outlines.assembled(polygons, source, remarks)
    if outline.area < 1:
        raise InputError("{path} encloses no area. Check its coordinates.", "boundary", path=path)
    if len(chosen) > 1 and len(outline.geoms) > 1 and not (options.field or chosen[0].name):
        remarks.warn(
            "{path} holds several areas with no names; they are taken as one field.", path=path
        )

    others = _others(features, chosen)
    if task_data:
        own = task_data.shapes_of(dict.fromkeys(feature.index for feature in chosen), remarks)
        zone_layers += [layer for layer in own if is_named(layer, NO_SPRAY)]
        others += features_in([layer for layer in own if layer not in zone_layers], shared, hints)
    ground_m = frame.shapes_from_local(outline, (shared or frame).crs)
    sorted_shapes = classify_shapes(
        others, polygons_of(shapely.make_valid(ground_m)), options, search
    )
    for hole in _local(sorted_shapes.holes, frame, hints):
        parts, fixes = outlines.averaged(outlines.single_parts(hole), source, remarks)
        logged += fixes
        for part in parts:
            repaired = outlines.repaired_and_reported(part, source, remarks)
            outline = outlines.canonical(outline.difference(repaired))
    lines = [part for feature in sorted_shapes.guidance for part in feature.parts()]
    drawn = list(zip(lines, _local(lines, frame, hints), strict=True))
    field = Field(
        options.name or _name(chosen, options.field, path),
        frame,
        outline,
        farm=options.farm or chosen[0].attribute(FARM_NAME),
        customer=options.customer or chosen[0].attribute(CUSTOMER_NAME),
        guidance=guidance_lines(
            ((it.title, line) for it, line in drawn if line.length > 0),
            [line for it, line in drawn if it.kind == PASS_EDGE],
        ),
    )
    crs = next(iter(placed.values())).crs
    remarks.note(
        "{path}: field {name} of {area:,.2f} in {parts} with {holes}, as {crs}.",
        path=path,
        name=quoted(field.name),
        area=AREA.of(field.area_ha),
        parts=counted(len(outline.geoms), "part"),
        holes=counted(len(field.holes.geoms), "hole"),
        crs=placing.describe(crs),
    )
    return Boundary(field, crs, (*zone_layers, *layers_of(sorted_shapes.zones)), logged)


def _without_coverage(layers: list[Layer], path: Path, remarks: Remarks) -> list[Layer]:
    """Leave out the layers of ground already worked, which AgOpenGPS saves beside the boundary."""
    if not any(is_named(layer, BOUNDARY) for layer in layers):
        return layers
    worked = [layer for layer in layers if is_named(layer, COVERAGE)]
    if filled := [it.name for it in worked if shapely.get_num_coordinates(it.shapes).any()]:
        remarks.warn(
            "{path}: {filled} is taken for a record of work done, and not used.",
            path=path,
            filled=names(filled),
        )
    return [layer for layer in layers if layer not in worked]


def _in_frame(samples: Floats | None, frame: LocalFrame | None) -> Floats | None:
    if samples is None or frame is None:
        return None
    xy_m = Placement(WGS84).local(samples, frame)
    return xy_m[np.isfinite(xy_m).all(axis=1)]


def _others(features: list[Feature], chosen: list[Feature]) -> list[Feature]:
    """The features that are not the field's outline, except guidance in other fields' folders."""

    def folder(feature: Feature) -> str:
        return feature.layer.name.rpartition("/")[0]

    rows = {feature.row for feature in chosen}
    used = {it.row: it for it in features if it.row in rows}  # Of a row, its areas come last.
    own = set(map(folder, chosen))
    foreign = {folder(it) for it in features if is_named(it.layer, BOUNDARY)} - own
    # The field's own name says nothing of another shape: "Creek" may be on the pin that labels it.
    named = {feature.name for feature in chosen} - {""}
    return [
        replace(it, title="", name=it.layer.name)
        if it.title in named and not it.is_guidance
        else it
        for it in features
        if used.get(it.row) is not it and not (folder(it) in foreign and it.is_guidance)
    ]


def _local(features: list[Feature], frame: LocalFrame, hints: FileHints) -> list[shapely.Geometry]:
    """The shapes of features that are known to have a place, in the field's metres."""
    placements = {it: place_layer(it, hints, Remarks()) for it in {it.layer for it in features}}
    return [how.local_shapes(it.shape, frame) for it in features if (how := placements[it.layer])]


def _name(chosen: list[Feature], wanted: str | None, path: Path) -> str:
    titles = sorted({feature.name for feature in chosen} - {""})
    asked = re.sub(r"@\d+(?=\s*(?:,|$))", "", wanted or "").strip(" ,")
    if not titles and asked and asked.lower() != "all":
        return re.sub(r"\s*[=,]\s*", " ", ",".join(dict.fromkeys(asked.split(","))))
    return " + ".join(titles) if 0 < len(titles) < 4 else name_from(path)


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
            return Message(
                "{text}, and {--crs} {crs} would put the boundary near them. ",
                text=text,
                crs=guess.crs,
            )
    if fitting := [placing.describe(it.crs) for it in placing.regional_fits(xy, frame)]:
        return Message(
            "{text}. They would be on the boundary in {systems}; ask its maker which it is. ",
            text=text,
            systems=listing(fitting, 3),
        )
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
            "{source} reaches more than {farthest:.0f} from {centre} (longitude and latitude: "
            "{extent}). Check {also}its coordinates.",
            "origin" if origin else "boundary",
            source=source,
            farthest=placing.FARTHEST,
            centre=flag("origin") if origin else "its middle",
            extent=placing.extent(lon_lat),
            also=Message("{--origin LON,LAT} and ") if origin else "",
        )
    return frame, shapes


def _middle(lon_lat: Floats) -> Floats:
    """The middle of the bounds, which does not depend on how many vertices each edge has."""
    if not np.isfinite(lon_lat).all() or np.ptp(lon_lat[:, 0]) >= 180:
        return lon_lat
    return (lon_lat.min(axis=0, keepdims=True) + lon_lat.max(axis=0)) / 2


def _polygons(shapes: Geometries, source: str, remarks: Remarks) -> list[shapely.Polygon]:
    match shapely.get_dimensions(shapes[0]):
        case 2:
            return list(shapes)
        case 1:
            return outlines.rings_of_lines(shapes, source, remarks)
    rings = closed_rings(shapely.get_coordinates(shapes))
    return [outlines.ring_of_corners(corners, source, remarks) for corners in rings]
