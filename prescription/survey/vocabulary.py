"""What people and their apps call the columns of a survey, and the units in those names."""

from __future__ import annotations

import re

from prescription.field import M2_PER_HA
from prescription.tables.vocabulary import folded, mentions, word_set, words
from prescription.units import ACRE_HA, FOOT_M

COUNT = word_set(
    "count counts plants plant weeds weed density dens seedlings anzahl pflanzen unkraut "
    "unkrauter dichte nombre comptage plantes densite adventices conteo recuento plantas "
    "densidad malezas contagem densidade piante densita aantal planten antal planter plantor"
)
NOT_PLANTS = word_set("cover coverage percent pct deckung deckungsgrad height biomass crop")
CONFIDENCE = word_set("confidence conf probability prob konfidenz confiance confianza")
IDENTIFIER = word_set(
    "id fid gid uuid objectid globalid name point pt punkt punto ponto punt no nr num number "
    "nummer waypoint wpt wp sample site station plot quadrat index title"
)
BOOKKEEPING = IDENTIFIER | word_set(
    "ele elev elevation alt altitude z accuracy acc rms hdop vdop pdop sat sats satellites fix "
    "speed heading course bearing zone utm time date datum year month day hour timestamp stage "
    "stratum order leg distance row col rep block transect buffer area esrignss"
)
SPECIES = word_set(
    "species spp sp taxon weed art unkraut unkrautart espece especie specie soort eppo"
)
DATE = word_set("date datum fecha data dato day time timestamp datetime created visit surveyed")

_QUADRAT = word_set("quadrat quadrats frame rahmen zahlrahmen cadre")
_AREA = word_set("area size flache flaeche surface searched")
_LAND_UNITS_M2 = {"ha": M2_PER_HA, "ac": ACRE_HA * M2_PER_HA}
_UNITS_M2 = {"m2": 1.0, "cm2": 1e-4, "ft2": FOOT_M**2, "yd2": (3 * FOOT_M) ** 2} | _LAND_UNITS_M2
_UNIT_SPELLINGS = (
    (r"met(?:er|re)s?", "m"),
    (r"f(?:oo|ee)t", "ft"),
    (r"yards?", "yd"),
    (r"hectares?", "ha"),
    (r"acres?", "ac"),
    (r"(?:square|sq)[ _.]*(cm|m|ft|yd)(?![a-z])", r"\g<1>2"),
    (r"(?<![a-z])(?:qm|quadratm|msq)(?![a-z])", "m2"),
    (r"(?<![a-z])(cm|m|ft|yd) ?\^?[-−]?2(?!\d)", r"\g<1>2"),
    (r"(?<![a-z])per(?=m2|ft2)", "per "),
)
_SIZED_UNIT = re.compile(
    r"(?P<per>/|(?<![a-z])(?:per|pro|par|por|je|pr|in)(?![a-z]))?[ _(\[]*"
    r"(?:(?<![\d.,])(?P<size>0[_p]\d+|\d/\d+|\d*[.,]\d+|\d+)[ _]*)?"
    r"(?<![a-z])(?P<unit>(?:cm|m|ft|yd)2|ha|ac)(?![a-z\d])"
)


def area_in_name(name: str) -> float | None:
    """The area (m²) that a column's values refer to, if its name says: plants per 0.25 m²."""
    text = folded(name)
    for spelling, plain in _UNIT_SPELLINGS:
        text = re.sub(spelling, plain, text)
    match = _SIZED_UNIT.search(text)
    if not match or (match["unit"] in _LAND_UNITS_M2 and not match["per"]):
        return None
    size = match["size"] or "1"
    if size.isdecimal() and size[0] == "0":  # 025m2 has lost its decimal mark.
        size = f"0.{size[1:]}"
    elif size.isdecimal() and size != "1" and not match["per"] and match["unit"] != "cm2":
        return None  # The 2026 of count_2026_m2 is no area, but the 4 of count_4m2 may be.
    above, _, below = re.sub("[_p,]", ".", size).partition("/")
    if float(above) == 0 or float(below or 1) == 0:
        return None
    return float(above) / float(below or 1) * _UNITS_M2[match["unit"]]


def is_quadrat_area(name: str) -> bool:
    """Whether a column gives the area searched, as quadrat_m2 and "Frame size (ft²)" do."""
    if mentions(name, COUNT) or "/" in name or "per" in words(name):
        return False
    rest = [word for word in words(name) if word not in _AREA]
    names_area = mentions(name, _QUADRAT) or (mentions(name, _AREA) and len(rest) <= 2)
    return names_area and area_in_name(name) is not None
