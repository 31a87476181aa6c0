"""Settings for the crop, the herbicide, the money and their uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, Any

import pydantic

from prescription.agronomy import labels
from prescription.agronomy.catalogue import crop_called
from prescription.base import units
from prescription.base.options import CommaSeparated, Options, option
from prescription.base.options.setting import Names
from prescription.base.presets import is_own_file
from prescription.base.units import UnitSystem

DEFAULT_CROP = "barley"
DEFAULT_SEED_RETURN = 5.0
"""Published long-term thresholds are 3.6 to 7.5 times lower than those for one season (Bauer and
Mortensen 1992)."""

_TOML = (".toml",)
_RASTER = (".tif", ".tiff")
_MOST_PRODUCTS = 12
_LONGEST_TEXT = 1000
_Names = Annotated[tuple[str, ...], CommaSeparated]
_Yield = Annotated[float, pydantic.Field(gt=0, le=300)]
_Stand = Annotated[float, pydantic.Field(gt=0, le=5000)]
_Days = Annotated[float, pydantic.Field(ge=-60, le=60)]


def _each(check: Callable[[str], object] = str) -> pydantic.BeforeValidator:
    """For a flag that is given once for each product. Commas do not split it: think of 2,4-D."""

    def texts(value: Any) -> tuple[str, ...]:
        items = value if isinstance(value, list | tuple) else [value]
        found = tuple(text for item in items if (text := str(item).strip()))
        if len(found) > _MOST_PRODUCTS or any(len(text) > _LONGEST_TEXT for text in found):
            raise ValueError(f"Give at most {_MOST_PRODUCTS}, of {_LONGEST_TEXT} characters each")
        for text in found:
            _checked(check, text)
        return found

    return pydantic.BeforeValidator(texts)


def _by_weed(read: Callable[[str], float]) -> pydantic.BeforeValidator:
    """For "VALUE" or "WEED=VALUE,...", which a job file may also hold as a number or a table."""

    def text(value: Any) -> str | None:
        if isinstance(value, dict):
            value = [f"{weed}={item}" for weed, item in value.items()]
        if value is None:
            return None
        joined = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        _checked(lambda whole: labels.by_weed(whole, read), joined)
        return joined

    return pydantic.BeforeValidator(text)


def _checked(check: Callable[[str], object], text: str) -> None:
    try:
        check(text)
    except ValueError as error:  # As a plain error, it is reported under its setting's name.
        raise ValueError(str(error).replace(f"{text!r} is", "It is").rstrip(".")) from error


_Rates = Annotated[tuple[str, ...], _each(lambda text: labels.read_rate("", text))]
_Densities = Annotated[Names, _by_weed(lambda text: labels.read_density(text, "metric"))]


def _bushel_lb(others: Mapping[str, Any]) -> float | None:
    crop = str(others.get("crop", DEFAULT_CROP))
    return crop_called(crop).bushel_lb if is_own_file(crop) else _shipped_bushel_lb(crop)


@lru_cache(maxsize=32)  # Every price and yield that is read or shown asks for it.
def _shipped_bushel_lb(crop: str) -> float | None:
    return crop_called(crop).bushel_lb


def _yield(others: Mapping[str, Any]) -> units.Measure:
    return units.yield_measure(_bushel_lb(others))


def _price(others: Mapping[str, Any]) -> units.Measure:
    return units.price_measure(_bushel_lb(others))


class CropOptions(Options):
    """What grows in the field. A figure that is left out comes from the crop's file."""

    title = "Crop and weed"

    crop: str = option(
        DEFAULT_CROP,
        "The crop's name or EPPO code (see `weedrx presets`), or your .toml file.",
        file_suffixes=_TOML,
    )
    weed: _Names = option(
        (),
        "The weed's name or EPPO code, or your .toml file; one for each {--value} column, or one "
        "for all. Default: the one in your crop's file, or else the one that the column names.",
        metavar="NAME,...",
        file_suffixes=_TOML,
    )
    crop_price: float | None = option(
        None, "Selling price of the crop.", metavar="PER_T", measure=_price, gt=0, le=1e9
    )
    crop_yield: _Yield | Path | None = option(
        None,
        "Weed-free yield, or a GeoTIFF of it in t/ha.",
        metavar="T_HA",
        measure=_yield,
        file_suffixes=_RASTER,
    )
    crop_density: _Stand | Path | None = option(
        None,
        "Density of the crop, or a GeoTIFF of it in plants/m².",
        metavar="PER_M2",
        measure=units.DENSITY,
        file_suffixes=_RASTER,
    )
    emergence: _Days | Path = option(
        0.0,
        "Days by which the crop emerged before the weed (negative: after), or a GeoTIFF of them.",
        metavar="DAYS",
        file_suffixes=_RASTER,
    )
    yield_loss: Annotated[Names, _by_weed(lambda text: labels.read_loss(text, "metric"))] = option(
        None,
        'Your own figure for the yield that a weed takes, as a loss at a density: "kochia=5% at '
        '12".',
        metavar="[WEED=]LOSS,...",
        restate=partial(labels.restate_by_weed, losses=True),
    )
    break_even: _Densities = option(
        None,
        "The density at which spraying a weed just pays, later years included. It stands in for "
        "the yield loss.",
        metavar="[WEED=]PER_M2,...",
        restate=partial(labels.restate_by_weed, losses=False),
    )


class ProductOptions(Options):
    """The products in the tank, as their labels state them."""

    title = "Product"

    product_name: Annotated[tuple[str, ...], _each()] = option(
        (),
        "The product's trade name, or its .toml file from `weedrx presets`. Give it again for "
        "each other product or adjuvant in the tank.",
        metavar="TEXT",
        file_suffixes=_TOML,
    )
    product_rate: _Rates = option(
        (),
        'The label rate of each product, with its unit: "1.2 l/ha", "20 g/ha", "22 fl oz/ac" or '
        '"0.5% v/v".',
        metavar="RATE",
    )
    product_price: Annotated[tuple[str, ...], _each(labels.read_price)] = option(
        (),
        "The price of each product for a litre or a kilogram (in US units, a gallon or a pound), "
        'or with its own unit, such as "0.4/g" or "18/ac".',
        metavar="PER_L_OR_KG",
        restate=labels.restate_prices,
    )
    control: Annotated[Names, _by_weed(labels.read_control)] = option(
        None,
        "The share of each weed that the tank mix kills at the label rate: 95%, or "
        "wild-oat=95%,kochia=0%.",
        metavar="[WEED=]PERCENT,...",
    )
    caution: Annotated[tuple[str, ...], _each()] = option(
        (), "A caution from the label, for the cab note. Repeatable.", metavar="TEXT"
    )
    tank_size: float | None = option(
        None,
        "What the sprayer's tank holds. The cab note then gives the mix for each load.",
        metavar="L",
        measure=units.VOLUME,
        ge=1,
        le=100_000,
    )


class SavedProductOptions(ProductOptions):
    """A product to keep in a file."""

    title = "Product"

    crop: _Names = option(
        (), "The crops on its label. It is then refused in any other.", metavar="NAME,..."
    )
    min_carrier: float = option(
        0.0,
        "The minimum water volume on its label.",
        metavar="L_HA",
        measure=units.VOLUME_RATE,
        ge=0,
        le=5000,
    )
    units: UnitSystem = option("metric", "The units of bare numbers.", metavar="SYSTEM")


class CostOptions(Options):
    """The herbicide and what things cost."""

    title = "Herbicide and costs"

    herbicide: str | None = option(
        None,
        "A herbicide with a dose-response curve: one from `weedrx presets`, or your .toml file. "
        "Most users give {--product-name} instead.",
        file_suffixes=_TOML,
    )
    herbicide_cost: float | None = option(
        None,
        "Cost of all the products at the label dose, in place of {--product-price}.",
        metavar="PER_HA_AT_LABEL",
        measure=units.PER_AREA,
        ge=0,
        le=1e9,
    )
    application_cost: float = option(
        12.0,
        "Cost of driving the sprayer over the field.",
        metavar="PER_HA",
        measure=units.PER_AREA,
        ge=0,
        le=1e9,
    )
    seed_return: float | None = option(
        None,
        "The whole harm that weeds do, through their seed too, as a multiple of this season's "
        "loss. Default: 5 for a product given by its label; otherwise 1, which is one season.",
        metavar="M",
        ge=1,
        le=100,
    )
    survivor_cost: float = option(
        0.0,
        "Future cost of the seed of survivors, for each unit of their density.",
        metavar="PER_HA_PER_PLANT_M2",
        measure=units.PER_SURVIVOR,
        ge=0,
        le=1e9,
    )
    scouting_cost: float | None = option(
        None, "What the whole survey cost, to see if the map repays it.", metavar="MONEY", ge=0
    )
    currency: str = option(
        "CAD", "The currency's name; nothing is converted.", min_length=1, max_length=12
    )
    compare: _Names = option(
        (),
        "Herbicides or product files to rank beside the chosen one.",
        metavar="NAME,...",
        file_suffixes=_TOML,
    )


class SeasonOptions(Options):
    """How uncertain the season is. By default only the weeds are."""

    title = "Risk"

    uncertain_season: bool = option(
        False, "Let price, yield, crop density and ED50 vary as their presets say."
    )
    crop_price_sd: float | None = option(
        None, "Standard deviation of the price.", metavar="PER_T", measure=_price, ge=0, le=1e9
    )
    crop_yield_sd: float | None = option(
        None, "Standard deviation of the yield.", metavar="T_HA", measure=_yield, ge=0, le=300
    )
    crop_density_sd: float | None = option(
        None,
        "Standard deviation of the crop density.",
        metavar="PER_M2",
        measure=units.DENSITY,
        ge=0,
        le=5000,
    )
    emergence_sd: float = option(
        0.0, "Standard deviation of the emergence.", metavar="DAYS", ge=0, le=20
    )
    ed50_sd: float | None = option(
        None,
        "Standard deviation of the ED50, as a share of the label dose.",
        metavar="SHARE",
        ge=0,
        le=5,
    )


class AgronomyOptions(CropOptions, ProductOptions, CostOptions, SeasonOptions):
    """Every setting of the profit model."""
