"""The part of a report that tells how a drone map became a density map."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prescription.drone.allowances import MISSED_NEARBY_SHARE
from prescription.drone.calibration import Calibration, GroundFit
from prescription.drone.estimate import DroneEstimate
from prescription.drone.sighting import Sighting
from prescription.pages import plots
from prescription.pages.html import render_page
from prescription.report.speaker import Speaker
from prescription.units import DENSITY, UnitSystem

_SHARE_TITLES = {"cover": "Weed cover", "probability": "Probability", "mask": "Marked as weed"}
_UNSEEN = "#9fb4c7"


def drone_section(estimate: DroneEstimate, units: UnitSystem) -> str:
    """An HTML fragment: what was seen, the calibration, unseen ground and the allowances."""
    # Otherwise the picture would repeat the report's first.
    drawn = estimate.gaps or estimate.calibration.ground
    return render_page(
        "prescription.report",
        "drone.html",
        estimate=estimate,
        say=Speaker(units, ""),
        nearby_share=MISSED_NEARBY_SHARE,
        picture=plots.data_uri(_figure(estimate, units)) if drawn else None,
    )


def _figure(estimate: DroneEstimate, units: UnitSystem) -> Figure:
    sighting, ground = estimate.sighting, estimate.calibration.ground
    figure, panels = plots.new_figure(9.0, 3.5, columns=2 if ground else 1)
    scale, label = DENSITY.convert(1.0, units), f"Mapped plants{DENSITY.unit(units)}"
    if sighting.meaning != "density":
        scale, label = 100.0, f"{_SHARE_TITLES[sighting.meaning]}, %"
    _draw_seen(panels[0], sighting, scale, label, units)
    if ground:
        _draw_fit(panels[1], estimate.calibration, ground, scale, units)
        panels[1].set_xlabel(label)
    return figure


def _draw_seen(axes: Axes, sighting: Sighting, scale: float, label: str, units: UnitSystem) -> None:
    cells, seen = sighting.cells, scale * sighting.values[sighting.seen]
    shown = np.nan_to_num(scale * sighting.values[cells.inside], nan=-scale)
    plots.draw_raster(
        axes,
        cells.raster(shown),
        cells.grid.bounds_m,
        label,
        cmap=colormaps[plots.WEED_COLOURS].with_extremes(under=_UNSEEN),
        vmin=0,
        vmax=float(np.quantile(seen, 0.995)) or float(seen.max()) or 1.0,
    )
    plots.draw_field(axes, cells.field, units)
    axes.set_title("What the drone saw" + " (blue: unseen)" * bool(sighting.unseen_ha), size=10)


def _draw_fit(
    axes: Axes, calibration: Calibration, ground: GroundFit, scale: float, units: UnitSystem
) -> None:
    per_m2, mapped = DENSITY.convert(1.0, units), np.linspace(0, ground.mapped.max(), 2)
    line = per_m2 * (calibration.background_m2 + calibration.factor_m2 * mapped)
    band = (line * share for share in calibration.scatter_range)
    axes.fill_between(scale * mapped, *band, color=plots.GREEN, alpha=0.15, lw=0)
    axes.plot(scale * mapped, line, color=plots.GREEN)
    dots = scale * ground.mapped, per_m2 * ground.counted_m2
    axes.plot(*dots, ".", color=plots.INK, alpha=0.7, mew=0, ms=7, clip_on=False)
    axes.set(xlim=0, ylim=0, ylabel=f"Counted plants{DENSITY.unit(units)}")
    axes.set_title("Calibration", size=10)
