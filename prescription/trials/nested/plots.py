"""The plots of a nested survey, by caption."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prescription.arrays import Floats
from prescription.pages.plots import AMBER, GREEN, GREY, as_text, new_figure
from prescription.trials.findings import SIGNIFICANT_P
from prescription.trials.panels import WIDE_IN, new_panels

if TYPE_CHECKING:
    from prescription.trials.nested.result import Scales


def plot_scales(scales: Scales) -> dict[str, Figure]:
    """The accumulated variogram, and the correlations with each soil property."""
    fit = scales.components
    figure, (left, right) = new_figure(WIDE_IN, 3.0, columns=2)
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
    figure, panels = new_panels(len(scales.soil))
    for axes, (name, pairing) in zip(panels, scales.soil.items(), strict=True):
        for x, at in zip(_scale_axis(axes, scales), pairing.scales, strict=True):
            if at.correlation is not None and at.interval and at.p_value is not None:
                axes.vlines(x, *at.interval, color=GREEN, lw=1.2)
                face = GREEN if at.p_value < SIGNIFICANT_P else "white"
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
