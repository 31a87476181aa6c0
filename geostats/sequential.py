"""The loops of sequential simulation (Deutsch and Journel 1998), compiled by Numba.

All realizations share one random path. Kriging weights depend on the path but not on the values,
so they are solved once, and each realization costs one weighted sum a cell.

Numba has no build for some computers. There the same loops run as plain Python, far more slowly.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geostats.covariance import Floats, Model
from geostats.grid import Grid
from geostats.threads import in_order

try:
    import numba
except ImportError:
    numba = None  # type: ignore[assignment]

Integers = NDArray[np.int32]
Singles = NDArray[np.float32]

_COARSEST_STEP = 64
_STEPS_AT_ONCE = 20_000
# As a share of the sill. It keeps the equations of a very smooth model solvable.
_JITTER = 1e-6
_WITHOUT_NUMBA = (
    "Numba is not available, so sequential simulation runs hundreds of times more slowly. "
    "Simulation by FFT does not need it."
)


class RandomPath:
    """The order in which cells are visited, with each one's neighbours and kriging weights.

    `cells` are the flat indices of the cells that hold data, and `noise` their error variances.
    Those with noise come first; then ever finer lattices, so that long ranges are reproduced.
    Neighbours are shared by all `models`, and chosen by the anisotropy of the middle one.
    """

    def __init__(
        self,
        grid: Grid,
        models: Sequence[Model],
        cells: NDArray[np.intp],
        noise: Floats,
        neighbours: int,
        random: np.random.Generator,
    ) -> None:
        if numba is None:
            warnings.warn(_WITHOUT_NUMBA, RuntimeWarning, stacklevel=2)
        row, column = np.indices(grid.shape, np.int32).reshape(2, -1)
        bits = row | column | _COARSEST_STEP
        stage = (bits & -bits) + random.random(len(row))
        stage[cells] = np.where(noise > 0, stage[cells] + 2 * _COARSEST_STEP, -1.0)
        steps = len(stage) - int(np.sum(noise == 0))
        self.order = np.argsort(-stage, kind="stable")[:steps].astype(np.int32)
        rank = np.full(len(stage), -1, np.int32)
        rank[self.order] = np.arange(steps)
        cell_noise = np.zeros(len(stage))
        cell_noise[cells] = noise
        # A datum with noise can be a neighbour from the start, until its own cell is simulated.
        known_from = np.where(cell_noise > 0, np.int32(-1), rank).reshape(grid.shape)

        dx_m = np.arange(1 - grid.columns, grid.columns)[None, :] * float(grid.cell_m)
        dy_m = np.arange(1 - grid.rows, grid.rows)[:, None] * float(grid.cell_m)
        spiral = _spiral(models[len(models) // 2], dx_m, dy_m)
        tables = [model.covariance(dx_m, dy_m).ravel() for model in models]
        self.neighbours = np.full((steps, neighbours), -1, np.int32)
        self.weights = np.zeros((len(models), steps, neighbours), np.float32)
        self.sd = np.zeros((len(models), steps), np.float32)
        position = row * np.int32(2 * grid.columns - 1) + column

        def solve(start: int) -> None:
            some = slice(start, start + _STEPS_AT_ONCE)
            order, found = self.order[some], self.neighbours[some]
            _search(start, order, known_from, spiral, found)
            for table, weights, sd in zip(tables, self.weights, self.sd, strict=True):
                _solve(start, order, found, position, rank, cell_noise, table, weights, sd)

        for _ in in_order(solve, range(0, steps, _STEPS_AT_ONCE)):
            pass

    def gaussian(self, field: Singles, random: np.random.Generator) -> None:
        """Fill a flat field of zero mean, in which the data already stand."""
        shocks = random.standard_normal(len(self.order), np.float32) * self.sd[0]
        _sweep_gaussian(field, self.order, self.neighbours, self.weights[0], shocks)

    def indicator(
        self, classes: NDArray[np.uint8], shares_above: Floats, random: np.random.Generator
    ) -> None:
        """Fill a flat field with the number of thresholds that each cell exceeds."""
        draws = random.random(len(self.order))
        _sweep_indicator(classes, self.order, self.neighbours, self.weights, shares_above, draws)


def _spiral(model: Model, dx_m: Floats, dy_m: Floats) -> Integers:
    """Every offset (rows, columns) in the grid, nearest first."""
    main = max(model.structures, key=lambda part: part.sill, default=None)
    angle = math.radians(main.azimuth_deg) if main else 0.0
    ratio = min(max(main.ratio, 0.2), 5.0) if main else 1.0
    along = dx_m * math.sin(angle) + dy_m * math.cos(angle)
    across = (dx_m * math.cos(angle) - dy_m * math.sin(angle)) / ratio
    nearest = np.argsort((along**2 + across**2).ravel(), kind="stable")
    offsets = np.column_stack(np.unravel_index(nearest, along.shape))
    return (offsets - np.array(along.shape) // 2).astype(np.int32)


def _compiled(function: Callable[..., None]) -> Any:
    if numba is None:
        return function
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(function, cache=True, **options)  # type: ignore[call-overload]
    except RuntimeError:  # There is no folder in which a cache can be written.
        return numba.njit(function, **options)  # type: ignore[call-overload]


@_compiled
def _search(
    start: int, order: Integers, known_from: Integers, spiral: Integers, found: Integers
) -> None:
    rows, columns = known_from.shape
    for step in range(len(order)):
        row, column, count = order[step] // columns, order[step] % columns, 0
        for offset in range(len(spiral)):
            i, j = row + spiral[offset, 0], column + spiral[offset, 1]
            if 0 <= i < rows and 0 <= j < columns and known_from[i, j] < start + step:
                found[step, count] = i * columns + j
                count += 1
                if count == found.shape[1]:
                    break


@_compiled
def _solve(
    start: int,
    order: Integers,
    found: Integers,
    position: Integers,
    rank: Integers,
    noise: Floats,
    table: Floats,
    weights: Singles,
    sd: Singles,
) -> None:
    """Factorise the neighbours' covariances with the target's as a last row, and substitute."""
    most, centre = found.shape[1], len(table) // 2
    lower, place = np.empty((most + 1, most + 1)), np.empty(most + 1, np.int64)
    for step in range(len(order)):
        count = 0
        while count < most and found[step, count] >= 0:
            place[count] = position[found[step, count]]
            count += 1
        place[count] = position[order[step]]
        for j in range(count + 1):
            total = table[centre]
            if j < count:
                cell = found[step, j]
                total += _JITTER * total + noise[cell] * (rank[cell] >= start + step)
            for k in range(j):
                total -= lower[j, k] * lower[j, k]
            lower[j, j] = math.sqrt(total) if total > 0 else 0.0
            for i in range(j + 1, count + 1):
                total = table[centre + place[i] - place[j]]
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                lower[i, j] = total / lower[j, j]
        sd[start + step] = lower[count, count]
        for j in range(count - 1, -1, -1):
            weight = lower[count, j] / lower[j, j]
            weights[start + step, j] = weight
            for k in range(j):
                lower[count, k] -= weight * lower[j, k]


@_compiled
def _sweep_gaussian(
    field: Singles, order: Integers, neighbours: Integers, weights: Singles, shocks: Singles
) -> None:
    for step in range(len(order)):
        total = shocks[step]
        for k in range(neighbours.shape[1]):
            total += weights[step, k] * field[neighbours[step, k]]
        field[order[step]] = total


@_compiled
def _sweep_indicator(
    classes: NDArray[np.uint8],
    order: Integers,
    neighbours: Integers,
    weights: Singles,
    shares: Floats,
    draws: Floats,
) -> None:
    count = len(shares)
    chance, rising = np.empty(count), np.empty(count)
    for step in range(len(order)):
        for level in range(count):
            total, model = shares[level], level % len(weights)
            for k in range(neighbours.shape[1]):
                above = classes[neighbours[step, k]] > level
                total += weights[model, step, k] * (above - shares[level])
            chance[level] = min(max(total, 0.0), 1.0)
        # Chances must fall as thresholds rise: average the corrections from either end.
        highest, lowest, drawn = 0.0, 1.0, 0
        for level in range(count - 1, -1, -1):
            highest = rising[level] = max(highest, chance[level])
        for level in range(count):
            lowest = min(lowest, chance[level])
            drawn += draws[step] < (lowest + rising[level]) / 2
        classes[order[step]] = drawn
