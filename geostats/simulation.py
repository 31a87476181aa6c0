"""Realizations on a grid: Gaussian, by FFT or sequentially, and sequential indicator."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geostats.covariance import Floats, Model, ModelLike
from geostats.equations import Trend, regularise
from geostats.errors import GeostatsError
from geostats.fft import Simulator
from geostats.fitting import fit_variogram
from geostats.grid import Grid, require_cells_within
from geostats.samples import Samples, on_cells, require_one_mean
from geostats.systems import Observations
from geostats.threads import in_order
from geostats.transforms import declustering_weights

# Sequential methods keep a weight for each cell, neighbour and model: about 1 GB at this limit.
_MOST_WEIGHTS = 130_000_000
_MOST_SEQUENTIAL_CELLS = 4_000_000


def simulate(
    samples: Samples | None,
    model: ModelLike,
    grid: Grid,
    *,
    count: int = 1,
    seed: int = 0,
    mean: float | None = None,
    method: Literal["fft", "sequential"] = "fft",
    neighbours: int = 32,
) -> Iterator[NDArray[np.float32]]:
    """Yield `count` Gaussian fields (rows, columns) that honour the samples, one at a time.

    Their mean and variance approach those of `krige` with the same `mean`. Without samples they
    are unconditional, about `mean` or 0. Each sample moves to the centre of its cell. The same
    seed gives the same fields, whatever `count` and the number of threads.

    "fft" is much the faster. "sequential" is the sequential Gaussian simulation of Faechner
    (2003, section 2.1.5): each cell is drawn given its nearest `neighbours` known cells.
    """
    model = Model.parse(model)
    _check(grid, count, seed)
    _check_sills([model])
    if method not in ("fft", "sequential"):
        raise GeostatsError(f"The method must be fft or sequential, not {method!r}.")
    cells = np.empty(0, np.intp)
    if samples is None:
        mean = mean or 0.0
        if not math.isfinite(mean):
            raise GeostatsError(f"The mean must be a number, not {mean}.")
    else:
        require_one_mean(samples, mean)
        samples, cells = on_cells(samples, grid)
        samples = regularise(samples, model)[0]
    if method == "sequential":
        _check_size(grid, neighbours, 1)
        return _sequential(samples, cells, model, grid, mean, neighbours, _streams(seed, count))
    if samples is None:
        shift = np.float32(mean)
        return Simulator(model, grid).stream(count, seed, lambda field: field + shift)
    simulator = Simulator(model, grid, Observations.of(samples, mean))
    return simulator.stream(count, seed, np.ascontiguousarray)


def simulate_indicator(
    samples: Samples,
    thresholds: ArrayLike,
    grid: Grid,
    *,
    model: ModelLike | list[ModelLike] | tuple[ModelLike, ...] | None = None,
    count: int = 1,
    seed: int = 0,
    neighbours: int = 32,
) -> Iterator[NDArray[np.uint8]]:
    """Yield fields of classes by sequential indicator simulation, assuming no distribution.

    A cell's class is the number of `thresholds` that it exceeds, so a threshold of 0 on counts
    simulates presence (Faechner 2003, section 4.2.2). `model` is one indicator variogram for all
    thresholds or one for each; by default each is fitted. The classes' shares are those of the
    declustered samples, whose values are taken as exact. The other options are as in `simulate`.
    """
    from geostats.sequential import RandomPath

    levels = np.atleast_1d(np.asarray(thresholds, np.float64))
    if levels.ndim != 1 or not 0 < len(levels) < 256 or not (np.diff(levels) > 0).all():
        raise GeostatsError("Give from 1 to 255 thresholds, in rising order.")
    if not np.isfinite(levels).all():
        raise GeostatsError("Thresholds must be finite numbers.")
    _check(grid, count, seed)
    samples, cells = on_cells(samples.with_values(samples.values), grid)
    if model is None:
        fits = (fit_variogram(samples.indicator(level)).model for level in levels)
        models = [fitted if fitted.sill else Model(1.0) for fitted in fits]
    else:
        models = [
            Model.parse(one) for one in (model if isinstance(model, list | tuple) else [model])
        ]
    if len(models) not in (1, len(levels)):
        raise GeostatsError(f"Give 1 model or {len(levels)}, not {len(models)}.")
    _check_sills(models)
    _check_size(grid, neighbours, len(models))
    above = samples.values[:, None] > levels
    shares = np.average(above, axis=0, weights=declustering_weights(samples.xy_m))
    streams = _streams(seed, count)
    path = RandomPath(grid, models, cells, samples.error_variance, neighbours, next(streams))

    def draw(random: np.random.Generator) -> NDArray[np.uint8]:
        classes = np.zeros(grid.rows * grid.columns, np.uint8)
        classes[cells] = above.sum(axis=1)
        path.indicator(classes, shares, random)
        return classes.reshape(grid.shape)

    return in_order(draw, streams)


def _sequential(
    samples: Samples | None,
    cells: NDArray[np.intp],
    model: Model,
    grid: Grid,
    mean: float | None,
    neighbours: int,
    streams: Iterator[np.random.Generator],
) -> Iterator[NDArray[np.float32]]:
    from geostats.sequential import RandomPath

    values: Floats = np.empty(0) if samples is None else samples.values
    noise: Floats = np.empty(0) if samples is None else samples.error_variance
    centre, spread = mean or 0.0, 0.0
    if samples is not None and mean is None:
        trend = Trend.of(samples, model)
        centre, spread = trend.coefficients[0], math.sqrt(trend.covariance[0, 0])
    path = RandomPath(grid, [model], cells, noise, neighbours, next(streams))

    def draw(random: np.random.Generator) -> NDArray[np.float32]:
        own_mean = np.float32(random.normal(centre, spread))
        field = np.zeros(grid.rows * grid.columns, np.float32)
        field[cells] = values - own_mean
        path.gaussian(field, random)
        return (field + own_mean).reshape(grid.shape)

    return in_order(draw, streams)


def _streams(seed: int, count: int) -> Iterator[np.random.Generator]:
    """One generator for the path, then one for each realization."""
    return (np.random.default_rng([seed, index]) for index in range(count + 1))


def _check(grid: Grid, count: int, seed: int) -> None:
    if not isinstance(grid, Grid):
        raise GeostatsError("Simulation needs a Grid. Read points off it with `Grid.cell_of`.")
    if not all(isinstance(number, int | np.integer) and number >= 0 for number in (count, seed)):
        raise GeostatsError(
            f"The count and seed must be whole numbers, 0 or more, not {count} and {seed}."
        )


def _check_sills(models: Sequence[Model]) -> None:
    for model in models:
        if not model.bounded or model.sill == 0:
            raise GeostatsError(f"Simulation needs a model with a sill above 0, not {model:.3g}.")


def _check_size(grid: Grid, neighbours: int, models: int) -> None:
    if not 1 <= neighbours <= 200:
        raise GeostatsError(f"Neighbours must be from 1 to 200, not {neighbours}.")
    require_cells_within(grid, min(_MOST_SEQUENTIAL_CELLS, _MOST_WEIGHTS // (neighbours * models)))
