"""The part of a report that tells how counts became a map, and how well that map predicts."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geostats.counts.latent import LatentField
from geostats.errors import GeostatsError
from prescription.density.result import CountEstimate, Validation
from prescription.pages.html import render_page
from prescription.pages.plots import GREEN, GREY, INK, data_uri, new_figure
from prescription.units import DENSITY, LENGTH, UnitSystem

_MOST_DOTS = 3000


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
        longest_m=max((part.reach_m() for part in field.model.structures), default=0)
        if field
        else 0,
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
        _draw_variogram(axes, field, units)
        axes.set_title(f"Variogram of {name.lower()}", size=10, y=1)
    if estimate.validation:
        _draw_validation(panels[-1], estimate.validation, units)
    return figure


def _draw_variogram(axes: Axes, field: LatentField, units: UnitSystem) -> None:
    model, extent_m = field.model, math.hypot(*np.ptp(field.counts.xy_m, axis=0))
    cutoff_m, per_m = 0.45 * extent_m, LENGTH.convert(1.0, units)
    stretched = [part.azimuth_deg for part in model.structures if part.ratio != 1]
    directions = [None] if not stretched else [stretched[0], (stretched[0] + 90) % 180]
    distance_m = np.linspace(cutoff_m / 1000, cutoff_m, 150)
    highest = model.sill
    for azimuth_deg, colour in zip(directions, (GREEN, INK), strict=False):
        angle = math.radians(azimuth_deg or 0.0)
        curve = model.semivariance(distance_m * math.sin(angle), distance_m * math.cos(angle))
        label = "model" if azimuth_deg is None else f"towards {azimuth_deg:.0f}°"
        axes.plot(distance_m * per_m, curve, color=colour, label=label)
        try:
            found = field.empirical_variogram(cutoff_m, azimuth_deg)
        except GeostatsError:  # A handful of samples may have no pairs so close.
            continue
        sizes = 6 + 30 * found.pairs / found.pairs.max(initial=1)
        axes.scatter(found.distance_m * per_m, found.semivariance, sizes, colour, alpha=0.6, lw=0)
        highest = found.semivariance.max(initial=highest)
    axes.set(xlim=(0, cutoff_m * per_m), ylim=(0, 1.15 * highest))
    axes.set(xlabel=f"Distance ({LENGTH.unit(units)})", ylabel="Semivariance of scores")
    axes.locator_params(nbins=5)
    if stretched:
        axes.legend(loc="lower right", fontsize=8, frameon=False)


def _draw_validation(axes: Axes, check: Validation, units: UnitSystem) -> None:
    per_m2, some = (
        DENSITY.convert(1.0, units),
        slice(0, None, len(check.found_m2) // _MOST_DOTS + 1),
    )
    predicted, found = check.predicted_m2[some] * per_m2, check.found_m2[some] * per_m2
    top = 1.05 * max(predicted.max(), found.max())
    axes.plot([0, top], [0, top], color=GREY, lw=1)
    axes.plot(predicted, found, ".", color=GREEN, alpha=0.5, ms=5, mew=0, clip_on=False)
    axes.set(xlim=(0, min(top, 1.3 * predicted.max())), ylim=(0, top))
    axes.set_xlabel(f"Predicted from the other counts ({DENSITY.unit(units)})")
    axes.set_ylabel(f"Found ({DENSITY.unit(units)})")
    axes.set_title("Cross-validation", size=10, y=1)
    axes.locator_params(nbins=5)
