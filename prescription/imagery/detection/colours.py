"""A picture that other software has classified, and painted in a few colours."""

from __future__ import annotations

import colorsys
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from prescription.base.arrays import Bools
from prescription.base.errors import InputError
from prescription.base.messages import listing, quoted
from prescription.imagery.detection.greenness import Marks
from prescription.imagery.detection.picture import Part, Picture

MOST_COLOURS = 12

# How far a stored colour may lie from the one named, in each band. JPEG moves colours a little.
_TOLERANCE = 20
_HUES_DEG = {
    15: "red",
    45: "orange",
    70: "yellow",
    165: "green",
    195: "cyan",
    255: "blue",
    290: "purple",
    340: "pink",
    361: "red",
}


@dataclass(frozen=True)
class Colour:
    """One colour of a picture, and its share of the pixels that were looked at."""

    rgb: tuple[int, int, int]
    share: float = 0.0

    @property
    def code(self) -> str:
        """As in HTML: #ff7f0e."""
        return "#" + bytes(self.rgb).hex()

    @property
    def name(self) -> str:
        """What most people would call it."""
        hue, saturation, value = colorsys.rgb_to_hsv(*(part / 255 for part in self.rgb))
        if value < 0.15:
            return "black"
        if saturation < 0.15:
            return "white" if value > 0.92 else "grey"
        name = next(name for limit, name in _HUES_DEG.items() if 360 * hue < limit)
        is_dull = saturation < 0.55 or (value < 0.7 and hue > 0.03)
        return "brown" if is_dull and 360 * hue < 60 else name

    def __str__(self) -> str:
        return f"{self.name} {self.code} ({100 * self.share:.2g}%)".replace("1e+02", "100")


def few_colours(picture: Picture) -> list[Colour]:
    """The colours of a classified picture, the commonest first; none for a photograph."""
    counts: Counter[int] = Counter()
    for part, unseen in picture.sample if picture.is_colour else ():
        if part.bands.dtype != np.uint8:
            return []
        red, green, blue = part.bands[:, ::2, ::2].astype(np.int32)
        codes = (red << 16 | green << 8 | blue)[~unseen[::2, ::2]]
        codes, pixels = np.unique(codes, return_counts=True)
        counts.update(dict(zip(codes[:256].tolist(), pixels[:256].tolist(), strict=True)))
        if len(counts) > MOST_COLOURS:
            return []
    return [
        Colour((code >> 16, code >> 8 & 255, code & 255), pixels / counts.total())
        for code, pixels in counts.most_common()
    ]


def could_be_a_field(colours: list[Colour]) -> bool:
    """Whether these are only the colours of soil and leaves."""
    return {colour.name for colour in colours} <= {"brown", "grey", "black", "white", "green"}


def classified_error(source: str, colours: list[Colour]) -> InputError:
    """The refusal that lists a classified picture's colours."""
    return InputError(
        "{source} is already classified: its colours are {colours}. Say which are the weeds, "
        "as in {--weed-colour} {name} or {--weed-colour} {code}.",
        "weed_colour",
        source=source,
        colours=listing(colours, MOST_COLOURS),
        name=colours[-1].name,
        code=colours[-1].code[1:],
    )


@dataclass(frozen=True)
class WeedColours:
    """The colours that the user calls weeds, and how far a pixel may differ from one."""

    colours: tuple[Colour, ...]
    tolerance: int

    @classmethod
    def of(cls, picture: Picture, text: str) -> WeedColours:
        """Find the colours that are named or given as codes."""
        if not picture.is_colour or picture.sample[0][0].bands.dtype != np.uint8:
            raise InputError(
                "{source} is not a picture of 8-bit colours, so {--weed-colour} does not fit it. "
                "For numbered classes use {--band-means mask} and {--weed-codes}.",
                "weed_colour",
                source=picture.source,
            )
        present = few_colours(picture)
        words = [word.strip().casefold().replace("gray", "grey") for word in text.split(",")]
        if len(words) == 3 and all(re.fullmatch(r"[0-9]{1,3}", w) and int(w) < 256 for w in words):
            words = [bytes(map(int, words)).hex()]
        chosen = tuple(_named(word, present, picture.source) for word in words)
        return cls(chosen, 0 if present else _TOLERANCE)

    def mark(self, part: Part, unseen: Bools) -> Marks:
        """Sort the pixels of a tile."""
        weed = np.zeros_like(unseen)
        for colour in self.colours:
            rgb = np.array(colour.rgb, np.int16)[:, None, None]
            weed |= (np.abs(part.bands - rgb) <= self.tolerance).all(axis=0)
        return Marks(weed & ~unseen, unseen, np.zeros_like(unseen))


def _named(word: str, present: list[Colour], source: str) -> Colour:
    if re.fullmatch("#?[0-9a-f]{6}", word):
        red, green, blue = bytes.fromhex(word.lstrip("#"))
        return Colour((red, green, blue))
    found = [colour for colour in present if colour.name == word]
    if len(found) == 1:
        return found[0]
    if not present:
        raise InputError(
            "{source} has more than {most} colours, so {word} does not name one. Give its code, "
            "as in {--weed-colour ff7f0e}, or use {--detect} for a photograph.",
            "weed_colour",
            source=source,
            most=MOST_COLOURS,
            word=quoted(word),
        )
    raise InputError(
        "{--weed-colour}: {word} does not name one colour of {source}. Its colours are "
        "{colours}. Give the weeds' by its code, without the #.",
        "weed_colour",
        word=quoted(word),
        source=source,
        colours=listing(present, MOST_COLOURS),
    )
