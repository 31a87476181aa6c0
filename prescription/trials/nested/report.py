"""What a nested survey shows at each scale, in words, tables, JSON and plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from geostats.nested import Components, Nesting
from geostats.nested_correlation import ScaleCorrelation
from prescription.base.arrays import Floats
from prescription.base.messages import as_notes, as_warnings
from prescription.files.tables.table import Table
from prescription.trials.findings import SIGNIFICANT_P, Findings, Listing, p_text, p_words, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class SoilCorrelation:
    """The correlation with one soil property: overall, and at each scale."""

    pearson: float
    scales: tuple[ScaleCorrelation, ...]


@dataclass(frozen=True, eq=False)
class Scales:
    """A nested survey's result. Every sequence runs coarse to fine, with the residual last."""

    quantity: str
    names: Sequence[str]
    distances_m: Floats | None
    nesting: Nesting
    components: Components
    soil: Mapping[str, SoilCorrelation]

    @property
    def shares(self) -> Floats:
        """Each scale's share of the variance, with negative components as 0."""
        return np.maximum(self.components.variances, 0) / self.components.accumulated[0]

    def label(self, scale: int) -> str:
        """A scale's name, with its distance if that is known."""
        if self.distances_m is None:
            return self.names[scale]
        more = "" if scale else " and more"
        return f"{self.names[scale]} ({rounded(self.distances_m[scale])} m{more})"


def report(scales: Scales, table: Table) -> Findings:
    """The findings from the rows of that table."""
    fit, distances_m = scales.components, scales.distances_m
    numbers = {
        "components": fit.variances.tolist(),
        "value": scales.quantity,
        "scales": list(scales.names),
        "distances_m": None if distances_m is None else distances_m.tolist(),
        "standard_errors": fit.standard_errors.tolist(),
        "degrees_of_freedom": scales.nesting.degrees_of_freedom.tolist(),
        "accumulated": fit.accumulated.tolist(),
        "mean": fit.mean,
        "mean_standard_error": fit.mean_standard_error,
        "log_likelihood": fit.log_likelihood,
        "samples": len(table),
        "soil": {name: asdict(soil) for name, soil in scales.soil.items()},
    }

    stations = scales.nesting.counts[0]
    return Findings(
        title=f"Scales of {scales.quantity}",
        subtitle=f"{table.source}: {len(table):,} samples at {stations:,} main stations",
        conclusions=[*_conclusions(scales), *(_soil_words(scales, name) for name in scales.soil)],
        listings=[
            _components_listing(scales),
            *(_soil_listing(scales, name) for name in scales.soil),
        ],
        numbers=numbers,
        draw=lambda: _plot(scales),
        notes=as_notes(table.notes, "metric"),
        warnings=as_warnings(table.warnings, "metric"),
    )


def _plot(scales: Scales) -> dict[str, Figure]:
    """The accumulated variogram, and the correlations with each soil property."""
    from prescription.base.plots import AMBER, GREEN, GREY, WIDE_IN, as_text, new_figure, new_panels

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
    for axes, (name, soil) in zip(panels, scales.soil.items(), strict=True):
        for x, at in zip(_scale_axis(axes, scales), soil.scales, strict=True):
            if at.correlation is not None and at.interval and at.p_value is not None:
                axes.vlines(x, *at.interval, color=GREEN, lw=1.2)
                face = GREEN if at.p_value < SIGNIFICANT_P else "white"
                axes.plot(x, at.correlation, "o", color=GREEN, mfc=face)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.axhline(soil.pearson, color=AMBER, lw=1, ls="--")
        axes.set(ylim=(-1.08, 1.08), ylabel=as_text(f"Correlation with {name}"))
    caption = (
        "Correlations by scale, with 95% intervals; filled where p < 0.05. The dashed line is the "
        "correlation with scale ignored."
    )
    return found | {caption: figure}


def _scale_axis(axes: Axes, scales: Scales) -> Floats:
    """Label the axis from fine to coarse, and return each scale's place on it."""
    from prescription.base.plots import as_text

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


def _conclusions(scales: Scales) -> list[str]:
    shares, top = scales.shares, int(scales.shares.argmax())
    lines = [
        f"The largest part of the variance of {scales.quantity}, {shares[top]:.0%}, is at scale "
        f"{scales.label(top)}."
    ]
    if scales.distances_m is None:
        return lines
    # Samples one scale's distance apart see that scale and the coarser ones.
    enough = int(np.argmax(np.cumsum(shares) >= 0.5))
    spacing = f"{rounded(scales.distances_m[enough])} m"
    if enough == len(shares) - 1:
        return [*lines, f"Most of it lies within {spacing}: too fine to map by counting."]
    seen = shares[: enough + 1].sum()
    return [
        *lines,
        f"Scales of {spacing} and more hold {seen:.0%} of it. To map that much, count at most "
        f"{spacing} apart; the rest will look like noise.",
    ]


def _soil_words(scales: Scales, name: str) -> str:
    soil = scales.soil[name]
    found = [
        f"{'rises' if at.correlation > 0 else 'falls'} with it at scale {scales.label(scale)} "
        f"(r = {at.correlation:.2f}, {p_words(at.p_value)})"
        for scale, at in enumerate(soil.scales)
        if at.correlation is not None and at.p_value is not None and at.p_value < SIGNIFICANT_P
    ]
    words = f"{scales.quantity} {' and '.join(found)}" if found else "no scale shows a correlation"
    return f"{name}: {words}. With scale ignored, r = {soil.pearson:.2f}."


def _components_listing(scales: Scales) -> Listing:
    fit = scales.components
    return Listing(
        f"Components of variance of {scales.quantity}",
        ["Scale", "d.f.", "Component", "Std error", "Share", "Accumulated"],
        [
            [
                scales.label(scale),
                str(freedom),
                rounded(fit.variances[scale]),
                rounded(fit.standard_errors[scale]),
                f"{scales.shares[scale]:.0%}",
                rounded(fit.accumulated[scale]),
            ]
            for scale, freedom in enumerate(scales.nesting.degrees_of_freedom)
        ],
        "REML estimates. The residual is the variance between the samples of the finest stage, "
        "and includes counting error. Shares and sums take negative components as 0.",
    )


def _soil_listing(scales: Scales, name: str) -> Listing:
    def cells(at: ScaleCorrelation) -> list[str]:
        if at.correlation is None or at.interval is None or at.p_value is None:
            return ["none", "", ""]
        return [
            f"{at.correlation:.2f}",
            "{:.2f} to {:.2f}".format(*at.interval),
            p_text(at.p_value),
        ]

    return Listing(
        f"Correlation with {name}",
        ["Scale", "Its variance", "Covariance", "r", "95% interval", "p"],
        [
            [scales.label(scale), rounded(at.variances[1]), rounded(at.covariance), *cells(at)]
            for scale, at in enumerate(scales.soil[name].scales)
        ],
        "There is no correlation where either component of variance is not positive. Each p is "
        "of a likelihood-ratio test, uncorrected for the number of tests.",
    )
