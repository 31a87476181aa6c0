"""A weed raster and its field, read together."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from rasterio import features
from scipy import ndimage

from geostats.grid import Grid
from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.field import Field, polygons_of
from prescription.base.frame import LocalFrame
from prescription.base.messages import Message, Remarks
from prescription.base.progress import Progress
from prescription.base.units import AREA, LENGTH
from prescription.density.cells import Cells, north_up_transform
from prescription.files.fields import outlines
from prescription.files.fields.boundary import name_from
from prescription.files.fields.hull import no_boundary_warning
from prescription.files.fields.reading import field_of
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.raster import RasterFile, open_raster
from prescription.imagery.band import Band
from prescription.imagery.gridding import Gridded, grid_band
from prescription.imagery.observation import Observation
from prescription.imagery.options import DenseMapOptions, DroneOptions, Meaning
from prescription.imagery.placement import PixelPlaces, corners_of, no_overlap, place_raster

_SPECK_M2 = 25.0
_HARMLESS_SHARE = 0.001
_OUTLINE_STEPS = 16
_ALL_ROUND = np.ones((3, 3))
_AS_FOUND = DroneOptions(weed_codes="1", no_data="255")


def read_raster(
    path: Path,
    meaning: Meaning,
    options: DenseMapOptions,
    cell_m: float,
    remarks: Remarks,
    progress: Progress,
    *,
    found: Path | None = None,
) -> Observation:
    """The raster on the cells of the field or, without a boundary, of its own footprint.

    If `path` is a picture, `found` is the GeoTIFF of its weeds, which is read in its place.
    """
    field = field_of(options, remarks) if options.boundary else None
    with open_raster(found or path, options.sheet) as raster:
        hints = FileHints.of(options)
        if found:
            raster, hints = replace(raster, source=str(path)), FileHints()
            if options.origin and raster.dataset.crs == (local := LocalFrame(*options.origin).crs):
                raster = replace(raster, crs=local)  # The GeoTIFF gives local metres no name.
        band = Band.of(raster, meaning, _AS_FOUND if found else options, remarks)
        places = place_raster(raster, field, hints, remarks)
        if options.origin:
            places = replace(places, frame=LocalFrame(*options.origin))
        else:
            places = _on_a_corner(raster, places, field, cell_m)
        if field:
            extent = _in_frame(field, places.frame)
        else:
            extent = Field(name_from(path), places.frame, _edge_m(raster, places))
        cells = Cells.of(extent, cell_m)
        window = places.window(cells.grid, raster.dataset.shape)
        if window is None:
            raise no_overlap(raster, places, extent)
        full = _full_value(band) if options.needs.by_rule else None
        gridded = grid_band(band, places, cells.grid, window, progress, full and full / 2)
        _require_clear_no_data(band, gridded, cells)
        glimpsed = cells.inside & ~np.isnan(gridded.means)
        if not glimpsed.any():
            raise no_overlap(raster, places, extent)
        # A cell is seen if half as much of it shows as is usual: crop rows may be cut out of all.
        most_unseen = (1 + np.median(gridded.unseen[glimpsed])) / 2
        ground = cells.inside if field else ndimage.binary_fill_holes(glimpsed)
        # The edge of the field or the footprint cuts through its outermost cells.
        is_hidden = (gridded.unseen > most_unseen) & ndimage.binary_erosion(ground, _ALL_ROUND)
        means = np.where(is_hidden, np.nan, gridded.means)
        values = band.in_units(means, gridded.tally, Remarks() if found else remarks)
        remarks.note(
            "{source}: {band}{width:,} x {height:,} pixels of {pixel:.3g}, as {crs}.",
            source=raster.source,
            band="" if found else f"band {band.number} read as {meaning}; ",
            width=raster.dataset.width,
            height=raster.dataset.height,
            pixel=LENGTH.of(max(places.pixel_m)),
            crs=crs.describe(places.crs),
        )
    if not field:
        outline = replace(extent, boundary=_footprint(ground, cells))
        remarks.warn(_footprint_warning(outline, extent))
        whole, cells = cells.grid, Cells.of(field_of(options, remarks, outline), cell_m)
        values = _cropped(values, whole, cells.grid)
    pixel_m2 = math.prod(places.pixel_m)
    seen_m2 = np.count_nonzero(~np.isnan(values[cells.inside])) * cell_m**2
    count = max(round(seen_m2 / pixel_m2), 1)
    # The value that stands for certainty was a guess, which the whole raster may have disproved.
    is_sure = meaning == "mask" or band.divide_by or (gridded.tally.highest > 1.001) == (full != 1)
    marks = gridded.marks.within(cells) if gridded.marks and is_sure else None
    return Observation(cells, values, meaning, places.crs, count, math.sqrt(pixel_m2), marks)


def _full_value(band: Band) -> float | None:
    """The stored value of a pixel that is surely a weed; None if pixels hold amounts."""
    raster, at = band.raster, band.number - 1
    if band.meaning == "mask":
        return 1.0
    if band.meaning != "probability" or (raster.scales[at], raster.offsets[at]) != (1, 0):
        return None
    return band.divide_by or (1.0 if "float" in raster.dataset.dtypes[at] else 100.0)


def _on_a_corner(
    raster: RasterFile, places: PixelPlaces, field: Field | None, cell_m: float
) -> PixelPlaces:
    """In a frame that starts on a pixel's corner near the middle, so that cells fit pixels."""
    column, row = np.array([[raster.dataset.width], [raster.dataset.height]]) / 2
    if field:
        column, row = places.to_pixels(*shapely.get_coordinates(field.boundary.centroid).T)
    if not np.isfinite([column, row]).all():
        raise no_overlap(raster, places, field)
    steps = [max(round(cell_m / side_m), 1) for side_m in places.pixel_m]
    corner = (np.round(at / step) * step for at, step in zip((column, row), steps, strict=True))
    lon, lat = places.frame.from_local(*places.to_local(*corner))
    return replace(places, frame=LocalFrame(round(lon.item(), 9), round(lat.item(), 9)))


def _in_frame(field: Field, frame: LocalFrame) -> Field:
    if frame == field.frame:
        return field
    boundary, no_spray = (
        frame.shapes_to_local(shape, field.frame.crs) for shape in (field.boundary, field.no_spray)
    )
    valid = (polygons_of(shapely.make_valid(shape)) for shape in (boundary, no_spray))
    return replace(field, frame=frame, boundary=next(valid), no_spray=next(valid))


def _edge_m(raster: RasterFile, places: PixelPlaces) -> shapely.MultiPolygon:
    """The raster's outer edge."""
    height, width = raster.dataset.shape
    ring = shapely.segmentize(shapely.box(0, 0, width, height), max(width, height) / _OUTLINE_STEPS)
    ring_m = np.column_stack(places.to_local(*shapely.get_coordinates(ring).T))
    if not (np.abs(ring_m) < crs.FARTHEST_M).all():
        raise InputError(
            "{source} ({extent}) reaches more than {farthest:.0f}, so it cannot be one field. "
            "Give {--boundary}, and check {--crs} and {--origin}.",
            "boundary",
            source=raster.source,
            extent=crs.extent(corners_of(raster)),
            farthest=crs.FARTHEST,
        )
    return shapely.MultiPolygon([shapely.Polygon(ring_m).normalize().simplify(0.01)])


def _require_clear_no_data(band: Band, gridded: Gridded, cells: Cells) -> None:
    """Stop if the no-data tag could as well be a real value, and the field has such pixels."""
    source, tag = band.raster.source, band.no_data
    # A raster that was cut to the field has no-data all along the boundary.
    interior = ndimage.binary_erosion(cells.inside)
    if not interior.any() or (share := gridded.unseen[interior].mean()) < _HARMLESS_SHARE:
        return
    if band.could_mean == "clean" or (band.could_mean == "weed" and not gridded.tally.codes):
        raise InputError(
            "{source} tags {tag:g} as no-data, but {tag:g} could also mean {meaning} ground, "
            "and {share:.1%} of the field has it. Add {--no-data none} if that ground is "
            "{meaning}, or {--no-data} {tag:g} if it was not seen.",
            "no_data",
            source=source,
            tag=tag,
            meaning=band.could_mean,
            share=share,
        )


def _footprint(ground: Bools, cells: Cells) -> shapely.MultiPolygon:
    """The outline of the cells that were seen, or that lie within seen ground."""
    edge, grid = cells.field.boundary, cells.grid
    outline = edge
    if (cells.inside & ~ground).any():
        # Carrying the ground on beyond the raster's edge lets that edge cut it cleanly.
        ground = ground | (ndimage.binary_dilation(ground, _ALL_ROUND) & ~cells.inside)
        north_up = ground[::-1].astype(np.uint8)
        traced = features.shapes(north_up, north_up, transform=north_up_transform(grid))
        parts = np.array([shapely.geometry.shape(part) for part, _ in traced])
        areas_m2 = shapely.area(parts)
        kept = shapely.multipolygons(parts[areas_m2 >= min(_SPECK_M2, areas_m2.max())])
        # Smoothing the steps must cut off no seen ground, where there may be weeds.
        smooth = shapely.make_valid(kept.simplify(1.2 * grid.cell_m))
        outline = polygons_of((polygons_of(smooth) | shapely.make_valid(kept)) & edge)
    return outlines.canonical(outline)


def _footprint_warning(footprint: Field, extent: Field) -> str:
    what = "the raster's seen footprint, with any gaps inside it"
    text = no_boundary_warning(footprint, what)
    if (rest_ha := extent.area_ha - footprint.area_ha) < 0.005:
        return text
    return Message(
        "{text} The {rest:,.2f} of no-data that reach the raster's edge, "
        "such as a missed flight line, are left out and get no spray.",
        text=text,
        rest=AREA.of(rest_ha),
    )


def _cropped(values: Floats, whole: Grid, part: Grid) -> Floats:
    row, column = whole.cell_of(np.array([part.x_m[0], part.y_m[0]]))
    return values[row : row + part.rows, column : column + part.columns]
