"""Learning what weedy ground looks like from a few places that the user marked.

Each spot of ground is described by the half metre round it: its plant cover, the shapes of its
plants, what the rows say of them, and its colour and texture. A logistic regression with a ridge
penalty weighs these. With twenty examples, trees and neural networks did no better in trials.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load when they are first used, which the other methods never wait for.
import shapely

from prescription.base.arrays import Bools, Floats, Geometries, Ints
from prescription.imagery.detection.blobs import opened
from prescription.imagery.detection.greenness import Marks
from prescription.imagery.detection.picture import Part
from prescription.imagery.detection.scratch import TILE, Box, merged, spread_out

LEAST_OF_A_KIND = 3
MOST_EXAMPLES = 500

SURROUNDINGS_M, CLOSE_BY_M = 0.5, 0.2
"""The ground that describes a spot, and the smaller part of it that sharpens a patch's edge."""

_SPOT_M = (0.07, 0.3)
_SPOTS_PER_POLYGON = 12
_THICKNESSES_M = (0.04, 0.08)
_SHAPES = 3 + len(_THICKNESSES_M)
_TEXTURE_SCALES = 3
_RIDGE = 3.0
_SHARING = 0.6
# Plants between the rows are weeds before any example says so. This is their prior weight.
_WEED_COVER_WEIGHT = 2.0
_MOST_DEVIATIONS = 4.0


@dataclass(frozen=True, eq=False)
class Examples:
    """Points and polygons in the picture's columns and rows, and whether each is weedy."""

    source: str
    shapes: Geometries
    is_weedy: Bools


def spot_pixels(side_m: float) -> int:
    """The side of a spot, in pixels. It divides a tile, and is 8 if that is of a useful size."""
    least, most = (math.log2(spot_m / side_m) for spot_m in _SPOT_M)
    return int(
        np.clip(2 ** np.clip(3, math.ceil(least), math.floor(most)).astype(float), 2, TILE // 4)
    )


def look_layers(bands: int) -> int:
    """How many layers `looks` gives for so many bands."""
    return 3 * bands + _TEXTURE_SCALES


def looks(part: Part, marks: Marks, brightness: float, spot: int) -> Floats:
    """The colour and texture of a tile's spots, as means that can be averaged further."""
    bands = np.where(marks.unseen, np.float32(0), part.bands).astype(np.float32) / brightness
    bands = bands.clip(-10, 10)
    layers = [
        merged(it, spot, spot) for band in bands for it in (band, band**2, band * marks.plant)
    ]
    grey, shown = bands.mean(axis=0), (~marks.unseen).astype(np.float32)
    for scale in range(_TEXTURE_SCALES):
        is_inside = scipy.ndimage.minimum_filter(shown, 3) > 0.99 if shown.min() < 1 else 1
        energy = np.abs(scipy.ndimage.laplace(grey, mode="nearest")) * is_inside
        step = 2**scale
        if step <= spot:
            layers.append(merged(energy, spot // step, spot // step))
        else:
            layers.append(layers[-1])
        grey, shown = merged(grey, 2, 2), merged(shown, 2, 2)
    return np.stack(layers)


def measures(
    look: Floats, plants: Bools, weeds: Bools, unseen: Bools, spot: int, side_m: float
) -> Floats:
    """Each spot's own share of seen ground, the shapes of its plants, and its look, as layers."""
    edges = plants & ~opened(plants, 2)
    edges[1:] |= plants[1:] & ~plants[:-1]
    edges[:, 1:] |= plants[:, 1:] & ~plants[:, :-1]
    thin = [plants & ~opened(plants, max(round(m / side_m), 2)) for m in _THICKNESSES_M]
    masks = [~unseen, weeds, plants, edges, *thin]
    return np.concatenate([[merged(mask, spot, spot) for mask in masks], look], dtype=np.float32)


def describe(layers: Floats, width: float) -> Floats:
    """The features of each spot, on the last axis, from the `measures` of a square round it.

    `width` is the square's side in spots. The first feature is the root of the likely weeds' cover.
    """
    half = max(width, 1) / 2
    offsets = np.arange(-math.ceil(half - 0.5), math.ceil(half - 0.5) + 1)
    kernel = (half + 0.5 - np.abs(offsets)).clip(0, 1)
    for axis in (1, 2):
        layers = scipy.ndimage.correlate1d(layers, kernel / kernel.sum(), axis, mode="constant")
    layers = layers[1:] / np.maximum(layers[0], 1e-3)
    shapes, colours = layers[:_SHAPES], layers[_SHAPES:-_TEXTURE_SCALES]
    means, squares, of_plants = colours[::3], colours[1::3], colours[2::3]
    spreads = np.sqrt(np.maximum(squares - means**2, 0))
    tints = means / np.maximum(np.abs(means).sum(axis=0), 1e-3)
    # How the plants differ in colour from their ground, where there are enough to tell.
    leaves = of_plants - shapes[1] * means
    leaves = (leaves - leaves.mean(axis=0)) / (shapes[1] + 0.02)
    textures = layers[-_TEXTURE_SCALES:]
    features = [np.sqrt(shapes), means, tints, spreads, leaves, textures]
    return np.moveaxis(np.concatenate(features), 0, -1)


def spots_of(shape: shapely.Geometry, spot: int, extent: Box) -> list[tuple[int, int]]:
    """The row and column of the spots that stand for one example."""
    points = shapely.get_coordinates(shape)
    if shape.area:
        left, top, right, bottom = shape.bounds
        x, y = np.meshgrid(np.linspace(left, right, 12)[1:-1], np.linspace(top, bottom, 12)[1:-1])
        inside = shapely.contains_xy(shape, x, y)
        points = np.column_stack([x[inside], y[inside]])
        points = points if len(points) else shapely.get_coordinates(shape.point_on_surface())
    on_picture = {
        (int(y // spot), int(x // spot))
        for x, y in points
        if extent.left <= x < extent.right and extent.top <= y < extent.bottom
    }
    return spread_out(sorted(on_picture), _SPOTS_PER_POLYGON)


@dataclass(frozen=True)
class Validation:
    """How well each example was predicted from the others.

    Attributes:
        auc: The chance that a weedy example scores above a clean one.
        wrong: The numbers, from 1, of the examples that were put in the other class.
    """

    weedy: int
    clean: int
    auc: float
    wrong: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Classifier:
    """The chance that ground is like the weedy examples, from its features."""

    centre: Floats
    spread: Floats
    weights: Floats

    @classmethod
    def fit(
        cls, examples: Sequence[Floats], is_weedy: Bools, usual: Floats, has_rows: bool
    ) -> Classifier:
        """Fit to the spots of each example. Both classes count alike, as do all examples of one.

        `usual` holds the features of spots from all over the field, which set each one's scale.
        """
        features = np.concatenate(examples).astype(np.float64)
        sizes = np.array([len(spots) for spots in examples])
        shares = np.where(is_weedy, 0.5 / is_weedy.mean(), 0.5 / (~is_weedy).mean())
        counts, answers = (shares / sizes).repeat(sizes), is_weedy.repeat(sizes)
        centre = np.average(features, axis=0, weights=counts)
        spread = np.sqrt((usual.var(axis=0) + features.var(axis=0)) / 2) + 1e-4
        model = cls(centre, spread, np.zeros(len(centre) + 1))
        design = np.column_stack([model._standard(features), np.ones(len(features))])
        # Features that rise and fall together over the field say one thing, and share its weight.
        alike = np.atleast_2d(np.cov(model._standard(usual).T))
        freedom = np.linalg.inv((1 - _SHARING) * np.eye(len(alike)) + _SHARING * alike)
        freedom = np.pad(freedom * len(alike) / max(np.trace(freedom @ alike), 1.0), (0, 1))
        freedom[0, 0] += _WEED_COVER_WEIGHT**2 * has_rows
        freedom[-1, -1] = 100.0
        penalty, weights = _RIDGE * np.linalg.inv(freedom), model.weights
        expected = np.zeros_like(weights)
        expected[0] = _WEED_COVER_WEIGHT * has_rows
        for _ in range(12):  # Newton's method.
            chance = scipy.special.expit(design @ weights)
            slope = design.T @ (counts * (answers - chance)) - penalty @ (weights - expected)
            bend = (design.T * (counts * chance * (1 - chance))) @ design + penalty
            weights = weights + np.linalg.solve(bend, slope)
        return cls(centre, spread, weights)

    def log_odds(self, features: Floats) -> Floats:
        """For features on the last axis."""
        return self._standard(features) @ self.weights[:-1] + self.weights[-1]

    def chance(self, features: Floats) -> Floats:
        """The same as a chance."""
        return scipy.special.expit(self.log_odds(features))

    def _standard(self, features: Floats) -> Floats:
        return ((features - self.centre) / self.spread).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)


def validate(
    examples: Sequence[Floats],
    is_weedy: Bools,
    numbers: Ints,
    fit: Callable[[Sequence[Floats], Bools], Classifier],
    least_chance: float,
) -> Validation:
    """Predict each example with a classifier that has not seen it; past 40, in 40 groups."""
    chances = np.zeros(len(examples))
    groups = np.argsort(np.argsort(is_weedy, kind="stable")) % 40
    for group in np.unique(groups):
        kept = np.flatnonzero(groups != group)
        classifier = fit([examples[at] for at in kept.tolist()], is_weedy[kept])
        for at in np.flatnonzero(groups == group).tolist():
            chances[at] = classifier.chance(examples[at]).mean()
    wrong = numbers[(chances >= least_chance) != is_weedy]
    weedy, clean = int(is_weedy.sum()), int((~is_weedy).sum())
    return Validation(weedy, clean, auc(chances, is_weedy), tuple(wrong.tolist()))


def auc(scores: Floats, is_weedy: Bools) -> float:
    """The area under the ROC curve. Ties count half."""
    clean, weedy = np.sort(scores[~is_weedy]), scores[is_weedy]
    below = np.searchsorted(clean, weedy, "left") + np.searchsorted(clean, weedy, "right")
    return float(below.mean() / (2 * len(clean)))
