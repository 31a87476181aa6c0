"""Users' names where formats are choosy."""

from __future__ import annotations

import hashlib
import re
import unicodedata

_NOT_IN_XML = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_WINDOWS_DEVICES = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")
_MARK_LENGTH = 3


def xml_text(text: str) -> str:
    """Text without the control characters that XML cannot hold."""
    return _NOT_IN_XML.sub(" ", unicodedata.normalize("NFC", text)).strip()


def file_stem(name: str, longest: int = 24) -> str:
    """A short ASCII file name. If letters are lost, a mark keeps different names apart."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    stem = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")
    lost = any(letter.isalnum() and not letter.isascii() for letter in letters)
    if stem and len(stem) <= longest and not lost and not _WINDOWS_DEVICES.fullmatch(stem):
        return stem
    mark = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:_MARK_LENGTH]
    return f"{(stem or 'map')[: longest - _MARK_LENGTH - 1].rstrip('_')}_{mark}"
