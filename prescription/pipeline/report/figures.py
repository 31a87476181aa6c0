"""The pictures of a build's report."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from prescription.base import plots, units
from prescription.base.arrays import Floats
from prescription.pipeline.report.wording import formatter_of
from prescription.pipeline.scoring import Profit
from prescription.pipeline.steps import BuildResult
from prescription.taskmap.rates import shown_unit


def decision_figure(result: BuildResult) -> Figure:
    """The weeds beside the task map as exported."""
    system, taskmap = result.job.units, result.taskmap
    figure, (weeds, rates) = _map_pair(result)
    _density_panel(weeds, result, result.weeds.mean_m2, "Weeds expected")
    if 0 < len(result.weeds.samples_xy_m) <= 2000:
        weeds.plot(*result.weeds.samples_xy_m.T, ".", color=plots.INK, markersize=1.6)
    unit = shown_unit(taskmap, system)
    label_rate = (taskmap.label_rate or 0.0) / unit.size
    _panel(
        rates,
        result,
        result.plans["map"].dose * label_rate,
        "Task map (grey: no spray)",
        f"{taskmap.metered}, {unit.label}",
        cmap=colormaps[plots.RATE_COLOURS].with_extremes(under=plots.UNSPRAYED),
        vmin=0.5 * result.doses.least_dose * label_rate,
        vmax=label_rate,
    )
    return figure


def species_figures(result: BuildResult) -> list[Figure]:
    """Each of several species by itself, two to a figure: a sparse one may still set the dose."""
    named = list(result.weeds.densities.items())
    figures = []
    for first in range(0, len(named) if len(named) > 1 else 0, 2):
        figure, panels = _map_pair(result)
        for axes in panels:
            axes.set_axis_off()
        for axes, (name, density) in zip(panels, named[first:], strict=False):
            _density_panel(axes, result, density.mean_m2, plots.as_text(name[:40]))
        figures.append(figure)
    return figures


def outcome_figure(result: BuildResult, profit: Profit) -> Figure:
    """Where weeds survive the map, and what each cell earns."""
    expectations, say = profit.choice.expectations, formatter_of(result)
    at = expectations.states.of_cell, expectations.index_of(result.plans["map"].dose)
    figure, (survivors, earnings) = _map_pair(result)
    _density_panel(survivors, result, expectations.survivors_m2[at], "Survivors under the map")
    application = expectations.economics.application_cost_per_ha * bool(
        result.plans["map"].sprayed_ha
    )
    seed = expectations.economics.seed_return_per_ha(expectations.yield_t_ha[at])
    earned = (expectations.profit_per_ha[at] + seed - application) * units.PER_AREA.convert(
        1, say.system
    )
    _panel(
        earnings, result, earned, "Expected profit under the map", say.money_unit, cmap="viridis"
    )
    return figure


def dose_figure(result: BuildResult, profit: Profit) -> Figure:
    """Profit against a uniform dose, with the map's profit across it."""
    expectations, say, plans = profit.choice.expectations, formatter_of(result), result.plans
    scale = units.PER_AREA.convert(1, say.system)
    outcomes = expectations.uniform_on(plans["label"].dose > 0)
    earned = scale * np.array([outcome.profit_per_ha for outcome in outcomes])
    figure, (axes,) = plots.new_figure(9.0, 2.8, left=0.09, bottom=0.17, right=0.78, top=0.97)
    if (floor := profit.choice.allowed.uniform[1]) > 0.01:
        axes.axvspan(1, 100 * floor, color=plots.UNSPRAYED, label="Below the least dose")
    axes.plot(
        100 * expectations.doses[1:], earned[1:], color=plots.INK, label="One rate everywhere"
    )
    axes.axhline(
        scale * profit.outcomes["map"].profit_per_ha, color=plots.GREEN, ls="--", label="The map"
    )
    marks = {0.0: "none", 1.0: "label"}
    for dose, name in ({profit.choice.uniform_dose: "best"} | marks).items():
        point = 100 * dose, earned[expectations.index_of(np.array(dose))]
        axes.plot(*point, "o", color=plots.AMBER, clip_on=False)
        axes.annotate(name, point, (0, -12), textcoords="offset points", ha="center", size=8)
    axes.margins(0.04, 0.15)
    what = "Profit less seed return" if profit.economics.seed_return > 1 else "Profit"
    axes.set(xlabel="Dose, % of label", ylabel=plots.as_text(f"{what}, {say.money_unit}"))
    figure.legend(loc="center right", fontsize=8, frameon=False)
    return figure


def _map_pair(result: BuildResult) -> tuple[Figure, list[Axes]]:
    grid = result.weeds.cells.grid
    height_in = float(np.clip(3.5 * grid.rows / grid.columns + 0.6, 2, 4))
    top = 1 - 0.28 / height_in
    return plots.new_figure(9.0, height_in, 2, left=0, bottom=0, right=0.99, top=top, wspace=0.03)


def _density_panel(axes: Axes, result: BuildResult, density_m2: Floats, title: str) -> None:
    scale, label = {
        "density": (
            units.DENSITY.convert(1, result.job.units),
            f"plants{units.DENSITY.unit(result.job.units)}",
        ),
        "cover": (100.0, "% of the ground"),
        "class": (1 / (float(density_m2.max()) or 1.0), "from none (0) to the worst found (1)"),
    }[result.weeds.amount]
    shown = density_m2 * scale
    # A few hot spots must not wash out the rest.
    top = float(np.quantile(shown[::7], 0.995)) or float(shown.max()) or 1.0
    _panel(axes, result, shown, title, label, cmap=plots.WEED_COLOURS, norm=PowerNorm(0.5, 0, top))


def _panel(
    axes: Axes, result: BuildResult, values: Floats, title: str, label: str, **style: Any
) -> None:
    cells = result.weeds.cells
    plots.draw_raster(axes, cells.raster(values), cells.grid.bounds_m, label, **style)
    plots.draw_field(axes, cells.field, result.job.units)
    axes.set_title(title, size=10, y=1)
