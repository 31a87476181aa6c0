"""From a raster's stored numbers to weeds, clean ground and unseen ground."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, listing, names
from prescription.files.raster import RasterFile
from prescription.files.tables.units import unit_in_name
from prescription.imagery.no_data import Pixels, lowest_real, read_mask, untagged
from prescription.imagery.observation import unit_divisor
from prescription.imagery.options import DroneOptions, Meaning

_MOST_UNDERSHOOT = 0.1
_MOST_CODES = 12


@dataclass
class Tally:
    """What was met among the seen pixels, as stored."""

    lowest: float = math.inf
    highest: float = -math.inf
    codes: set[float] = field(default_factory=set)
    untagged: int = 0

    def add(self, other: Tally) -> None:
        """Count in another window."""
        self.lowest, self.highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        self.codes |= other.codes
        self.untagged += other.untagged


@dataclass(frozen=True, eq=False)
class Band:
    """The band that holds the weeds, and the rules for reading it.

    Attributes:
        number: From 1.
        alpha: The band that is 0 on unseen ground, if there is one.
        no_data: The stored value of unseen ground.
        could_mean: What else that value could mean, if only the file's tag says that it is no-data.
        weed_codes: The classes of a mask that are weeds; if none, all but 0 is weed.
    """

    raster: RasterFile
    number: int
    meaning: Meaning
    alpha: int | None
    no_data: float | None
    could_mean: Literal["clean", "weed"] | None
    weed_codes: tuple[float, ...]
    divide_by: float | None

    @classmethod
    def of(
        cls, raster: RasterFile, meaning: Meaning, options: DroneOptions, remarks: Remarks
    ) -> Band:
        """Choose the band, and settle what stands for unseen ground."""
        dataset, codes = raster.dataset, _codes(options.weed_codes, meaning)
        number = _band_number(raster, options.band)
        if "complex" in dataset.dtypes[number - 1]:
            raise InputError(
                "{source} holds complex numbers. Export it as real ones.", source=raster.source
            )
        alphas = (n for n, kind in enumerate(dataset.colorinterp, 1) if kind == ColorInterp.alpha)
        alpha = next((n for n in alphas if n != number), None)
        no_data = raster.no_data[number - 1]
        could_mean: Literal["clean", "weed"] | None = None
        if options.no_data is not None:
            no_data = None if options.no_data == "none" else float(options.no_data)
        elif no_data in codes:
            no_data = None
        elif no_data == 0 and meaning == "mask" and not codes:
            no_data = None
            remarks.warn(
                "{source} tags 0 as no-data, but a mask has no other value for clean "
                "ground, so 0 was read as clean. Check that the whole field was flown.",
                source=raster.source,
            )
        elif no_data == 0 and not raster.offsets[number - 1]:
            could_mean = "clean"
        elif no_data in (1, 255) and meaning == "mask" and not codes:
            could_mean = "weed"
        return cls(raster, number, meaning, alpha, no_data, could_mean, codes, options.divide_by)

    def read(self, window: Window) -> tuple[Pixels, Pixels | None]:
        """The stored values, and any mask that is 0 where they were not seen."""
        dataset = self.raster.dataset
        stored = dataset.read(self.number, window=window)
        if self.alpha:
            return stored, dataset.read(self.alpha, window=window)
        return stored, read_mask(self.raster, self.number, window)

    def decode(self, stored: Pixels, mask: Pixels | None) -> tuple[Pixels, Bools | None, Tally]:
        """Amounts (0 where unseen), the unseen pixels if any, and a tally. Changes `stored`."""
        unseen, tally = self._unseen(stored, mask), Tally()
        if unseen is not None:
            _clear(stored, unseen)
        if (odd := untagged(stored, lowest_real(self.raster, self.number))) is not None:
            tally.untagged = int(np.count_nonzero(odd) - np.count_nonzero(np.isnan(stored)))
            unseen = odd if unseen is None else unseen | odd
            _clear(stored, odd)
        low, high = stored.min(), stored.max()
        tally.lowest, tally.highest = float(low), float(high)
        if self.meaning != "mask":
            return stored, unseen, tally
        if self.weed_codes:
            weed = np.logical_or.reduce([_equal(stored, code) for code in self.weed_codes])
            return weed if unseen is None else weed & ~unseen, unseen, tally
        weed = stored != 0
        plain = low >= 0 and np.count_nonzero(stored == high) == np.count_nonzero(weed)
        codes = [high] if plain or low == high else np.unique(stored)[: _MOST_CODES + 2]
        tally.codes = set(map(float, codes)) - {0.0}
        if len(tally.codes) > 1:
            self._require_one_code(tally.codes)  # At once: a large mask takes a while to read.
        return weed, unseen, tally

    def in_units(self, means: Floats, tally: Tally, remarks: Remarks) -> Floats:
        """Means of amounts as plants per m² or as shares, if the tally fits the meaning."""
        source, dataset, at = self.raster.source, self.raster.dataset, self.number - 1
        if tally.untagged:
            remarks.warn(
                "{source} has {untagged:,} pixels with values such as -9999 that it does "
                "not tag as no-data. They were taken as unseen.",
                source=source,
                untagged=tally.untagged,
            )
        if self.meaning == "mask":
            self._check_mask(tally, float(np.nanmean(means)), remarks)
            return means
        if dataset.colorinterp[at] == ColorInterp.palette:
            remarks.warn(
                "{source} has a colour table. Its numbers were read as {meaning}; check that "
                "they are not just the numbers of classes or colours.",
                source=source,
                meaning=self.meaning,
            )
        scale, offset = self.raster.scales[at], self.raster.offsets[at]
        if (scale, offset) != (1, 0):
            remarks.note(
                "{source} states a scale of {scale:g} and an offset of {offset:g}.",
                source=source,
                scale=scale,
                offset=offset,
            )
        means = means * scale + offset
        # With an offset, the zeros that stand in for unseen pixels would spoil the tally.
        lowest, highest = (
            (float(np.nanmin(means)), float(np.nanmax(means)))
            if offset
            else sorted((tally.lowest * scale, tally.highest * scale))
        )
        self._check_range(lowest, highest, tally, remarks)
        stated = self.divide_by or self._stated_divisor(remarks)
        return np.maximum(means, 0) / unit_divisor(source, self.meaning, highest, stated, remarks)

    def _unseen(self, stored: Pixels, mask: Pixels | None) -> Bools | None:
        unseen = None if mask is None else mask == 0
        if self.no_data is not None and not math.isnan(self.no_data):
            tagged = _equal(stored, self.no_data)
            unseen = tagged if unseen is None else unseen | tagged
        return unseen if unseen is not None and unseen.any() else None

    def _stated_divisor(self, remarks: Remarks) -> float | None:
        dataset, source = self.raster.dataset, self.raster.source
        unit = dataset.units[self.number - 1] or ""
        if not unit and self.meaning == "density":  # Many programs can only name a band.
            name = dataset.descriptions[self.number - 1] or ""
            unit = name if unit_in_name(name).area_m2 else ""
        stated = unit_in_name(unit)
        is_percent = unit.lower().strip().endswith(("%", "percent"))
        if not (is_percent or stated.area_m2):
            return None
        if stated.doubt:
            raise InputError(
                "{source} gives its unit as {unit!r}, and it is not clear which way "
                "{doubt!r} multiplies. Give the stored value that stands for one plant per "
                "m² with {--divide-by}.",
                "divide_by",
                source=source,
                unit=unit,
                doubt=stated.doubt,
            )
        divisor = 100.0 if is_percent or not stated.area_m2 else stated.area_m2 / stated.plants
        if (self.meaning == "density") == is_percent:
            if divisor == 1:  # Cover may be given as m²/m².
                return None
            raise InputError(
                "{source} gives its unit as {unit!r}, which does not fit {--band-means} "
                "{meaning}. Correct that, or overrule the unit with {--divide-by}.",
                "band_means",
                source=source,
                unit=unit,
                meaning=self.meaning,
            )
        remarks.note("{source} gives its unit as {unit!r}.", source=source, unit=unit)
        return divisor

    def _check_range(self, lowest: float, highest: float, tally: Tally, remarks: Remarks) -> None:
        source = self.raster.source
        if -1 <= lowest < -_MOST_UNDERSHOOT * highest and highest <= 1 and lowest != round(lowest):
            raise InputError(
                "{source} runs from {lowest:.2g} to {highest:.2g}, like a vegetation index, and "
                "{meaning} cannot be negative. To find weeds in an index, replace {--band-means} "
                "by {--detect green} or {--detect rows}, with {--index-threshold}.",
                "band_means",
                source=source,
                lowest=lowest,
                highest=highest,
                meaning=self.meaning,
            )
        # Interpolated maps dip a little under 0; a whole number is more likely a code.
        if lowest < 0 and (lowest == round(lowest) or -lowest > _MOST_UNDERSHOOT * highest):
            raise InputError(
                "{source} holds {lowest:g}, and {meaning} cannot be negative. If that marks "
                "unseen ground, add {--no-data}={stored:.9g}. For a vegetation index, use "
                "{--detect} with {--index-threshold}.",
                "no_data",
                source=source,
                lowest=lowest,
                meaning=self.meaning,
                stored=tally.lowest,
            )
        if lowest < -1e-6:
            remarks.warn(
                "{source} dips to {lowest:.3g}. Cells below 0 were taken as clean.",
                source=source,
                lowest=lowest,
            )
        if self.meaning == "density" and tally.highest in (255, 9999, 32767, 65535):
            remarks.warn(
                "{source} peaks at {highest:g}, which was read as a density. If it marks "
                "unseen ground, add {--no-data} {highest:g}.",
                source=source,
                highest=tally.highest,
            )

    def _require_one_code(self, codes: set[float]) -> None:
        if len(codes) > 1:
            found = listing((f"{code:g}" for code in sorted(codes)), _MOST_CODES)
            raise InputError(
                "{source} is not a plain mask: beside 0 it holds {found}. Name the "
                "classes that are weeds with {--weed-codes}, and any code for unseen ground with "
                "{--no-data}. For shades of grey use {--band-means} cover or probability.",
                "weed_codes",
                source=self.raster.source,
                found=found,
            )

    def _check_mask(self, tally: Tally, weedy_share: float, remarks: Remarks) -> None:
        self._require_one_code(tally.codes)
        if self.weed_codes and not weedy_share:
            remarks.warn(
                "No pixel of {source} has one of the {--weed-codes}.", source=self.raster.source
            )
        if weedy_share > 0.9:
            remarks.warn(
                "{source} marks {weedy_share:.0%} of the ground as weeds. If its "
                "values mean the opposite, name the weeds' value with {--weed-codes}.",
                source=self.raster.source,
                weedy_share=weedy_share,
            )


def _equal(stored: Pixels, value: float) -> Bools:
    """Compared in the pixels' own type, which is faster, and right for rounded floats."""
    if stored.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return stored == stored.dtype.type(value)
    return stored == (int(value) if value.is_integer() else value)


def _clear(stored: Pixels, where: Bools) -> None:
    if stored.dtype.kind == "f":
        stored[where] = 0
    else:
        stored *= ~where


def _codes(text: str | None, meaning: Meaning) -> tuple[float, ...]:
    if text is None:
        return ()
    if meaning != "mask":
        raise InputError(
            "{--weed-codes} picks classes, so it needs {--band-means} mask.", "weed_codes"
        )
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(
            "{--weed-codes}: {text!r} does not fit. A raster's classes are numbers, as in 2,3.",
            "weed_codes",
            text=text,
        ) from None


def _band_number(raster: RasterFile, wanted: str | None) -> int:
    dataset = raster.dataset
    titles = {n: title or "" for n, title in enumerate(dataset.descriptions, 1)}
    offer = listing(f"{n} ({names([title])})" if title else n for n, title in titles.items())
    if wanted is not None:
        for number, title in titles.items():
            if wanted.strip().casefold() in (str(number), title.strip().casefold() or None):
                return number
        raise InputError(
            "{source} has no band {wanted!r}. Its bands: {offer}.",
            "band",
            source=raster.source,
            wanted=wanted,
            offer=offer,
        )
    numbers = [n for n, kind in enumerate(dataset.colorinterp, 1) if kind != ColorInterp.alpha]
    if len(numbers) != 1:
        raise InputError(
            "{source} has several bands: {offer}. Name the weeds' with {--band}.",
            "band",
            source=raster.source,
            offer=offer,
        )
    return numbers[0]
