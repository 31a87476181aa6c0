"""Empirical variograms: classical, robust, directional and cross."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geostats.covariance import Floats
from geostats.errors import GeostatsError
from geostats.samples import Samples, require_spread

Estimator = Literal["classical", "cressie"]

# Pairs grow with the square of the samples; 12 million are plenty for any variogram.
MOST_SAMPLES = 5000
_PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Variogram:
    """One row for each lag class that holds pairs, direction by direction.

    `distance_m` is the mean separation of the pairs. `azimuth_deg` is None for all directions.
    """

    distance_m: Floats
    semivariance: Floats
    pairs: NDArray[np.int64]
    azimuth_deg: Floats | None = None

    @property
    def separation_m(self) -> tuple[Floats, Floats]:
        """Each row's separation east and north, to pass to `Model.semivariance`."""
        angle = np.radians(0.0 if self.azimuth_deg is None else self.azimuth_deg)
        return self.distance_m * np.sin(angle), self.distance_m * np.cos(angle)


def variogram(
    samples: Samples,
    *,
    lags: int | ArrayLike = 15,
    cutoff_m: float | None = None,
    estimator: Estimator = "classical",
    azimuths_deg: Sequence[float] | None = None,
    tolerance_deg: float = 22.5,
) -> Variogram:
    """Half the mean squared difference between samples, by distance.

    `lags` is a number of equal classes up to `cutoff_m` (a third of the samples' extent, or
    more if they are sparse), or the classes' edges in metres; a class includes its upper edge.
    With d the differences in a class of N pairs, "classical" is mean(d^2) / 2 (Matheron) and
    "cressie" is mean(sqrt|d|)^4 / (0.457 + 0.494 / N) / 2 (Cressie and Hawkins), which resists
    outliers. Each of `azimuths_deg` takes the pairs within `tolerance_deg` of it.

    Samples with a drift give the variogram of least-squares residuals, and `samples.indicator`
    an indicator variogram. Error variances are subtracted. Of more than 5,000 samples, a fixed
    random 5,000 are used.
    """
    if estimator not in ("classical", "cressie"):
        raise GeostatsError(f"The estimator must be classical or cressie, not {estimator!r}.")
    values = samples.residuals() if samples.drift.size else samples.values
    edges_m = _edges(samples, lags, cutoff_m)
    return _tabulate(samples, values, None, edges_m, estimator, azimuths_deg, tolerance_deg)


def cross_variogram(
    first: Samples,
    second: Samples,
    *,
    lags: int | ArrayLike = 15,
    cutoff_m: float | None = None,
    azimuths_deg: Sequence[float] | None = None,
    tolerance_deg: float = 22.5,
) -> Variogram:
    """Half the mean product of two variables' differences, at the places that have both.

    The options are those of `variogram`.
    """
    first, second = first.pooled(), second.pooled()
    _, rows, other_rows = np.intersect1d(
        first.xy_m @ [1, 1j], second.xy_m @ [1, 1j], return_indices=True
    )
    if len(rows) < 3:
        raise GeostatsError(
            f"The two variables share {len(rows)} places. A cross-variogram needs both measured "
            "at the same coordinates."
        )
    shared = Samples(first.xy_m[rows], first.residuals()[rows])
    others = second.residuals()[other_rows]
    edges_m = _edges(shared, lags, cutoff_m)
    return _tabulate(
        shared, shared.values, others, edges_m, "classical", azimuths_deg, tolerance_deg
    )


def _edges(samples: Samples, lags: int | ArrayLike, cutoff_m: float | None) -> Floats:
    require_spread(samples)
    if isinstance(lags, int | np.integer):
        if not 1 <= lags <= 1000:
            raise GeostatsError(f"The number of lags must be from 1 to 1000, not {lags}.")
        if cutoff_m is None:
            cutoff_m = max(samples.extent_m / 3, min(4 * samples.spacing_m, samples.extent_m))
            # On a regular grid, an edge on a multiple of the spacing would split equal lags.
            cutoff_m *= 1.0001
        if not 0 < cutoff_m < np.inf:
            raise GeostatsError(f"The cutoff must be above 0 m, not {cutoff_m:g}.")
        return np.linspace(0.0, cutoff_m, int(lags) + 1)
    edges_m = np.asarray(lags, dtype=np.float64)
    if edges_m.ndim != 1 or len(edges_m) < 2 or not (np.diff(edges_m) > 0).all():
        raise GeostatsError("The edges of the lag classes must be two or more rising distances.")
    return edges_m


def _tabulate(
    samples: Samples,
    values: Floats,
    others: Floats | None,
    edges_m: Floats,
    estimator: Estimator,
    azimuths_deg: Sequence[float] | None,
    tolerance_deg: float,
) -> Variogram:
    rows = np.arange(len(samples))
    if len(rows) > MOST_SAMPLES:
        rows = np.random.default_rng(0).choice(rows, MOST_SAMPLES, replace=False)
    # Sorted from west to east, each sample need only meet those up to the cutoff east of it.
    rows = rows[np.argsort(samples.xy_m[rows, 0], kind="stable")]
    x_m, y_m = samples.xy_m[rows].T.copy()
    classes = len(edges_m) - 1
    directions = [None] if azimuths_deg is None else list(azimuths_deg)
    sums = np.zeros((4, len(directions), classes))
    step = max(_PAIRS_AT_ONCE // len(rows), 1)
    for start in range(0, len(rows), step):
        near = slice(start, start + step)
        far = slice(start, np.searchsorted(x_m, x_m[near][-1] + 1.001 * edges_m[-1], "right"))
        dx, dy = x_m[far] - x_m[near, None], y_m[far] - y_m[near, None]
        distance = np.sqrt(dx * dx + dy * dy)
        kept = np.triu((distance > edges_m[0]) & (distance <= edges_m[-1]), 1)
        i, j = (rows[start + index] for index in np.nonzero(kept))
        distance = distance[kept]
        lag = np.searchsorted(edges_m, distance) - 1
        step_size = values[i] - values[j]
        if estimator == "cressie":
            term = np.sqrt(np.abs(step_size))
        else:
            term = step_size * (step_size if others is None else others[i] - others[j])
        noise = samples.error_variance[i] + samples.error_variance[j]
        bearing = None if azimuths_deg is None else np.degrees(np.arctan2(dx[kept], dy[kept]))
        for index, azimuth in enumerate(directions):
            chosen = lag
            if bearing is not None and azimuth is not None:
                off_deg = np.abs((bearing - azimuth + 90) % 180 - 90)
                chosen = np.where(off_deg <= tolerance_deg, lag, classes)
            for total, weights in zip(sums, (None, distance, term, noise), strict=True):
                total[index] += np.bincount(chosen, weights, classes + 1)[:classes]
    filled = sums[0] > 0
    if not filled.any():
        raise GeostatsError(
            f"No two samples are within {edges_m[-1]:g} m of each other in these directions; "
            f"they lie about {samples.spacing_m:.3g} m apart. Raise the cutoff."
        )
    pairs = sums[0][filled]
    distance_m, mean_term, mean_noise = sums[1:, filled] / pairs
    if estimator == "cressie":
        mean_term = mean_term**4 / (0.457 + 0.494 / pairs)
    azimuth_deg = None
    if azimuths_deg is not None:
        azimuth_deg = np.asarray(azimuths_deg, dtype=np.float64)[np.nonzero(filled)[0]]
    return Variogram(distance_m, (mean_term - mean_noise) / 2, pairs.astype(np.int64), azimuth_deg)
