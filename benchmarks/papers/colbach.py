"""The ranking of sampling designs by Colbach et al. (2000), on maps simulated from Table 1."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import shapely

from benchmarks.fields import FRAME
from benchmarks.papers.sections import Section, table
from geostats import Grid, Model, Structure, simulate
from prescription.base.arrays import Floats, Ints
from prescription.base.field import Field
from prescription.scouting.designs.area import SamplingArea
from prescription.scouting.designs.placement import place
from prescription.scouting.options import Design, DesignOptions

# We take the crop rows to run along the field's length, here north.
GRID = Grid(0.0, 0.0, 54, 244)
COUNTS = (5, 15, 20)
DESIGNS: dict[str, tuple[Design, DesignOptions]] = {
    "zig-zag": ("zig-zag", DesignOptions()),
    "diagonal": ("diagonal", DesignOptions()),
    "20 m apart": ("minimum-distance", DesignOptions(min_distance=20)),
    "10 m apart": ("minimum-distance", DesignOptions(min_distance=10)),
    "stratified": ("stratified", DesignOptions(strata=5)),
    "random": ("random", DesignOptions()),
}
# What the paper's text says of its simulated maps: the first design errs less than the second.
CLAIMS = (
    ("zig-zag", "random"),
    ("diagonal", "random"),
    ("zig-zag", "20 m apart"),
    ("diagonal", "20 m apart"),
    ("20 m apart", "10 m apart"),
    ("10 m apart", "random"),
    ("stratified", "random"),
)
# Relative error on kriged maps of the real counts, at each of COUNTS.
TABLE_4 = {
    "zig-zag": (0.571, 0.463, 0.484),
    "diagonal": (0.836, 0.464, 0.486),
    "20 m apart": (1.047, 0.590, 0.608),
    "10 m apart": (1.029, 0.596, 0.616),
    "stratified": (1.011, 0.593, 0.636),
    "random": (0.943, 0.623, 0.661),
}


class Row(NamedTuple):
    """A species in a year. Shares are of `sill`; a range that is nil or not given is 0."""

    nugget: float
    sill: float
    patch_share: float
    row_share: float
    along_m: float
    across_m: float

    def model(self) -> Model:
        """Patches, and a structure that is constant along each crop row."""
        # Between cells of 1 m, every range up to 1 m is the same as none.
        along_m, across_m = max(self.along_m, 1.0), max(self.across_m, 1.0)
        structures = (
            Structure("sph", self.patch_share * self.sill, along_m, 0, across_m / along_m),
            Structure("sph", self.row_share * self.sill, 1.0, 90, math.inf),
        )
        return Model(self.nugget, tuple(one for one in structures if one.sill))


# Without the species that were absent in a year.
TABLE_1 = {
    ("Amaranthus retroflexus", 1993): Row(1.75, 2.09, 0.16, 0.11, 38, 1.00),
    ("Chenopodium album", 1993): Row(0.24, 0.74, 0.67, 0.32, 12, 19.63),
    ("Cirsium arvense", 1993): Row(0.63, 1.32, 0.52, 0.08, 19, 8.69),
    ("Elytrigia repens", 1993): Row(0.54, 0.59, 0.08, 0.23, 33, 0.25),
    ("Setaria viridis", 1993): Row(0.90, 2.41, 0.63, 1.26, 39, 30.11),
    ("Sinapis arvensis", 1993): Row(8.67, 8.67, 0, 0.07, 0, 0),
    ("Amaranthus retroflexus", 1994): Row(0.23, 0.56, 0.59, 0.019, 12, 1.00),
    ("Asclepias syriaca", 1994): Row(0.11, 0.16, 0.31, 1.55e-7, 13, 1.26),
    ("Chenopodium album", 1994): Row(0, 0.42, 1, 0.059, 9, 0.98),
    ("Cirsium arvense", 1994): Row(0.97, 2.00, 0.51, 0.181, 26, 35.78),
    ("Setaria viridis", 1994): Row(0.93, 2.26, 0.59, 0.793, 43, 25.00),
    ("Sinapis arvensis", 1994): Row(0.24, 0.24, 0, 0.044, 38, 13.58),
    ("Amaranthus retroflexus", 1996): Row(1.31, 2.94, 0.55, 0.033, 19, 6.69),
    ("Asclepias syriaca", 1996): Row(0.29, 0.38, 0.22, 0.008, 12, 0),
    ("Chenopodium album", 1996): Row(0, 0.53, 1.00, 0.053, 11, 0),
    ("Cirsium arvense", 1996): Row(0.42, 0.83, 0.49, 0.018, 12, 11.22),
    ("Setaria viridis", 1996): Row(0.30, 2.30, 0.86, 1.042, 34, 10.02),
    ("Amaranthus retroflexus", 1997): Row(0.12, 0.16, 0.26, 0.10, 12, 1.00),
    ("Asclepias syriaca", 1997): Row(0.38, 0.51, 0.25, 0.21, 12, 0.96),
    ("Chenopodium album", 1997): Row(0.008, 0.08, 0.89, 0, 10, 2.97),
    ("Cirsium arvense", 1997): Row(0.36, 0.78, 0.53, 0, 28, 0),
    ("Elytrigia repens", 1997): Row(0.25, 0.53, 0.52, 1.18, 47, 1.00),
    ("Setaria viridis", 1997): Row(0.77, 2.19, 0.64, 0.24, 30, 30.00),
}


def placements(repeats: int) -> dict[tuple[str, int], Ints]:
    """For each design and count, the cells that it samples, as (repeats, count)."""
    area = SamplingArea.of(
        Field("Morris", FRAME, shapely.MultiPolygon([shapely.box(*GRID.bounds_m)]))
    )
    random, found = np.random.default_rng(2000), {}
    for name, (design, options) in DESIGNS.items():
        for count in COUNTS:
            points = (place(design, area, count, random, options).xy_m for _ in range(repeats))
            cells = [np.ravel_multi_index(GRID.cell_of(xy_m), GRID.shape) for xy_m in points]
            found[name, count] = np.array(cells)
    return found


def errors(maps: int, repeats: int) -> dict[tuple[str, int], Floats]:
    """Squared error of the mean (eq. 2), as (models, maps, repeats).

    Each is a share of what independent random points would give on that map, variance / count,
    so that species of unlike density weigh the same.
    """
    sampled = placements(repeats)
    found: dict[tuple[str, int], list[Floats]] = {key: [] for key in sampled}
    for seed, row in enumerate(TABLE_1.values()):
        fields = np.reshape(
            list(simulate(None, row.model(), GRID, count=maps, seed=seed)), (maps, -1)
        )
        scores = (fields - fields.mean(axis=1, keepdims=True)) / fields.std(axis=1, keepdims=True)
        for (name, count), cells in sampled.items():
            found[name, count].append(count * scores[:, cells].mean(axis=2) ** 2)
    return {key: np.array(values) for key, values in found.items()}


def _mean_and_error(squared: Floats) -> tuple[float, float]:
    """Every placement meets every map, so both add to the standard error."""
    by_map, by_placement = squared.mean(axis=(0, 2)), squared.mean(axis=(0, 1))
    variance = sum(means.var(ddof=1) / len(means) for means in (by_map, by_placement))
    return float(squared.mean()), math.sqrt(variance)


def _verdict(first: tuple[float, float], second: tuple[float, float]) -> str:
    if abs(first[0] - second[0]) < 2 * math.hypot(first[1], second[1]):
        return "too close to tell"
    return "holds" if first[0] < second[0] else "reversed"


def run(maps: int = 100, repeats: int = 60) -> Section:
    ours = {key: _mean_and_error(squared) for key, squared in errors(maps, repeats).items()}
    ranking = [
        [
            name,
            *("{:.3f} ± {:.3f}".format(*ours[name, count]) for count in COUNTS),
            ", ".join(f"{ratio**2:.2f}" for ratio in np.divide(TABLE_4[name], TABLE_4["random"])),
        ]
        for name in DESIGNS
    ]
    claims = [
        [f"{first} beats {second}", *(_verdict(ours[first, n], ours[second, n]) for n in COUNTS)]
        for first, second in CLAIMS
    ]
    counts = "|".join(f"{count} samples" for count in COUNTS)
    return Section(
        (
            table(f"Design|{counts}|Paper, on kriged maps", ranking),
            table(f"The paper says|{counts}", claims, labels=4),
        )
    )
