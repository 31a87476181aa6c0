"""Choosing the covariates that help, by leave-one-out prediction (Jurado-Expósito et al. 2009)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from prescription.arrays import Floats

Fitted = TypeVar("Fitted")
Names = tuple[str, ...]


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
