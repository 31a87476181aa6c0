"""Finding a field's boundary and no-spray files beside its survey, going by their names."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from prescription.archive import is_clutter
from prescription.places.vocabulary import BOUNDARY, NO_SPRAY, WATER
from prescription.tables.files import MAP_SUFFIXES, TABLE_SUFFIXES
from prescription.tables.vocabulary import key, mentions

_ZONE_WORDS = NO_SPRAY | WATER
_BOUNDARY_WORDS = BOUNDARY - {"field", "fields"}


@dataclass(frozen=True)
class Neighbours:
    """The files that could each be the boundary, and those that are no-spray zones."""

    boundaries: tuple[Path, ...]
    zones: tuple[Path, ...]


def find_neighbours(survey: Path, boundary: Path | None = None) -> Neighbours:
    """The files beside a survey, other than a known `boundary`, whose names say what they are."""
    known = boundary and boundary.resolve()
    files = [
        file
        for file in sorted(survey.parent.iterdir())
        if file.stem != survey.stem and may_hold_shapes(file) and file.resolve() != known
    ]
    zones = [file for file in files if mentions(file.stem, _ZONE_WORDS)]
    outlines = [file for file in files if _names_boundary(file.stem)]
    # "Mill pond boundary" is the field's, unless another file is.
    plain = [file for file in outlines if file not in zones]
    boundaries = plain if plain or known else outlines
    return Neighbours(tuple(boundaries), tuple(it for it in zones if it not in boundaries))


def may_hold_shapes(file: Path) -> bool:
    """By its name. A sheet must be called just "wells": pond_field.csv may be another survey."""
    suffix = file.suffix.lower()
    is_plain = suffix in TABLE_SUFFIXES and key(file.stem) in _ZONE_WORDS | _BOUNDARY_WORDS
    return not is_clutter(file.name) and (is_plain or suffix in (*MAP_SUFFIXES, ".json", ".zip"))


def _names_boundary(stem: str) -> bool:
    says_so = key(stem) in BOUNDARY or mentions(stem, _BOUNDARY_WORDS)
    return says_so and not mentions(stem, NO_SPRAY)
