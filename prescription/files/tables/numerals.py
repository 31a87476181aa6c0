"""Numbers and angles as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from prescription.base.arrays import Floats

Cell = str | float
"""A number that its file stored as one, or trimmed text."""
Mark = Literal[".", ","]
MARKS: dict[str, Mark] = {"point": ".", "comma": ","}

_MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "n.a.", "n.a", "<na>", "nan", "null", "nd", "n.d.", "?", ".", "\\n"]
) | {"missing", "k.a.", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#wert!"}
DASHES = frozenset(["-", "--", "---", "–", "—", "−"])
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_ANY_EITHER = re.compile(f"^{_EITHER.pattern}$", re.ASCII | re.MULTILINE)
_NOT_PLAIN = re.compile(r"[^-+.,0-9eE\n]")
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<group>[ '’.,])\d{3}(?:(?P=group)\d{3})*)"
    r"(?:(?!(?P=group))(?P<mark>[.,])(?P<fraction>\d+))?",
    re.ASCII,
)
_PART = r"\d+(?:\.\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEWO])? ?(?P<sign>[-+])? ?(?P<degrees>{_PART})"
    rf"(?:(?: ?[°D:] ?| )(?P<minutes>{_PART})(?:(?: ?['M:] ?| )(?P<seconds>{_PART}))?)?"
    r"[ °'\"]*(?P<after>[NSEWO])?[ \"]*",
    re.ASCII,
)
_LONGEST_ANGLE = 80
_ANGLE_MARKS = str.maketrans("º˚′’‘\u00b4`″”“,", "°°'''''\"\"\".")

_ANGLE_SPELLINGS = tuple(
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"\b(N)ORTH\b|\b(S)OUTH\b|\b(E)AST\b|\b(W)EST\b", r"\1\2\3\4"),
        (r"DEG(?:REES?)?", "°"),
        (r"(°.*)MIN(?:UTES?)?", r"\1'"),
        (r"(°.*)SEC(?:ONDS?)?", r'\1"'),
        # Beside a sign or a letter, an s marks seconds and not south: 52d 7m 52.5s N.
        (r"(\d ?M ?[\d.]+)S(?= ?[NSEW]$)|^([NSEW-].*\d ?M ?[\d.]+)S$", r'\1\2"'),
        (r"(?<=\d)( ?[°D] ?[\d.]+ ?)M(?= ?[NSEW]?$)", r"\1'"),
        # With a hemisphere's letter, 106-37-47.4W is neither a date nor a range.
        (r"^([NSEW] ?\d{1,3})[-_](\d\d?)[-_]([\d.]+)$", r"\1 \2 \3"),
        (r"^(\d{1,3})[-_](\d\d?)[-_]([\d.]+ ?[NSEW])$", r"\1 \2 \3"),
        (r"^([NSEW] ?\d{1,3})-(\d\d?\.\d+)$|^(\d{1,3})-(\d\d?\.\d+ ?[NSEW])$", r"\1\3 \2\4"),
    )
)
_GRID_METRES = re.compile(r"(\d{5,8}(?:[.,]\d+)?) ?(?:m ?[ENS]?|[EN])", re.ASCII | re.I)


def is_missing(cell: Cell) -> bool:
    """Whether a cell is blank or says "not measured"."""
    return cell.lower() in _MISSING if isinstance(cell, str) else math.isnan(cell)


def tidy(text: str) -> str:
    """Text with plain digits, spaces and minus signs, and without Excel's marks for text."""
    if not text.isascii():
        text = re.sub("[−–\u2010\u2011]", "-", unicodedata.normalize("NFKC", text))
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.removeprefix("'")


def is_ambiguous(text: str) -> bool:
    """Whether the text is one number with a decimal point and another with a decimal comma."""
    return _EITHER.fullmatch(tidy(text)) is not None


def read_number(text: str, mark: Mark = ".") -> float | None:
    """The number that text spells, if any. `mark` decides only what 1,234 and 1.234 are."""
    text = tidy(text)
    if text.endswith((")", "-")):  # Accounting formats write -5 as (5) or 5-.
        text = re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", text)
    if _EITHER.fullmatch(text) and mark not in text:
        return float(re.sub("[.,]", "", text))
    if _PLAIN.fullmatch(text):
        number = float(text.replace(",", "."))
    elif match := _GROUPED.fullmatch(text):
        number = float(f"{match['whole'].replace(match['group'], '')}.{match['fraction'] or 0}")
    else:
        return None
    return number if math.isfinite(number) else None


def plain_numbers(cells: Sequence[Cell], mark: Mark | None) -> Floats | None:
    """A whole column at once, if there is nothing odd or ambiguous in it."""
    text = "\n".join(cell for cell in cells if isinstance(cell, str))
    if _NOT_PLAIN.search(text):
        return None
    if (mark != "." or "," in text) and _ANY_EITHER.search(text):
        return None
    try:
        values = np.array(
            [(c.replace(",", ".") or "nan") if isinstance(c, str) else c for c in cells], np.float64
        )
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a number under either decimal mark."""
    return read_number(cell) is not None if isinstance(cell, str) else not math.isnan(cell)


def is_figure(cell: Cell) -> bool:
    """Whether a cell holds a number or an angle. S1 and N2026 are names, not angles."""
    text = str(cell)
    return (
        is_number(cell)
        or (not text.isalnum() and read_angle(text) is not None)
        or read_grid_metres(text) is not None
    )


def read_grid_metres(text: str) -> float | None:
    """An easting or northing as Google Earth writes it: 388440.1 m E, or 6123456 m S."""
    match = _GRID_METRES.fullmatch(text)
    if not match:
        return None
    metres = float(match[1].replace(",", "."))
    # Five digits and a letter alone are NMEA's degrees and minutes.
    return metres if metres >= 100_000 or "m" in text.lower() else None


def marks_shown(cells: Iterable[Cell]) -> set[Mark]:
    """The decimal marks that these cells prove, as 12,5 and 1.234.567 prove the comma."""
    shown: set[Mark] = set()
    for cell in cells:
        if not isinstance(cell, str) or ("." not in cell and "," not in cell):
            continue
        text = tidy(cell)
        if _EITHER.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            shown.add("," if "," in text else ".")
        elif match := _GROUPED.fullmatch(text):
            shown.add("," if match["mark"] == "," or match["group"] == "." else ".")
    return shown


def read_angle(text: str) -> tuple[float, str] | None:
    """Degrees, and the hemisphere's letter if there is one.

    52°07'52.5"N, N52 07.875, 52 7 52,5 N and NMEA's 5207.8750,N are all 52.13125. The letter O is
    east in German and west in Spanish, so it is returned with the angle left positive.
    """
    if len(text) > _LONGEST_ANGLE or not re.search(r"\d", text):
        return None
    text = re.sub(r"(\dm ?[\d.,]+)s$", r'\1"', text)  # As small as the m, it is not south.
    text = re.sub(r",\s*(?=[NSEW]$)", "", text.upper())
    text = " ".join(tidy(text.translate(_ANGLE_MARKS)).split())
    for pattern, plain in _ANGLE_SPELLINGS:
        text = pattern.sub(plain, text)
    match = _ANGLE.fullmatch(text)
    if not match or (match["before"] and match["after"]):
        return None
    letter = match["before"] or match["after"] or ""
    given = [part for part in match.group("degrees", "minutes", "seconds") if part]
    if any("." in part for part in given[:-1]):
        return None
    parts = [float(part) for part in given]
    if letter and len(given) == 1 and len(given[0].partition(".")[0]) in (4, 5):
        parts = list(divmod(parts[0], 100))
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    negative = match["sign"] == "-"
    if degrees > 180 or any(part > 60 for part in parts[1:]) or (negative and letter in ("N", "E")):
        return None
    return -degrees if negative or letter in ("S", "W") else degrees, letter
