"""Which of a picture's bands holds which light."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
from rasterio.enums import ColorInterp

from prescription.base.errors import InputError
from prescription.base.messages import Remarks, listing, names, quoted
from prescription.files.raster import RasterFile
from prescription.imagery.detection.scratch import Pixels

RGB = ("red", "green", "blue")
PAIRS = (("nir", "red"), ("nir", "green"), ("nir", "blue"), ("rededge", "red"), ("green", "red"))
"""Pairs whose normalised difference shows plants, best first. Leaves are bright in the former."""

_WORDS = {
    "index": r"index|[a-z]*ndvi|ndre|[a-z]*savi|evi2?|vari|exgr?|gli|tgi|ngrdi",
    "rededge": r"re|edge|red ?edge",
    "nir": r"n|nir|ir|(near ?)?infra ?red|near ?ir",
    "red": r"r|red|rot|rouge|rojo",
    "green": r"g|green|gr[uü]e?n|vert|verde",
    "blue": r"b|blue|blau|bleu|azul",
    "alpha": r"a|alpha|mask|transparency",
    "other": r"other|skip|none|x|thermal|lwir|pan|panchro(matic)?|dsm|height",
}
_FILLER = re.compile(r"\b(band|b(?= ?\d)|channel|reflectance|nm)\b|[\W\d_]")
# Of a band's pixels. Feathered edges give an alpha band a few values between its two ends.
_MOST_BETWEEN_IN_ALPHA = 0.2


def band_roles(
    raster: RasterFile, given: str | None, sample: Callable[[int], Pixels], remarks: Remarks
) -> dict[str, int]:
    """The number of each band, by its role: a colour, "alpha", "index" or "palette".

    The user's names come first and the file's own next. Colour tags often mislead, so they are
    believed only of three bands, or of four if `sample` shows that the last is transparency.
    """
    dataset = raster.dataset
    if given is not None:
        return _numbered(_given(raster, given), raster.source)
    roles = [_role(name or "") for name in dataset.descriptions]
    tags, last = dataset.colorinterp, dataset.count
    is_tagged = tags[-1] == ColorInterp.alpha
    if last > 1 and roles[-1] is None and (is_tagged or last != 3) and _is_alpha(sample(last)):
        roles[-1] = "alpha"
        if not is_tagged:
            remarks.note(
                "Band {last} of {source} was read as transparency (alpha).",
                last=last,
                source=raster.source,
            )
    count = last - (roles[-1] == "alpha")
    if count == 1:
        roles[0] = "palette" if tags[0] == ColorInterp.palette else "index"
    elif count == 3 and not any(roles[:3]) and {tag.name for tag in tags[:3]} == set(RGB):
        roles[:3] = [tag.name for tag in tags[:3]]
    if not bands_to_read({role: 0 for role in roles if role}):
        titles = [name for name in dataset.descriptions if name]
        example = {3: "red,green,blue", 4: "red,green,blue,nir", 5: "blue,green,red,rededge,nir"}
        raise InputError(
            "{source} has {count} bands, and does not say which light each holds{titles}. Name "
            "them in order, as in {--bands} {example}. The camera's manual gives the order.",
            "bands",
            source=raster.source,
            count=count,
            titles=f" (it calls them {names(titles)})" if titles else "",
            example=example.get(count, "nir,red" + ",other" * (count - 2)),
        )
    return _numbered(roles, raster.source)


def bands_to_read(roles: dict[str, int]) -> tuple[str, ...]:
    """The roles of the bands that show plants best; none if there are no such bands."""
    choices = (PAIRS[0], RGB, *PAIRS[1:], ("index",), ("palette",))
    return next((choice for choice in choices if set(choice) <= set(roles)), ())


def _role(name: str) -> str | None:
    words = " ".join(_FILLER.sub(" ", name.casefold().replace("_", " ")).split())
    if re.fullmatch(r"b\W*\d+", name.strip().casefold()):  # "B4" is a number, and not blue.
        return None
    return next((role for role, pattern in _WORDS.items() if re.fullmatch(pattern, words)), None)


def _given(raster: RasterFile, text: str) -> list[str | None]:
    words, count = [word.strip() for word in text.split(",")], raster.dataset.count
    roles = [_role(word) for word in words]
    if None in roles:
        raise InputError(
            "{--bands}: {word} is not a band's name. Use {known}.",
            "bands",
            word=quoted(words[roles.index(None)]),
            known=listing(_WORDS),
        )
    if len(roles) == count - 1 and raster.dataset.colorinterp[-1] == ColorInterp.alpha:
        roles.append("alpha")
    if len(roles) != count:
        raise InputError(
            "{--bands} names {named} bands, and {source} has {count}. Name each in order, with "
            "alpha for transparency and other for any band that is of no use here.",
            "bands",
            named=len(roles),
            source=raster.source,
            count=count,
        )
    if not bands_to_read({role: 0 for role in roles if role}):
        raise InputError(
            "{--bands} must name red and green, or nir and a colour, or an index.", "bands"
        )
    return roles


def _numbered(roles: list[str | None], source: str) -> dict[str, int]:
    for role in set(roles) - {None, "other"}:
        if roles.count(role) > 1:
            raise InputError(
                "Several bands of {source} are called {role}. Name the bands with {--bands}, and "
                "call all but one of those other.",
                "bands",
                source=source,
                role=role,
            )
    return {role: number for number, role in enumerate(roles, 1) if role and role != "other"}


def _is_alpha(values: Pixels) -> bool:
    shown = values[values > 0]
    return not shown.size or bool(np.mean(shown < shown.max()) <= _MOST_BETWEEN_IN_ALPHA)
