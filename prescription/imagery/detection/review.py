"""For checking a detection: crops of the picture, and what other settings would do."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import scipy
from numpy.typing import NDArray

from prescription.base.arrays import Floats
from prescription.imagery.detection.blobs import Blobs
from prescription.imagery.detection.finding import Findings
from prescription.imagery.detection.judging import UNSEEN, WEED, Place
from prescription.imagery.detection.picture import Picture
from prescription.imagery.detection.scratch import Box, merged, spread_out

MARGINS_M = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)
NOZZLE_M = 0.5
"""The side of the cells that the table of settings opens and shuts."""

_SIZE_FACTORS = (1, 4, 16)
_CROP_M, _CROP_PIXELS = 3.0, (64, 400)
_PLOTS, _PLOT_M, _MOST_PLOT_PIXELS = 40, 10.0, 1024
_STEPS_PER_NOZZLE = 8


@dataclass(frozen=True, eq=False)
class Crop:
    """A few metres of the picture.

    Attributes:
        kind: weedy, doubtful or clean.
        image: Rows, columns and three colours, for a screen.
        classes: The verdict on each pixel.
    """

    kind: str
    place: Place
    width_m: float
    image: NDArray[np.uint8]
    classes: NDArray[np.uint8]


@dataclass(frozen=True)
class Outcome:
    """What spraying the nozzle cells near weeds of some size would do. All are shares.

    Attributes:
        covered: Of all the weeds that were found, large and small.
        covered_if_shifted: The same if the picture lies off its true place.
    """

    min_size_cm2: float
    margin_m: float
    sprayed: float
    covered: float
    covered_if_shifted: float


@dataclass(frozen=True, eq=False)
class Review:
    """Crops and outcomes. `shift_m` is how far the picture is supposed to lie off its place."""

    crops: tuple[Crop, ...]
    outcomes: tuple[Outcome, ...]
    shift_m: float
    sampled_m2: float


def review(
    picture: Picture, findings: Findings, weeds: Path, *, margin_m: float, shift_m: float
) -> Review:
    """Look again at a picture and the GeoTIFF of its weeds."""
    with rasterio.open(weeds, driver="GTiff") as raster:
        places = [(kind, place) for kind, found in findings.places.items() for place in found]
        # A PNG or JPEG is unpacked from the top again whenever an earlier row is asked for.
        in_file_order = sorted(places, key=lambda item: item[1].row)
        crops = {item: _crop(picture, raster, *item) for item in in_file_order}
        margins_m = np.array(sorted({*MARGINS_M, round(margin_m, 3)}))
        sizes_cm2 = max(findings.min_size_cm2, (100 * picture.side_m) ** 2) * np.array(
            _SIZE_FACTORS
        )
        sums = np.zeros((len(sizes_cm2), len(margins_m), 3))
        wholes, side = np.zeros(2), min(round(_PLOT_M / picture.side_m), _MOST_PLOT_PIXELS)
        for box in spread_out(picture.in_field(list(picture.extent.tiles(side, side))), _PLOTS):
            counts, whole = _plot(picture, raster, box, sizes_cm2, margins_m, shift_m)
            sums, wholes = sums + counts, wholes + whole
    shares = sums / np.maximum(wholes[[0, 1, 1]], 1e-9)
    outcomes = (
        Outcome(float(size_cm2), float(margin), *map(float, shares[row, column]))
        for row, size_cm2 in enumerate(sizes_cm2)
        for column, margin in enumerate(margins_m)
        if wholes[1]
    )
    return Review(tuple(crops[item] for item in places), tuple(outcomes), shift_m, float(wholes[0]))


def _crop(picture: Picture, weeds: rasterio.DatasetReader, kind: str, place: Place) -> Crop:
    half = int(np.clip(_CROP_M / picture.side_m, *_CROP_PIXELS)) // 2
    height, width = (min(2 * half, size) for size in weeds.shape)
    top = min(max(place.row - half, 0), weeds.height - height)
    left = min(max(place.column - half, 0), weeds.width - width)
    box = Box(top, left, height, width)
    part, classes = picture.read(box), weeds.read(1, window=box.window)
    bands = np.where(picture.unseen(part), 0, part.bands).astype(np.float32)
    if len(bands) == 2:  # Leaves are bright in the first band, so that is shown as green.
        bands = bands[[1, 0, 1]]
    if not (picture.is_colour and part.bands.dtype == np.uint8):
        shown = bands[:, classes != UNSEEN]
        low, high = np.quantile(shown, (0.001, 0.999)) if shown.size else (0, 1)
        low = min(low, 0)
        bands = 255 * ((bands - low) / max(high - low, 1e-9)).clip(0, 1)
    image = np.broadcast_to(np.moveaxis(bands, 0, -1), (height, width, 3)).astype(np.uint8)
    return Crop(kind, place, width * picture.pixel_m[1], image, classes)


def _plot(
    picture: Picture,
    weeds: rasterio.DatasetReader,
    box: Box,
    sizes_cm2: Floats,
    margins_m: Floats,
    shift_m: float,
) -> tuple[Floats, Floats]:
    """For each size and margin the m² sprayed and the weeds covered; then all m² and all weeds."""
    down, across = (max(round(NOZZLE_M / _STEPS_PER_NOZZLE / m), 1) for m in picture.pixel_m)
    step_m = np.multiply((down, across), picture.pixel_m)
    border = math.ceil((margins_m.max() + shift_m + NOZZLE_M) / min(picture.pixel_m))
    outer = box.grown(min(border, _MOST_PLOT_PIXELS)).cut_to(picture.whole)
    classes = weeds.read(1, window=outer.window)
    is_ours = np.zeros(classes.shape, bool)
    is_ours[box.within(outer)] = classes[box.within(outer)] != UNSEEN
    ground_m2 = merged(is_ours, down, across) * step_m.prod()
    blobs = Blobs.of(classes == WEED)
    rows, columns, labels = blobs.pixels()
    counted, at = is_ours[blobs.first_pixels], (rows // down, columns // across)
    # Along each axis, the first step of each nozzle cell and the cell of each step.
    (tops, down_cells), (lefts, across_cells) = (
        np.unique(np.arange(size) * m // NOZZLE_M, return_index=True, return_inverse=True)[1:]
        for size, m in zip(ground_m2.shape, step_m, strict=True)
    )
    areas_m2 = np.add.reduceat(np.add.reduceat(ground_m2, tops, 0), lefts, 1)
    ways = np.rint(shift_m * np.array([(0, 0), (0.6, 0.8), (-0.8, 0.6), (-0.6, -0.8)]) / step_m)
    counts = np.zeros((len(sizes_cm2), len(margins_m), 3))
    for row, size_cm2 in enumerate(sizes_cm2):
        is_clear = np.ones(ground_m2.shape, bool)
        is_large = (blobs.sizes * (100 * picture.side_m) ** 2 >= 0.995 * size_cm2)[labels]
        is_clear[at[0][is_large], at[1][is_large]] = False
        if is_clear.all():
            continue
        nearest_m = scipy.ndimage.distance_transform_edt(is_clear, step_m)
        nearest_m = np.minimum.reduceat(np.minimum.reduceat(nearest_m, tops, 0), lefts, 1)
        # A weed is covered if all of it is, so its farthest pixel decides.
        needed_m = np.zeros((len(ways), blobs.count))
        for needed, way in zip(needed_m, ways.astype(int), strict=True):
            cell_rows = down_cells.take(at[0] + way[0], mode="clip")
            cell_columns = across_cells.take(at[1] + way[1], mode="clip")
            np.maximum.at(needed, labels, nearest_m[cell_rows, cell_columns])
        covered = (needed_m[:, counted, None] <= margins_m).sum(axis=1)
        sprayed_m2 = [areas_m2[nearest_m <= margin].sum() for margin in margins_m]
        counts[row] = np.column_stack([sprayed_m2, covered[0], covered[1:].mean(axis=0)])
    return counts, np.array([ground_m2.sum(), counted.sum()])
