"""Gaussian fields on a grid by circulant embedding (Dietrich and Newsam 1993).

One complex transform gives two independent fields. They are conditioned by adding the kriged
residuals (Journel 1974), which in dual form is a convolution of a few weights with the covariance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from geostats.covariance import Floats, Model, Structure
from geostats.errors import GeostatsError
from geostats.grid import Grid
from geostats.gridded import MAX_CELLS, require_workable
from geostats.patches import Observations, Patch, System, split_grid
from geostats.samples import Samples
from geostats.threads import in_order, serial_blas

Singles = NDArray[np.float32]
Complexes = NDArray[np.complexfloating[Any, Any]]
Result = TypeVar("Result")

_MOST_SAMPLES_AT_ONCE = 4000
# Transforms along rows run on this many values at a time, which stay in the processor's cache.
_CHUNK = 40_000


def simulate_grid(
    model: Model | str,
    grid: Grid,
    count: int,
    seed: int,
    *,
    samples: Samples | None = None,
    mean: float | None = 0.0,
    workers: int | None = None,
) -> Iterator[Singles]:
    """Yield realizations of shape (rows, columns), one at a time, conditioned on any data.

    Args:
        model: A variogram with a sill.
        grid: The cells.
        count: How many. The first realizations do not depend on it.
        seed: The same seed gives the same fields.
        samples: On the grid and without a drift. Each is moved to the centre of its cell, where
            those in one cell are pooled. Values without an error variance are honoured.
        mean: The field's mean, or None if only the samples tell of it, as in ordinary kriging.
        workers: Threads to use. The result does not depend on it.
    """
    if count < 0 or seed < 0:
        raise GeostatsError(f"Count and seed cannot be negative, but are {count} and {seed}.")
    model = Model.parse(model)
    if samples is None:
        if mean is None:
            raise GeostatsError("Without data the mean must be given.")
        shift = np.float32(mean)
        return Simulator(model, grid).stream(count, seed, lambda field: field + shift, workers)
    row, column = grid.cell_of(samples.xy_m)
    off = (row < 0) | (row >= grid.rows) | (column < 0) | (column >= grid.columns)
    if off.any():
        x_m, y_m = samples.xy_m[off][0]
        raise GeostatsError(
            f"{off.sum()} of the samples lie off the grid, such as the one at ({x_m:g}, {y_m:g}). "
            "Enlarge the grid, or drop them."
        )
    centres_m = np.column_stack([grid.x_m[column], grid.y_m[row]])
    centred = Samples(
        centres_m, samples.values, error_variance=samples.error_variance, drift=samples.drift
    )
    data = Observations.of(centred, mean)
    return Simulator(model, grid, data).stream(count, seed, np.ascontiguousarray, workers)


class Simulator:
    """What all realizations of one job share.

    Args:
        model: A variogram with a sill.
        grid: The cells.
        data: Observations at the centres of distinct cells, or None.
        spread_error: Relative standard error of the field's standard deviation. Each
            realization draws its own.
    """

    def __init__(
        self, model: Model, grid: Grid, data: Observations | None = None, spread_error: float = 0.0
    ) -> None:
        require_workable(model, grid)
        self._grid, self._data, self._spread_error = grid, data, spread_error
        reaches = [_reach(structure, model.sill, grid) for structure in model.structures]

        @cache
        def spectrum(shape: tuple[int, int], widths: int = 1) -> Floats:
            return _spectrum(model, reaches, grid.cell_m, shape, widths)

        power = spectrum(grid.shape)
        # A range beyond the grid's width leaves negative power; a larger torus leaves less.
        if -power[power < 0].sum() > 1e-4 * power.sum() and 4 * power.size <= MAX_CELLS:
            power = spectrum(grid.shape, 3)
        power = np.maximum(power, 0.0)
        self._amplitude = np.sqrt(power * (model.sill / power.sum())).astype(np.float32)
        self._patches: list[_Conditioner] = []
        if data is not None:
            self._cells = grid.cell_of(data.xy_m)
            with serial_blas():
                self._patches = [
                    _Conditioner.of(
                        System.of(model, data, patch.samples), patch, self._cells, spectrum
                    )
                    for patch in split_grid(grid, data.xy_m, _MOST_SAMPLES_AT_ONCE)
                ]

    def stream(
        self,
        count: int,
        seed: int | tuple[int, ...],
        finish: Callable[[Singles], Result],
        workers: int | None = None,
    ) -> Iterator[Result]:
        """Yield `finish` of each realization. It runs on the threads, and may change its input."""

        def pair(first: int) -> list[Result]:
            sequence = np.random.SeedSequence(seed, spawn_key=(first,))
            fields = self._pair(np.random.default_rng(sequence))
            return [finish(field) for field in (fields.real, fields.imag)[: count - first]]

        for results in in_order(pair, range(0, count, 2), workers):
            yield from results

    def _pair(self, rng: np.random.Generator) -> Complexes:
        fields = self._unconditional(rng)
        data = self._data
        if data is None:
            return fields
        if self._spread_error:
            real, imaginary = np.exp(self._spread_error * rng.standard_normal(2)).tolist()
            fields.view(np.float32)[...] *= np.tile(np.float32([real, imaginary]), fields.shape[1])
        normals = rng.standard_normal((len(data.values) + 1, 2)).view(np.complex128)[:, 0]
        # Ordinary kriging undoes any shift of the mean, so then none is needed.
        shift = math.sqrt(data.mean_variance) if data.mean_variance < math.inf else 0.0
        mean = data.mean * (1 + 1j) + shift * normals[0]
        observed = mean + fields[self._cells] + np.sqrt(data.error_variance) * normals[1:]
        residuals = data.values * (1 + 1j) - observed
        for patch in self._patches:
            patch.add_kriged(fields, residuals, mean)
        return fields

    def _unconditional(self, rng: np.random.Generator) -> Complexes:
        rows, columns = self._grid.shape
        half_done = np.empty((len(self._amplitude), columns), np.complex64)
        for chunk in _chunks(self._amplitude.shape):
            amplitude = self._amplitude[chunk]
            bits = rng.bit_generator.random_raw(-(-amplitude.size // 4)).astype("<u8", copy=False)
            noise = _normals().take(bits.view("<u2")[: amplitude.size].reshape(amplitude.shape))
            noise *= amplitude
            half_done[chunk] = scipy.fft.fft(noise, axis=1, overwrite_x=True)[:, :columns]
        return np.asarray(scipy.fft.fft(half_done, axis=0, overwrite_x=True)[:rows])


@dataclass(frozen=True, eq=False)
class _Conditioner:
    """Kriges residuals onto one patch, within a box that holds the patch and its samples."""

    patch: Patch
    precision: NDArray[np.floating[Any]]
    mean_weights: Floats
    spectrum: NDArray[np.floating[Any]]
    patch_in_box: tuple[slice, slice]
    sample_rows: NDArray[np.intp]
    occupied_columns: NDArray[np.intp]
    sample_slots: NDArray[np.intp]

    @classmethod
    def of(
        cls,
        system: System,
        patch: Patch,
        cells: tuple[NDArray[np.intp], NDArray[np.intp]],
        spectrum: Callable[[tuple[int, int]], Floats],
    ) -> _Conditioner:
        (rows, in_rows, height), (columns, in_columns, width) = (
            _box(cells[0][patch.samples], patch.rows),
            _box(cells[1][patch.samples], patch.columns),
        )
        power = spectrum((height, width))
        # Very smooth models have huge weights that cancel, which single precision cannot do.
        delicate = system.precision.diagonal().max() * power.mean() > 300
        kind = np.float64 if delicate else np.float32
        return cls(
            patch,
            system.precision.astype(kind),
            system.mean_weights,
            power.astype(kind),
            (in_rows, in_columns),
            rows,
            *np.unique(columns, return_inverse=True),
        )

    def add_kriged(self, fields: Complexes, residuals: Complexes, mean: complex) -> None:
        """Add the mean and the kriged residuals to this patch of a pair of fields."""
        residuals = residuals[self.patch.samples]
        # Unlike BLAS, einsum adds in the same order whatever the number of threads.
        real, imaginary = (
            np.einsum("ij,j->i", self.precision, part.astype(self.precision.dtype))
            for part in (residuals.real, residuals.imag)
        )
        weights = real + 1j * imaginary
        height = len(self.spectrum)
        rows, columns = self.patch_in_box
        sparse = np.zeros((height, len(self.occupied_columns)), weights.dtype)
        sparse[self.sample_rows, self.sample_slots] = weights
        sparse = scipy.fft.fft(sparse, axis=0, overwrite_x=True)
        half_done = np.empty((height, columns.stop - columns.start), weights.dtype)
        for chunk in _chunks(self.spectrum.shape):
            waves = np.zeros(self.spectrum[chunk].shape, weights.dtype)
            waves[:, self.occupied_columns] = sparse[chunk]
            waves = scipy.fft.fft(waves, axis=1, overwrite_x=True)
            waves *= self.spectrum[chunk]
            half_done[chunk] = scipy.fft.ifft(waves, axis=1, overwrite_x=True)[:, columns]
        # The wave of frequency 0 is a constant.
        half_done[0] += height * complex(mean + (self.mean_weights * residuals).sum())
        kriged = scipy.fft.ifft(half_done, axis=0, overwrite_x=True)[rows]
        fields[self.patch.rows, self.patch.columns] += kriged


def _box(samples: NDArray[np.intp], patch: slice) -> tuple[NDArray[np.intp], slice, int]:
    """Along one axis: samples and patch within the span that holds both, and its length."""
    start, stop = min(int(samples.min()), patch.start), max(int(samples.max()) + 1, patch.stop)
    return samples - start, slice(patch.start - start, patch.stop - start), stop - start


def _chunks(shape: tuple[int, ...]) -> Iterator[slice]:
    step = 8 * max(_CHUNK // shape[1] // 8, 1)
    return (slice(start, start + step) for start in range(0, shape[0], step))


@cache
def _normals() -> Complexes:
    """65,536 evenly spread complex normal deviates with exact first and second moments.

    Picking from them is several times quicker than drawing afresh, and each cell of a field is a
    sum over many picks.
    """
    rank = np.arange(2**14) + 0.5
    quarter = np.sqrt(-np.log(rank / 2**14)) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * rank)
    quarter *= math.sqrt(2 / np.mean(np.abs(quarter) ** 2))
    return np.concatenate([quarter * turn for turn in (1, 1j, -1, -1j)]).astype(np.complex64)


def _reach(structure: Structure, sill: float, grid: Grid) -> tuple[Structure, int, int]:
    """A structure, and the rows and columns beyond which its covariance is negligible."""
    cells = np.geomspace(1, 5 * max(grid.shape), 500)[:, None]
    angles = np.radians(structure.azimuth_deg + np.arange(0, 180, 3))
    north, east = cells * np.cos(angles), cells * np.sin(angles)
    matters = np.abs(structure.covariance(east * grid.cell_m, north * grid.cell_m)) > 1e-9 * sill
    step = float(cells[1, 0])
    rows, columns = (math.ceil(step * np.abs(lag[matters]).max(initial=0)) for lag in (north, east))
    return structure, rows, columns


def _spectrum(
    model: Model,
    reaches: list[tuple[Structure, int, int]],
    cell_m: float,
    shape: tuple[int, int],
    widths: int,
) -> Floats:
    """Eigenvalues of the covariance on a torus: `shape` with at most `widths` of it as padding."""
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
    half = scipy.fft.rfft2(covariance).real + model.nugget
    mirrored = np.roll(half[::-1, (width - 1) // 2 : 0 : -1], 1, axis=0)
    return np.hstack([half, mirrored])


def _lags(reach: int, cells: int, torus: int) -> list[tuple[slice, Floats]]:
    """Where the lags along one axis go on the torus: each of them if they fit, else the nearer."""
    ahead, behind = (reach, reach) if reach <= torus - cells else (torus // 2, (torus - 1) // 2)
    return [
        (slice(0, ahead + 1), np.arange(ahead + 1.0)),
        (slice(torus - behind, torus), np.arange(-behind, 0.0)),
    ]
