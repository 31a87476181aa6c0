"""What a change to a map's rates costs, in area and money."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from prescription.arrays import Floats, Ints
from prescription.field import M2_PER_HA
from prescription.taskmap.grid import pieces_under, shifted
from prescription.taskmap.layouts import OFF_MAP, Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import piece_sides_m
from prescription.taskmap.rate_loss import Loss
from prescription.taskmap.rates import shown_unit
from prescription.units import AREA, PER_AREA, UnitSystem

_FEW_CELLS = 50_000


@dataclass(frozen=True)
class FitCost:
    """What a change to a map cost.

    Attributes:
        changed_ha: Ground whose rate changed.
        unsprayed_ha: The part of it that was to be sprayed, and now is not.
        mean_change: The mean size of the change there, in the map's unit.
        profit_lost: Expected profit lost on the whole field, if the map has profit curves. It
            is never negative in a finished cost: see `without_gain`.
    """

    changed_ha: float = 0.0
    unsprayed_ha: float = 0.0
    mean_change: float = 0.0
    profit_lost: float | None = None

    def __add__(self, other: FitCost) -> FitCost:
        changed_ha = self.changed_ha + other.changed_ha
        change = self.mean_change * self.changed_ha + other.mean_change * other.changed_ha
        lost = [cost.profit_lost for cost in (self, other) if cost.profit_lost is not None]
        return FitCost(
            changed_ha,
            self.unsprayed_ha + other.unsprayed_ha,
            change / changed_ha if changed_ha else 0.0,
            sum(lost) if lost else None,
        )


def without_gain(cost: FitCost) -> FitCost:
    """A cost that claims no gain.

    The profit curves can favour a change, where the map was held back on purpose: by a boom with
    one rate across its width, a cautious rule, or a margin round the weeds. That is not a gain.
    """
    return replace(cost, profit_lost=cost.profit_lost and max(cost.profit_lost, 0.0))


def cost_in_words(cost: FitCost, taskmap: TaskMap, units: UnitSystem) -> str:
    """A sentence or two for the user."""
    area_ha = taskmap.field.area_ha
    changed = AREA.show(cost.changed_ha, units, ",.2f" if cost.changed_ha >= 0.01 else ".4f")
    text = (
        f"The rate changed on {changed} "
        f"({cost.changed_ha / area_ha:.1%} of the field), by "
        f"{shown_unit(taskmap, units).show(cost.mean_change)} on average"
    )
    if cost.unsprayed_ha:
        text += f"; {AREA.show(cost.unsprayed_ha, units, ',.3f')} of it now gets nothing"
    if cost.profit_lost is None or taskmap.curves is None:
        return f"{text}. The map holds no profit curves, so the cost in money is not known."
    if round(cost.profit_lost, 2) <= 0:
        return f"{text}. No loss of expected profit was found."
    per_area = PER_AREA.show(cost.profit_lost / area_ha, units, ".2f")
    return (
        f"{text}. Expected profit falls by "
        f"{cost.profit_lost:,.2f} {taskmap.curves.currency} ({per_area})."
    )


def coarsening_cost(taskmap: TaskMap, fine: TaskMap, coarse: TaskMap) -> FitCost:
    """What the grid `coarse` of a map costs against its grid `fine`."""
    raster = fine.layout
    assert isinstance(raster, Raster)
    heights_m, widths_m = piece_sides_m(raster)
    # At its own centres the finer grid is always right, so both are scored between them.
    copies = shifted(raster, 4 if raster.size < _FEW_CELLS else 2)
    cost = FitCost()
    for copy in copies:
        new = np.append(coarse.rates, 0.0)[pieces_under(coarse.layout, copy)]
        cells = np.flatnonzero(new != fine.rates)
        row, column = np.divmod(cells, raster.columns)
        x_m, y_m = copy.from_index(row + 0.5, column + 0.5)
        # Without curves, the cost does not depend on which piece a place is in.
        pieces = taskmap.layout.locate(x_m, y_m) if taskmap.curves else cells
        on_ground = taskmap.field.may_spray(x_m, y_m) & (pieces != OFF_MAP)
        areas_m2 = on_ground * heights_m[0] * widths_m[0] / len(copies)
        cost += change_cost(taskmap, pieces, fine.rates[cells], new[cells], areas_m2)
    return without_gain(cost)


def change_cost(
    taskmap: TaskMap, pieces: Ints, old: Floats, new: Floats, areas_m2: Floats
) -> FitCost:
    """The cost of going from `old` to `new` rates on some areas, each in one of `pieces`."""
    changed = (old != new) & (areas_m2 > 0)
    if not changed.any():
        return FitCost()
    pieces, old, new, areas_ha = (part[changed] for part in (pieces, old, new, areas_m2))
    areas_ha, lost = areas_ha / M2_PER_HA, None
    if taskmap.curves:
        loss = Loss.of(taskmap)
        lost = float(
            (loss.at(loss.terms, new, pieces) - loss.at(loss.terms, old, pieces)) @ areas_ha
        )
    change = float(np.average(abs(new - old), weights=areas_ha))
    return FitCost(float(areas_ha.sum()), float(areas_ha[new == 0].sum()), change, lost)
