"""Values on a grid as a coloured, partly clear picture, with its legend."""

from __future__ import annotations

import io
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from prescription.base.arrays import Floats

# Matplotlib is not used here, so that the cab starts without it.
RATE_COLOURS = ("#f4fab4", "#c2e7b0", "#72c8bd", "#2f9fc2", "#2160a8")
WEED_COLOURS = ("#ffffe5", "#fee391", "#fe9929", "#cc4c02", "#662506")
DOUBT_COLOURS = ("#f7f4f9", "#d4b9da", "#a98ac6", "#7a51a1", "#3f007d")
CAB_COLOURS = ("#a9cdf5", "#6fa3e6", "#3f6fd0")
_STEPS = 254


@dataclass(frozen=True)
class ColourScale:
    """Colours spread evenly over (value / top) ** power. Zero may have a colour of its own."""

    colours: tuple[str, ...]
    top: float
    power: float = 1.0
    zero: str | None = None

    @property
    def stops(self) -> list[float]:
        """The value at each colour."""
        shares = np.linspace(0, 1, len(self.colours)) ** (1 / self.power)
        return (shares * self.top).tolist()

    def shades(self, values: Floats) -> NDArray[np.uint8]:
        """Each value's place in the palette. NaN has place 0, which is clear."""
        share = np.clip(np.nan_to_num(values) / self.top, 0, 1) ** self.power
        index = np.where(values > 0, 2 + np.rint(share * (_STEPS - 1)), 1)
        return np.where(np.isnan(values), 0, index).astype(np.uint8)

    def colour(self, value: float) -> str:
        """One value's colour, as CSS writes it."""
        at = 3 * int(self.shades(np.array(value)))
        return "#" + self._palette[at : at + 3].hex()

    def png(self, values: Floats) -> bytes:
        """A picture of values whose row 0 is in the north. NaN is clear."""
        return self.png_of(self.shades(values))

    def png_of(self, shades: NDArray[np.uint8]) -> bytes:
        """A picture of `shades`."""
        image = Image.fromarray(shades)
        image.putpalette(self._palette)
        return encoded(image)

    @property
    def _palette(self) -> bytes:
        rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        at = np.linspace(0, len(rgb) - 1, _STEPS)
        ramp = np.column_stack([np.interp(at, np.arange(len(rgb)), channel) for channel in rgb.T])
        zero = bytes.fromhex((self.zero or self.colours[0])[1:])
        return bytes(3) + zero + ramp.round().astype(np.uint8).tobytes()


def encoded(image: Image.Image) -> bytes:
    """An image as a PNG in which index 0 is clear."""
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=1, transparency=0)
    return buffer.getvalue()
