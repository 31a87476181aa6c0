"""Recognise crops and weeds by common name, synonym, scientific name or EPPO code."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from typing import Literal

from prescription.base.presets import preset_names, read_preset

Kind = Literal["crop", "weed"]


# What a column of counts may be called without naming any weed.
_GENERIC = frozenset(
    """weed plant count density densities number total sum all value amount stem shoot head seedling
    score rating class level presence present infestation mean average sample point quadrat frame
    per pro square metre meter foot feet yard hectare acre sqft each column band spring autumn fall
    unkraut anzahl pflanzen dichte adventice nombre densite plante maleza densidad planta onkruid
    aantal""".split()  # noqa: SIM905
)


def plain(name: str) -> str:
    """Reduce a name to its letters and digits in the singular, so that spellings compare equal."""
    letters = filter(str.isalnum, unicodedata.normalize("NFKC", name).lower())
    return "".join(letters).removesuffix("s")


def preset_called(kind: Kind, name: str) -> str | None:
    """The preset that goes by this name, if there is one."""
    return _index(kind).get(plain(name))


def identity(kind: Kind, name: str) -> str:
    """A key that all the names of one crop or species share."""
    preset = preset_called(kind, name)
    return _code(kind, preset) if preset else plain(name)


def weeds_in(heading: str) -> list[str]:
    """The preset weeds that a column's heading names, such as "waterhemp per sq ft"."""
    words, found = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", heading)), []
    while words:
        for count in range(min(len(words), 4), 0, -1):
            if preset := preset_called("weed", "".join(words[:count])):
                found.append(preset)
                break
        words = words[count:]
    return list(dict.fromkeys(found))


def subject_of(heading: str) -> str:
    """A column's heading without its units and words such as "count": the weed, if it names one."""
    words = re.findall(r"[^\W\d_]{3,}", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", heading))
    return " ".join(it for it in words if not {plain(it), it.lower()} & _GENERIC).lower()


@cache
def _code(kind: Kind, preset: str) -> str:
    return str(read_preset(kind, preset)["eppo"])


@cache
def _index(kind: Kind) -> dict[str, str]:
    index = {plain(preset): preset for preset in preset_names(kind)}
    for preset in preset_names(kind):
        file = read_preset(kind, preset)
        for name in (file["name"], file["eppo"], *file.get("synonyms", ())):
            index.setdefault(plain(name), preset)
    return index
