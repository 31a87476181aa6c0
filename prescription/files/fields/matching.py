"""Match the items of the `field` setting against the names and columns of a file's features."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from prescription.base.errors import InputError
from prescription.base.messages import Message, counted, listing, names, quoted, suggest
from prescription.files.fields.features import Feature
from prescription.files.tables import vocabulary
from prescription.files.tables.layer import Layer


@dataclass(frozen=True)
class Term:
    """One item of --field: the features that it matches, and which of their places is meant."""

    text: str
    column: str
    features: list[Feature]
    place: int | None = None


def terms_in(features: list[Feature], wanted: str, path: Path) -> list[Term]:
    """Match each item of --field. A name may itself hold a comma, an equals sign or an @."""
    if "," in wanted and any(_folded(it.name) == _folded(wanted) for it in features):
        return [_term(features, wanted.strip(), path)]
    try:
        texts = [text.strip() for text in wanted.split(",") if text.strip()] or [wanted]
        return [_term(features, text, path) for text in texts]
    except InputError as error:
        try:
            return [_term(features, wanted.strip(), path)]
        except InputError:
            raise error from None


def loose_name(text: str) -> str:
    """Drop case, accents and punctuation from a name, but keep 3-0, 3.0 and 30 apart."""
    folded = re.sub(r"(?<=\d)[.,](?=\d)", "point", vocabulary.folded(text))
    folded = re.sub(r"(?<=\d)[\W_]+(?=\d)", "dash", folded)
    return re.sub(r"(?<!\d)(?<!point)0+(?=\d)", "", vocabulary.key(folded)) or text


def field_flag(value: str) -> Message:
    """Write --field with a value, in quotes if a shell needs them."""
    is_plain = re.fullmatch(r"\w[\w=@,.-]*", value)
    return Message("{--field} {value}", value=value if is_plain else f'"{value}"')


def _term(features: list[Feature], text: str, path: Path) -> Term:
    if found := [feature for feature in features if text and feature.name == text]:
        return Term(text, "", found)
    if numbered := re.fullmatch(r"(.*)@(\d{1,6})", text):
        name, place = numbered[1].strip(), int(numbered[2])
        if not name:
            return Term("", "", [it for it in features if not it.name] or features, place)
        term = _term(features, name, path)
        return Term(term.text, term.column, term.features, place)
    title, equals, value = (part.strip() for part in text.partition("="))
    layers = list(dict.fromkeys(feature.layer for feature in features))
    columns = {layer: column for layer in layers if equals and (column := layer.table.find(title))}
    if columns:
        return Term(text, vocabulary.key(title), _in_column(features, columns, value, path))
    if found := _named(features, text, path):
        return Term(text, "", found)
    known = [name for name in dict.fromkeys(it.name for it in features) if name]
    titles = names(dict.fromkeys(name for layer in layers for name in layer.table.names), 30)
    if equals:
        raise InputError(
            "{path} has no column {title}. Its columns are: {titles}.",
            "field",
            path=path,
            title=quoted(title),
            titles=titles or "none",
        )
    if known:
        hint: str = _suggestion(text, known)
    elif titles:
        hint = Message(
            "Choose with {--field COLUMN=VALUE}. Its columns are: {titles}.", titles=titles
        )
    else:
        hint = "Its outlines have no names."
    raise InputError(
        "{path} has no field {text}. {hint}", "field", path=path, text=quoted(text), hint=hint
    )


def _suggestion(text: str, known: list[str]) -> str:
    # A parcel whose number is nearly the same is another parcel.
    digits = re.findall(r"\d+", text)
    hint = suggest(text, (it for it in known if not digits or re.findall(r"\d+", it) == digits))
    return hint if hint.startswith("Did") else f"Choose from: {names(known, 20)}."


def _folded(text: str) -> str:
    return " ".join(text.casefold().split())


_SPELLINGS: tuple[Callable[[str], str], ...] = (str.strip, _folded, loose_name)
"""Ways to compare names, from the strictest to the loosest."""


def _in_column(
    features: list[Feature], columns: dict[Layer, str], value: str, path: Path
) -> list[Feature]:
    cells = {it: it.text(columns[it.layer]) for it in features if it.layer in columns}
    for spell in _SPELLINGS:
        if found := [it for it, cell in cells.items() if spell(cell) == spell(value)]:
            return found
    known = [cell for cell in dict.fromkeys(cells.values()) if cell]
    raise InputError(
        "{path} has no {value} in column {column}. {suggestion}",
        "field",
        path=path,
        value=quoted(value),
        column=quoted(next(iter(columns.values()))),
        suggestion=_suggestion(value, known) if known else "That column is empty.",
    )


def _named(features: list[Feature], text: str, path: Path) -> list[Feature]:
    """The features of that name, or in that layer, or with it in one other column."""
    for spell in _SPELLINGS if text.strip() else ():
        wanted = spell(text)
        found = [feature for feature in features if spell(feature.name) == wanted]
        if len(spelt := list(dict.fromkeys(_folded(it.name) for it in found))) > 1:
            raise InputError(
                "{path} has {count} fields that {text} could mean: {names}. Give one as it is "
                "spelt.",
                "field",
                path=path,
                count=len(spelt),
                text=quoted(text),
                names=names(dict.fromkeys(it.name for it in found)),
            )
        found = found or [it for it in features if spell(it.layer.name) == wanted]
        if found := found or _in_any_column(features, text, spell, path):
            return found
    return []


def _in_any_column(
    features: list[Feature], text: str, spell: Callable[[str], str], path: Path
) -> list[Feature]:
    hits: dict[str, list[Feature]] = defaultdict(list)
    wanted = spell(text)
    columns = {
        layer: [
            name for name in layer.table.names if not vocabulary.mentions(name, vocabulary.MEASURE)
        ]
        for layer in {feature.layer for feature in features}
    }
    for feature in features:
        for column in columns[feature.layer]:
            if spell(feature.text(column)) == wanted:
                hits[column].append(feature)
    # A match in a column that can name a field wins over one in a column such as "crop".
    naming = {
        key: it for key, it in hits.items() if not vocabulary.mentions(key, vocabulary.NO_NAME)
    }
    if not (hits := naming or hits):
        return []
    found = next(iter(hits.values()))
    is_one = len(found) == 1 or not found[0].dimension
    names_field = any(vocabulary.mentions(column, vocabulary.WHOLE_FIELD) for column in naming)
    if all(it == found for it in hits.values()) and (is_one or names_field):
        return found
    places = (f"{quoted(column)} ({counted(len(it), 'outline')})" for column, it in hits.items())
    example = min(hits, key=lambda column: len(hits[column]))
    raise InputError(
        "{path} has {text} in {noun} {places}, so the field is in doubt. Name the column, as in "
        "{flag}. To narrow it, add another: A=1,B=2.",
        "field",
        path=path,
        text=quoted(text),
        noun="columns" if len(hits) > 1 else "column",
        places=listing(places),
        flag=field_flag(f"{example}={text}"),
    )
