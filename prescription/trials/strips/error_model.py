"""The error model of a strip trial, and its likelihood (Hurley et al. 2004, eq. 8).

    cov(i, j) = s_i s_j [C0 same point + C1 exp(-(d / a)^2) + Cx same rate + Cs same strip]

ln s is a sum of effects, such as one for the site and one for the strip. The likelihoods and the
search are those of `geostats.likelihood`, whose models have neither shared effects nor crossed
variances.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import blas, cho_solve, lapack, solve_triangular

from geostats.likelihood import newton_step
from prescription.base.arrays import Bools, Floats, Ints

# The parameters are C0, ln C1, ln a, Cx, Cs, and then the effects on ln s.
NUGGET, LOG_SILL, LOG_RANGE, TREATMENT, STRIP, EFFECTS = range(6)
_LEAST_NUGGET = 1e-6
_MOST_EFFECT = 3.0
_REMEMBERED_STEPS = 6
# Farther out, correlations would be subnormal numbers, which are very slow to multiply.
_FARTHEST = 49.0


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Yields on a scale where their error has a variance near 1, and how they are related.

    Attributes:
        design: A column for each coefficient of the mean.
        squared_m2: The squared distance between each two points.
        treatment: Each point's rate, numbered from 0.
        strip: Each point's strip, numbered from 0.
        effects: A column for each effect on ln s.
        free: Which parameters are estimated. The others stay as they start.
        restricted: Whether the likelihood is REML's.
    """

    values: Floats
    design: Floats
    squared_m2: Floats
    treatment: Ints
    strip: Ints
    effects: Floats
    free: Bools
    restricted: bool = False

    @cached_property
    def members(self) -> tuple[Floats, Floats]:
        """Indicator columns of the treatments and of the strips."""
        return indicators(self.treatment), indicators(self.strip)

    @cached_property
    def bounds(self) -> Floats:
        """The least and the greatest of each parameter, as two rows."""
        extent_m = math.sqrt(self.squared_m2.max())
        fixed = [
            (_LEAST_NUGGET, np.inf),
            (-12.0, 7.0),
            (math.log(extent_m / 2000), math.log(3 * extent_m)),
            (0.0, np.inf),
            (0.0, np.inf),
        ]
        return np.array(fixed + [(-_MOST_EFFECT, _MOST_EFFECT)] * self.effects.shape[1]).T

    def maximise(self, start: Floats, tolerance: float) -> ErrorFit:
        """Climb by Newton steps on the average information, until they gain under `tolerance`."""
        here, free = ErrorFit(self, start), self.free
        path = [(start[free], here.gradient()[free])]
        for _ in range(200):
            position, step, gradient = here.parameters, np.zeros(len(start)), path[-1][1]
            information = _corrected(here.information[np.ix_(free, free)], path)
            step[free] = newton_step(gradient, information, *(self.bounds - position)[:, free])
            promised = float(step[free] @ (gradient - information @ step[free] / 2))
            for length in (1.0, 0.4, 0.1, 0.02) if promised >= tolerance else ():
                there = ErrorFit(self, np.clip(position + length * step, *self.bounds))
                if there.log_likelihood > here.log_likelihood:
                    here = there
                    path = [
                        *path[-_REMEMBERED_STEPS:],
                        (here.parameters[free], here.gradient()[free]),
                    ]
                    break
            else:
                if len(path) == 1:
                    break
                # A correction can mislead, so only the plain information may end the climb.
                path = path[-1:]
        return here


def indicators(group: Ints) -> Floats:
    """A column for each group, with 1 in its rows."""
    return (group[:, None] == np.arange(group.max() + 1)).astype(np.float64)


@dataclass(frozen=True)
class FTest:
    """An F test, with the degrees of freedom of its numerator and its denominator."""

    statistic: float
    degrees_of_freedom: tuple[int, float]
    p_value: float


class ErrorFit:
    """The model at one vector of parameters, with the mean's coefficients profiled out.

    It works on values divided by s, whose covariance is the bracket R of the equation.
    """

    def __init__(self, model: ErrorModel, parameters: Floats) -> None:
        self.model, self.parameters = model, parameters
        self.sd = np.exp(model.effects @ parameters[EFFECTS:])
        self._spatial = np.exp(parameters[LOG_SILL] - self._reach())
        matrix = self._spatial.copy()
        for share, group in zip(
            parameters[TREATMENT:EFFECTS], (model.treatment, model.strip), strict=True
        ):
            if share:
                np.add(matrix, share, out=matrix, where=group[:, None] == group)
        matrix.flat[:: len(matrix) + 1] += parameters[NUGGET]
        self._lower = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)[0]
        white = self._whiten(np.column_stack([model.values, model.design]) / self.sd[:, None])
        self._basis, self._root = np.linalg.qr(white[:, 1:])
        explained = self._basis.T @ white[:, 0]
        self.coefficients: Floats = solve_triangular(self._root, explained)
        self._residuals = white[:, 0] - self._basis @ explained
        deviance = self._residuals @ self._residuals + len(white) * math.log(math.tau)
        deviance += 2 * np.log(self._lower.diagonal() * self.sd).sum()
        if model.restricted:
            deviance += np.log(self._root.diagonal() ** 2 / math.tau).sum()
        self.log_likelihood = -0.5 * float(deviance)

    @cached_property
    def covariance(self) -> Floats:
        """Of the coefficients, were the parameters known."""
        return cho_solve((self._root, False), np.eye(len(self._root)))

    @cached_property
    def information(self) -> Floats:
        """The average information of the parameters (Gilmour, Thompson and Cullis 1995)."""
        return self._beyond_mean(self._own_moves) / 2

    def gradient(self) -> Floats:
        """Of the log-likelihood."""
        model = self.model
        # One triangle of R^-1, or for REML of its projection, with half the diagonal.
        half, kept = lapack.dpotri(self._lower, lower=True)[0], np.ones(len(self.sd))
        if model.restricted:
            solved = self._whiten(self._basis, transposed=True)
            half = blas.dsyrk(-1.0, solved, 1.0, half, lower=True, overwrite_c=True)
            kept -= np.sum(solved * (self._lower @ self._basis), axis=1)
        half = half.T
        half.flat[:: len(half) + 1] /= 2
        traces = [half.trace(), np.vdot(half, self._spatial), np.vdot(half, self._by_range)]
        traces += [np.vdot(members, half @ members) for members in model.members]
        return self._residuals @ self._own_moves / 2 - np.append(traces, kept @ model.effects)

    def allowance(self, contrast: Floats) -> tuple[float, float]:
        """What not knowing the parameters costs one linear function of the coefficients.

        Returns the factor on its variance (Kenward and Roger 1997, to first order) and its degrees
        of freedom (Satterthwaite 1946). Parameters that rest on a bound count as known.
        """
        weights = self._basis @ solve_triangular(self._root, contrast, trans=1)
        variance = weights @ weights
        if not variance:
            return 1.0, len(weights)
        moves, covariance = self._moves(weights)[:, self._interior], self._parameter_covariance
        change = weights @ moves
        factor = 1 + 2 * np.vdot(covariance, self._beyond_mean(moves)) / variance
        freedom = 2 * variance**2 / max(change @ covariance @ change, 1e-12 * variance**2)
        return float(factor), float(np.clip(freedom, 2, len(weights) - len(contrast)))

    def f_test(self, contrasts: Floats) -> FTest:
        """Wald's test that several linear functions of the coefficients, one a row, are all 0.

        It allows for the parameters being estimates, as `allowance` does for one function.
        """
        # Principal axes are the same however the rows are written, as when sites change order.
        basis = np.linalg.qr(contrasts.T)[0].T
        variances, axes = np.linalg.eigh(basis @ self.covariance @ basis.T)
        independent = (axes / np.sqrt(variances)).T @ basis
        factors, freedoms = np.array([self.allowance(row) for row in independent]).T
        statistic = float(np.sum((independent @ self.coefficients) ** 2) / factors.sum())
        freedom = len(contrasts), float(1 / np.mean(1 / freedoms))
        return FTest(statistic, freedom, float(special.fdtrc(*freedom, statistic)))

    @cached_property
    def _interior(self) -> Bools:
        least, most = self.model.bounds
        return self.model.free & (self.parameters > least + 1e-9) & (self.parameters < most - 1e-9)

    @cached_property
    def _parameter_covariance(self) -> Floats:
        """The covariance of the estimates of the free parameters that are not on a bound."""
        information = self.information[np.ix_(self._interior, self._interior)]
        return np.linalg.pinv(information, rtol=1e-9, hermitian=True)

    def _reach(self) -> Floats:
        reach = self.model.squared_m2 * math.exp(-2 * self.parameters[LOG_RANGE])
        return np.minimum(reach, _FARTHEST, out=reach)

    @cached_property
    def _by_range(self) -> Floats:
        return 2 * self._reach() * self._spatial

    @cached_property
    def _own_moves(self) -> Floats:
        return self._moves(self._residuals)

    def _whiten(self, columns: Floats, transposed: bool = False) -> Floats:
        return blas.dtrsm(1.0, self._lower, columns, lower=True, trans_a=transposed)

    def _moves(self, white: Floats) -> Floats:
        """L^-1 (dV / d parameter) L^-T times a vector, for each parameter, where V = L L'."""
        effects = self.model.effects
        solved = self._whiten(white[:, None], transposed=True)[:, 0]
        columns = [solved, self._spatial @ solved, self._by_range @ solved]
        columns += [members @ (solved @ members) for members in self.model.members]
        moves = self._whiten(np.column_stack([*columns, effects * (self._lower @ white)[:, None]]))
        moves[:, EFFECTS:] += self._lower.T @ (effects * solved[:, None])
        return moves

    def _beyond_mean(self, white: Floats) -> Floats:
        shared = self._basis.T @ white
        return white.T @ white - shared.T @ shared


def _corrected(information: Floats, path: Sequence[tuple[Floats, Floats]]) -> Floats:
    """The information, bent by BFGS updates to agree with the gradients along the path.

    Uncorrected, it misjudges the variances of strips where the field is smooth, and steps crawl.
    """
    for (before, slope_before), (after, slope_after) in itertools.pairwise(path):
        step, fall = after - before, slope_before - slope_after
        foreseen = information @ step
        if step @ fall > 0.02 * step @ foreseen > 0:
            information = information + np.outer(fall, fall) / (step @ fall)
            information -= np.outer(foreseen, foreseen) / (step @ foreseen)
    return information
