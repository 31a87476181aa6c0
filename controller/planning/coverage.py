"""Record the ground that has been sprayed, so that none gets a second dose."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from controller.events import Sample
from controller.position.pose import Points
from prescription.base.arrays import Bools, Floats, Ints

CELL_M = 0.25
MAX_CELLS = 200_000_000
# Two samples further apart than this have a break between them, not a path.
LONGEST_STRIDE_M = 8.0

# Spray is marked this far behind the boom, or a slow section would shut on seeing its own.
_HOLD_BACK_M = 0.8
_BATCH_M = 12.0
_SLOW_M_S = 0.5
# Points this far apart miss no cell, however the boom lies.
_SPACING_CELLS = 0.7


class Coverage:
    """A fixed grid of sprayed cells over the field. Points outside it use its edge cells."""

    def __init__(self, bounds_m: tuple[float, float, float, float]) -> None:
        west, south, east, north = bounds_m
        self._cell_m = cell_m = max(CELL_M, math.sqrt((east - west) * (north - south) / MAX_CELLS))
        self._corner = complex(west - 2 * cell_m, south - 2 * cell_m)
        self._shape = int((north - south) / cell_m) + 5, int((east - west) / cell_m) + 5
        self._sprayed = np.zeros(math.prod(self._shape), bool)
        self._pending: list[Sample] = []
        self._path_m: list[float] = []

    def cells_at(self, points: Points) -> Ints:
        """The cell of each point."""
        return self._cells_at(self._in_cells(points))

    def covers(self, cells: Ints) -> Bools:
        """Whether each cell has been sprayed, leaving out the last few metres of the track."""
        return self._sprayed.take(cells)

    def covers_by_now(self, x_m: Floats, y_m: Floats) -> Bools:
        """The same for points, with those metres, which takes longer. Any thread may ask."""
        points = np.asarray(x_m + 1j * y_m)
        cells = self.cells_at(points.ravel())
        latest = self._cells_of(self._pending.copy())
        return (self._sprayed[cells] | np.isin(cells, latest)).reshape(points.shape)

    def add(self, sample: Sample) -> None:
        """Take the next sample of a track."""
        stride_m = 0.0
        if self._pending:
            last = self._pending[-1]
            stride_m = math.hypot(sample.x_m - last.x_m, sample.y_m - last.y_m)
            if stride_m > LONGEST_STRIDE_M or sample.sections_m != last.sections_m:
                self.flush()
            elif stride_m < 0.01 and len(self._pending) > 1:
                self._pending.pop()  # Standing must not fill memory.
                stride_m += self._path_m.pop() - self._path_m[-1]
        self._pending.append(sample)
        self._path_m.append(self._path_m[-1] + stride_m if self._path_m else 0.0)
        # A machine that stops or backs may soon come over its last metres again.
        batch_m = _BATCH_M if sample.speed_m_s > _SLOW_M_S else 2 * _HOLD_BACK_M
        if self._path_m[-1] - self._path_m[0] > batch_m:
            behind = bisect.bisect_right(self._path_m, self._path_m[-1] - _HOLD_BACK_M)
            self._mark_sprayed(self._pending[:behind])
            del self._pending[: behind - 1], self._path_m[: behind - 1]

    def flush(self) -> None:
        """End the track, and mark all of it."""
        self._mark_sprayed(self._pending)
        self._pending, self._path_m = [], []

    def _mark_sprayed(self, samples: Sequence[Sample]) -> None:
        self._sprayed[self._cells_of(samples)] = True

    def _cells_of(self, samples: Sequence[Sample]) -> Ints:
        if not any(any(sample.targets_l_ha) for sample in samples[:-1]):
            return np.zeros(0, np.intp)
        centres = self._in_cells(np.array([complex(s.x_m, s.y_m) for s in samples]))
        return self._cells_at(_sprayed_points(samples, centres, self._cell_m))

    def _in_cells(self, points: Points) -> Points:
        """Points as counted in cells from the grid's corner."""
        return (points - self._corner) * (1 / self._cell_m)

    def _cells_at(self, in_cells: Points) -> Ints:
        whole = in_cells.view(np.float64).astype(np.intp)
        return np.ravel_multi_index((whole[..., 1::2], whole[..., ::2]), self._shape, "clip")


def section_edges_m(sections_m: Sequence[float]) -> Floats:
    """Edges of the sections, in metres to the right of the boom's centre."""
    return np.array([0.0, *itertools.accumulate(sections_m)]) - math.fsum(sections_m) / 2


def _sprayed_points(samples: Sequence[Sample], centre: Points, cell_m: float) -> Points:
    """Points that fill the ground under a boom's open sections. They and `centre` are in cells."""
    half, across, sections = _across_boom(samples[0].sections_m, cell_m)
    facing = np.exp(
        np.array([90 - sample.heading_deg for sample in samples]) * (1j * math.pi / 180)
    )
    moves, turns = centre[1:] - centre[:-1], facing[1:] - facing[:-1]
    rows = np.ceil((abs(moves) + half * abs(turns)) / _SPACING_CELLS).astype(np.intp)
    stride = np.arange(len(rows)).repeat(rows)
    share = (np.arange(len(stride)) - (rows.cumsum() - rows)[stride] + 0.5) / rows[stride]
    centre, facing = centre[stride] + share * moves[stride], facing[stride] + share * turns[stride]
    points = np.array([centre, facing]).T @ across
    if all(all(sample.targets_l_ha) for sample in samples):
        return points
    is_open = np.array([sample.targets_l_ha for sample in samples]) > 0
    return points[is_open[:, sections][stride]]


@lru_cache(maxsize=4)
def _across_boom(sections_m: tuple[float, ...], cell_m: float) -> tuple[float, Points, Ints]:
    """Half the boom in cells, the matrix that places points along it, and their sections."""
    edges = section_edges_m(sections_m) / cell_m
    count = math.ceil(2 * edges[-1] / _SPACING_CELLS)
    right = edges[-1] * (np.arange(1, 2 * count, 2) / count - 1)
    return float(edges[-1]), np.array([np.ones(count), -1j * right]), edges.searchsorted(right) - 1
