"""Plots of variograms, kriged maps and cross-validation."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geostats import CrossValidation, Model, Variogram
from prescription.mapping.estimation import KrigedMap
from prescription.mapping.targets import Area
from prescription.mapping.variography import Variography
from prescription.pages import plots

_DIRECTION_COLOURS = (plots.GREEN, plots.AMBER, "#2b6cb0", plots.RED, plots.GREY, "#7b4fa3")
_MOST_DOTS = 2000


def draw_variogram(axes: Axes, found: Variogram, model: Model | None = None) -> None:
    """Draw lags as dots, sized by their pairs, and the model as a line; a colour a direction."""
    distance_m = np.linspace(1e-6, 1.03, 200) * found.distance_m.max()
    sizes = 8 + 50 * found.pairs / found.pairs.max()
    azimuths = [None] if found.azimuth_deg is None else list(dict.fromkeys(found.azimuth_deg))
    for index, azimuth in enumerate(azimuths):
        colour = _DIRECTION_COLOURS[index % len(_DIRECTION_COLOURS)]
        own = np.s_[:] if azimuth is None else found.azimuth_deg == azimuth
        label = None if azimuth is None else f"{azimuth:g}°"
        axes.scatter(
            found.distance_m[own], found.semivariance[own], sizes[own], colour, label=label, lw=0
        )
        if model is not None:
            along = None if azimuth is None else np.full(200, azimuth)
            curve = Variogram(distance_m, distance_m, np.ones(200, int), along).expected(model)
            same = azimuth is None or all(part.ratio == 1 for part in model.structures)
            axes.plot(distance_m, curve, color=plots.INK if same else colour, lw=1.2)
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    axes.set(xlabel="Distance (m)", ylabel="Semivariance", xlim=(0, distance_m[-1]))
    if found.semivariance.min() >= 0:
        axes.set_ylim(bottom=0)
    if found.azimuth_deg is not None:
        axes.legend(title="Azimuth", frameon=False, fontsize=8, title_fontsize=8, ncols=2)


def draw_validation(axes: Axes, validation: CrossValidation) -> None:
    """Draw each sample against its estimate from the others."""
    step = len(validation.observed) // _MOST_DOTS + 1
    estimate, observed = validation.estimate[::step], validation.observed[::step]
    axes.scatter(estimate, observed, 12, plots.GREEN, alpha=0.6, lw=0)
    axes.axline((float(observed.mean()),) * 2, slope=1, color=plots.INK, lw=0.8)
    axes.set(xlabel="Estimated from the other samples", ylabel="Observed")


def model_figure(
    label: str, found: Variogram, model: Model | None, validation: CrossValidation | None
) -> Figure:
    """A variogram, and beside it the cross-validation if there is one."""
    figure, panels = plots.new_figure(9.2 if validation else 5.4, 3.6, 2 if validation else 1)
    draw_variogram(panels[0], found, model)
    title = f"{'Variogram' if model else 'Cross-variogram'} of {label[:60]}"
    panels[0].set_title(plots.as_text(title + (f"\n{model:.3g}" if model else "")), size=9)
    if validation:
        draw_validation(panels[1], validation)
        panels[1].set_title(
            f"Leave-one-out\nRMSE {validation.rmse:.3g}, MSDR {validation.msdr:.2f}", size=9
        )
    return figure


def variography_figure(result: Variography) -> Figure:
    """The picture of `weedrx variogram`."""
    model = result.fit.model if result.fit else None
    return model_figure(result.label, result.variogram, model, result.validation)


def map_figure(result: KrigedMap, area: Area) -> Figure:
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
