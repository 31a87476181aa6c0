"""Users' names where formats are choosy."""

from __future__ import annotations

import re
import unicodedata

from prescription.output.names import LONGEST_STEM, file_stem

__all__ = ["LONGEST_STEM", "file_stem", "xml_text"]

_NOT_IN_XML = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def xml_text(text: str) -> str:
    """Text without the control characters that XML cannot hold."""
    return _NOT_IN_XML.sub(" ", unicodedata.normalize("NFC", text)).strip()
