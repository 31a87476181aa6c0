"""The plots of a study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prescription.pages.plots import AMBER, GREEN, GREY, INK, as_text, new_figure
from prescription.report.speaker import Speaker
from prescription.study.measures import CONFIDENCE, Interval
from prescription.study.results import StudyResults
from prescription.units import DENSITY, PER_AREA


def draw_study(found: StudyResults, say: Speaker) -> dict[str, Figure]:
    """The plots, by caption."""
    return {
        f"Gain over one rate without counts, with {CONFIDENCE:.0%} intervals. Scouting pays to the "
        "right of the black line; hollow marks show the gain if it were free.": _gains(found, say),
        "What the best survey gains in each simulated season, after its cost.": _seasons(
            found, say
        ),
        "How well each design finds the mean, the map and the variogram.": _accuracy(found),
    }


def _by_design(found: StudyResults, columns: int) -> tuple[Figure, list[Axes]]:
    count = len(found.schemes)
    figure, panels = new_figure(8, 1.2 + 0.3 * count, columns)
    for axes in panels:
        axes.set(ylim=(count - 0.4, -0.6), yticks=range(count), yticklabels=[])
        axes.grid(axis="x", alpha=0.25)
    panels[0].set_yticklabels([str(scheme) for scheme in found.schemes])
    return figure, panels


def _bars(axes: Axes, values: Sequence[Interval], scale: float, shift: float, **style: Any) -> None:
    mean, low, high = scale * np.array([(one.mean, one.low, one.high) for one in values]).T
    rows = np.arange(len(values)) + shift
    axes.errorbar(mean, rows, xerr=[mean - low, high - mean], fmt="o", ms=4, lw=1.2, **style)


def _gains(found: StudyResults, say: Speaker) -> Figure:
    figure, (axes,) = _by_design(found, 1)
    scale, base = PER_AREA.convert(1.0, say.system), found.unscouted
    costs = np.array([found.cost(scheme) for scheme in found.schemes]) / found.area_ha
    for label, colour, shift in (("one rate", AMBER, -0.15), ("map", GREEN, 0.15)):
        courses = [found.scouted[s, "map" if label == "map" else "uniform"] for s in found.schemes]
        gains = [course.over(base) for course in courses]
        _bars(axes, gains, scale, shift, color=colour, label=f"Count, then spray {label}")
        free = scale * (costs + [gain.mean for gain in gains])
        axes.plot(free, np.arange(len(free)) + shift, "o", ms=4, color=colour, mfc="none")
    axes.axvline(0, color=INK, lw=1)
    references = (
        (found.known_map, "--", "Every patch known"),
        (found.earlier, ":", "Last year's map"),
    )
    for course, line, label in references:
        if course:
            axes.axvline(scale * course.over(base).mean, color=GREY, ls=line, label=label)
    axes.set_xlabel(as_text(f"Gain, {say.money_unit}"))
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    return figure


def _seasons(found: StudyResults, say: Speaker) -> Figure:
    figure, (axes,) = new_figure(8, 2.8)
    scale = PER_AREA.convert(1.0, say.system)
    means = [DENSITY.convert(season.mean_m2, say.system) for season in found.seasons]
    survey = found.best_survey
    mapped = survey.spraying == "map"
    title = f"{survey.scheme}, then {'the map' if mapped else 'one rate'}"
    for course, colour, label in (
        (survey, GREEN if mapped else AMBER, title),
        (found.known_map, GREY, "Every patch known"),
    ):
        gains = scale * (course.profit_per_ha - found.unscouted.profit_per_ha)
        axes.plot(means, gains, "o", ms=4, color=colour, label=label)
    axes.axhline(0, color=INK, lw=1)
    axes.set_xlim(0, 1.05 * max(means) or 1)
    axes.set_xlabel(f"The season's true mean, plants{DENSITY.unit(say.system)}")
    axes.set_ylabel(as_text(f"Gain, {say.money_unit}"))
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=8)
    return figure


def _accuracy(found: StudyResults) -> Figure:
    figure, panels = _by_design(found, 3)
    accuracies = [found.accuracy(scheme) for scheme in found.schemes]
    measures = (
        ("mean_absolute_error", 100, "Error of the mean, %"),
        ("m1", 1, "M1, over the field's variance"),
        ("m2", 1, "M2"),
    )
    for axes, (name, scale, label) in zip(panels, measures, strict=True):
        _bars(axes, [accuracy[name] for accuracy in accuracies], scale, 0, color=GREEN)
        axes.set_xlabel(label)
        axes.locator_params(axis="x", nbins=5)
    return figure
