"""A field from the user's files: its boundary, no-spray zones and buffers."""

from __future__ import annotations

from dataclasses import dataclass, replace

from prescription.errors import InputError
from prescription.field import Field
from prescription.job.field import FieldOptions
from prescription.places.boundary import Boundary, read_boundary
from prescription.places.hints import FileHints, Origin
from prescription.places.zones import with_keep_out
from prescription.remarks import Remarks


@dataclass(frozen=True)
class FieldReading:
    """A field, with how its files were understood and what was repaired."""

    field: Field
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_field(
    options: FieldOptions, *, crs: str | None = None, origin: Origin = None
) -> FieldReading:
    """Read a boundary with its no-spray zones and buffers.

    `crs`, or `origin` for local metres, places files that do not say what their coordinates are.
    A `Job` brings its own.
    """
    hints, remarks = FileHints.of(options), Remarks()
    if crs or origin:
        hints = replace(hints, crs=crs, origin=origin)
    field = field_of(options, remarks, hints=hints)
    return FieldReading(field, tuple(remarks.notes), tuple(remarks.warnings))


def field_of(
    options: FieldOptions,
    remarks: Remarks,
    otherwise: Field | None = None,
    *,
    hints: FileHints | None = None,
) -> Field:
    """The field that the options describe.

    If they name no boundary, the field `otherwise` takes their names, zones and buffers.
    """
    hints = hints or FileHints.of(options)
    if options.boundary:
        boundary = read_boundary(options.boundary, options, hints, remarks)
    elif otherwise:
        boundary = Boundary(_named(otherwise, options))
    else:
        raise InputError("The field's outline is needed. Give it with --boundary.", "boundary")
    return with_keep_out(boundary, options, hints, remarks)


def _named(field: Field, options: FieldOptions) -> Field:
    """A field that came from no boundary file, with the names that the user gave."""
    if options.field:
        raise InputError("--field chooses among the fields in --boundary. Give that too.", "field")
    if options.spray_inside:
        raise InputError(
            "--spray-inside names shapes in --boundary. Give that too.", "spray_inside"
        )
    return replace(
        field,
        name=options.name or field.name,
        farm=options.farm or field.farm,
        customer=options.customer or field.customer,
    )
