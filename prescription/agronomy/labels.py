"""Read rates, prices and per cent control as labels and invoices state them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable

from prescription.base.errors import InputError
from prescription.base.units import (
    ACRE_HA,
    CURRENCY,
    DENSITY,
    FLUID_OUNCE_L,
    GALLON_L,
    POUND_KG,
    UnitSystem,
)
from prescription.taskmap.recipe import Ingredient, LabelUnit

ANY_WEED = "any"
"""The key of a figure that stands for every weed without its own."""

MOST_CONTROL = 0.99
"""No product is credited with more, since some weeds are always missed or emerge later."""

# The least of each range on the Canadian Weed Science Society's scale of visual ratings.
_CONTROL_WORDS = {"none": 0.0, "suppression": 0.6, "control": 0.8, "excellent": 0.91}
_MOST_PER_HA = 1000.0
_MOST_PER_100_L = 50.0


def _sizes(table: dict[str, float]) -> dict[str, float]:
    return {word: size for words, size in table.items() for word in words.split()}


_LITRES = _sizes(
    {
        "l lt ltr litre liter": 1,
        "ml cc cm3 millilitre milliliter": 1e-3,
        "floz fluidounce ozfl": FLUID_OUNCE_L,
        "pt pint": GALLON_L / 8,
        "qt quart": GALLON_L / 4,
        "gal gallon usgal": GALLON_L,
    }
)
_KILOGRAMS = _sizes(
    {
        "kg kilo kilogram": 1,
        "g gm gram": 1e-3,
        "oz ounce ozwt wtoz dryoz": POUND_KG / 16,
        "lb pound": POUND_KG,
    }
)
_HECTARES = _sizes({"ha hectare": 1, "a ac acre": ACRE_HA})

# 1 1/3 and 1/2, as on US labels; 1,2 but not 1,200, which could be either; and 1.2.
_EITHER = {"metric": "l or kg", "us": "gal or lb"}
_PER, _AT = r"/|\bper\b", r"\s+at\s+|@"
_NUMBER = re.compile(
    r"\s*(?:(?:(?P<whole>\d+)[ -])?(?P<above>\d+)/(?P<below>[1-9]\d?)"
    r"|(?P<plain>0,\d+|\d+,\d\d?|\d+\.?\d*|\.\d+))(?![\d,.])\s*"
)


def read_rate(name: str, text: str) -> Ingredient:
    """Read a label rate such as "1.2 l/ha", "20 g/ha", "22 fl oz/ac" or "0.5% v/v"."""
    number, rest = _number(text)
    if percent := re.fullmatch(r"%\s*([vw]/v)?", rest):
        rest = "kg/100 l" if percent[1] == "w/v" else "l/100 l"
    amount, _, per = rest.partition("/")
    is_dry = bool(_size(amount, _KILOGRAMS))
    size = _size(amount, _KILOGRAMS if is_dry else _LITRES)
    area_ha, mix_l = _size(per, _HECTARES), _size(per, _LITRES)
    if not (number and size and (area_ha or mix_l)):
        raise InputError(
            "{text!r} is not a label rate. Give one amount of the product as sold, with its unit, "
            'such as "1.2 l/ha", "20 g/ha", "22 fl oz/ac", "1.5 pt/ac" or "0.5% v/v".',
            text=text,
        )
    rate = number * size / (area_ha or mix_l / 100)
    if rate > (_MOST_PER_HA if area_ha else _MOST_PER_100_L):
        raise InputError("{text!r} is too much for a spray. Check its unit.", text=text)
    by_area: LabelUnit = "kg/ha" if is_dry else "l/ha"
    by_mix: LabelUnit = "kg/100 l" if is_dry else "l/100 l"
    return Ingredient(name, rate, by_area if area_ha else by_mix, " ".join(text.split()))


def with_unit(price: str, product: Ingredient, units: UnitSystem) -> str:
    """Give a bare price its unit: a litre or a kilogram; in US units, a gallon or a pound."""
    per = read_price(price)[1] or _EITHER[units]
    if per not in _EITHER.values():
        return price
    unit = per.split(" or ")[product.is_dry]
    return f"{re.split(_PER, price, maxsplit=1)[0].strip()}/{'L' if unit == 'l' else unit}"


def restate_prices(prices: tuple[str, ...], old: UnitSystem, _: UnitSystem) -> tuple[str, ...]:
    """Give bare prices the units that they were written in, whether the product is dry or not."""
    return tuple(it if read_price(it)[1] else f"{it}/{_EITHER[old]}" for it in prices)


def restate_by_weed(
    text: str | None, old: UnitSystem, new: UnitSystem, *, losses: bool
) -> str | None:
    """Write "[WEED=]VALUE,..." of densities, or of yield losses, for other units."""

    def restated(value: str) -> str:
        *loss, density = re.split(_AT, value.lower(), maxsplit=1)
        if losses and not loss:
            return f"{read_loss(value, old) * DENSITY.read('1', new):.12f}".rstrip("0") + "0%"
        is_bare = read_density(density, old) != read_density(density, new)
        return value + DENSITY.unit(old) * is_bare

    parts = (part.rpartition("=") for part in (text or "").split(",") if part.strip())
    return ",".join(name + sign + restated(value.strip()) for name, sign, value in parts) or text


def cost_per_ha(price: str, product: Ingredient, carrier_l_ha: float) -> float:
    """The cost of a product's label dose, from a price such as "37.5/L", "60/gal" or "18/ac"."""
    number, per = read_price(price)
    if area_ha := _size(per, _HECTARES):
        return number / area_ha
    size = _size(per, _KILOGRAMS if product.is_dry else _LITRES)
    if not size:
        raise InputError(
            "The price {price!r} does not fit the rate of {name}, {rate}: one is by weight and "
            'the other by volume. Write "fl oz" for a liquid and "oz" for a dry product.',
            "product_price",
            price=price,
            name=product.name,
            rate=product.stated,
        )
    return number / size * product.amount_in(carrier_l_ha, carrier_l_ha)


def read_price(text: str) -> tuple[float, str]:
    """Split a price into its money and what that buys, which is "" if it does not say."""
    money, *unit = re.split(_PER, CURRENCY.sub("", text, count=1).lower(), maxsplit=1)
    (number, rest), per = _number(money), "".join(unit).strip()
    is_known = any(_size(per, sizes) for sizes in (_LITRES, _KILOGRAMS, _HECTARES))
    is_known |= per in _EITHER.values()
    if number is None or number > 1e9 or rest or (unit and not is_known):
        raise InputError(
            '{text!r} is not a price. Write it as 37.5, or with its unit, such as "37.5/L", '
            '"0.4/g", "60/gal", "180/10 L" or "18/ac".',
            text=text,
        )
    return number, per


def read_control(text: str) -> float:
    """Read the share of a weed that the label rate kills: "95%", 95, 0.95 or a label's word."""
    if (word := text.strip().lower()) in _CONTROL_WORDS:
        return _CONTROL_WORDS[word]
    number, rest = _number(text)
    if number is None or number > 100 or rest not in ("", "%"):
        raise InputError(
            "{text!r} is not a per cent control. Write 0% to 100%, or one of {words}.",
            text=text,
            words=", ".join(_CONTROL_WORDS),
        )
    return min(number / 100 if rest or number > 1 else number, MOST_CONTROL)


def read_density(text: str, units: UnitSystem) -> float:
    """Read a density of weeds that is more than 0, in plants/m²."""
    if not 1e-6 <= (density_m2 := DENSITY.read(text, units)) <= 1e6:
        raise InputError("{text!r} is not a density of weeds above 0.", text=text)
    return density_m2


def read_loss(text: str, units: UnitSystem) -> float:
    """Read a yield loss such as "5% at 12", and give Cousens' I [per cent per plant/m²].

        I = L / (d * (1 - L / 100))

    for a loss of L per cent at a density d. A per cent alone is I itself, for one plant per m² or,
    in US units, per ft².
    """
    loss, *density = re.split(_AT, text.lower(), maxsplit=1)
    loss_pct, rest = _number(loss)
    if not loss_pct or rest not in ("", "%") or loss_pct >= (100 if density else 1000):
        raise InputError(
            '{text!r} is not a yield loss. Write "5% at 12" for a loss at a density, or "0.4%" '
            "for the loss to one plant in each unit of area.",
            text=text,
        )
    if not density:
        return loss_pct / DENSITY.read("1", units)
    return loss_pct / (read_density(density[0], units) * (1 - loss_pct / 100))


def by_weed(text: str | None, read: Callable[[str], float]) -> list[tuple[str, float]]:
    """Read "VALUE" or "WEED=VALUE,...". A value that names no weed is for `ANY_WEED`."""
    if text and re.search(r"(?:^|[=\s])\d+,\d", text):
        raise InputError(
            "{text!r} has a comma in a number. Write decimals with a point.", text=text
        )
    parts = (part.rpartition("=") for part in (text or "").split(",") if part.strip())
    return [(name.strip() or ANY_WEED, read(value.strip())) for name, _, value in parts]


def _number(text: str) -> tuple[float | None, str]:
    """Split text into its leading number, if it has one, and the rest in lower case."""
    spaced = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text)
    plain = unicodedata.normalize("NFKC", spaced).replace("\u2044", "/").lower()
    plain = re.sub(r"\s*(?:\bper\b|/)\s*", "/", re.sub(r"per ?cent", "%", plain))
    if not (match := _NUMBER.match(plain)):
        return None, plain.strip()
    if match["plain"]:
        number = float(match["plain"].replace(",", "."))
    else:
        number = float(match["whole"] or 0) + float(match["above"]) / float(match["below"])
    return (number if math.isfinite(number) else None), plain[match.end() :].strip()


def _size(text: str, sizes: dict[str, float]) -> float:
    """The size of "gal" or "100 gal" among some units, or 0 if it is none of them."""
    number, unit = _number(text)
    word = re.sub(r"[\s.]", "", unit).removesuffix("s")
    return sizes.get(word, 0.0) * (1 if number is None else number)
