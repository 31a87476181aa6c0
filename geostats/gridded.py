"""Kriging every cell of a grid, with its variance.

Across a small tile the covariance with a distant sample is smooth, so a polynomial through a few
nodes stands for it. Only samples for which that fails are taken cell by cell. The variance, a
quadratic form in hundreds of covariances, thus becomes one in a few dozen functions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from geostats.covariance import Floats, Model
from geostats.errors import GeostatsError
from geostats.grid import Grid, require_cells_within
from geostats.systems import InverseSystem, Observations, Prediction, Subgrid, split_grid
from geostats.threads import in_order, serial_blas

MAX_CELLS = 64_000_000
"""Most cells that are kriged or simulated at once."""

_ORDER = 6
_NODES = chebyshev.chebpts2(_ORDER)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
# The last term alone can vanish by chance, so a part of the one before it is watched too.
_LAST_TERMS = _TO_COEFFICIENTS[-2:] * [[0.25], [1.0]]
_HIGHEST_TERMS = np.vstack(
    [np.kron(_LAST_TERMS, np.eye(_ORDER)), np.kron(np.eye(_ORDER), _LAST_TERMS)]
)
# Most that one sample's highest polynomial term may move an estimate, in standard deviations.
_TOLERANCE = 2e-4


def krige_by_tiles(data: Observations, model: Model, grid: Grid) -> Prediction:
    """Krige the centre of every cell, to about a thousandth of the field's standard deviation.

    Up to 700 observations are used all at once; more are kriged in overlapping subgrids. They may
    lie off the grid.
    """
    require_sill_and_size(model, grid)
    result = Prediction(np.empty(grid.shape), np.empty(grid.shape))
    with serial_blas():
        strips = (
            strip
            for subgrid in split_grid(grid, data.xy_m)
            for strip in _Kriger(model, data, grid, subgrid).strips(result)
        )
        for _ in in_order(lambda strip: strip(), strips):
            pass
    return result


def require_sill_and_size(model: Model, grid: Grid) -> None:
    """Refuse a model without a sill, and a grid past the limit."""
    if not (model.bounded and model.sill > 0):
        raise GeostatsError(f"This needs a variogram that levels off above 0, unlike {model}.")
    require_cells_within(grid, MAX_CELLS)


class _Kriger:
    """Kriges the tiles of one subgrid."""

    def __init__(self, model: Model, data: Observations, grid: Grid, subgrid: Subgrid) -> None:
        self.model, self.grid, self.subgrid = model, grid, subgrid
        self.x_m, self.y_m = data.xy_m[subgrid.samples].T.copy()
        system = InverseSystem.of(model, data.take(subgrid.samples))
        residuals = data.values[subgrid.samples] - data.mean
        self.mean = data.mean + system.mean_weights @ residuals
        self.variance = model.sill + system.mean_variance
        weights, self.kind = system.precision @ residuals, system.float_type
        self.precision = system.precision.astype(self.kind)
        self.weights = np.column_stack([weights, system.mean_weights]).astype(self.kind)
        leverage = np.maximum(np.abs(weights), np.sqrt(np.abs(system.precision.diagonal())))
        self.leverage = leverage / math.sqrt(model.sill)
        cells = (subgrid.rows.stop - subgrid.rows.start) * (
            subgrid.columns.stop - subgrid.columns.start
        )
        self.side = int(np.clip(1.4 * math.sqrt(cells / max(subgrid.own.sum(), 1)), 16, 64))
        # A narrow structure could slip between the nodes unseen.
        tile_m = self.side * grid.cell_m
        ranges_m = [sorted((s.range_m, s.range_m * s.ratio)) for s in model.structures]
        self.margin_m = max([tile_m / 4, *(long for short, long in ranges_m if short < tile_m)])

    def strips(self, result: Prediction) -> Iterator[partial[None]]:
        """The work of filling `result`, a row of tiles at a time."""
        return (partial(self._fill, result, rows) for rows in _parts(self.subgrid.rows, self.side))

    def _fill(self, result: Prediction, rows: slice) -> None:
        x_m, y_m = self.grid.x_m, self.grid.y_m[rows]
        for columns in _parts(self.subgrid.columns, self.side):
            tile = self._tile(x_m[columns], y_m)
            result.estimate[rows, columns], result.variance[rows, columns] = tile

    def _tile(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
        at_nodes = self._covariances(slice(None), self._nodes(x_m), self._nodes(y_m))
        misfit = np.abs(_HIGHEST_TERMS @ at_nodes.T).max(axis=0)
        near = np.flatnonzero(
            (misfit * self.leverage > _TOLERANCE)
            | (self._within_margin(self.x_m, x_m) & self._within_margin(self.y_m, y_m))
        )
        at_nodes[near] = 0.0
        shape = len(y_m), len(x_m)
        functions = np.concatenate(
            [self._covariances(near, x_m, y_m), _basis(*shape, at_nodes.dtype)]
        )

        def reduced(per_sample: Floats) -> Floats:
            return np.concatenate([per_sample[near], at_nodes.T @ per_sample])

        form = reduced(reduced(self.precision).T)
        estimate, mean_part = reduced(self.weights).T @ functions
        explained = np.einsum("ij,ij->j", form @ functions, functions) + 2 * mean_part
        variance = np.maximum(self.variance - explained, 0.0)
        return (self.mean + estimate).reshape(shape), variance.reshape(shape)

    def _nodes(self, centres_m: Floats) -> Floats:
        return (centres_m[0] + centres_m[-1] + _NODES * len(centres_m) * self.grid.cell_m) / 2

    def _within_margin(self, samples_m: Floats, centres_m: Floats) -> np.ndarray:
        reach_m = self.margin_m + self.grid.cell_m
        return (samples_m > centres_m[0] - reach_m) & (samples_m < centres_m[-1] + reach_m)

    def _covariances(self, samples: slice | np.ndarray, x_m: Floats, y_m: Floats) -> Floats:
        """Shape (samples, places), for the places of a lattice row by row."""
        # Long rows keep NumPy's loops fast, so the samples go last unless they are few.
        dx_m = (x_m[:, None] - self.x_m[samples]).astype(self.kind)[None, :, :]
        dy_m = (y_m[:, None] - self.y_m[samples]).astype(self.kind)[:, None, :]
        if few := dx_m.shape[-1] < len(x_m):
            dx_m, dy_m = (np.moveaxis(lag_m, -1, 0).copy() for lag_m in (dx_m, dy_m))
        total = ((dx_m == 0) & (dy_m == 0)) * self.kind(self.model.nugget)
        for structure in self.model.structures:
            total += structure.covariance(dx_m, dy_m)
        places = len(x_m) * len(y_m)
        return total.reshape(-1, places) if few else total.reshape(places, -1).T


def _parts(whole: slice, most: int) -> list[slice]:
    count = -(-(whole.stop - whole.start) // most)
    edges = np.linspace(whole.start, whole.stop, count + 1).round().astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


@lru_cache(maxsize=32)
def _basis(rows: int, columns: int, kind: np.dtype[Any]) -> Floats:
    """What each node contributes to each cell of a tile, shape (nodes, cells)."""

    def along(cells: int) -> Floats:
        centres = (2 * np.arange(cells) + 1) / cells - 1
        return (chebyshev.chebvander(centres, _ORDER - 1) @ _TO_COEFFICIENTS).T

    return np.asarray(np.kron(along(rows), along(columns)), kind)
