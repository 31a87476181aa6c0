"""The settings of `weedrx scales`, `weedrx dose-fit` and `weedrx trial`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic

from prescription import units as measures
from prescription.errors import InputError
from prescription.job.export import ExportOptions
from prescription.job.field import FieldOptions
from prescription.job.machine import DoseOptions, MachineOptions
from prescription.job.survey import Names, PointOptions, TableOptions
from prescription.options import CommaSeparated, Options, option, read_settings
from prescription.units import UnitSystem

Transform = Literal["none", "log", "sqrt"]
YieldUnit = Literal["t/ha", "kg/ha", "q/ha", "lb/ac", "bu/ac"]
NITROGEN_RATE = measures.Measure(
    "kg N/ha",
    "lb N/ac",
    {unit.replace("/", " N/"): size for unit, size in measures.MASS_RATE.sizes.items()}
    | measures.MASS_RATE.sizes,
)
LABEL_SHARE = measures.Measure("of label", "of label", {"of label": 1, "%": 0.01})
SETTINGS_FILE = "trial.toml"
"""In the folder of a layout, for the analysis to start from."""

_Amount = Annotated[float, pydantic.Field(ge=0, le=1e9)]
_Distance = Annotated[float, pydantic.Field(gt=0, le=1e7)]
_PER_MASS = measures.Measure("/kg", "/lb", {"/kg": 1, "/t": 1e-3, "/lb": 1 / measures.POUND_KG})


class RowOptions(Options):
    """Which rows of a file to use."""

    title = "Survey"

    where: Names = option(
        None, "Use only rows with these values, such as year=1999.", metavar="COLUMN=VALUE,..."
    )


class ScaleOptions(RowOptions, PointOptions):
    """What to divide among the scales of a nested survey."""

    title = "Scales"

    value: str = option(..., "The column to analyse, such as weed counts.", metavar="COLUMN")
    stages: Names = option(
        ...,
        "The columns that label each sample's group at each stage, from the main station down.",
        metavar="COARSE,...,FINE",
    )
    soil: Names = option(
        None, "Columns to correlate with the value at each scale.", metavar="COLUMN,..."
    )
    distances: Annotated[tuple[_Distance, ...], CommaSeparated] | None = option(
        None,
        "Metres between the groups of each stage, and last between the samples of the finest. "
        "Default: measured from the positions, if the file has them.",
        metavar="M,...",
    )
    transform: Transform = option(
        "none", "Analyse the value's logarithm or square root; counts usually need one."
    )
    offset: float | None = option(
        None, "Added before the logarithm. Default: 0, or 0.6 if a value is 0.", metavar="NUMBER"
    )
    negative: bool = option(
        False, "Let components fall below 0, and use Fisher's intervals, as Metcalfe et al. did."
    )


class HerbicideFileOptions(Options):
    """What a herbicide file needs beside the curve."""

    title = "Herbicide file"

    label_dose: float | None = option(
        None,
        "The label dose, in the unit of the dose column. With it, --out gets a herbicide file.",
        metavar="DOSE",
        gt=0,
    )
    herbicide: str | None = option(
        None,
        "The product's name. A preset or .toml file also supplies the next three figures.",
        file_suffixes=(".toml",),
    )
    active: float | None = option(
        None, "Grams of active ingredient per ha at the label dose.", metavar="G_HA", gt=0
    )
    strength: float | None = option(
        None, "Grams of active ingredient in a litre of product.", metavar="G_L", gt=0
    )
    herbicide_cost: float | None = option(
        None,
        "Cost of the product at the label dose.",
        metavar="PER_HA_AT_LABEL",
        measure=measures.PER_AREA,
        ge=0,
    )
    weed: str | None = option(
        None, "The weed, as its file names it. Default: the curve stands for any weed."
    )


class DoseFitOptions(RowOptions, TableOptions, HerbicideFileOptions):
    """How to fit a dose-response trial."""

    title = "Curve"

    dose: str = option(..., "The column of doses, in any one unit.", metavar="COLUMN")
    response: str = option(
        ..., "The column of weights, lengths, scores or counts.", metavar="COLUMN"
    )
    total: str | None = option(
        None,
        "The column of plants before spraying. The response then counts the dead or the survivors.",
        metavar="COLUMN",
    )
    alive: str | None = option(
        None,
        "The column of plants alive after spraying. The response then counts the dead.",
        metavar="COLUMN",
    )
    percent_control: bool = option(False, "The response is per cent control, from 0 to 100.")
    lower: float | None = option(
        None,
        "Fix the lower limit, often at 0. For counts it is the share that survives any dose.",
        metavar="VALUE",
    )
    upper: float | None = option(
        None,
        "Fix the upper limit. For counts it is the share that survives untreated.",
        metavar="VALUE",
    )
    transform: Transform = option(
        "none", "Fit on the scale of logarithms or square roots, if large weights scatter more."
    )

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.total and self.alive:
            raise InputError("--total and --alive both say how many plants. Keep one.", "alive")
        if (self.total or self.alive) and (self.percent_control or self.transform != "none"):
            raise InputError(
                "Counts of plants take neither --percent-control nor --transform.", "transform"
            )
        return self


def _is_herbicide(others: Mapping[str, Any]) -> bool:
    return str(others.get("input", "")).strip().lower() == "herbicide"


def _rate(others: Mapping[str, Any]) -> measures.Measure:
    return LABEL_SHARE if _is_herbicide(others) else NITROGEN_RATE


def _input_price(others: Mapping[str, Any]) -> measures.Measure:
    return measures.PER_AREA if _is_herbicide(others) else _PER_MASS


def _crop_price(others: Mapping[str, Any]) -> measures.Measure:
    try:
        bushel_lb = float(others["bushel"])
    except (KeyError, TypeError, ValueError):
        return measures.price_measure(None)
    return measures.price_measure(bushel_lb if bushel_lb > 0 else None)


class LayoutOptions(Options):
    """How a strip trial is laid out."""

    title = "Laying out"

    replicates: int | None = option(
        None, "Blocks of one strip for each rate. Default: as many as fit.", metavar="N", ge=2
    )
    strip_passes: int = option(
        1, "Passes of the boom side by side in one strip.", metavar="N", ge=1, le=10
    )
    headland: float | None = option(
        None,
        "Margin of the field left out of the trial. Default: one boom.",
        metavar="M",
        measure=measures.LENGTH,
        ge=0,
        le=1000,
    )


class HarvestOptions(Options):
    """How a strip trial's yields are read and divided."""

    title = "Analysing"

    value: str | None = option(None, "The column of yields.", metavar="COLUMN")
    yield_unit: YieldUnit | None = option(None, "The unit of the yields.", metavar="UNIT")
    bushel: float | None = option(
        None, "Pounds in a bushel of the crop, such as 56 for maize.", metavar="LB", gt=0, le=100
    )
    layout: Path | None = option(
        None,
        "The folder of the trial's layout, or any polygons with a rate. Each point takes its "
        "strip and rate from there.",
        metavar="DIR|FILE",
    )
    rate: str | None = option(
        None, "The column of rates, in the yields or in --layout.", metavar="COLUMN"
    )
    label_dose: float | None = option(
        None,
        "The label dose in the unit of --rate, unless that is in shares of the label dose.",
        metavar="DOSE",
        gt=0,
    )
    strip: Names = option(
        None,
        "The columns that together name a point's strip. Default: found from the rates.",
        metavar="COLUMN,...",
    )
    trim: float | None = option(
        None,
        "Length dropped from each end of a strip. Default: 10 m with --layout, otherwise none.",
        metavar="M",
        measure=measures.LENGTH,
        ge=0,
    )
    zones: str | None = option(
        None, "Your own sites: a column of the yields, or polygons.", metavar="COLUMN|FILE"
    )
    zone_column: str | None = option(
        None, "The attribute that names each polygon's zone.", metavar="COLUMN"
    )
    sites: str | None = option(
        None,
        "A regular partition: N bands along the strips, or N along by M across. Default: 4.",
        metavar="N|NxM",
    )
    split: int = option(
        1, "Also try cutting each site into this many along the strips.", metavar="N", ge=1, le=50
    )
    crop_price: float | None = option(
        None, "Selling price of the crop.", metavar="PER_T", measure=_crop_price, gt=0, le=1e9
    )
    input_price: float | None = option(
        None,
        "Price of a kg of nitrogen, or of the label dose of herbicide on a hectare.",
        metavar="PRICE",
        measure=_input_price,
        ge=0,
        le=1e9,
    )
    currency: str = option("", "Name of the money; nothing is converted.", max_length=12)


class TrialOptions(
    LayoutOptions,
    HarvestOptions,
    RowOptions,
    PointOptions,
    FieldOptions,
    MachineOptions,
    DoseOptions,
    ExportOptions,
):
    """Every setting of a strip trial. Rates are in kg N/ha, or shares of the label dose."""

    title = "Trial"

    input: Literal["nitrogen", "herbicide"] = option(
        "nitrogen",
        "What is varied. Rates of nitrogen are in kg N/ha (lb N/ac with --units us), and of "
        "herbicide in shares of the label dose.",
        metavar="KIND",
    )
    rates: Annotated[tuple[_Amount, ...], CommaSeparated] | None = option(
        None,
        "The rates tested. In an analysis, as-applied rates are rounded to the nearest of them.",
        metavar="RATE,...",
        measure=_rate,
    )
    recommended: _Amount | None = option(
        None,
        "The usual rate, for ground outside the trial and to measure gains from. "
        "Default for herbicide: 1.",
        metavar="RATE",
        measure=_rate,
    )
    herbicide: str | None = option(
        None, "A herbicide from `weedrx presets`, or your .toml file.", file_suffixes=(".toml",)
    )
    nitrogen_share: float | None = option(
        None,
        "Nitrogen in the fertiliser by weight, such as 0.46 for urea. The map is then of "
        "fertiliser, which is what a spreader meters.",
        metavar="SHARE",
        ge=0.01,
        le=1,
    )
    units: UnitSystem = option(
        "metric", "With us, bare numbers and output are in US units.", metavar="SYSTEM"
    )
    seed: int = option(0, "Seed of the random numbers.", metavar="N", ge=0)

    @classmethod
    def parse(
        cls, values: Mapping[str, Any], *, file: Path | None = None, over: Self | None = None
    ) -> Self:
        """As `Options.parse`, and by default over the settings that are kept with the `layout`."""
        if over is None and (
            layout := values.get("layout") or (file and read_settings(cls, file).get("layout"))
        ):
            kept = Path(str(layout), SETTINGS_FILE)
            over = super().parse({}, file=kept) if kept.is_file() else None
        return super().parse(values, file=file, over=over)
