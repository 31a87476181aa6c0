"""Settings for the crop, the herbicide, the money and their uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import pydantic

from prescription.agronomy.catalogue import Crop
from prescription.base import units
from prescription.base.options import CommaSeparated, Options, option

DEFAULT_CROP = "barley"
_TOML = (".toml",)
_RASTER = (".tif", ".tiff")
_Names = Annotated[tuple[str, ...], CommaSeparated]
_Yield = Annotated[float, pydantic.Field(gt=0, le=300)]
_Stand = Annotated[float, pydantic.Field(gt=0, le=5000)]
_Days = Annotated[float, pydantic.Field(ge=-60, le=60)]


def _bushel_lb(others: Mapping[str, Any]) -> float | None:
    return Crop.load(str(others.get("crop", DEFAULT_CROP))).bushel_lb


def _yield(others: Mapping[str, Any]) -> units.Measure:
    return units.yield_measure(_bushel_lb(others))


def _price(others: Mapping[str, Any]) -> units.Measure:
    return units.price_measure(_bushel_lb(others))


class CropOptions(Options):
    """What grows in the field. A figure that is left out comes from the crop's file."""

    title = "Crop and weed"

    crop: str = option(
        DEFAULT_CROP, "A crop from `weedrx presets`, or your .toml file.", file_suffixes=_TOML
    )
    weed: _Names = option(
        (),
        "The weed's preset or .toml file; one for each {--value} column, or one for all. "
        "Default: the one in your crop's file, or else wild-oat.",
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


class CostOptions(Options):
    """The herbicide and what things cost."""

    title = "Herbicide and costs"

    herbicide: str | None = option(
        None,
        "A herbicide from `weedrx presets`, or your .toml file. Default: the crop's own.",
        file_suffixes=_TOML,
    )
    herbicide_cost: float | None = option(
        None,
        "Cost of the product at the label dose.",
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
    survivor_cost: float = option(
        0.0,
        "Future cost of the seed of survivors, for each unit of their density.",
        metavar="PER_HA_PER_PLANT_M2",
        measure=units.PER_SURVIVOR,
        ge=0,
        le=1e9,
    )
    scouting_cost: float | None = option(
        None, "What the whole survey cost. Default: 200, and 3 a sample.", metavar="MONEY", ge=0
    )
    currency: str = option(
        "CAD", "Name of the money; nothing is converted.", min_length=1, max_length=12
    )
    compare: _Names = option(
        (),
        "Herbicides to rank beside the chosen one. Default: the presets for the crop.",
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


class AgronomyOptions(CropOptions, CostOptions, SeasonOptions):
    """Every setting of the profit model."""
