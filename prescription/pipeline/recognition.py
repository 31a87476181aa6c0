"""Work out what each of a user's files is: boundary, no-spray zones, weeds, picture or map."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import shapely

from prescription.agronomy.names import weeds_in
from prescription.base.errors import InputError
from prescription.base.field import is_inner
from prescription.base.frame import WGS84
from prescription.base.messages import Remarks
from prescription.base.toml import read_toml
from prescription.files.archive import names_in_zip
from prescription.files.fields.shapes import place_layer
from prescription.files.formats.isoxml_codes import MAIN_FILE
from prescription.files.layers import read_layers
from prescription.files.options import FileHints
from prescription.files.positions.columns import has_positions
from prescription.files.raster import is_raster, open_raster
from prescription.files.tables import vocabulary
from prescription.files.tables.layer import Layer, with_written_shapes
from prescription.files.tables.vocabulary import mentions, word_set
from prescription.imagery.patches import classes_named
from prescription.survey.columns import COUNT
from prescription.survey.reading import MIN_PLACES
from prescription.taskmap import read_map
from prescription.taskmap.formats.gpkg import is_own_gpkg
from prescription.taskmap.rates import unit_in

Role = Literal[
    "boundary",
    "no_spray",
    "survey",
    "picture",
    "map",
    "examples",
    "join",
    "covariate",
    "crop",
    "weed",
    "herbicide",
    "product_name",
    "terminal",
]
"""What a file is for. All but a picture and a finished map are keys of the job."""

_RATES = word_set("rate rates dose rx prescription tgtrate targetrate menge aufwandmenge")
_PRESCRIPTION = word_set("rx prescription taskmap applikationskarte")
_WEEDS = word_set("patch patches weed weeds detections spots infestation unkraut nester")
_SCOUTING = word_set("survey scouting samples score scores rating ratings")
_TERRAIN = word_set("dem dsm dtm elevation")
_OUTLINE = vocabulary.BOUNDARY - {"field", "fields"}
_MANY_OUTLINES = 200  # More than a farm has fields, so a detector drew them.
_PRESET_KEYS: dict[str, Role] = {
    "crop": "crop",
    "formats": "terminal",
    "herbicide": "herbicide",
    "response": "herbicide",
    "product": "product_name",
    "rate": "product_name",
    "weed": "weed",
    "loss": "weed",
    "yield_t_ha": "crop",
}


@dataclass(frozen=True)
class _Guess:
    """A file's role. If it is only a likely boundary, `ground` is its outline in degrees."""

    role: Role
    ground: shapely.Geometry | None = None


def roles_of(paths: Sequence[Path], boundary: Path | None = None) -> list[Role | InputError]:
    """What each file is for, or why it cannot be read.

    Plain outlines are the boundary, unless another file's or the known `boundary` goes round them,
    or is larger while their name speaks of a pond or the like. They are then kept clear, which is
    the safer mistake.
    """
    guesses = [_guess_or_error(path) for path in paths]
    known = _guess_or_error(boundary) if boundary else None
    fields = [it.ground for it in (*guesses, known) if isinstance(it, _Guess) and it.ground]

    def settled(path: Path, guess: _Guess) -> Role:
        if not (ground := guess.ground):
            return guess.role
        may_be_zone = mentions(path.stem, vocabulary.KEEP_CLEAR)
        is_zone = any(
            is_inner(ground, field) or (may_be_zone and ground.area < field.area)
            for field in fields
        )
        return "no_spray" if is_zone else guess.role

    pairs = zip(paths, guesses, strict=True)
    return [it if isinstance(it, InputError) else settled(path, it) for path, it in pairs]


def is_picture(path: Path) -> bool:
    """Whether a file is a raster of three bands or more, as a camera's is."""
    with suppress(InputError):
        if is_raster(path):
            with open_raster(path) as raster:
                return raster.dataset.count >= 3
    return False


def _guess_or_error(path: Path) -> _Guess | InputError:
    try:
        return _guess(path)
    except InputError as error:
        error.setting = None
        return error


def _guess(path: Path) -> _Guess:
    if path.suffix.lower() == ".toml":
        return _Guess(_preset_role(path))
    if _holds_tasks(path):
        with suppress(InputError):
            read_map(path, first_will_do=True)
            return _Guess("map")
        return _Guess("boundary")
    if is_raster(path):
        return _Guess(_raster_role(path))
    layers = [with_written_shapes(layer) for layer in read_layers(path)]
    guess = _Guess(_layers_role(path.stem, layers))
    return replace(guess, ground=_ground(layers)) if guess.role == "boundary" else guess


def _preset_role(path: Path) -> Role:
    values = read_toml(path, "job")
    if "survey" not in values and (key := next((it for it in _PRESET_KEYS if it in values), None)):
        return _PRESET_KEYS[key]
    raise InputError("{path} describes no crop, weed, product or display.", path=path)


def _holds_tasks(path: Path) -> bool:
    """Whether a file is ISO-XML, or one of our own maps."""
    suffix = path.suffix.lower()
    names = names_in_zip(path) if suffix == ".zip" else [path]
    return any(it.name.upper() == MAIN_FILE for it in names) or (
        suffix == ".gpkg" and is_own_gpkg(path)
    )


def _raster_role(path: Path) -> Role:
    with open_raster(path) as raster:
        if raster.dataset.count >= 3:
            return "picture"
        if mentions(path.stem, _RATES) or unit_in(raster.units[0]):
            return "map"
    return "covariate" if mentions(path.stem, _TERRAIN) else "survey"


def _layers_role(stem: str, layers: list[Layer]) -> Role:
    says_outline = mentions(stem, _OUTLINE) and not mentions(stem, vocabulary.NO_SPRAY)
    says_clear = mentions(stem, vocabulary.NO_SPRAY) or vocabulary.is_only(
        stem, vocabulary.KEEP_CLEAR
    )
    areas = [layer for layer in layers if layer.of_dimension(2).any()]
    # A field may be called Creek, so a table of places goes by its columns first.
    if not areas and mentions(stem, vocabulary.KEEP_CLEAR - vocabulary.NO_SPRAY):
        says_clear = not (says_outline or any(map(_names_weeds, (stem, *_columns(layers)))))
    if says_clear:
        return "no_spray"
    if any(_has_rates(layer, stem) for layer in areas):
        return "map"
    if mentions(stem, word_set("example examples")):
        return "examples"
    if says_outline:
        return "boundary"
    points = sum(
        len(it.table) * has_positions(it) if it.shapes is None else it.of_dimension(0).sum()
        for it in layers
    )
    if points >= MIN_PLACES:
        return "survey"
    if areas:
        is_many = sum(layer.of_dimension(2).sum() for layer in areas) > _MANY_OUTLINES
        is_rated = any(classes_named(layer.table) for layer in areas)
        return "survey" if is_many or is_rated or mentions(stem, _WEEDS) else "boundary"
    if all(layer.shapes is None for layer in layers):
        return "survey" if points else "join"
    lines = [it.shapes[it.of_dimension(1)] for it in layers if it.shapes is not None]
    return "boundary" if any(_goes_round(line) for own in lines for line in own) else "no_spray"


def _columns(layers: list[Layer]) -> list[str]:
    return [name for layer in layers for name in layer.table.names]


def _names_weeds(name: str) -> bool:
    return mentions(name, COUNT | _SCOUTING) or bool(weeds_in(name))


def _has_rates(layer: Layer, stem: str) -> bool:
    numeric = layer.table.numeric_names()
    if numeric and (mentions(stem, _PRESCRIPTION) or mentions(layer.name, _PRESCRIPTION)):
        return True
    return any(mentions(name, _RATES) or unit_in(name) for name in numeric)


def _goes_round(line: shapely.Geometry) -> bool:
    first, *_, last = shapely.points(shapely.get_coordinates(line))
    return bool(first.distance(last) < line.length / 4)


def _ground(layers: list[Layer]) -> shapely.Geometry | None:
    """The ground that some layers' shapes go round, in degrees, if they say where they lie."""
    hulls = []
    for layer in layers:
        with suppress(InputError):
            if layer.shapes is not None and (place := place_layer(layer, FileHints(), Remarks())):
                moved = shapely.transform(layer.shapes, lambda xy, it=place: it.moved(xy, WGS84))
                hulls += [it for it in shapely.convex_hull(moved) if it and it.is_valid]
    return shapely.union_all(hulls) if hulls else None
