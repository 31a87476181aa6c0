"""Give a finished map a boundary, no-spray zones or names."""

from __future__ import annotations

from dataclasses import replace

from prescription.base.errors import InputError
from prescription.base.field import GuidanceLine, polygons_of
from prescription.base.frame import LocalFrame
from prescription.base.messages import Remarks, as_warnings
from prescription.files.fields.reading import field_of
from prescription.files.options import FieldOptions
from prescription.taskmap.model import TaskMap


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
