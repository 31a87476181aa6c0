"""The size of the plots on a page of findings."""

from __future__ import annotations

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prescription.pages.plots import new_figure

WIDE_IN = 7.2


def new_panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure of that many like plots, in rows."""
    columns = 2 if count == 4 else min(count, 3 if count < 10 else 4)
    rows = math.ceil(count / columns)
    figure, panels = new_figure(min(WIDE_IN, 4.2 * columns), 0.4 + 2.1 * rows, columns, rows)
    for unused in panels[count:]:
        unused.set_axis_off()
    return figure, panels[:count]
