"""The settings of `weedrx scales`."""

from __future__ import annotations

from typing import Annotated

import pydantic

from prescription.base.options import CommaSeparated, Names, option
from prescription.files.options import PointOptions
from prescription.trials.rows import RowOptions, Transform

_Distance = Annotated[float, pydantic.Field(gt=0, le=1e7)]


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
