"""Compare the names of columns and layers, and know those of positions, fields and zones."""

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
"""A row that names both axes of a pair is the header."""
POSITION = word_set(
    "wkt geometry geom coordinates coordinate coords position location gps geopoint koordinaten "
    "latlon latlng latlong lonlat"
)
ACCURACY = word_set("accuracy acc hacc hrms genauigkeit")
NOT_METRES_ACROSS = word_set("mm cm ft feet v vertical altitude")
"""Words that show that a column of accuracy is not horizontal, or not in metres."""
BOUNDARY = word_set("boundary boundaries field fields outline border grenze feldgrenze perimeter")
NO_SPRAY = word_set(
    "nospray nosprayzone nosprayzones keepout exclusion exclusions obstacle obstacles"
)
WATER = word_set(
    "ditch ditches well wells pond ponds creek stream slough graben graeben teich brunnen "
    "gewasser gewaesser fosse etang puits sloot sloten zanja pozo"
)
KEEP_CLEAR = (
    NO_SPRAY
    | WATER
    | word_set(
        "water waterway watercourse lake river brook canal dugout dam marsh swamp wetland wetlands "
        "sloughs creeks streams borehole tree trees bush hedge wood woods shelterbelt windbreak "
        "pole pylon mast turbine rock rocks stones building buildings house shed barn yard "
        "farmyard road beehive beehives hives buffer bach tumpel hecke baum hindernis mare haie "
        "boreholes drain drains inlet inlets riser risers poles pylons hive weiher baume masten "
        "fosses ruisseau arbre arbres pozos arroyo estanque poco pozzo vijver"
    )
)
"""Names of shapes that must not be sprayed."""
GUIDANCE = word_set(
    "guidance ab abline ablines abcurve curvelines aplus wayline waylines spurlinie spurlinien "
    "leitlinie leitlinien lenklinie guidage"
)
PASS_EDGE = "pass edge"
"""The kind of a guidance line that runs between two passes."""
HEADLAND = word_set("headland headlands vorgewende fourriere kopakker")
COVERAGE = word_set("sections coverage applied asapplied recordedpath")
"""Layers of work already done, when they stand beside a layer that is named as the boundary."""
SURVEY = word_set("survey counts samples")
KIND = ("type", "kind", "feature type", "category", "class", "typ", "layer")
OWNER = word_set(
    "farm client customer grower owner producer farmer betrieb kunde exploitation pacage cvr"
)
BLOCK = word_set("block blok ilot feldblock markblok flik")
"""A register's block, within which parcels are numbered from 1."""
PARCEL = BLOCK | word_set("numero parcel parcelle parcela perceel marknr schlagnr schlagnummer")
"""Words for the columns by which a register numbers its parcels."""
MEASURE = word_set(
    "area areal ha hectares acres ac size surface surf flache flaeche perimeter length leng"
)
NO_NAME = OWNER | MEASURE | word_set("crop culture kultur variety year season date type kind")
"""Words that show that a column does not hold the names of fields."""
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
WHOLE_FIELD = BLOCK | word_set("field name schlag schlagname paddock fieldname mark marknr")
"""Words for columns in which rows that share a value are parts of one field."""
FARM_NAME = ("farm name", "farmname", "farm", "betrieb")
CUSTOMER_NAME = (
    "customer",
    "customer name",
    "client name",
    "client",
    "grower",
    "grower name",
    "kunde",
)
_FILLERS = word_set(
    "area areas zone zones line lines point points polygon polygons pattern patterns "
    "name nam id no nr num number numero code"
)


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


@lru_cache(maxsize=4096)
def is_only(name: str, nouns: frozenset[str]) -> bool:
    """Whether a name is one of some nouns and says no more: "Pond 2", "No-spray areas"."""
    own = words(re.sub(r"\d+", " ", name))
    spellings = own, own[:-1] if own and own[-1] in _FILLERS else own
    bare = [word for word in own if word not in _FILLERS]
    return any("".join(spelling) in nouns for spelling in (*spellings, bare))
