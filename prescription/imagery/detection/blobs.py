"""Plants as groups of touching pixels, and the shapes of masks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from prescription.base.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Blobs:
    """The groups of pixels in a mask that touch at a side or a corner.

    They are held as runs along the mask's rows. Plants cover little of the ground, so this is
    several times faster than labelling every pixel.

    Attributes:
        rows: The row of each run; `columns` is where it starts, and `lengths` its length.
        labels: The blob of each run. Blobs are numbered in the order of their first pixels.
    """

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    lengths: Ints
    labels: Ints
    count: int

    @classmethod
    def of(cls, mask: Bools) -> Blobs:
        """Find the blobs."""
        height, width = mask.shape
        stride = width + 1  # A clear column keeps each row's runs apart from the next row's.
        flat = np.zeros(height * stride + 1, bool)
        flat[1:].reshape(height, stride)[:, :width] = mask
        edges = np.flatnonzero(flat[1:] != flat[:-1]).astype(np.int32)
        starts, ends = edges[::2].copy(), edges[1::2].copy()
        first_below = np.searchsorted(ends, starts + stride)
        touching = np.searchsorted(starts, ends + stride, "right") - first_below
        below = _ranges(first_below, touching).astype(np.int32)
        pointers = np.r_[0, np.cumsum(touching)].astype(np.int32)
        graph = csr_array((np.ones(len(below)), below, pointers), (len(starts), len(starts)))
        count, labels = connected_components(graph, directed=False)
        rows = starts // stride
        return cls((height, width), rows, starts - rows * stride, ends - starts, labels, count)

    @cached_property
    def sizes(self) -> Ints:
        """The pixels in each blob."""
        return np.bincount(self.labels, self.lengths, self.count).astype(np.intp)

    @cached_property
    def first_pixels(self) -> tuple[Ints, Ints]:
        """The row and column at which each blob begins."""
        first = np.flatnonzero(np.diff(np.maximum.accumulate(self.labels), prepend=-1))
        return self.rows[first], self.columns[first]

    def at_edge(self) -> Bools:
        """Which blobs touch the mask's edge."""
        height, width = self.shape
        runs = (self.rows == 0) | (self.rows == height - 1) | (self.columns == 0)
        return self.having(self.labels[runs | (self.columns + self.lengths == width)])

    def having(self, labels: Ints) -> Bools:
        """Which blobs are among these labels."""
        found = np.zeros(self.count, bool)
        found[labels] = True
        return found

    def pixels(self, chosen: Bools | None = None) -> tuple[Ints, Ints, Ints]:
        """The row, column and label of every pixel, or of those in the chosen blobs."""
        runs = slice(None) if chosen is None else np.flatnonzero(chosen[self.labels])
        lengths = self.lengths[runs]
        columns = _ranges(self.columns[runs], lengths)
        return self.rows[runs].repeat(lengths), columns, self.labels[runs].repeat(lengths)


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    ends = np.cumsum(lengths)
    return (starts - ends + lengths).repeat(lengths) + np.arange(ends[-1] if len(ends) else 0)


def opened(mask: Bools, side: int) -> Bools:
    """The parts of a mask into which a square of this side fits."""
    steps = [min(2**power, side - 2**power) for power in range((side - 1).bit_length())]
    for step in steps:
        mask = mask[step:] & mask[:-step]
        mask = mask[:, step:] & mask[:, :-step]
    grown = np.pad(mask, (0, side - 1))
    for step in steps if mask.any() else ():
        grown[step:] |= grown[:-step].copy()
        grown[:, step:] |= grown[:, :-step].copy()
    return grown
