"""The points of a strip trial: their direction, strips, sites and harvest segments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from prescription.base.arrays import Floats, Ints
from prescription.taskmap import Passes

_MOST_SEARCHED = 2000
_STRAY_SHARE = 0.15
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
        return heading_of(self.xy_m, self.strip)

    def split(self, parts: int) -> Harvest:
        """The same points, with each site cut into parts along the strips."""
        site = cut(track_m(self.xy_m, self.heading_deg)[1], self.site, parts)
        finer = [f"{name}.{part + 1}" for name in self.site_names for part in range(parts)]
        return replace(self, site=site, site_names=finer)


def track_m(xy_m: Floats, heading_deg: float) -> tuple[Floats, Floats]:
    """(across, along) of points, for strips with this heading."""
    return Passes(0.0, 0.0, heading_deg, 1.0).to_track(xy_m[:, 0], xy_m[:, 1])


def heading_of(xy_m: Floats, strip: Ints) -> float:
    """The direction, from 0 to 180 degrees, in which points of one strip spread most."""
    east, north = (axis - means(axis, strip)[strip] for axis in xy_m.T)
    angle = math.atan2(2 * east @ north, north @ north - east @ east) / 2
    return round(math.degrees(angle), 3) % 180


def find_strips(xy_m: Floats, treatment: Ints) -> Ints | None:
    """Each point's strip, if the treatments lie in straight bands. Equal neighbours are one."""
    some = np.random.default_rng(0).permutation(len(xy_m))[:_MOST_SEARCHED]

    def mixing(heading_deg: float) -> float:
        in_turn = treatment[some][track_m(xy_m[some], heading_deg)[0].argsort(kind="stable")]
        return float(np.mean(in_turn[1:] != in_turn[:-1]))

    # Seen along the strips, treatments form unmixed runs.
    heading_deg = min(np.arange(0, 180, 0.25).tolist(), key=mixing)
    heading_deg = min((heading_deg + np.linspace(-0.25, 0.25, 51)).tolist(), key=mixing)
    if mixing(heading_deg) > 0.25:
        return None
    rank = np.argsort(track_m(xy_m, heading_deg)[0].argsort(kind="stable"))
    strip = np.zeros(len(xy_m), int)
    # A band ends where more points of other treatments intervene than GPS error would explain.
    gap = max(_STRAY_SHARE * _typical_run(treatment[rank.argsort()]), 1)
    for level in range(treatment.max() + 1):
        own = np.flatnonzero(treatment == level)
        own = own[rank[own].argsort()]
        strip[own] = strip.max() + 1 + np.cumsum(np.diff(rank[own], prepend=rank[own[0]]) > gap + 1)
    return np.unique(strip, return_inverse=True)[1]


def cut(position_m: Floats, group: Ints, parts: int | Ints) -> Ints:
    """Cut each group into `parts` pieces of equally many points, numbered in order of position."""
    order = np.lexsort([position_m, group])
    sizes = np.bincount(group)
    rank = np.argsort(order) - (np.cumsum(sizes) - sizes)[group]
    pieces = np.broadcast_to(parts, sizes.shape)
    return (np.cumsum(pieces) - pieces)[group] + rank * pieces[group] // sizes[group]


def means(values: Floats, group: Ints) -> Floats:
    """The mean of each group."""
    return np.bincount(group, values) / np.maximum(np.bincount(group), 1)


def _typical_run(in_turn: Ints) -> float:
    """The length of the run of equal values that a point is typically in."""
    lengths = np.diff(np.flatnonzero(np.diff(in_turn, prepend=-1, append=-1)))
    return float(np.median(np.repeat(lengths, lengths)))
