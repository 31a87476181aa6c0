"""Gaussian fields on a grid by circulant embedding (Dietrich and Newsam 1993).

One complex transform gives two independent fields. They are conditioned by adding the kriged
residuals (Journel 1974), which in dual form is a convolution of a few weights with the covariance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from geostats.cores import chunks_of
from geostats.covariance import Floats, Model, Structure
from geostats.grid import Grid
from geostats.gridded import MAX_CELLS, require_sill_and_size
from geostats.systems import InverseSystem, Observations, Subgrid, split_grid
from geostats.threads import in_order, serial_blas

Reach = tuple[Structure, int, int]

# The finest waves are replaced by white noise while their variance is this share of the nugget.
_RIPPLE = 0.01
# Up to so many waves, a matrix product sums them sooner than a Fourier transform does.
_FEW_WAVES = 150

Singles = NDArray[np.float32]
Complexes = NDArray[np.complexfloating[Any, Any]]
Result = TypeVar("Result")

_MOST_SAMPLES_AT_ONCE = 4000


@dataclass(frozen=True, eq=False)
class _Eigenvalues:
    """Those of a covariance on a periodic grid. The eastern half is the western, turned round."""

    half: Floats
    width: int

    @property
    def size(self) -> int:
        return len(self.half) * self.width

    def rows(self, rows: NDArray[np.intp]) -> Floats:
        """Some whole rows."""
        return np.hstack([self.half[rows], self.half[-rows, (self.width - 1) // 2 : 0 : -1]])

    def row_sums(self, function: Callable[[Floats], Floats]) -> Floats:
        """The sum of a function of the eigenvalues along each whole row."""
        values, opposite = function(self.half), -np.arange(len(self.half))
        return values.sum(axis=1) + values[:, 1 : (self.width + 1) // 2].sum(axis=1)[opposite]


@dataclass(frozen=True, eq=False)
class CirculantEmbedding:
    """The spectrum of a covariance on a padded, periodic grid, and the white noise added to it.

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
    def of(cls, eigenvalues: _Eigenvalues, nugget: float) -> CirculantEmbedding:
        """From the eigenvalues of the structures alone."""
        height, size = len(eigenvalues.half), eigenvalues.size
        finest_first = np.argsort(-np.abs(np.fft.fftfreq(height)), kind="stable")
        ripples = np.cumsum(eigenvalues.row_sums(np.abs)[finest_first] / size)
        dropped = int(np.searchsorted(ripples[:-1], _RIPPLE * nugget))
        dropped -= (height - dropped + 1) % 2  # Keeps each frequency with its opposite.
        if dropped < height / 3:
            rows = np.arange(height)
            return cls(height, rows, eigenvalues.rows(rows) / size + nugget / size, 0.0)
        rows = np.sort(finest_first[dropped:])
        return cls(
            height, rows, eigenvalues.rows(rows) / size, nugget + float(ripples[dropped - 1])
        )

    def chunks(self) -> Iterator[slice]:
        """The kept rows, a few at a time."""
        return chunks_of(*self.power.shape)

    def sum_columns(self, waves: Complexes, rows: int) -> Complexes:
        """The first `rows` of the fields, from the kept rows of waves, which it may overwrite."""
        if len(self.rows) == self.height:
            return _sum_waves(waves, axis=0)[:rows]
        if len(self.rows) <= _FEW_WAVES:
            # Each frequency and its opposite make a cosine and a sine.
            ahead, behind = waves[1 : len(waves) // 2 + 1], waves[: len(waves) // 2 : -1]
            amplitudes = np.concatenate([waves[:1], ahead + behind, 1j * (ahead - behind)])
            real = np.ascontiguousarray(amplitudes).view(np.float32)
            return (self._harmonics[:rows] @ real).view(np.complex64)
        fields = np.empty((rows, waves.shape[1]), waves.dtype)
        for columns in chunks_of(waves.shape[1], self.height):
            padded = np.zeros((self.height, fields[:, columns].shape[1]), waves.dtype)
            padded[self.rows] = waves[:, columns]
            fields[:, columns] = _sum_waves(padded, axis=0)[:rows]
        return fields

    @cached_property
    def _harmonics(self) -> Singles:
        """The cosine of each kept frequency from 0 up, and then the sines, in each row."""
        frequencies = np.arange(len(self.rows) // 2 + 1) / self.height
        angles = 2 * np.pi * np.outer(np.arange(self.height), frequencies)
        return np.hstack([np.cos(angles), np.sin(angles[:, 1:])]).astype(np.float32)


def embeddings(model: Model, grid: Grid) -> Callable[[tuple[int, int]], CirculantEmbedding]:
    """Return a cached function from the shape of `grid`, or of a part, to its embedding."""
    reaches = [_reach(structure, model.sill, grid) for structure in model.structures]

    @cache
    def around(shape: tuple[int, int]) -> CirculantEmbedding:
        values = _eigenvalues(reaches, grid.cell_m, shape, 1)
        # Negative power cannot be simulated, and more padding leaves less of it.
        negative = -values.row_sums(lambda half: np.minimum(half, 0.0)).sum() / values.size
        lost = negative > max(1e-4 * model.sill, _RIPPLE * model.nugget)
        if lost and shape == grid.shape and 4 * values.size <= MAX_CELLS:
            values = _eigenvalues(reaches, grid.cell_m, shape, 3)
        return CirculantEmbedding.of(values, model.nugget)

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
) -> _Eigenvalues:
    """Eigenvalues of the covariance on `shape`, padded by at most `widths` times its size."""
    furthest = np.max([(0, 0), *(reach[1:] for reach in reaches)], axis=0)
    height, width = (
        scipy.fft.next_fast_len(cells + min(int(reach), widths * cells), real=True)
        for cells, reach in zip(shape, furthest, strict=True)
    )
    covariance = np.zeros((height, width))
    for structure, rows, columns in reaches:
        for into_rows, north in _lags(rows, shape[0], height):
            for into_columns, east in _lags(columns, shape[1], width):
                block, north_m = covariance[into_rows, into_columns], north[:, None] * cell_m
                for part in chunks_of(len(north), width):
                    block[part] += structure.covariance(east * cell_m, north_m[part])
    return _Eigenvalues(scipy.fft.rfft2(covariance).real, width)


def _lags(reach: int, cells: int, period: int) -> list[tuple[slice, Floats]]:
    """Place one axis's lags on the periodic grid: all if they fit, or else the nearer ones."""
    ahead, behind = (reach, reach) if reach <= period - cells else (period // 2, (period - 1) // 2)
    return [
        (slice(0, ahead + 1), np.arange(ahead + 1.0)),
        (slice(period - behind, period), np.arange(-behind, 0.0)),
    ]


@dataclass(frozen=True, eq=False)
class PatternUncertainty:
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
class ModelUncertainty:
    """Uncertainty of a fitted model. Each realization draws its own errors from it.

    Attributes:
        spread: The standard error of the field's standard deviation, as a share of it.
        pattern: How strong the kriged pattern may really be.
    """

    spread: float = 0.0
    pattern: PatternUncertainty = field(default_factory=PatternUncertainty)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Complexes]:
        """For two fields: factors on their spread, and changes of the data in units of that."""
        pattern = self.pattern
        which = rng.integers(len(pattern.slopes), size=2)
        spreads = rng.lognormal(-(self.spread**2), self.spread, 2) * pattern.rests[which]
        return spreads, (pattern.slopes[which] - 1) / spreads @ (1, 1j) * pattern.values


class Simulator:
    """Draws realizations of one model on one grid, conditioned on any data.

    Args:
        model: A variogram with a sill.
        grid: The cells.
        data: Observations at the centres of distinct cells, or None.
        uncertainty: How far the model may be wrong, if it was fitted to the data.
    """

    def __init__(
        self,
        model: Model,
        grid: Grid,
        data: Observations | None = None,
        uncertainty: ModelUncertainty | None = None,
    ) -> None:
        require_sill_and_size(model, grid)
        self._grid, self._data, self._uncertainty = grid, data, uncertainty or ModelUncertainty()
        around = embeddings(model, grid)
        self._embedding = around(grid.shape)
        power = np.maximum(self._embedding.power, 0.0)
        excess = (power.sum() + self._embedding.white_variance) / model.sill
        self._amplitude = np.sqrt(power / excess).astype(np.float32)
        self._white_sd = math.sqrt(self._embedding.white_variance / excess)
        self._subgrids: list[_Conditioner] = []
        if data is not None:
            self._cells = grid.cell_of(data.xy_m)
            with serial_blas():
                self._subgrids = [
                    _Conditioner(
                        InverseSystem.of(model, data.take(subgrid.samples)),
                        subgrid,
                        self._cells,
                        around,
                    )
                    for subgrid in split_grid(grid, data.xy_m, _MOST_SAMPLES_AT_ONCE)
                ]

    def stream(
        self, count: int, seed: int | tuple[int, ...], finish: Callable[[Singles], Result]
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
        (rows, columns), embedding, data = self._grid.shape, self._embedding, self._data
        # Waves are summed along the rows first, and along the columns once all are in.
        waves = np.empty((len(embedding.rows), columns), np.complex64)
        for chunk in embedding.chunks():
            noise = _noise(rng, self._amplitude[chunk].shape)
            noise *= self._amplitude[chunk]
            waves[chunk] = _sum_waves(noise, axis=1)[:, :columns]
        white = _noise(rng, (rows, columns), self._white_sd) if self._white_sd else None
        if data is None:
            fields = embedding.sum_columns(waves, rows)
            return fields if white is None else fields + white

        whole = self._subgrids[0] if len(self._subgrids) == 1 else None
        if whole:
            own = embedding.sum_columns(waves[:, whole.occupied], rows)[self._cells[0], whole.slots]
        else:
            fields = embedding.sum_columns(waves, rows)
            own = fields[self._cells]
        spreads, changes = self._uncertainty.draw(rng)
        errors, mean = self._errors(rng, data)
        own = own + (0 if white is None else white[self._cells]) + mean
        # The fields are worked out in units of their own spreads, and scaled at the end.
        found = (data.values - data.mean) * (1 / spreads @ (1, 1j)) - errors
        residuals = found - own + changes
        for subgrid in self._subgrids:
            weights, level = subgrid.solve(residuals)
            if whole:
                subgrid.add_waves(waves, weights, mean + level)
                fields = embedding.sum_columns(waves, rows)
            else:
                fields[subgrid.window] += subgrid.kriged(weights, mean + level)
            found[subgrid.owned] -= data.error_variance[subgrid.owned] * weights[subgrid.own]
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
    """Kriges residuals onto one subgrid, within a box that holds the subgrid and its samples."""

    def __init__(
        self,
        system: InverseSystem,
        subgrid: Subgrid,
        cells: tuple[NDArray[np.intp], NDArray[np.intp]],
        around: Callable[[tuple[int, int]], CirculantEmbedding],
    ) -> None:
        self.window, self._samples = (subgrid.rows, subgrid.columns), subgrid.samples
        self.own, self.owned = subgrid.own, subgrid.samples[subgrid.own]
        self._sample_rows, self._rows, height = _box(cells[0][subgrid.samples], subgrid.rows)
        sample_columns, self._columns, width = _box(cells[1][subgrid.samples], subgrid.columns)
        self.occupied, self.slots = np.unique(sample_columns, return_inverse=True)
        self._embedding = around((height, width))
        self._power = self._embedding.power.astype(system.float_type)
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
        embedding = self._embedding
        sparse = np.zeros((embedding.height, len(self.occupied)), weights.dtype)
        sparse[self._sample_rows, self.slots] = weights
        sparse = scipy.fft.fft(sparse, axis=0, overwrite_x=True)
        for chunk in embedding.chunks():
            rows = embedding.rows[chunk]
            spectrum = np.zeros(self._power[chunk].shape, weights.dtype)
            spectrum[:, self.occupied] = sparse[rows]
            spectrum = scipy.fft.fft(spectrum, axis=1, overwrite_x=True)
            spectrum *= self._power[chunk]
            waves[chunk] += _sum_waves(spectrum, axis=1)[:, self._columns]
        waves[0] += level  # The wave of frequency 0 is a constant.

    def kriged(self, weights: Complexes, level: complex) -> Complexes:
        """The kriged fields on the subgrid."""
        shape = len(self._embedding.rows), self._columns.stop - self._columns.start
        waves = np.zeros(shape, np.complex64)
        self.add_waves(waves, weights, level)
        return self._embedding.sum_columns(waves, self._rows.stop)[self._rows]


def _box(samples: NDArray[np.intp], subgrid: slice) -> tuple[NDArray[np.intp], slice, int]:
    """Along one axis: samples and subgrid within the span that holds both, and its length."""
    start, stop = min(int(samples.min()), subgrid.start), max(int(samples.max()) + 1, subgrid.stop)
    return samples - start, slice(subgrid.start - start, subgrid.stop - start), stop - start


def _sum_waves(waves: Complexes, axis: int) -> Complexes:
    return np.asarray(scipy.fft.ifft(waves, axis=axis, norm="forward", overwrite_x=True))


def _noise(rng: np.random.Generator, shape: tuple[int, ...], sd: float = 1.0) -> Complexes:
    noise = np.empty(math.prod(shape), np.complex64)
    deviates = _normals() if sd == 1 else _normals() * sd
    for chunk in chunks_of(len(noise)):
        size = len(noise[chunk])
        bits = rng.bit_generator.random_raw(-(-size // 4)).astype("<u8", copy=False)
        deviates.take(bits.view("<u2")[:size], mode="clip", out=noise[chunk])
    return noise.reshape(shape)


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
