"""What people and their apps call columns.

Names are compared as words: lower case, without accents, split at anything that is not a letter
or a digit. English, German, French, Spanish, Portuguese, Italian, Dutch and the Scandinavian
languages are covered; any other name works through a flag.
"""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise

from prescription.units import FOOT_M


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


LONGITUDE = _set(
    "lon long lng longitude longitud longitudine longit longitu lange laenge langengrad "
    "laengengrad lengtegraad lengdegrad gpslon gpslong londd longdd"
)
LATITUDE = _set(
    "lat latitude latitud latitudine latit latitu breite breitengrad breedtegraad breddegrad "
    "gpslat latdd"
)
EASTING = _set("x east easting eastings rechtswert ostwert xcoord utmx utme este oost")
NORTHING = _set("y north northing northings hochwert nordwert ycoord utmy utmn norte noord")
POSITION = _set(
    "wkt geometry geom coordinates coordinate coords position location gps geopoint koordinaten "
    "latlon latlng latlong lonlat"
)
COUNT = _set(
    "count counts plants plant weeds weed density dens seedlings anzahl pflanzen unkraut "
    "unkrauter dichte nombre comptage plantes densite adventices conteo recuento plantas "
    "densidad malezas contagem densidade piante densita aantal planten antal planter plantor"
)
NOT_PLANTS = _set("cover coverage percent pct deckung deckungsgrad height biomass crop")
IDENTIFIER = _set(
    "id fid gid uuid objectid globalid name point pt punkt punto ponto punt no nr num number "
    "nummer waypoint wpt wp sample site station plot quadrat index title"
)
BOOKKEEPING = IDENTIFIER | _set(
    "ele elev elevation alt altitude z accuracy acc rms hdop vdop pdop sat sats satellites fix "
    "speed heading course bearing zone utm time date datum year month day hour timestamp stage "
    "stratum order leg distance row col rep block transect buffer area esrignss"
)
SPECIES = _set("species spp sp taxon weed art unkraut unkrautart espece especie specie soort eppo")
DATE = _set("date datum fecha data dato day time timestamp datetime created visit surveyed")
BOUNDARY = _set("boundary boundaries field fields outline border grenze feldgrenze perimeter")
NO_SPRAY = _set("nospray nosprayzone nosprayzones keepout exclusion exclusions obstacle obstacles")
FIELD_NAME = (
    "field name",
    "fieldname",
    "field",
    "name",
    "schlagname",
    "schlag",
    "paddock",
    "parcelle",
    "parcel",
    "nom",
    "nombre",
    "naam",
    "title",
    "label",
)
FARM_NAME = ("farm name", "farmname", "farm", "betrieb")
CUSTOMER_NAME = ("customer", "client name", "client", "grower", "kunde")

_QUADRAT = _set("quadrat quadrats frame rahmen zahlrahmen cadre")
_AREA = _set("area size flache flaeche surface searched")
_SQUARE = {"m": 1.0, "cm": 1e-4, "ft": FOOT_M**2, "yd": (3 * FOOT_M) ** 2, "ha": 1e4}
_UNIT_SPELLINGS = (
    (r"met(?:er|re)s?", "m"),
    (r"f(?:oo|ee)t", "ft"),
    (r"yards?", "yd"),
    (r"hectares?", "ha"),
    (r"(?:square|sq)[ _.]*(cm|m|ft|yd)(?![a-z])", r"\g<1>2"),
    (r"(?<![a-z])(?:qm|quadratm|msq)(?![a-z])", "m2"),
    (r"(?<![a-z])(cm|m|ft|yd) ?\^?[-−]?2(?!\d)", r"\g<1>2"),
    (r"(?<![a-z])per(?=m2|ft2)", "per "),
)
_SIZED_UNIT = re.compile(
    r"(?P<per>/|(?<![a-z])(?:per|pro|par|por|je|pr|in)(?![a-z]))?[ _(\[]*"
    r"(?:(?<![\d.,])(?P<size>0[_p]\d+|\d/\d+|\d*[.,]\d+|\d+)[ _]*)?"
    r"(?<![a-z])(?P<unit>(?:cm|m|ft|yd)2|ha)(?![a-z\d])"
)


@lru_cache(maxsize=4096)
def _folded(name: str) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]\d|[A-Z]+$)", " ", name)
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(name: str) -> list[str]:
    """The words of a name: "GPS_Länge (°)" gives gps, lange."""
    return re.findall(r"[^\W_]+", _folded(name))


def key(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(words(name))


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether a word of a name, or two in a row, or all run together, is in a vocabulary."""
    own = words(name)
    return not vocabulary.isdisjoint([*own, *map("".join, pairwise(own)), "".join(own)])


def area_in_name(name: str) -> float | None:
    """The area (m²) that a column's values refer to, if its name says: plants per 0.25 m²."""
    text = _folded(name)
    for spelling, plain in _UNIT_SPELLINGS:
        text = re.sub(spelling, plain, text)
    match = _SIZED_UNIT.search(text)
    if not match or (match["unit"] == "ha" and not match["per"]):
        return None
    size = match["size"] or "1"
    if size.isdecimal() and size[0] == "0":  # 025m2 has lost its decimal mark.
        size = f"0.{size[1:]}"
    elif size.isdecimal() and size != "1" and not match["per"] and match["unit"] != "cm2":
        return None  # The 2026 of count_2026_m2 is no area, but the 4 of count_4m2 may be.
    above, _, below = re.sub("[_p,]", ".", size).partition("/")
    if float(above) == 0 or float(below or 1) == 0:
        return None
    return float(above) / float(below or 1) * _SQUARE[match["unit"].rstrip("2")]


def is_quadrat_area(name: str) -> bool:
    """Whether a column gives the area searched, as quadrat_m2 and "Frame size (ft²)" do."""
    if mentions(name, COUNT) or "/" in name or "per" in words(name):
        return False
    rest = [word for word in words(name) if word not in _AREA]
    names_area = mentions(name, _QUADRAT) or (mentions(name, _AREA) and len(rest) <= 2)
    return names_area and area_in_name(name) is not None
