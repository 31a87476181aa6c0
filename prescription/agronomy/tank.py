"""The products that share the tank, from flags, product files or a herbicide's file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import zip_longest

import tomlkit

from prescription.agronomy import labels
from prescription.agronomy.catalogue import Crop, Herbicide, Product
from prescription.agronomy.options import ProductOptions, SavedProductOptions
from prescription.base.errors import InputError
from prescription.base.messages import Message, Remarks, counted
from prescription.base.presets import is_own_file
from prescription.taskmap.recipe import Ingredient, Recipe

UNNAMED = "herbicide"


@dataclass(frozen=True)
class Tank:
    """What the user means to spray.

    Attributes:
        products: Those that are known by their labels, the main one first.
        herbicide: The one that is known by its dose response, if any. Products, if there are any,
            then say how it is sold.
        is_by_label: Whether per cent control stands in for a dose response.
        control: The share of each weed that the label rates kill. A weed may be listed once for
            each product.
    """

    name: str
    products: tuple[Product, ...]
    herbicide: Herbicide | None
    is_by_label: bool
    control: tuple[tuple[str, float], ...]
    cautions: tuple[str, ...]
    tank_l: float | None

    @classmethod
    def of(cls, options: ProductOptions, herbicide: str | None) -> Tank | None:
        """Read the product settings and a herbicide's name or file. None if they name nothing."""
        products, curve = products_of(options), None
        if herbicide and Product.is_in(herbicide):
            products = [Product.load(herbicide), *products]
        elif herbicide:
            curve = Herbicide.load(herbicide)
        entries: list[Product | Herbicide] = [*products, *([curve] if curve else [])]
        if not entries:
            return None
        control = labels.by_weed(options.control, labels.read_control) or [
            (weed, labels.read_control(str(share)))
            for product in products
            for weed, share in product.control.items()
        ]
        names = [product.name for product in products if product.name != UNNAMED]
        cautions = [f"{entry.name}: {entry.caution}" for entry in entries if entry.caution]
        return cls(
            " + ".join(names) or (curve.name if curve else UNNAMED),
            tuple(products),
            curve,
            curve is None or bool(options.control),
            tuple(control),
            (*cautions, *options.caution),
            options.tank_size,
        )

    @property
    def entries(self) -> tuple[Product | Herbicide, ...]:
        """The products and the herbicide."""
        return (*self.products, *([self.herbicide] if self.herbicide else []))

    @property
    def ingredients(self) -> tuple[Ingredient, ...]:
        """The products whose rates are known."""
        return tuple(labels.read_rate(it.name, it.rate) for it in self.products if it.rate)

    @property
    def least_water_l_ha(self) -> float:
        """The least tank mix that every label allows; 0 if none says."""
        return max(entry.min_carrier_l_ha for entry in self.entries)

    def check_crop(self, crop: Crop) -> None:
        """Refuse a product whose file lists other crops than this."""
        if unfit := [entry for entry in self.entries if not entry.suits(crop)]:
            raise InputError(
                "{name} is listed for {crops}, not for {crop}, which it may kill. Choose another "
                "product; if its label does allow this crop, say so in a file of your own.",
                unfit[0].setting,
                name=unfit[0].name,
                crops=", ".join(unfit[0].crops),
                crop=crop.name,
            )

    def cost_per_ha(self, carrier_l_ha: float) -> float | None:
        """What the label dose of all the products costs, unless one of them has no price."""
        if not self.products or any(it.price == "" or not it.rate for it in self.products):
            return None
        return sum(
            labels.cost_per_ha(str(product.price), item, carrier_l_ha)
            for product, item in zip(self.products, self.ingredients, strict=True)
        )

    def recipe(self, crop: str, carrier_l_ha: float) -> Recipe:
        """The tank mix of which `carrier_l_ha` gives the label dose."""
        items, curve = self.ingredients, self.herbicide
        active_g_ha, product_l_ha = (curve.active_g_ha, curve.product_l_ha) if curve else (0.0, 0.0)
        if items:
            active_g_ha = 0.0
            product_l_ha = (
                0.0 if items[0].is_dry else items[0].amount_in(carrier_l_ha, carrier_l_ha)
            )
        liquid_l = sum(item.amount_in(100, carrier_l_ha) for item in items if not item.is_dry)
        if liquid_l > 100:
            raise InputError(
                "The products alone are more than the tank mix of {--carrier}. Check the units of "
                "{--product-rate}, which is the product without water.",
                "product_rate",
            )
        return Recipe(
            self.name,
            crop,
            active_g_ha,
            product_l_ha,
            carrier_l_ha,
            items,
            self.cautions,
            self.tank_l,
        )

    def remarks(self) -> Remarks:
        """The labels' cautions, and any reading of a rate that the user should check."""
        remarks = Remarks(warnings=[Message("{caution}", caution=it) for it in self.cautions])
        for item in self.ingredients:
            if item.is_dry and re.match(r"[^a-z]*(oz|ounces?)\W*(/|per)", item.stated.lower()):
                remarks.warn(
                    'Took {rate} of {name} as ounces by weight. For a liquid, write "fl oz" in '
                    "{--product-rate}.",
                    rate=item.stated,
                    name=item.name,
                )
        return remarks


def products_of(options: ProductOptions) -> list[Product]:
    """Pair the names with their rates and prices, in order. A product's file has its own."""
    names = options.product_name or (UNNAMED,) * bool(options.product_rate)
    if options.product_price and not options.product_rate and not any(map(is_own_file, names)):
        raise InputError("{--product-price} needs the label's {--product-rate}.", "product_rate")
    rates = _one_each(names, options.product_rate, "product_rate", needed=len(names) > 1)
    prices = _one_each(names, options.product_price, "product_price", needed=False)
    products = []
    for name, rate, price in zip(names, rates, prices, strict=True):
        product = Product.load(name) if is_own_file(name) else Product(name=name)
        if (rate := rate or product.rate) and price:
            price = labels.with_unit(price, labels.read_rate(name, rate), options.unit_system)
        products.append(product.model_copy(update={"rate": rate, "price": price or product.price}))
        if len(names) > 1 and not rate:
            raise InputError("{name} does not give the product's rate.", "product_name", name=name)
    return products


def product_text(options: SavedProductOptions) -> str:
    """The file of one product, which `Product.load` reads back."""
    products = products_of(options)
    if len(products) != 1 or products[0].name == UNNAMED or not products[0].rate:
        raise InputError(
            "Give one product to save, with its {--product-name} and {--product-rate}. A job file "
            "keeps a whole mixture.",
            "product_name",
        )
    (product,) = products
    if product.price != "":  # A price by weight for a liquid is refused now, and not in a build.
        labels.cost_per_ha(str(product.price), labels.read_rate(product.name, product.rate), 100)
    control = labels.by_weed(options.control, labels.read_control)
    values = product.model_dump(mode="json") | {
        "crops": list(options.crop or product.crops),
        "min_carrier_l_ha": round(options.min_carrier, 3) or product.min_carrier_l_ha,
        "caution": " ".join(options.caution) or product.caution,
        "control": {weed: f"{100 * share:g}%" for weed, share in control} or product.control,
    }
    return tomlkit.dumps({key: value for key, value in values.items() if value})


def _one_each(
    names: tuple[str, ...], values: tuple[str, ...], key: str, *, needed: bool
) -> list[str]:
    """One value for each name, or for each that is not a file. The others get ""."""
    typed = [index for index, name in enumerate(names) if not is_own_file(name)]
    if len(values) == len(names):
        return list(values)
    if len(values) != len(typed) and (values or needed):
        raise InputError(
            "{--product-name} names {products}, but there are {values}. Give one for each, in the "
            "same order.",
            key,
            products=counted(len(names), "product"),
            values=counted(len(values), key.replace("_", " ")),
        )
    by_index = dict(zip_longest(typed, values, fillvalue=""))
    return [by_index.get(index, "") for index in range(len(names))]
