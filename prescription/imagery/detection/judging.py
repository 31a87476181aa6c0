"""Deciding, one window at a time, which plants are weeds.

Each window is read with a margin and judged whole, and only its middle is kept. So a plant on a
seam gets the same verdict from both sides, and is counted by the window in which it begins.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, listing
from prescription.imagery.detection.blobs import Blobs, opened
from prescription.imagery.detection.examples import (
    CLOSE_BY_M,
    LEAST_OF_A_KIND,
    SURROUNDINGS_M,
    Classifier,
    Examples,
    Validation,
    describe,
    measures,
    spot_pixels,
    spots_of,
    validate,
)
from prescription.imagery.detection.picture import Picture
from prescription.imagery.detection.rows import Rows
from prescription.imagery.detection.scratch import Box, Pixels, Scratch, merged, spread_out

CLEAN, WEED, UNSEEN = 0, 1, 255
PLANT_LAYER, UNSEEN_LAYER, DIM_LAYER = range(3)

# Smaller shadows, as of clods and straw, hide no weed worth the name.
_LEAST_SHADOW_M = 0.15
_LEAST_MARGIN, _MOST_MARGIN = 32, 512
_PLACE_M = 2.0
# Log odds beyond those that make ground weedy.
_SURE = 1.0


@dataclass(frozen=True)
class Place:
    """A spot worth a look, with how strongly it shows what it was chosen for."""

    row: int
    column: int
    strength: float


@dataclass(frozen=True, eq=False)
class Verdict:
    """What one window holds. Areas are in pixels.

    Attributes:
        classes: `CLEAN`, `WEED` or `UNSEEN` for each pixel.
        green: The area of all plants, and `rowless` of those that stand where no rows show.
        too_small: The area of the weeds that were below the least size.
        places: The window's most weedy, doubtful and clean places, where it has any.
    """

    box: Box
    classes: NDArray[np.uint8]
    plants: int
    weed: int
    seen: int
    dim: int
    green: int
    rowless: int
    too_small: int
    places: dict[str, Place]


@dataclass(frozen=True, eq=False)
class Judge:
    """All that is known of the whole field before its windows are judged.

    Attributes:
        marks: The layers of plants, unseen pixels and dim pixels.
        looks: The colour and texture of spots, for examples.
        whole_spots: Whether weedy ground is marked whole, because its weeds cannot be picked out.
    """

    picture: Picture
    marks: Scratch
    least_pixels: int
    rows: Rows | None = None
    looks: Scratch | None = None
    classifier: Classifier | None = None
    least_chance: float = 0.5
    whole_spots: bool = False

    @cached_property
    def spot(self) -> int:
        """The side of the spots that a classifier judges, in pixels."""
        return spot_pixels(self.picture.side_m)

    @property
    def _spot_m(self) -> float:
        return self.spot * self.picture.side_m

    @cached_property
    def _shadow_pixels(self) -> int:
        return int(np.clip(round(_LEAST_SHADOW_M / self.picture.side_m), 3, _MOST_MARGIN))

    @cached_property
    def _margin(self) -> int:
        reach_m = max(self.rows.spacing_m if self.rows else 0, 0.6 if self.looks else 0)
        pixels = max(self.least_pixels, self._shadow_pixels, reach_m / self.picture.side_m)
        step = max(self.spot if self.looks else 0, 8)
        return step * math.ceil(np.clip(pixels, _LEAST_MARGIN, _MOST_MARGIN) / step)

    def verdict(self, box: Box) -> Verdict:
        """Judge a window."""
        outer = box.grown(self._margin)
        inner = box.within(outer)
        plants, unseen, dim = self._layers(outer)
        green = _area(plants[inner])
        weeds = plants.copy() if self.classifier else plants
        rowless = self.rows.remove_crop(weeds, outer)[inner] if self.rows else False
        doubt = None
        if self.classifier:
            weeds, doubt = self._classified(outer, plants, weeds, unseen)
        blobs = Blobs.of(weeds)
        # One that runs out of the margin is longer than any least size that fits the margin.
        is_small = (blobs.sizes < self.least_pixels) & ~blobs.at_edge()
        weeds[blobs.pixels(is_small)[:2]] = False
        rows, columns = (at - self._margin for at in blobs.first_pixels)
        is_ours = _inside(rows, columns, box)
        kept, dropped = is_ours & ~is_small, is_ours & is_small
        doubtful = rows[dropped], columns[dropped], blobs.sizes[dropped]
        if doubt:
            rows_in_doubt, columns_in_doubt = (at * self.spot - self._margin for at in doubt)
            ours = _inside(rows_in_doubt, columns_in_doubt, box)
            doubtful = rows_in_doubt[ours], columns_in_doubt[ours], np.ones(ours.sum(), np.intp)
        weedy = rows[kept], columns[kept], blobs.sizes[kept]
        weeds, unseen = weeds[inner], unseen[inner]
        return Verdict(
            box,
            np.add(unseen.view(np.uint8) * np.uint8(UNSEEN), weeds.view(np.uint8), dtype=np.uint8),
            plants=int(kept.sum()),
            weed=_area(weeds),
            seen=unseen.size - _area(unseen),
            dim=_area(dim[inner]),
            green=green,
            rowless=_area(rowless),
            too_small=int(blobs.sizes[dropped].sum()),
            places=self._places(box, unseen, weedy, doubtful),
        )

    def features(self, spots: Box) -> tuple[Floats, Bools]:
        """The features of a box of spots, and which of them were seen."""
        outer = spots.finer(self.spot, self.spot).grown(self._margin)
        plants, unseen, _ = self._layers(outer)
        weeds = plants.copy()
        if self.rows:
            self.rows.remove_crop(weeds, outer)
        inner = spots.within(outer.coarser(self.spot, self.spot))[1:]
        is_seen = merged(unseen, self.spot, self.spot) < 0.5
        layers = self._measures(outer, plants, weeds, unseen)
        return describe(layers, SURROUNDINGS_M / self._spot_m)[inner], is_seen[inner]

    def taught(self, examples: Examples, remarks: Remarks) -> tuple[Judge, Validation]:
        """With a classifier that is fitted to the examples."""
        found = [self._of_example(shape) for shape in examples.shapes]
        is_seen = np.array([len(features) > 0 for features in found], bool)
        numbers, is_weedy = np.flatnonzero(is_seen) + 1, examples.is_weedy[is_seen]
        if min(is_weedy.sum(), (~is_weedy).sum()) < LEAST_OF_A_KIND:
            raise InputError(
                "Of the examples in {examples}, {weedy} weedy and {clean} clean ones lie on "
                "ground that {source} shows. Mark at least {least_of_a_kind} of each; ten of each "
                "is better.",
                "examples",
                examples=examples.source,
                weedy=is_weedy.sum(),
                clean=(~is_weedy).sum(),
                source=self.picture.source,
                least_of_a_kind=LEAST_OF_A_KIND,
            )
        if not is_seen.all():
            remarks.warn(
                "These examples in {examples} lie outside the field or on unseen ground, and were "
                "left out: {numbers}.",
                examples=examples.source,
                numbers=listing(np.flatnonzero(~is_seen) + 1),
            )
        found = [features for features in found if len(features)]
        boxes = [part.box.coarser(self.spot, self.spot) for part, _ in self.picture.sample]
        usual = [features[seen] for features, seen in map(self.features, spread_out(boxes, 12))]
        fit = partial(
            Classifier.fit, usual=np.concatenate([*usual, *found]), has_rows=bool(self.rows)
        )
        covers = np.array([np.mean(features[:, 0] ** 2) for features in found])
        weedy, clean = np.median(covers[is_weedy]), np.median(covers[~is_weedy])
        # Without rows, plants on the clean examples are a crop that nothing parts from the weeds.
        is_mixed = bool(clean >= (0.7 if self.rows else 0.1) * weedy)
        judge = replace(self, classifier=fit(found, is_weedy), whole_spots=is_mixed)
        return judge, validate(found, is_weedy, numbers, fit, self.least_chance)

    def _of_example(self, shape: object) -> Floats:
        spots = spots_of(shape, self.spot, self.picture.extent)
        found = [self.features(Box(row, column, 1, 1)) for row, column in spots]
        return np.array([features[0, 0] for features, is_seen in found if is_seen.all()])

    def _layers(self, box: Box) -> tuple[Bools, Bools, Bools]:
        """Plants, unseen ground, and the part of that which is shadow or glare."""
        plants, unseen, dim = (self.marks.get(box, layer) for layer in range(3))
        if dim.any():
            dim = opened(dim | unseen, self._shadow_pixels) & ~(unseen | plants)
            unseen |= dim
        return plants, unseen, dim

    def _classified(
        self, box: Box, plants: Bools, likely: Bools, unseen: Bools
    ) -> tuple[Bools, tuple[Ints, ...]]:
        """The weeds by the examples, and the spots that are in doubt.

        On weedy ground the likely plants are weeds. If weeds cannot be picked out plant by plant,
        ground that is surely weedy is marked whole.
        """
        classifier, layers = self.classifier, self._measures(box, plants, likely, unseen)
        assert classifier is not None
        least = math.log(self.least_chance / (1 - self.least_chance))

        def log_odds(width_m: float) -> Floats:
            return classifier.log_odds(describe(layers, width_m / self._spot_m)) - least

        def on_pixels(spots: Bools) -> Bools:
            return spots.repeat(self.spot, 0).repeat(self.spot, 1)[: box.height, : box.width]

        around = log_odds(SURROUNDINGS_M)
        weeds = likely & on_pixels(around >= 0)
        if self.whole_spots:
            weeds |= ~unseen & on_pixels((around + log_odds(CLOSE_BY_M)) / 2 >= _SURE)
        return weeds, np.nonzero(np.abs(around) < 0.5)

    def _measures(self, box: Box, plants: Bools, weeds: Bools, unseen: Bools) -> Floats:
        assert self.looks is not None
        look = self.looks.get_all(box.coarser(self.spot, self.spot))
        return measures(look, plants, weeds, unseen, self.spot, self.picture.side_m)

    def _places(
        self, box: Box, unseen: Bools, weedy: tuple[Ints, ...], doubtful: tuple[Ints, ...]
    ) -> dict[str, Place]:
        side = int(np.clip(_PLACE_M / self.picture.side_m, 16, 256))
        is_seen = ~unseen[side // 2 :: side, side // 2 :: side]
        height, width = -(-box.height // side), -(-box.width // side)

        def sums(rows: Ints, columns: Ints, sizes: Ints) -> Pixels:
            squares = np.bincount(rows // side * width + columns // side, sizes, height * width)
            return squares.reshape(height, width)[: len(is_seen), : is_seen.shape[1]]

        weed = sums(*weedy)
        # The clean place is one amid seen ground, with the fewest weeds near it.
        near = np.pad(np.where(is_seen, weed, side**2), 1, constant_values=side)
        near = near[:-2] + near[1:-1] + near[2:]
        clean = (weed == 0) / (1 + near[:, :-2] + near[:, 1:-1] + near[:, 2:])
        # Doubt matters most where no sure weed brings spray anyway.
        doubt, places = sums(*doubtful) / (1 + weed), {}
        for kind, strengths in ("weedy", weed), ("doubtful", doubt), ("clean", clean):
            if (strengths := strengths * is_seen).any():
                row, column = divmod(int(strengths.argmax()), strengths.shape[1])
                centre = box.top + row * side + side // 2, box.left + column * side + side // 2
                places[kind] = Place(*centre, float(strengths.max()))
        return places


def _area(mask: Bools | bool) -> int:
    return int(np.count_nonzero(mask))


def _inside(rows: Ints, columns: Ints, box: Box) -> Bools:
    return (rows >= 0) & (rows < box.height) & (columns >= 0) & (columns < box.width)
