"""The settings of `weedrx trial`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic

from prescription.base import units as measures
from prescription.base.options import CommaSeparated, Names, Options, option, read_settings
from prescription.base.units import UnitSystem
from prescription.decision.options import DoseOptions, MachineOptions
from prescription.files.options import FieldOptions, PointOptions
from prescription.taskmap.options import ExportOptions
from prescription.trials.rows import RowOptions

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
STRIPS_FILE = "strips.geojson"
_GROUND_KEYS = {"boundary", "field", "spray_inside", "no_spray", "buffer", "edge_buffer"}
_Amount = Annotated[float, pydantic.Field(ge=0, le=1e9)]
_PER_MASS = measures.Measure("/kg", "/lb", {"/kg": 1, "/t": 1e-3, "/lb": 1 / measures.POUND_KG})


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
    rate_column: str | None = option(
        None, "The column of rates, in the yields or in {--layout}.", metavar="COLUMN"
    )
    label_dose: float | None = option(
        None,
        "The label dose in the unit of {--rate-column}, unless that is in shares of it.",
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
        "Length dropped from each end of a strip. Default: 10 m with {--layout}, otherwise none.",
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
        "Price of nitrogen by weight of N, or of the label dose of herbicide by area.",
        metavar="PRICE",
        measure=_input_price,
        ge=0,
        le=1e9,
    )
    currency: str = option("", "The currency's name; nothing is converted.", max_length=12)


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
        "What is varied. Rates of nitrogen are in kg N/ha (lb N/ac with {--units} us), and of "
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
        cls,
        values: Mapping[str, Any] | None = None,
        *,
        file: Path | str | None = None,
        over: Self | None = None,
    ) -> Self:
        """As `Options.parse`, and by default over the settings that are kept with the `layout`.

        If the field's files are no longer where those say, the layout's own map gives the field.
        """
        given = read_settings(cls, Path(file)) if file else {}
        given |= {key: value for key, value in (values or {}).items() if value is not None}
        kept = Path(str(given.get("layout")), SETTINGS_FILE)
        if over is None and "layout" in given and kept.is_file():
            over = super().parse(file=kept)
            paths = filter(None, (over.boundary, *over.no_spray))
            if "boundary" not in given and not all(path.exists() for path in paths):
                over = cls(**{k: getattr(over, k) for k in over.model_fields_set - _GROUND_KEYS})
        return super().parse(values, file=file, over=over)
