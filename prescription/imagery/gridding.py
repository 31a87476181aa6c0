"""Bringing a raster of any size, CRS and resolution onto the cells, a window at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from rasterio.windows import Window

from geostats.grid import Grid
from geostats.threads import in_order
from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError
from prescription.base.progress import Progress
from prescription.imagery.band import Band, Tally
from prescription.imagery.marks import Marks, pixel_boxes
from prescription.imagery.no_data import Pixels
from prescription.imagery.placement import MAX_BLOCK_BYTES, MAX_PIXELS, PixelPlaces, lattice

_WINDOW_BYTES = 2**22
_WINDOW_PIECES = 2**18
_PIECES_A_SIDE = 4

# Of pixels to a cell. With fewer, every pixel holds a cell's centre, so picking loses none.
_LEAST_PIXELS_TO_AVERAGE = 0.5

Mapping2D = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Gridded:
    """A band on a grid.

    Attributes:
        means: The mean amount of each cell's seen pixels, or NaN if there are none.
        unseen: The share of each cell's pixels that were not seen; 0 off the raster.
        marks: Where the weed pixels are, if that was asked for and they are finer than cells.
    """

    means: Floats
    unseen: Floats
    tally: Tally
    marks: Marks | None = None


def grid_band(
    band: Band,
    places: PixelPlaces,
    grid: Grid,
    window: Window,
    progress: Progress,
    weed_from: float | None = None,
) -> Gridded:
    """Average the pixels in each cell by area or, if they are large, take that at its centre.

    With `weed_from`, the places of pixels that hold at least so much are kept too.
    """
    _check_size(band, window)
    across, down = (grid.cell_m / side_m for side_m in places.pixel_m)
    if across * down < _LEAST_PIXELS_TO_AVERAGE:
        return _picked(band, places, grid, window, progress)
    return _averaged(
        band, places, grid, window, (_Axis.of(down), _Axis.of(across)), progress, weed_from
    )


def _check_size(band: Band, window: Window) -> None:
    source, dataset = band.raster.source, band.raster.dataset
    if window.width * window.height > MAX_PIXELS:
        raise InputError(
            "{source} has {width:,} x {height:,} pixels over the field, and the "
            "limit is {limit:,}. Export it with larger pixels, or split the field.",
            "survey",
            source=source,
            width=window.width,
            height=window.height,
            limit=MAX_PIXELS,
        )
    block_bytes = math.prod(dataset.block_shapes[0]) * np.dtype(dataset.dtypes[0]).itemsize
    if block_bytes * dataset.count > MAX_BLOCK_BYTES:
        raise InputError(
            "{source} is stored in pieces of more than {limit} MB, which "
            "cannot be read a part at a time. Save it in tiles: gdal_translate -co TILED=YES.",
            "survey",
            source=source,
            limit=MAX_BLOCK_BYTES // 2**20,
        )


def _picked(
    band: Band, places: PixelPlaces, grid: Grid, whole: Window, progress: Progress
) -> Gridded:
    # A border of one pixel stands for all ground off the raster.
    amounts = np.full((whole.height + 2, whole.width + 2), np.nan, np.float32)
    gaps, tally = np.zeros(amounts.shape, bool), Tally()
    for window, stored, mask in _read(band, whole, _WINDOW_BYTES, progress):
        values, unseen, seen_here = band.decode(stored, mask)
        tally.add(seen_here)
        top, left = window.row_off - whole.row_off + 1, window.col_off - whole.col_off + 1
        at = np.s_[top : top + window.height, left : left + window.width]
        amounts[at], gaps[at] = values, False if unseen is None else unseen
    amounts[gaps] = np.nan
    west, south, east, north = grid.bounds_m
    to_pixels = _quadratic(places.to_pixels, (west, east), (south, north))
    column, row = to_pixels(grid.x_m, grid.y_m)
    index = _index(row - whole.row_off, whole.height), _index(column - whole.col_off, whole.width)
    return Gridded(amounts[index].astype(np.float64), gaps[index].astype(np.float32), tally)


@dataclass(frozen=True)
class _Axis:
    """How pixels are merged or split, along one axis, into pieces a quarter of a cell or less."""

    merge: int
    split: int

    @classmethod
    def of(cls, pixels_per_cell: float) -> _Axis:
        whole = round(pixels_per_cell)
        most = max(int(pixels_per_cell / _PIECES_A_SIDE + 0.01), 1)
        # Pieces that divide a cell exactly lose nothing where the two grids line up.
        exact = (size for size in range(most, most // 2, -1) if whole % size == 0)
        return cls(next(exact, most), math.ceil(_PIECES_A_SIDE / pixels_per_cell - 0.01))

    def edges(self, start: int, length: int) -> Ints:
        """Of the merged pixels in a window, counted from its start."""
        return np.unique(np.r_[0, np.arange(-start % self.merge, length, self.merge), length])

    def centres(self, edges: Ints) -> Floats:
        """Of the pieces between those edges."""
        offsets = (np.arange(self.split) + 0.5) / self.split
        return (edges[:-1, None] + np.diff(edges)[:, None] * offsets).ravel()


def _averaged(
    band: Band,
    places: PixelPlaces,
    grid: Grid,
    whole: Window,
    axes: tuple[_Axis, _Axis],
    progress: Progress,
    weed_from: float | None,
) -> Gridded:
    """Sum the pixels into small pieces, and add each piece to the cell that holds its centre."""
    down, across = axes

    def in_cells(column: Floats, row: Floats) -> tuple[Floats, Floats]:
        x_m, y_m = places.to_local(column, row)
        return (x_m - grid.west_m) / grid.cell_m, (y_m - grid.south_m) / grid.cell_m

    to_cells = _quadratic(in_cells, *whole.toranges()[::-1])

    def reduce(
        part: tuple[Window, Pixels, Pixels | None],
    ) -> tuple[int, int, Floats, Tally, Floats]:
        window, stored, mask = part
        values, unseen, tally = band.decode(stored, mask)
        rows = down.edges(window.row_off, window.height)
        columns = across.edges(window.col_off, window.width)
        layers = [np.outer(np.diff(rows), np.diff(columns)), _merged(values, rows, columns)]
        layers += [] if unseen is None else [_merged(unseen, rows, columns)]
        if down.split * across.split > 1:
            layers = [layer.repeat(down.split, 0).repeat(across.split, 1) for layer in layers]
        x, y = to_cells(
            window.col_off + across.centres(columns), window.row_off + down.centres(rows)
        )
        boxes: Floats = np.empty((0, 5), np.float32)
        if weed_from is not None:
            weed = values if values.dtype == bool else values >= weed_from
            boxes = pixel_boxes(weed, (window.row_off, window.col_off), (down.merge, across.merge))
            boxes = _in_metres(boxes, places, window)
        return *_binned(_index(y, grid.rows), _index(x, grid.columns), layers), tally, boxes

    per_piece = down.merge * across.merge / (down.split * across.split)
    parts = _read(band, whole, min(int(_WINDOW_PIECES * per_piece), _WINDOW_BYTES), progress)
    totals, tally = np.zeros((3, grid.rows + 2, grid.columns + 2)), Tally()
    found = []
    for top, left, sums, seen_here, boxes in in_order(reduce, parts):
        found.append(boxes)
        totals[: len(sums), top : top + sums.shape[1], left : left + sums.shape[2]] += sums
        tally.add(seen_here)
    pixels, amounts, unseen = totals[:, 1:-1, 1:-1]
    means = np.divide(amounts, pixels - unseen, np.full(grid.shape, np.nan), where=pixels > unseen)
    boxes = np.concatenate(found)
    marks = None if weed_from is None else Marks(boxes[:, :4], boxes[:, 4])
    return Gridded(means, unseen / np.maximum(pixels, 1), tally, marks)


def _in_metres(boxes: Floats, places: PixelPlaces, window: Window) -> Floats:
    """Boxes of pixels as (west, south, east, north, pixels)."""
    left, top, right, bottom, pixels = boxes.T
    x_m, y_m = places.to_local((left + right) / 2, (top + bottom) / 2)
    at = places.to_local(window.col_off + np.array([0, 1, 0]), window.row_off + np.array([0, 0, 1]))
    half_x_m, half_y_m = (
        (abs(side[1] - side[0]) * (right - left) + abs(side[2] - side[0]) * (bottom - top)) / 2
        for side in at
    )
    sides_m = x_m - half_x_m, y_m - half_y_m, x_m + half_x_m, y_m + half_y_m
    return np.column_stack([*sides_m, pixels]).astype(np.float32)


def _merged(values: Pixels, rows: Ints, columns: Ints) -> Pixels:
    """Sums between edges. Whole rows are added first, in the narrowest type that holds them."""
    tallest = int(np.diff(rows).max())
    narrow: np.dtype = np.result_type(values.dtype, np.float32)
    if values.dtype.itemsize == 1 and values.dtype.kind != "i":
        narrow = np.min_scalar_type(tallest * (1 if values.dtype == bool else 255))
        values = values.view(np.uint8)
    if tallest > 1:
        values = np.stack([values[a:b].sum(axis=0, dtype=narrow) for a, b in pairwise(rows)])
    if len(columns) > values.shape[1]:
        return values
    return np.add.reduceat(values, columns[:-1], axis=1, dtype=np.float32)


def _binned(row: Ints, column: Ints, layers: list[Pixels]) -> tuple[int, int, Floats]:
    """The first row and column that are hit, and each layer's sums from there on."""
    top, left = int(row.min()), int(column.min())
    height, width = int(row.max()) - top + 1, int(column.max()) - left + 1
    flat = ((row - top) * width + (column - left)).ravel()
    sums = [np.bincount(flat, layer.ravel(), height * width) for layer in layers]
    return top, left, np.reshape(sums, (-1, height, width))


def _read(
    band: Band, whole: Window, most_pixels: int, progress: Progress
) -> Iterator[tuple[Window, Pixels, Pixels | None]]:
    """Windows that follow the file's own tiles or strips, so that each is unpacked once."""
    block_rows, block_columns = band.raster.dataset.block_shapes[band.number - 1]
    width = max(most_pixels // block_rows // block_columns, 1) * block_columns
    height = max(most_pixels // min(width, whole.width), 1)
    if block_rows * block_columns <= _WINDOW_BYTES:
        height = max(height // block_rows, 1) * block_rows
    spans = [
        list(pairwise([start, *range(start - start % step + step, stop, step), stop]))
        for (start, stop), step in zip(whole.toranges(), (height, width), strict=True)
    ]
    for done, (rows, columns) in enumerate(product(*spans)):
        progress("Reading the drone map", done, len(spans[0]) * len(spans[1]))
        window = Window.from_slices(rows, columns)
        yield window, *band.read(window)


def _index(position: Floats, size: int) -> Ints:
    """Into an axis of `size` with a border at each end, which takes all that lies beyond."""
    return (position + 1).clip(0, size + 1).astype(np.int32)


def _quadratic(exact: Mapping2D, us: tuple[float, float], vs: tuple[float, float]) -> Mapping2D:
    """A stand-in for a projection, good to a millimetre over a field and many times faster.

    It takes the positions along each axis, and gives arrays of shape (v, u).
    """

    def scaled(at: Floats, span: tuple[float, float]) -> Floats:
        return np.vander((at - span[0]) / (span[1] - span[0]), 3)

    u, v = lattice(us, vs)
    to_terms = np.linalg.pinv(scaled(u[0], us))
    terms = [to_terms @ values @ to_terms.T for values in exact(u, v)]

    def stand_in(u: Floats, v: Floats) -> tuple[Floats, Floats]:
        # Not a matrix product: BLAS would start threads of its own inside ours.
        first, second = (
            np.einsum("vk,ku->vu", scaled(v, vs), term @ scaled(u, us).T) for term in terms
        )
        return first, second

    return stand_in
