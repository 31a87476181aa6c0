"""Plots of a spatial model against its data: the variogram, and cross-validation."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from geostats.covariance import Model
from geostats.empirical import Variogram
from prescription.base.arrays import Floats
from prescription.base.plots import AMBER, GREEN, GREY, INK, RED
from prescription.base.units import LENGTH, UnitSystem

_DIRECTION_COLOURS = (GREEN, AMBER, "#2b6cb0", RED, GREY, "#7b4fa3")
_MOST_DOTS = 3000


def draw_variogram(
    axes: Axes, found: Variogram, model: Model | None, units: UnitSystem = "metric"
) -> None:
    """Draw lags as dots, sized by their pairs and coloured by direction, and the model as lines.

    An anisotropic model has no one curve, so it is drawn through what it expects of each lag.
    """
    per_m, longest_m = LENGTH.convert(1.0, units), 1.03 * found.distance_m.max()
    distance, sizes = found.distance_m * per_m, 8 + 40 * found.pairs / found.pairs.max()
    isotropic = model is None or all(part.ratio == 1 for part in model.structures)
    azimuths_deg = np.zeros(len(distance)) if found.azimuth_deg is None else found.azimuth_deg
    for index, azimuth_deg in enumerate(dict.fromkeys(azimuths_deg)):
        own, colour = (
            azimuths_deg == azimuth_deg,
            _DIRECTION_COLOURS[index % len(_DIRECTION_COLOURS)],
        )
        label = f"{azimuth_deg:.3g}°"
        axes.scatter(distance[own], found.semivariance[own], sizes[own], colour, label=label, lw=0)
        if model and not isotropic:
            expected = np.append(model.nugget, found.expected(model)[own])
            axes.plot(np.append(0.0, distance[own]), expected, color=colour, lw=1.2)
    if model and isotropic:
        along_m = np.linspace(1e-6, 1, 150) * longest_m
        axes.plot(along_m * per_m, model.semivariance(along_m), color=INK, lw=1.2)
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    axes.set(xlim=(0, longest_m * per_m), xlabel=f"Distance ({LENGTH.unit(units)})")
    axes.set_ylabel("Semivariance")
    if found.semivariance.min() >= 0:
        axes.set_ylim(bottom=0)
    axes.locator_params(nbins=5)
    if found.azimuth_deg is not None:
        axes.legend(title="Azimuth", loc="lower right", fontsize=8, title_fontsize=8, ncols=2)


def draw_validation(axes: Axes, predicted: Floats, found: Floats, unit: str = "") -> None:
    """Draw each sample against its prediction from the others."""
    some = slice(None, None, len(found) // _MOST_DOTS + 1)
    axes.plot(predicted[some], found[some], ".", color=GREEN, alpha=0.55, ms=6, mew=0)
    axes.axline((float(found.mean()),) * 2, slope=1, color=GREY, lw=1)
    unit = unit and f" ({unit})"
    axes.set(xlabel=f"Predicted from the other samples{unit}", ylabel=f"Found{unit}")
    axes.locator_params(nbins=5)
