"""Units, which are converted only where numbers come in and go out."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Literal

UnitSystem = Literal["metric", "us"]

# Exact by definition.
FOOT_M = 0.3048
ACRE_HA = 0.40468564224
GALLON_L = 3.785411784
FLUID_OUNCE_L = GALLON_L / 128
POUND_KG = 0.45359237
MPH_KM_H = 1.609344

CURRENCY = re.compile(
    r"(?:US|CA?|AU?|NZ|R)?\$|[€£¥₹]|(?<![a-z])(?:CAD|USD|EUR|GBP|AUD|NZD|CHF|BRL|ARS|ZAR|SEK|DKK"
    r"|NOK|PLN|CZK|HUF|UAH|kr\.?|zł|Kč|euros?)(?![a-z])",
    re.IGNORECASE,
)
"""The sign or code that people write beside an amount of money."""


_SHORT = {
    word: short
    for short, words in {
        "/": "per",
        "m": "metre metres meter meters",
        "ft": "foot feet",
        "ac": "acre acres",
        "ha": "hectare hectares",
        "t": "tonne tonnes",
        "bu": "bushel bushels",
        "gal/ac": "gpa",
        "km/h": "kph kmh",
    }.items()
    for word in words.split()
}


@dataclass(frozen=True)
class Measure:
    """A kind of quantity: its metric unit, its US unit, and each unit's size in the metric one."""

    metric: str
    us: str
    sizes: dict[str, float]

    def unit(self, system: UnitSystem) -> str:
        """The unit in which `system` gives this quantity."""
        return self.metric if system == "metric" else self.us

    def convert(self, value: float, system: UnitSystem) -> float:
        """A metric value in the unit of `system`."""
        return value / self.sizes[self.unit(system)]

    def show(self, value: float, system: UnitSystem, spec: str = ",.1f") -> str:
        """A metric value as text with its unit, such as "10.7 gal/ac"."""
        unit = self.unit(system)
        return f"{self.convert(value, system):{spec}}{'' if unit[0] == '/' else ' '}{unit}"

    def of(self, value: float) -> Quantity:
        """A metric value for a message, which shows it in the user's units."""
        return Quantity(float(value), self)

    def read(self, text: str, system: UnitSystem) -> float:
        """The metric value of text such as "90 ft". A bare number is in the unit of `system`."""
        match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)", text)
        sizes = {_plain(unit): size for unit, size in self.sizes.items()}
        unit = _plain(match[2]) or _plain(self.unit(system)) if match else ""
        if not match or unit not in sizes:
            raise ValueError(
                f"{text!r} is not a number in {self.unit(system)}. Write decimals with a point; "
                f"a unit may follow ({', '.join(self.sizes)})."
            )
        return float(match[1]) * sizes[unit]


@dataclass(frozen=True)
class Quantity:
    """A metric value and its kind."""

    value: float
    measure: Measure

    def show(self, system: UnitSystem, spec: str = "") -> str:
        """Format the value with its unit."""
        return self.measure.show(self.value, system, spec or ",.1f")

    def as_json(self) -> dict[str, float | str | None]:
        """Give the metric value and its unit."""
        value = self.value if math.isfinite(self.value) else None
        return {"value": value, "unit": self.measure.metric}


def _plain(unit: str) -> str:
    unit = re.sub(r"[a-z]+", lambda word: _SHORT.get(word[0], word[0]), unit.lower())
    return re.sub(r"[\s^]", "", unit).replace("²", "2").replace("plants/", "/")


LENGTH = Measure("m", "ft", {"m": 1, "cm": 0.01, "ft": FOOT_M, "in": FOOT_M / 12})
SMALL_AREA = Measure("m²", "ft²", {"m²": 1, "ft²": FOOT_M**2})
AREA = Measure("ha", "ac", {"ha": 1, "ac": ACRE_HA})
SPEED = Measure("km/h", "mph", {"km/h": 1, "mph": MPH_KM_H})
VOLUME = Measure("L", "gal", {"L": 1, "gal": GALLON_L})
VOLUME_RATE = Measure(
    "L/ha", "gal/ac", {"L/ha": 1, "gal/ac": GALLON_L / ACRE_HA, "L/ac": 1 / ACRE_HA}
)
PRODUCT_RATE = Measure("L/ha", "fl oz/ac", {"L/ha": 1, "fl oz/ac": FLUID_OUNCE_L / ACRE_HA})
MASS_RATE = Measure("kg/ha", "lb/ac", {"kg/ha": 1, "lb/ac": POUND_KG / ACRE_HA})
DENSITY = Measure("/m²", "/ft²", {"/m²": 1, "/ft²": FOOT_M**-2})
PER_AREA = Measure("/ha", "/ac", {"/ha": 1, "/ac": 1 / ACRE_HA})
PER_SURVIVOR = Measure(
    "/ha per plant/m²",
    "/ac per plant/ft²",
    {"/ha per plant/m²": 1, "/ac per plant/ft²": FOOT_M**2 / ACRE_HA},
)


def yield_measure(bushel_lb: float | None) -> Measure:
    """Crop yield. Bushels need the crop's bushel weight."""
    sizes = {"t/ha": 1.0, "kg/ha": 1e-3, "lb/ac": POUND_KG / ACRE_HA / 1000}
    if bushel_lb is None:
        return Measure("t/ha", "lb/ac", sizes)
    return Measure("t/ha", "bu/ac", {**sizes, "bu/ac": bushel_lb * sizes["lb/ac"]})


def price_measure(bushel_lb: float | None) -> Measure:
    """Crop price. Bushels need the crop's bushel weight."""
    sizes = {"/t": 1.0, "/lb": 1000 / POUND_KG}
    if bushel_lb is None:
        return Measure("/t", "/lb", sizes)
    return Measure("/t", "/bu", {**sizes, "/bu": sizes["/lb"] / bushel_lb})
