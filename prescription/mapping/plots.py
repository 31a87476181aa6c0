"""Plots of variograms, kriged maps and cross-validation."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure

from geostats import CrossValidation, Model, Variogram
from prescription.base import plots
from prescription.density.plots import draw_validation, draw_variogram
from prescription.mapping.estimation import MapEstimate
from prescription.mapping.targets import TargetArea

_MOST_DOTS = 2000


def model_figure(
    label: str, found: Variogram, model: Model | None, validation: CrossValidation | None
) -> Figure:
    """A variogram, and beside it the cross-validation if there is one."""
    figure, panels = plots.new_figure(9.2 if validation else 5.4, 3.6, 2 if validation else 1)
    draw_variogram(panels[0], found, model)
    title = f"{'Variogram' if model else 'Cross-variogram'} of {label[:60]}"
    panels[0].set_title(plots.as_text(title + (f"\n{model:.3g}" if model else "")), size=9)
    if validation:
        draw_validation(panels[1], validation.estimate, validation.observed)
        panels[1].set_title(
            f"Leave-one-out\nRMSE {validation.rmse:.3g}, MSDR {validation.msdr:.2f}", size=9
        )
    return figure


def map_figure(result: MapEstimate, area: TargetArea) -> Figure:
    """The estimate, its standard deviation and any chance of exceeding."""
    name, values = result.variable.name[:40], result.variable.values
    limits = {"vmin": np.nanmin(result.estimate), "vmax": np.nanmax(result.estimate)}
    if limits["vmax"] - limits["vmin"] <= 0.01 * np.ptp(values) + 1e-9 * abs(limits["vmax"]):
        # A flat map must look flat, rather than have its rounding stretched over the colours.
        limits = {"vmin": values.min(), "vmax": values.max() + (np.ptp(values) == 0)}
    sd = np.sqrt(result.variance)
    layers: list[tuple[str, Any, dict[str, Any]]] = [
        (f"Estimate of {name}", result.estimate, {"cmap": plots.WEED_COLOURS, **limits}),
        ("Standard deviation", sd, {"cmap": "Purples", "vmin": 0, "vmax": np.nanmax(sd) or 1}),
    ]
    if result.chance_above is not None:
        title = f"Chance of exceeding {result.options.threshold:g}"
        layers.append((title, result.chance_above, {"cmap": "RdYlBu_r", "vmin": 0, "vmax": 1}))
    height_in = float(np.clip(3.5 * area.grid.rows / area.grid.columns + 0.7, 2.2, 5.5))
    if len(layers) == 3:
        layers.append(("Samples", np.full((1, 1), np.nan), layers[0][2]))
    rows = len(layers) // 2
    figure, panels = plots.new_figure(9.2, height_in * rows, 2, rows)
    for axes, (title, raster, style) in zip(panels, layers, strict=True):
        plots.draw_raster(axes, raster, area.grid.bounds_m, "", **style)
        axes.set_autoscale_on(False)
        for ring in shapely.get_rings(shapely.get_parts(area.outline)):
            axes.plot(*shapely.get_coordinates(ring).T, color=plots.INK, lw=0.7, clip_on=False)
        axes.set_title(plots.as_text(title), size=10)
        axes.set(xlabel="East (m)", ylabel="North (m)")
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(nbins=4)
    if rows == 2 or len(values) <= _MOST_DOTS:
        x_m, y_m = result.variable.samples.xy_m.T
        size = float(np.clip(3000 * rows / len(values), 2, 25))
        style = {**layers[0][2], "edgecolors": plots.INK, "lw": 0.3 * (len(values) <= _MOST_DOTS)}
        panels[-1 if rows == 2 else 0].scatter(x_m, y_m, size, values, **style)
    return figure
