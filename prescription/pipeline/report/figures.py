"""The pictures of a build's report."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from prescription.base import drawing, units
from prescription.base.arrays import Floats
from prescription.base.drawing import Series
from prescription.base.field import M2_PER_HA
from prescription.base.frame import WGS84
from prescription.pipeline.report.wording import formatter_of
from prescription.pipeline.scoring import Profit
from prescription.pipeline.steps import BuildResult
from prescription.taskmap.grid import pieces_under
from prescription.taskmap.layouts import Raster
from prescription.taskmap.rates import shown_unit
from prescription.taskmap.terminals.delivery import rendering_of

_MOST_RATES = 6
_SHADES = 64
_PIXELS_A_SIDE = 800


@dataclass(frozen=True)
class LegendRow:
    """A rate of the map, or a range of them, with its colour and its area."""

    colour: str
    rate: str
    of_label: str
    area_ha: float


@dataclass(frozen=True)
class Panel:
    """A map of values, with the colours of its scale and the values at the scale's marks."""

    title: str
    svg: Markup
    ramp: tuple[str, ...]
    marks: list[str]


def rate_map(result: BuildResult) -> tuple[Markup, list[LegendRow]]:
    """The map as exported, and its rates with their areas, the highest first."""
    taskmap, rendering = result.delivery.exported, rendering_of(result.delivery)
    areas_m2 = rendering.areas_m2
    unit, label = shown_unit(taskmap, result.job.units), taskmap.label_rate or 1.0
    levels = np.unique(taskmap.rates[(taskmap.rates > 0) & (areas_m2 > 0)])
    groups = [levels[at : at + 1] for at in range(len(levels))]
    if len(levels) > _MOST_RATES:
        groups = [*np.array_split(levels[:-1], _MOST_RATES - 1), levels[-1:]]
    index = np.searchsorted([group[0] for group in groups], taskmap.rates, side="right")
    areas_ha = np.bincount(index, areas_m2, len(groups) + 1) / M2_PER_HA
    shares = np.linspace(1, 0, max(len(groups), 1))[::-1] if len(groups) != 1 else np.array([0.75])
    colours = [drawing.UNSPRAYED, *drawing.shades(drawing.RATE_RAMP, shares)]
    rows = [LegendRow(colours[0], "No spray", "", max(result.sprayable_ha - areas_ha[1:].sum(), 0))]
    for group, colour, area_ha in zip(groups, colours[1:], areas_ha[1:], strict=False):
        ends = group[[0, -1]]
        rate = "–".join(dict.fromkeys(f"{end / unit.size:.4g}" for end in ends))
        share = "–".join(dict.fromkeys(f"{100 * end / label:.0f}" for end in ends))
        rows.append(LegendRow(colour, f"{rate} {unit.label}", f"{share}%", area_ha))

    field, pixels = taskmap.field, taskmap.layout
    if not (isinstance(pixels, Raster) and pixels.crs == WGS84):
        west, south, east, north = field.boundary.bounds
        side_m = max(east - west, north - south) / _PIXELS_A_SIDE
        columns, lines = (int(span_m / side_m) + 1 for span_m in (east - west, north - south))
        pixels = Raster(field.frame, field.frame.crs, west, south, side_m, side_m, columns, lines)
        index = np.append(index, 0)[pieces_under(taskmap.layout, pixels)]
    x_m, y_m = pixels.from_index(np.array([0, pixels.rows]), np.array([0, pixels.columns]))
    bounds_m, title = (x_m[0], y_m[0], x_m[1], y_m[1]), "The prescription map"
    index = index.reshape(pixels.shape)
    svg = drawing.field_map(field, index, colours, bounds_m, result.job.units, title=title)
    return svg, rows[::-1]


def weed_panels(result: BuildResult) -> list[Panel]:
    """All the weeds, and each of several species by itself: a sparse one may still set the dose."""
    weeds = result.weeds
    each = weeds.densities.items() if len(weeds.densities) > 1 else ()
    named = [("Weeds expected", weeds.mean_m2), *((name, it.mean_m2) for name, it in each)]
    return [_density_panel(result, values, title, dots=True) for title, values in named]


def outcome_panels(result: BuildResult, profit: Profit) -> list[Panel]:
    """Where weeds survive the map, and what each cell earns."""
    expectations, say, mapped = (
        profit.choice.expectations,
        formatter_of(result),
        result.plans["map"],
    )
    at = expectations.states.of_cell, expectations.index_of(mapped.dose)
    application = expectations.economics.application_cost_per_ha * bool(mapped.sprayed_ha)
    seed = expectations.economics.seed_return_per_ha(expectations.yield_t_ha[at])
    earned = expectations.profit_per_ha[at] + seed - application
    low, high = float(earned.min()), float(earned.max())
    marks = [say.amount(value, ",.0f") for value in np.linspace(low, high, 3)]
    title, shares = f"Profit, {say.money_unit}", (earned - low) / (high - low or 1)
    return [
        _density_panel(result, expectations.survivors_m2[at], "Surviving weeds"),
        _panel(result, shares, title, drawing.MONEY_RAMP, marks),
    ]


def dose_chart(result: BuildResult, profit: Profit) -> Markup:
    """Profit against a uniform dose, with the map's profit across it."""
    expectations, say = profit.choice.expectations, formatter_of(result)
    scale = units.PER_AREA.convert(1, say.system)
    outcomes = expectations.uniform_on(result.plans["label"].dose > 0)
    doses, earned = 100 * expectations.doses, scale * np.array([o.profit_per_ha for o in outcomes])
    floor = int(expectations.index_of(profit.choice.allowed.uniform[1:2])[0])
    plans = expectations.index_of(np.array([0.0, profit.choice.uniform_dose, 1.0]))
    mapped = [scale * profit.outcomes["map"].profit_per_ha] * 2
    series = [
        Series(doses[1 : floor + 1], earned[1 : floor + 1], drawing.GREY, name="Below the minimum"),
        Series(doses[floor:], earned[floor:], name="One rate everywhere"),
        Series([0, 100], mapped, drawing.GREEN, is_dashed=True, name="The map"),
        Series(doses[plans], earned[plans], drawing.AMBER, True, name="None, best and label"),
    ]
    what = "Profit less seed return" if profit.economics.seed_return > 1 else "Profit"
    return drawing.chart(series, "Rate, % of label", f"{what}, {say.money_unit}", width=720)


def _density_panel(result: BuildResult, values: Floats, title: str, *, dots: bool = False) -> Panel:
    system = result.job.units
    scale, unit = {
        "density": (units.DENSITY.convert(1, system), f"plants{units.DENSITY.unit(system)}"),
        "cover": (100.0, "% of the ground"),
        "class": (1 / (float(values.max()) or 1.0), "from none (0) to the worst found (1)"),
    }[result.weeds.amount]
    # A few hot spots must not wash out the rest.
    top = float(np.quantile(values[::7], 0.995)) or float(values.max()) or 1.0
    marks = [f"{float(f'{share * top * scale:.2g}'):,g}" for share in (0, 0.25, 1)]
    shares = np.sqrt((values / top).clip(0))
    return _panel(result, shares, f"{title}, {unit}", drawing.WEED_RAMP, marks, dots=dots)


def _panel(
    result: BuildResult,
    shares: Floats,
    title: str,
    ramp: tuple[str, ...],
    marks: list[str],
    *,
    dots: bool = False,
) -> Panel:
    cells = result.weeds.cells
    index = np.zeros(cells.inside.shape, np.intp)
    index[cells.inside] = np.rint(np.nan_to_num(shares).clip(0, 1) * (_SHADES - 1))
    colours = drawing.shades(ramp, np.linspace(0, 1, _SHADES))
    dots_m = result.weeds.samples_xy_m if dots else None
    svg = drawing.field_map(
        cells.field,
        index,
        colours,
        cells.grid.bounds_m,
        result.job.units,
        title=title,
        dots_m=dots_m,
    )
    return Panel(title, svg, ramp, marks)
