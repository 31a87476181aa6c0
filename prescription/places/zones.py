"""No-spray zones and buffers. In doubt, more ground is kept clear, never less."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from prescription.arrays import Floats, Geometries
from prescription.errors import InputError
from prescription.field import M2_PER_HA, Field, polygons_of
from prescription.frame import WGS84
from prescription.job.field import FieldOptions
from prescription.places import outlines, placing
from prescription.places.ground_files import is_named, shape_layers
from prescription.places.placing import Origin, Placement
from prescription.places.vocabulary import BOUNDARY, NO_SPRAY
from prescription.remarks import Remarks, counted, names, quoted
from prescription.tables import numerals, vocabulary
from prescription.tables.layer import Layer
from prescription.tables.table import Table
from prescription.units import AREA, FOOT_M, LENGTH, UnitSystem

_NEARBY_M = 1_000.0
_SAME_FARM_M = 30_000.0
_WIDEST_BUFFER_M = 1_000.0
_SURVEYS = frozenset(["survey", "counts", "samples"])
_BUFFER = frozenset(["buffer", "puffer", "setback"])


def with_keep_out(
    field: Field,
    options: FieldOptions,
    crs: str | None,
    origin: Origin,
    remarks: Remarks,
    boundary_crs: str | None = None,
) -> Field:
    """The field with its no-spray zones, and the buffers round them, its holes and its edge."""
    zones, system = [], options.unit_system
    for path, layers in _zone_layers(options, remarks).items():
        found = [
            zone
            for layer in layers
            for zone in _zones(layer, field, options, crs, origin, remarks, boundary_crs)
        ]
        zones.append(_reported(path, found, field, remarks, system))
    if options.buffer and not field.holes.is_empty:
        zones.append(outlines.widened(field.holes, options.buffer))
        width = LENGTH.show(options.buffer, system, "g")
        remarks.note(f"Holes in the boundary get a buffer of {width}.")
    elif options.buffer and not zones:
        remarks.warn(
            "--buffer widens no-spray zones and holes, and this field has none. For a strip "
            "along the boundary, give --edge-buffer."
        )
    if options.edge_buffer:
        rims = polygons_of(field.boundary.union(field.holes)).boundary
        zones.append(outlines.widened(rims, options.edge_buffer))
        width = LENGTH.show(options.edge_buffer, system, "g")
        remarks.note(f"A strip of {width} inside the boundary gets no spray.")
    field = replace(field, no_spray=outlines.canonical(shapely.union_all(zones)))
    if field.sprayable.area < 1:
        raise InputError(
            f"The no-spray zones and buffers cover all of field {quoted(field.name)}. Check "
            "--no-spray, --buffer and --edge-buffer.",
            "no_spray" if options.no_spray else "edge_buffer",
        )
    return field


def _zone_layers(options: FieldOptions, remarks: Remarks) -> dict[Path, list[Layer]]:
    """The layers of the no-spray files, and those of the boundary file that are named as such."""
    found = {}
    if options.boundary:
        layers = shape_layers(options.boundary, "boundary", Remarks())
        own = [layer for layer in layers if is_named(layer, NO_SPRAY)]
        if 0 < len(own) < len(layers):
            found[options.boundary] = own
    for path in options.no_spray:
        layers = shape_layers(path, "no_spray", remarks)
        others = [layer for layer in layers if is_named(layer, BOUNDARY | _SURVEYS)]
        if 0 < len(others) < len(layers):
            remarks.note(f"{path}: {names(it.name for it in others)} is not taken as no-spray.")
            layers = [layer for layer in layers if layer not in others]
        found[path] = layers
    return found


def _reported(
    path: Path, zones: list[shapely.Geometry], field: Field, remarks: Remarks, system: UnitSystem
) -> shapely.Geometry:
    whole = shapely.union_all(zones)
    if (area_m2 := whole.intersection(field.boundary).area) > 0:
        remarks.note(
            f"{path}: {counted(len(zones), 'no-spray zone')} in or near the field, keeping "
            f"{AREA.show(area_m2 / M2_PER_HA, system, ',.3f')} of it clear with buffers."
        )
    else:
        remarks.warn(f"Nothing in {path} touches the field, even with its buffer. Check the file.")
    return whole


def _zones(
    layer: Layer,
    field: Field,
    options: FieldOptions,
    crs: str | None,
    origin: Origin,
    remarks: Remarks,
    boundary_crs: str | None,
) -> list[shapely.Geometry]:
    """Each feature of a layer that is near the field, as an area with its buffer."""
    assert layer.shapes is not None
    table = layer.table
    if (empty := shapely.get_num_coordinates(layer.shapes) == 0).any():
        remarks.warn(
            f"{table.source}: no ground is kept clear for {table.which(empty)}, with no shape."
        )
    if empty.all():
        return []
    placement = _placement(layer, field, crs, origin, remarks, boundary_crs)
    shapes = placement.local_shapes(layer.shapes, field.frame)
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{table.source} has impossible coordinates. Check them.", "no_spray")
    buffers_m = np.fmax(_own_buffers_m(table, remarks), options.buffer)
    near = shapely.distance(shapely.envelope(shapes), field.boundary.envelope) <= buffers_m + 100
    zones = []
    for index in np.flatnonzero(near).tolist():
        parts = _parts(shapes[index], field, table.where(index), remarks)
        if buffers_m[index] == 0 and (shapely.get_dimensions(parts) < 2).any():
            raise InputError(
                f"{table.where(index)} is a line or a point, which has no area. Give --buffer, "
                "or give the feature a buffer_m or buffer_ft attribute.",
                "buffer",
            )
        zones.append(shapely.union_all([outlines.widened(p, buffers_m[index]) for p in parts]))
    return zones


def _parts(shape: shapely.Geometry, field: Field, where: str, remarks: Remarks) -> Geometries:
    """Valid areas, lines and points. A line that goes round a pond stands for the pond."""
    parts = []
    for part in outlines.single_parts(shape):
        if part.geom_type == "Polygon":
            mended = outlines.repaired(part, where, remarks)
            parts.append(part.exterior if mended.is_empty else mended)
        elif outlines.is_closed(path := shapely.get_coordinates(part)):
            inside = outlines.repaired(shapely.Polygon(path), where, Remarks())
            # But a ditch may go round the field itself.
            is_pond = (
                inside.area > 0
                and inside.intersection(field.boundary).area < field.boundary.area / 2
            )
            if is_pond:
                remarks.note(
                    f"{where} is a closed line; the ground inside it gets no spray either."
                )
            parts.append(inside if is_pond else part)
        else:
            parts.append(part)
    return np.array(parts, object)


def _own_buffers_m(table: Table, remarks: Remarks) -> Floats:
    """Each feature's own buffer, from attributes such as buffer_m and buffer_ft; NaN for none."""

    def with_unit(text: str) -> float:
        try:
            return np.nan if text in numerals.DASHES else LENGTH.read(text, "metric") / unit_m
        except InputError:
            raise ValueError('is not a width. Write it like 10 or "30 ft".') from None

    widths_m = np.full(len(table), np.nan)
    for name in (name for name in table.names if vocabulary.mentions(name, _BUFFER)):
        words = set(vocabulary.words(name))
        if words <= _BUFFER | {"m", "ft", "feet", "metres", "meters", "width", "dist", "distance"}:
            unit_m = FOOT_M if words & {"ft", "feet"} else 1.0
            own_m = table.numbers(name, "no_spray", otherwise=with_unit) * unit_m
            if (bad := (own_m < 0) | (own_m > _WIDEST_BUFFER_M)).any():
                raise InputError(
                    f"{table.where(int(bad.argmax()))}: its buffer is not between 0 and "
                    f"{_WIDEST_BUFFER_M:,.0f} m.",
                    "no_spray",
                )
            widths_m = np.fmax(widths_m, own_m)
            remarks.note(
                f"{table.source}: attribute {quoted(name)} gives buffers in "
                f"{'metres' if unit_m == 1 else 'feet'}; --buffer applies where it is wider."
            )
    return widths_m


def _placement(
    layer: Layer,
    field: Field,
    crs: str | None,
    origin: Origin,
    remarks: Remarks,
    boundary_crs: str | None,
) -> Placement:
    """The reading that puts the zones by the field. A zone in the wrong place protects nothing."""
    source, xy = layer.table.source, shapely.get_coordinates(layer.shapes)

    def distance_m(placement: Placement) -> float:
        local = placement.local(xy, field.frame)
        local = local[np.isfinite(local).all(axis=1)]
        if not len(local):
            return np.inf
        return float(shapely.box(*local.min(0), *local.max(0)).distance(field.boundary))

    def check(placement: Placement) -> bool:
        return distance_m(placement) <= _NEARBY_M

    in_degrees = layer.crs is None and placing.fits_degrees(xy) and check(Placement(WGS84))
    in_degrees = in_degrees and not (origin and not placing.looks_like_degrees(xy))
    given = placing.place(
        xy, source, remarks, stated=layer.crs, crs=crs, origin=origin, in_degrees=in_degrees
    )
    if given and check(given):
        if layer.lacks_prj and given.crs == WGS84:
            remarks.warn(f"{source} has no .prj file. Its values fit the field as WGS 84 degrees.")
        return given
    # One well at 50, 30 looks like degrees, though it is in local metres.
    if origin and layer.crs is None and check(local := Placement(field.frame.crs)):
        return local
    if given is None:
        if boundary_crs and check(shared := Placement(boundary_crs)):
            remarks.warn(f"{source} states no coordinate system; assumed that of the boundary.")
            return shared
        raise placing.unplaced(source, xy)
    for other, mistake in given.mistakes():
        if check(other):
            remarks.warn(f"The zones in {source} miss the field because {mistake}; corrected that.")
            return other
    if distance_m(given) > _SAME_FARM_M:
        raise InputError(
            f"The zones in {source} ({placing.extent(xy)}, as {placing.describe(given.crs)}) are "
            "nowhere near the field, so they would protect nothing. Check the file and its CRS.",
            "no_spray",
        )
    return given
