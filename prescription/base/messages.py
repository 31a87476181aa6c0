"""What a reader understood and what it repaired, gathered for the user."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches


@dataclass
class Remarks:
    """Notes say how a file was read; warnings ask for a second look. Each is said once."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Say what was understood."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Report a repair, an assumption or lost data."""
        if text not in self.warnings:
            self.warnings.append(text)

    def absorb(self, other: Remarks) -> None:
        """Take over the remarks made on another file."""
        for text in other.notes:
            self.note(text)
        for text in other.warnings:
            self.warn(text)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items and how many follow: "1, 2, 3 and 40 more"."""
    items = list(items)
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(text: object) -> str:
    """A user's text, short enough for a message and with control characters spelt out."""
    text = f"{text:g}" if isinstance(text, float) else str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def names(texts: Iterable[object], most: int = 12) -> str:
    """A listing of users' texts."""
    return listing(map(quoted, texts), most)


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    if close := get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Choose from: {', '.join(by_lower.values())}."
