"""A nested survey's result in words, tables and JSON."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from geostats.nested_correlation import ScaleCorrelation
from prescription.tables.table import Table
from prescription.trials.findings import SIGNIFICANT_P, Findings, Listing, p_text, p_words, rounded
from prescription.trials.nested.result import Scales

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        "soil": {name: asdict(pairing) for name, pairing in scales.soil.items()},
    }

    def draw() -> Mapping[str, Figure]:
        from prescription.trials.nested.plots import plot_scales

        return plot_scales(scales)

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
        draw=draw,
        notes=table.notes,
        warnings=table.warnings,
    )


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
    pairing = scales.soil[name]
    found = [
        f"{'rises' if at.correlation > 0 else 'falls'} with it at scale {scales.label(scale)} "
        f"(r = {at.correlation:.2f}, {p_words(at.p_value)})"
        for scale, at in enumerate(pairing.scales)
        if at.correlation is not None and at.p_value is not None and at.p_value < SIGNIFICANT_P
    ]
    words = f"{scales.quantity} {' and '.join(found)}" if found else "no scale shows a correlation"
    return f"{name}: {words}. With scale ignored, r = {pairing.pearson:.2f}."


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
