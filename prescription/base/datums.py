"""Shifting other datums to WGS 84, in which receivers report, and how well that can be done."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from pyproj import CRS, Geod, Transformer
from pyproj.crs import BoundCRS
from pyproj.crs.coordinate_operation import ToWGS84Transformation
from pyproj.exceptions import ProjError

from prescription.base.errors import InputError
from prescription.base.external_references import check_crs
from prescription.base.messages import Message
from prescription.base.units import LENGTH

WGS84 = "EPSG:4326"
ORDINARY_ACCURACY_M = 4.0
"""PROJ states up to this for today's datums: 1 m for ETRS89, 3 m for GDA2020, 4 m for NAD83."""
_SHIFT_IN_NAME = re.compile(r"towgs84[=_ ]((?:[-+]?\d+(?:\.\d+)?[,_ ]?)+)$", re.I)
# PROJ has no shift for these. The first is tied to the same frame as WGS 84 (ITRF97 at 2000.0),
# and the second is how a PROJ string with +ellps=WGS84 names its datum.
_AS_WGS84 = re.compile(r"china.?2000|unknown.based.on.wgs.?(?:19)?84.ellipsoid$", re.I)
_AS_WGS84_ACCURACY_M = 2.0


@dataclass(frozen=True)
class Shift:
    """How PROJ takes a datum to WGS 84 at one place.

    Attributes:
        accuracy_m: As stated for the operation; None for a file's own shift, which states none.
        is_proper: False if PROJ knows no shift and makes none, or if the shift is of unknown
            accuracy and longer than `ORDINARY_ACCURACY_M`. Positions may then be far out.
    """

    datum: str
    accuracy_m: float | None
    is_proper: bool = True


@lru_cache(maxsize=64)
def transformer(source: str, target: str) -> Transformer:
    """From one CRS to another, x (longitude) first, with any shift that they carry."""
    return Transformer.from_crs(_with_own_shift(source), _with_own_shift(target), always_xy=True)


def shift_at(crs: str, x: float, y: float) -> Shift:
    """The shift that positions near x, y in `crs` get."""
    parsed = _with_own_shift(crs)
    plain = parsed.source_crs if parsed.is_bound and parsed.source_crs else parsed
    datum = plain.datum.name if plain.datum else plain.name
    used = transformer(crs, WGS84)
    if not all(map(math.isfinite, used.transform(x, y))):
        return Shift(datum, 0.0)  # The position is at fault, and its reader names the row.
    with suppress(ProjError):  # An operation that moves nothing is never run.
        used = used.get_last_used_operation()
    if "ballpark" in used.description.lower().replace("ballpark vertical", ""):
        return Shift(datum, _AS_WGS84_ACCURACY_M, is_proper=bool(_AS_WGS84.search(datum)))
    if used.accuracy >= 0:
        return Shift(datum, used.accuracy)
    if plain is parsed and "world geodetic system 1984" in datum.lower():
        return Shift(datum, 0.0)
    shifted = transformer(crs, WGS84).transform(x, y)
    if plain is not parsed and not _SHIFT_IN_NAME.search(datum):
        # Older programs write a shift beside every datum, also beside those that PROJ knows.
        known = shift_at(plain.to_wkt(), x, y)
        if known.is_proper and known.accuracy_m is not None:
            apart_m = _distance_m(shifted, transformer(plain.to_wkt(), WGS84).transform(x, y))
            agrees = apart_m <= 2 * known.accuracy_m + ORDINARY_ACCURACY_M
            return Shift(datum, max(known.accuracy_m, apart_m) if agrees else None, agrees)
    unshifted = Transformer.from_crs(plain, plain.geodetic_crs, always_xy=True).transform(x, y)
    operation = parsed.coordinate_operation if parsed.is_bound else None
    terms = list(operation.towgs84) if operation else []
    length_m = max(_distance_m(shifted, unshifted), math.hypot(*terms[:3]))
    return Shift(datum, None, is_proper=length_m <= ORDINARY_ACCURACY_M)


def caution(source: str, shift: Shift) -> Message:
    """Say how far a file may lie from where a receiver puts the same ground."""
    if shift.accuracy_m is None:
        return Message(
            "{source} was moved to WGS 84 by the datum shift that it carries, of unknown accuracy.",
            source=source,
        )
    template = "{length:,.0f}" if shift.accuracy_m >= 1 else "{length:.1g}"
    return Message(
        "{source} is in the datum {datum!r}, whose shift to GPS positions (WGS 84) is good to "
        "about {accuracy}.",
        source=source,
        datum=shift.datum,
        accuracy=Message(template, length=LENGTH.of(shift.accuracy_m)),
    )


def unshiftable(source: str, shift: Shift, setting: str | None = None) -> InputError:
    """The error for a file whose datum has no proper shift."""
    return InputError(
        "{source} is in the datum {datum!r}, for which no shift of known accuracy leads to GPS "
        "positions (WGS 84) at this place. It could lie tens or hundreds of metres from where it "
        "belongs. Export it again in WGS 84, or with the EPSG code of its coordinate system.",
        setting,
        source=source,
        datum=shift.datum,
    )


def _distance_m(one_deg: tuple[float, float], other_deg: tuple[float, float]) -> float:
    return float(Geod(ellps="WGS84").inv(*one_deg, *other_deg)[2])


@lru_cache(maxsize=64)
def _with_own_shift(crs: str) -> CRS:
    """A .prj in Esri's form has no TOWGS84, so GDAL leaves the shift in the datum's name."""
    check_crs(crs, "The coordinate system")
    parsed = CRS(crs)
    found = (
        None if parsed.is_bound or not parsed.datum else _SHIFT_IN_NAME.search(parsed.datum.name)
    )
    texts = re.findall(r"[-+]?[\d.]+", found[1]) if found else []
    # GDAL turns decimal points into underscores too. That can be undone only if all had one.
    if len(texts) in (6, 14) and all(text.isdecimal() for text in texts[1::2]):
        texts = [f"{whole}.{part}" for whole, part in zip(texts[::2], texts[1::2], strict=True)]
    if len(texts) not in (3, 7) or any(text.count(".") > 1 for text in texts):
        return parsed
    terms = map(float, texts)
    return BoundCRS(parsed, WGS84, ToWGS84Transformation(parsed.geodetic_crs, *terms))
