"""Find the pixels of a raster that show nothing: under its mask, or with an untagged code."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from prescription.base.arrays import Bools
from prescription.files.raster import RasterFile

Pixels = NDArray[Any]

# Values beyond these are the no-data codes of software that forgot the tag: -9999, 3.4e38.
HIGHEST_REAL = 1e30
_LOWEST_REAL = -998
_LOWEST_SCALED_INDEX = -9998


def read_mask(raster: RasterFile, band: int, window: Window) -> Pixels | None:
    """The mask in the file or beside it, if there is one. It is 0 where nothing was seen."""
    if raster.mask:
        return raster.mask.read(1, window=window)
    if raster.dataset.mask_flag_enums[band - 1] == [MaskFlags.per_dataset]:
        return raster.dataset.read_masks(band, window=window)
    return None


def lowest_real(raster: RasterFile, band: int, *, is_index: bool = False) -> float:
    """The least stored value of a band that is a measurement, and not a code for no data."""
    if raster.offsets[band - 1]:
        return -HIGHEST_REAL
    # An index that is stored in whole numbers may run from -10000 to 10000.
    is_scaled = is_index and "int" in raster.dataset.dtypes[band - 1]
    return _LOWEST_SCALED_INDEX if is_scaled else _LOWEST_REAL


def untagged(stored: Pixels, lowest: float) -> Bools | None:
    """Which values are NaN or codes for no data, given `lowest_real`. None if none are."""
    if stored.dtype.kind == "u":
        return None
    if lowest <= float(stored.min()) and float(stored.max()) <= HIGHEST_REAL:
        return None
    return ~((stored >= lowest) & (stored <= HIGHEST_REAL))
