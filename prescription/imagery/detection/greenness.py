"""Telling plants from ground, pixel by pixel.

In a colour picture a pixel's greenness is G - (R + B) / 2 - |R - B| / 4. Where red exceeds blue
this is close to a multiple of -a* in CIELAB, which parts yellow straw from leaves better than
excess green does. The same weights on the blue side leave out sky-lit shadow and blue plastic. It
is not divided by the pixel's own brightness, which would turn the noise in shadows green. With
other bands greenness is a normalised difference, such as NDVI.

A plant is greener than the soil within a metre of it by a step that is one for the whole field.
The step follows the soil's own scatter and has a floor, so a field without plants stays clean,
where Otsu's threshold would split its soil in two.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prescription.base.arrays import Bools, Floats
from prescription.imagery.detection.picture import Part, Picture
from prescription.imagery.detection.scratch import TILE, Pixels, padded

SHADOW_SHARE = 0.25
"""Ground with less than this share of the field's usual brightness is in deep shadow."""

_SOIL_BLOCK_M = 1.0
_SCATTERS_TO_A_PLANT = 4.0
# Soil is read from the 20th and 8th percentiles of a block, which plants seldom reach.
_LOW, _LOWEST = 0.2, 0.08
_LOW_SCORE, _LOWEST_SCORE = 0.84, 1.41
_FINEST_UNSMOOTHED_M = 0.005
# In a dark picture, smaller differences than these are the camera's noise.
_LEAST_STEP_COUNTS, _LEAST_FLOOR_COUNTS = 7.0, 6.0
_LEAST_LEAF_SHARE = 0.002


@dataclass(frozen=True)
class _Limits:
    """In shares of the ground's brightness for colour, and otherwise in the index's own units.

    Attributes:
        floor: No plant is less green than this, however red the soil.
        steps: The least and most by which a plant must be greener than its soil.
        greenest_soil: Ground that is greener than this all over is a canopy.
    """

    floor: float
    steps: tuple[float, float]
    greenest_soil: float


_COLOUR = _Limits(0.035, (0.05, 0.14), 0.09)
_NEAR_INFRARED = _Limits(-1.0, (0.15, 0.25), 0.35)
_OTHER_PAIR = _Limits(-1.0, (0.08, 0.2), 0.3)
_GREEN_AND_RED = _Limits(-1.0, (0.06, 0.15), 0.08)


@dataclass(frozen=True, eq=False)
class Marks:
    """What each pixel of a tile shows. `dim` is too dark or too bright to have a colour."""

    plant: Bools
    unseen: Bools
    dim: Bools


@dataclass(frozen=True, eq=False)
class Greenness:
    """The field's thresholds, in the units of `scores`.

    Attributes:
        brightness: That of lit ground, as stored.
        soil: The greenness of the field's usual soil, and `scatter` its standard deviation.
        is_canopy: Whether next to no soil shows.
    """

    picture: Picture
    brightness: float
    soil: float
    scatter: float
    step: float
    floor: float
    is_canopy: bool

    @classmethod
    def of(cls, picture: Picture) -> Greenness:
        """Measure the soil on tiles from all over the field."""
        lit = [
            _brightness(picture, part)[::4, ::4][~(unseen | _glare(part))[::4, ::4]]
            for part, unseen in picture.sample
        ]
        brightness = max(float(np.quantile(np.concatenate([*lit, [0]]), 0.75)), 1e-9)
        limits, unit = _limits(picture), 4 * brightness if picture.is_colour else 1.0
        blocks, shown = [], []
        for part, unseen in picture.sample:
            hidden = unseen | _dim(picture, part, brightness)
            scores = _scores(picture, part, unseen)
            blocks.append(_percentiles(scores, hidden, _block(picture)).reshape(2, -1))
            shown.append(scores[::3, ::3][~hidden[::3, ::3]])
        low, lowest = np.concatenate(blocks, axis=1)
        is_soil = low < limits.greenest_soil * unit
        is_canopy = is_soil.sum() < 0.1 * np.isfinite(low).sum()
        soil, scatter = limits.greenest_soil * unit / 2, 0.0
        if is_soil.any():
            scatter = float(np.median((low - lowest)[is_soil])) / (_LOWEST_SCORE - _LOW_SCORE)
            scatter = min(scatter, limits.steps[1] * unit / _SCATTERS_TO_A_PLANT)
            soil = float(np.median(low[is_soil])) + _LOW_SCORE * scatter
        step = max(_SCATTERS_TO_A_PLANT * scatter, limits.steps[0] * unit)
        above = np.concatenate(shown) - soil
        if not picture.is_colour and (above > step).sum() > _LEAST_LEAF_SHARE * len(above):
            # A pixel that is half leaf is plant, which gives each plant its true area.
            leaf = float(np.quantile(above[above > step], 0.75))
            step = min(max(step, leaf / 2), limits.steps[1])
        floor = limits.floor * unit
        if picture.is_colour and picture.sample[0][0].bands.dtype.kind != "f":
            step, floor = max(step, 4 * _LEAST_STEP_COUNTS), max(floor, 4 * _LEAST_FLOOR_COUNTS)
        return cls(picture, brightness, soil, scatter, step, floor, bool(is_canopy))

    def mark(self, part: Part, unseen: Bools) -> Marks:
        """Sort the pixels of a tile."""
        picture, side = self.picture, _block(self.picture)
        scores, dim = _scores(picture, part, unseen), _dim(picture, part, self.brightness)
        soil = _percentiles(scores, unseen | dim, side)[0] + _LOW_SCORE * self.scatter
        # A block much greener than the field's soil is a patch of plants, and has no soil to show.
        soil = np.where(soil < self.soil + self.step, soil, self.soil)
        least = np.maximum(np.maximum(soil, self.soil - self.step) + self.step, self.floor)
        least = least.astype(np.float32).repeat(side, axis=1)[:, None, : part.box.width]

        def in_blocks(values: Pixels) -> Pixels:
            return padded(values, side, 1).reshape(-1, side, part.box.width)

        is_above = in_blocks(scores) > least.astype(scores.dtype)
        if picture.is_colour:
            # A tint grows with brightness, so bright straw and stones must pass a higher bar.
            bar = in_blocks(_brightness(picture, part)) * (least / np.float32(self.brightness))
            is_above &= in_blocks(scores) > bar
        plant = is_above.reshape(-1, part.box.width)[: part.box.height]
        # A ratio of two dark bands is noise, while a dark pixel that is still green is a leaf.
        plant &= ~unseen if picture.is_colour else ~(unseen | dim)
        return Marks(plant, unseen, dim)


@dataclass(frozen=True, eq=False)
class Threshold:
    """The user's own threshold, on a picture of one index."""

    picture: Picture
    value: float

    def mark(self, part: Part, unseen: Bools) -> Marks:
        """Sort the pixels of a tile."""
        with np.errstate(invalid="ignore", over="ignore"):
            plant = index_values(self.picture, part) > self.value
        return Marks(plant & ~unseen, unseen, np.zeros_like(unseen))


def index_values(picture: Picture, part: Part) -> Floats:
    """An index as its file means it, with any scale and offset applied."""
    at = picture.roles["index"] - 1
    return part.bands[0] * np.float32(picture.raster.scales[at]) + picture.raster.offsets[at]


def _limits(picture: Picture) -> _Limits:
    if picture.is_colour:
        return _COLOUR
    pairs = {("nir", "red"): _NEAR_INFRARED, ("green", "red"): _GREEN_AND_RED}
    return pairs.get((picture.reading[0], picture.reading[1]), _OTHER_PAIR)


def _scores(picture: Picture, part: Part, unseen: Bools) -> Pixels:
    """Four times the greenness for colour, which keeps it whole; else the normalised difference."""
    bands = part.bands
    if bands.dtype.kind != "u" and unseen.any():
        bands = np.where(unseen, 0, bands)
    if picture.is_colour:
        red, green, blue = bands
        dtype = np.int16 if bands.dtype == np.uint8 else np.float32
        scores = np.subtract(green, np.maximum(red, blue), dtype=dtype)
        scores *= 3
        scores += green
        scores -= np.minimum(red, blue)
    else:
        numbers = [picture.roles[role] - 1 for role in picture.reading]
        leaf, other = (band.astype(np.float32) for band in bands[:2])
        for band, at in zip((leaf, other), numbers, strict=False):
            if (picture.raster.scales[at], picture.raster.offsets[at]) != (1, 0):
                band *= picture.raster.scales[at]
                band += picture.raster.offsets[at]
        scores = leaf - other
        leaf += other
        scores /= np.maximum(leaf, np.float32(1e-12), out=leaf)
    return _smoothed(scores) if picture.side_m < _FINEST_UNSMOOTHED_M else scores


def _smoothed(scores: Pixels) -> Pixels:
    """Blurred by a pixel, which evens out a camera's colour noise."""
    wide = np.pad(scores, 1, mode="edge")
    wide = wide[1:] + wide[:-1]
    wide = wide[1:] + wide[:-1]
    wide = wide[:, 1:] + wide[:, :-1]
    wide = wide[:, 1:] + wide[:, :-1]
    return wide / 16 if wide.dtype.kind == "f" else (wide + 8) >> 4


def _brightness(picture: Picture, part: Part) -> Pixels:
    """The band in which leaves are brightest."""
    return part.bands[1 if picture.is_colour else 0]


def _glare(part: Part) -> Bools:
    """Pure white, which is burnt-out ground or the border that some programs paint."""
    bands = part.bands
    if bands.dtype.kind != "u":
        return np.zeros(bands.shape[1:], bool)
    white = np.iinfo(bands.dtype).max - 2
    glare = bands[-1] >= white
    return glare & (bands >= white).all(axis=0) if glare.any() else glare


def _dim(picture: Picture, part: Part, brightness: float) -> Bools:
    band, least = _brightness(picture, part), SHADOW_SHARE * brightness
    return (band < (least if band.dtype.kind == "f" else math.ceil(least))) | _glare(part)


def _block(picture: Picture) -> int:
    """The side of the blocks in which soil is measured, in pixels. It divides a tile."""
    return int(np.clip(2 ** round(math.log2(_SOIL_BLOCK_M / picture.side_m)), 64, TILE))


def _percentiles(scores: Pixels, hidden: Bools, side: int) -> Floats:
    """The low and lowest percentiles of each block; NaN where too little of it shows."""
    each = 8 if side <= 64 else 16
    every = np.s_[:: side // each, :: side // each]
    shown = padded(~hidden[every], each, each)
    values = np.where(shown, padded(scores[every], each, each), np.float32(np.inf))
    rows, columns = (size // each for size in values.shape)
    values = values.reshape(rows, each, columns, each).swapaxes(1, 2).reshape(rows, columns, -1)
    values.sort(axis=2)
    counts = np.isfinite(values).sum(axis=2, keepdims=True)
    ranks = (counts * np.array([_LOW, _LOWEST])).astype(np.intp)
    found = np.where(counts >= 16, np.take_along_axis(values, ranks, axis=2), np.nan)
    return np.moveaxis(found, 2, 0)
