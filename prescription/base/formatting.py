"""Format numbers in the user's units and currency."""

from __future__ import annotations

import math
from dataclasses import dataclass

from prescription.base import units
from prescription.base.units import UnitSystem


@dataclass(frozen=True)
class Formatter:
    """Writes metric figures in the user's units and currency."""

    system: UnitSystem
    currency: str
    bushel_lb: float | None = None

    @property
    def money_unit(self) -> str:
        """Such as "CAD/ha"."""
        return self.currency + units.PER_AREA.unit(self.system)

    def amount(self, per_ha: float, spec: str = ",.1f") -> str:
        """Money per area, for a place where `money_unit` stands beside it."""
        return format(units.PER_AREA.convert(per_ha, self.system), spec.replace(",", "z,"))

    def money(self, per_ha: float, spec: str = ",.1f") -> str:
        """Money per area, with its unit."""
        return f"{self.amount(per_ha, spec)} {self.money_unit}"

    def total(self, money: float) -> str:
        """Money for the whole field."""
        return f"{money:z,.0f} {self.currency}"

    def area(self, ha: float) -> str:
        """An area."""
        return units.AREA.show(ha, self.system, _digits(ha))

    def length(self, m: float) -> str:
        """A length."""
        return units.LENGTH.show(m, self.system, ".3g" if m < 300 else ",.0f")

    def volume(self, litres: float) -> str:
        """A volume; in US units, a small one in fluid ounces, as a jug is marked."""
        if not litres:
            return "none"
        if self.system == "us" and litres < 2 * units.GALLON_L:
            return f"{litres / units.FLUID_OUNCE_L:.1f} fl oz"
        if litres < 0.1:
            return f"{1000 * litres:.3g} mL"
        return units.VOLUME.show(
            litres, self.system, _digits(units.VOLUME.convert(litres, self.system))
        )

    def mass(self, kg: float) -> str:
        """A mass; a small one in grams or ounces, as a scale is marked."""
        if not kg:
            return "none"
        if self.system == "us":
            pounds = kg / units.POUND_KG
            amount, unit = (16 * pounds, "oz by weight") if pounds < 2 else (pounds, "lb")
        else:
            amount, unit = (1000 * kg, "g") if kg < 1 else (kg, "kg")
        return f"{amount:{_digits(amount)}} {unit}"

    def rate(self, l_ha: float) -> str:
        """A rate of tank mix."""
        return units.VOLUME_RATE.show(
            l_ha, self.system, ".4g" if self.system == "metric" else ".3g"
        )

    def product_rate(self, l_ha: float) -> str:
        """A rate of undiluted product."""
        return units.PRODUCT_RATE.show(l_ha, self.system, ".3g")

    def density(self, per_m2: float) -> str:
        """Plants per area."""
        return units.DENSITY.show(
            per_m2, self.system, _digits(units.DENSITY.convert(per_m2, self.system))
        )

    def crop_yield(self, t_ha: float) -> str:
        """A yield."""
        measure = units.yield_measure(self.bushel_lb)
        return measure.show(t_ha, self.system, _digits(measure.convert(t_ha, self.system)))

    def strength(self, product_l: float, mix_l: float) -> str:
        """How much product goes in a round amount of tank mix."""
        if self.system == "us":
            ounces = 100 * product_l / mix_l * units.GALLON_L / units.FLUID_OUNCE_L
            return f"{ounces:,.1f} fl oz in every 100 gal"
        return f"{100 * product_l / mix_l:.3g} L in every 100 L"


def _digits(value: float) -> str:
    if 0 < value < 0.1:
        return f".{min(1 - math.floor(math.log10(value)), 4)}f"
    return ",.0f" if value >= 100 or value == 0 else ".1f" if value >= 10 else ".2f"
