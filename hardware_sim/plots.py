"""Plot a run's prescribed rate, applied rate and their difference."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from hardware_sim.scoring.scorer import ScoredRun
from prescription.base import plots
from prescription.base.units import PRODUCT_RATE, VOLUME_RATE

_MOST_PIXELS = 900
_MOST_MARKS = 2000
_DIFFERENCE_SHARE = 0.5


def draw_run(run: ScoredRun) -> Figure:
    """The three maps. The route lies on the first, and sprayed keep-out ground is marked."""
    scenario = run.scenario
    units, field = scenario.options.units, scenario.taskmap.field
    measure = PRODUCT_RATE if scenario.taskmap.metered == "product" else VOLUME_RATE
    unit, scale = measure.unit(units), measure.convert(1.0, units)
    thin = slice(None, None, -(-max(run.applied_l_ha.shape) // _MOST_PIXELS))
    prescribed = run.prescribed_l_ha[thin, thin] * scale
    applied = run.applied_l_ha[thin, thin] * scale
    applied[np.isnan(prescribed) & (applied == 0)] = np.nan
    greatest = scenario.rates_l_ha[1] * scale
    limit = _DIFFERENCE_SHARE * greatest

    west_m, south_m, east_m, north_m = run.bounds_m
    shape = (north_m - south_m) / (east_m - west_m)
    if shape < 0.4:
        figure, panels = plots.new_figure(9, 3 * max(7.5 * shape, 1.5) + 1, rows=3)
    else:
        figure, panels = plots.new_figure(13, min(3.7 * shape + 0.6, 7), columns=3)
    rates = {"cmap": plots.RATE_COLOURS, "vmin": 1e-3 * greatest, "vmax": 1.2 * greatest}
    errors = {"cmap": colormaps["PuOr_r"], "vmin": -limit, "vmax": limit}
    layers = [
        ("Prescribed, with the route", prescribed, rates),
        ("Applied", applied, rates),
        ("Applied less prescribed", applied - np.nan_to_num(prescribed), errors),
    ]
    for axes, (title, raster, style) in zip(panels, layers, strict=True):
        plots.draw_raster(axes, raster, run.bounds_m, unit, **style)
        plots.draw_field(axes, field)
        axes.set_title(title, size=10)
    route = scenario.route.until(run.simulated_s)
    panels[0].plot(route.x_m[::4], route.y_m[::4], color=plots.AMBER, lw=0.5)

    rows, columns = np.nonzero(np.isnan(run.prescribed_l_ha) & (run.applied_l_ha > 0))
    if len(rows):
        few = slice(None, None, -(-len(rows) // _MOST_MARKS))
        x_m, y_m = west_m + columns[few] * run.cell_m, south_m + rows[few] * run.cell_m
        panels[2].plot(x_m, y_m, "o", color=plots.RED, ms=2.5, label="keep-out ground sprayed")
        panels[2].legend(loc="upper center", bbox_to_anchor=(0.5, 0), fontsize=7, frameon=False)
    return figure
