"""Finding crop rows, and the plants that do not stand in them.

Rows make a wave in the plant cover. The field is cut into overlapping patches of twelve rows a
side, and the peak of each patch's Fourier spectrum gives its own spacing and direction, so that
headlands and bends need no special care. The spectrum round the peak, transformed back, is the
local wave: its phase is each pixel's distance from a row, and its height against the plant cover
says whether there is a row there at all. Fingerprint ridges are traced in the same way
(Chikkerur, Cartwright and Govindaraju 2007).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from prescription.base.arrays import Bools, Floats, Ints
from prescription.imagery.detection.blobs import Blobs
from prescription.imagery.detection.scratch import Box, Pixels, Scratch, merged, spread_out

SPACINGS_M = (0.12, 1.6)
"""The row spacings that are looked for when none is given."""

LEAST_PIXELS_PER_ROW = 3.0
NO_ROW = 9.0
"""The distance from a row, in spacings, where there are no rows."""

_CELLS_PER_ROW = 7.0
_ROWS_PER_PATCH = 12
_SURVEY_CELL_M = 0.03
_SURVEY_SIDE = 256
_SURVEY_PATCHES = 24
# Standard deviations, in row spacings, of the ground from which the local wave is taken.
_ALONG, _ACROSS = 2.5, 1.0
_NEAR_BINS = np.arange(-5, 6)
# A peak's power over that of other directions. Scattered plants seldom pass 12 by chance.
_LEAST_PEAK, _LEAST_LONE_PEAK = 14.0, 25.0
# And over that of other spacings in its own direction. A single line, such as a verge, gives 1.
_LEAST_SHARPNESS = 3.5
# The wave's height over the cover: 1 for thin rows alone, and about the crop's share with weeds.
_LEAST_ORDER = 0.2
# Of the height that the field's crop usually gives it.
_LEAST_STAND = 0.2
_PROFILE_BINS = 20
# A leaf's stalk is too thin to show, so a gap this narrow does not part the leaf from its plant.
_STALK_M = 0.02


@dataclass(frozen=True, eq=False)
class Spectra:
    """The spectra of square patches of cover, out to `reach` bins from the centre each way."""

    side: int
    cell_m: tuple[float, float]
    reach: int

    @cached_property
    def taper(self) -> Floats:
        """The Hann window by which a patch is multiplied."""
        hann = np.hanning(self.side + 2)[1:-1].astype(np.float32)
        return np.outer(hann, hann)

    @cached_property
    def bins(self) -> tuple[Ints, Ints]:
        """The row and column number of each bin of a half spectrum, flattened."""
        rows, columns = np.mgrid[-self.reach : self.reach + 1, : self.reach + 1]
        return rows.ravel(), columns.ravel()

    def per_m(self, rows: Pixels, columns: Pixels) -> tuple[Floats, Floats]:
        """Waves per metre, down and across, of bins."""
        return rows / (self.side * self.cell_m[0]), columns / (self.side * self.cell_m[1])

    @cached_property
    def frequency(self) -> Floats:
        """Waves per metre of each bin."""
        return np.hypot(*self.per_m(*self.bins)).astype(np.float32)

    @cached_property
    def _rings(self) -> tuple[Ints, Floats]:
        ring = np.rint(self.frequency * self.side * max(self.cell_m)).astype(np.intp)
        weights = (np.abs(ring[:, None] - np.arange(ring.max() + 1)) <= 1).astype(np.float32)
        return ring, weights / weights.sum(axis=0)

    def of(self, patches: Floats) -> Pixels:
        """Half spectra, with the two last axes as in `bins`."""
        across = scipy.fft.rfft(patches * self.taper, overwrite_x=True)[..., : self.reach + 1]
        return scipy.fft.fft(across, axis=-2).take(np.arange(-self.reach, self.reach + 1), axis=-2)

    def at(self, half: Pixels, which: Ints, rows: Ints, columns: Ints) -> Pixels:
        """Any bins of the chosen spectra. The missing half mirrors the other."""
        sign = np.where(columns < 0, -1, 1)
        rows = (rows * sign).clip(-self.reach, self.reach) + self.reach
        found = half[which, rows, np.minimum(columns * sign, self.reach)]
        return np.where(sign < 0, found.conj(), found)

    def peaks(self, power: Floats, least: Floats, most: int) -> list[tuple[Ints, Ints, Ints]]:
        """The patch, row and column of each patch's strongest peak, then of its second, and so on.

        `least` is how far each bin must stand out from those of the same spacing.
        """
        flat, (ring, weights) = power.reshape(len(power), -1), self._rings
        flat = flat + 1e-5 * flat.max(axis=1, keepdims=True) + np.float32(1e-20)
        usual = np.exp(np.log(flat) @ weights)
        which, bins = np.nonzero(flat > usual[:, ring] * least)
        rows, columns = self.bins[0][bins], self.bins[1][bins]
        beside = np.array([[0.4], [0.6], [0.72], [1.28], [1.4]])
        others = self.at(
            power, which, *(np.rint(beside * it).astype(int) for it in (rows, columns))
        )
        is_sharp = flat[which, bins] > _LEAST_SHARPNESS * others.mean(axis=0)
        # Thin rows have overtones as strong as their wave, so the wider spacing is favoured.
        strength = (flat[which, bins] / self.frequency[bins])[is_sharp]
        order = np.flatnonzero(is_sharp)[np.argsort(-strength, kind="stable")]
        which, rows, columns = which[order], rows[order], columns[order]
        found: list[tuple[Ints, Ints, Ints]] = []
        for _ in range(most):
            patches, first = np.unique(which, return_index=True)
            found.append((patches, rows[first], columns[first]))
            best = first[np.searchsorted(patches, which)]
            turn = np.arctan2(rows, columns) - np.arctan2(rows[best], columns[best])
            is_other = np.abs(np.sin(turn)) > 0.25
            which, rows, columns = which[is_other], rows[is_other], columns[is_other]
        return found

    def centred(
        self, power: Floats, which: Ints, rows: Ints, columns: Ints
    ) -> tuple[Floats, Floats]:
        """Where between the bins each peak lies."""
        down, across = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
        near = self.at(power, which, rows + down, columns + across)
        near = near / np.maximum(near.sum(axis=0), 1e-30)
        return rows + (near * down).sum(axis=0), columns + (near * across).sum(axis=0)


def find_spacing(
    plants: Scratch, extent: Box, pixel_m: tuple[float, float], given_m: float | None
) -> float | None:
    """The usual distance between rows, from patches all over the field; None without rows."""
    low_m, high_m = (given_m / 1.15, given_m * 1.15) if given_m else SPACINGS_M
    cell_m = max(_SURVEY_CELL_M, (given_m or 0) / 20)
    merge = [max(round(cell_m / side_m), 1) for side_m in pixel_m]
    cells_m = merge[0] * pixel_m[0], merge[1] * pixel_m[1]
    spectra = Spectra(_SURVEY_SIDE, cells_m, _SURVEY_SIDE // 2 - 1)
    low_m = max(low_m, LEAST_PIXELS_PER_ROW * max(cells_m))
    in_range = (spectra.frequency >= 1 / high_m) & (spectra.frequency <= 1 / low_m)
    height, width = (_SURVEY_SIDE * it for it in merge)
    boxes = list(extent.tiles(height, width))
    covers: list[Floats] = []
    for wanted in (_SURVEY_PATCHES, 8 * _SURVEY_PATCHES):  # More, if most are empty.
        covers.clear()
        for box in spread_out(boxes, wanted):
            top, left = box.top - (height - box.height) // 2, box.left - (width - box.width) // 2
            if (mask := plants.get(Box(top, left, height, width), 0)).any():
                covers.append(merged(mask, *merge))
        if len(covers) >= _SURVEY_PATCHES // 2 or len(boxes) <= wanted:
            break
    if not covers:
        return None
    power = np.abs(spectra.of(np.stack(spread_out(covers, 2 * _SURVEY_PATCHES)))) ** 2
    peaks = spectra.peaks(power, np.where(in_range, _LEAST_LONE_PEAK, np.inf), 1)[0]
    spacings_m = 1 / np.hypot(*spectra.per_m(*spectra.centred(power, *peaks)))
    alike = np.abs(np.log(spacings_m[:, None] / spacings_m)) < 0.1
    if not len(spacings_m) or alike.sum(axis=1).max() < 0.1 * len(power):
        return None
    return float(np.median(spacings_m[alike[alike.sum(axis=1).argmax()]]))


@dataclass(frozen=True, eq=False)
class Rows:
    """A field's rows. Distances from a row's middle are in spacings, from 0 to 0.5.

    Attributes:
        cover: The plant cover of cells of `merge` pixels, down and across.
        leeway: The factor by which the spacing may differ from place to place.
        middle: The distances at which the crop is rooted. Twin rows have none at 0.
        reach: The distance to which the crop's leaves spread.
        least_height: A lower wave than this is a gap in the crop, or ground beyond its rows.
    """

    cover: Scratch
    spacing_m: float
    pixel_m: tuple[float, float]
    leeway: float
    middle: tuple[float, float] = (0.0, 0.125)
    reach: float = 0.35
    least_height: float = 0.0

    @cached_property
    def merge(self) -> tuple[int, int]:
        """The pixels to a cell."""
        return cell_pixels(self.spacing_m, self.pixel_m)

    @cached_property
    def _spectra(self) -> Spectra:
        cell_m = self.merge[0] * self.pixel_m[0], self.merge[1] * self.pixel_m[1]
        side = 16 * round(_ROWS_PER_PATCH * self.spacing_m / math.sqrt(math.prod(cell_m)) / 16)
        reach = math.ceil(1.4 * self.leeway * side * max(cell_m) / self.spacing_m)
        return Spectra(side, cell_m, min(reach, side // 2 - 1))

    def distances(self, box: Box) -> Callable[[Ints, Ints], Floats]:
        """A function from rows and columns within a box to the distance from the nearest row."""
        (down, across), step = self.merge, self._spectra.side // 2
        patches = box.coarser(down, across).grown(1).coarser(step, step)
        cells = patches.finer(step, step)
        distance = self._cell_distances(patches)
        if (is_rowless := distance == NO_ROW).any():
            # Pixels lie between cells, so the last cell of a row needs a neighbour like itself.
            near = np.pad(distance, 1, mode="edge")
            near = np.minimum(np.minimum(near[:-2], near[2:]), near[1:-1])
            near = np.minimum(np.minimum(near[:, :-2], near[:, 2:]), near[:, 1:-1])
            distance = np.where(is_rowless, near, distance)

        def between(start: int, count: int, merge: int, first: int) -> tuple[Ints, Floats]:
            at = (np.arange(start, start + count) + 0.5) / merge - 0.5 - first
            return at.astype(np.int32), (at % 1).astype(np.float32)

        above, lower = between(box.top, box.height, down, cells.top)
        before, later = between(box.left, box.width, across, cells.left)
        lines = distance[above]
        lines += lower[:, None] * (distance[above + 1] - lines)

        def at(rows: Ints, columns: Ints) -> Floats:
            index = rows * cells.width + before[columns]
            first = lines.take(index)
            return first + later[columns] * (lines.take(index + 1) - first)

        return at

    def remove_crop(self, plants: Bools, box: Box) -> Bools:
        """Clear the crop from a mask, and return the plants that are left where no rows show.

        A plant that touches a row's middle is crop, as far out as the crop's leaves reach.
        """
        joined = plants.copy()
        for _ in range(int(1.1 * _STALK_M / max(self.pixel_m))):
            joined[1:] |= joined[:-1].copy()
            joined[:, 1:] |= joined[:, :-1].copy()
        blobs, rowless = Blobs.of(joined), np.zeros_like(plants)
        if not blobs.count:
            return rowless
        rows, columns, labels = blobs.pixels()
        is_plant = np.flatnonzero(plants.take(rows * box.width + columns))
        rows, columns, labels = rows[is_plant], columns[is_plant], labels[is_plant]
        distance = self.distances(box)(rows, columns)
        is_rooted = blobs.having(
            labels[(distance >= self.middle[0]) & (distance <= self.middle[1])]
        )
        index = rows * box.width + columns
        plants.ravel()[index[is_rooted[labels] & (distance <= self.reach)]] = False
        rowless.ravel()[index[distance > 1]] = True
        return rowless

    def measured(self, plants: Scratch, boxes: list[Box]) -> Rows:
        """With the crop's width, from how plant cover falls off with distance from the rows."""
        counts = np.zeros((2, _PROFILE_BINS))
        for box in boxes:
            shown = np.flatnonzero(~plants.get(box, 1).ravel()[::7]) * 7
            distance = self.distances(box)(*np.divmod(shown, box.width))
            on_plants = distance[plants.get(box, 0).take(shown)]
            counts += [np.histogram(it, _PROFILE_BINS, (0, 0.5))[0] for it in (distance, on_plants)]
        if counts[0].min() < 20:
            return self
        cover = counts[1] / counts[0]
        between = float(cover[_PROFILE_BINS // 2 :].min())
        crop = (cover - between) / max(cover.max() - between, 1e-9)
        width = 0.5 / _PROFILE_BINS
        dense = np.flatnonzero(crop >= 0.5)
        if not len(dense):
            return self
        thin = np.flatnonzero(crop[dense[-1] :] <= 0.05)
        reach = (dense[-1] + (thin[0] if len(thin) else _PROFILE_BINS) + 1) * width
        middle = dense[0] * width, max((dense[-1] + 1) * width, 0.1)
        height = np.mean(cover * np.cos(2 * np.pi * width * (np.arange(_PROFILE_BINS) + 0.5)))
        return replace(
            self,
            middle=middle,
            reach=float(np.clip(reach, 0.2, 0.5)),
            least_height=_LEAST_STAND * abs(float(height)),
        )

    def _cell_distances(self, patches: Box) -> Floats:
        """For the cells in the middle quarters of some patches, which tile the ground."""
        spectra, step = self._spectra, self._spectra.side // 2
        cells = patches.finer(step, step)
        cover = self.cover.get(cells.grown(step + step // 2), 0) * np.float32(1 / 255)
        half = spectra.of(sliding_window_view(cover, (2 * step, 2 * step))[::step, ::step])
        own = half.real**2 + half.imag**2
        # A patch's neighbours help it to a direction where its own rows are gappy or weedy.
        power = own[1:-1] + 0.5 * (own[:-2] + own[2:])
        power = power[:, 1:-1] + 0.5 * (power[:, :-2] + power[:, 2:])
        half, own, power = (
            it.reshape(-1, *it.shape[2:]) for it in (half[1:-1, 1:-1], own[1:-1, 1:-1], power)
        )
        off = np.abs(np.log(np.maximum(spectra.frequency, 1e-9) * self.spacing_m))
        least = np.where(off < 0.15, _LEAST_PEAK, 2 * _LEAST_PEAK)
        least = np.where(off < math.log(self.leeway), least, np.inf).astype(np.float32)
        distance = np.full((len(half), step, step), NO_ROW, np.float32)
        strongest = np.full_like(distance, self.least_height)
        for which, rows, columns in spectra.peaks(power, least, 2):
            wave, mean = self._waves(half, which, *spectra.centred(own, which, rows, columns))
            height = np.abs(wave)
            is_row = (height > _LEAST_ORDER * mean) & (height > strongest[which])
            phase = np.arccos((wave.real / (height + 1e-12)).clip(-1, 1)) / np.float32(2 * np.pi)
            distance[which] = np.where(is_row, phase, distance[which])
            strongest[which] = np.maximum(height, strongest[which])
        squares = distance.reshape(patches.height, patches.width, step, step)
        return squares.swapaxes(1, 2).reshape(cells.height, cells.width)

    def _waves(
        self, half: Pixels, which: Ints, rows: Floats, columns: Floats
    ) -> tuple[Pixels, Floats]:
        """The local wave in the middle of each patch, and its cover under the same blur."""
        spectra, near = self._spectra, _NEAR_BINS
        rows, columns, which = rows[:, None, None], columns[:, None, None], which[:, None, None]
        normal = np.array(spectra.per_m(rows, columns))
        normal /= np.hypot(*normal)
        places = np.arange(spectra.side // 4, 3 * spectra.side // 4)
        turns = np.exp(2j * np.pi * np.outer(np.arange(spectra.side), places) / spectra.side)
        turns = turns.astype(np.complex64)

        def blurred(row: Floats, column: Floats) -> Pixels:
            down, across = (
                np.rint(row).astype(int) + near[:, None],
                np.rint(column).astype(int) + near,
            )
            y, x = spectra.per_m(down - row, across - column)
            spread = (_ACROSS * (y * normal[0] + x * normal[1])) ** 2
            spread += (_ALONG * (y * normal[1] - x * normal[0])) ** 2
            weights = np.exp(-2 * (np.pi * self.spacing_m) ** 2 * spread).astype(np.float32)
            bins = spectra.at(half, which, down, across) * weights / spectra.side**2
            sideways = turns[across[:, 0] % spectra.side]
            return turns[down[:, :, 0] % spectra.side].swapaxes(1, 2) @ (bins @ sideways)

        taper = spectra.taper[places[:, None], places]
        return blurred(rows, columns) / taper, blurred(0 * rows, 0 * columns).real / taper


def cell_pixels(spacing_m: float, pixel_m: tuple[float, float]) -> tuple[int, int]:
    """How many pixels, down and across, make one of the cells in which rows are traced."""
    down, across = (max(int(spacing_m / _CELLS_PER_ROW / side_m), 1) for side_m in pixel_m)
    return down, across
