"""Reading the places that a user marked as weedy or clean."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, names
from prescription.files.fields.shapes import place_layer, require_finite
from prescription.files.layers import read_layers
from prescription.files.options import FileHints, PointOptions
from prescription.files.positions import crs
from prescription.files.positions.columns import has_positions, locate
from prescription.files.tables import vocabulary
from prescription.files.tables.layer import Layer, with_written_shapes
from prescription.imagery.detection.examples import MOST_EXAMPLES, Examples
from prescription.imagery.placement import PixelPlaces

_WEEDY = vocabulary.word_set(
    "weed weeds weedy infested patch spray unkraut maleza malezas adventice adventices daninha"
)
_CLEAN = vocabulary.word_set(
    "clean clear crop soil bare ground none free weedfree background sauber propre limpio limpo"
)
_NOT = vocabulary.word_set("no not non without kein keine sans sin sem free")
_ANSWERS = dict.fromkeys(("1", "true", "yes", "y"), True)
_ANSWERS |= dict.fromkeys(("0", "false", "no", "n"), False)


def read_examples(
    path: Path, places: PixelPlaces, options: PointOptions, remarks: Remarks
) -> Examples:
    """Points and polygons from any vector file or table, in the picture's columns and rows.

    Each is called weedy or clean by a column, or else by the name of its layer or folder.
    """
    options = options.model_copy(update={"sheet": None})
    layers = map(with_written_shapes, read_layers(path, options, setting="examples"))
    shapes, kinds = [], []
    for layer in layers:
        if len(layer.table) and (layer.shapes is not None or has_positions(layer)):
            layer, placement = _placed(layer, places, options, remarks)
            kinds += _kinds(layer).tolist()

            def to_pixels(xy: Floats, placement: crs.Placement = placement) -> Floats:
                return np.column_stack(places.to_pixels(*placement.local(xy, places.frame).T))

            shapes += shapely.transform(layer.shapes, to_pixels).tolist()
            remarks.absorb(layer.table.remarks)
    if not 0 < len(shapes) <= MOST_EXAMPLES:
        raise InputError(
            "{path} holds {count:,} points or polygons. Mark about ten weedy and ten clean places, "
            "and {limit} at most.",
            "examples",
            path=path,
            count=len(shapes),
            limit=MOST_EXAMPLES,
        )
    return Examples(str(path), np.array(shapes, object), np.array(kinds, bool))


def _placed(
    layer: Layer, places: PixelPlaces, options: PointOptions, remarks: Remarks
) -> tuple[Layer, crs.Placement]:
    """With a shape in every row. Unlabelled coordinates are taken to be the picture's own."""
    hints = FileHints.of(options)
    if layer.shapes is None:
        found = locate(layer, options)
        layer = Layer(layer.name, found.table, shapely.points(found.xy), found.crs)
        return layer, found.placement(hints) or crs.Placement(places.crs)
    if not (usable := ~(shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes))).all():
        which, source = layer.table.which(~usable), layer.table.source
        remarks.warn("{source}: skipped {which} with no shape.", source=source, which=which)
    layer = layer.take(usable)
    if not usable.any():
        return layer, crs.Placement(places.crs)
    assert layer.shapes is not None
    require_finite(layer.shapes, layer, "examples")
    return layer, place_layer(layer, hints, remarks) or crs.Placement(places.crs)


def _kind(text: str) -> bool | None:
    """Whether some words say weedy, or clean, or neither."""
    words = set(vocabulary.words(text))
    if words & _WEEDY:
        return not words & _NOT
    return False if words & _CLEAN else None


def _kinds(layer: Layer) -> Bools:
    table, best = layer.table, None
    for title in table.names:
        texts = table.texts(title)
        kinds = [_kind(text) for text in texts]
        answers = [_ANSWERS.get(text.strip().casefold()) for text in texts]
        if None not in answers and len(set(answers)) == 2:
            # Under the title "clean", yes means the opposite.
            kinds = [answer == (_kind(title) is not False) for answer in answers]
        merit = len(set(kinds) - {None}), len(kinds) - kinds.count(None), _kind(title) is not None
        if best is None or merit > best[0]:
            best = merit, title, kinds, texts
    by_name = _kind(layer.name)
    if not len(table) or (by_name is not None and (best is None or best[0][0] < 2)):
        return np.full(len(table), bool(by_name))
    if best is None or not best[0][0]:
        raise InputError(
            "No column of {source} says which examples are weedy and which are clean. Add one "
            "that holds the words weedy and clean. Its columns are: {columns}.",
            "examples",
            source=table.source,
            columns=names(table.names) or "none",
        )
    _, title, kinds, texts = best
    if None in kinds:
        raise InputError(
            "{where}: column {title!r} holds {text}. Write weedy or clean.",
            "examples",
            where=table.where(kinds.index(None)),
            title=title,
            text=names([texts[kinds.index(None)]]),
        )
    return np.array(kinds, bool)
