"""The plots of nested surveys, dose-response trials and strip trials, by caption."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from prescription.arrays import Floats
from prescription.pages import plots
from prescription.pages.plots import AMBER, GREEN, GREY, INK, RATE_COLOURS, as_text, new_figure
from prescription.trials.returns import step_title
from prescription.trials.strips import means
from prescription.units import PER_AREA

if TYPE_CHECKING:
    from prescription.field import Field
    from prescription.taskmap import Delivery
    from prescription.trials.application import Application
    from prescription.trials.dose_curve import DoseCurve
    from prescription.trials.dose_trial import DoseTrial
    from prescription.trials.layout import Strips
    from prescription.trials.scales import Scales
    from prescription.trials.strip_report import Outcome

_WIDE_IN = 7.2
_MOST_PANELS = 24
_MOST_DOTS = 6000


def plot_scales(scales: Scales) -> dict[str, Figure]:
    """The accumulated variogram, and the correlations with each soil property."""
    fit = scales.components
    figure, (left, right) = new_figure(_WIDE_IN, 3.0, columns=2)
    left.plot(_scale_axis(left, scales), fit.accumulated, "o-", color=GREEN)
    left.set(ylabel=as_text(f"Semivariance of {scales.quantity}"), ylim=(0, None))
    place = _scale_axis(right, scales)
    right.errorbar(place, fit.variances, fit.standard_errors, fmt="o", color=GREEN, capsize=3)
    right.axhline(0, color=GREY, lw=0.8)
    right.set(ylabel="Component of variance")
    found = {
        "Left: the components accumulated from the finest scale, a first variogram. Right: each "
        "component with its standard error.": figure
    }
    if not scales.soil:
        return found
    figure, panels = _panels(len(scales.soil))
    for axes, (name, pairing) in zip(panels, scales.soil.items(), strict=True):
        for x, at in zip(_scale_axis(axes, scales), pairing.scales, strict=True):
            if at.correlation is not None and at.interval and at.p_value is not None:
                axes.vlines(x, *at.interval, color=GREEN, lw=1.2)
                face = GREEN if at.p_value < 0.05 else "white"
                axes.plot(x, at.correlation, "o", color=GREEN, mfc=face)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.axhline(pairing.pearson, color=AMBER, lw=1, ls="--")
        axes.set(ylim=(-1.08, 1.08), ylabel=as_text(f"Correlation with {name}"))
    caption = (
        "Correlations by scale, with 95% intervals; filled where p < 0.05. The dashed line is the "
        "correlation with scale ignored."
    )
    return found | {caption: figure}


def _scale_axis(axes: Axes, scales: Scales) -> Floats:
    """Label the axis from fine to coarse, and return each scale's place on it."""
    if scales.distances_m is None:
        place = -np.arange(len(scales.names), dtype=np.float64)
        axes.set_xticks(place, map(as_text, scales.names))
        axes.set(xlabel="Scale, fine to coarse")
    else:
        place = np.log(scales.distances_m)
        axes.set_xticks(place, [f"{metres:.3g}" for metres in scales.distances_m])
        axes.set(xlabel="Distance (m)")
    axes.set_xlim(place.min() - 0.4, place.max() + 0.4)
    return place


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3 if count < 10 else 4)
    rows = math.ceil(count / columns)
    figure, panels = new_figure(min(_WIDE_IN, 4.2 * columns), 0.4 + 2.1 * rows, columns, rows)
    for unused in panels[count:]:
        unused.set_axis_off()
    return figure, panels[:count]


def plot_doses(trial: DoseTrial, curve: DoseCurve, label_dose: float | None) -> dict[str, Figure]:
    """The data and the curve on a logarithmic axis, with the untreated rows at its left end."""
    figure, (axes,) = new_figure(_WIDE_IN, 3.8)
    tested = np.unique(trial.dose[trial.dose > 0])
    zero, end = tested[0] / 5, tested[-1] * 1.5
    dose = np.geomspace(zero * 1.6, end, 200)
    mean, half = curve.band(dose)
    axes.plot(np.maximum(trial.dose, zero), trial.response, "o", color=INK, ms=4, alpha=0.6)
    axes.plot(dose, mean, color=GREEN)
    axes.plot([zero / 1.15, zero * 1.15], [curve.untreated.value] * 2, color=GREEN)
    axes.set_ylim(axes.get_ylim())
    limits = (-np.inf, np.inf) if trial.plants is None else (0, 1)
    low, high = np.clip([mean - half, mean + half], *limits)
    axes.fill_between(dose, low, high, color=GREEN, alpha=0.15, lw=0)
    marks = {f"ED{share}": curve.effective_dose(share).value for share in (50, 90)}
    for name, at in (marks | {"label": label_dose or 0.0}).items():
        if dose[0] < at < end:
            colour = AMBER if name == "label" else GREY
            axes.axvline(at, color=colour, lw=1, ls="--")
            where = axes.get_xaxis_transform()
            axes.text(at, 0.99, name, size=8, rotation=90, ha="right", va="top", transform=where)
    axes.set(xscale="log", xlim=(zero / 1.3, end), ylabel=as_text(trial.response_name))
    ticks = tested[:: math.ceil(len(tested) / 10)]
    axes.set_xticks([zero, *ticks], ["0", *(f"{tick:.4g}" for tick in ticks)])
    axes.minorticks_off()
    axes.set(xlabel=as_text(f"{trial.dose_name} (logarithmic)"))
    return {"Each row of the trial, and the fitted curve with its 95% band.": figure}


def plot_layout(field: Field, strips: Strips, application: Application) -> dict[str, Figure]:
    """The strips in their field."""
    figure, (axes,) = new_figure(_WIDE_IN, 5.4)
    levels, level = np.unique(strips.rates, return_inverse=True)
    colours = colormaps[RATE_COLOURS](np.linspace(0.05, 0.8, len(levels)))
    for index, rate in enumerate(levels):
        parts = shapely.get_parts(strips.shapes[level == index])
        outlines = [shapely.get_coordinates(part.exterior) for part in parts]
        style = {"facecolor": colours[index], "edgecolor": GREY, "lw": 0.4}
        axes.add_collection(PolyCollection(outlines, label=application.show(rate), **style))
    for number, spot in enumerate(shapely.point_on_surface(strips.shapes), 1):
        box = {"facecolor": "white", "lw": 0, "pad": 1}
        axes.text(spot.x, spot.y, str(number), size=7, ha="center", va="center", bbox=box)
    plots.draw_field(axes, field)
    figure.legend(loc="outside right upper", frameon=False, fontsize=8)
    return {"The numbered strips. Hatched ground gets nothing; white gets the usual rate.": figure}


def plot_trial(outcome: Outcome, delivery: Delivery | None) -> dict[str, Figure]:
    """The response of each site, the gains, the yields and the task map."""
    sites = len(outcome.returns.sites)
    shown = f"the first {_MOST_PANELS} sites" if sites > _MOST_PANELS else "each site"
    found = {
        f"The response at {shown}. Dots are the means of strips, and the dashed line is the best "
        "rate, with its 95% interval shaded.": _responses(outcome),
        "Expected gains with 95% intervals. Open dots are the gains on the fitted curves.": _gains(
            outcome
        ),
        "The yields that were used, with the name of each site.": _yields(outcome),
    }
    if delivery:
        caption = "The task map. Ground outside the sites gets the best uniform rate."
        found[caption] = _taskmap(delivery)
    return found


def _responses(outcome: Outcome) -> Figure:
    harvest, application = outcome.harvest, outcome.application
    system = application.options.units
    per_rate, per_t = application.measure.convert(1, system), outcome.yields.convert(1, system)
    figure, panels = _panels(min(len(harvest.site_names), _MOST_PANELS))
    for site, (axes, best) in enumerate(zip(panels, outcome.returns.sites, strict=False)):
        own = harvest.site == site
        strip = np.unique(harvest.strip[own], return_inverse=True)[1]
        rates, yields = means(harvest.rate[own], strip), means(harvest.yield_t_ha[own], strip)
        axes.plot(rates * per_rate, yields * per_t, "o", color=INK, ms=3, alpha=0.6)
        line = np.linspace(rates.min(), rates.max())
        curve = np.array([outcome.yield_t_ha(site, rate) for rate in line])
        axes.plot(line * per_rate, curve * per_t, color=GREEN)
        axes.axvspan(*np.multiply(best.interval, per_rate), color=AMBER, alpha=0.15, lw=0)
        axes.axvline(best.rate * per_rate, color=AMBER, lw=1.2, ls="--")
        axes.set_title(as_text(f"Site {harvest.site_names[site]}"), size=9)
    figure.supxlabel(f"Rate ({application.unit})", size=9)
    figure.supylabel(f"Yield ({outcome.yields.unit(system)})", size=9)
    return figure


def _gains(outcome: Outcome) -> Figure:
    gains, application = outcome.returns.gains, outcome.application
    per_ha = PER_AREA.convert(1, application.options.units)
    figure, (axes,) = new_figure(_WIDE_IN, 0.8 + 0.35 * len(gains))
    for row, gain in enumerate(gains.values()):
        axes.hlines(row, *np.multiply(gain.interval, per_ha), color=GREEN)
        axes.plot(gain.fitted * per_ha, row, "o", color=GREY, mfc="white")
        axes.plot(gain.expected * per_ha, row, "o", color=GREEN)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.set_yticks(range(len(gains)), map(step_title, gains))
    axes.set(ylim=(len(gains) - 0.5, -0.5), xlabel=as_text(f"Gain ({application.money_unit})"))
    return figure


def _map_figure(xy_m: Floats) -> tuple[Figure, Axes]:
    width_m, height_m = np.ptp(xy_m, axis=0) + 1
    figure, (axes,) = new_figure(_WIDE_IN, float(np.clip(6.2 * height_m / width_m + 0.4, 2, 5)))
    return figure, axes


def _yields(outcome: Outcome) -> Figure:
    harvest, system = outcome.harvest, outcome.application.options.units
    figure, axes = _map_figure(harvest.xy_m)
    some = np.random.default_rng(0).permutation(len(harvest.rate))[:_MOST_DOTS]
    yields = harvest.yield_t_ha[some] * outcome.yields.convert(1, system)
    dots = axes.scatter(
        harvest.xy_m[some, 0], harvest.xy_m[some, 1], c=yields, s=10, lw=0, cmap="viridis"
    )
    bar = figure.colorbar(dots, ax=axes, shrink=0.8, aspect=28, pad=0.02)
    bar.set_label(f"Yield ({outcome.yields.unit(system)})", size=9)
    bar.ax.tick_params(labelsize=8)
    for site, name in enumerate(harvest.site_names):
        x_m, y_m = np.median(harvest.xy_m[harvest.site == site], axis=0)
        box = {"facecolor": "white", "alpha": 0.85, "lw": 0, "pad": 1}
        axes.text(x_m, y_m, as_text(name), size=8, ha="center", va="center", bbox=box)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


def _taskmap(delivery: Delivery) -> Figure:
    taskmap = delivery.taskmap
    field = taskmap.field
    west, south, east, north = field.boundary.bounds
    figure, axes = _map_figure(shapely.get_coordinates(field.boundary))
    cell_m = max(east - west, north - south) / 600
    x_m, y_m = np.meshgrid(np.arange(west, east, cell_m), np.arange(south, north, cell_m))
    rates = np.where(field.may_spray(x_m, y_m), taskmap.rates_at(x_m, y_m), np.nan)
    label = f"{taskmap.product} ({taskmap.rate_unit})"
    plots.draw_raster(axes, rates, field.boundary.bounds, label, cmap=RATE_COLOURS, vmin=0)
    plots.draw_field(axes, field)
    return figure
