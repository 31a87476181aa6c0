"""How well a boom can follow a map."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from prescription.field import M2_PER_HA
from prescription.taskmap.grid import to_grid
from prescription.taskmap.layouts import Passes, Zones
from prescription.taskmap.model import TaskMap
from prescription.taskmap.sprayer import Sprayer
from prescription.units import AREA, LENGTH, UnitSystem

_FINEST_M = 0.5
_MOST_SAMPLES = 2_000_000
_SHORT_SHARE = 0.8
"""A patch is short only well under the settling distance, since its length is sampled."""


@dataclass(frozen=True)
class BoomCoverage:
    """The ground that a boom sprays if it opens wherever the map asks for anything under it.

    Attributes:
        by_section_ha: With each section switched by itself.
        whole_boom_ha: With the whole boom switched as one.
        settle_m: The distance covered while the rate settles.
        short_patches: How often a section is asked to open for less than that.
    """

    by_section_ha: float
    whole_boom_ha: float
    settle_m: float
    short_patches: int

    def areas(self, units: UnitSystem) -> str:
        """The two areas, in words."""
        by_section, whole = (
            AREA.show(area_ha, units, ",.2f" if area_ha >= 1 else ".3g")
            for area_ha in (self.by_section_ha, self.whole_boom_ha)
        )
        return f"{by_section} section by section, {whole} with the whole boom as one"

    def warnings(self, units: UnitSystem) -> list[str]:
        """A warning if some patches pass before the rate is reached."""
        if not self.short_patches:
            return []
        return [
            f"{self.short_patches:,} times, a section crosses a patch shorter than the "
            f"{LENGTH.show(self.settle_m, units, '.0f')} that it travels while the rate settles. "
            "They will not get their rate: drive slower, or merge them with --min-patch."
        ]


def boom_coverage(taskmap: TaskMap, sprayer: Sprayer) -> BoomCoverage:
    """Drive a boom over a map: along its own passes, or else north and south."""
    field = taskmap.field
    passes = taskmap.passes or Passes(field.boundary.bounds[0] + sprayer.boom_m / 2, 0, 0, 0)
    across_m, along_m = passes.to_track(*shapely.get_coordinates(field.boundary).T)
    first, last = (math.floor(at / sprayer.boom_m + 0.5) for at in (across_m.min(), across_m.max()))
    step_m = max(_FINEST_M, math.sqrt(np.ptp(across_m) * np.ptp(along_m) / _MOST_SAMPLES))
    if isinstance(taskmap.layout, Zones):
        taskmap = to_grid(taskmap, min(step_m, 1.0), edge="centre")
    widths_m = np.array(sprayer.sections_m)
    samples = math.ceil(widths_m.max() / step_m)
    offsets_m = (
        sprayer.edges_m[:-1, None] + widths_m[:, None] * (np.arange(samples) + 0.5) / samples
    )
    steps_m = np.arange(along_m.min() + step_m / 2, along_m.max(), step_m)
    settle_m = sprayer.settle_s * sprayer.speed_m_s
    by_section_m, whole_m, short = 0.0, 0.0, 0
    for swath in range(first, last + 1):
        x_m, y_m = passes.from_track(swath * sprayer.boom_m + offsets_m[..., None], steps_m)
        is_open = (taskmap.rates_at(x_m, y_m) > 0).any(axis=1)
        by_section_m += float(widths_m @ is_open.sum(axis=1))
        # Where a map has no boundary, the ground beside its patches may well be field.
        in_field = field.may_spray(x_m, y_m).any(axis=1) | (not taskmap.has_boundary)
        whole_m += float(widths_m @ (in_field & is_open.any(axis=0)).sum(axis=1))
        switches = np.flatnonzero(np.diff(is_open, prepend=False, append=False))
        short += int(((switches[1::2] - switches[::2]) * step_m < _SHORT_SHARE * settle_m).sum())
    return BoomCoverage(
        by_section_m * step_m / M2_PER_HA, whole_m * step_m / M2_PER_HA, settle_m, short
    )
