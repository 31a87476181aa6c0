"""Linear regression with spatially correlated errors: generalised least squares."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from geostats.covariance import Floats, Model
from geostats.errors import GeostatsError
from geostats.fitting import form_of, maximum, tidy_model
from geostats.likelihood import Likelihood, Method, compact_blocks
from geostats.samples import Samples, design_matrix, drift_residuals, require_spread
from geostats.threads import serial_blas

_EXACT_SEARCH = 800
_EXACT_ANSWER = 4000
_BLOCK_SAMPLES = 250
_MOST_SEARCH_BLOCKS = 16


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted regression. Coefficients are the intercept, then one for each drift column.

    `model` is the covariance of the errors in the first group, and `sd_ratios` gives each
    group's standard deviation relative to that one's.
    """

    coefficients: Floats
    covariance: Floats
    model: Model
    sd_ratios: Mapping[Hashable, float]
    log_likelihood: float
    parameters: int

    @property
    def standard_errors(self) -> Floats:
        """Standard error of each coefficient."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def aic(self) -> float:
        """Akaike's criterion; lower is better. Compare different drifts by "ml" fits only."""
        return 2 * self.parameters - 2 * self.log_likelihood


def regress(
    samples: Samples,
    kinds: str = "exp",
    *,
    method: Method = "reml",
    groups: Iterable[Hashable] | None = None,
    anisotropic: bool = False,
    shape: float | None = None,
) -> Regression:
    """Regress the values on the drift, with errors of a nugget plus the structures in `kinds`.

    "nug" alone gives independent errors. `groups` labels each sample, and gives each group its
    own error standard deviation. Results follow `gls` of R's nlme (Pinheiro and Bates 2000),
    including its factor n / (n - p) on the coefficients' covariance after an "ml" fit.

    Above 800 samples the covariance parameters are estimated from blocks of neighbours taken
    as independent. Above 4,000, so are the coefficients and the likelihood.
    """
    form, name = form_of(kinds, shape, anisotropic), method.lower()
    if form.units:
        require_spread(samples)
    count, terms = design_matrix(samples).shape
    labels = [None] * count if groups is None else list(groups)
    if len(labels) != count:
        raise GeostatsError(f"There are {len(labels)} group labels for {count} samples.")
    levels = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    parameters = terms + form.size + len(levels) - 1
    if count <= parameters:
        raise GeostatsError(f"{count} samples are too few to estimate {parameters} parameters.")
    if np.abs(drift_residuals(samples)).max() <= 1e-12 * np.abs(samples.values).max():
        raise GeostatsError("The drift explains the values exactly, so there is no error to fit.")
    group = np.array([levels[label] for label in labels])

    def likelihood_in_blocks(size: int, most: int) -> Likelihood:
        blocks = compact_blocks(samples.xy_m, np.arange(count), size if form.units else 64)
        some = blocks[:: math.ceil(len(blocks) / most)] if form.units else blocks
        rows = np.concatenate(some)
        complete = np.linalg.matrix_rank(design_matrix(samples)[rows]) == terms
        complete = complete and len(set(group[rows])) == len(levels)
        return Likelihood(samples, some if complete else blocks, method=name, group=group)

    with serial_blas():
        size = count if count <= _EXACT_SEARCH else _BLOCK_SAMPLES
        likelihood = likelihood_in_blocks(size, _MOST_SEARCH_BLOCKS)
        found = maximum(likelihood, form)
    if count > _EXACT_SEARCH:
        size = count if count <= _EXACT_ANSWER else 2 * _BLOCK_SAMPLES
        found = likelihood_in_blocks(size, count).at(form, found.parameters)

    # The fit used centred and scaled columns; return to the caller's own.
    spread = samples.drift.std(axis=0)
    back = np.diag(np.append(1.0, 1 / spread))
    back[0, 1:] = -samples.drift.mean(axis=0) / spread
    covariance = back @ found.coefficient_covariance @ back.T
    ratios = np.exp(np.append(0.0, found.parameters[form.size :]))
    return Regression(
        back @ found.coefficients,
        covariance * (count / (count - terms) if name == "ml" else 1.0),
        tidy_model(found, likelihood),
        {} if groups is None else dict(zip(levels, ratios.tolist(), strict=True)),
        found.log_likelihood - (float(np.log(spread).sum()) if name == "reml" else 0.0),
        parameters,
    )
