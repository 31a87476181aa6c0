"""From what a map shows to plants per m²."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, gammaln

from geostats.grid import Grid
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.base.units import SMALL_AREA
from prescription.imagery.options import DenseMapOptions, DroneOptions, Meaning
from prescription.survey.samples import Survey

STATED_FACTOR_ERROR = 0.3
"""Relative standard deviation of a factor that the user states. An assumption."""

_LEAST_COUNTS = 6
_ENOUGH_COUNTS = 20
_SIGNIFICANT = 1.92  # The gain in log-likelihood that one parameter brings by chance 1 time in 20.
_LOG_SHAPES = (-4.0, 7.0)


@dataclass(frozen=True, eq=False)
class GroundFit:
    """The counts behind a calibration, and the map's value at each."""

    mapped: Floats
    counted_m2: Floats
    quadrat_m2: Floats
    explained: float
    """The share of the variance of the counts that the line explains."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Expected density = `background_m2` + `factor_m2` x the map's value.

    Attributes:
        scatter: Coefficient of variation of a cell's true density about that line.
        shared_error: Relative standard deviation of an error that the whole field shares.
    """

    factor_m2: float
    background_m2: float = 0.0
    scatter: float = 0.0
    shared_error: float = 0.0
    ground: GroundFit | None = None

    @property
    def scatter_range(self) -> Floats:
        """The multiples of the line between which 8 cells in 10 lie."""
        return gammaincinv(self.scatter**-2, np.array([0.1, 0.9])) * self.scatter**2

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Mean and variance of density, from those of the map's value."""
        mean_m2 = self.background_m2 + self.factor_m2 * mean
        variance_m4 = self.factor_m2**2 * variance
        return mean_m2, variance_m4 + self.scatter**2 * (mean_m2**2 + variance_m4)


def require_calibration(source: str, meaning: Meaning, options: DenseMapOptions) -> None:
    """Refuse settings that do not lead to plants per m², before any long reading."""
    if meaning == "density" and options.full_density:
        raise InputError(
            "{source} already gives plants, so {--full-density} has no use. To rescale it, use "
            "{--divide-by}, {--missed} or {--ground-counts}.",
            "full_density",
            source=source,
        )
    if meaning != "density" and not (options.full_density or options.ground_counts):
        if not (options.needs.densities or options.background):
            return
        place = {
            "cover": "where weeds cover all the ground",
            "probability": "where the probability is 1",
            "mask": "on ground that is marked as weed",
        }[meaning]
        unit = SMALL_AREA.unit(options.unit_system)
        raise InputError(
            "{source} shows where weeds are, but the dose depends on their number. Add either "
            "{--full-density N}, the plants per {unit} {place}, or {--ground-counts FILE}, with "
            "some {enough} quadrat counts from clean to thick. Or spray by rule, with "
            "{--spray-above any}.",
            "full_density",
            source=source,
            unit=unit,
            place=place,
            enough=_ENOUGH_COUNTS,
        )


def stated_calibration(options: DroneOptions, counted_m2: float | None = None) -> Calibration:
    """The user's factor; else the plants counted on a picture's m² of weed; else none."""
    if counted_m2 and not options.full_density:
        return Calibration(counted_m2, shared_error=STATED_FACTOR_ERROR)
    error = STATED_FACTOR_ERROR if options.full_density else 0.0
    return Calibration(options.full_density or 1.0, shared_error=error)


def fit_calibration(
    survey: Survey, source: str, values: Floats, grid: Grid, remarks: Remarks
) -> Calibration:
    """Fit the line to ground counts, given the map's values on a grid with NaN where unseen.

    Counts are Poisson about a true density that is gamma about the line: negative binomial.
    So the chance of the count in a small quadrat is not taken for scatter of the field.
    """
    row, column = grid.cell_of(survey.xy_m.astype(np.float64))
    padded = np.pad(values, 1, constant_values=np.nan)
    mapped = padded[(row + 1).clip(0, grid.rows + 1), (column + 1).clip(0, grid.columns + 1)]
    usable = ~np.isnan(mapped)
    quadrat_m2 = np.ones(len(mapped)) if survey.quadrat_m2 is None else survey.quadrat_m2
    mapped, counted_m2, quadrat_m2 = mapped[usable], survey.density_m2[usable], quadrat_m2[usable]
    _check_counts(source, mapped, counted_m2, len(usable), remarks)
    counts = counted_m2 * quadrat_m2
    design = np.column_stack([np.ones(len(mapped)), mapped])
    line, shape, likelihood = _negative_binomial(counts, design * quadrat_m2[:, None])
    flat_likelihood = _negative_binomial(counts, quadrat_m2[:, None])[2]
    if likelihood - flat_likelihood < _SIGNIFICANT:
        remarks.warn(
            "The counts in {source} do not rise clearly with the map, so the calibrated map is "
            "nearly flat or unreliable. Check that both show the same weeds at the same places.",
            source=source,
        )
    if np.mean(values[~np.isnan(values)] > 2 * mapped.max()) > 0.02:
        remarks.warn(
            "Parts of the map show more than twice as much as any place in {source}, so the "
            "calibration is stretched there. Count in the thickest patches too.",
            source=source,
        )
    expected = design @ line * quadrat_m2
    weights = quadrat_m2**2 / (expected + expected**2 / shape)
    typical = np.array([1.0, np.nanmean(values)])
    variance = typical @ np.linalg.pinv(design.T * weights @ design) @ typical
    variance *= len(counts) / (len(counts) - 2)
    explained = 1 - np.mean((counted_m2 - design @ line) ** 2) / (counted_m2.var() or math.inf)
    return Calibration(
        float(line[1]),
        float(line[0]),
        shape**-0.5,
        min(math.sqrt(variance) / float(typical @ line), 1.0),
        GroundFit(mapped, counted_m2, quadrat_m2, max(float(explained), 0.0)),
    )


def _check_counts(
    source: str, mapped: Floats, counted_m2: Floats, given: int, remarks: Remarks
) -> None:
    if len(mapped) < _LEAST_COUNTS:
        raise InputError(
            "Only {count} of the {given} counts in {source} lie on ground that the map "
            "shows, and a calibration needs {least}. Check their positions and CRS.",
            "ground_counts",
            count=len(mapped),
            given=given,
            source=source,
            least=_LEAST_COUNTS,
        )
    if not counted_m2.any() or np.ptp(mapped) <= 1e-9 * mapped.max():
        fault = "the map is the same at all of them" if counted_m2.any() else "all are 0"
        raise InputError(
            "The counts in {source} cannot calibrate the map: {fault}. Count on both clean and "
            "weedy ground.",
            "ground_counts",
            source=source,
            fault=fault,
        )
    if left_out := given - len(mapped):
        remarks.warn(
            "{left_out} of the counts in {source} lie on unseen ground and were not used.",
            left_out=left_out,
            source=source,
        )
    if len(mapped) < _ENOUGH_COUNTS:
        remarks.warn(
            "{count} counts give only a rough calibration. Try for {enough}.",
            count=len(mapped),
            enough=_ENOUGH_COUNTS,
        )


def _negative_binomial(counts: Floats, design: Floats) -> tuple[Floats, float, float]:
    """Positive coefficients of the mean, the shape, and the log-likelihood at its maximum."""
    from scipy.optimize import minimize

    even = counts.mean() / design.mean(axis=0) / design.shape[1]

    def cost(logs: Floats) -> float:
        mean, shape = design @ (even * np.exp(logs[:-1])), math.exp(logs[-1])
        terms = gammaln(counts + shape) - gammaln(shape) - shape * np.log1p(mean / shape)
        return -float(np.sum(terms - counts * np.log1p(shape / mean)))

    bounds = [(-12.0, 6.0)] * len(even) + [_LOG_SHAPES]
    best = minimize(
        cost, np.zeros(len(bounds)), method="L-BFGS-B", jac="3-point", bounds=bounds, tol=1e-13
    )
    return even * np.exp(best.x[:-1]), math.exp(best.x[-1]), -float(best.fun)
