"""Place samples in their field. Where the two files disagree, the boundary's is trusted."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA, Field
from prescription.base.frame import WGS84
from prescription.base.messages import quoted
from prescription.base.units import AREA, LENGTH
from prescription.files.fields.boundary import Boundary, read_boundary
from prescription.files.fields.hull import are_strays, field_round
from prescription.files.fields.reading import field_of
from prescription.files.fields.zones import with_keep_out
from prescription.files.options import FieldOptions, FileHints
from prescription.files.positions import crs as placing
from prescription.files.positions.columns import Positions
from prescription.files.positions.crs import Placement
from prescription.files.tables.numerals import read_number
from prescription.files.tables.table import Table
from prescription.files.tables.vocabulary import ACCURACY, NOT_METRES_ACROSS, mentions

NEAR_BOUNDARY_M = 30.0
"""Samples this close outside the boundary still say something about the ground inside."""
_COARSE_STEP_M = 5.0
_POOR_FIX_M = 20.0
_NOTABLY_UNSAMPLED = 0.25


def place_samples(
    path: Path, found: Positions, is_counted: Bools, options: FieldOptions, hints: FileHints
) -> tuple[Field, Floats, Bools]:
    """The field, each row's position in it, and the counted rows that are near enough to use."""
    table, remarks = found.table, found.table.remarks
    placement = found.placement(hints)
    if options.boundary:
        lon_lat = placement.moved(found.xy, WGS84) if placement else None
        boundary = read_boundary(options.boundary, options, hints, remarks, lon_lat)
        placement = _fit_to_field(found, placement, boundary)
        xy_m = placement.local(found.xy, boundary.field.frame)
        kept = _near_field(found, xy_m, is_counted, boundary.field)
        field = with_keep_out(boundary, options, hints, remarks)
    elif placement:
        hull = field_round(path, found.xy[is_counted], placement, hints, remarks)
        xy_m, kept = placement.local(found.xy, hull.frame), is_counted.copy()
        kept[is_counted] = ~are_strays(xy_m[is_counted])
        if (strays := is_counted & ~kept).any():
            remarks.warn(
                "{source}: skipped {which} far from all the others. If they belong to the field, "
                "give its {--boundary}.",
                source=table.source,
                which=table.which(strays),
            )
        field = field_of(options, remarks, hull, hints=hints)
    else:
        raise placing.unplaced(table.source, found.xy)
    remarks.note(found.summary(placement))
    _check_precision(found, placement)
    _check_accuracy(table, kept)
    return field, xy_m, kept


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
            "{source}: the coordinates are rounded to about {step:,.0f}, which blurs the map. "
            "Export them again with more digits if you can.",
            source=found.table.source,
            step=LENGTH.of(step_m),
        )


def _check_accuracy(table: Table, kept: Bools) -> None:
    """Warn of fixes that the receiver itself calls poor, as a phone's is without satellites."""
    for name in table.names:
        if mentions(name, ACCURACY) and not mentions(name, NOT_METRES_ACROSS):
            errors_m = np.array([read_number(text) or 0 for text in table.texts(name)])
            if (poor := kept & (errors_m > _POOR_FIX_M)).any():
                table.remarks.warn(
                    "{source}: by column {name}, {which} may be up to {error:,.0f} from the true "
                    "place. They are used; delete or correct them if you can.",
                    source=table.source,
                    name=quoted(name),
                    which=table.which(poor),
                    error=LENGTH.of(errors_m[poor].max()),
                )


def _inside(field: Field, xy_m: Floats) -> Bools:
    """Whether points lie within the outer boundary; a count made in a hole is still a count."""
    return shapely.intersects_xy(field.boundary.union(field.holes), *xy_m.T)


def _fit_to_field(found: Positions, given: Placement | None, boundary: Boundary) -> Placement:
    """Find the coordinate system and axis order that put the positions in the field."""
    source, remarks, field = found.table.source, found.table.remarks, boundary.field

    def share(placement: Placement) -> float:
        return float(_inside(field, placement.local(found.xy, field.frame)).mean())

    if given is None:
        guesses = placing.guesses(field.frame, boundary.crs)
        if guess := placing.guessed(source, guesses, lambda it: share(it) >= 0.5, remarks):
            return guess
        raise placing.unplaced(source, found.xy, f"The boundary spans {_extent(field, WGS84)}. ")
    if share(given) > 0:
        return given
    for other, mistake in given.mistakes():
        if share(other) >= 0.5:
            remarks.warn(
                "The samples in {source} miss the boundary because {mistake}; corrected that. "
                "Check that the field is at longitude {lon_deg:g}, latitude {lat_deg:g}: if not, "
                "the boundary is the file at fault.",
                source=source,
                mistake=mistake,
                lon_deg=field.frame.lon_deg,
                lat_deg=field.frame.lat_deg,
            )
            return other
    raise InputError(
        "None of the {count:,} samples in {source} is inside the boundary of field {name}. As "
        "{crs}, the samples span {samples_extent} and the boundary spans {boundary_extent}. Check "
        "{--boundary}, {--field}, {--crs} and {--origin}.",
        "boundary",
        count=len(found.xy),
        source=source,
        name=quoted(field.name),
        crs=placing.describe(given.crs),
        samples_extent=placing.extent(given.moved(found.xy, given.crs)),
        boundary_extent=_extent(field, given.crs),
    )


def _extent(field: Field, crs: str) -> str:
    corners = shapely.get_coordinates(field.boundary)
    return placing.extent(Placement(field.frame.crs).moved(corners, crs))


def _near_field(found: Positions, xy_m: Floats, is_counted: Bools, field: Field) -> Bools:
    """The counted rows that lie in the field or just outside it."""
    table, reach = found.table, LENGTH.of(NEAR_BOUNDARY_M)
    inside = _inside(field, xy_m)
    near = inside.copy()
    if not inside.all():
        near |= shapely.intersects_xy(field.boundary.buffer(NEAR_BOUNDARY_M), *xy_m.T)
    if (close := is_counted & near & ~inside).any():
        table.remarks.note(
            "{source}: kept {which} up to {reach:.0f} outside the boundary, as they still inform "
            "the map.",
            source=table.source,
            which=table.which(close),
            reach=reach,
        )
    if (far := is_counted & ~near).any():
        table.remarks.warn(
            "{source}: skipped {which} more than {reach:.0f} outside the boundary.",
            source=table.source,
            which=table.which(far),
            reach=reach,
        )
    kept = is_counted & near
    if kept.any():
        sampled = shapely.convex_hull(shapely.multipoints(xy_m[kept]))
        reach_m = max(NEAR_BOUNDARY_M, np.sqrt(field.boundary.area / kept.sum()))
        unseen = field.boundary.difference(sampled.buffer(reach_m)).area / field.boundary.area
        if unseen > _NOTABLY_UNSAMPLED:
            table.remarks.warn(
                "{unseen:.0%} of the field lies well beyond the samples, so the map there is "
                "little more than the survey's mean. Check {--boundary} and {--field}.",
                unseen=unseen,
            )
        _check_parts(field, xy_m[kept], reach_m, table)
    return kept


def _check_parts(field: Field, xy_m: Floats, reach_m: float, table: Table) -> None:
    """Warn of a part of the field that was not scouted: it may be another field."""
    parts = shapely.get_parts(field.boundary)
    if (
        len(parts) > 1
        and (bare := ~shapely.dwithin(parts, shapely.multipoints(xy_m), reach_m)).any()
    ):
        table.remarks.warn(
            "No count was made on or near {unsampled:,} of the field's {count:,} parts "
            "({area:,.2f}). The map covers that ground too. Check {--boundary} and {--field}.",
            unsampled=int(bare.sum()),
            count=len(parts),
            area=AREA.of(shapely.area(parts[bare]).sum() / M2_PER_HA),
        )
