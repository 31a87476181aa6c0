"""A picture of any task map."""

from __future__ import annotations

import numpy as np

from prescription.base import plots
from prescription.base.units import UnitSystem
from prescription.taskmap.grid import pieces_under
from prescription.taskmap.layouts import Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.rates import shown_unit

_PIXELS_A_SIDE = 1000


def map_picture(taskmap: TaskMap, units: UnitSystem = "metric") -> bytes:
    """A PNG of a map's rates on its field, with rate 0 in grey and keep-out ground hatched."""
    field, unit = taskmap.field, shown_unit(taskmap, units)
    west, south, east, north = field.boundary.bounds
    cell_m = max(east - west, north - south) / _PIXELS_A_SIDE
    columns, rows = (max(round(side / cell_m), 1) for side in (east - west, north - south))
    pixels = Raster(field.frame, field.frame.crs, west, south, cell_m, cell_m, columns, rows)
    rates = np.append(taskmap.rates, 0.0)[pieces_under(taskmap.layout, pixels)] / unit.size
    rates = rates.reshape(pixels.shape)
    row, column = np.indices(pixels.shape) + 0.5
    rates[~field.may_spray(west + column * cell_m, south + row * cell_m)] = np.nan
    highest = float(np.nanmax(rates, initial=0)) or 1.0
    figure, (axes,) = plots.new_figure(8, float(np.clip(6.6 * rows / columns + 0.8, 3.2, 9)))
    of_what = "" if taskmap.metered == "unknown" else f" of {taskmap.metered}"
    plots.draw_raster(
        axes,
        np.where(rates == 0, -1, rates),
        (west, south, west + columns * cell_m, south + rows * cell_m),
        f"{unit.label}{of_what} (grey: 0)",
        cmap=plots.RATE_COLOURS,
        vmin=0,
        vmax=highest,
    )
    plots.draw_field(axes, field, units)
    title = ": ".join(filter(None, (taskmap.name, taskmap.product)))
    axes.set_title(plots.as_text(title[:90]), size=11, loc="left")
    return plots.png_bytes(figure)
