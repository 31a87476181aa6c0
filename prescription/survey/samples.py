"""A survey once it has been read."""

from __future__ import annotations

from dataclasses import dataclass

from prescription.base.arrays import Bools, Floats, Ints

MAX_DENSITY_M2 = 100_000.0
"""Ten plants to the square centimetre. More is a code or another unit."""


@dataclass(frozen=True, eq=False)
class Ratings:
    """The class that a scout gave to each sample.

    Attributes:
        names: The classes from the lowest up, in lower case. The first always means no weeds, and
            is called "none" if the scout's scale has no such class.
        rank: Each sample's class, as an index into `names`.
        bounds_m2: The least and the greatest density of each sample, shape (samples, 2). None if
            only the order of the classes is known.
    """

    names: tuple[str, ...]
    rank: Ints
    bounds_m2: Floats | None

    def take(self, which: Ints | Bools) -> Ratings:
        """The ratings of some samples."""
        bounds_m2 = None if self.bounds_m2 is None else self.bounds_m2[which]
        return Ratings(self.names, self.rank[which], bounds_m2)


@dataclass(frozen=True, eq=False)
class Survey:
    """Counts or ratings of one weed species, in the local metres of its field.

    Every value is finite and no density is negative. Points may repeat.

    Attributes:
        species: The column or species name in the user's file.
        xy_m: Positions, shape (samples, 2).
        density_m2: Plants counted, divided by the area searched. For a rating it is the middle
            of its bounds, or its rank if it has none.
        quadrat_m2: The area searched at each sample, or None for ratings and bare densities.
        rows: Row of each sample in the user's file, from 1, for messages.
        ratings: The samples' classes, if they were rated and not counted.
        aimed: Which samples were taken because weeds were seen there; None if none was.
    """

    species: str
    xy_m: Floats
    density_m2: Floats
    quadrat_m2: Floats | None
    rows: Ints
    ratings: Ratings | None = None
    aimed: Bools | None = None
