"""Bytes that are not UTF-8, as an old Windows editor leaves them in a text file."""

import re

_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decode_with_strays(data: bytes) -> tuple[str, int]:
    """UTF-8 text in which each stray byte is read as cp1252, and how many of those there were."""
    return _STRAY_BYTE.subn(
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
        data.decode("utf-8", "surrogateescape"),
    )
