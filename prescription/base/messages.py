"""Errors, warnings and notes as data, and the helpers that word them.

A `Message` keeps its template and values, so that it can be shown in either unit system, and so
that a page can show a link where the command line shows a flag. In a template,

- `{path}` or `{rows:,}` is a named value, with a format as in an f-string. A `Quantity` is shown
  with its unit, and another `Message` is shown in place.
- `{--buffer}` names a setting, and `{--detections patches}` a setting with a value for it.

Users' text goes in as a value, never into the template. An f-string or `str.join` turns a message
into plain text: pass it as a value, or use `+` or `joined`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches
from pathlib import PurePath
from typing import Any, Literal

from prescription.base.units import Quantity, UnitSystem

Kind = Literal["error", "warning", "note"]

_PLACEHOLDER = re.compile(
    r"\{(?:--(?P<flag>[a-z0-9-]+)(?: (?P<example>[^{}]+))?"
    r"|(?P<name>\w+)(?P<repr>!r)?(?::(?P<spec>[^{}]*))?)\}"
)


@dataclass(frozen=True)
class Part:
    """A stretch of a message's text. If it names a setting, `example` may be a value for that."""

    text: str
    setting: str | None = None
    example: str | None = None


class Message(str):
    """A message. As a string, it is the text that the command line shows.

    Attributes:
        kind: Whether it is an error, a warning or a note.
        template: The text, with placeholders.
        values: The value of each placeholder.
        setting: The key of the setting that mends it; by default the first that it names.
        units: The unit system of its text.
    """

    kind: Kind
    template: str
    values: Mapping[str, Any]
    setting: str | None
    units: UnitSystem

    def __new__(cls, template: str, /, **values: Any) -> Message:
        """Make a note in metric units."""
        if isinstance(template, Message) and not values:
            return template
        specs = {match["name"]: match["spec"] for match in _PLACEHOLDER.finditer(template)}
        plain = {name: _plain(value, specs.get(name) or "") for name, value in values.items()}
        return _message("note", template, plain, None, "metric")

    def replaced(
        self,
        *,
        kind: Kind | None = None,
        setting: str | None = None,
        units: UnitSystem | None = None,
    ) -> Message:
        """Return the same message as another kind, for another setting, or in other units."""
        kind, setting, units = kind or self.kind, setting or self.setting, units or self.units
        return _message(kind, self.template, self.values, setting, units)

    def parts(self) -> list[Part]:
        """Split the text at each setting that it names, so that a page can link to that."""
        parts: list[Part] = []
        for part in _parts(self.template, self.values, self.units):
            if parts and not part.setting and not parts[-1].setting:
                part = Part(parts.pop().text + part.text)
            parts.append(part)
        return parts

    def as_json(self) -> dict[str, Any]:
        """Give the text and its structure. Quantities are metric and name their unit."""
        return {
            "kind": self.kind,
            "text": str(self),
            "template": self.template,
            "values": {name: _json_value(value) for name, value in self.values.items()},
            "setting": self.setting,
            "parts": [{k: v for k, v in vars(part).items() if v} for part in self.parts()],
        }

    def __add__(self, other: str) -> Message:
        return joined([self, other], "") if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> Message:
        return joined([other, self], "") if isinstance(other, str) else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return _message, (self.kind, self.template, self.values, self.setting, self.units)


def _message(
    kind: Kind, template: str, values: Mapping[str, Any], setting: str | None, units: UnitSystem
) -> Message:
    parts = list(_parts(template, values, units))
    message = str.__new__(Message, "".join(part.text for part in parts))
    message.kind, message.template, message.values, message.units = kind, template, values, units
    message.setting = setting or next((part.setting for part in parts if part.setting), None)
    return message


def _parts(template: str, values: Mapping[str, Any], units: UnitSystem) -> Iterator[Part]:
    end = 0
    for match in _PLACEHOLDER.finditer(template):
        if not match["flag"] and match["name"] not in values:
            continue
        if match.start() > end:
            yield Part(template[end : match.start()])
        end = match.end()
        if match["flag"]:
            yield Part(match[0][1:-1], match["flag"].replace("-", "_"), match["example"])
            continue
        value, spec = values[match["name"]], match["spec"] or ""
        if isinstance(value, Quantity):
            yield Part(value.show(units, spec))
        elif isinstance(value, Message) and not match["repr"]:
            yield from _parts(value.template, value.values, units)
        else:
            yield Part(format(repr(value) if match["repr"] else value, spec))
    if end < len(template):
        yield Part(template[end:])


def _plain(value: Any, spec: str) -> Any:
    """Reduce a value to something that can be sent to another process and written as JSON."""
    if isinstance(value, Exception) and isinstance(getattr(value, "message", None), Message):
        return value.message  # type: ignore[attr-defined]
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    keeps = str | int | float | Quantity | PurePath | date | None
    return value if isinstance(value, keeps) else _Shown(format(value, spec), repr(value))


@dataclass(frozen=True)
class _Shown:
    """Any other object, reduced to its two ways of being written."""

    text: str
    representation: str

    def __format__(self, spec: str) -> str:
        return self.text

    def __repr__(self) -> str:
        return self.representation


def _json_value(value: Any) -> Any:
    if isinstance(value, Message):
        values = {name: _json_value(inner) for name, inner in value.values.items()}
        return {"template": value.template, "values": values}
    if isinstance(value, Quantity):
        return value.as_json()
    is_number = isinstance(value, int | float) and abs(value) < float("inf")
    return value if is_number or value is None else format(value)


def flag(key: str) -> Message:
    """Name a setting whose key is known only at run time."""
    return Message("{--" + key.replace("_", "-") + "}")


def joined(texts: Iterable[str | Quantity], separator: str = " ") -> Message:
    """Join messages as `str.join` does, keeping their structure."""
    values = {f"part{index}": text for index, text in enumerate(texts, 1)}
    whole = Message(separator.join(f"{{{name}}}" for name in values), **values)
    first = next((text for text in values.values() if isinstance(text, Message)), whole)
    return whole.replaced(kind=first.kind, setting=first.setting, units=first.units)


def as_notes(texts: Iterable[str], units: UnitSystem) -> tuple[Message, ...]:
    """Make the notes of a result, in the user's units."""
    return tuple(Message(text).replaced(kind="note", units=units) for text in texts)


def as_warnings(texts: Iterable[str], units: UnitSystem) -> tuple[Message, ...]:
    """Make the warnings of a result, in the user's units."""
    return tuple(Message(text).replaced(kind="warning", units=units) for text in texts)


@dataclass
class Remarks:
    """Collects notes on how a file was read, and warnings that need a second look, once each."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, template: str, /, **values: Any) -> None:
        """Say what was understood."""
        if (message := Message(template, **values).replaced(kind="note")) not in self.notes:
            self.notes.append(message)

    def warn(self, template: str, /, **values: Any) -> None:
        """Report a repair, an assumption or lost data."""
        if (message := Message(template, **values).replaced(kind="warning")) not in self.warnings:
            self.warnings.append(message)

    def absorb(self, other: Remarks) -> None:
        """Take over the remarks made on another file."""
        for text in other.notes:
            self.note(text)
        for text in other.warnings:
            self.warn(text)


def listing(items: Iterable[object], most: int = 8) -> str:
    """List the first few items and say how many follow: "1, 2, 3 and 40 more"."""
    items = list(items)
    texts = [item if isinstance(item, Message | Quantity) else str(item) for item in items[:most]]
    plain = [text for text in texts if type(text) is str]
    shown = ", ".join(plain) if len(plain) == len(texts) else joined(texts, ", ")
    return shown if len(items) <= most else shown + f" and {len(items) - most:,} more"


def quoted(text: object) -> str:
    """Quote a user's text, shortened and with control characters spelt out."""
    text = f"{text:g}" if isinstance(text, float) else str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


class Choices(str):
    """Text in a message that lists some names. `items` has them all, for a page to offer."""

    items: tuple[str, ...]

    @classmethod
    def of(cls, text: str, items: Iterable[object]) -> Choices:
        """Give a text its items."""
        choices = cls(text)
        choices.items = tuple(map(str, items))
        return choices


def choices_in(message: Message) -> list[str]:
    """The first list of names in a message."""
    for value in message.values.values():
        if isinstance(value, Choices):
            return list(value.items)
        if isinstance(value, Message) and (inner := choices_in(value)):
            return inner
    return []


def names(texts: Iterable[object], most: int = 12) -> str:
    """List users' texts in quotes."""
    texts = list(texts)
    return Choices.of(listing(map(quoted, texts), most), texts)


def counted(number: int, noun: str) -> str:
    """Write a number with its noun: "1 row", "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(name: str, known: Iterable[str]) -> str:
    """Offer the known name nearest to a mistyped one, or else list them all."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    if close := get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Choose from: {', '.join(by_lower.values())}."
