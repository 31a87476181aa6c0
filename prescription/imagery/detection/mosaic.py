"""From a user's orthomosaic to a GeoTIFF of its weeds, placed on the globe."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.transform import Affine

from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.frame import WGS84
from prescription.base.messages import Message, Remarks, listing
from prescription.base.progress import Progress, silent
from prescription.base.units import LENGTH
from prescription.files.options import FileHints
from prescription.files.positions import crs
from prescription.files.raster import RasterFile, open_raster
from prescription.imagery.detection import colours
from prescription.imagery.detection.examples import Examples
from prescription.imagery.detection.finding import Findings, find_weeds
from prescription.imagery.detection.limits import LIKELY_ERROR_M, tell_of_findings
from prescription.imagery.detection.options import PictureOptions
from prescription.imagery.detection.picture import Picture
from prescription.imagery.detection.review import Review, review
from prescription.imagery.placement import PixelPlaces, no_overlap, place_raster

_FARTHEST_SHIFT_M = 50.0
_COARSEST_M = 30.0

THREE_WAYS = Message(
    "Say how to find its weeds: {--detect green} for all plants on soil, stubble or fallow; "
    "{--detect rows} for those between crop rows; or {--detect examples} {--examples FILE} for "
    "ground like a few places that you mark as weedy or clean."
)


@dataclass(frozen=True, eq=False)
class Detection:
    """The weeds that were found in a picture.

    Attributes:
        weeds: The GeoTIFF: 0 for clean ground and crop, 1 for weeds, 255 for unseen ground.
        unseen_ha: Of the field or, without a boundary, of the picture's whole rectangle.
        shift_m: How far the picture was moved, east and north.
    """

    weeds: Path
    findings: Findings
    unseen_ha: float
    shift_m: tuple[float, float]
    review: Review | None

    def summary(self) -> dict[str, Any]:
        """The figures, for JSON."""
        found, check = self.findings, self.findings.validation
        examples = check and vars(check) | {"wrong": list(check.wrong)}
        return {
            "method": found.method,
            "weed_cover": found.weed_cover,
            "plants": found.plants,
            "seen_ha": found.seen_m2 / 1e4,
            "unseen_ha": self.unseen_ha,
            "pixel_m": found.pixel_m,
            "min_size_cm2": found.min_size_cm2,
            "row_spacing_m": found.row_spacing_m,
            "shift_m": list(self.shift_m),
            "examples": examples,
        }


def detect(
    path: Path,
    options: PictureOptions,
    out: Path,
    remarks: Remarks,
    *,
    review_for: tuple[float, float] | None = None,
    progress: Progress = silent,
) -> Detection:
    """Find the weeds in a picture, and write them to `out` on the picture's own grid.

    Args:
        path: The orthomosaic.
        options: The method, and the field.
        out: The GeoTIFF to write.
        remarks: Takes the notes and warnings.
        review_for: The margin and the error of position, in metres, if a review is wanted.
        progress: Called with a stage's name, its steps done and its steps in all.
    """
    if options.detect == "examples" and options.examples is None:
        raise InputError(
            "{--detect examples} needs {--examples FILE}: about ten weedy and ten clean places, as "
            "points or polygons, with a column that says weedy or clean.",
            "examples",
        )
    field = _field(options, remarks)
    with _opened(path, options) as raster:
        as_stored = place_raster(raster, field, FileHints.of(options), remarks)
        shift_m = _shift_m(as_stored, options, remarks)
        places = _moved(as_stored, shift_m)
        picture = _picture(raster, places, field, options, remarks)
        if not options.finds_weeds and picture.reading != ("index",):
            raise picture_error(picture)
        # The examples were marked on the picture where it lay.
        examples = _examples(as_stored, options, remarks)
        place = places.crs, places.transform
        found = find_weeds(
            picture, options, out, place, remarks, examples=examples, progress=progress
        )
        checks = None
        if review_for:
            progress("Reviewing the weeds", 0, 1)
            margin_m, error_m = review_for
            checks = review(
                picture, found, out, margin_m=margin_m, shift_m=error_m or LIKELY_ERROR_M
            )
        tell_of_findings(raster.source, found, options, remarks)
        pixels = math.prod(raster.dataset.shape)
    whole_m2 = field.boundary.area if field else pixels * found.pixel_m**2
    unseen_m2 = whole_m2 - found.seen_m2
    # Pixels follow a boundary only to within their own width.
    is_rounding = unseen_m2 < (field.boundary.length if field else 0.001) * found.pixel_m / 2
    return Detection(out, found, 0.0 if is_rounding else unseen_m2 / 1e4, shift_m, checks)


def refuse_picture(path: Path, options: PictureOptions, *, has_meaning: bool) -> None:
    """Stop at a raster that is a picture and no map of weeds, and say what to do with it.

    `has_meaning` tells that the user took it for a map. It may then have a band for each species.
    """
    with _opened(path, options) as raster:
        tags = {tag.name for tag in raster.dataset.colorinterp}
        if raster.dataset.count < 3 and (has_meaning or "palette" not in tags):
            return
        try:
            picture = Picture.of(raster, (1.0, 1.0), Remarks(), bands=options.bands)
        except InputError as error:
            if has_meaning and "red" not in tags:
                return
            if error.setting != "bands":
                raise
            raise InputError(
                "{source} looks like a multispectral picture, not a weed map. {ways} {bands} "
                "If one band does hold a map of weeds, name it with {--band}.",
                "detect",
                source=raster.source,
                ways=THREE_WAYS,
                bands=error.message,
            ) from None
        raise picture_error(picture)


def picture_error(picture: Picture) -> InputError:
    """The refusal of a picture for which no method was given."""
    if few := colours.few_colours(replace(picture, black_is_unseen=False)):
        if not colours.could_be_a_field(few) or picture.reading == ("palette",):
            return colours.classified_error(picture.source, few)
        also = Message(
            " If it is already classified, name the weeds' colour with {--weed-colour}: it has "
            "{colours}.",
            colours=listing(few, colours.MOST_COLOURS),
        )
    else:
        also = Message("")
    return InputError(
        "{source} is a {kind} picture, not a weed map. {ways}{also}",
        "detect",
        source=picture.source,
        kind="colour" if picture.is_colour else "multispectral",
        ways=THREE_WAYS,
        also=also,
    )


@contextmanager
def _opened(path: Path, options: PictureOptions) -> Iterator[RasterFile]:
    with open_raster(path, options.sheet) as raster:
        if (given := getattr(options, "no_data", None)) is not None:
            value = None if given == "none" else float(given)
            raster = replace(raster, no_data=(value,) * raster.dataset.count)
        yield raster


def _field(options: PictureOptions, remarks: Remarks) -> Field | None:
    if options.boundary is None:
        return None
    from prescription.files.fields.reading import field_of  # The readers are slow to load.

    return field_of(options, remarks)


def _examples(places: PixelPlaces, options: PictureOptions, remarks: Remarks) -> Examples | None:
    if options.examples is None:
        return None
    from prescription.imagery.detection.marked import read_examples

    return read_examples(options.examples, places, options, remarks)


def _picture(
    raster: RasterFile,
    places: PixelPlaces,
    field: Field | None,
    options: PictureOptions,
    remarks: Remarks,
) -> Picture:
    width_m, height_m = places.pixel_m
    if not 1e-5 < min(places.pixel_m) <= max(places.pixel_m) < _COARSEST_M:
        raise InputError(
            "The pixels of {source} come out {side:.3g} wide, which is no picture of weeds. Check "
            "its coordinate system, {--crs} and {--origin}.",
            source=raster.source,
            side=LENGTH.of(width_m),
        )
    outline = None
    if field:

        def to_pixels(xy_m: Any) -> Any:
            return np.column_stack(
                places.to_pixels(*places.frame.to_local(xy_m[:, 0], xy_m[:, 1], field.frame.crs))
            )

        height, width = raster.dataset.shape
        outline = shapely.make_valid(shapely.transform(field.boundary, to_pixels))
        if not outline.intersection(shapely.box(0, 0, width, height)).area:
            raise no_overlap(raster, places, field)
    return Picture.of(raster, (height_m, width_m), remarks, bands=options.bands, outline=outline)


def _shift_m(places: PixelPlaces, options: PictureOptions, remarks: Remarks) -> tuple[float, float]:
    east_m, north_m = options.shift or (0.0, 0.0)
    if options.known_point:
        shown, true = (
            places.frame.to_local(xy[0], xy[1], WGS84 if _is_lon_lat(xy, places) else places.crs)
            for xy in np.reshape(options.known_point, (2, 2))
        )
        east_m, north_m = (float(b - a) for a, b in zip(shown, true, strict=True))
        if not math.hypot(east_m, north_m) <= _FARTHEST_SHIFT_M:
            raise InputError(
                "The two positions of {--known-point} are more than {limit:.0f} apart. Give one "
                "mark twice, longitude first: where the picture shows it, and where it really is.",
                "known_point",
                limit=LENGTH.of(_FARTHEST_SHIFT_M),
            )
        if math.hypot(*shown) > crs.FARTHEST_M:
            raise InputError(
                "{--known-point} lies far from the picture. Give longitude before latitude.",
                "known_point",
            )
    if east_m or north_m:
        remarks.note(
            "The picture was moved {east:.2f} east and {north:.2f} north.",
            east=LENGTH.of(east_m),
            north=LENGTH.of(north_m),
        )
    return east_m, north_m


def _is_lon_lat(xy: Any, places: PixelPlaces) -> bool:
    return bool(np.abs(xy - (places.frame.lon_deg, places.frame.lat_deg)).max() < 1)


def _moved(places: PixelPlaces, shift_m: tuple[float, float]) -> PixelPlaces:
    if not any(shift_m):
        return places
    x, y = places.frame.from_local([0, shift_m[0]], [0, shift_m[1]], places.crs)
    a, b, c, d, e, f = places.transform[:6]
    return replace(places, transform=Affine(a, b, c + x[1] - x[0], d, e, f + y[1] - y[0]))
