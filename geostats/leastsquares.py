"""Fitting a model to an empirical variogram by weighted least squares."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Literal

import numpy as np

from geostats.covariance import KINDS, Floats, Model, Structure, kind_of
from geostats.empirical import Variogram
from geostats.errors import GeostatsError

Weights = Literal["pairs/distance2", "pairs"]


def unit_structures(kinds: str, shape: float | None) -> tuple[Structure, ...]:
    """Structures of unit sill and range for text such as "sph" or "nug + sph + exp"."""
    names = [name for name in kinds.split("+") if name.strip().lower() not in ("nug", "nugget")]
    if len(names) > 3:
        raise GeostatsError(f"At most 3 structures can be fitted, not {len(names)}.")
    shape = 1.5 if shape is None else shape
    return tuple(
        Structure(kind, 1.0, 1.0, shape=shape if KINDS[kind].largest_shape else None)
        for kind in map(kind_of, names)
    )


def lag_weights(variogram: Variogram, weights: Weights) -> Floats:
    """The weight of each row of a variogram."""
    if weights not in ("pairs/distance2", "pairs"):
        raise GeostatsError(f"The weights must be pairs/distance2 or pairs, not {weights!r}.")
    return variogram.pairs / variogram.distance_m ** (0 if weights == "pairs" else 2)


def fit_variogram(
    variogram: Variogram,
    kinds: str = "sph",
    *,
    weights: Weights = "pairs/distance2",
    anisotropic: bool = False,
    shape: float | None = None,
) -> Model:
    """The nugget and structures that minimise sum w (semivariance - model)^2.

    `kinds` names the structures, as in "exp" or "sph + sph". No starting values are needed: for
    given ranges the sills follow by non-negative least squares, and the ranges are scanned
    before the best is polished. The default weights are those of gstat. `anisotropic` fits one
    azimuth and ratio for all structures, and needs a variogram in three or more directions.
    The `shape` of mat, sta and pow is fitted unless it is given.
    """
    from scipy.optimize import minimize, nnls

    if anisotropic and len(set(() if variogram.azimuth_deg is None else variogram.azimuth_deg)) < 3:
        raise GeostatsError(
            "Fitting anisotropy needs a variogram in three or more directions, such as "
            "azimuths_deg=(0, 45, 90, 135)."
        )
    units = unit_structures(kinds, shape)
    root = np.sqrt(lag_weights(variogram, weights))
    scale = float(np.linalg.norm(root * variogram.semivariance)) or 1.0
    shortest, longest = variogram.distance_m.min(), variogram.distance_m.max()

    # Each parameter: (field, the structures that it sets, values to scan, bounds).
    log_ranges = np.log(np.geomspace(shortest / 2, 2 * longest, 40 if len(units) == 1 else 8))
    limits = (math.log(shortest / 10), math.log(10 * longest))
    free: list[tuple[str, list[int], list[float], tuple[float, float]]] = []
    for index, unit in enumerate(units):
        if unit.kind != "pow":
            free.append(("range_m", [index], list(log_ranges[:: 1 + 3 * anisotropic]), limits))
        if shape is None and (largest := KINDS[unit.kind].largest_shape):
            free.append(("shape", [index], [1.0], (0.1, min(largest, 5.0))))
    if anisotropic and units:
        every = list(range(len(units)))
        free.append(("azimuth_deg", every, [15, 45, 75, 105, 135, 165], (-180, 360)))
        free.append(("ratio", every, [0.4, 0.8], (0.05, 1.0)))

    def solve(parameters: Floats) -> tuple[float, Model]:
        parts = list(units)
        for (name, indices, _, _), value in zip(free, parameters, strict=True):
            value = {"range_m": math.exp(value), "azimuth_deg": value % 180}.get(name, value)
            for index in indices:
                parts[index] = replace(parts[index], **{name: float(value)})  # type: ignore[arg-type]
        columns = [1 - part.covariance(*variogram.separation_m) for part in parts]
        basis = np.column_stack([np.ones_like(root), *columns]) * root[:, None]
        sills, misfit = nnls(basis, root * variogram.semivariance)
        fitted = (replace(part, sill=sill) for part, sill in zip(parts, sills[1:], strict=True))
        kept = sorted((part for part in fitted if part.sill > 0), key=lambda part: part.range_m)
        return (misfit / scale) ** 2, Model(sills[0], tuple(kept))

    scan = map(np.array, itertools.product(*(values for _, _, values, _ in free)))
    best = min(scan, key=lambda parameters: solve(parameters)[0])
    if free:
        best = minimize(
            lambda parameters: solve(parameters)[0],
            best,
            method="Nelder-Mead",
            bounds=[bounds for *_, bounds in free],
            options={"xatol": 1e-7, "fatol": 1e-14, "maxfev": 3000},
        ).x
    return solve(best)[1]
