"""Comparing the names of columns and layers.

Names are compared as words: lower case, without accents, split at anything that is not a letter
or a digit. Vocabularies cover English, German, French, Spanish, Portuguese, Italian, Dutch and
the Scandinavian languages; any other name works through a flag.
"""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise


def word_set(text: str) -> frozenset[str]:
    """The vocabulary of the words in a text."""
    return frozenset(text.split())


LONGITUDE = word_set(
    "lon long lng longitude longitud longitudine longit longitu lange laenge langengrad "
    "laengengrad lengtegraad lengdegrad gpslon gpslong gpslongitude londd longdd"
)
LATITUDE = word_set(
    "lat latitude latitud latitudine latit latitu breite breitengrad breedtegraad breddegrad "
    "gpslat gpslatitude latdd"
)
EASTING = word_set("x east easting eastings rechtswert ostwert xcoord utmx utme este oost")
NORTHING = word_set("y north northing northings hochwert nordwert ycoord utmy utmn norte noord")
AXES = (LONGITUDE, LATITUDE), (EASTING, NORTHING)
"""The names of two axes give a header row away."""


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A name in lower case and without accents, with a space at each hump of CamelCase."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]\d|[A-Z]+$)|(?<=GPS)(?=[A-Z][a-z])", " ", name)
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(name: str) -> list[str]:
    """The words of a name: "GPS_Länge (°)" gives gps, lange."""
    return re.findall(r"[^\W_]+", folded(name))


def key(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(words(name))


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether a word of a name, or two in a row, or all run together, is in a vocabulary."""
    own = words(name)
    return not vocabulary.isdisjoint([*own, *map("".join, pairwise(own)), "".join(own)])
