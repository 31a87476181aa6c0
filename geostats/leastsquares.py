"""Fitting a model to an empirical variogram by weighted least squares."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geostats.covariance import KINDS, Floats, Model, Structure, kind_of
from geostats.empirical import Variogram
from geostats.errors import GeostatsError


def unit_structures(kinds: str, shape: float | None) -> tuple[Structure, ...]:
    """Structures of unit sill and range for text such as "sph" or "nug + sph + exp"."""
    if not isinstance(kinds, str):
        raise GeostatsError(f'Name the kinds to fit, as in "sph" or "exp + exp", not {kinds!r}.')
    names = [name for name in kinds.split("+") if name.strip().lower() not in ("nug", "nugget")]
    if len(names) > 3:
        raise GeostatsError(f"At most 3 structures can be fitted, not {len(names)}.")
    shape = 1.5 if shape is None else shape
    return tuple(
        Structure(kind, 1.0, 1.0, shape=shape if KINDS[kind].largest_shape else None)
        for kind in map(kind_of, names)
    )


def lag_weights(variogram: Variogram, method: str) -> Floats:
    """The weight of each row: for "wls" pairs over squared distance, and else pairs alone."""
    return variogram.pairs / variogram.distance_m ** (2 if method == "wls" else 0)


@dataclass(frozen=True)
class _Free:
    """A parameter to search for: the `field` that it sets in some structures. Ranges are logs."""

    field: str
    structures: Sequence[int]
    scan: Sequence[float]
    bounds: tuple[float, float]


def least_squares(
    variogram: Variogram, kinds: str, method: str, anisotropic: bool, shape: float | None
) -> Model:
    """The nugget and structures that minimise sum w (semivariance - model)^2.

    No starting values are needed: for given ranges the sills follow by non-negative least
    squares, and the ranges are scanned before the best is polished.
    """
    from scipy.optimize import minimize, nnls

    if anisotropic and len(set(() if variogram.azimuth_deg is None else variogram.azimuth_deg)) < 3:
        raise GeostatsError(
            "Fitting anisotropy needs pairs of samples in three or more directions, such as 0, "
            "45, 90 and 135 degrees."
        )
    units = unit_structures(kinds, shape)
    free = _free_parameters(variogram, units, anisotropic, fit_shape=shape is None)
    root = np.sqrt(lag_weights(variogram, method))
    scale = float(np.linalg.norm(root * variogram.semivariance)) or 1.0

    def solve(parameters: Floats) -> tuple[float, Model]:
        parts = list(units)
        for one, value in zip(free, parameters, strict=True):
            value = {"range_m": math.exp(value), "azimuth_deg": value % 180}.get(one.field, value)
            for index in one.structures:
                parts[index] = replace(parts[index], **{one.field: float(value)})  # type: ignore[arg-type]
        columns = [variogram.expected(Model(0.0, (part,))) for part in parts]
        basis = np.column_stack([np.ones_like(root), *columns]) * root[:, None]
        sills, misfit = nnls(basis, root * variogram.semivariance)
        fitted = (replace(part, sill=sill) for part, sill in zip(parts, sills[1:], strict=True))
        kept = sorted((part for part in fitted if part.sill > 0), key=lambda part: part.range_m)
        return (misfit / scale) ** 2, Model(sills[0], tuple(kept))

    scan = map(np.array, itertools.product(*(one.scan for one in free)))
    best = min(scan, key=lambda parameters: solve(parameters)[0])
    if free:
        best = minimize(
            lambda parameters: solve(parameters)[0],
            best,
            method="Nelder-Mead",
            bounds=[one.bounds for one in free],
            options={"xatol": 1e-7, "fatol": 1e-14, "maxfev": 3000},
        ).x
    return solve(best)[1]


def _free_parameters(
    variogram: Variogram, units: tuple[Structure, ...], anisotropic: bool, *, fit_shape: bool
) -> list[_Free]:
    shortest_m, longest_m = variogram.distance_m.min(), variogram.distance_m.max()
    ranges_m = np.geomspace(shortest_m / 2, 2 * longest_m, 40 if len(units) == 1 else 8)
    log_ranges = np.log(ranges_m[:: 4 if anisotropic else 1]).tolist()
    limits = math.log(shortest_m / 10), math.log(10 * longest_m)
    free = []
    for index, unit in enumerate(units):
        if unit.kind != "pow":
            free.append(_Free("range_m", [index], log_ranges, limits))
        if fit_shape and (largest := KINDS[unit.kind].largest_shape):
            free.append(_Free("shape", [index], [1.0], (0.1, min(largest, 5.0))))
    if anisotropic and units:
        every = range(len(units))
        free.append(_Free("azimuth_deg", every, range(15, 180, 30), (-180, 360)))
        free.append(_Free("ratio", every, [0.4, 0.8], (0.05, 1.0)))
    return free
