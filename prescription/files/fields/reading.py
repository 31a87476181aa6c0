"""Read a field from the user's files, and find those files beside a survey."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from prescription.base.errors import InputError, errors_in
from prescription.base.field import Field
from prescription.base.messages import Remarks, as_notes, as_warnings
from prescription.files.archive import is_clutter
from prescription.files.fields.boundary import Boundary, read_boundary
from prescription.files.fields.zones import with_keep_out
from prescription.files.layers import MAP_SUFFIXES, TABLE_SUFFIXES
from prescription.files.options import FieldOptions, FileHints, Origin
from prescription.files.tables.vocabulary import BOUNDARY, NO_SPRAY, WATER, key, mentions

_ZONE_WORDS = NO_SPRAY | WATER
_BOUNDARY_WORDS = BOUNDARY - {"field", "fields"}


@dataclass(frozen=True)
class FieldReading:
    """A field, with how its files were understood and what was repaired."""

    field: Field
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Neighbours:
    """The files that could each be the boundary, and those that are no-spray zones."""

    boundaries: tuple[Path, ...]
    zones: tuple[Path, ...]


def read_field(
    options: FieldOptions, *, crs: str | None = None, origin: Origin = None
) -> FieldReading:
    """Read a boundary with its no-spray zones and buffers.

    `crs`, or `origin` for local metres, places files that do not say what their coordinates are.
    Options that also have `crs`, `origin` or `units`, as those of a whole build do, supply them.
    """
    hints, remarks = FileHints.of(options), Remarks()
    if crs or origin:
        hints = replace(hints, crs=crs, origin=origin)
    units = dict(options).get("units", "metric")
    with errors_in(units):
        field = field_of(options, remarks, hints=hints)
    return FieldReading(field, as_notes(remarks.notes, units), as_warnings(remarks.warnings, units))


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
        raise InputError("The field's outline is needed. Give it with {--boundary}.", "boundary")
    return with_keep_out(boundary, options, hints, remarks)


def find_neighbours(survey: Path, boundary: Path | None = None) -> Neighbours:
    """The files beside a survey, other than a known `boundary`, whose names say what they are."""
    known = boundary and boundary.resolve()
    files = [
        file
        for file in sorted(survey.parent.iterdir())
        if file.stem != survey.stem and may_hold_shapes(file) and file.resolve() != known
    ]
    zones = [file for file in files if mentions(file.stem, _ZONE_WORDS)]
    outlines = [file for file in files if _names_boundary(file.stem)]
    # "Mill pond boundary" is the field's, unless another file is.
    plain = [file for file in outlines if file not in zones]
    boundaries = plain if plain or known else outlines
    return Neighbours(tuple(boundaries), tuple(it for it in zones if it not in boundaries))


def may_hold_shapes(file: Path) -> bool:
    """By its name. A sheet must be called just "wells": pond_field.csv may be another survey."""
    suffix = file.suffix.lower()
    is_plain = suffix in TABLE_SUFFIXES and key(file.stem) in _ZONE_WORDS | _BOUNDARY_WORDS
    return not is_clutter(file.name) and (is_plain or suffix in (*MAP_SUFFIXES, ".json", ".zip"))


def _named(field: Field, options: FieldOptions) -> Field:
    """A field that came from no boundary file, with the names that the user gave."""
    if options.field:
        raise InputError(
            "{--field} chooses among the fields in {--boundary}. Give that too.", "field"
        )
    if options.spray_inside:
        raise InputError(
            "{--spray-inside} names shapes in {--boundary}. Give that too.", "spray_inside"
        )
    return replace(
        field,
        name=options.name or field.name,
        farm=options.farm or field.farm,
        customer=options.customer or field.customer,
    )


def _names_boundary(stem: str) -> bool:
    says_so = key(stem) in BOUNDARY or mentions(stem, _BOUNDARY_WORDS)
    return says_so and not mentions(stem, NO_SPRAY)
