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
from prescription.places.boundary import Boundary
from prescription.places.hints import FileHints
from prescription.places.placing import Placement
from prescription.places.shapes import is_named, local_shapes, place_layer, shape_layers
from prescription.places.vocabulary import BOUNDARY
from prescription.remarks import Remarks, counted, names, quoted
from prescription.tables import numerals, vocabulary
from prescription.tables.layer import Layer
from prescription.tables.table import Table
from prescription.units import AREA, FOOT_M, LENGTH, UnitSystem

_BESIDE_M = 100.0
_NEARBY_M = 1_000.0
_SAME_FARM_M = 30_000.0
_WIDEST_BUFFER_M = 1_000.0
_SURVEYS = vocabulary.word_set("survey counts samples")
_BUFFER = vocabulary.word_set("buffer puffer setback")
_FEET = vocabulary.word_set("ft feet")
_WIDTH = _BUFFER | _FEET | vocabulary.word_set("m metres meters width dist distance")


def with_keep_out(
    boundary: Boundary, options: FieldOptions, hints: FileHints, remarks: Remarks
) -> Field:
    """The field with its no-spray zones, and the buffers round them, its holes and its edge."""
    field, zones, units = boundary.field, [], hints.units
    for path, layers in _zone_layers(boundary, options, hints, remarks).items():
        found = [
            zone for it in layers for zone in _zones(it, boundary, options.buffer, hints, remarks)
        ]
        zones.append(_reported(path, found, field, remarks, units))
    if options.buffer and not field.holes.is_empty:
        zones.append(outlines.widened(field.holes, options.buffer))
        width = LENGTH.show(options.buffer, units, "g")
        remarks.note(f"Holes in the boundary get a buffer of {width}.")
    elif options.buffer and not zones:
        remarks.warn(
            "--buffer widens no-spray zones and holes, and this field has none. For a strip "
            "along the boundary, give --edge-buffer."
        )
    if options.edge_buffer:
        rims = polygons_of(field.boundary.union(field.holes)).boundary
        zones.append(outlines.widened(rims, options.edge_buffer))
        width = LENGTH.show(options.edge_buffer, units, "g")
        remarks.note(f"A strip of {width} inside the boundary gets no spray.")
    field = replace(field, no_spray=outlines.canonical(shapely.union_all([field.no_spray, *zones])))
    if field.sprayable.area < 1:
        raise InputError(
            f"The no-spray zones and buffers cover all of field {quoted(field.name)}. Check "
            "--no-spray, --buffer and --edge-buffer.",
            "no_spray" if options.no_spray else "edge_buffer",
        )
    return field


def _zone_layers(
    boundary: Boundary, options: FieldOptions, hints: FileHints, remarks: Remarks
) -> dict[Path, list[Layer]]:
    """The layers of the no-spray files, and those of the boundary file that are named as such."""
    found = {}
    if options.boundary and boundary.zone_layers:
        found[options.boundary] = list(boundary.zone_layers)
    for path in options.no_spray:
        layers = shape_layers(path, "no_spray", hints, remarks)
        others = [layer for layer in layers if is_named(layer, BOUNDARY | _SURVEYS)]
        if 0 < len(others) < len(layers):
            remarks.note(f"{path}: {names(it.name for it in others)} is not taken as no-spray.")
            layers = [layer for layer in layers if layer not in others]
        found[path] = layers
    return found


def _reported(
    path: Path, zones: list[shapely.Geometry], field: Field, remarks: Remarks, units: UnitSystem
) -> shapely.Geometry:
    whole = shapely.union_all(zones)
    if (area_m2 := whole.intersection(field.boundary).area) > 0:
        remarks.note(
            f"{path}: {counted(len(zones), 'no-spray zone')} in or near the field, keeping "
            f"{AREA.show(area_m2 / M2_PER_HA, units, ',.3f')} of it clear with buffers."
        )
    else:
        remarks.warn(f"Nothing in {path} touches the field, even with its buffer. Check the file.")
    return whole


def _zones(
    layer: Layer, boundary: Boundary, buffer_m: float, hints: FileHints, remarks: Remarks
) -> list[shapely.Geometry]:
    """Each feature of a layer that is near the field, as an area with its buffer."""
    table, field = layer.table, boundary.field
    if (empty := shapely.get_num_coordinates(layer.shapes) == 0).any():
        remarks.warn(
            f"{table.source}: no ground is kept clear for {table.which(empty)}, with no shape."
        )
    if empty.all():
        return []
    placement = _placement(layer, boundary, hints, remarks)
    shapes = local_shapes(layer, placement, field.frame, "no_spray")
    buffers_m = np.fmax(_own_buffers_m(table, remarks, hints.units), buffer_m)
    gaps_m = shapely.distance(shapely.envelope(shapes), field.boundary.envelope)
    zones = []
    for index in np.flatnonzero(gaps_m <= buffers_m + _BESIDE_M).tolist():
        parts = _parts(shapes[index], field, table.where(index), remarks, hints.units)
        if buffers_m[index] == 0 and (shapely.get_dimensions(parts) < 2).any():
            raise InputError(
                f"{table.where(index)} is a line or a point, which has no area. Give --buffer, "
                "or give the feature a buffer_m or buffer_ft attribute.",
                "buffer",
            )
        zones.append(shapely.union_all([outlines.widened(p, buffers_m[index]) for p in parts]))
    return zones


def _parts(
    shape: shapely.Geometry, field: Field, where: str, remarks: Remarks, units: UnitSystem
) -> Geometries:
    """Valid areas, lines and points. A line that goes round a pond stands for the pond."""
    parts = []
    for part in outlines.single_parts(shape):
        if part.geom_type == "Polygon":
            mended = outlines.mended_and_reported(part, where, remarks, units)
            parts.append(part.exterior if mended.is_empty else mended)
        elif outlines.is_closed(path := shapely.get_coordinates(part)):
            inside = outlines.mended(shapely.Polygon(path))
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


def _own_buffers_m(table: Table, remarks: Remarks, units: UnitSystem) -> Floats:
    """Each feature's own buffer, from attributes such as buffer_m and buffer_ft; NaN for none."""
    widths_m = np.full(len(table), np.nan)
    for name in (name for name in table.names if vocabulary.mentions(name, _BUFFER)):
        place = f"{table.source}: attribute {quoted(name)}"
        if set(vocabulary.words(name)) <= _WIDTH:
            unit, unit_m = ("feet", FOOT_M) if vocabulary.mentions(name, _FEET) else ("metres", 1.0)
            widths_m = np.fmax(widths_m, _widths_m(table, name, unit_m, units))
            remarks.note(f"{place} gives buffers in {unit}; --buffer applies where it is wider.")
        elif table.holds(name, numerals.is_number):
            remarks.warn(f"{place} is not used. If it gives widths, call it buffer_m or buffer_ft.")
    if (blank := np.isnan(widths_m)).any() and not blank.all():
        remarks.note(
            f"{table.source}: only --buffer applies to {table.which(blank)}, with no width."
        )
    return widths_m


def _widths_m(table: Table, name: str, unit_m: float, units: UnitSystem) -> Floats:
    def with_unit(text: str) -> float:
        try:
            return np.nan if text in numerals.DASHES else LENGTH.read(text, "metric") / unit_m
        except InputError:
            raise ValueError('is not a width. Write it like 10 or "30 ft".') from None

    widths_m = table.numbers(name, "no_spray", otherwise=with_unit) * unit_m
    if (bad := (widths_m < 0) | (widths_m > _WIDEST_BUFFER_M)).any():
        raise InputError(
            f"{table.where(int(bad.argmax()))}: its buffer is not between 0 and "
            f"{LENGTH.show(_WIDEST_BUFFER_M, units, ',.0f')}.",
            "no_spray",
        )
    return widths_m


def _placement(layer: Layer, boundary: Boundary, hints: FileHints, remarks: Remarks) -> Placement:
    """The reading that puts the zones by the field. A zone in the wrong place protects nothing."""
    source, xy, field = layer.table.source, shapely.get_coordinates(layer.shapes), boundary.field

    def distance_m(placement: Placement) -> float:
        local = placement.local(xy, field.frame)
        local = local[np.isfinite(local).all(axis=1)]
        if not len(local):
            return np.inf
        return float(shapely.box(*local.min(0), *local.max(0)).distance(field.boundary))

    def fits(placement: Placement) -> bool:
        return distance_m(placement) <= _NEARBY_M

    # One well at 50, 30 looks like degrees. It is in local metres unless degrees would fit.
    if hints.origin and layer.crs is None and not np.ptp(xy, axis=0).any():
        as_degrees = [Placement(WGS84), *(it for it, _ in Placement(WGS84).mistakes())]
        if not any(map(fits, as_degrees)) and fits(local := Placement(field.frame.crs)):
            return local
    in_degrees = layer.crs is None and not hints.origin and fits(Placement(WGS84))
    given = place_layer(layer, hints, remarks, in_degrees=in_degrees)
    if given is None:
        shared = [Placement(boundary.crs)] if boundary.crs else []
        if guess := placing.guessed(source, shared, fits, remarks):
            return guess
        raise placing.unplaced(source, xy)
    if fits(given):
        return given
    for other, mistake in given.mistakes():
        if fits(other):
            remarks.warn(f"The zones in {source} miss the field because {mistake}; corrected that.")
            return other
    if distance_m(given) > _SAME_FARM_M:
        raise InputError(
            f"The zones in {source} ({placing.extent(xy)}, as {placing.describe(given.crs)}) are "
            "nowhere near the field, so they would protect nothing. Check the file and its CRS.",
            "no_spray",
        )
    return given
