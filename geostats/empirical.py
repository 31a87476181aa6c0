"""Empirical variograms: classical, robust, directional and cross."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geostats.covariance import Floats, Model, ModelLike
from geostats.errors import GeostatsError
from geostats.samples import Samples, as_finite, drift_residuals, require_spread
from geostats.systems import central_rows

Estimator = Literal["classical", "cressie"]

# Pairs grow with the square of the samples; 12 million are plenty for any variogram.
MOST_SAMPLES = 5000
_PAIRS_AT_ONCE = 200_000
_USUAL_LAGS = 15
_BEARING_STEP_DEG = 3.0
_BEARINGS_DEG = np.arange(0.0, 180.0, _BEARING_STEP_DEG)


@dataclass(frozen=True, eq=False)
class Variogram:
    """One row for each lag class that holds pairs, direction by direction.

    `distance_m` is the mean separation of the pairs. `azimuth_deg` is None for all directions.
    """

    distance_m: Floats
    semivariance: Floats
    pairs: NDArray[np.int64]
    azimuth_deg: Floats | None = None
    # The share of each row's pairs at each of _BEARINGS_DEG, if that is known.
    _bearing_shares: Floats | None = field(default=None, repr=False)

    def expected(self, model: ModelLike) -> Floats:
        """A model's semivariance at each row, averaged over the directions of that row's pairs.

        Pairs lie off their class's azimuth, so along the axis of an anisotropic model they differ
        by more than the model does exactly on that axis.
        """
        model = Model.parse(model)
        if all(part.ratio == 1 for part in model.structures):
            return model.semivariance(self.distance_m)
        angles_deg, shares = _BEARINGS_DEG, self._bearing_shares
        if shares is None and self.azimuth_deg is not None:
            angles_deg = self.azimuth_deg[:, None]
        angles, distance_m = np.radians(angles_deg), self.distance_m[:, None]
        each = model.semivariance(distance_m * np.sin(angles), distance_m * np.cos(angles))
        return np.average(each, axis=1, weights=shares)


def variogram(
    samples: Samples,
    other: Samples | None = None,
    *,
    lags: int | ArrayLike | None = None,
    cutoff_m: float | None = None,
    estimator: Estimator = "classical",
    azimuths_deg: ArrayLike | None = None,
    tolerance_deg: float = 22.5,
) -> Variogram:
    """Half the mean squared difference between samples, by distance.

    Samples with a drift give the variogram of least-squares residuals, and `samples.indicator`
    an indicator variogram. Error variances are subtracted. Of more than 5,000 samples, a fixed
    random 5,000 are used.

    Args:
        samples: The variable.
        other: A second variable, for the cross-variogram: half the mean product of the two
            variables' differences, at the places that have both.
        lags: A number of equal classes, or the classes' edges in metres; a class includes its
            upper edge. By default there are 15, and for samples on a grid the edges move a
            little, so that none splits pairs that are the same number of steps apart.
        cutoff_m: The longest distance: by default a third of the samples' extent, or more if
            they are sparse.
        estimator: With d the differences in a class of N pairs, "classical" is mean(d^2) / 2
            (Matheron), and "cressie" is mean(sqrt|d|)^4 / (0.457 + 0.494 / N) / 2 (Cressie and
            Hawkins), which resists outliers.
        azimuths_deg: Directions, clockwise from north, that each get their own rows.
        tolerance_deg: How far a pair may lie off a direction.
    """
    if estimator not in ("classical", "cressie"):
        raise GeostatsError(
            f"The estimator must be classical (Matheron's) or cressie, not {estimator!r}."
        )
    if other is None:
        values = others = drift_residuals(samples) if samples.drift.size else samples.values
    elif estimator == "classical":
        samples, others = _at_shared_places(samples, other)
        values = samples.values
    else:
        raise GeostatsError("A cross-variogram has only the classical estimator.")
    directions = None if azimuths_deg is None else as_finite(azimuths_deg, "azimuths").ravel()
    classes = _LagClasses(_edges(samples, lags, cutoff_m), directions, tolerance_deg)
    sums = np.zeros((3, classes.count))
    bearings = np.zeros((classes.count, len(_BEARINGS_DEG)), np.int64)
    for pairs in _close_pairs(samples.xy_m, classes.edges_m):
        i, j = pairs.first, pairs.second
        term = (values[i] - values[j]) * (others[i] - others[j])
        if estimator == "cressie":
            term = np.sqrt(np.abs(values[i] - values[j]))
        noise = samples.error_variance[i] + samples.error_variance[j]
        bearing = np.rint(pairs.bearing_deg / _BEARING_STEP_DEG).astype(np.intp) % bearings.shape[1]
        for own, row in classes.members(pairs):
            sums += [
                np.bincount(row, one[own], classes.count) for one in (pairs.distance_m, term, noise)
            ]
            flat = np.bincount(row * bearings.shape[1] + bearing[own], minlength=bearings.size)
            bearings += flat.reshape(bearings.shape)
    if not len(filled := np.flatnonzero(bearings.sum(axis=1))):
        raise GeostatsError(
            f"No two samples are within {classes.edges_m[-1]:.4g} m of each other; they lie about "
            f"{samples.spacing_m:.3g} m apart. Raise the cutoff."
            if directions is None
            else f"No two samples within {classes.edges_m[-1]:.4g} m of each other lie in these "
            "directions. Choose others, or raise the tolerance or the cutoff."
        )
    counts = bearings[filled].sum(axis=1)
    distance_m, mean_term, mean_noise = sums[:, filled] / counts
    if estimator == "cressie":
        mean_term = mean_term**4 / (0.457 + 0.494 / counts)
    shares = bearings[filled] / counts[:, None]
    return Variogram(
        distance_m, (mean_term - mean_noise) / 2, counts, classes.azimuths(filled), shares
    )


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Some pairs of samples, given by their rows."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    distance_m: Floats
    bearing_deg: Floats


@dataclass(frozen=True, eq=False)
class _LagClasses:
    """Classes of distance, numbered direction by direction."""

    edges_m: Floats
    azimuths_deg: Floats | None
    tolerance_deg: float

    def __post_init__(self) -> None:
        if not 0 < self.tolerance_deg <= 90:
            raise GeostatsError(
                f"The tolerance must be above 0 and up to 90 degrees, not {self.tolerance_deg:g}."
            )

    @property
    def _lags(self) -> int:
        return len(self.edges_m) - 1

    @property
    def count(self) -> int:
        return self._lags * (1 if self.azimuths_deg is None else len(self.azimuths_deg))

    def members(
        self, pairs: _Pairs
    ) -> Iterator[tuple[slice | NDArray[np.bool_], NDArray[np.intp]]]:
        """For each direction, which pairs it takes and the class of each of those."""
        lag = np.searchsorted(self.edges_m, pairs.distance_m) - 1
        if self.azimuths_deg is None:
            yield slice(None), lag
            return
        for index, azimuth_deg in enumerate(self.azimuths_deg):
            own = np.abs((pairs.bearing_deg - azimuth_deg + 90) % 180 - 90) <= self.tolerance_deg
            yield own, index * self._lags + lag[own]

    def azimuths(self, chosen: NDArray[np.intp]) -> Floats | None:
        if self.azimuths_deg is None:
            return None
        return np.repeat(self.azimuths_deg, self._lags)[chosen]


def _at_shared_places(first: Samples, second: Samples) -> tuple[Samples, Floats]:
    """The first variable's residuals as samples, and the second one's at the same places."""
    first, second = first.pooled(), second.pooled()
    _, rows, other_rows = np.intersect1d(
        first.xy_m @ [1, 1j], second.xy_m @ [1, 1j], return_indices=True
    )
    if len(rows) < 3:
        raise GeostatsError(
            f"The two variables share {len(rows)} places. A cross-variogram needs both measured "
            "at the same coordinates."
        )
    shared = Samples(first.xy_m[rows], drift_residuals(first)[rows])
    return shared, drift_residuals(second)[other_rows]


def _close_pairs(xy_m: Floats, edges_m: Floats) -> Iterator[_Pairs]:
    """Every pair between the first edge and the last, some at a time."""
    rows = np.arange(len(xy_m))
    if len(rows) > MOST_SAMPLES:
        rows = np.random.default_rng(0).choice(rows, MOST_SAMPLES, replace=False)
    # Sorted from west to east, each sample need only meet those up to the cutoff east of it.
    rows = rows[np.argsort(xy_m[rows, 0], kind="stable")]
    x_m, y_m = xy_m[rows].T.copy()
    step = max(_PAIRS_AT_ONCE // len(rows), 1)
    for start in range(0, len(rows), step):
        near = slice(start, start + step)
        far = slice(start, np.searchsorted(x_m, x_m[near][-1] + 1.001 * edges_m[-1], "right"))
        dx_m, dy_m = x_m[far] - x_m[near, None], y_m[far] - y_m[near, None]
        distance_m = np.sqrt(dx_m * dx_m + dy_m * dy_m)
        kept = np.triu((distance_m > edges_m[0]) & (distance_m <= edges_m[-1]), 1)
        first, second = (rows[start + index] for index in np.nonzero(kept))
        yield _Pairs(
            first, second, distance_m[kept], np.degrees(np.arctan2(dx_m[kept], dy_m[kept]))
        )


def _edges(samples: Samples, lags: int | ArrayLike | None, cutoff_m: float | None) -> Floats:
    require_spread(samples)
    if lags is not None and not isinstance(lags, int | np.integer):
        edges_m = np.asarray(lags, dtype=np.float64)
        if edges_m.ndim != 1 or len(edges_m) < 2 or not (np.diff(edges_m) > 0).all():
            raise GeostatsError("The edges of lag classes must be two or more rising distances.")
        # Samples at one place are no pair.
        return np.maximum(edges_m, 0.0)
    if lags is not None and not 1 <= lags <= 1000:
        raise GeostatsError(f"The number of lags must be from 1 to 1000, not {lags}.")
    if cutoff_m is None:
        cutoff_m = max(samples.extent_m / 3, min(4 * samples.spacing_m, samples.extent_m))
        # On an exact grid, an edge on a multiple of the spacing would split equal lags.
        cutoff_m *= 1.0001
    if not 0 < cutoff_m < np.inf:
        raise GeostatsError(f"The cutoff must be above 0 m, not {cutoff_m:g}.")
    edges_m = np.linspace(0.0, cutoff_m, int(lags or _USUAL_LAGS) + 1)
    return edges_m if lags else _between_grid_steps(edges_m, samples.xy_m)


def _between_grid_steps(edges_m: Floats, xy_m: Floats) -> Floats:
    """If the samples are on a grid, but for GPS error, move inner edges to rare distances."""
    # The samples in the middle show the steps as well as all would.
    places = np.unique(xy_m[central_rows(xy_m, 1000)] @ [1, 1j])
    if len(places) < 2:
        return edges_m
    apart_m = np.abs(places[:, None] - places)
    low_m, step_m, high_m = np.quantile(np.partition(apart_m, 1, axis=1)[:, 1], [0.25, 0.5, 0.75])
    if high_m - low_m > step_m / 4:
        return edges_m
    apart_m = np.sort(apart_m[apart_m <= edges_m[-1] + step_m])
    # The nearest places come first, so an edge that splits nothing stays where it is.
    shifts = np.array(sorted(np.arange(-10, 11) / 40, key=abs))
    tried_m = edges_m[1:-1, None] + step_m * shifts
    below, above = (np.searchsorted(apart_m, tried_m + side * step_m / 20) for side in (-1, 1))
    moved_m = tried_m[np.arange(len(tried_m)), (above - below).argmin(axis=1)]
    return np.unique(np.append(edges_m[[0, -1]], moved_m.clip(0, edges_m[-1])))
