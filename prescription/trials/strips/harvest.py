"""The points of a strip trial, and the limits on their number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from prescription.arrays import Floats, Ints
from prescription.trials.strips import geometry

MAX_RATES = 20
MAX_SITES = 100
LEAST_SITE_POINTS = 10


@dataclass(frozen=True, eq=False)
class Harvest:
    """A trial's points. Rates are in kg N/ha or shares of label; groups are numbered from 0."""

    xy_m: Floats
    yield_t_ha: Floats
    rate: Floats
    strip: Ints
    site: Ints
    site_names: Sequence[str]

    @property
    def heading_deg(self) -> float:
        """The direction of the strips."""
        return geometry.heading_of(self.xy_m, self.strip)

    def split(self, parts: int) -> Harvest:
        """The same points, with each site cut into parts along the strips."""
        site = geometry.cut(geometry.track_m(self.xy_m, self.heading_deg)[1], self.site, parts)
        finer = [f"{name}.{part + 1}" for name in self.site_names for part in range(parts)]
        return replace(self, site=site, site_names=finer)
