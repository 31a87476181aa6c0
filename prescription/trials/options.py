"""Settings that the kinds of trial share."""

from __future__ import annotations

from typing import Literal

from prescription.options import Names, Options, option

Transform = Literal["none", "log", "sqrt"]


class RowOptions(Options):
    """Which rows of a file to use."""

    title = "Survey"

    where: Names = option(
        None, "Use only rows with these values, such as year=1999.", metavar="COLUMN=VALUE,..."
    )
