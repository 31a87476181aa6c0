"""Give a finished map a boundary, no-spray zones or names, or rates by hand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from shapely import MultiPolygon

from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError, errors_in
from prescription.base.field import GuidanceLine, polygons_of
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import Remarks, as_warnings
from prescription.base.units import SMALL_AREA
from prescription.files.fields.reading import field_of
from prescription.files.options import FieldOptions
from prescription.taskmap.edits import Edit, metric_rate, read_edits
from prescription.taskmap.layouts import Blocks, Raster, Zones
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import piece_sides_m, pieces_reached, single_polygons
from prescription.taskmap.rates import rate_quantity

_FINE_CELL_M = 1.0
_MOST_FINE_CELLS = 4_000_000
_SAMPLES_A_SIDE = 24
_CHANGED_SHARE = 0.1
_SPRAYED_SHARE = 0.01

Painted = list[tuple[Edit, MultiPolygon, float]]
"""Each edit with its ground in local metres, and its rate in the map's unit."""


def with_edits(
    taskmap: TaskMap, edits: Path | Sequence[Edit], *, least_rate: float | None = None
) -> tuple[TaskMap, tuple[str, ...]]:
    """Give areas the rates of `edits`, or of a file of them, with warnings. Later edits win.

    Polygons are cut exactly. Every block or cell that an area reaches takes its rate; coarse cells
    are first split to about 1 m. Keep-out ground still gets nothing, and no later fitting raises
    an edit of 0. A rate that the sprayer may not be able to deliver is written as asked, with a
    warning.

    Args:
        taskmap: Any map.
        edits: The areas and their rates.
        least_rate: The minimum rate that the water volume allows, if that is known.

    Raises:
        InputError: A rate is unreadable or above the label rate, or an area misses the field.
    """
    remarks = Remarks()
    with errors_in(taskmap.units):
        if isinstance(edits, Path):
            edits = read_edits(edits, remarks)
        painted = _painted(taskmap, edits)
    edited = _split_cells(taskmap) if painted else taskmap
    layout, rates = edited.layout, edited.rates.copy()
    is_painted = np.zeros(layout.size, bool)
    zeroed = taskmap.zeroed or MultiPolygon()
    for _, ground, rate in painted:
        zeroed = polygons_of(zeroed.difference(ground) if rate else zeroed.union(ground))
        if isinstance(layout, Zones):
            layout, rates = _overlaid(layout, rates, ground, rate)
        else:
            pieces = pieces_reached(layout, ground)
            rates[pieces], is_painted[pieces] = rate, True
    curves = edited.curves if layout is edited.layout else None
    # What was said of the map's profit no longer holds.
    recipe = replace(edited.recipe, advice="") if edited.recipe and painted else edited.recipe
    edited = replace(
        edited, layout=layout, rates=rates, curves=curves, recipe=recipe, zeroed=zeroed or None
    )
    _check_ground(taskmap, painted, remarks)
    _check_rates(taskmap, painted, least_rate or 0.0, remarks)
    _check_boom(edited, np.flatnonzero(is_painted), remarks)
    return edited, as_warnings(remarks.warnings, taskmap.units)


def lost_edits(edited: TaskMap, fitted: TaskMap, edits: Sequence[Edit]) -> tuple[str, ...]:
    """Warn of each edit that did not outlast the fitting of `edited` to a terminal's limits."""
    remarks = Remarks()
    for edit, ground, rate in _painted(edited, edits):
        west, south, east, north = ground.bounds
        steps = (np.arange(_SAMPLES_A_SIDE) + 0.5) / _SAMPLES_A_SIDE
        x_m, y_m = np.meshgrid(west + steps * (east - west), south + steps * (north - south))
        inside = shapely.contains_xy(ground, x_m, y_m)
        points_m = x_m[inside], y_m[inside]
        asked, got = edited.rates_at(*points_m), fitted.rates_at(*points_m)
        allowed = _CHANGED_SHARE if rate else _SPRAYED_SHARE
        if inside.any() and (share := np.mean(abs(got - asked) > 0.01 * asked)) > allowed:
            remarks.warn(
                "{where}: the exported file has another rate on {share:.0%} of this edit, because "
                "of the limits of the file or the display. Draw it larger, or as a no-spray zone "
                "if it must get nothing.",
                where=edit.where,
                share=share,
            )
    return as_warnings(remarks.warnings, edited.units)


def with_label_rate(taskmap: TaskMap, text: str | None) -> TaskMap:
    """Give another program's map the label rate in `text`, which no rate may then exceed."""
    if text is None:
        return taskmap
    if taskmap.label_rate is not None:
        raise InputError("This map has its own label rate. Leave out {--label-rate}.")
    label_rate = metric_rate(text, taskmap, "label_rate")
    # The map's own rates were rounded when they were written.
    highest = float(taskmap.rates.max(initial=0))
    return replace(taskmap, label_rate=highest if 1 < highest / label_rate < 1.001 else label_rate)


def with_field(taskmap: TaskMap, options: FieldOptions) -> tuple[TaskMap, tuple[str, ...]]:
    """Apply `options` to the map's field, with warnings. No keep-out ground is ever removed."""
    old, remarks = taskmap.field, Remarks()
    new = field_of(options, remarks, old)
    boundary, no_spray = new.boundary, new.no_spray
    if new.frame != old.frame:
        boundary, no_spray = (
            old.frame.shapes_to_local(shape, new.frame.crs).buffer(0)
            for shape in (boundary, no_spray)
        )
    guidance = old.guidance or tuple(_moved(line, new.frame, old.frame) for line in new.guidance)
    if not boundary.intersects(old.boundary) or boundary.touches(old.boundary):
        raise InputError(
            "The field in {boundary} does not lie under map {name!r}.",
            "boundary",
            boundary=options.boundary,
            name=taskmap.name,
        )
    field = replace(
        old,
        name=new.name,
        farm=new.farm or old.farm,
        customer=new.customer or old.customer,
        boundary=polygons_of(
            boundary.intersection(old.boundary) if taskmap.has_boundary else boundary
        ),
        no_spray=polygons_of(no_spray.union(old.exclusions)),
        guidance=guidance,
    )
    has_boundary = taskmap.has_boundary or options.boundary is not None
    name = options.name or taskmap.name
    changed = replace(taskmap, name=name, field=field, has_boundary=has_boundary)
    return changed, as_warnings(remarks.warnings, taskmap.units)


def _moved(line: GuidanceLine, source: LocalFrame, target: LocalFrame) -> GuidanceLine:
    x_m, y_m = zip(*line.points_m, strict=True)
    east_m, north_m = target.to_local(x_m, y_m, source.crs)
    return replace(line, points_m=tuple(zip(east_m.tolist(), north_m.tolist(), strict=True)))


def _painted(taskmap: TaskMap, edits: Sequence[Edit]) -> Painted:
    field, painted = taskmap.field, []
    # Far from the field its own projection fails, so each area is first cut to its surroundings.
    near = field.frame.shapes_from_local(field.boundary.envelope.buffer(100)).envelope
    for edit in edits:
        rate, area = edit.rate_on(taskmap), shapely.make_valid(edit.area).intersection(near)
        local = shapely.make_valid(field.frame.shapes_to_local(polygons_of(area), WGS84))
        if (ground := polygons_of(local.intersection(field.boundary.convex_hull))).is_empty:
            raise InputError(
                "{where}: this area lies outside field {name!r}. Check its position, or remove it.",
                "edits",
                where=edit.where,
                name=field.name,
            )
        painted.append((edit, ground, rate))
    return painted


def _split_cells(taskmap: TaskMap) -> TaskMap:
    """The same map, with a raster's cells split so that they can follow a drawn outline."""
    raster = taskmap.layout
    if not isinstance(raster, Raster):
        return taskmap
    side_m = min(sides_m[0] for sides_m in piece_sides_m(raster))
    parts = int(min(side_m / _FINE_CELL_M + 0.01, (_MOST_FINE_CELLS / raster.size) ** 0.5))
    if parts < 2:
        return taskmap
    fine = replace(
        raster,
        cell_width=raster.cell_width / parts,
        cell_height=raster.cell_height / parts,
        columns=raster.columns * parts,
        rows=raster.rows * parts,
    )
    rates = taskmap.rates.reshape(raster.shape).repeat(parts, 0).repeat(parts, 1)
    return replace(taskmap, layout=fine, rates=rates.ravel(), curves=None)


def _overlaid(
    zones: Zones, rates: Floats, ground: MultiPolygon, rate: float
) -> tuple[Zones, Floats]:
    shapes = zones.polygons.copy()
    shapely.prepare(ground)
    under = shapely.intersects(ground, shapes)
    shapes[under] = shapely.difference(shapes[under], ground)
    parts, source = single_polygons(np.append(shapes, shapely.get_parts(ground)))
    return Zones(parts), np.append(rates, rate)[np.minimum(source, len(rates))]


def _check_ground(taskmap: TaskMap, painted: Painted, remarks: Remarks) -> None:
    field = taskmap.field
    for edit, ground, rate in painted:
        is_outside = not ground.intersects(field.boundary)
        closed_m2 = ground.area if is_outside else ground.intersection(field.exclusions).area
        if is_outside or (rate and closed_m2 >= 1):
            remarks.warn(
                "{where}: {area:,.0f} of this edit is keep-out ground, which still gets nothing.",
                where=edit.where,
                area=SMALL_AREA.of(closed_m2),
            )


def _check_rates(taskmap: TaskMap, painted: Painted, least_rate: float, remarks: Remarks) -> None:
    highest, sprayer = float(taskmap.rates.max(initial=0)), taskmap.sprayer
    top = max([highest, *(rate for _, _, rate in painted)])
    least_rate = max(least_rate, top / sprayer.turn_down if sprayer else 0.0)
    unit = taskmap.rate_unit, taskmap.metered
    for edit, _, rate in painted:
        if 0 < rate < 0.999 * least_rate:
            remarks.warn(
                "{where}: {rate} is below the minimum of {least} for this sprayer and water "
                "volume. It is written as you asked, but the sprayer may apply more, or cover "
                "poorly.",
                where=edit.where,
                rate=rate_quantity(rate, *unit),
                least=rate_quantity(least_rate, *unit),
            )
        if taskmap.label_rate is None and rate > 1.001 * highest:
            remarks.warn(
                "{where}: {rate} is more than the map's highest rate, {highest}, and the map "
                "states no label rate. Check the label; {--label-rate} makes it a limit.",
                where=edit.where,
                rate=rate_quantity(rate, *unit),
                highest=rate_quantity(highest, *unit),
            )


def _check_boom(taskmap: TaskMap, pieces: Ints, remarks: Remarks) -> None:
    """Warn where the painted pieces ask a boom that has one rate for two at once."""
    blocks, sprayer = taskmap.layout, taskmap.sprayer
    if not isinstance(blocks, Blocks) or sprayer is None or sprayer.rate_per_section:
        return
    sections, (lane, step) = len(sprayer.sections_m), np.divmod(pieces, blocks.shape[1])
    first = lane[:, None] // sections * sections
    lanes = np.minimum(first + np.arange(sections), blocks.shape[0] - 1)
    beside, own = taskmap.rates.reshape(blocks.shape)[lanes, step[:, None]], taskmap.rates[pieces]
    if ((beside > 0) & (beside != own[:, None]))[own > 0].any():
        remarks.warn(
            "This boom has one rate across its width. Where an edit covers only part of the "
            "boom, the open sections will share one rate, not the two in the map."
        )
