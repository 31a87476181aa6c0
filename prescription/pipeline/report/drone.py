"""The part of a report that tells how a drone map became a density map."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from prescription.base.drawing import GREEN, GREY, WEED_RAMP, Series, chart, field_map, shades
from prescription.base.formatting import Formatter
from prescription.base.html import render_page
from prescription.base.units import DENSITY, UnitSystem
from prescription.imagery.calibration import Calibration, GroundFit
from prescription.imagery.estimate import DroneEstimate
from prescription.imagery.observation import Observation
from prescription.imagery.uncertainty import MISSED_NEARBY_SHARE
from prescription.pipeline.report.methods import method_section
from prescription.pipeline.report.picture import picture_section

_SHARE_TITLES = {"cover": "Weed cover", "probability": "Probability", "mask": "Marked as weed"}
_SHADES = 64
_UNSEEN = "#9fb4c7"


@method_section.register
def drone_section(estimate: DroneEstimate, units: UnitSystem, name: str = "") -> str:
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
        picture=_drone_charts(estimate, units) if drawn else None,
    )


def _drone_charts(estimate: DroneEstimate, units: UnitSystem) -> Markup:
    observation, ground = estimate.observation, estimate.calibration.ground
    scale, label = DENSITY.convert(1.0, units), f"Mapped plants{DENSITY.unit(units)}"
    if observation.meaning != "density":
        scale, label = 100.0, f"{_SHARE_TITLES[observation.meaning]}, %"
    fit = _fit_chart(estimate.calibration, ground, scale, label, units) if ground else ""
    return _seen_map(observation, units) + fit


def _seen_map(observation: Observation, units: UnitSystem) -> Markup:
    cells, seen = observation.cells, observation.values[observation.seen]
    top = float(np.quantile(seen, 0.995)) or float(seen.max()) or 1.0
    shade = np.rint(np.nan_to_num(observation.values / top).clip(0, 1) * (_SHADES - 1))
    index = np.where(cells.inside & np.isnan(observation.values), _SHADES, shade).astype(np.intp)
    colours = [*shades(WEED_RAMP, np.linspace(0, 1, _SHADES)), _UNSEEN]
    bounds_m = cells.grid.bounds_m
    return field_map(cells.field, index, colours, bounds_m, units, title="What the drone saw")


def _fit_chart(
    calibration: Calibration, ground: GroundFit, scale: float, label: str, units: UnitSystem
) -> Markup:
    per_m2, mapped = DENSITY.convert(1.0, units), np.linspace(0, ground.mapped.max(), 2)
    line = per_m2 * (calibration.background_m2 + calibration.factor_m2 * mapped)
    band = calibration.scatter_range
    series = [
        *(Series(scale * mapped, line * share, GREY, is_dashed=True) for share in band),
        Series(scale * mapped, line, GREEN, name="Calibration"),
        Series(scale * ground.mapped, per_m2 * ground.counted_m2, is_dots=True),
    ]
    return chart(series, label, f"Counted plants{DENSITY.unit(units)}")
