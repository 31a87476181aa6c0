"""Co-kriging of several variables under a linear model of coregionalisation."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lu_factor, lu_solve

from geostats.covariance import Floats, Model, ModelLike
from geostats.empirical import Variogram, variogram
from geostats.equations import in_chunks
from geostats.errors import GeostatsError
from geostats.fitting import fit_variogram
from geostats.grid import Grid
from geostats.kriging import Neighbours, neighbourhood_size, targets_of
from geostats.leastsquares import lag_weights
from geostats.samples import Samples
from geostats.systems import Prediction


@dataclass(frozen=True, init=False, eq=False)
class Coregionalisation:
    """Structures that k variables share, with a k x k matrix of sills for each.

    `basis` gives the kinds, ranges and anisotropies; its own sills are ignored. `sills` holds
    the nugget's matrix and then each structure's, and each must be positive semi-definite.
    """

    basis: Model
    sills: Floats

    def __init__(self, basis: ModelLike, sills: ArrayLike) -> None:
        basis, matrices = _unit(Model.parse(basis)), np.array(sills, dtype=np.float64)
        terms = 1 + len(basis.structures)
        if matrices.ndim != 3 or matrices.shape != (terms, *[matrices.shape[1]] * 2):
            raise GeostatsError(
                f"The sills have shape {matrices.shape}. Give {terms} square matrices: the "
                "nugget's, then one for each structure."
            )
        for index, matrix in enumerate(matrices):
            symmetric = np.isfinite(matrix).all() and np.allclose(matrix, matrix.T)
            if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-9 * matrix.trace():
                raise GeostatsError(
                    f"Sill matrix {index} is not a covariance matrix. It must be symmetric, and a "
                    "cross sill cannot exceed the root of the product of the two direct sills."
                )
        if not (matrices.sum(axis=0).diagonal() > 0).all():
            raise GeostatsError("A variable has no variance in this model. Leave it out.")
        object.__setattr__(self, "basis", basis)
        object.__setattr__(self, "sills", matrices)

    def __getitem__(self, variable: int) -> Model:
        """The model of one variable alone."""
        nugget, *sills = self.sills[:, variable, variable]
        parts = zip(self.basis.structures, sills, strict=True)
        return Model(nugget, tuple(replace(part, sill=sill) for part, sill in parts))


@dataclass(frozen=True, eq=False)
class JointPrediction:
    """Estimates (k, ...) of k variables, and the covariances (k, k, ...) of their errors."""

    estimates: Floats
    covariance: Floats

    def __getitem__(self, variable: int) -> Prediction:
        """The prediction of one variable."""
        return Prediction(self.estimates[variable], self.covariance[variable, variable].clip(0))


def fit_coregionalisation(
    variables: Sequence[Samples], basis: ModelLike | None = None
) -> Coregionalisation:
    """Fit sill matrices to the direct and cross variograms (Goulard and Voltz 1992).

    The structures are those of `basis`, or of the automatic fit to the first variable. The
    cross variograms need places at which both variables were measured.
    """
    _check(variables)
    basis = _unit(fit_variogram(variables[0]).model if basis is None else Model.parse(basis))
    scale = np.array([samples.values.std() for samples in variables])
    if not scale.all():
        raise GeostatsError("A variable is constant. Leave it out.")
    count, terms = len(variables), 1 + len(basis.structures)
    isotropic = all(part.ratio == 1 for part in basis.structures)
    azimuths_deg = None if isotropic else (0, 45, 90, 135)

    # Each pair of variables contributes its own normal equations, in standardised units.
    normal, right = np.empty((terms, terms, count, count)), np.empty((terms, count, count))
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        other = None if i == j else variables[j]
        found = variogram(variables[i], other, azimuths_deg=azimuths_deg)
        matrix, vector = _normal_equations(found, basis)
        normal[..., i, j] = normal[..., j, i] = matrix
        right[:, i, j] = right[:, j, i] = vector / (scale[i] * scale[j])

    sills = np.zeros((terms, count, count))
    for _ in range(5000):
        before = sills.copy()
        for term in range(terms):
            slope = right[term] - np.sum(normal[term] * sills, axis=0)
            values, vectors = np.linalg.eigh(sills[term] + slope / normal[term, term].max())
            # A floor above 0 keeps two variables at one place from being redundant.
            sills[term] = (vectors * np.maximum(values, 1e-4)) @ vectors.T
        if np.abs(sills - before).max() < 1e-8:
            break
    return Coregionalisation(basis, sills * np.outer(scale, scale))


def cokrige(
    variables: Sequence[Samples],
    model: Coregionalisation,
    at: ArrayLike | Grid,
    *,
    neighbours: Neighbours = "auto",
) -> JointPrediction:
    """Ordinary co-kriging: each variable estimated from all, each with its own unknown mean.

    The variables may be sampled at different places. `neighbours` is as in `krige`, and a
    number counts for each variable.
    """
    _check(variables)
    if len(variables) != model.sills.shape[1]:
        raise GeostatsError(
            f"The model is for {model.sills.shape[1]} variables, not {len(variables)}."
        )
    points, shape = targets_of(at)
    system = _JointSystem([samples.pooled() for samples in variables], model)
    total, k = len(system.values), len(variables)
    count = neighbourhood_size(total, 4 * k * len(points), neighbours)
    if count == total:
        everything = np.arange(total)
        factors = lu_factor(system.matrix(everything))

        def work(rows: slice) -> Floats:
            right = system.right(everything, points[rows])
            # SciPy shifts the pivots in place during a solve, so threads cannot share them.
            own = factors[0], factors[1].copy()
            weights = lu_solve(own, right.transpose(1, 0, 2).reshape(total + k, -1))
            weights = weights.reshape(total + k, -1, k).transpose(1, 0, 2)
            return system.combine(everything, weights, right)

        results = in_chunks(work, len(points), total * k)
    else:
        results = system.from_nearest(points, count)
    if not np.isfinite(results).all():
        raise GeostatsError("The co-kriging equations cannot be solved. Give the model a nugget.")
    return JointPrediction(results[:k].reshape(k, *shape), results[k:].reshape(k, k, *shape))


class _JointSystem:
    """All variables' samples in one list, and the equations of any subset of them."""

    def __init__(self, variables: list[Samples], model: Coregionalisation) -> None:
        self._model, self._count = model, len(variables)
        self._variable = np.repeat(np.arange(self._count), [len(each) for each in variables])
        self._xy_m = np.concatenate([each.xy_m for each in variables])
        self._noise = np.concatenate([each.error_variance for each in variables])
        self.values = np.concatenate([each.values for each in variables])

    def _correlations(self, dx_m: Floats, dy_m: Floats) -> list[Floats]:
        """Of the nugget and of each structure."""
        nugget = Model(1.0).covariance(dx_m, dy_m)
        return [nugget, *(part.covariance(dx_m, dy_m) for part in self._model.basis.structures)]

    def matrix(self, rows: NDArray[np.intp]) -> Floats:
        size, variable = rows.shape[-1], self._variable[rows]
        dx, dy = (axis[..., None] - axis[..., None, :] for axis in self._xy_m.T[:, rows])
        matrix = np.zeros((*rows.shape[:-1], size + self._count, size + self._count))
        for sills, rho in zip(self._model.sills, self._correlations(dx, dy), strict=True):
            matrix[..., :size, :size] += sills[variable[..., None], variable[..., None, :]] * rho
        np.einsum("...ii->...i", matrix)[..., :size] += self._noise[rows]
        matrix[..., :size, size:] = np.eye(self._count)[variable]
        matrix[..., size:, :size] = np.eye(self._count)[variable].swapaxes(-1, -2)
        return matrix

    def right(self, rows: NDArray[np.intp], points: Floats) -> Floats:
        size = rows.shape[-1]
        dx, dy = self._xy_m[rows, 0] - points[:, :1], self._xy_m[rows, 1] - points[:, 1:]
        right = np.zeros((len(points), size + self._count, self._count))
        for sills, rho in zip(self._model.sills, self._correlations(dx, dy), strict=True):
            right[:, :size] += rho[..., None] * sills[self._variable[rows]]
        right[:, size:] = np.eye(self._count)
        return right

    def combine(self, rows: NDArray[np.intp], weights: Floats, right: Floats) -> Floats:
        """The k estimates and then the k x k covariances, with a column for each target."""
        estimates = np.sum(weights[:, : rows.shape[-1]] * self.values[rows][..., None], axis=1)
        covariance = self._model.sills.sum(axis=0) - weights.swapaxes(1, 2) @ right
        return np.hstack([estimates, covariance.reshape(-1, self._count**2)]).T

    def from_nearest(self, points: Floats, count: int) -> Floats:
        from scipy.spatial import KDTree

        members = [np.flatnonzero(self._variable == index) for index in range(self._count)]
        trees = [(own, KDTree(self._xy_m[own]), min(count, len(own))) for own in members]

        def work(chunk: slice) -> Floats:
            some = points[chunk]
            rows = np.hstack([own[tree.query(some, k)[1].reshape(-1, k)] for own, tree, k in trees])
            right = self.right(rows, some)
            try:
                return self.combine(rows, np.linalg.solve(self.matrix(rows), right), right)
            except np.linalg.LinAlgError:
                return np.full((self._count * (1 + self._count), len(some)), np.nan)

        return in_chunks(work, len(points), (count * self._count) ** 2)


def _unit(model: Model) -> Model:
    return Model(1.0, tuple(replace(part, sill=1.0) for part in model.structures))


def _normal_equations(found: Variogram, basis: Model) -> tuple[Floats, Floats]:
    weights = lag_weights(found, "wls")
    curves = [found.expected(Model(0.0, (part,))) for part in basis.structures]
    design = np.array([np.ones(len(weights)), *curves])
    weighted = design * weights / weights.sum()
    return weighted @ design.T, weighted @ found.semivariance


def _check(variables: Sequence[Samples]) -> None:
    if len(variables) < 2:
        raise GeostatsError("Co-kriging needs two or more variables. For one, use krige.")
    if any(samples.drift.size for samples in variables):
        raise GeostatsError("Co-kriging takes no drift. Leave it out, or use krige.")
