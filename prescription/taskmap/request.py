"""What the user asks of a map's file: which of its maps, and in what unit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from prescription.errors import InputError
from prescription.taskmap.rates import Unit, find_unit, unit_named

if TYPE_CHECKING:
    from prescription.taskmap.options import MapOptions

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    """The user's options, and whether the first of several maps will do when they name none."""

    options: MapOptions
    first_will_do: bool
    warn: Callable[[str], None]

    def choose(
        self, setting: str, items: Sequence[T], names: Callable[[T], Sequence[str]], place: str
    ) -> T:
        """The item that an option names. Each has several `names`, of which the first is unique."""
        wanted, flag = getattr(self.options, setting), f"--{setting.replace('_', '-')}"
        known = [[name for name in dict.fromkeys(names(item)) if name] for item in items]
        listing = "; ".join(" ".join([first, *map(repr, rest[:1])]) for first, *rest in known[:20])
        if wanted is None:
            if len(items) > 1 and not self.first_will_do:
                raise InputError(f"{place} offers several: {listing}. Choose with {flag}.", setting)
            if len(items) > 1:
                self.warn(f"This is the first of {listing}. Choose another with {flag}.")
            return items[0]
        key = wanted.strip().casefold()
        found = [i for i, spellings in enumerate(known) if key == spellings[0].casefold()]
        found = found or [
            i for i, spellings in enumerate(known) if key in map(str.casefold, spellings)
        ]
        if len(found) != 1:
            problem = "is not unique" if found else "is not"
            raise InputError(
                f"{flag} {wanted!r} {problem} in {place}, which offers: {listing}.", setting
            )
        return items[found[0]]

    def unit(self, stated: str, place: str) -> tuple[Unit, str]:
        """The unit of a file that may or may not state one, and the stated one if overruled."""
        own = find_unit(stated)
        if self.options.rate_unit is None:
            if own is None:
                says = f"gives its unit as {stated[:40]!r}, which is no unit of rate"
                raise InputError(
                    f"{place} {says if stated else 'does not say what unit its rates are in'}. "
                    "Give it with --rate-unit, such as l/ha or gal/ac: weedrx never guesses one.",
                    "rate_unit",
                )
            return own, ""
        given = unit_named(self.options.rate_unit)
        if own is None and stated:
            self.warn(f"{place} gives its unit as {stated[:40]!r}. It was read as {given.name}.")
        if own is None or own == given:
            return given, ""
        self.warn(
            f"{place} says that its rates are in {own.name}, but --rate-unit says {given.name}. "
            f"They were read as {given.name}. Check which is right."
        )
        return given, own.name
