"""The settings of `weedrx dose-fit`."""

from __future__ import annotations

from typing import Self

import pydantic

from prescription.base import units as measures
from prescription.base.errors import InputError
from prescription.base.messages import quoted
from prescription.base.options import Options, option
from prescription.files.options import TableOptions
from prescription.trials.rows import RowOptions, Transform


class HerbicideFileOptions(Options):
    """What a herbicide file needs beside the curve."""

    title = "Herbicide file"

    label_dose: float | None = option(
        None,
        "The label dose, in the unit of the dose column. With it, {--out} gets a herbicide file.",
        metavar="DOSE",
        ge=1e-12,
        le=1e12,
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
        None,
        "The weed's name, or its .toml file. Default: the curve stands for any weed.",
        file_suffixes=(".toml",),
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
            raise InputError("{--total} and {--alive} both say how many plants. Keep one.", "alive")
        if (self.total or self.alive) and (self.percent_control or self.transform != "none"):
            raise InputError(
                "Counts of plants take neither {--percent-control} nor {--transform}.", "transform"
            )
        if self.label_dose is None and any(
            getattr(self, key) is not None for key in HerbicideFileOptions.model_fields
        ):
            raise InputError(
                "A herbicide file needs {--label-dose}, in the unit of {dose}.",
                "label_dose",
                dose=quoted(self.dose),
            )
        return self
