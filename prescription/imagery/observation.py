"""What a drone saw in each cell, before it is turned into plants."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Remarks
from prescription.density.cells import Cells
from prescription.imagery.marks import Marks
from prescription.imagery.options import Meaning
from prescription.imagery.patches import Patches
from prescription.survey.samples import MAX_DENSITY_M2

_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Observation:
    """A dense map on the cells of its field.

    Attributes:
        values: Plants per m² if `meaning` is density, and otherwise a share from 0 to 1. The
            shape is that of `cells.grid`, with NaN for unseen ground.
        crs: The coordinate system of the map's file.
        count: Pixels or detections behind the values.
        pixel_m: The side of a raster's pixels.
        marks: The place of each weed, if the map is finer than the cells and a rule needs it.
        patches: The outlines, if the map is of drawn patches.
    """

    cells: Cells
    values: Floats
    meaning: Meaning
    crs: str
    count: int
    pixel_m: float | None = None
    marks: Marks | None = None
    patches: Patches | None = None

    @cached_property
    def seen(self) -> Bools:
        """Which cells of the grid lie in the field and were seen."""
        return self.cells.inside & ~np.isnan(self.values)

    @property
    def unseen_ha(self) -> float:
        """The area of the field that was not seen."""
        return (self.cells.count - int(self.seen.sum())) * self.cells.cell_ha


def unit_divisor(
    source: str, meaning: Meaning, highest: float, stated: float | None, remarks: Remarks
) -> float:
    """What to divide values by to get plants per m² or a share, given the highest of them."""
    if meaning == "density":
        if highest / (stated or 1) > MAX_DENSITY_M2:
            raise InputError(
                "{source} holds {highest:g}, which is too many plants for a square metre. If that "
                "marks unseen ground, add {--no-data} {highest:.9g}; if it is per hectare, add "
                "{--divide-by} 10000.",
                "divide_by",
                source=source,
                highest=highest,
            )
        return stated or 1.0
    for divisor in (stated,) if stated else (1.0, 100.0):
        if highest <= divisor * (1 + _ROUNDING):
            if not stated:
                unit = "per cent" if divisor == 100 else "a share of 1"
                remarks.note(
                    "{source} runs up to {highest:.4g}, so it was read as {unit}.",
                    source=source,
                    highest=highest,
                    unit=unit,
                )
            return divisor
    raise InputError(
        "{source} holds {highest:g}, and {meaning} cannot exceed {stated:g}. If that value "
        "marks unseen ground, add {--no-data} {highest:.9g}; otherwise give the value that stands "
        "for 100%, as in {--divide-by} 255.",
        "divide_by",
        source=source,
        highest=highest,
        meaning=meaning,
        stated=stated or 100,
    )
