"""Covariates as surfaces, and the choice of those that help (Jurado-Expósito et al. 2009)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import scipy  # Its ndimage loads when it is first used, which a plain build never waits for.

from geostats.grid import Grid
from prescription.base.arrays import Bools, Floats
from prescription.base.messages import quoted

Fitted = TypeVar("Fitted")
Names = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Surface:
    """Values on a grid without gaps. Where `seen` is false they are those of the nearest seen."""

    grid: Grid
    values: Floats
    seen: Bools

    @classmethod
    def filled(cls, grid: Grid, values: Floats) -> Surface:
        """From values with NaN in the gaps."""
        seen = np.isfinite(values)
        if not seen.all():
            nearest = scipy.ndimage.distance_transform_edt(~seen, None, False, return_indices=True)
            values = values[tuple(nearest)]
        return cls(grid, values, seen)

    def at(self, x_m: Floats, y_m: Floats) -> Floats:
        """Values at points, interpolated bilinearly."""
        grid = self.grid
        row, column = (y_m - grid.south_m) / grid.cell_m, (x_m - grid.west_m) / grid.cell_m
        places = np.broadcast_arrays(row - 0.5, column - 0.5)
        return scipy.ndimage.map_coordinates(
            self.values, places, np.float64, order=1, mode="nearest"
        )

    def unseen(self, xy_m: Floats) -> Bools:
        """Whether each point has no seen cell beside it."""
        return Surface(self.grid, 1.0 * self.seen, self.seen).at(*xy_m.T) == 0

    def slope(self) -> Surface:
        """Rise over run. Filled ground would give false cliffs, so it takes the nearest slope."""
        steepness = np.hypot(
            *np.gradient(np.where(self.seen, self.values, np.nan), self.grid.cell_m)
        )
        known = steepness if np.isfinite(steepness).any() else np.zeros(self.grid.shape)
        return Surface(self.grid, Surface.filled(self.grid, known).values, self.seen)


@dataclass(frozen=True, eq=False)
class Covariates:
    """Named surfaces that have a value everywhere, with remarks on how they were read."""

    surfaces: dict[str, Surface]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates' names, in the order of the columns of `at`."""
        return tuple(self.surfaces)

    def only(self, chosen: Iterable[str]) -> Covariates:
        """Some of the covariates."""
        return Covariates({name: self.surfaces[name] for name in chosen})

    def at(self, xy_m: Floats) -> Floats:
        """Values (n, p) at points, interpolated bilinearly."""
        columns = [surface.at(xy_m[:, 0], xy_m[:, 1]) for surface in self.surfaces.values()]
        return np.reshape(columns, (len(columns), len(xy_m))).T

    def on(self, grid: Grid) -> dict[str, Floats]:
        """Each covariate at the centres of a grid's cells, row 0 in the south."""
        x_m, y_m = grid.x_m[None, :], grid.y_m[:, None]
        return {name: one.at(x_m, y_m).astype(np.float32) for name, one in self.surfaces.items()}

    def gaps(self, xy_m: Floats) -> tuple[str, ...]:
        """A warning for each covariate that has no data of its own at some of these samples."""
        unseen = {name: int(one.unseen(xy_m).sum()) for name, one in self.surfaces.items()}
        return tuple(
            f"{quoted(name)} has no data at {count:,} of the {len(xy_m):,} samples, which take "
            "its nearest value."
            for name, count in unseen.items()
            if count
        )


@dataclass(frozen=True, eq=False)
class Selection(Generic[Fitted]):
    """A fit for every set of covariates that was tried, starting with none, and the set to use."""

    fits: Mapping[Names, Fitted]
    used: Names

    @property
    def chosen(self) -> Fitted:
        """The fit to use."""
        return self.fits[self.used]


def select(
    plain: Fitted,
    names: Sequence[str],
    fit: Callable[[Names], Fitted | None],
    *,
    loss: Callable[[Fitted], float],
    beats: Callable[[Fitted, Fitted], bool],
) -> Selection[Fitted]:
    """Try each covariate alone, then add them from the least `loss` up while each one helps.

    Args:
        plain: The fit without any.
        names: The covariates on offer.
        fit: Fits with some of them; None if that cannot be done.
        loss: Ranks the single covariates.
        beats: Whether its first fit is clearly better than its second.
    """
    singles = {name: found for name in names if (found := fit((name,))) is not None}
    fits: dict[Names, Fitted] = {(): plain, **{(name,): one for name, one in singles.items()}}
    used: Names = ()
    for name in sorted(singles, key=lambda name: loss(singles[name])):
        more = (*used, name)
        if (rival := fit(more) if used else singles[name]) is not None:
            fits[more] = rival
            if beats(rival, fits[used]):
                used = more
    return Selection(fits, used)


def saves_error(new: Floats, old: Floats, standard_errors: float) -> bool:
    """Whether errors at the same places are less in square, by so many standard errors (paired)."""
    saved = old**2 - new**2
    return bool(saved.mean() > standard_errors * saved.std() / math.sqrt(len(saved)))
