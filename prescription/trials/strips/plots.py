"""The plots of a strip trial, by caption."""

from __future__ import annotations

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from prescription.base import plots
from prescription.base.arrays import Floats, Geometries
from prescription.base.drawing import RATE_RAMP, UNSPRAYED, shades
from prescription.base.field import Field
from prescription.base.plots import (
    AMBER,
    GREEN,
    GREY,
    INK,
    RATE_COLOURS,
    WIDE_IN,
    as_text,
    new_figure,
    new_panels,
)
from prescription.base.units import PER_AREA, UnitSystem
from prescription.taskmap import Delivery
from prescription.taskmap.rates import shown_unit
from prescription.trials.strips.harvest import means
from prescription.trials.strips.report import TrialResult
from prescription.trials.strips.returns import step_title
from prescription.trials.strips.treatment import VariedInput

_MOST_PANELS = 24
_MOST_DOTS = 6000


def plot_layout(
    field: Field, shapes: Geometries, rates: Floats, varied: VariedInput
) -> dict[str, Figure]:
    """The strips in their field."""
    figure, (axes,) = new_figure(WIDE_IN, 5.4)
    levels, level = np.unique(rates, return_inverse=True)
    colours = [UNSPRAYED] * int(levels[0] == 0)
    colours += shades(RATE_RAMP, np.linspace(0, 1, len(levels) - len(colours)))
    for index, rate in enumerate(levels):
        parts = shapely.get_parts(shapes[level == index])
        outlines = [shapely.get_coordinates(part.exterior) for part in parts]
        strips = PolyCollection(outlines, facecolor=colours[index], edgecolor=GREY, lw=0.4)
        strips.set_label(str(varied.show(rate)))
        axes.add_collection(strips)
    for number, spot in enumerate(shapely.point_on_surface(shapes), 1):
        box = {"facecolor": "white", "lw": 0, "pad": 1}
        axes.text(spot.x, spot.y, str(number), size=7, ha="center", va="center", bbox=box)
    plots.draw_field(axes, field, varied.options.units)
    figure.legend(loc="outside right upper", frameon=False, fontsize=8)
    return {"The numbered strips. Hatched ground gets nothing; white gets the usual rate.": figure}


def plot_trial(result: TrialResult, delivery: Delivery | None) -> dict[str, Figure]:
    """The response of each site, the gains, the yields and the task map."""
    sites = len(result.returns.sites)
    shown = f"the first {_MOST_PANELS} sites" if sites > _MOST_PANELS else "each site"
    found = {
        f"The response at {shown}. Dots are the means of strips, and the dashed line is the best "
        "rate, with its 95% interval shaded.": _responses(result),
        "Expected gains with 95% intervals. Open dots are the gains on the fitted curves.": _gains(
            result
        ),
        "The yields that were used, with the name of each site.": _yields(result),
    }
    if delivery:
        caption = "The prescription map. Ground outside the sites gets the best uniform rate."
        found[caption] = _taskmap(delivery, result.varied.options.units)
    return found


def _responses(result: TrialResult) -> Figure:
    harvest, varied = result.harvest, result.varied
    system = varied.options.units
    per_rate, per_t = varied.measure.convert(1, system), result.yields.convert(1, system)
    figure, panels = new_panels(min(len(harvest.site_names), _MOST_PANELS))
    for site, (axes, best) in enumerate(zip(panels, result.returns.sites, strict=False)):
        own = harvest.site == site
        strip = np.unique(harvest.strip[own], return_inverse=True)[1]
        rates, yields = means(harvest.rate[own], strip), means(harvest.yield_t_ha[own], strip)
        axes.plot(rates * per_rate, yields * per_t, "o", color=INK, ms=3, alpha=0.6)
        line = np.linspace(rates.min(), rates.max())
        curve = np.array([result.yield_t_ha(site, rate) for rate in line])
        axes.plot(line * per_rate, curve * per_t, color=GREEN)
        axes.axvspan(*np.multiply(best.interval, per_rate), color=AMBER, alpha=0.15, lw=0)
        axes.axvline(best.rate * per_rate, color=AMBER, lw=1.2, ls="--")
        axes.set_title(as_text(f"Site {harvest.site_names[site]}"), size=9)
    figure.supxlabel(f"Rate ({varied.unit})", size=9)
    figure.supylabel(f"Yield ({result.yields.unit(system)})", size=9)
    return figure


def _gains(result: TrialResult) -> Figure:
    gains, varied = result.returns.gains, result.varied
    per_ha = PER_AREA.convert(1, varied.options.units)
    figure, (axes,) = new_figure(WIDE_IN, 0.8 + 0.35 * len(gains))
    for row, gain in enumerate(gains.values()):
        axes.hlines(row, *np.multiply(gain.interval, per_ha), color=GREEN)
        axes.plot(gain.fitted * per_ha, row, "o", color=GREY, mfc="white")
        axes.plot(gain.expected * per_ha, row, "o", color=GREEN)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.set_yticks(range(len(gains)), map(step_title, gains))
    axes.set(ylim=(len(gains) - 0.5, -0.5), xlabel=as_text(f"Gain ({varied.money_unit})"))
    return figure


def _map_figure(xy_m: Floats) -> tuple[Figure, Axes]:
    width_m, height_m = np.ptp(xy_m, axis=0) + 1
    figure, (axes,) = new_figure(WIDE_IN, float(np.clip(6.2 * height_m / width_m + 0.4, 2, 5)))
    return figure, axes


def _yields(result: TrialResult) -> Figure:
    harvest, system = result.harvest, result.varied.options.units
    figure, axes = _map_figure(harvest.xy_m)
    some = np.random.default_rng(0).permutation(len(harvest.rate))[:_MOST_DOTS]
    yields = harvest.yield_t_ha[some] * result.yields.convert(1, system)
    dots = axes.scatter(
        harvest.xy_m[some, 0], harvest.xy_m[some, 1], c=yields, s=10, lw=0, cmap="viridis"
    )
    bar = figure.colorbar(dots, ax=axes, shrink=0.8, aspect=28, pad=0.02)
    bar.set_label(f"Yield ({result.yields.unit(system)})", size=9)
    bar.ax.tick_params(labelsize=8)
    for site, name in enumerate(harvest.site_names):
        x_m, y_m = np.median(harvest.xy_m[harvest.site == site], axis=0)
        box = {"facecolor": "white", "alpha": 0.85, "lw": 0, "pad": 1}
        axes.text(x_m, y_m, as_text(name), size=8, ha="center", va="center", bbox=box)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


def _taskmap(delivery: Delivery, system: UnitSystem) -> Figure:
    taskmap = delivery.taskmap
    field = taskmap.field
    west, south, east, north = field.boundary.bounds
    figure, axes = _map_figure(shapely.get_coordinates(field.boundary))
    cell_m = max(east - west, north - south) / 600
    x_m, y_m = np.meshgrid(np.arange(west, east, cell_m), np.arange(south, north, cell_m))
    rates = np.where(field.may_spray(x_m, y_m), taskmap.rates_at(x_m, y_m), np.nan)
    unit = shown_unit(taskmap, system)
    label, top = f"{taskmap.product} ({unit.label}; grey: 0)", taskmap.rates.max() / unit.size or 1
    colours = {"cmap": RATE_COLOURS, "vmin": 1e-3 * top, "vmax": top}
    plots.draw_raster(axes, rates / unit.size, field.boundary.bounds, label, **colours)
    plots.draw_field(axes, field, system)
    return figure
