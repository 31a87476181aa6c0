"""An orthomosaic, read a part at a time, with the ground that it does not show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from rasterio import features
from rasterio.transform import Affine

from prescription.base.arrays import Bools
from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.files.raster import RasterFile
from prescription.imagery.detection.bands import RGB, band_roles, bands_to_read
from prescription.imagery.detection.scratch import TILE, Box, Pixels, spread_out
from prescription.imagery.no_data import HIGHEST_REAL, lowest_real, read_mask, untagged
from prescription.imagery.placement import MAX_BLOCK_BYTES, MAX_PIXELS

MAX_WIDTH = 250_000
"""Most pixels across a picture that is stored in strips, of which 512 rows are held at once."""

_SAMPLE_TILES = 40
_LEAST_SAMPLE_TILES = 12
_TILES_PER_READING = 8


@dataclass(frozen=True, eq=False)
class Part:
    """Some pixels of a picture.

    Attributes:
        bands: In the order of `Picture.reading`.
        mask: 0 where the file says that nothing was seen.
    """

    box: Box
    bands: Pixels
    mask: Pixels | None

    def cut_to(self, box: Box) -> Part:
        """The pixels of a box within this one."""
        at = box.within(self.box)
        return Part(box, self.bands[at], None if self.mask is None else self.mask[at])

    def tiles(self) -> Iterator[Part]:
        """The same in tiles."""
        return map(self.cut_to, self.box.tiles(TILE, TILE))


@dataclass(frozen=True, eq=False)
class Picture:
    """An open orthomosaic.

    Attributes:
        roles: The number of each band, by what it holds.
        reading: The roles of the bands that are read.
        pixel_m: The height and width of a pixel.
        outline: The field, in columns and rows. Ground outside it is left unseen.
        black_is_unseen: False for a classified picture, where black is a class.
    """

    raster: RasterFile
    roles: dict[str, int]
    reading: tuple[str, ...]
    pixel_m: tuple[float, float]
    outline: shapely.Geometry | None = None
    black_is_unseen: bool = True

    @classmethod
    def of(
        cls,
        raster: RasterFile,
        pixel_m: tuple[float, float],
        remarks: Remarks,
        *,
        bands: str | None = None,
        outline: shapely.Geometry | None = None,
    ) -> Picture:
        """Check a picture's size, and find out what its bands are."""
        picture = cls(raster, {}, (), pixel_m, outline)
        picture._check_size()

        def sample(band: int) -> Pixels:
            boxes = spread_out(picture.tiles, _LEAST_SAMPLE_TILES)
            parts = [raster.dataset.read(band, window=box.window)[::4, ::4] for box in boxes]
            return np.concatenate([part.ravel() for part in parts] or [np.zeros(0)])

        roles = band_roles(raster, bands, sample, remarks)
        return replace(picture, roles=roles, reading=bands_to_read(roles))

    @property
    def source(self) -> str:
        """The file's name, for messages."""
        return self.raster.source

    @property
    def side_m(self) -> float:
        """The side of a square of one pixel's area."""
        return math.sqrt(math.prod(self.pixel_m))

    @property
    def whole(self) -> Box:
        """All its pixels."""
        return Box(0, 0, *self.raster.dataset.shape)

    @property
    def is_colour(self) -> bool:
        """Whether the bands that are read are red, green and blue."""
        return self.reading in (RGB, ("palette",))

    @property
    def is_jpeg(self) -> bool:
        """Whether it is compressed in a way that keeps colour less sharp than brightness."""
        tags = self.raster.dataset.tags(ns="IMAGE_STRUCTURE")
        return self.raster.dataset.driver == "JPEG" or tags.get("COMPRESSION") == "YCbCr JPEG"

    @cached_property
    def extent(self) -> Box:
        """The tiles round the field."""
        if self.outline is None:
            return self.whole
        left, top, right, bottom = (math.floor(at / TILE) for at in self.outline.bounds)
        return (
            Box(top, left, bottom - top + 1, right - left + 1).finer(TILE, TILE).cut_to(self.whole)
        )

    @cached_property
    def tiles(self) -> list[Box]:
        """Those that touch the field."""
        return self.in_field(list(self.extent.tiles(TILE, TILE)))

    def in_field(self, boxes: list[Box]) -> list[Box]:
        """The boxes that touch the field."""
        if self.outline is None or not boxes:
            return boxes
        squares = shapely.box(*np.array([(b.left, b.top, b.right, b.bottom) for b in boxes]).T)
        hits = shapely.STRtree(squares).query(self.outline, "intersects")
        return [boxes[at] for at in sorted(hits)]

    @cached_property
    def sample(self) -> list[tuple[Part, Bools]]:
        """Tiles from all over the field, each with its unseen pixels. Empty ones are left out."""
        found: list[tuple[Part, Bools]] = []
        tried: set[Box] = set()
        most = min(max(len(self.tiles) // 25, _LEAST_SAMPLE_TILES), _SAMPLE_TILES)
        # A narrow field that lies aslant leaves most of its picture empty.
        while len(found) < most // 2 and len(tried) < len(self.tiles):
            for box in spread_out([it for it in self.tiles if it not in tried], len(tried) or most):
                tried.add(box)
                part = self.read(box)
                if not (unseen := self.unseen(part)).all():
                    found.append((part, unseen))
        return spread_out(found, _SAMPLE_TILES)

    def stretches(self) -> list[Box]:
        """Boxes of whole tiles that follow the file's own layout, so that it is unpacked once."""
        rows, columns = self.raster.dataset.block_shapes[0]
        height = TILE * (math.ceil(rows / TILE) if columns < self.whole.width else 1)
        width = TILE * max(math.ceil(columns / TILE), _TILES_PER_READING)
        return self.in_field(list(self.extent.tiles(height, width)))

    def read(self, box: Box) -> Part:
        """The pixels of a box inside the picture. Only one thread may call this."""
        dataset, window = self.raster.dataset, box.window
        numbers = [self.roles[role] for role in self.reading]
        if alpha := self.roles.get("alpha"):
            stored = dataset.read([*numbers, alpha], window=window)
            bands, mask = stored[:-1], stored[-1]
        else:
            bands, mask = dataset.read(numbers, window=window), None
        inner = read_mask(self.raster, numbers[0], window)
        if self.reading == ("palette",):
            coloured = self._palette.take(bands[0], axis=1, mode="clip")
            bands, inner = coloured[:3], coloured[3] if inner is None else coloured[3] & inner
        if inner is not None:
            mask = inner if mask is None else (mask > 0) & (inner > 0)
        return Part(box, bands, mask)

    def unseen(self, part: Part) -> Bools:
        """The pixels that are transparent, no-data, black or outside the field."""
        bands = part.bands
        unseen = np.zeros(bands.shape[1:], bool) if part.mask is None else part.mask == 0
        if (odd := untagged(bands, self._lowest_real)) is not None:
            unseen |= odd.any(axis=0)
        for value in self._empty_values:
            # One band may reach the value by chance, as the blue of a dark leaf reaches 0.
            if (same := bands[len(bands) // 2] == value).any():
                unseen |= same & (bands == value).all(axis=0)
        if (outside := self._outside(part.box)) is not None:
            unseen |= outside
        return unseen

    def _outside(self, box: Box) -> Bools | None:
        if self.outline is None:
            return None
        near = shapely.clip_by_rect(self.outline, box.left, box.top, box.right, box.bottom)
        if near.area > box.height * box.width - 0.01:
            return None
        if near.area == 0:
            return np.ones((box.height, box.width), bool)
        corner = Affine.translation(box.left - 0.001, box.top - 0.001)
        return features.geometry_mask([near], (box.height, box.width), corner)

    @cached_property
    def _lowest_real(self) -> float:
        first = self.roles[self.reading[0]]
        return lowest_real(self.raster, first, is_index=self.reading == ("index",))

    @cached_property
    def _empty_values(self) -> set[float]:
        values = {0.0} if self.black_is_unseen and self.reading != ("index",) else set()
        tag = self.raster.no_data[self.roles[self.reading[0]] - 1]
        if tag is not None and abs(tag) < HIGHEST_REAL and self.reading != ("palette",):
            values.add(tag)
        return {int(value) if value.is_integer() else value for value in values}

    @cached_property
    def _palette(self) -> Pixels:
        table = self.raster.dataset.colormap(self.roles["palette"])
        colours = np.array([table[code] for code in sorted(table)], np.uint8).T
        if (tag := self.raster.no_data[0]) in table:
            colours[3, int(tag or 0)] = 0
        return colours

    def _check_size(self) -> None:
        dataset, extent = self.raster.dataset, self.extent
        if "complex" in dataset.dtypes[0]:
            raise InputError(
                "{source} holds complex numbers. Export it as real ones.", source=self.source
            )
        if extent.width * extent.height > MAX_PIXELS:
            raise InputError(
                "{source} has {width:,} x {height:,} pixels over the field, and the limit is "
                "{limit:,}. Export it with larger pixels, or split the field.",
                source=self.source,
                width=extent.width,
                height=extent.height,
                limit=MAX_PIXELS,
            )
        rows, columns = dataset.block_shapes[0]
        block_bytes = rows * columns * np.dtype(dataset.dtypes[0]).itemsize * dataset.count
        if block_bytes > MAX_BLOCK_BYTES or columns > MAX_WIDTH:
            raise InputError(
                "{source} is stored in pieces too large to read a part at a time. Save it in "
                "tiles: gdal_translate -co TILED=YES.",
                source=self.source,
            )
