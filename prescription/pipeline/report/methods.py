"""The parts of a report that tell how counts or a drone map became a density map."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import singledispatch

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geostats.counts.latent import LatentField
from geostats.empirical import Variogram
from geostats.errors import GeostatsError
from prescription.base import plots
from prescription.base.formatting import Formatter
from prescription.base.html import render_page
from prescription.base.plots import data_uri, new_figure
from prescription.base.units import DENSITY, LENGTH, UnitSystem
from prescription.density.plots import draw_validation, draw_variogram
from prescription.density.result import CountEstimate
from prescription.imagery.calibration import Calibration, GroundFit
from prescription.imagery.estimate import DroneEstimate
from prescription.imagery.observation import Observation
from prescription.imagery.uncertainty import MISSED_NEARBY_SHARE
from prescription.pipeline.report.picture import picture_section

_SHARE_TITLES = {"cover": "Weed cover", "probability": "Probability", "mask": "Marked as weed"}
_UNSEEN = "#9fb4c7"


@singledispatch
def method_section(estimate: object, units: UnitSystem) -> str:
    """An HTML fragment on how a map was made, chosen by the type of the estimate."""
    raise TypeError(f"No section of the report is registered for {type(estimate).__name__}.")


@method_section.register
def counts_section(estimate: CountEstimate, units: UnitSystem) -> str:
    """An HTML fragment: method, variogram, cross-validation and covariates."""
    field, check = estimate.field, estimate.validation
    drawn = field is not None and check is not None and len(estimate.counts) > 2

    def density(value_m2: float) -> str:
        shown = DENSITY.convert(value_m2, units)
        return DENSITY.show(value_m2, units, ",.0f" if shown >= 100 else ".3g")

    return render_page(
        "prescription.pipeline.report",
        "counts.html",
        estimate=estimate,
        density=density,
        length=lambda metres: LENGTH.show(metres, units, ",.0f"),
        picture=data_uri(_counts_figure(estimate, units)) if drawn else None,
    )


def _counts_figure(estimate: CountEstimate, units: UnitSystem) -> Figure:
    fields = {"Presence": estimate.presence, "Density": estimate.field}
    stages = {name: field for name, field in fields.items() if field is not None}
    columns = len(stages) + 1
    figure, panels = new_figure(
        8.6, 2.9, columns, left=0.08, bottom=0.16, right=0.98, top=0.9, wspace=0.14 * columns
    )
    for axes, (name, field) in zip(panels, stages.items(), strict=False):
        with suppress(GeostatsError):  # A handful of samples may have no pairs close enough.
            draw_variogram(axes, _lags(field), field.model, units)
        axes.set_ylabel("Semivariance of scores")
        axes.set_title(f"Variogram of {name.lower()}", size=10, y=1)
    if check := estimate.validation:
        per_m2, unit = DENSITY.convert(1.0, units), DENSITY.unit(units)
        draw_validation(panels[-1], check.predicted_m2 * per_m2, check.found_m2 * per_m2, unit)
        panels[-1].set_title("Cross-validation", size=10, y=1)
    return figure


def _lags(field: LatentField) -> Variogram:
    """In all directions, or along and across an anisotropic model."""
    cutoff_m = 0.45 * math.hypot(*np.ptp(field.counts.xy_m, axis=0))
    along_deg = [round(part.azimuth_deg) for part in field.model.structures if part.ratio != 1]
    azimuths_deg = [along_deg[0], (along_deg[0] + 90) % 180] if along_deg else None
    return field.empirical_variogram(cutoff_m, azimuths_deg)


@method_section.register
def drone_section(estimate: DroneEstimate, units: UnitSystem) -> str:
    """An HTML fragment: what was seen, the calibration, unseen ground and the allowances."""
    # Otherwise the picture would repeat the report's first.
    drawn = estimate.gaps or estimate.calibration.ground
    found = estimate.detection and picture_section(
        estimate.detection, estimate.options.margin, units
    )
    return (found or "") + render_page(
        "prescription.pipeline.report",
        "drone.html",
        estimate=estimate,
        say=Formatter(units, ""),
        nearby_share=MISSED_NEARBY_SHARE,
        picture=plots.data_uri(_drone_figure(estimate, units)) if drawn else None,
    )


def _drone_figure(estimate: DroneEstimate, units: UnitSystem) -> Figure:
    observation, ground = estimate.observation, estimate.calibration.ground
    figure, panels = plots.new_figure(9.0, 3.5, columns=2 if ground else 1)
    scale, label = DENSITY.convert(1.0, units), f"Mapped plants{DENSITY.unit(units)}"
    if observation.meaning != "density":
        scale, label = 100.0, f"{_SHARE_TITLES[observation.meaning]}, %"
    _draw_seen(panels[0], observation, scale, label, units)
    if ground:
        _draw_fit(panels[1], estimate.calibration, ground, scale, units)
        panels[1].set_xlabel(label)
    return figure


def _draw_seen(
    axes: Axes, observation: Observation, scale: float, label: str, units: UnitSystem
) -> None:
    cells, seen = observation.cells, scale * observation.values[observation.seen]
    shown = np.nan_to_num(scale * observation.values[cells.inside], nan=-scale)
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
    axes.set_title("What the drone saw" + " (blue: unseen)" * bool(observation.unseen_ha), size=10)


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
