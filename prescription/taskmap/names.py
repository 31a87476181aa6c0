"""Users' names where formats are choosy."""

from __future__ import annotations

import hashlib
import re
import unicodedata

_NOT_IN_XML = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
WINDOWS_DEVICES = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")
_MARK_LENGTH = 3
# Latin letters that are no plain letter with an accent.
_SPELT = {"ß": "ss", "æ": "ae", "œ": "oe", "þ": "th", "ø": "o", "ł": "l", "đ": "d", "ð": "d"}
_PLAIN = str.maketrans(
    {"\N{LATIN SMALL LETTER DOTLESS I}": "i"}
    | _SPELT
    | {letter.upper(): plain.title() for letter, plain in _SPELT.items() if letter != "ß"}
)
LONGEST_STEM = 24


def xml_text(text: str) -> str:
    """Text without the control characters that XML cannot hold."""
    return _NOT_IN_XML.sub(" ", unicodedata.normalize("NFC", text)).strip()


def file_stem(name: str, longest: int = LONGEST_STEM) -> str:
    """A short ASCII file name. If letters are lost, a mark keeps different names apart."""
    apart = unicodedata.normalize("NFKD", name).translate(_PLAIN)
    letters = "".join(letter for letter in apart if not unicodedata.combining(letter))
    stem = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")
    lost = any(letter.isalnum() and not letter.isascii() for letter in letters)
    if stem and len(stem) <= longest and not lost and not WINDOWS_DEVICES.fullmatch(stem):
        return stem
    mark = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:_MARK_LENGTH]
    return f"{(stem or 'map')[: longest - _MARK_LENGTH - 1].rstrip('_')}_{mark}"
