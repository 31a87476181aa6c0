"""Tiles of a picture, and a place on disk for what is kept between two passes over it."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

Pixels = NDArray[Any]
Item = TypeVar("Item")

TILE = 512
"""The side of the squares in which pixels are worked on. One fits a core's cache."""

_KEPT_IN_MEMORY_BYTES = 2**25


@dataclass(frozen=True)
class Box:
    """A rectangle of pixels, which may reach beyond the picture."""

    top: int
    left: int
    height: int
    width: int

    @property
    def bottom(self) -> int:
        """The first row below it."""
        return self.top + self.height

    @property
    def right(self) -> int:
        """The first column to its right."""
        return self.left + self.width

    @property
    def window(self) -> Window:
        """The same for rasterio."""
        return Window(self.left, self.top, self.width, self.height)

    def grown(self, pixels: int) -> Box:
        """With a margin all round."""
        more = 2 * pixels
        return Box(self.top - pixels, self.left - pixels, self.height + more, self.width + more)

    def cut_to(self, other: Box) -> Box:
        """The part that lies in another box."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Box(top, left, max(bottom - top, 0), max(right - left, 0))

    def coarser(self, down: int, across: int) -> Box:
        """The box that covers this one, where so many pixels are merged into one."""
        top, left = self.top // down, self.left // across
        return Box(top, left, -(-self.bottom // down) - top, -(-self.right // across) - left)

    def finer(self, down: int, across: int) -> Box:
        """The same ground, where each pixel is split into so many."""
        return Box(self.top * down, self.left * across, self.height * down, self.width * across)

    def within(self, outer: Box) -> tuple[Any, slice, slice]:
        """Its index in an array that holds `outer` on the last two axes."""
        top, left = self.top - outer.top, self.left - outer.left
        return ..., slice(top, top + self.height), slice(left, left + self.width)

    def tiles(self, height: int, width: int) -> Iterator[Box]:
        """Its parts, cut along every multiple of this height and width."""
        tops = range(self.top - self.top % height, self.bottom, height)
        lefts = range(self.left - self.left % width, self.right, width)
        return (Box(top, left, height, width).cut_to(self) for top, left in product(tops, lefts))


class Scratch:
    """Layers of a large array, kept tile by tile in a temporary file. Threads may share it.

    What was never put reads as `fill`. Booleans take one bit each.
    """

    def __init__(self, dtype: DTypeLike, fill: Sequence[float], tile: int = TILE) -> None:
        self.tile = tile
        self._fill = np.array(fill, dtype)
        self._file = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY_BYTES)  # noqa: SIM115
        self._places: dict[tuple[int, int, int], tuple[Box, int, int]] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def put(self, box: Box, layers: Sequence[Pixels] | Pixels) -> None:
        """Store every layer of a box that lies in one tile, and is all that this tile holds."""
        for number, layer in enumerate(layers):
            if self._fill.dtype != bool:
                data = layer.astype(self._fill.dtype).tobytes()
            else:
                data = np.packbits(layer, axis=1).tobytes() if layer.any() else b""
            with self._lock:
                place = box, self._file.seek(0, 2), self._file.write(data)
                self._places[number, box.top // self.tile, box.left // self.tile] = place

    def get(self, box: Box, layer: int) -> Pixels:
        """One layer of any box."""
        found, fill = np.zeros((box.height, box.width), self._fill.dtype), self._fill[layer]
        tiles = box.coarser(self.tile, self.tile)
        for key in product([layer], range(tiles.top, tiles.bottom), range(tiles.left, tiles.right)):
            square = Box(key[1] * self.tile, key[2] * self.tile, self.tile, self.tile)
            stored, start, size = self._places.get(key, (None, 0, 0))
            if fill and stored != square:
                found[square.cut_to(box).within(box)] = fill
                if stored:
                    found[stored.cut_to(box).within(box)] = 0
            if not (stored and size and (part := stored.cut_to(box)).height and part.width):
                continue
            row_bytes = size // stored.height
            with self._lock:
                self._file.seek(start + (part.top - stored.top) * row_bytes)
                data = self._file.read(part.height * row_bytes)
            found[part.within(box)] = self._columns(data, part, part.left - stored.left)
        return found

    def get_all(self, box: Box) -> Pixels:
        """Every layer of any box."""
        return np.stack([self.get(box, layer) for layer in range(len(self._fill))])

    def _columns(self, data: bytes, part: Box, left: int) -> Pixels:
        if self._fill.dtype != bool:
            rows = np.frombuffer(data, self._fill.dtype).reshape(part.height, -1)
            return rows[:, left : left + part.width]
        packed = np.frombuffer(data, np.uint8).reshape(part.height, -1)
        bits = np.unpackbits(packed[:, left // 8 : (left + part.width + 7) // 8], axis=1)
        return bits.view(bool)[:, left % 8 : left % 8 + part.width]


def spread_out(items: Sequence[Item], most: int) -> list[Item]:
    """Up to `most` items, one from each equal stretch, so that no pattern is sampled in step."""
    if len(items) <= most:
        return list(items)
    edges = np.linspace(0, len(items), most + 1).astype(int)
    return [items[at] for at in np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def padded(values: Pixels, down: int, across: int) -> Pixels:
    """With zeros below and to the right, up to whole multiples of these numbers."""
    rows, columns = -values.shape[0] % down, -values.shape[1] % across
    return np.pad(values, ((0, rows), (0, columns))) if rows or columns else values


def merged(values: Pixels, down: int, across: int) -> NDArray[np.float32]:
    """The mean of each block of so many pixels."""
    values, dtype = padded(values, down, across), np.dtype(np.float32)
    if values.dtype == bool:
        values, dtype = values.view(np.uint8), np.min_scalar_type(down * across)
    rows = values.reshape(-1, down, values.shape[1]).sum(axis=1, dtype=dtype)
    sums = rows[:, ::across].copy()
    for column in range(1, across):
        sums += rows[:, column::across]
    return sums * np.float32(1 / (down * across))
