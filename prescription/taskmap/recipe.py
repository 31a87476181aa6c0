"""What goes in the tank: the products, their label rates, and the cautions that go with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

from prescription.base.errors import InputError
from prescription.base.formatting import Formatter
from prescription.base.units import UnitSystem

LabelUnit = Literal["l/ha", "kg/ha", "l/100 l", "kg/100 l"]

_LEAST_LOAD_L = 0.5


@dataclass(frozen=True)
class Ingredient:
    """A product or an adjuvant in the tank.

    Attributes:
        name: Its trade name.
        rate: Its label rate, in `unit`.
        unit: Litres or kilograms, for each hectare or for each 100 L of tank mix.
        stated: The rate as the label states it, such as "22 fl oz/ac".
    """

    name: str
    rate: float
    unit: LabelUnit = "l/ha"
    stated: str = ""

    def __post_init__(self) -> None:
        if self.unit not in get_args(LabelUnit) or not 0 < self.rate < float("inf"):
            raise InputError(
                "The rate of {name!r} must be more than 0, and in one of {units}.",
                name=self.name,
                units=", ".join(get_args(LabelUnit)),
            )

    @property
    def is_dry(self) -> bool:
        """Whether it is weighed, in kilograms. Otherwise it is measured, in litres."""
        return self.unit.startswith("kg")

    @property
    def is_by_area(self) -> bool:
        """Whether its rate is for an area, and not for a volume of tank mix."""
        return self.unit.endswith("/ha")

    def amount_in(self, mix_l: float, carrier_l_ha: float) -> float:
        """Litres or kilograms in some tank mix, of which `carrier_l_ha` gives the label dose."""
        return self.rate * mix_l / (carrier_l_ha if self.is_by_area else 100)

    def show(self, amount: float, units: UnitSystem) -> str:
        """Write litres or kilograms of it as a jug or a scale is marked."""
        say = Formatter(units, "")
        return say.mass(amount) if self.is_dry else say.volume(amount)


@dataclass(frozen=True)
class Recipe:
    """What the label dose consists of, and what the operator must know before mixing it.

    Attributes:
        herbicide: The product's name; for a mixture, all the names.
        crop: The crop's name, or "" if it was not given.
        active_g_ha: Active ingredient at the label dose, or 0 if that is not known.
        product_l_ha: The first product at the label dose, or 0 if it is dry or has no rate.
        carrier_l_ha: Tank mix that delivers the label dose; with injection, the steady water.
        products: Everything in the tank, the main product first. `ingredients` reads this.
        cautions: From the labels.
        tank_l: The size of the sprayer's tank.
        example_only: If the map rests on example figures, what the user has yet to supply.
        advice: If another plan is expected to pay better than the map, a sentence that says so.
    """

    herbicide: str
    crop: str
    active_g_ha: float
    product_l_ha: float
    carrier_l_ha: float
    products: tuple[Ingredient, ...] = ()
    cautions: tuple[str, ...] = ()
    tank_l: float | None = None
    example_only: str = ""
    advice: str = ""

    def __post_init__(self) -> None:
        # Maps and logs store a recipe as JSON, which gives back lists and dictionaries.
        products = (Ingredient(**it) if isinstance(it, dict) else it for it in self.products)
        object.__setattr__(self, "products", tuple(products))
        object.__setattr__(self, "cautions", tuple(self.cautions))

    @property
    def ingredients(self) -> tuple[Ingredient, ...]:
        """`products`, or else the one liquid that `herbicide` and `product_l_ha` describe."""
        if self.products or not self.product_l_ha:
            return self.products
        return (Ingredient(self.herbicide, self.product_l_ha),)

    def amounts(
        self, mix_l: float, *, injected_l: float | None = None
    ) -> list[tuple[Ingredient, float]]:
        """Each product, with its litres or kilograms in some tank mix.

        With injection, `injected_l` is the first product, and the others are in `mix_l` of water.
        """
        found = [(item, item.amount_in(mix_l, self.carrier_l_ha)) for item in self.ingredients]
        if found and injected_l is not None:
            found[0] = (found[0][0], injected_l)
        return found


@dataclass(frozen=True)
class Load:
    """One filling of the tank, or several that are alike.

    Attributes:
        first: The number of the first of them, from 1.
        last: The number of the last.
        mix_l: What each holds.
    """

    first: int
    last: int
    mix_l: float

    @property
    def title(self) -> str:
        """Such as "Load 3" or "Loads 1 to 2, each"."""
        if self.first == self.last:
            return f"Load {self.first:,}"
        return f"Loads {self.first:,} to {self.last:,}, each"


def tank_loads(total_l: float, tank_l: float) -> list[Load]:
    """The full loads that some tank mix makes, then the part load that finishes the field."""
    full, last_l = int(total_l // tank_l), total_l % tank_l
    loads = [Load(1, full, tank_l)] if full else []
    if last_l >= _LEAST_LOAD_L or not full:
        loads.append(Load(full + 1, full + 1, last_l))
    return loads
