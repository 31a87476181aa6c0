"""A regular grid of square cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geostats.errors import GeostatsError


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
        if self.columns < 1 or self.rows < 1 or not self.cell_m > 0:
            raise GeostatsError(
                f"A grid needs at least one cell of positive size, not {self.columns} x "
                f"{self.rows} cells of {self.cell_m} m."
            )

    @classmethod
    def covering(cls, bounds_m: tuple[float, float, float, float], cell_m: float = 1.0) -> Grid:
        """The smallest grid on multiples of `cell_m` that covers (west, south, east, north)."""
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
    def bounds_m(self) -> tuple[float, float, float, float]:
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

    def cell_of(self, xy_m: NDArray[np.floating[Any]]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """(row, column) of each point. A point off the grid gets an index out of range."""
        column = np.floor((xy_m[..., 0] - self.west_m) / self.cell_m).astype(np.intp)
        row = np.floor((xy_m[..., 1] - self.south_m) / self.cell_m).astype(np.intp)
        return row, column
