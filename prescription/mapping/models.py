"""Choose a variogram model, cross-validate it, and describe both in words and JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from geostats import (
    CrossValidation,
    Fit,
    GeostatsError,
    Model,
    Samples,
    cross_validate,
    fit_variogram,
)
from geostats.likelihood import Method
from prescription.base.errors import InputError
from prescription.files.positions.points import LARGEST_VALUE


def given_model(text: str | None) -> Model | None:
    """The model in `--model`, or None if that is missing or names only kinds to fit."""
    if text is None or not any(character.isdigit() for character in text):
        return None
    try:
        model = Model.parse(text)
    except GeostatsError as error:
        raise InputError("{--model}: {error}", "model", error=error) from error
    if not 1e-30 < model.sill < LARGEST_VALUE**2:
        raise InputError(
            "{--model}: a total sill of {sill:g} describes no data.", "model", sill=model.sill
        )
    return model


def choose_model(
    samples: Samples,
    text: str | None,
    *,
    mean: float | None = None,
    method: Method = "reml",
    anisotropic: bool | None = None,
) -> Fit:
    """The model that `--model` gives, or one fitted with the kinds that it names, or with any."""
    if model := given_model(text):
        return Fit(model)
    return fit_variogram(samples, text, mean=mean, method=method, anisotropic=anisotropic)


def validate(
    samples: Samples, model: Model, mean: float | None = None, neighbours: int | None = None
) -> CrossValidation | None:
    """Leave-one-out results, unless the samples are too few or alike for them to mean anything."""
    if len(samples.pooled()) < 5 + samples.drift.shape[1] or not np.ptp(samples.values):
        return None
    if not model.sill:
        return None
    return cross_validate(samples, model, mean=mean, neighbours=neighbours or "auto")


def validation_summary(validation: CrossValidation | None) -> dict[str, Any] | None:
    """Leave-one-out figures for JSON, on the scale of kriging."""
    if validation is None:
        return None
    return {
        "mean_error": validation.mean_error,
        "rmse": validation.rmse,
        "msdr": validation.msdr,
        "skill": validation.skill,
        "share_in_80pct_interval": validation.coverage(0.8),
    }


def validation_sentence(validation: CrossValidation) -> str:
    """Leave-one-out figures in words."""
    gain = f"{validation.skill:.0%} less" if validation.skill >= 0.005 else "no less"
    return (
        f"Leaving each sample out in turn gives an RMSE of {validation.rmse:.3g}, which is {gain} "
        f"squared error than the plain mean has. The 80% intervals hold "
        f"{validation.coverage(0.8):.0%} of the samples (MSDR {validation.msdr:.2f}, ideally 1)."
    )


def model_summary(model: Model) -> dict[str, Any]:
    """A model as JSON: its exact text, and the figures that compare between kinds."""
    return {
        "model": str(model),
        "nugget": model.nugget,
        "sill": model.sill if model.bounded else None,
        "practical_range_m": model.practical_range_m if model.bounded else None,
    }


def model_sentence(model: Model) -> str:
    """What a model says about the pattern."""
    if not model.bounded:
        return "Differences keep growing with distance."
    if not model.structures or not model.sill:
        return "Near samples are no more alike than distant ones."
    longest = max(model.structures, key=lambda part: Model(0.0, (part,)).practical_range_m)
    reach = f"{_metres(longest.reach_m())} m"
    if longest.ratio != 1:
        across_m = longest.reach_m() * longest.ratio
        across = "without limit" if math.isinf(across_m) else f"{_metres(across_m)} m"
        reach += f" along azimuth {longest.azimuth_deg:.0f}° and {across} across it"
    return (
        f"Samples are alike up to about {reach}. The nugget, which no map can follow, is "
        f"{model.nugget / model.sill:.0%} of the variance."
    )


def covariate_rows(comparison: Sequence[Mapping[str, Any]]) -> list[tuple[str, str, str]]:
    """Format a summary's `covariate_comparison`: covariates, RMSE, and its change from none."""
    plain = next((one["rmse"] for one in comparison if not one["covariates"]), 0.0)
    return [
        (
            (" + ".join(one["covariates"]) or "no covariate") + " (used)" * one["used"],
            f"{one['rmse']:.4g}",
            f"{one['rmse'] / plain - 1 if plain else 0.0:+.1%}",
        )
        for one in comparison
    ]


def _metres(distance_m: float) -> str:
    return f"{float(f'{distance_m:.2g}'):,g}"
