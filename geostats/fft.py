"""Gaussian fields on a grid by circulant embedding (Dietrich and Newsam 1993).

One complex transform gives two independent fields. They are conditioned by adding the kriged
residuals (Journel 1974), which in dual form is a convolution of a few weights with the covariance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from geostats.covariance import Floats, Model
from geostats.grid import Grid
from geostats.gridded import require_workable
from geostats.patches import InverseSystem, Observations, Patch, split_grid
from geostats.threads import in_order, serial_blas
from geostats.torus import Torus, tori

Singles = NDArray[np.float32]
Complexes = NDArray[np.complexfloating[Any, Any]]
Result = TypeVar("Result")

_MOST_SAMPLES_AT_ONCE = 4000


@dataclass(frozen=True, eq=False)
class PatternDoubt:
    """Equally likely strengths of the kriged pattern.

    Attributes:
        values: The data less their estimated mean.
        slopes: Factors on the pattern.
        rests: For each, the factor on the standard deviation round the pattern.
    """

    values: Floats | float = 0.0
    slopes: Floats = field(default_factory=lambda: np.ones(1))
    rests: Floats = field(default_factory=lambda: np.ones(1))


@dataclass(frozen=True, eq=False)
class Doubt:
    """Errors of a fitted model, of which each realization draws its own.

    Attributes:
        spread: The standard error of the field's standard deviation, as a share of it.
        pattern: How strong the kriged pattern may really be.
    """

    spread: float = 0.0
    pattern: PatternDoubt = field(default_factory=PatternDoubt)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Complexes]:
        """For two fields: factors on their spread, and changes of the data in units of that."""
        pattern = self.pattern
        which = rng.integers(len(pattern.slopes), size=2)
        spreads = rng.lognormal(-(self.spread**2), self.spread, 2) * pattern.rests[which]
        return spreads, (pattern.slopes[which] - 1) / spreads @ (1, 1j) * pattern.values


class Simulator:
    """What all realizations of one job share.

    Args:
        model: A variogram with a sill.
        grid: The cells.
        data: Observations at the centres of distinct cells, or None.
        doubt: How far the model may be wrong, if it was fitted to the data.
    """

    def __init__(
        self, model: Model, grid: Grid, data: Observations | None = None, doubt: Doubt | None = None
    ) -> None:
        require_workable(model, grid)
        self._grid, self._data, self._doubt = grid, data, doubt or Doubt()
        around = tori(model, grid)
        self._torus = around(grid.shape)
        power = np.maximum(self._torus.power, 0.0)
        excess = (power.sum() + self._torus.white_variance) / model.sill
        self._amplitude = np.sqrt(power / excess).astype(np.float32)
        self._white_sd = math.sqrt(self._torus.white_variance / excess)
        self._patches: list[_Conditioner] = []
        if data is not None:
            self._cells = grid.cell_of(data.xy_m)
            with serial_blas():
                self._patches = [
                    _Conditioner(
                        InverseSystem.of(model, data.take(patch.samples)),
                        patch,
                        self._cells,
                        around,
                    )
                    for patch in split_grid(grid, data.xy_m, _MOST_SAMPLES_AT_ONCE)
                ]

    def stream(
        self,
        count: int,
        seed: int | tuple[int, ...],
        finish: Callable[[Singles], Result],
    ) -> Iterator[Result]:
        """Yield `finish` of each realization. It runs on the threads, and may change its input."""

        def pair(first: int) -> list[Result]:
            sequence = np.random.SeedSequence(seed, spawn_key=(first,))
            fields = self._pair(np.random.default_rng(sequence))
            return [finish(part) for part in (fields.real, fields.imag)[: count - first]]

        for results in in_order(pair, range(0, count, 2)):
            yield from results

    def _pair(self, rng: np.random.Generator) -> Complexes:
        """Two fields, as the real and the imaginary part."""
        (rows, columns), torus, data = self._grid.shape, self._torus, self._data
        # Waves are summed along the rows first, and along the columns once all are in.
        waves = np.zeros((torus.height, columns), np.complex64)
        for chunk in torus.chunks():
            noise = _noise(rng, self._amplitude[chunk].shape)
            noise *= self._amplitude[chunk]
            waves[torus.rows[chunk]] = _sum_waves(noise, axis=1)[:, :columns]
        white = _noise(rng, (rows, columns), self._white_sd) if self._white_sd else None
        if data is None:
            fields = _sum_waves(waves, axis=0)[:rows]
            return fields if white is None else fields + white

        whole = self._patches[0] if len(self._patches) == 1 else None
        if whole:
            own = _sum_waves(waves[:, whole.occupied], axis=0)[self._cells[0], whole.slots]
        else:
            fields = _sum_waves(waves, axis=0)[:rows]
            own = fields[self._cells]
        spreads, changes = self._doubt.draw(rng)
        errors, mean = self._errors(rng, data)
        own = own + (0 if white is None else white[self._cells]) + mean
        # The fields are worked out in units of their own spreads, and scaled at the end.
        found = (data.values - data.mean) * (1 / spreads @ (1, 1j)) - errors
        residuals = found - own + changes
        for patch in self._patches:
            weights, level = patch.solve(residuals)
            if whole:
                patch.add_waves(waves, weights, mean + level)
                fields = _sum_waves(waves, axis=0)[:rows]
            else:
                fields[patch.window] += patch.kriged(weights, mean + level)
            found[patch.owned] -= data.error_variance[patch.owned] * weights[patch.own]
        if white is not None:
            fields += white
        fields[self._cells] = found
        if (spreads != 1).any():
            fields.view(np.float32)[...] *= np.tile(spreads.astype(np.float32), columns)
        if data.mean:
            fields += data.mean * (1 + 1j)
        return fields

    @staticmethod
    def _errors(rng: np.random.Generator, data: Observations) -> tuple[Complexes, complex]:
        """Measurement errors for a pair of fields, and the errors of their prior mean."""
        normals = rng.standard_normal((len(data.values) + 1, 2)).view(np.complex128)[:, 0]
        # Ordinary kriging undoes any shift of the mean, so then none is needed.
        mean_sd = math.sqrt(data.mean_variance) if data.mean_variance < math.inf else 0.0
        return np.sqrt(data.error_variance) * normals[1:], complex(mean_sd * normals[0])


class _Conditioner:
    """Kriges residuals onto one patch, within a box that holds the patch and its samples."""

    def __init__(
        self,
        system: InverseSystem,
        patch: Patch,
        cells: tuple[NDArray[np.intp], NDArray[np.intp]],
        around: Callable[[tuple[int, int]], Torus],
    ) -> None:
        self.window, self._samples = (patch.rows, patch.columns), patch.samples
        self.own, self.owned = patch.own, patch.samples[patch.own]
        self._sample_rows, self._rows, height = _box(cells[0][patch.samples], patch.rows)
        sample_columns, self._columns, width = _box(cells[1][patch.samples], patch.columns)
        self.occupied, self.slots = np.unique(sample_columns, return_inverse=True)
        self._torus = around((height, width))
        self._power = self._torus.power.astype(system.float_type)
        self._precision = system.precision.astype(system.float_type)
        self._mean_weights = system.mean_weights

    def solve(self, residuals: Complexes) -> tuple[Complexes, complex]:
        """The weight of each sample's covariance, and the estimate of the mean."""
        residuals = residuals[self._samples]
        # Unlike BLAS, einsum adds in the same order whatever the number of threads.
        real, imaginary = (
            np.einsum("ij,j->i", self._precision, part.astype(self._precision.dtype))
            for part in (residuals.real, residuals.imag)
        )
        return real + 1j * imaginary, complex((self._mean_weights * residuals).sum())

    def add_waves(self, waves: Complexes, weights: Complexes, level: complex) -> None:
        """Add the kriged fields, summed along rows but not yet along columns."""
        torus = self._torus
        sparse = np.zeros((torus.height, len(self.occupied)), weights.dtype)
        sparse[self._sample_rows, self.slots] = weights
        sparse = scipy.fft.fft(sparse, axis=0, overwrite_x=True)
        for chunk in torus.chunks():
            rows = torus.rows[chunk]
            spectrum = np.zeros(self._power[chunk].shape, weights.dtype)
            spectrum[:, self.occupied] = sparse[rows]
            spectrum = scipy.fft.fft(spectrum, axis=1, overwrite_x=True)
            spectrum *= self._power[chunk]
            waves[rows] += _sum_waves(spectrum, axis=1)[:, self._columns]
        waves[0] += level  # The wave of frequency 0 is a constant.

    def kriged(self, weights: Complexes, level: complex) -> Complexes:
        """The kriged fields on the patch."""
        shape = self._torus.height, self._columns.stop - self._columns.start
        waves = np.zeros(shape, np.complex64)
        self.add_waves(waves, weights, level)
        return _sum_waves(waves, axis=0)[self._rows]


def _box(samples: NDArray[np.intp], patch: slice) -> tuple[NDArray[np.intp], slice, int]:
    """Along one axis: samples and patch within the span that holds both, and its length."""
    start, stop = min(int(samples.min()), patch.start), max(int(samples.max()) + 1, patch.stop)
    return samples - start, slice(patch.start - start, patch.stop - start), stop - start


def _sum_waves(waves: Complexes, axis: int) -> Complexes:
    return np.asarray(scipy.fft.ifft(waves, axis=axis, norm="forward", overwrite_x=True))


def _noise(rng: np.random.Generator, shape: tuple[int, ...], sd: float = 1.0) -> Complexes:
    size = math.prod(shape)
    bits = rng.bit_generator.random_raw(-(-size // 4)).astype("<u8", copy=False)
    deviates = _normals() if sd == 1 else _normals() * sd
    return deviates.take(bits.view("<u2")[:size].reshape(shape), mode="clip")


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
