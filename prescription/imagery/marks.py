"""Where the weeds of a dense map stand, more exactly than its cells can say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # Its ndimage loads when it is first used, which a plain build never waits for.
import shapely

from prescription.base.arrays import Bools, Floats, Geometries
from prescription.density.cells import Cells, nearest_cells


@dataclass(frozen=True, eq=False)
class Marks:
    """Small boxes that together hold every weed of a map.

    Attributes:
        boxes_m: Rows of (west, south, east, north), in local metres.
        weights: The weeds in each box, as plants or pixels.
    """

    boxes_m: Floats
    weights: Floats

    @classmethod
    def of_plants(cls, shapes: Geometries, plants: Floats) -> Marks:
        """The boxes round detected plants. Each of several points in one shape has its own."""
        parts, owner = shapely.get_parts(shapes, return_index=True)
        kept = plants[owner] > 0
        return cls(shapely.bounds(parts[kept]), plants[owner[kept]])

    @property
    def centres_m(self) -> Floats:
        """Rows of (x, y)."""
        return (self.boxes_m[:, :2] + self.boxes_m[:, 2:]) / 2

    def within(self, cells: Cells) -> Marks:
        """Those that lie in the field."""
        centres_m = self.centres_m
        kept = scipy.ndimage.binary_erosion(cells.inside, np.ones((3, 3)))[
            nearest_cells(cells.grid, centres_m)
        ]
        shapely.prepare(cells.field.boundary)
        kept[~kept] = shapely.intersects_xy(cells.field.boundary, *centres_m[~kept].T)
        return Marks(self.boxes_m[kept], self.weights[kept])


def pixel_boxes(weed: Bools, corner: tuple[int, int], piece: tuple[int, int]) -> Floats:
    """The least box round the weed pixels of each piece of a window that has some.

    Args:
        weed: The window's pixels.
        corner: The row and column at which it starts in its raster.
        piece: The rows and columns of pixels in a piece. Pieces start at the raster's corner.

    Returns:
        Rows of (left, top, right, bottom, weed pixels), in the raster's pixels.
    """
    before = [start % size for start, size in zip(corner, piece, strict=True)]
    after = [-(b + n) % size for b, n, size in zip(before, weed.shape, piece, strict=True)]
    weed = np.pad(weed, list(zip(before, after, strict=True)))
    height, width = piece
    strips = weed.reshape(-1, height, weed.shape[1])
    row, column = np.nonzero(strips.any(axis=1).reshape(len(strips), -1, width).any(axis=2))
    pixels = strips.reshape(len(strips), height, -1, width)[row, :, column]
    down, across = (np.asarray(pixels.any(axis=axis)) for axis in (2, 1))
    top, left = corner[0] - before[0] + row * height, corner[1] - before[1] + column * width
    return np.column_stack(
        [
            left + across.argmax(axis=1),
            top + down.argmax(axis=1),
            left + width - across[:, ::-1].argmax(axis=1),
            top + height - down[:, ::-1].argmax(axis=1),
            pixels.sum(axis=(1, 2)),
        ]
    ).astype(np.float64)
