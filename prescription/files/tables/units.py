"""The unit in a column's name: plants/m², count (50x50 cm), 1000 plants/ha."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from prescription.base.field import M2_PER_HA
from prescription.base.units import ACRE_HA, FOOT_M
from prescription.files.tables.vocabulary import folded

_SIDES_M = {"m": 1.0, "dm": 0.1, "cm": 0.01, "ft": FOOT_M, "yd": 3 * FOOT_M, "in": FOOT_M / 12}
_LAND_UNITS_M2 = {"ha": M2_PER_HA, "ac": ACRE_HA * M2_PER_HA}
_UNITS_M2 = {f"{unit}2": side_m**2 for unit, side_m in _SIDES_M.items()} | _LAND_UNITS_M2
_SIDE = "|".join(_SIDES_M)
_PER = r"(?:/|(?<![a-z])(?:per|pro|par|por|je|pr|in)(?![a-z]))"
_SPELLINGS = (
    ("\u2044", "/"),  # The slash that is left of ¼.
    (r"(?<=10)\*\*", "^"),
    (r"(?<![a-z])(?:1(?:\.0+)?)?e\+0?(?=\d)", "1e"),
    (r"[×*]", " x"),
    ("·", " "),
    ("[−–]", "-"),
    (r"(?<=\d)[ ,.'’](?=000(?!\d))(?<!(?<!\d)0.)", ""),
    (r"centimet(?:er|re)s?", "cm"),
    (r"met(?:er|re)s?", "m"),
    (r"f(?:oo|ee)t", "ft"),
    (r"yards?", "yd"),
    (r"inch(?:es)?|(?<=\d)\"", "in"),
    (r"hectares?|hectareas?|hektar", "ha"),
    (r"acres?|(?<=/)a$", "ac"),
    (rf"(?:square|sq)[ _.]*({_SIDE})(?![a-z])", r"\g<1>2"),
    (r"(?<![a-z])(?:qm|quadratm|msq)(?![a-z])", "m2"),
    (r"(?<![a-z])(?:sf|ftsq)(?![a-z])(?:(?<=[/\d]sf)|(?<=[\dr][ _]sf)|(?<=ftsq))", "ft2"),
    (r"(?<![a-z])(cm|dm|m|ft|yd) ?\^?-?2(?!\d)|(?<![a-z])(in)\^?2(?!\d)", r"\1\g<2>2"),
    (r"(?<![a-z])(ha|ac) ?\^?-1(?!\d)", r"/\1"),
    (r"(?<![a-z])per(?=m2|ft2)", "per "),
    (r"(?<![a-z])(?:quarter|viertel)(?:[ _-](?:of[ _])?a)?[ _-]*", "1/4 "),
    (r"(?<![a-z])half(?:[ _-]a)?[ _-]+", "1/2 "),
    (r"(?<![a-z])tenth(?:[ _-](?:of[ _])?an?)?[ _-]+", "1/10 "),
    (rf"({_PER} ?)(?:(?:an?|one) )?hundred(?=[ _](?:{_SIDE})2)", r"\g<1>100"),
    (rf"({_PER} ?)(?:(?:an?|one) )?thousand(?=[ _](?:{_SIDE})2)", r"\g<1>1000"),
    (rf"(?<![\d.,/])([\d.,]+) ?({_SIDE}) squares?(?![a-z])", r"\1x\1 \2"),
    (r"(?<![a-z])t(?=pfl)|(?<![a-z])tausend(?=[a-z])", "tsd "),
    (r"(?<=\d)th(?: of an?)?(?![a-z])", ""),
)
_SIZE = r"0[_p]\d+|\d/\d+|\d*[.,]\d+|\d+"
_SIZED_UNIT = re.compile(
    rf"(?P<per>{_PER})?[ _(\[]*(?:(?<![\d.,])(?P<size>{_SIZE})[ _]*)?"
    rf"(?<![a-z])(?P<unit>(?:{_SIDE})2|ha|ac)(?![a-z\d])"
)
_FRAME = re.compile(
    rf"(?<![\d.,])(?P<width>{_SIZE})[ _]*(?P<own>{_SIDE})?[ _]*(?:x|by)[ _]*(?P<length>{_SIZE})"
    rf"[ _]*(?P<unit>{_SIDE})(?![a-z\d])"
)
_MULTIPLIER_WORDS = {
    1e2: "hundreds?|hundert",
    1e3: "thousands?|thous?|thsd|ths|tsd|tausend|k|mil|miles|mille|milliers?|milhares|mila|migliaia"
    "|duizend|tusen|tusind|tys",
    1e5: "lakhs?",
    1e6: "millions?|millionen|millones|milhoes|milioni|miljoen|mio|mln|mill",
}
_WORD = "|".join(_MULTIPLIER_WORDS.values())
_MULTIPLIER = re.compile(
    r"(?P<divided>[/÷] ?|(?:divided[ _]by|div)[ _])?(?P<times>(?<![a-z])x[ _]?)?"
    r"(?:(?<![\d.,])(?:(?:10\^|1e\+?)(?P<power>-?\d)|10e(?P<loose>\d)|(?P<figure>10+|000)(?:'?s)?)"
    r"(?![\d.,]?\d)"
    rf"(?![ _]?(?:{_WORD})(?![a-z]))"
    r"|(?:(?<![\d.,])(?P<many>10*)[ _]?)?(?:(?<![a-z])|(?<=(?<![a-z])x))"
    rf"(?P<word>{_WORD})(?:(?![a-z])|(?=plants|pl(?![a-z]))))"
)
_SUPERSCRIPT = re.compile("(?<=10)(?=[⁻²³⁴⁵⁶])")
_LABELLED = re.compile(
    r"(?<![a-z])(?:day|dat|daa|das|week|visit|plot|rep|site|field|bbch|gs|may|june?|july?)[ _]?\d+"
    r"|\d+[ _]?(?:dat|daa|das|days?|cm|mm)(?![a-z])|\(column \d+\)|\d+(?:[-./]\d+){2}"
)
"""Numbers that name a visit or a place, and so multiply nothing."""
_STRAY = re.compile(r"(?<![\w.,])(?:10[2-6]|[2-9]00|[3-9]000|mm?)(?![\w.,])")
"""Perhaps a multiplier: 10³ that lost its superscript, or M, which is a thousand or a million."""


@dataclass(frozen=True)
class NameUnit:
    """What a column's name says of its values.

    Attributes:
        area_m2: The area that they refer to, if it says.
        plants: The plants that a value of 1 stands for: 1000 in "1000 plants/ha".
        doubt: A part of the name that may be a multiplier or may not. The user must settle it.
    """

    area_m2: float | None
    plants: float = 1.0
    doubt: str | None = None


@lru_cache(maxsize=4096)
def unit_in_name(name: str) -> NameUnit:
    """The area and the multiplier that a name states."""
    text = folded(_SUPERSCRIPT.sub("^", name))
    for spelling, plain in _SPELLINGS:
        text = re.sub(spelling, plain, text)
    area_m2, rest = _area(text)
    found = [
        it for it in _MULTIPLIER.finditer(_LABELLED.sub(" ", rest)) if _multiplies(it, area_m2)
    ]
    is_land = area_m2 is not None and area_m2 >= _LAND_UNITS_M2["ac"]
    if not found:
        stray = is_land and _STRAY.search(_LABELLED.sub(" ", rest))
        return NameUnit(area_m2, doubt=stray[0] if stray else None)
    plants = _factor(found[0])
    # By the square metre, "x 100" is as often what was done to the values as what to do to them.
    is_open = found[0]["times"] and not is_land
    is_bare = found[0]["figure"] and plants < 1000 and not found[0][0].endswith("s")
    is_open = is_open or (is_bare and not found[0]["times"]) or found[0]["divided"]
    if len(found) > 1 or plants <= 1 or is_open:
        return NameUnit(area_m2, doubt=found[0][0].strip())
    return NameUnit(area_m2, plants)


def area_in_name(name: str) -> float | None:
    """The area (m²) that a column's values refer to, if its name says: plants per 0.25 m²."""
    return unit_in_name(name).area_m2


def is_plain_unit(area_m2: float | None) -> bool:
    """Whether an area is one unit, such as 1 ft², and not a size, such as 0.25 m²."""
    return area_m2 in _UNITS_M2.values()


def _area(text: str) -> tuple[float | None, str]:
    """The area in a name, and the rest of the name."""
    match, frame = _SIZED_UNIT.search(text), _FRAME.search(text)
    # In "plants/m2 (50x50 cm frame)" the frame is only how they were counted.
    if frame:
        text = text.replace(frame[0], " ")
        match = _SIZED_UNIT.search(text)
        if not match:
            width_m = _size(frame["width"]) * _SIDES_M[frame["own"] or frame["unit"]]
            return width_m * _size(frame["length"]) * _SIDES_M[frame["unit"]] or None, text
    if not match:
        return None, text
    size, unit = match["size"] or "1", match["unit"]
    rest = f"{text[: match.start()]} {text[match.end() :]}"
    if not match["per"]:
        if unit in _LAND_UNITS_M2:  # area_ha is no density, but plants_ha is.
            if match["size"] or not re.search(
                r"(?:plants|weeds|pflanzen|plantas)(?:_1?k)?[ _]*$", rest
            ):
                return None, text
        elif size.isdecimal() and size[0] != "0" and size != "1" and unit not in ("cm2", "in2"):
            # The 2026 of count_2026_m2 is no area, but the 4 of count_4m2 may be.
            return None, rest
    return _size(size) * _UNITS_M2[unit] or None, rest


def _size(text: str) -> float:
    if text.isdecimal() and text[0] == "0":  # 025m2 has lost its decimal mark.
        text = f"0.{text[1:]}"
    above, _, below = re.sub("[_p,]", ".", text).partition("/")
    return float(above) / float(below or 1) if float(below or 1) else 0.0


def _multiplies(match: re.Match[str], area_m2: float | None) -> bool:
    """Without an area, the 10 of count_10 and the k of count_k only tell columns apart."""
    if area_m2 is not None or match["times"] or match["divided"] or match["power"]:
        return True
    return match["word"] != "k" and (not match["figure"] or _factor(match) >= 1000)


def _factor(match: re.Match[str]) -> float:
    if power := match["power"] or match["loose"]:
        return 10.0 ** int(power)
    if figure := match["figure"]:
        return float(figure) or 1000.0  # Tables of statistics write thousands as '000.
    sizes = _MULTIPLIER_WORDS.items()
    return float(match["many"] or 1) * next(n for n, it in sizes if re.fullmatch(it, match["word"]))
