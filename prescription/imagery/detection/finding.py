"""From a picture to a GeoTIFF of its weeds, in two passes that hold only a few windows at once.

The first pass unpacks the picture and marks each pixel as plant, ground or unseen. The second
reads those marks back, with a margin round each window, and decides which plants are weeds.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import rasterio
from rasterio.transform import Affine

from geostats.cores import usable_cores
from geostats.threads import in_order, serial_blas
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, listing
from prescription.base.progress import Progress, silent
from prescription.imagery.detection import colours
from prescription.imagery.detection.examples import (
    Examples,
    Validation,
    look_layers,
    looks,
    spot_pixels,
)
from prescription.imagery.detection.greenness import Greenness, Threshold, index_values
from prescription.imagery.detection.judging import CLEAN, UNSEEN, WEED, Judge, Place
from prescription.imagery.detection.options import DetectionOptions
from prescription.imagery.detection.picture import Part, Picture
from prescription.imagery.detection.rows import Rows, cell_pixels, find_spacing
from prescription.imagery.detection.scratch import TILE, Box, Scratch, merged, spread_out

Item = TypeVar("Item")
Result = TypeVar("Result")
Marker = Greenness | Threshold | colours.WeedColours

RELIABLE_PIXELS = 4
"""A plant of fewer pixels is mostly mixed with its ground, and as likely to be noise."""

# Below these, specks are mostly straw; in a crop they are also the tips of its leaves.
_LEAST_CM2, _LEAST_IN_A_CROP_CM2 = 0.5, 4.0
_FORMAT_VERSION = 1
_WINDOW = 2 * TILE
_MOST_THREADS = 16
_PLACES_OF_A_KIND = 3
_SUMS = ("plants", "weed", "seen", "dim", "green", "rowless", "too_small")


@dataclass(frozen=True, eq=False)
class Findings:
    """What was found in a picture.

    Attributes:
        method: green, rows or examples; or colours, for a classified picture.
        bands: The roles of the bands that showed the plants.
        plants: Separate weeds. Plants that touch count as one.
        dim_m2: Ground that is unseen for deep shadow or glare.
        green_m2: The area of all plants, and `rowless_m2` of those where no rows show.
        too_small_m2: The area of the weeds that were below `min_size_cm2`.
        crop_reach: How far the crop's leaves spread from a row, in row spacings.
        is_smeared: Whether JPEG compression has spread each pixel's colour to its neighbours.
        places: The most weedy, doubtful and clean places.
    """

    method: str
    bands: tuple[str, ...]
    pixel_m: float
    min_size_cm2: float
    plants: int
    weed_m2: float
    seen_m2: float
    dim_m2: float
    green_m2: float
    rowless_m2: float
    too_small_m2: float
    row_spacing_m: float | None
    crop_reach: float
    is_canopy: bool
    is_dark: bool
    is_smeared: bool
    validation: Validation | None
    whole_spots: bool
    places: dict[str, list[Place]]

    @property
    def weed_cover(self) -> float:
        """The share of the seen ground that is under weeds."""
        return self.weed_m2 / self.seen_m2 if self.seen_m2 else 0.0


def find_weeds(
    picture: Picture,
    options: DetectionOptions,
    out: Path,
    place: tuple[str, Affine],
    remarks: Remarks,
    *,
    examples: Examples | None = None,
    progress: Progress = silent,
) -> Findings:
    """Write a GeoTIFF on the picture's grid, with `place` as its CRS and transform.

    Its pixels are 0 for clean ground and crop, 1 for weeds and 255 for unseen ground.
    """
    with surveyed(picture, options, remarks, progress) as (judge, marker):
        validation = None
        if examples is not None:
            progress("Learning from the examples", 0, 1)
            judge, validation = judge.taught(examples, remarks)
        sums, places = _write(judge, out, place, progress)
    pixel_m2, green = picture.side_m**2, marker if isinstance(marker, Greenness) else None
    is_bytes = picture.raster.dataset.dtypes[0] == "uint8"
    return Findings(
        options.detect or ("colours" if options.weed_colour else "green"),
        picture.reading,
        picture.side_m,
        least_size_cm2(picture, options),
        sums["plants"],
        weed_m2=sums["weed"] * pixel_m2,
        seen_m2=sums["seen"] * pixel_m2,
        dim_m2=sums["dim"] * pixel_m2,
        green_m2=sums["green"] * pixel_m2,
        rowless_m2=sums["rowless"] * pixel_m2,
        too_small_m2=sums["too_small"] * pixel_m2,
        row_spacing_m=judge.rows.spacing_m if judge.rows else None,
        crop_reach=judge.rows.reach if judge.rows else 0.0,
        is_canopy=bool(green and green.is_canopy),
        is_dark=bool(green and is_bytes and 1 < green.brightness < 50),
        is_smeared=picture.is_jpeg,
        validation=validation,
        whole_spots=bool(judge.whole_spots),
        places=places,
    )


def least_size_cm2(picture: Picture, options: DetectionOptions) -> float:
    """The smallest weed that counts."""
    if options.min_size is not None or options.weed_colour:
        return options.min_size or 0.0
    floor_cm2 = _LEAST_IN_A_CROP_CM2 if options.detect in ("rows", "examples") else _LEAST_CM2
    return max(floor_cm2, RELIABLE_PIXELS * (100 * picture.side_m) ** 2)


@contextmanager
def surveyed(
    picture: Picture, options: DetectionOptions, remarks: Remarks, progress: Progress = silent
) -> Iterator[tuple[Judge, Marker]]:
    """Make the first pass, and find the rows if the method uses them."""
    if options.weed_colour:
        picture = replace(picture, black_is_unseen=False)
    if not picture.sample:
        raise InputError(
            "{source} shows nothing of the field: its pixels are all transparent, black or "
            "no-data there. Check the picture and {--boundary}.",
            source=picture.source,
        )
    marker = _marker(picture, options, remarks)
    # A pixel's size is known to a part in a thousand, so 4 cm² at 1 cm must come to 4 pixels.
    pixels = math.ceil(0.995 * least_size_cm2(picture, options) / (100 * picture.side_m) ** 2)
    with ExitStack() as stack:
        stack.enter_context(serial_blas())
        marks = stack.enter_context(Scratch(bool, (False, True, False)))
        judge = Judge(picture, marks, pixels, least_chance=options.min_chance)
        if options.detect == "examples":
            if len(picture.reading) > 1:
                colours_too = (it for it in picture.roles if it not in (*picture.reading, "alpha"))
                extra = () if picture.is_colour else tuple(colours_too)
                judge = replace(judge, picture=replace(picture, reading=picture.reading + extra))
            layers = [0.0] * look_layers(3 if picture.is_colour else len(judge.picture.reading))
            store = stack.enter_context(Scratch(np.float16, layers, TILE // judge.spot))
            judge = replace(judge, looks=store)
        _mark(judge, marker, progress)
        if options.detect in ("rows", "examples"):
            judge = replace(judge, rows=_rows(judge, options.row_spacing, stack, progress))
        yield judge, marker


def _marker(picture: Picture, options: DetectionOptions, remarks: Remarks) -> Marker:
    if options.weed_colour:
        return colours.WeedColours.of(picture, options.weed_colour)
    if picture.reading == ("index",):
        if options.index_threshold is None:
            raise _threshold_error(picture)
        return Threshold(picture, options.index_threshold)
    if options.index_threshold is not None:
        raise InputError(
            "{--index-threshold} is for a picture of one index, and {source} has bands of light, "
            "whose threshold is found from the field's own soil. Leave it out.",
            "index_threshold",
            source=picture.source,
        )
    if few := colours.few_colours(picture):
        if not colours.could_be_a_field(few):
            raise colours.classified_error(picture.source, few)
        remarks.warn(
            "{source} has only these colours: {colours}. If it is already classified, name the "
            "weeds' colour with {--weed-colour} in place of {--detect}.",
            source=picture.source,
            colours=listing(few, colours.MOST_COLOURS),
        )
    return Greenness.of(picture)


def _threshold_error(picture: Picture) -> InputError:
    """The refusal that asks for an index's threshold, with the values that the picture holds."""
    values = [index_values(picture, part)[~unseen][::7] for part, unseen in picture.sample]
    low, middle, high = np.quantile(np.concatenate(values), (0.01, 0.5, 0.999))
    return InputError(
        "{source} has one band, so it was taken for an index such as NDVI. Give the value "
        "above which a pixel is a plant, as in {--index-threshold} {guess:.3g}. Its values "
        "run from about {low:.3g} to {high:.3g}, and half are below {middle:.3g}.",
        "index_threshold",
        source=picture.source,
        guess=(middle + high) / 2,
        low=low,
        high=high,
        middle=middle,
    )


def _on_all_cores(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    count: int,
    stage: str,
    progress: Progress,
) -> Iterator[Result]:
    progress(stage, 0, count)
    for done, result in enumerate(in_order(work, items, min(usable_cores(), _MOST_THREADS)), 1):
        progress(stage, done, count)
        yield result


def _mark(judge: Judge, marker: Marker, progress: Progress) -> None:
    picture, spot = judge.picture, spot_pixels(judge.picture.side_m)
    brightness = marker.brightness if isinstance(marker, Greenness) else 0.0
    if judge.looks and not brightness:
        part, unseen = picture.sample[0]
        brightness = float(np.abs(part.bands[0][~unseen]).max()) or 1.0

    def mark(stretch: Part) -> None:
        for tile in stretch.tiles():
            if (unseen := picture.unseen(tile)).all():
                continue
            marks = marker.mark(tile, unseen)
            judge.marks.put(tile.box, (marks.plant, marks.unseen, marks.dim & ~marks.unseen))
            if judge.looks:
                judge.looks.put(tile.box.coarser(spot, spot), looks(tile, marks, brightness, spot))

    boxes = picture.stretches()
    # GDAL unpacks each stretch on all cores. A file in long strips is shared out in pieces.
    pieces = (piece for box in boxes for piece in _pieces(picture.read(box)))
    count = sum(len(_piece_boxes(box)) for box in boxes)
    for _ in _on_all_cores(mark, pieces, count, "Finding plants", progress):
        pass


def _piece_boxes(box: Box) -> list[Box]:
    return list(box.tiles(TILE, 8 * TILE))


def _pieces(part: Part) -> Iterator[Part]:
    return map(part.cut_to, _piece_boxes(part.box))


def _rows(judge: Judge, given_m: float | None, stack: ExitStack, progress: Progress) -> Rows | None:
    picture, marks = judge.picture, judge.marks
    spacing_m = find_spacing(marks, picture.extent, picture.pixel_m, given_m)
    if spacing_m is None:
        return None
    merge = cell_pixels(spacing_m, picture.pixel_m)
    cover = stack.enter_context(Scratch(np.uint8, [0], max(_WINDOW // max(merge), 16)))

    def store(cells: Box) -> None:
        if (plants := marks.get(cells.finer(*merge), 0)).any():
            cover.put(cells, [merged(plants, *merge) * 255 + 0.5])

    boxes = list(picture.extent.coarser(*merge).tiles(cover.tile, cover.tile))
    for _ in _on_all_cores(store, boxes, len(boxes), "Finding rows", progress):
        pass
    rows = Rows(cover, spacing_m, picture.pixel_m, leeway=1.15 if given_m else 1.75)
    return rows.measured(marks, [part.box for part, _ in spread_out(picture.sample, 16)])


def _write(
    judge: Judge, out: Path, place: tuple[str, Affine], progress: Progress
) -> tuple[Counter[str], dict[str, list[Place]]]:
    picture, sums = judge.picture, Counter[str]()
    places: dict[str, list[Place]] = {"weedy": [], "doubtful": [], "clean": []}
    is_heavy = judge.looks or (judge.rows and min(judge.rows.merge) == 1)
    side = _WINDOW * (1 if is_heavy else 2)
    boxes = picture.in_field(list(picture.extent.tiles(side, side)))
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "bigtiff": "if_safer"}
    layout |= {"compress": "deflate", "zlevel": 1, "num_threads": "all_cpus", "nodata": UNSEEN}
    size = picture.whole.width, picture.whole.height
    with rasterio.open(out, "w", "GTiff", *size, 1, *place, "uint8", **layout) as raster:
        raster.set_band_description(1, "weeds")
        raster.update_tags(WEEDRX_VERSION=_FORMAT_VERSION)
        raster.write_colormap(1, {CLEAN: (235, 230, 220), WEED: (200, 0, 130), UNSEEN: (0, 0, 0)})
        for verdict in _on_all_cores(judge.verdict, boxes, len(boxes), "Judging plants", progress):
            raster.write(verdict.classes[None], window=verdict.box.window)
            sums.update({name: getattr(verdict, name) for name in _SUMS})
            for kind, found in verdict.places.items():
                places[kind] = _strongest([*places[kind], found])
    return sums, places


def _strongest(places: Sequence[Place]) -> list[Place]:
    return sorted(places, key=lambda place: -place.strength)[:_PLACES_OF_A_KIND]
