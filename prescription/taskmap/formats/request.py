"""The user's choice among the maps of a file, and of their unit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from prescription.base.errors import InputError
from prescription.base.messages import Choices, Remarks, flag
from prescription.taskmap.options import MapOptions
from prescription.taskmap.rates import Unit, find_unit, unit_named

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    """What a reader is asked for, and where it reports its repairs.

    With `first_will_do`, the first of several maps is taken when the options name none.
    """

    options: MapOptions
    first_will_do: bool
    remarks: Remarks

    def choose(
        self,
        setting: str,
        items: Sequence[T],
        names: Callable[[T], Sequence[str]],
        place: str | Path,
    ) -> T:
        """The item that an option names. Each has several `names`, of which the first is unique."""
        wanted = getattr(self.options, setting)
        known = [[name for name in dict.fromkeys(names(item)) if name] for item in items]
        listing = "; ".join(" ".join([first, *map(repr, rest[:1])]) for first, *rest in known[:20])
        listing = Choices.of(listing, (first for first, *_ in known))
        if wanted is None:
            if len(items) > 1 and not self.first_will_do:
                raise InputError(
                    "{place} offers several: {choices}. Choose with {flag}.",
                    setting,
                    place=place,
                    choices=listing,
                    flag=flag(setting),
                )
            if len(items) > 1:
                self.remarks.warn(
                    "This is the first of {choices}. Choose another with {flag}.",
                    choices=listing,
                    flag=flag(setting),
                )
            return items[0]
        key = wanted.strip().casefold()
        found = [i for i, spellings in enumerate(known) if key == spellings[0].casefold()]
        found = found or [
            i for i, spellings in enumerate(known) if key in map(str.casefold, spellings)
        ]
        if len(found) != 1:
            problem = "is not unique" if found else "is not"
            raise InputError(
                "{flag} {wanted!r} {problem} in {place}, which offers: {choices}.",
                setting,
                flag=flag(setting),
                wanted=wanted,
                problem=problem,
                place=place,
                choices=listing,
            )
        return items[found[0]]

    def unit(self, stated: str, place: str | Path) -> tuple[Unit, str]:
        """The unit of a file that may or may not state one, and the stated one if overruled."""
        own = find_unit(stated)
        if self.options.rate_unit is None:
            if own is None:
                says = f"gives its unit as {stated[:40]!r}, which is no unit of rate"
                raise InputError(
                    "{place} {problem}. Give it with {--rate-unit}, such as l/ha or gal/ac: weedrx "
                    "never guesses one.",
                    "rate_unit",
                    place=place,
                    problem=says if stated else "does not say what unit its rates are in",
                )
            return own, ""
        given = unit_named(self.options.rate_unit)
        if own is None and stated:
            self.remarks.warn(
                "{place} gives its unit as {stated!r}. It was read as {unit}.",
                place=place,
                stated=stated[:40],
                unit=given.name,
            )
        if own is None or own == given:
            return given, ""
        self.remarks.warn(
            "{place} says that its rates are in {unit}, but {--rate-unit} says {given}. They were "
            "read as {given}. Check which is right.",
            place=place,
            unit=own.name,
            given=given.name,
        )
        return given, own.name
