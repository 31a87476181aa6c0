"""The part of a report that tells how counts became a map, and how well that map predicts."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure

from geostats.counts.latent import LatentField
from geostats.empirical import Variogram
from geostats.errors import GeostatsError
from prescription.density.result import CountEstimate
from prescription.pages.html import render_page
from prescription.pages.model_plots import draw_validation, draw_variogram
from prescription.pages.plots import data_uri, new_figure
from prescription.units import DENSITY, LENGTH, UnitSystem


def counts_section(estimate: CountEstimate, units: UnitSystem) -> str:
    """An HTML fragment: method, variogram, cross-validation and covariates."""
    field, check = estimate.field, estimate.validation
    drawn = field is not None and check is not None and len(estimate.counts) > 2

    def density(value_m2: float) -> str:
        shown = DENSITY.convert(value_m2, units)
        return DENSITY.show(value_m2, units, ",.0f" if shown >= 100 else ".3g")

    return render_page(
        "prescription.report",
        "counts.html",
        estimate=estimate,
        density=density,
        length=lambda metres: LENGTH.show(metres, units, ",.0f"),
        picture=data_uri(_figure(estimate, units)) if drawn else None,
    )


def _figure(estimate: CountEstimate, units: UnitSystem) -> Figure:
    fields = {"Presence": estimate.presence, "Density": estimate.field}
    stages = {name: field for name, field in fields.items() if field is not None}
    columns = len(stages) + 1
    figure, panels = new_figure(
        8.6, 2.9, columns, left=0.08, bottom=0.16, right=0.98, top=0.9, wspace=0.14 * columns
    )
    for axes, (name, field) in zip(panels, stages.items(), strict=False):
        with suppress(GeostatsError):  # A handful of samples may have no pairs close enough.
            draw_variogram(axes, _lags(field), field.model, units)
        axes.set_ylabel("Semivariance of scores")
        axes.set_title(f"Variogram of {name.lower()}", size=10, y=1)
    if check := estimate.validation:
        per_m2, unit = DENSITY.convert(1.0, units), DENSITY.unit(units)
        draw_validation(panels[-1], check.predicted_m2 * per_m2, check.found_m2 * per_m2, unit)
        panels[-1].set_title("Cross-validation", size=10, y=1)
    return figure


def _lags(field: LatentField) -> Variogram:
    """In all directions, or along and across an anisotropic model."""
    cutoff_m = 0.45 * math.hypot(*np.ptp(field.counts.xy_m, axis=0))
    along_deg = [round(part.azimuth_deg) for part in field.model.structures if part.ratio != 1]
    azimuths_deg = [along_deg[0], (along_deg[0] + 90) % 180] if along_deg else None
    return field.empirical_variogram(cutoff_m, azimuths_deg)
