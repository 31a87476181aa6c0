"""Working out a job's settings from a survey and the files beside it."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from prescription.archive import is_clutter
from prescription.errors import InputError
from prescription.job.field import FieldOptions
from prescription.job.survey import SurveyOptions
from prescription.places.vocabulary import BOUNDARY, NO_SPRAY
from prescription.remarks import names
from prescription.survey.counts import count_column
from prescription.survey.reading import SurveyReading, read_positions, read_survey
from prescription.tables import vocabulary
from prescription.tables.files import MAP_SUFFIXES

_BOUNDARY_WORDS = BOUNDARY - {"field", "fields"}
_DITCH_WORDS = frozenset(["ditch", "ditches", "well", "wells", "pond", "ponds", "creek", "stream"])
# With these stand-ins the reading goes on, so that one run finds every open question.
_STAND_INS = {
    "quadrat": 1.0,
    "species": "total",
    "absent": "zero",
    "date": "all",
    "date_order": "dmy",
    "decimal": "point",
    "field": "all",
    "buffer": 1.0,
}
_ASKED = {*_STAND_INS, "value", "crs", "origin", "sheet", "x_column", "classes", "join_on"}

Group = TypeVar("Group", SurveyOptions, FieldOptions)


@dataclass(frozen=True)
class Discovery:
    """What could be worked out, and what only the user can say.

    Attributes:
        settings: Job keys that were found, not given.
        questions: For each key that must be set before a build, why.
        scouting: The survey as read, if no question is open.
    """

    settings: dict[str, object]
    questions: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    scouting: SurveyReading | None = None


def find_neighbours(path: Path, options: FieldOptions) -> Discovery:
    """The boundary and no-spray files beside a survey, going by their names."""
    files = [
        other
        for other in sorted(path.parent.iterdir())
        if other.suffix.lower() in (*MAP_SUFFIXES, ".json", ".zip")
        and other.stem != path.stem
        and not is_clutter(other.name)
    ]
    zones = [f for f in files if vocabulary.mentions(f.stem, NO_SPRAY | _DITCH_WORDS)]
    outlines = [
        file
        for file in files
        if file not in zones
        and (
            vocabulary.key(file.stem) in BOUNDARY or vocabulary.mentions(file.stem, _BOUNDARY_WORDS)
        )
    ]
    settings: dict[str, object] = {}
    questions, notes = {}, []
    if not options.boundary and len(outlines) > 1:
        questions["boundary"] = f"Any of {names(f.name for f in outlines)} could be the boundary."
    elif not options.boundary and outlines:
        settings["boundary"] = outlines[0]
        notes.append(f"Took {outlines[0]} as the boundary, going by its name.")
    if not options.no_spray and zones:
        settings["no_spray"] = tuple(zones)
        notes += [f"Took {zone} as no-spray zones, going by its name." for zone in zones]
    return Discovery(settings, questions, tuple(notes), ())


def examine(path: Path, options: SurveyOptions, where: FieldOptions) -> Discovery:
    """Read a survey as a build would. What a setting can settle is a question, not an error."""
    beside = find_neighbours(path, where) if path.exists() else Discovery({}, {}, (), ())
    settings, questions = dict(beside.settings), dict(beside.questions)
    where = _with(where, settings)
    scouting = None
    while scouting is None:
        try:
            scouting = read_survey(path, options, where)
        except InputError as error:
            key = error.setting or ""
            was_given = getattr(options, key, None) or getattr(where, key, None)
            if key not in _ASKED or was_given:
                if questions:  # It may be only a stand-in's doing.
                    break
                raise
            questions[key] = str(error)
            if key not in _STAND_INS:
                break
            options, where = (
                _with(options, {key: _STAND_INS[key]}),
                _with(where, {key: _STAND_INS[key]}),
            )
    if not (options.value or options.species):
        with contextlib.suppress(InputError):
            settings["value"] = count_column(read_positions(path, options)[0], options)
    if scouting is None or questions:
        return Discovery(settings, questions, beside.notes, ())
    return Discovery(settings, {}, beside.notes + scouting.notes, scouting.warnings, scouting)


def _with(group: Group, values: dict[str, object]) -> Group:
    return group.model_copy(update={k: v for k, v in values.items() if hasattr(group, k)})
