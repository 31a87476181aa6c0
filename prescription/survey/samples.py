"""A survey once it has been read."""

from __future__ import annotations

from dataclasses import dataclass

from prescription.base.arrays import Floats, Ints

MAX_DENSITY_M2 = 100_000.0
"""Ten plants to the square centimetre. More is a code or another unit."""


@dataclass(frozen=True, eq=False)
class Survey:
    """Counts of one weed species, in the local metres of its field.

    Every value is finite and no density is negative. Points may repeat.

    Attributes:
        species: The column or species name in the user's file.
        xy_m: Positions, shape (samples, 2).
        density_m2: Plants counted, divided by the area searched.
        quadrat_m2: The area searched at each sample, or None where the file gave only densities.
        rows: Row of each sample in the user's file, from 1, for messages.
    """

    species: str
    xy_m: Floats
    density_m2: Floats
    quadrat_m2: Floats | None
    rows: Ints
