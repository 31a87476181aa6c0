"""A covariance wrapped round a padded grid, where the Fourier transform makes it diagonal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from geostats.covariance import Floats, Model, Structure
from geostats.grid import Grid
from geostats.gridded import MAX_CELLS

Reach = tuple[Structure, int, int]

# The finest waves are replaced by white noise while their variance is this share of the nugget.
_RIPPLE = 0.01
# Transforms along rows run on this many values at a time, which stay in the processor's cache.
_CHUNK = 60_000


@dataclass(frozen=True, eq=False)
class Torus:
    """The variance of each wave of a field, and of the white noise that is added to the waves.

    Attributes:
        height: Rows of the padded grid.
        rows: The north-south frequencies that are kept.
        power: Shape (rows, columns of the padded grid). Slightly negative if the range is longer
            than the padding.
        white_variance: The nugget and the waves left out; 0 if `power` holds everything.
    """

    height: int
    rows: NDArray[np.intp]
    power: Floats
    white_variance: float

    @classmethod
    def of(cls, eigenvalues: Floats, nugget: float) -> Torus:
        """From the eigenvalues of the structures alone."""
        height, power = len(eigenvalues), eigenvalues / eigenvalues.size
        finest_first = np.argsort(-np.abs(np.fft.fftfreq(height)), kind="stable")
        ripples = np.cumsum(np.abs(power).sum(axis=1)[finest_first])
        dropped = int(np.searchsorted(ripples[:-1], _RIPPLE * nugget))
        dropped -= (height - dropped + 1) % 2  # Keeps each frequency with its opposite.
        if dropped < height / 3:
            return cls(height, np.arange(height), power + nugget / power.size, 0.0)
        rows = np.sort(finest_first[dropped:])
        return cls(height, rows, power[rows], nugget + float(ripples[dropped - 1]))

    def chunks(self) -> Iterator[slice]:
        """The kept rows, a few at a time."""
        step = 8 * max(_CHUNK // self.power.shape[1] // 8, 1)
        return (slice(start, start + step) for start in range(0, len(self.rows), step))


def tori(model: Model, grid: Grid) -> Callable[[tuple[int, int]], Torus]:
    """A function that gives the torus round `grid`, or round a part of it, from its shape."""
    reaches = [_reach(structure, model.sill, grid) for structure in model.structures]

    @cache
    def around(shape: tuple[int, int]) -> Torus:
        values = _eigenvalues(reaches, grid.cell_m, shape, 1)
        # Negative power cannot be simulated, and a larger torus leaves less of it.
        lost = -np.minimum(values, 0.0).mean() > max(1e-4 * model.sill, _RIPPLE * model.nugget)
        if lost and shape == grid.shape and 4 * values.size <= MAX_CELLS:
            values = _eigenvalues(reaches, grid.cell_m, shape, 3)
        return Torus.of(values, model.nugget)

    return around


def _reach(structure: Structure, sill: float, grid: Grid) -> Reach:
    """A structure, and the rows and columns beyond which its covariance is negligible."""
    cells = np.geomspace(1, 5 * max(grid.shape), 500)[:, None]
    angles = np.radians(structure.azimuth_deg + np.arange(0, 180, 3))
    north, east = cells * np.cos(angles), cells * np.sin(angles)
    matters = np.abs(structure.covariance(east * grid.cell_m, north * grid.cell_m)) > 1e-9 * sill
    step = float(cells[1, 0])
    rows, columns = (math.ceil(step * np.abs(lag[matters]).max(initial=0)) for lag in (north, east))
    return structure, rows, columns


def _eigenvalues(
    reaches: list[Reach], cell_m: float, shape: tuple[int, int], widths: int
) -> Floats:
    """Of the structures' covariance on a torus: `shape` with at most `widths` of it as padding."""
    furthest = np.max([(0, 0), *(reach[1:] for reach in reaches)], axis=0)
    height, width = (
        scipy.fft.next_fast_len(cells + min(int(reach), widths * cells), real=True)
        for cells, reach in zip(shape, furthest, strict=True)
    )
    covariance = np.zeros((height, width))
    for structure, rows, columns in reaches:
        for into_rows, north in _lags(rows, shape[0], height):
            for into_columns, east in _lags(columns, shape[1], width):
                block = structure.covariance(east * cell_m, north[:, None] * cell_m)
                covariance[into_rows, into_columns] += block
    half = scipy.fft.rfft2(covariance).real
    mirrored = np.roll(half[::-1, (width - 1) // 2 : 0 : -1], 1, axis=0)
    return np.hstack([half, mirrored])


def _lags(reach: int, cells: int, torus: int) -> list[tuple[slice, Floats]]:
    """Where the lags along one axis go on the torus: each of them if they fit, else the nearer."""
    ahead, behind = (reach, reach) if reach <= torus - cells else (torus // 2, (torus - 1) // 2)
    return [
        (slice(0, ahead + 1), np.arange(ahead + 1.0)),
        (slice(torus - behind, torus), np.arange(-behind, 0.0)),
    ]
