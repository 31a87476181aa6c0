"""Make users' names safe for file systems and file formats."""

from __future__ import annotations

import hashlib
import re
import unicodedata

_NOT_IN_NAMES = set('<>:"/\\|?*')

# Windows reserves these with any ending too, as in aux.2024.
_WINDOWS_DEVICE = re.compile(r"(?i)(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[\d¹²³]) *(\..*)?")

_MARK_LENGTH = 3

# Latin letters that are no plain letter with an accent.
_SPELT = {"ß": "ss", "æ": "ae", "œ": "oe", "þ": "th", "ø": "o", "ł": "l", "đ": "d", "ð": "d"}

_PLAIN = str.maketrans(
    {"\N{LATIN SMALL LETTER DOTLESS I}": "i"}
    | _SPELT
    | {letter.upper(): plain.title() for letter, plain in _SPELT.items() if letter != "ß"}
)

SHAPEFILE_COMPANIONS = (".dbf", ".shx", ".prj", ".cpg")
SHAPEFILE_PARTS = (".shp", *SHAPEFILE_COMPANIONS)
LONGEST_STEM = 24
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def folder_name(name: str) -> str:
    """A user's name for a folder: as it is, unless some file system would refuse or misread it."""
    plain = name.isprintable() and not _NOT_IN_NAMES & set(name) and name == name.strip(". ")
    fits = 0 < len(name.encode(errors="replace")) <= 120 and not _WINDOWS_DEVICE.fullmatch(name)
    return name if plain and fits else file_stem(name)


def file_stem(name: str, longest: int = LONGEST_STEM) -> str:
    """A short ASCII file name. If letters are lost, a mark keeps different names apart."""
    apart = unicodedata.normalize("NFKD", name).translate(_PLAIN)
    letters = "".join(letter for letter in apart if not unicodedata.combining(letter))
    stem = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")
    lost = any(letter.isalnum() and not letter.isascii() for letter in letters)
    if stem and len(stem) <= longest and not lost and not _WINDOWS_DEVICE.fullmatch(stem):
        return stem
    mark = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:_MARK_LENGTH]
    return f"{(stem or 'map')[: longest - _MARK_LENGTH - 1].rstrip('_')}_{mark}"


def xml_text(text: str) -> str:
    """Text without the control characters that XML cannot hold."""
    return _NOT_IN_XML.sub(" ", unicodedata.normalize("NFC", text)).strip()
