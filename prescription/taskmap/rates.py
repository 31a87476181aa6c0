"""The units in which files and screens give rates, and rounding that respects the label."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.units import (
    ACRE_HA,
    FLUID_OUNCE_L,
    GALLON_L,
    POUND_KG,
    Measure,
    Quantity,
    UnitSystem,
)
from prescription.taskmap.model import Metered, RateUnit, TaskMap

_IMPERIAL_GALLON_L = 4.54609


@dataclass(frozen=True)
class Unit:
    """A unit of rate, which is `size` times `metric`."""

    name: str
    metric: RateUnit
    size: float

    @property
    def column(self) -> str:
        """The unit as the name of a shapefile's column, such as GAL_AC."""
        return re.sub(r"\W", "_", self.name.upper())

    @property
    def label(self) -> str:
        """The unit as people write it."""
        return re.sub("^l/", "L/", self.name)

    def show(self, rate: float) -> str:
        """A metric rate as text in this unit, to four figures or so."""
        value = rate / self.size
        number = f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
        return f"{number} {self.label}"

    def span(self, low: float, high: float) -> str:
        """A range of metric rates as text, or one rate if they look the same."""
        return " to ".join(dict.fromkeys([self.show(low), self.show(high)]))


UNITS = {
    unit.name: unit
    for unit in (
        Unit("l/ha", "l/ha", 1),
        Unit("ml/ha", "l/ha", 1e-3),
        Unit("m3/ha", "l/ha", 1e3),
        Unit("l/ac", "l/ha", 1 / ACRE_HA),
        Unit("gal/ac", "l/ha", GALLON_L / ACRE_HA),
        Unit("impgal/ac", "l/ha", _IMPERIAL_GALLON_L / ACRE_HA),
        Unit("qt/ac", "l/ha", GALLON_L / 4 / ACRE_HA),
        Unit("pt/ac", "l/ha", GALLON_L / 8 / ACRE_HA),
        Unit("fl oz/ac", "l/ha", FLUID_OUNCE_L / ACRE_HA),
        Unit("kg/ha", "kg/ha", 1),
        Unit("g/ha", "kg/ha", 1e-3),
        Unit("t/ha", "kg/ha", 1e3),
        Unit("lb/ac", "kg/ha", POUND_KG / ACRE_HA),
        Unit("count/ha", "count/ha", 1),
        Unit("count/ac", "count/ha", 1 / ACRE_HA),
        Unit("count/m2", "count/ha", 1e4),
    )
}
_SPELLINGS = {
    r"lit(?:re|er)s?|ltr?": "l",
    r"(?:us)?gal(?:lon)?s?": "gal",
    r"uk|imperial": "imp",
    r"lbs|pounds?": "lb",
    r"seeds?": "count",
    r"acres?": "ac",
    r"hectares?": "ha",
    r"gpa": "galac",
    r"per": "",
}
_BY_LETTERS = {re.sub(r"\W", "", name): unit for name, unit in UNITS.items()}
_US_UNITS = {"l/ha": "gal/ac", "kg/ha": "lb/ac", "count/ha": "count/ac"}


def find_unit(text: str) -> Unit | None:
    """The unit that text such as "L/ha", "L ha-1", "gal per acre" or "KG_HA" spells."""
    plain_text = unicodedata.normalize("NFKC", text).lower()
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=ha|ac)[-−]1\b", "", plain_text))
    for pattern, plain in _SPELLINGS.items():
        words = [plain if re.fullmatch(pattern, word) else word for word in words]
    return _BY_LETTERS.get("".join(words))


def unit_in(name: str) -> Unit | None:
    """The unit that a column's name ends in, as in "L_HA" or "Rate (gal/ac)"."""
    units = (find_unit(name[word.start() :]) for word in re.finditer(r"[^\W_]+", name))
    return next(filter(None, units), None)


def unit_named(text: str) -> Unit:
    """The unit that the user gave."""
    if unit := find_unit(text):
        return unit
    raise InputError(
        "{text!r} is not a unit of rate. Choose from: {known}.",
        "rate_unit",
        text=text,
        known=", ".join(UNITS),
    )


def unit_for(rate_unit: RateUnit, metered: Metered, units: UnitSystem) -> Unit:
    """The unit in which a system of units gives such rates."""
    if units == "metric":
        return UNITS[rate_unit]
    return UNITS[
        "fl oz/ac" if (rate_unit, metered) == ("l/ha", "product") else _US_UNITS[rate_unit]
    ]


def shown_unit(taskmap: TaskMap, units: UnitSystem) -> Unit:
    """The unit in which a map's rates go to screens, and to files that are not always metric."""
    return unit_for(taskmap.rate_unit, taskmap.metered, units)


def decimals_for(taskmap: TaskMap, unit: Unit) -> int:
    """Decimals that give the map's least rate four figures: from 2 to 6."""
    least = taskmap.rates.min(where=taskmap.rates > 0, initial=1e9) / unit.size
    return min(max(3 - math.floor(math.log10(least)), 2), 6)


def whole_steps(rates: Floats, step: float, taskmap: TaskMap) -> Floats:
    """Rates of `taskmap` in whole `step`s: the nearest that is not over the label rate."""
    steps, ceiling = np.rint(rates / step), taskmap.label_rate
    if ceiling is None and taskmap.metered != "unknown":
        # Our own map, from a file that holds no label rate: its highest rate may be that.
        ceiling = taskmap.rates.max(initial=0)
    if ceiling is None:
        return steps
    # The allowance keeps 10 gal/ac from becoming 9.99 through the last bit of a float.
    return np.minimum(steps, math.floor(ceiling / step * (1 + 1e-12)))


def file_values(rates: Floats, taskmap: TaskMap, unit: Unit) -> Floats:
    """Rates of `taskmap` as a file in `unit` holds them."""
    scale = 10.0 ** decimals_for(taskmap, unit)
    return whole_steps(rates, unit.size / scale, taskmap) / scale


def rate_quantity(rate: float, rate_unit: RateUnit, metered: Metered) -> Quantity:
    """A metric rate for a message, which shows it in the user's units."""
    metric, us = (unit_for(rate_unit, metered, units) for units in ("metric", "us"))
    return _RateMeasure(metric.name, us.name, {metric.name: 1, us.name: us.size}).of(rate)


class _RateMeasure(Measure):
    def show(self, value: float, system: UnitSystem, spec: str = "") -> str:
        return UNITS[self.unit(system)].show(value)
