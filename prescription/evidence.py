"""What a build knows of the weeds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.density.map import DensityMap
from prescription.units import UnitSystem


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of the weeds, whether from counts or from a drone.

    Attributes:
        densities: The map of each species, by its name in the survey.
        samples: Number of counts, detections or pixels behind the maps.
        samples_xy_m: Where counts were made; empty for a dense map.
        details: For the JSON summary: how each map was made.
        sections: Given the units, the report's account of the same, as HTML.
        dense: Whether the whole field was seen, so that finer hardware could follow the map.
        targets: What to choose doses for, if not `densities`: patches grown by a margin. Plans
            are still scored on `densities`.
    """

    densities: dict[str, DensityMap]
    samples: int
    samples_xy_m: Floats
    details: dict[str, Any]
    sections: Callable[[UnitSystem], list[str]]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    dense: bool = False
    targets: tuple[DensityMap, ...] = ()

    @property
    def cells(self) -> Cells:
        """The field's cells."""
        return next(iter(self.densities.values())).cells

    @property
    def mean_m2(self) -> Floats:
        """Expected density of all species together in each cell."""
        return np.sum([density.mean_m2 for density in self.densities.values()], axis=0)

    @property
    def sd_m2(self) -> Floats:
        """Its standard deviation, taking the species as independent."""
        return np.sqrt(np.sum([density.sd_m2**2 for density in self.densities.values()], axis=0))
