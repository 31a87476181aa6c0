"""A regular grid of square cells."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geostats.errors import GeostatsError

Bounds = tuple[float, float, float, float]
"""(west, south, east, north)."""


@dataclass(frozen=True)
class Grid:
    """Square cells, indexed [row, column], with row 0 in the south and column 0 in the west.

    `west_m` and `south_m` are the outer corner of the first cell, not its centre.
    """

    west_m: float
    south_m: float
    columns: int
    rows: int
    cell_m: float = 1.0

    def __post_init__(self) -> None:
        if not all(isinstance(n, int | np.integer) and n >= 1 for n in self.shape):
            raise GeostatsError(
                f"A grid needs whole numbers of columns and rows, 1 or more, not {self.columns} x "
                f"{self.rows}. Grid.covering works them out from bounds."
            )
        _require_placed((self.west_m, self.south_m), self.cell_m)

    @classmethod
    def covering(cls, bounds_m: Bounds, cell_m: float = 1.0) -> Grid:
        """The smallest grid on multiples of `cell_m` that covers (west, south, east, north)."""
        _require_placed(bounds_m, cell_m)
        # Rounding keeps a millimetre of projection noise from adding a row or a column.
        west, south, east, north = (round(edge / cell_m, 2) for edge in bounds_m)
        first_column, first_row = math.floor(west), math.floor(south)
        return cls(
            first_column * cell_m,
            first_row * cell_m,
            max(math.ceil(east) - first_column, 1),
            max(math.ceil(north) - first_row, 1),
            cell_m,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self.rows, self.columns

    @property
    def bounds_m(self) -> Bounds:
        """(west, south, east, north)."""
        return (
            self.west_m,
            self.south_m,
            self.west_m + self.columns * self.cell_m,
            self.south_m + self.rows * self.cell_m,
        )

    @property
    def x_m(self) -> NDArray[np.float64]:
        """Centre of each column."""
        return self.west_m + (np.arange(self.columns, dtype=np.float64) + 0.5) * self.cell_m

    @property
    def y_m(self) -> NDArray[np.float64]:
        """Centre of each row."""
        return self.south_m + (np.arange(self.rows, dtype=np.float64) + 0.5) * self.cell_m

    @property
    def centres_m(self) -> NDArray[np.float64]:
        """(x, y) of each cell's centre, shape (rows, columns, 2)."""
        return np.stack(np.meshgrid(self.x_m, self.y_m), axis=-1)

    def cell_of(self, xy_m: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """(row, column) of each point. A point off the grid gets an index out of range."""
        xy_m = np.asarray(xy_m)
        column = np.floor((xy_m[..., 0] - self.west_m) / self.cell_m).astype(np.intp)
        row = np.floor((xy_m[..., 1] - self.south_m) / self.cell_m).astype(np.intp)
        return row, column


def require_cells_within(grid: Grid, limit: int) -> None:
    """Refuse a grid of more than `limit` cells, and name a cell size that would do."""
    if (excess := int(grid.rows) * int(grid.columns) / limit) > 1:
        raise GeostatsError(
            f"{grid.columns:,} x {grid.rows:,} cells are more than this method's limit of "
            f"{limit:,}. Use cells of {1.06 * grid.cell_m * math.sqrt(excess):.2g} m or more."
        )


def _require_placed(edges_m: tuple[float, ...], cell_m: float) -> None:
    if not all(map(math.isfinite, edges_m)):
        raise GeostatsError(f"The edges of a grid must be finite, not {edges_m}.")
    if not 0 < cell_m < math.inf:
        raise GeostatsError(f"A cell's side must be above 0 m, not {cell_m:g}.")
