"""What a reader should know before trusting a kriged map."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from geostats import CrossValidation, Prediction
from prescription.arrays import Floats
from prescription.mapping.contenders import Contender
from prescription.mapping.options import KrigingOptions
from prescription.mapping.variable import Variable

_USE_UNIFORM = "Treat the field as one, with a uniform rate, or sample more closely."


def map_cautions(
    variable: Variable, chosen: Contender, estimate: Floats, options: KrigingOptions
) -> Iterator[str]:
    """Warnings about the model, the estimates and the scale."""
    fit, validation, values = chosen.fit, chosen.validation, variable.values
    yield from fit.notes
    if not np.ptp(values):
        if not fit.notes:
            yield f"Every value is {values[0]:g}, so there is no variation to map."
    elif not chosen.samples.drift.size and not fit.has_pattern:
        yield f"The map is flat. {_USE_UNIFORM}"
    elif validation and validation.skill < 0.02:
        yield f"The map predicts left-out samples no better than their mean does. {_USE_UNIFORM}"
    lowest = np.nanmin(estimate)
    if values.min() >= 0 and lowest < -1e-9 * values.max():
        yield (
            f"No value is below zero, but {np.sum(estimate < 0):,} estimates are, down to "
            f"{lowest:.3g}. --transform log or normal-score cannot go negative."
        )
    if validation and len(values) >= 30 and not 0.5 < validation.msdr < 2:
        size = "small" if validation.msdr > 1 else "large"
        yield (
            f"The variances are too {size}: cross-validation gives an MSDR of "
            f"{validation.msdr:.2g} where 1 is right. Check that the model is that of "
            f"{variable.label}."
        )
    yield from _scale_cautions(variable, validation, estimate, options)


def _scale_cautions(
    variable: Variable,
    validation: CrossValidation | None,
    estimate: Floats,
    options: KrigingOptions,
) -> Iterator[str]:
    """Signs that the values are far from normal on the chosen scale."""
    values = variable.values
    if options.transform == "log" and np.nanmax(estimate) > 2 * values.max():
        yield (
            f"Back from logarithms, estimates reach {np.nanmax(estimate):.3g}, far above the "
            f"highest value, {values.max():.3g}. Try --transform normal-score."
        )
    elif options.transform == "log" and validation and len(values) >= 30:
        left_out = variable.scale.back(Prediction(validation.estimate, validation.variance))
        if abs(bias := left_out.estimate.mean() / values.mean() - 1) > 0.15:
            yield (
                f"Back from logarithms, estimates of left-out samples average {abs(bias):.0%} too "
                f"{'high' if bias > 0 else 'low'}. Try --transform normal-score."
            )
    if options.threshold is not None and options.chance == "gaussian" and np.ptp(values):
        scaled = variable.samples.values
        skewed = abs(np.mean(((scaled - scaled.mean()) / scaled.std()) ** 3)) > 1
        tied = np.mean(values == options.threshold) > 0.1
        if (skewed or tied) and options.transform != "normal-score":
            fault = f"many values equal {options.threshold:g}" if tied else "the values are skewed"
            yield (
                f"The chance of exceeding assumes normal errors, but {fault}. Use --transform "
                "normal-score or --chance indicator."
            )
