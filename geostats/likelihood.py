"""The Gaussian likelihood of a linear model with spatially correlated errors, and its maximum.

With V the covariance matrix, X the n x p design and e the generalised least-squares residual,

    ML    -0.5 [ n ln 2 pi + ln|V| + e' V^-1 e ]
    REML  -0.5 [ (n - p) ln 2 pi + ln|V| + ln|X' V^-1 X| + e' V^-1 e ]

The maximum is found by Newton steps on the average information (Gilmour, Thompson and Cullis
1995), which takes a handful of factorisations where a general optimiser takes dozens. Many
samples are split into blocks that are treated as independent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from geostats.covariance import Floats, Model, Separations, Structure, with_anisotropy
from geostats.errors import GeostatsError
from geostats.samples import Samples, design_matrix, drift_residuals

Method = Literal["reml", "ml"]
Rows = NDArray[np.intp]

# Of the variance. It keeps V positive definite whatever the structures.
LEAST_NUGGET_SHARE = 1e-8
_LOG_STEP = 1e-6
# Bounds each of the two anisotropy parameters; 3 is a ratio of about 1 to 6.
_MOST_ANISOTROPY = 3.0


@dataclass(frozen=True)
class Form:
    """Which parameters a model has, and where each stands in a vector.

    The vector holds the nugget, then log sill and log range of each structure, then two
    terms of `anisotropy` if anisotropic, then the log of each further group's sd ratio.
    """

    units: tuple[Structure, ...]
    anisotropic: bool = False

    @property
    def ranges(self) -> slice:
        """Where the log ranges stand."""
        return slice(2, 1 + 2 * len(self.units), 2)

    @property
    def size(self) -> int:
        """The number of parameters before those of the groups."""
        return 1 + 2 * len(self.units) + 2 * self.anisotropic

    def anisotropy(self, parameters: Floats) -> tuple[float, float]:
        """The two anisotropy parameters (a, b) of `geostats.covariance`."""
        a, b = parameters[self.size - 2 : self.size] if self.anisotropic else (0.0, 0.0)
        return float(a), float(b)

    def model(self, parameters: Floats) -> Model:
        """The model that a vector stands for."""
        sills_and_ranges = np.exp(parameters[1 : 1 + 2 * len(self.units)]).reshape(-1, 2)
        structures = (
            with_anisotropy(replace(unit, sill=sill, range_m=range_m), *self.anisotropy(parameters))
            for unit, (sill, range_m) in zip(self.units, sills_and_ranges, strict=True)
        )
        return Model(parameters[0], tuple(sorted(structures, key=Structure.reach_m)))


@dataclass(frozen=True)
class Prior:
    """A normal penalty on the parameters. A precision of 0 leaves one free."""

    centre: Floats
    precision: Floats

    def penalty(self, parameters: Floats) -> float:
        """What the parameters cost, in units of log-likelihood."""
        return 0.5 * float(self.precision @ (parameters - self.centre) ** 2)


@dataclass(frozen=True, eq=False)
class _Block:
    """Samples whose correlations with each other are all accounted for."""

    separations: Separations
    columns: Floats
    noise: Floats
    group: Rows


class _Factor:
    """One block's covariance matrix at given parameters, factorised."""

    def __init__(self, block: _Block, form: Form, parameters: Floats) -> None:
        self.block, self.form, self.parameters = block, form, parameters
        self.distance = block.separations.distance_m
        if form.anisotropic:
            self.distance = block.separations.anisotropic_m(*form.anisotropy(parameters))
        self.parts = [self._part(index, 0.0) for index in range(len(form.units))]
        self.sd = np.exp(np.append(0.0, parameters[form.size :]))[block.group]
        matrix = self._signal()
        matrix.flat[:: len(matrix) + 1] += block.noise
        # The transpose of a symmetric matrix is the column-major array that LAPACK wants.
        self.lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        self.white = blas.dtrsm(1.0, self.lower, block.columns, lower=True)

    def _part(self, index: int, shift: float) -> Floats:
        log_sill, log_range = self.parameters[1 + 2 * index : 3 + 2 * index]
        # Far out, correlations would be subnormal numbers, which are very slow to multiply.
        unit = self.form.units[index]
        r = self.distance * math.exp(-log_range - shift)
        part = unit.correlation(np.minimum(r, 7.0 if unit.kind == "gau" else 50.0, out=r))
        part *= math.exp(log_sill)
        return part

    def _by_group(self, matrix: Floats) -> Floats:
        if len(self.parameters) == self.form.size:
            return matrix
        return matrix * np.outer(self.sd, self.sd)

    def _signal(self) -> Floats:
        matrix = np.diag(np.full(len(self.sd), self.parameters[0]))
        for part in self.parts:
            matrix += part
        return self._by_group(matrix)

    def derivatives(self) -> Iterator[Floats]:
        """The derivative of the matrix by each parameter in turn."""
        yield np.diag(self.sd**2)
        slopes = []
        for index, part in enumerate(self.parts):
            yield self._by_group(part)
            slope = self._part(index, _LOG_STEP)
            slope -= part
            slope /= _LOG_STEP
            slopes.append(self._by_group(slope))
            yield slopes[-1]
        if self.form.anisotropic:
            a, b = self.form.anisotropy(self.parameters)
            yield from self.block.separations.slopes(a, b, self.distance, np.sum(slopes, axis=0))
        for group in range(1, 1 + len(self.parameters) - self.form.size):
            member = (self.block.group == group).astype(np.float64)
            yield self._signal() * np.add.outer(member, member)


class Evaluation:
    """The likelihood at one parameter vector, with the mean's coefficients profiled out."""

    def __init__(self, factors: list[_Factor], restricted: bool) -> None:
        self._factors, self._restricted = factors, restricted
        self.form, self.parameters = factors[0].form, factors[0].parameters
        white = np.vstack([factor.white for factor in factors])
        values, design = white[:, 0], white[:, 1:]
        information = design.T @ design
        self.coefficient_covariance = np.linalg.inv(information)
        self.coefficients = self.coefficient_covariance @ (design.T @ values)
        residuals = values - design @ self.coefficients
        deviance = residuals @ residuals + len(values) * math.log(2 * math.pi)
        deviance += sum(2 * np.log(factor.lower.diagonal()).sum() for factor in factors)
        if restricted:
            deviance += np.linalg.slogdet(information / (2 * math.pi))[1]
        self.log_likelihood = -0.5 * float(deviance)

    def slope(self) -> tuple[Floats, Floats]:
        """The gradient of the log-likelihood, and the average information matrix."""
        gradient = np.zeros(len(self.parameters))
        working = []
        for factor in self._factors:
            solved = blas.dtrsm(1.0, factor.lower, factor.white, lower=True, trans_a=True)
            solved[:, 0] -= solved[:, 1:] @ self.coefficients
            triangle = lapack.dpotri(factor.lower, lower=True)[0].T
            triangle.flat[:: len(triangle) + 1] /= 2
            moves = []
            for index, derivative in enumerate(factor.derivatives()):
                moved = derivative @ solved
                products = solved.T @ moved
                gradient[index] += products[0, 0] / 2 - np.vdot(triangle, derivative)
                if self._restricted:
                    gradient[index] += np.vdot(self.coefficient_covariance, products[1:, 1:]) / 2
                moves.append(moved[:, 0])
            working.append(blas.dtrsm(1.0, factor.lower, np.column_stack(moves), lower=True))
        white = np.vstack(working)
        shared = white.T @ np.vstack([factor.white[:, 1:] for factor in self._factors])
        return gradient, (white.T @ white - shared @ self.coefficient_covariance @ shared.T) / 2


class Likelihood:
    """The likelihood of some samples, as a function of the covariance parameters."""

    def __init__(
        self,
        samples: Samples,
        blocks: Sequence[Rows],
        *,
        method: str = "reml",
        mean: float | None = None,
        group: Rows | None = None,
    ) -> None:
        if method not in ("reml", "ml"):
            raise GeostatsError(f"The method must be reml or ml, not {method!r}.")
        if mean is None:
            design, values, residuals = (
                design_matrix(samples),
                samples.values,
                drift_residuals(samples),
            )
        else:
            design = np.empty((len(samples), 0))
            values = residuals = samples.values - mean
        noise = float(np.median(samples.error_variance))
        self.variance = max(float(np.mean(residuals**2)), noise / 10)
        self.signal = max(self.variance - noise, self.variance / 5)
        self.spacing_m, self.extent_m = samples.spacing_m, samples.extent_m
        self._restricted = method == "reml"
        group = np.zeros(len(samples), np.intp) if group is None else group
        self._further_groups = int(group.max())
        columns = np.column_stack([values, design])
        self._blocks = [
            _Block(
                Separations(samples.xy_m[rows]),
                columns[rows],
                samples.error_variance[rows],
                group[rows],
            )
            for rows in blocks
        ]

    def at(self, form: Form, parameters: Floats) -> Evaluation:
        """Evaluate at one parameter vector."""
        factors = [_Factor(block, form, parameters) for block in self._blocks]
        return Evaluation(factors, self._restricted)

    def start(self, form: Form, reaches_m: Sequence[float]) -> Floats:
        """A first guess with the given practical ranges, and a third of the variance as nugget."""
        parameters = np.zeros(form.size + self._further_groups)
        parameters[0] = self.signal / (3 if form.units else 1)
        for index, (unit, reach_m) in enumerate(zip(form.units, reaches_m, strict=True)):
            sill = 2 / 3 * self.signal / len(form.units)
            parameters[1 + 2 * index : 3 + 2 * index] = np.log([sill, reach_m / unit.reach_m()])
        return parameters

    def _bounds(self, form: Form) -> tuple[Floats, Floats]:
        bounds = [(LEAST_NUGGET_SHARE * self.variance, np.inf)]
        for unit in form.units:
            reaches_m = np.array([self.spacing_m / 4, 30 * self.extent_m])
            bounds.append(tuple(np.log(self.variance * np.array([1e-6, 1e4]))))
            bounds.append(tuple(np.log(reaches_m / unit.reach_m())))
        bounds += [(-_MOST_ANISOTROPY, _MOST_ANISOTROPY)] * (2 * form.anisotropic)
        bounds += [(-7.0, 7.0)] * self._further_groups
        lower, upper = np.array(bounds).T
        return lower, upper

    def maximise(
        self,
        form: Form,
        start: Floats,
        *,
        prior: Prior | None = None,
        tolerance: float = 1e-9,
        needed: float = -np.inf,
    ) -> Evaluation:
        """Climb until a step promises less than `tolerance`, or `needed` is out of reach."""
        lower, upper = self._bounds(form)
        prior = prior or Prior(start, np.zeros(len(start)))
        # Steps are limited in these units: the variance for the nugget, and 1 for the rest.
        units = np.append(self.variance, np.ones(len(start) - 1))
        here = self.at(form, np.clip(start, lower, upper))
        for _ in range(200):
            position = here.parameters
            height = here.log_likelihood - prior.penalty(position)
            gradient, information = here.slope()
            gradient = (gradient - prior.precision * (position - prior.centre)) * units
            information = (information + np.diag(prior.precision)) * np.outer(units, units)
            room = (lower - position) / units, (upper - position) / units
            step = newton_step(gradient, information, *room)
            promised = gradient @ step - step @ information @ step / 2
            if promised < tolerance or height + 4 * promised + 0.5 < needed:
                break
            for length in (1.0, 0.4, 0.1, 0.02, 0.002):
                try:
                    there = self.at(form, np.clip(position + length * step * units, lower, upper))
                except np.linalg.LinAlgError:
                    continue
                gained = there.log_likelihood - prior.penalty(there.parameters) - height
                if gained > 0:
                    here = there
                    break
            else:
                break
            if max(gained, promised / 10) < tolerance:
                break
        return here


def newton_step(gradient: Floats, information: Floats, least: Floats, most: Floats) -> Floats:
    """The Newton step within bounds, damped until no parameter moves by more than 1."""
    damping = 1e-9
    while True:
        step, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
        matrix = information + np.diag(damping + 1e-10 * information.diagonal())
        free &= ~((least >= 0) & (gradient < 0) | (most <= 0) & (gradient > 0))
        while free.any():
            pull = gradient[free] - matrix[free][:, ~free] @ step[~free]
            step[free] = np.linalg.solve(matrix[free][:, free], pull)
            beyond = (step < least) | (step > most)
            if not beyond.any():
                break
            step, free = np.clip(step, least, most), free & ~beyond
        rises = gradient @ step - step @ information @ step / 2 >= 0
        if (np.abs(step).max() <= 1 and rises) or damping > 1e12:
            return step
        damping = max(3 * damping, 0.01)


def compact_blocks(xy_m: Floats, rows: Rows, size: int) -> list[Rows]:
    """Split rows into compact groups of at most `size`, by cutting across the longer side."""
    count = math.ceil(len(rows) / size)
    if count <= 1:
        return [rows]
    points = xy_m[rows]
    order = rows[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    cut = len(rows) * (count // 2) // count
    return compact_blocks(xy_m, order[:cut], size) + compact_blocks(xy_m, order[cut:], size)
