"""Components of variance in a nested survey, by REML (Metcalfe et al. 2016, eq. 1 and 2).

A value is the mean plus one independent effect for each group that holds its sample, from the
main station down to the sample itself. The likelihood is the REML one of `geostats.likelihood`,
worked out in one sweep up the design's tree and one down, so the cost is linear in the samples.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import nnls

from geostats.covariance import Floats
from geostats.errors import GeostatsError

Groups = NDArray[np.intp]

# As a share of the variance. It keeps the likelihood finite when neighbours are all equal.
LEAST_RESIDUAL = 1e-9
_COMPLEX_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class Nesting:
    """A nested design. Its scales are the stages, coarse to fine, and then the single sample.

    Attributes:
        order: The samples in an order that keeps every group together.
        parents: For each scale, the coarser group that holds each of its groups, ascending.
    """

    order: Groups
    parents: tuple[Groups, ...]

    @classmethod
    def of(cls, stages: Sequence[Iterable[Hashable]]) -> Nesting:
        """From each sample's label at each stage. Labels need differ only within their parent."""
        codes = []
        for labels in stages:
            seen: dict[Hashable, int] = {}
            codes.append([seen.setdefault(label, len(seen)) for label in labels])
        if len({len(code) for code in codes}) != 1 or not codes[0]:
            raise GeostatsError("Give at least one stage, each with one label for every sample.")
        order = np.lexsort(codes[::-1])
        starts = np.arange(len(order)) == 0
        parents = []
        for code in (*np.array(codes)[:, order], order):
            above = np.cumsum(starts) - 1
            starts[1:] |= np.diff(code) != 0
            parents.append(above[starts])
        return cls(order, tuple(parents))

    def __len__(self) -> int:
        return len(self.order)

    @property
    def counts(self) -> Groups:
        """The number of groups at each scale."""
        return np.array([len(parent) for parent in self.parents])

    @property
    def degrees_of_freedom(self) -> Groups:
        """The number of independent comparisons at each scale."""
        return np.diff(self.counts, prepend=1)

    def groups(self, scale: int) -> Groups:
        """The group of each sample at one scale."""
        group = np.argsort(self.order)
        for parent in self.parents[:scale:-1]:
            group = parent[group]
        return group

    def information(self, components: ArrayLike) -> Floats:
        """The expected REML information, 0.5 tr(P V_i P V_j), if these were the components.

        Its inverse is the covariance of their estimates. It needs no data, so designs can be
        compared before going to the field (Lark 2011).
        """
        variances = np.asarray(components, np.float64)
        if variances.shape != (len(self.parents),) or not variances[-1] > 0:
            raise GeostatsError(
                f"Give {len(self.parents)} components, coarse to fine, with a positive residual."
            )
        return NestedLikelihood(self, np.zeros((len(self), 1))).information(variances)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The likelihood at one set of components. Its gradient is (`squares` - `traces`) / 2."""

    log_likelihood: float
    squares: Floats
    traces: Floats
    mean: Floats
    mean_covariance: Floats

    @property
    def gradient(self) -> Floats:
        """The derivative of the log-likelihood by each parameter."""
        return (self.squares - self.traces) / 2


class NestedLikelihood:
    """The REML likelihood of one variable or two, given as columns.

    The parameters run coarse to fine: a variance for each scale or, for two variables, the first
    one's variance, their covariance and the second one's variance.
    """

    def __init__(self, nesting: Nesting, columns: Floats) -> None:
        self.nesting = nesting
        # For each scale, where each parent's groups begin.
        self._starts = [np.flatnonzero(np.diff(parent, prepend=-1)) for parent in nesting.parents]
        self._values = columns[nesting.order, :, None]
        self._basis = (
            np.ones((1, 1, 1))
            if columns.shape[1] == 1
            else np.array([[[1.0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
        )

    def at(self, parameters: NDArray[Any]) -> Sweep | None:
        """Evaluate; None if some group's covariance matrix would not be positive definite."""
        values, nesting = self._values, self.nesting
        count, width = values.shape[:2]
        eye = np.eye(width)
        effects = np.tensordot(parameters.reshape(-1, len(self._basis)), self._basis, 1)
        deviance = count * _log_determinant(effects[-1]) + (count - 1) * width * math.log(math.tau)
        if np.isnan(deviance):
            return None

        # Upward: 1' V^-1 1 and 1' V^-1 z of each group's samples, given all coarser effects.
        weight = np.broadcast_to(np.linalg.inv(effects[-1]), (count, width, width))
        total = weight @ values
        deviance += (values * total).sum()
        levels = [(weight, total)]
        for effect, first in zip(effects[-2::-1], self._starts[:0:-1], strict=True):
            weight, total = np.add.reduceat(weight, first), np.add.reduceat(total, first)
            growth = eye + weight @ effect
            deviance += _log_determinant(growth)
            if np.isnan(deviance):
                return None
            shrink = np.linalg.inv(growth)
            deviance -= (total * (effect @ shrink @ total)).sum()
            weight, total = shrink @ weight, shrink @ total
            levels.append((weight, total))
        mean_covariance = np.linalg.inv(weight.sum(axis=0))
        mean = mean_covariance @ total.sum(axis=0)
        deviance -= _log_determinant(mean_covariance) + (mean * total.sum(axis=0)).sum()

        # Downward: the estimate and error of all that lies above each group.
        above, error = mean[None], mean_covariance[None]
        squares, traces = [], []
        for effect, parent in zip(effects, nesting.parents, strict=True):
            weight, total = levels.pop()
            above, error = above[parent], error[parent]
            pull = total - weight @ above
            projected = weight - weight @ error @ weight
            squares.append(pull[..., 0].T @ pull[..., 0])
            traces.append(projected.sum(axis=0))
            shared = effect @ weight @ error
            above = above + effect @ pull
            error = error + effect - shared - shared.mT - effect @ projected @ effect
        by_square, by_trace = np.tensordot([squares, traces], self._basis, ((2, 3), (1, 2)))
        return Sweep(
            -0.5 * float(deviance.real),
            by_square.ravel(),
            by_trace.ravel(),
            mean[:, 0],
            mean_covariance,
        )

    def information(self, parameters: Floats) -> Floats:
        """The expected information: minus half the derivative of tr(P V_i), by a complex step."""
        steps = _COMPLEX_STEP * np.abs(parameters).max() * np.eye(len(parameters))
        rows = []
        for step in steps:
            if (sweep := self.at(parameters + 1j * step)) is None:
                raise GeostatsError("These components are too negative for this design.")
            rows.append(sweep.traces.imag / (-2 * steps[0, 0]))
        return np.array(rows)

    def climb(
        self, start: Floats, *, least: Floats | None = None, held: int | None = None
    ) -> tuple[Floats, Sweep]:
        """Fisher scoring, within lower bounds or without, leaving the parameter `held` alone."""
        free = np.arange(len(start)) != held
        position, here = start, self.at(start)
        for _ in range(500):
            if here is None:
                break
            gradient, step = here.gradient[free], np.zeros(len(start))
            information = self.information(position)[free][:, free]
            room = None if least is None else (position - least)[free]
            try:
                step[free] = _scoring_step(gradient, information, room)
            except np.linalg.LinAlgError:
                break
            promised = gradient @ step[free]
            for length in 0.5 ** np.arange(20 if promised > 1e-12 else 0):
                there = self.at(position + length * step)
                if there and there.log_likelihood > here.log_likelihood:
                    position, here = position + length * step, there
                    break
            else:
                if promised < 1e-4:
                    return position, here
                break
        raise GeostatsError(
            "The likelihood of the components has no maximum"
            + (" if they may be negative. Keep them at 0 or more." if least is None else ".")
        )


def _log_determinant(matrices: NDArray[Any]) -> Any:
    """Summed over matrices of order 1 or 2 with real eigenvalues; NaN unless all are positive."""
    determinant = np.linalg.det(matrices)
    positive = (determinant.real > 0) & (np.trace(matrices, axis1=-2, axis2=-1).real > 0)
    return np.log(determinant).sum() if positive.all() else math.nan


def _scoring_step(gradient: Floats, information: Floats, room: Floats | None) -> Floats:
    unit = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-300))
    root = np.linalg.cholesky(information * np.outer(unit, unit)).T
    target = np.linalg.solve(root.T, gradient * unit)
    if room is None:
        return unit * np.linalg.solve(root, target)
    return unit * nnls(root, target + root @ (room / unit))[0] - room


@dataclass(frozen=True, eq=False)
class Components:
    """Components of variance, coarse to fine with the residual last, in squared units of the data.

    `covariance` is that of their estimates, from the expected information.
    """

    variances: Floats
    covariance: Floats
    mean: float
    mean_standard_error: float
    log_likelihood: float

    @property
    def standard_errors(self) -> Floats:
        """Of each component. A rough guide only, where a component is near 0."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def accumulated(self) -> Floats:
        """The semivariance at each scale's distance: its component and all finer ones.

        Negative components count as 0, as in Metcalfe et al. (2016, fig. 4).
        """
        return np.cumsum(np.maximum(self.variances, 0)[::-1])[::-1]


def standardised(values: ArrayLike, nesting: Nesting) -> tuple[Floats, float, float]:
    """Values with mean 0 and variance 1, then their mean and sd. Refuses what cannot be fitted."""
    z = np.ma.asarray(values, np.float64).filled(np.nan)
    if z.shape != (len(nesting),) or not np.isfinite(z).all():
        raise GeostatsError(f"Give one finite value for each of the {len(nesting)} samples.")
    if not nesting.degrees_of_freedom.all():
        raise GeostatsError(
            f"Scale {nesting.degrees_of_freedom.argmin() + 1} of {len(nesting.parents)} divides no "
            "group of the scale above it, so its variance cannot be estimated."
        )
    if not np.ptp(z):
        raise GeostatsError(f"Every value is {z[0]:g}, so there is no variance to divide.")
    return (z - z.mean()) / z.std(), float(z.mean()), float(z.std())


def fit_components(values: ArrayLike, nesting: Nesting, *, negative: bool = False) -> Components:
    """Divide the variance of the values among the scales of a design.

    Components are at least 0, as in R's lme4 (Bates et al. 2015). With `negative` they may fall
    below, as in Metcalfe et al. (2016, table 5), which keeps the small ones unbiased.
    """
    z, centre, sd = standardised(values, nesting)
    scales = len(nesting.parents)
    likelihood = NestedLikelihood(nesting, z[:, None])
    least = np.append(np.zeros(scales - 1), LEAST_RESIDUAL)
    shares, found = likelihood.climb(np.full(scales, 1 / scales), least=least)
    shares = np.where(shares < LEAST_RESIDUAL / 10, 0.0, shares)
    if negative:
        shares, found = likelihood.climb(shares)
    return Components(
        shares * sd**2,
        np.linalg.inv(likelihood.information(shares)) * sd**4,
        centre + sd * float(found.mean[0]),
        sd * math.sqrt(found.mean_covariance[0, 0]),
        found.log_likelihood - (len(z) - 1) * math.log(sd),
    )
