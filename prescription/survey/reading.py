"""A survey and its field, read together so that each checks the other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from prescription.arrays import Bools, Floats
from prescription.errors import InputError
from prescription.field import Field
from prescription.frame import WGS84, LocalFrame
from prescription.job.field import FieldOptions
from prescription.job.survey import SurveyOptions
from prescription.places import outlines, placing
from prescription.places.boundary import name_from, read_boundary
from prescription.places.placing import Origin, Placement
from prescription.places.points import place_positions, summary
from prescription.places.positions import NoPointsError, Positions, has_positions, locate
from prescription.places.zones import with_keep_out
from prescription.remarks import Remarks, counted, names, quoted
from prescription.survey.columns import NoValuesError
from prescription.survey.counts import Counts, read_species
from prescription.survey.joining import join_sheet
from prescription.survey.samples import Survey
from prescription.survey.visits import one_visit
from prescription.tables.files import choose_layer, read_layers
from prescription.tables.layer import Layer
from prescription.units import AREA, LENGTH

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
NEAR_BOUNDARY_M = 30.0
"""Samples this close outside the boundary still say something about the ground inside."""
_COARSE_STEP_M = 5.0
_STANDS_OUT = 10
"""A count this many times the next greatest, and over `_MANY_M2`, may be a slip of the hand."""
_MANY_M2 = 200


@dataclass(frozen=True)
class FieldReading:
    """A field, with how its files were understood and what was repaired."""

    field: Field
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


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


def read_field(
    options: FieldOptions,
    *,
    crs: str | None = None,
    origin: Origin = None,
    otherwise: Field | None = None,
) -> FieldReading:
    """Read a boundary with its no-spray zones and buffers.

    `crs`, or `origin` for local metres, places files that do not say what their coordinates are.
    If the options name no boundary, the field `otherwise` takes their names, zones and buffers.
    """
    remarks, own_crs = Remarks(), None
    if options.boundary:
        field, own_crs = read_boundary(options.boundary, options, crs, origin, remarks)
    elif otherwise:
        field = _named(otherwise, options)
    else:
        raise InputError("The field's outline is needed. Give it with --boundary.", "boundary")
    field = with_keep_out(field, options, crs, origin, remarks, own_crs)
    return FieldReading(field, tuple(remarks.notes), tuple(remarks.warnings))


def read_survey(
    path: Path | str,
    options: SurveyOptions | None = None,
    field_options: FieldOptions | None = None,
) -> SurveyReading:
    """Read weed counts and their field. Without a boundary, the samples' outline is the field.

    A `Job` as `options` serves as `field_options` too.
    """
    options = options or SurveyOptions()
    where = field_options or (options if isinstance(options, FieldOptions) else FieldOptions())
    try:
        found, rows = read_positions(Path(path), options)
        found = one_visit(found, options)
        species = read_species(found, options)
    except NoPointsError as error:
        raise InputError(f"{error} If its areas are weeds, add --detections patches.") from error
    except NoValuesError as error:
        hint = "If each row is one detected weed, add --detections plants."
        raise InputError(f"{error} {hint}", error.setting) from error
    table, remarks = found.table, found.table.remarks
    counted_rows = np.zeros(len(table), bool)
    for counts in species:
        counted_rows[counts.index] = True
        _check_places(found.xy[counts.index], table.source, counts.species, "")
    placement, own_crs = place_positions(found, options), None
    if where.boundary:
        lon_lat = placement.moved(found.xy, WGS84) if placement else None
        field, own_crs = read_boundary(
            where.boundary, where, options.crs, options.origin, remarks, lon_lat
        )
        placement = _fit_to_field(found, placement, field, own_crs)
        xy_m = placement.local(found.xy, field.frame)
        kept = _near_field(found, xy_m, counted_rows, field)
    elif placement:
        field, xy_m, kept = _field_of_samples(found, placement, counted_rows, options, path)
        field = _named(field, where)
    else:
        raise placing.unplaced(table.source, found.xy)
    remarks.note(summary(found, placement))
    _check_precision(found, placement)
    field = with_keep_out(field, where, options.crs, options.origin, remarks, own_crs)
    surveys = tuple(_survey(found, counts, xy_m, kept) for counts in species)
    used = int(kept.sum())
    remarks.note(f"{table.source}: used {counted(used, table.row_noun)}, skipped {rows - used:,}.")
    return SurveyReading(field, surveys, (*remarks.notes,), (*remarks.warnings,), used, rows - used)


def read_positions(path: Path, options: SurveyOptions) -> tuple[Positions, int]:
    """A survey's rows that have a position, and how many rows it has in all."""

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
            f"{layer.file}: used {quoted(layer.name)}, and not the points in "
            f"{names(it.name for it in others)}. --sheet chooses another, or all."
        )
    if layer.lacks_prj and not options.crs and placing.looks_like_degrees(found.xy):
        layer.table.remarks.warn(
            f"{layer.table.source} has no .prj file. Its values look like degrees; assumed WGS 84."
        )
    if options.join:
        return join_sheet(found, options.join, options)
    return found, len(layer.table)


def _named(field: Field, options: FieldOptions) -> Field:
    """A field that came from no boundary file, with the names that the user gave."""
    if options.field:
        raise InputError("--field chooses among the fields in --boundary. Give that too.", "field")
    return replace(
        field,
        name=options.name or field.name,
        farm=options.farm or field.farm,
        customer=options.customer or field.customer,
    )


def _check_places(xy: Floats, source: str, species: str, where: str) -> None:
    places = len(np.unique(xy[:, 0] + 1j * xy[:, 1]))
    if places >= MIN_PLACES:
        return
    if len(xy) >= 2 * places:
        spot = "one position" if places == 1 else f"only {places} positions"
        raise InputError(
            f"{source}: all {len(xy):,} samples{where} are at {spot}. The GPS may have frozen, or "
            "the coordinates were rounded when the file was saved: degrees need six decimals.",
            "survey",
        )
    raise InputError(
        f"{source} has too few samples: {quoted(species)} was counted at "
        f"{counted(places, 'place')}{where}. At least {MIN_PLACES} are needed, and about 100 to "
        "map patches.",
        "survey",
    )


def _check_precision(found: Positions, placement: Placement) -> None:
    """Warn of coordinates that an export has rounded. A planned grid in metres is round anyway."""
    step_m = 0.0
    if placing.is_geographic(placement.crs):
        for decimals in (4, 3, 2):
            if np.allclose(found.xy, found.xy.round(decimals), rtol=0, atol=1e-10):
                step_m = placing.METRES_PER_DEGREE / 10**decimals
    for name in found.columns:
        texts = [str(cell).lower() for cell in found.table.glance(name)]
        if all("e+" in text and text.partition("e+")[2].isdecimal() for text in texts):
            digits = max(len(text.partition("e+")[0]) - 2 for text in texts)
            step_m = max(step_m, 10.0 ** (int(texts[0].partition("e+")[2]) - digits))
    if step_m > _COARSE_STEP_M:
        found.table.remarks.warn(
            f"{found.table.source}: the coordinates are rounded to about {step_m:,.0f} m, which "
            "blurs the map. Export them again with more digits if you can."
        )


def _inside(field: Field, xy_m: Floats) -> Bools:
    """Whether points lie within the outer boundary; a count made in a hole is still a count."""
    return shapely.intersects_xy(field.boundary.union(field.holes), *xy_m.T)


def _fit_to_field(found: Positions, given: Placement | None, field: Field, crs: str) -> Placement:
    """The reading of the positions that puts them in the field, whose own file is trusted."""
    source, remarks = found.table.source, found.table.remarks

    def share(placement: Placement) -> float:
        return float(_inside(field, placement.local(found.xy, field.frame)).mean())

    if given is None:
        for guess in placing.guesses(field.frame, crs):
            if share(guess) >= 0.5:
                remarks.warn(
                    f"{source} does not say what its coordinates are. They fit the boundary as "
                    f"{placing.describe(guess.crs)}, so that is assumed; --crs settles it."
                )
                return guess
        raise placing.unplaced(source, found.xy, f"The boundary spans {_extent(field, WGS84)}. ")
    if share(given) > 0:
        return given
    for other, mistake in given.mistakes():
        if share(other) >= 0.5:
            remarks.warn(
                f"The samples in {source} miss the boundary because {mistake}; corrected that. "
                f"Check that the field is at longitude {field.frame.lon_deg:g}, latitude "
                f"{field.frame.lat_deg:g}: if not, the boundary is the file at fault."
            )
            return other
    raise InputError(
        f"None of the {len(found.xy):,} samples in {source} is inside the boundary of field "
        f"{quoted(field.name)}. As {placing.describe(given.crs)}, the samples span "
        f"{placing.extent(given.moved(found.xy, given.crs))} and the boundary spans "
        f"{_extent(field, given.crs)}. Check --boundary, --field, --crs and --origin.",
        "boundary",
    )


def _extent(field: Field, crs: str) -> str:
    corners = shapely.get_coordinates(field.boundary)
    return placing.extent(Placement(field.frame.crs).moved(corners, crs))


def _near_field(found: Positions, xy_m: Floats, counted_rows: Bools, field: Field) -> Bools:
    """The counted rows that lie in the field or just outside it."""
    table = found.table
    inside = _inside(field, xy_m)
    near = inside.copy()
    if not inside.all():
        near |= shapely.intersects_xy(field.boundary.buffer(NEAR_BOUNDARY_M), *xy_m.T)
    if (close := counted_rows & near & ~inside).any():
        table.remarks.note(
            f"{table.source}: kept {table.which(close)} up to {NEAR_BOUNDARY_M:g} m outside the "
            "boundary, as they still inform the map."
        )
    if (far := counted_rows & ~near).any():
        table.remarks.warn(
            f"{table.source}: skipped {table.which(far)} more than {NEAR_BOUNDARY_M:g} m outside "
            "the boundary."
        )
    kept = counted_rows & near
    if kept.any():
        sampled = shapely.convex_hull(shapely.multipoints(xy_m[kept]))
        reach_m = max(NEAR_BOUNDARY_M, np.sqrt(field.boundary.area / kept.sum()))
        unseen = field.boundary.difference(sampled.buffer(reach_m)).area / field.boundary.area
        if unseen > 0.25:
            table.remarks.warn(
                f"{unseen:.0%} of the field lies well beyond the samples, so the map there is "
                "little more than the survey's mean. Check --boundary and --field."
            )
    return kept


def _field_of_samples(
    found: Positions,
    placement: Placement,
    counted_rows: Bools,
    options: SurveyOptions,
    path: Path | str,
) -> tuple[Field, Floats, Bools]:
    """The samples' outline as the field, their local positions, and which rows are no strays."""
    table = found.table
    lon_lat = placement.moved(found.xy, WGS84)
    frame = (
        LocalFrame(*options.origin)
        if options.origin
        else placing.frame_near(lon_lat[counted_rows], table.source)
    )
    xy_m = placement.local(found.xy, frame)
    kept = counted_rows & (np.abs(xy_m) < placing.FARTHEST_M).all(axis=1)
    if 2 * kept.sum() <= counted_rows.sum():
        raise InputError(
            f"The samples in {table.source} ({placing.extent(found.xy)}) are not within "
            f"{placing.FARTHEST_M / 1000:g} km of {'--origin' if options.origin else 'each other'}"
            ". Check their coordinates, --crs and --origin.",
            "origin" if options.origin else "crs",
        )
    middle, spread_m = placing.typical(xy_m[kept])
    kept &= np.hypot(*(xy_m - middle).T) <= max(5 * spread_m, 500)
    if (strays := counted_rows & ~kept).any():
        table.remarks.warn(
            f"{table.source}: skipped {table.which(strays)} far from all the others. If they "
            "belong to the field, give its --boundary."
        )
    _check_places(xy_m[kept], table.source, "the weed", " near each other")
    outline, margin_m = outlines.hull_of(xy_m[kept])
    field = Field(name_from(Path(path)), frame, outline)
    margin = LENGTH.show(margin_m, options.unit_system, ".3g")
    area = AREA.show(field.area_ha, options.unit_system, ",.2f")
    table.remarks.warn(
        f"No boundary was given, so the field is the hull of the samples with a margin of "
        f"{margin}: {area} near longitude {frame.lon_deg:g}, latitude "
        f"{frame.lat_deg:g}. That may take in ground that must not be sprayed. Give --boundary."
    )
    return field, xy_m, kept


def _survey(found: Positions, counts: Counts, xy_m: Floats, kept: Bools) -> Survey:
    table, quadrat_m2 = found.table, counts.quadrat_m2
    areas = np.ones(len(counts.index)) if quadrat_m2 is None else quadrat_m2
    order = np.lexsort((areas, counts.density_m2, *xy_m[counts.index].T))
    order = order[kept[counts.index[order]]]
    index, density_m2 = counts.index[order], counts.density_m2[order]
    _check_places(xy_m[index], table.source, counts.species, " in the field")
    if density_m2.min() > 0:
        table.remarks.warn(
            f"No count of {quoted(counts.species)} is zero. If only places with weeds were "
            "recorded, the map will overstate them: add the clean places as zeros."
            + (
                " If a drone found them, add --detections plants."
                if np.ptp(density_m2) == 0
                else ""
            )
        )
    if density_m2.max() > max(_STANDS_OUT * np.partition(density_m2, -2)[-2], _MANY_M2):
        table.remarks.warn(
            f"{table.where(int(index[density_m2.argmax()]))}: the count of "
            f"{quoted(counts.species)} is over {_STANDS_OUT} times any other. It is used; check "
            "that it is no typing error."
        )
    quadrat_m2 = None if quadrat_m2 is None else quadrat_m2[order]
    return Survey(counts.species, xy_m[index], density_m2, quadrat_m2, table.rows[index])
