"""Giving a finished map a boundary, no-spray zones or names."""

from __future__ import annotations

from dataclasses import replace

from prescription.errors import InputError
from prescription.field import polygons_of
from prescription.job.field import FieldOptions
from prescription.places.fields import field_of
from prescription.remarks import Remarks
from prescription.taskmap.model import TaskMap


def with_field(taskmap: TaskMap, options: FieldOptions) -> tuple[TaskMap, tuple[str, ...]]:
    """The map within what `options` add to its field, and warnings. Keep-out ground only grows."""
    old, remarks = taskmap.field, Remarks()
    new = field_of(options, remarks, old)
    boundary, no_spray = new.boundary, new.no_spray
    if new.frame != old.frame:
        boundary, no_spray = (
            old.frame.shapes_to_local(shape, new.frame.crs).buffer(0)
            for shape in (boundary, no_spray)
        )
    if not boundary.intersects(old.boundary) or boundary.touches(old.boundary):
        raise InputError(
            f"The field in {options.boundary} does not lie under map {taskmap.name!r}.", "boundary"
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
    )
    has_boundary = taskmap.has_boundary or options.boundary is not None
    name = options.name or taskmap.name
    changed = replace(taskmap, name=name, field=field, has_boundary=has_boundary)
    return changed, tuple(remarks.warnings)
