"""What people and their apps call the columns of a survey."""

from __future__ import annotations

from prescription.tables.name_units import area_in_name, is_plain_unit
from prescription.tables.vocabulary import mentions, word_set, words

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
UNIT = word_set("unit units uom einheit unite unidad unidade unita eenheid enhet")
DATE = word_set("date datum fecha data dato day time timestamp datetime created visit surveyed")

_QUADRAT = word_set("quadrat quadrats frame rahmen zahlrahmen cadre")
_AREA = word_set("area size flache flaeche surface searched")


def is_quadrat_area(name: str) -> bool:
    """Whether a column gives the area searched, as quadrat_m2 and "Frame size (ft²)" do."""
    if mentions(name, COUNT) or "/" in name or "per" in words(name):
        return False
    rest = [word for word in words(name) if word not in _AREA]
    names_area = mentions(name, _QUADRAT) or (mentions(name, _AREA) and len(rest) <= 2)
    return names_area and is_plain_unit(area_in_name(name))
