"""Generated orthomosaics whose weeds are known, for the demo, the tests and the benchmarks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.transform import Affine
from scipy import ndimage
from scipy.special import ndtri

from prescription.base.arrays import Floats

GROUND, CROP, WEED = 0, 1, 2
Colour = tuple[float, float, float]

_STRAW = (205, 185, 130)
_LEAF_NIR, _SOIL_NIR = 215.0, 1.25


@dataclass(frozen=True)
class Scene:
    """A field as a drone would see it. Colours are red, green and blue, from 0 to 255.

    Attributes:
        size_m: From west to east, and from north to south.
        row_spacing_m: None for a field without a crop.
        heading_deg: Of the rows, clockwise from north.
        bend_m: The radius to which the rows are bent, if they are.
        headland_m: The width of a strip along the north edge whose rows run east.
        gaps: The share of the crop that did not come up, in stretches.
        weeds_m2: Weeds per m² inside patches, which take up `patch_share` of the ground.
        stray_m2: Weeds per m² everywhere.
        straw: The share of the ground under straw.
        light: A factor on all brightness, and `clouds` the share of it that their shadows take.
        noise: The standard deviation of the camera's noise, in counts.
    """

    size_m: tuple[float, float] = (12.0, 10.0)
    pixel_m: float = 0.02
    row_spacing_m: float | None = None
    heading_deg: float = 20.0
    bend_m: float | None = None
    headland_m: float = 0.0
    crop_radius_m: float = 0.07
    plant_spacing_m: float = 0.17
    gaps: float = 0.08
    weeds_m2: float = 6.0
    stray_m2: float = 0.05
    patch_share: float = 0.2
    patch_m: float = 4.0
    weed_radius_m: float = 0.05
    soil: Colour = (140, 115, 92)
    crop: Colour = (72, 128, 58)
    weed: Colour = (88, 135, 56)
    straw: float = 0.05
    light: float = 1.0
    clouds: float = 0.15
    noise: float = 2.5
    seed: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return round(self.size_m[1] / self.pixel_m), round(self.size_m[0] / self.pixel_m)


def paint(scene: Scene, *, nir: bool = False) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The bands (red, green, blue and, if asked, near infrared), and each pixel's true class."""
    random, shape = np.random.default_rng(scene.seed), scene.shape
    crop = _leaves(scene, _crop_m(scene, random), scene.crop_radius_m, 0.15, random)
    weed = _leaves(scene, _weeds_m(scene, random), scene.weed_radius_m, 0.3, random)
    straw = _blotches(scene, 0.03, random) > _normal_score(scene.straw)
    shade = 1 + 0.07 * _blotches(scene, 0.06, random) + 0.05 * _blotches(scene, 3.0, random)
    shade *= scene.light * (1 - scene.clouds * (1 + np.tanh(2 * _blotches(scene, 9, random))) / 2)
    colours = [scene.soil, _STRAW, scene.crop, scene.weed]
    infrared = [_SOIL_NIR * scene.soil[0], _SOIL_NIR * _STRAW[0] * 0.9, _LEAF_NIR, _LEAF_NIR]
    bands = np.empty((3 + nir, *shape), np.uint8)
    for band, (soil, stalk, crop_leaf, weed_leaf) in zip(
        bands, [*zip(*colours, strict=True), infrared], strict=False
    ):
        value = np.where(straw, np.float32(stalk), np.float32(soil))
        value += crop * (crop_leaf - value)
        value += weed * (weed_leaf - value)
        value = value * shade + scene.noise * random.standard_normal(shape, np.float32)
        band[:] = value.clip(1, 250) + 0.5
    return bands, np.select([weed >= 0.5, crop >= 0.5], [WEED, CROP], GROUND).astype(np.uint8)


def write_picture(
    path: Path,
    bands: NDArray[Any],
    pixel_m: float,
    *,
    crs: str = "EPSG:32632",
    corner: tuple[float, float] = (500_000.0, 5_600_000.0),
    names: tuple[str, ...] = (),
    **layout: object,
) -> Path:
    """Save bands as a tiled GeoTIFF, with its north-west corner at `corner`."""
    count, height, width = bands.shape
    transform = Affine(pixel_m, 0, corner[0], 0, -pixel_m, corner[1])
    layout = {"tiled": True, "compress": "deflate", "zlevel": 1} | layout
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **layout
    ) as raster:
        raster.write(bands)
        for number, name in enumerate(names, 1):
            raster.set_band_description(number, name)
    return path


def _normal_score(share: float) -> float:
    """The value that a standard normal variable exceeds with this chance."""
    return float(-ndtri(share))


def _blotches(scene: Scene, size_m: float, random: np.random.Generator) -> Floats:
    """Smooth noise of about unit variance on every pixel."""
    step = max(size_m / scene.pixel_m, 1)
    coarse = [math.ceil(size / step) + 2 for size in scene.shape]
    values = random.standard_normal(coarse, np.float32) * np.float32(1.5 if step > 1 else 1)
    for axis, size in enumerate(scene.shape):
        at = np.arange(size) / step
        before = values.take(at.astype(int), axis)
        share = np.expand_dims(at % 1, 1 - axis).astype(np.float32)
        values = before + share * (values.take(at.astype(int) + 1, axis) - before)
    return values


def _inside(scene: Scene, south_m: Floats, east_m: Floats) -> NDArray[np.bool_]:
    return (south_m >= 0) & (south_m < scene.size_m[1]) & (east_m >= 0) & (east_m < scene.size_m[0])


def _crop_m(scene: Scene, random: np.random.Generator) -> Floats:
    """Metres south and east of the corner of each crop plant."""
    if scene.row_spacing_m is None:
        return np.zeros((2, 0))
    parts, reach_m = [], math.hypot(*scene.size_m) * 0.7
    for is_headland in (False, True):
        across, along = np.meshgrid(
            np.arange(-reach_m, reach_m, scene.row_spacing_m),
            np.arange(-reach_m, reach_m, scene.plant_spacing_m),
        )
        along = along + random.random(along.shape[1]) + random.normal(0, 0.02, along.shape)
        across = across + random.normal(0, 0.012, across.shape)
        vigour = ndimage.uniform_filter1d(random.standard_normal(along.shape), 4, axis=0) * 2
        is_up = vigour < _normal_score(scene.gaps)
        if scene.bend_m and not is_headland:
            radius = np.maximum(scene.bend_m + across, 1e-6)
            is_up &= np.abs(along) < math.pi * radius
            along, across = radius * np.sin(along / radius), radius * np.cos(along / radius)
            across -= scene.bend_m
        turn = math.radians(90 if is_headland else scene.heading_deg)
        east = scene.size_m[0] / 2 + across * math.cos(turn) + along * math.sin(turn)
        south = scene.size_m[1] / 2 + across * math.sin(turn) - along * math.cos(turn)
        is_up &= _inside(scene, south, east) & ((south < scene.headland_m) == is_headland)
        parts.append(np.stack([south[is_up], east[is_up]]))
    return np.concatenate(parts, axis=1)


def _weeds_m(scene: Scene, random: np.random.Generator) -> Floats:
    most_m2 = scene.weeds_m2 + scene.stray_m2
    count = random.poisson(most_m2 * math.prod(scene.size_m))
    places = random.random((2, count)) * np.array(scene.size_m)[::-1, None]
    noise = random.standard_normal([math.ceil(m / scene.patch_m) + 2 for m in scene.size_m[::-1]])
    height = ndimage.map_coordinates(noise, places / scene.patch_m, order=3, mode="nearest")
    in_patch = height >= np.quantile(height, 1 - scene.patch_share) if count else height > 0
    return places[:, in_patch | (random.random(count) * most_m2 < scene.stray_m2)]


def _leaves(
    scene: Scene, places_m: Floats, radius_m: float, scatter: float, random: np.random.Generator
) -> Floats:
    """The share of each pixel that lies under rosettes of lobed leaves."""
    cover = np.zeros(scene.shape, np.float32)
    reach = math.ceil(radius_m * math.exp(2 * scatter) / scene.pixel_m) + 1
    offsets = np.arange(-reach, reach + 1)
    at_once = max(2**20 // len(offsets) ** 2, 1)
    for start in range(0, places_m.shape[1], at_once):
        row, column = places_m[:, start : start + at_once, None, None] / scene.pixel_m
        rows, columns = row.astype(int) + offsets[:, None], column.astype(int) + offsets
        down, across = ((it + 0.5).astype(np.float32) for it in (rows - row, columns - column))
        size = np.exp(scatter * random.standard_normal(row.shape).clip(-2, 2))
        lobes = random.integers(3, 7, row.shape) * np.arctan2(down, across)
        edge = 0.78 + 0.22 * np.cos(lobes + random.random(row.shape) * 7)
        share = (edge * size * radius_m / scene.pixel_m - np.hypot(down, across) + 0.5).clip(0, 1)
        rows, columns = np.broadcast_arrays(rows, columns)
        hit = (share > 0) & (rows >= 0) & (rows < len(cover))
        hit &= (columns >= 0) & (columns < cover.shape[1])
        np.maximum.at(cover, (rows[hit], columns[hit]), share[hit].astype(np.float32))
    return cover
