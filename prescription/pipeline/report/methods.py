"""The part of a report that tells how the weeds were mapped, and its section for counts."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import singledispatch

import numpy as np
from markupsafe import Markup

from geostats.counts.latent import LatentField
from geostats.empirical import Variogram
from geostats.errors import GeostatsError
from prescription.base.drawing import AMBER, GREEN, GREY, Series, chart
from prescription.base.html import render_page
from prescription.base.units import DENSITY, LENGTH, UnitSystem
from prescription.density.result import CountEstimate


@singledispatch
def method_section(estimate: object, units: UnitSystem, name: str = "") -> str:
    """An HTML fragment on how a map was made, chosen by its type. `name` is its weed's."""
    raise TypeError(f"No section of the report is registered for {type(estimate).__name__}.")


@method_section.register
def counts_section(estimate: CountEstimate, units: UnitSystem, name: str = "") -> str:
    """An HTML fragment: method, variogram, cross-validation and covariates."""
    field, check = estimate.field, estimate.validation
    drawn = field is not None and check is not None and len(estimate.counts) > 2

    def density(value_m2: float) -> str:
        shown = DENSITY.convert(value_m2, units)
        return DENSITY.show(value_m2, units, ",.0f" if shown >= 100 else ".3g")

    return render_page(
        "prescription.pipeline.report",
        "counts.html",
        estimate=estimate,
        density=density,
        length=lambda metres: LENGTH.show(metres, units, ",.0f"),
        name=name,
        picture=_counts_charts(estimate, units) if drawn else None,
    )


def _counts_charts(estimate: CountEstimate, units: UnitSystem) -> Markup:
    charts = []
    for name, field in {"presence": estimate.presence, "density": estimate.field}.items():
        with suppress(GeostatsError):  # A handful of samples may have no pairs close enough.
            charts += [_variogram_chart(field, name, units)] if field else []
    if check := estimate.validation:
        per_m2, unit = DENSITY.convert(1.0, units), DENSITY.unit(units)
        predicted, found = check.predicted_m2 * per_m2, check.found_m2 * per_m2
        ends = [0.0, float(predicted.max())]
        series = [
            Series(predicted, found, GREEN, True, name="Cross-validation"),
            Series(ends, ends, GREY),
        ]
        charts.append(chart(series, f"Predicted from the others ({unit})", f"Found ({unit})"))
    return Markup().join(charts)


def _variogram_chart(field: LatentField, name: str, units: UnitSystem) -> Markup:
    """The lags of each direction as dots, and a line through what the model expects of them."""
    lags, per_m = _lags(field), LENGTH.convert(1.0, units)
    expected, series = lags.expected(field.model), [Series([0], [0])]
    azimuths_deg = np.zeros(len(expected)) if lags.azimuth_deg is None else lags.azimuth_deg
    for azimuth_deg, colour in zip(dict.fromkeys(azimuths_deg), (GREEN, AMBER), strict=False):
        own = azimuths_deg == azimuth_deg
        distance = per_m * lags.distance_m[own]
        key = f"Variogram of {name}" if lags.azimuth_deg is None else f"{name}, {azimuth_deg:.3g}°"
        series += [
            Series(distance, lags.semivariance[own], colour, True, name=key),
            Series(np.append(0.0, distance), np.append(field.model.nugget, expected[own]), colour),
        ]
    return chart(series, f"Distance ({LENGTH.unit(units)})", "Semivariance of scores")


def _lags(field: LatentField) -> Variogram:
    """In all directions, or along and across an anisotropic model."""
    cutoff_m = 0.45 * math.hypot(*np.ptp(field.counts.xy_m, axis=0))
    along_deg = [round(part.azimuth_deg) for part in field.model.structures if part.ratio != 1]
    azimuths_deg = [along_deg[0], (along_deg[0] + 90) % 180] if along_deg else None
    return field.empirical_variogram(cutoff_m, azimuths_deg)
