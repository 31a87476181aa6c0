"""A survey and its field, read together so that each checks the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError, errors_in
from prescription.base.field import Field
from prescription.base.messages import Message, as_notes, as_warnings, counted, names, quoted
from prescription.files.fields.reading import FieldReading, read_field
from prescription.files.layers import choose_layer, read_layers
from prescription.files.options import FieldOptions, FileHints
from prescription.files.positions.columns import NoPointsError, Positions, has_positions, locate
from prescription.files.tables.layer import Layer
from prescription.files.tables.table import Table
from prescription.survey.columns import AIMED_MARKS, PLANNED_MARKS, NoValuesError, aimed_column
from prescription.survey.counts import Counts, read_species
from prescription.survey.entries import class_label
from prescription.survey.options import SurveyOptions
from prescription.survey.placement import place_samples
from prescription.survey.samples import Survey
from prescription.survey.visits import one_visit
from prescription.survey.waypoints import join_sheet

__all__ = [
    "FieldOptions",
    "FieldReading",
    "SurveyOptions",
    "SurveyReading",
    "read_field",
    "read_survey",
]

MIN_PLACES = 6
"""Fewer places than this say nothing useful even about a field's mean."""
_OUTLIER_FACTOR = 10
"""A count this many times the next greatest, and over `_MANY_M2`, may be a typing error."""
_MANY_M2 = 200


@dataclass(frozen=True)
class SurveyReading:
    """A field and the counts made in it.

    Attributes:
        surveys: One for each species asked for. Samples are sorted by position, so the order of
            the file's rows changes nothing.
        notes: How the files were understood: columns, coordinate systems, units, rows.
        warnings: What was repaired, assumed or left out.
        rows_used: Rows of data that gave a sample of any of the species.
        rows_skipped: The other rows of data. Titles, blank rows and totals are not counted.
    """

    field: Field
    surveys: tuple[Survey, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    rows_used: int
    rows_skipped: int


def read_survey(
    path: Path | str,
    options: SurveyOptions | None = None,
    field_options: FieldOptions | None = None,
    *,
    class_order: Sequence[str] | None = None,
) -> SurveyReading:
    """Read weed counts and their field. Without a boundary, the samples' outline is the field.

    If `options` is a `FieldOptions` as well, it is the default for `field_options`.

    Ratings need the bounds of their classes, unless `class_order` is given. It names the classes,
    and may be empty. Numbers and usual words such as low and high are put in order unaided; other
    names keep the order given, which should rise. Without bounds, a survey's densities are ranks.
    """
    options = options or SurveyOptions()
    if field_options is None:
        field_options = options if isinstance(options, FieldOptions) else FieldOptions()
    units = field_options.unit_system if options.unit_system == "metric" else options.unit_system
    with errors_in(units):
        reading = _read(Path(path), options, field_options, class_order)
    return replace(
        reading, notes=as_notes(reading.notes, units), warnings=as_warnings(reading.warnings, units)
    )


def read_positions(path: Path, options: SurveyOptions) -> tuple[Positions, int]:
    """The rows of the chosen visit that have a position, and how many rows there are in all."""

    def has_values(layer: Layer) -> bool:
        return layer.table.find(options.value) is not None if options.value else False

    layers = read_layers(path, options, setting="survey")
    # With --join, --sheet may be meant for the other file.
    is_own = options.join is None or any(layer.name == options.sheet for layer in layers)
    sheet = options.sheet if is_own else None
    layer = choose_layer(
        layers, sheet, has_positions, has_values, lambda it: len(it.table) >= MIN_PLACES
    )
    found = locate(layer, options)
    if sheet is None and (others := [it for it in layers if it is not layer and has_positions(it)]):
        layer.table.remarks.warn(
            "{file}: used {name}, and not the points in {others}. {--sheet} chooses another, or "
            "all.",
            file=layer.file,
            name=quoted(layer.name),
            others=names(it.name for it in others),
        )
    rows = len(layer.table)
    if options.join:
        found, rows = join_sheet(found, options.join, options)
    return one_visit(found, options), rows


def _read(
    path: Path,
    options: SurveyOptions,
    field_options: FieldOptions,
    class_order: Sequence[str] | None,
) -> SurveyReading:
    try:
        found, rows = read_positions(path, options)
        species = read_species(found, options, class_order)
    except NoPointsError as error:
        raise InputError(
            "{error} If its areas are weeds, add {--detections patches}.", error=error
        ) from error
    except NoValuesError as error:
        raise InputError(
            "{error} If a column holds ratings in words, give {--classes} too. If each row is one "
            "detected weed, add {--detections plants}.",
            error.setting,
            error=error,
        ) from error
    table, remarks = found.table, found.table.remarks
    is_counted = np.zeros(len(table), bool)
    for counts in species:
        is_counted[counts.index] = True
        _check_places(found.xy[counts.index], table.source, counts.species, "")
    hints = FileHints.of(options, field_options)
    field, xy_m, kept = place_samples(path, found, is_counted, field_options, hints)
    aimed = _aimed(table, options)
    surveys = tuple(_survey(found, counts, xy_m, kept, aimed) for counts in species)
    used = int(kept.sum())
    remarks.note(
        "{source}: used {used}, skipped {skipped:,}.",
        source=table.source,
        used=counted(used, table.row_noun),
        skipped=rows - used,
    )
    return SurveyReading(field, surveys, (*remarks.notes,), (*remarks.warnings,), used, rows - used)


def _check_places(xy: Floats, source: str, species: str, where: str) -> None:
    places = len(np.unique(xy[:, 0] + 1j * xy[:, 1]))
    if places >= MIN_PLACES:
        return
    if len(xy) >= 2 * places:
        spot = "one position" if places == 1 else f"only {places} positions"
        raise InputError(
            "{source}: all {count:,} samples{where} are at {positions}. The GPS may have frozen, "
            "or the coordinates were rounded when the file was saved: degrees need six decimals.",
            "survey",
            source=source,
            count=len(xy),
            where=where,
            positions=spot,
        )
    raise InputError(
        "{source} has too few samples: {species} was counted at {places}{where}. At least "
        "{min_places} are needed, and about 100 to map patches.",
        "survey",
        source=source,
        species=quoted(species),
        places=counted(places, "place"),
        where=where,
        min_places=MIN_PLACES,
    )


def _aimed(table: Table, options: SurveyOptions) -> Bools:
    """Whether each row is marked as a sample that was taken because weeds were seen there."""
    name = aimed_column(table, options.aimed)
    if name is None:
        return np.zeros(len(table), bool)
    marks = [class_label(text) for text in table.texts(name)]
    for index in (
        index for index, mark in enumerate(marks) if mark not in AIMED_MARKS + PLANNED_MARKS
    ):
        raise InputError(
            "{where}: {mark} in column {name} is neither yes nor no. Write yes for a sample that "
            "was aimed at a patch, and no or nothing for the others.",
            "aimed",
            where=table.where(index),
            mark=quoted(marks[index]),
            name=quoted(name),
        )
    aimed = np.isin(marks, AIMED_MARKS)
    table.remarks.note(
        "{source}: column {name} marks {rows} as aimed at a patch.",
        source=table.source,
        name=quoted(name),
        rows=counted(aimed.sum(), table.row_noun),
    )
    return aimed


def _survey(found: Positions, counts: Counts, xy_m: Floats, kept: Bools, aimed: Bools) -> Survey:
    table, quadrat_m2 = found.table, counts.quadrat_m2
    areas = np.ones(len(counts.index)) if quadrat_m2 is None else quadrat_m2
    order = np.lexsort((aimed[counts.index], areas, counts.density_m2, *xy_m[counts.index].T))
    counts = counts.take(order[kept[counts.index[order]]])
    index, density_m2 = counts.index, counts.density_m2
    _check_places(xy_m[index], table.source, counts.species, " in the field")
    least_m2 = counts.ratings.bounds_m2 if counts.ratings else None
    if (density_m2 if least_m2 is None else least_m2).min() > 0:
        hint = Message(" If a drone found them, add {--detections plants}.")
        table.remarks.warn(
            "No count of {species} is zero. If only places with weeds were recorded, the map will "
            "overstate them: add the clean places as zeros.{hint}",
            species=quoted(counts.species),
            hint="" if np.ptp(density_m2) else hint,
        )
    usual_m2 = max(_OUTLIER_FACTOR * np.partition(density_m2, -2)[-2], _MANY_M2)
    if not counts.ratings and density_m2.max() > usual_m2:
        table.remarks.warn(
            "{where}: the count of {species} is over {factor} times any other. It is used; check "
            "that it is no typing error.",
            where=table.where(int(index[density_m2.argmax()])),
            species=quoted(counts.species),
            factor=_OUTLIER_FACTOR,
        )
    return Survey(
        counts.species,
        xy_m[index],
        density_m2,
        counts.quadrat_m2,
        table.rows[index],
        counts.ratings,
        aimed[index] if aimed[index].any() else None,
    )
