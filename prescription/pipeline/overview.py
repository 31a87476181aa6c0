"""What a job's files hold, as far as each can be read, and the questions that they leave open.

A build stops at the first fault. This goes on, so that a page can draw all that is sound and ask
everything at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely

from prescription.base.arrays import Floats
from prescription.base.errors import InputError, errors_in
from prescription.base.field import Field, polygons_of
from prescription.base.frame import WGS84
from prescription.base.messages import Message, Remarks, choices_in
from prescription.files.fields.shapes import place_layer
from prescription.files.layers import read_layers
from prescription.files.options import FileHints
from prescription.files.positions.columns import Positions
from prescription.files.raster import is_raster
from prescription.files.tables import numerals
from prescription.files.tables.layer import with_written_shapes
from prescription.files.tables.table import Table
from prescription.files.tables.units import area_in_name
from prescription.imagery.patches import classes_named
from prescription.pipeline.conversion import AnyJob, open_map
from prescription.pipeline.file_kinds import holds_patches
from prescription.pipeline.inputs import read_inputs
from prescription.pipeline.recognition import is_picture
from prescription.survey import read_field, read_survey
from prescription.survey.columns import is_quadrat_area, may_be_values
from prescription.survey.counts import count_column
from prescription.survey.ratings import classes_in
from prescription.survey.reading import read_positions

Source = Literal["samples", "patches", "picture", "raster", "map"]

_MOST_SHAPES = 3000


@dataclass
class Overview:
    """What was found. Positions and shapes are in longitude and latitude.

    Attributes:
        source: Where the weeds, or the finished rates, come from.
        entries: What was written at each sample, by column.
        patches: Outlines of weeds, each with its class or "".
        classes: The classes of weediness in the files, lowest first.
        greatest_m2: The greatest density that was counted.
        choices: For a setting, the names that the files offer.
        questions: Settings that the files need and do not have.
        problems: Errors, including those that ask for one of `questions`.
    """

    source: Source | None = None
    ground: Field | None = None
    samples: Floats = field(default_factory=lambda: np.empty((0, 2)))
    entries: dict[str, list[str]] = field(default_factory=dict)
    patches: list[tuple[shapely.Geometry, str]] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    greatest_m2: float | None = None
    choices: dict[str, list[str]] = field(default_factory=dict)
    questions: list[str] = field(default_factory=list)
    problems: list[InputError] = field(default_factory=list)
    remarks: list[Message] = field(default_factory=list)


def overview_of(job: AnyJob) -> Overview:
    """Read each of a job's files as far as it can be read."""
    seen = Overview()
    if job.boundary:
        _look_at_field(job, seen)
    if job.map:
        seen.source = "map"
        with _noting(job, seen, "map"):
            taskmap, warnings = open_map(job.map, job)
            seen.ground, seen.remarks = taskmap.field, list(warnings)
        for key in ("task", "product", "rate_column"):
            _offer(seen, job, key, lambda it: open_map(it.map or Path(), it))
    elif job.survey:
        with suppress(InputError):  # The build's own reader explains, below.
            _look_at_weeds(job.survey, job, seen)
        with _noting(job, seen, "survey"):
            ground, _, notes, cautions = read_inputs(job.build)
            seen.ground, seen.remarks = ground or seen.ground, [*notes, *cautions]
            if seen.source == "samples" and not job.detections:
                _measure_samples(job.survey, job, seen)
    seen.questions = list(dict.fromkeys(seen.questions))
    return seen


def own_outline(job: AnyJob) -> tuple[str, shapely.MultiPolygon]:
    """The name of the job's field, and one outline in degrees that can stand for its boundary file.

    Whatever that file keeps clear is a hole in the outline.
    """
    alone = job.model_copy(update={"no_spray": (), "edge_buffer": 0.0})
    bare = buffered = read_field(alone).field
    with suppress(InputError):  # A well has no area without its buffer.
        bare = read_field(alone.model_copy(update={"buffer": 0.0})).field
    # The buffer is added to holes again, so only that round points and lines is cut out.
    thin = buffered.no_spray.difference(bare.exclusions.buffer(1.01 * job.buffer + 0.1))
    outline = polygons_of(bare.sprayable.difference(thin))
    return bare.name, bare.frame.shapes_from_local(outline)


def is_question(error: InputError, job: AnyJob) -> bool:
    """Whether an error only asks for a setting that has not been given yet."""
    asks = error.setting in AnyJob.model_fields and error.setting not in job.model_fields_set
    return asks and error.setting not in ("survey", "out")


@contextmanager
def _noting(job: AnyJob, seen: Overview, setting: str) -> Iterator[None]:
    """Note an error of the block, which reads the file of `setting`."""
    try:
        with errors_in(job.units):
            yield
    except InputError as error:
        error.setting = error.setting or setting
        if all(str(error) != str(other) for other in seen.problems):
            seen.problems.append(error)
        if is_question(error, job):
            seen.questions.append(error.setting)
        if choices := choices_in(error.message):
            seen.choices.setdefault(error.setting, choices)


def _offer(seen: Overview, job: AnyJob, key: str, read: Callable[[AnyJob], Any]) -> None:
    """Keep the choices of a question that has been answered, by asking it again."""
    if getattr(job, key):
        try:
            read(job.model_copy(update={key: None}))
        except InputError as error:
            if error.setting == key and (choices := choices_in(error.message)):
                seen.choices[key] = choices


def _look_at_field(job: AnyJob, seen: Overview) -> None:
    with suppress(InputError):  # Bad zones must not hide the boundary.
        plain = read_field(job.model_copy(update={"no_spray": (), "spray_inside": None}))
        seen.ground = plain.field
        for warning in map(Message, plain.warnings):
            if warning.setting == "spray_inside":
                seen.choices["spray_inside"] = choices_in(warning)
    # Samples may settle what the boundary alone leaves open, such as its coordinate system.
    with _noting(job, seen, "boundary") if not job.survey else suppress(InputError):
        reading = read_field(job)
        seen.ground = reading.field
        seen.remarks = [Message(text) for text in (*reading.notes, *reading.warnings)]
    if job.survey and not seen.ground:
        asked = Overview()
        with _noting(job, asked, "boundary"):
            read_field(job)
        if "field" in asked.choices:
            seen.choices["field"], seen.questions = asked.choices["field"], asked.questions
    _offer(seen, job, "field", read_field)


def _look_at_weeds(path: Path, job: AnyJob, seen: Overview) -> None:
    if is_raster(path):
        seen.source = "picture" if is_picture(path) or job.finds_weeds else "raster"
    elif holds_patches(path, job):
        seen.source = "patches"
        _look_at_patches(path, job, seen)
    else:
        seen.source = "samples"
        _look_at_samples(read_positions(path, job)[0], job, seen)
        _offer(seen, job, "species", lambda it: read_survey(path, it, class_order=()))


def _look_at_patches(path: Path, job: AnyJob, seen: Overview) -> None:
    labels: list[str] = []
    for layer in map(with_written_shapes, read_layers(path, job)):
        layer = layer.take(layer.of_dimension(2))
        if layer.shapes is None or not len(layer.table):
            continue
        own = classes_named(layer.table) or [""] * len(layer.table)
        labels += own
        place = place_layer(layer, FileHints.of(job), Remarks())
        if place and len(seen.patches) + len(own) <= _MOST_SHAPES:
            shapes = shapely.transform(layer.shapes, lambda xy, it=place: it.moved(xy, WGS84))
            seen.patches += zip(shapes, own, strict=True)
    seen.classes = classes_in(labels)


def _look_at_samples(found: Positions, job: AnyJob, seen: Overview) -> None:
    table, step = found.table, len(found.xy) // _MOST_SHAPES + 1
    columns = [it for it in table.names if it not in found.columns and _holds_weeds(table, it)]
    seen.choices["value"] = columns
    named = (table.find(it) for it in (job.value or "").replace("+", ",").split(","))
    chosen = [it for it in named if it]
    if not (job.value or job.detections):
        try:
            chosen = [count_column(found, job)]
        except InputError:
            seen.questions += ["value"] * bool(columns)
    shown = chosen or columns[:6]
    has_area = job.quadrat or any(map(is_quadrat_area, table.names))
    counts = [it for it in shown if table.holds(it, numerals.is_number) and not area_in_name(it)]
    if "value" in seen.questions and counts and not has_area:
        seen.questions.append("quadrat")
    worded = (it for it in shown if not table.holds(it, numerals.is_number))
    seen.classes = classes_in([text for it in worded for text in table.texts(it)])
    if place := found.placement(FileHints.of(job)):
        degrees = place.moved(found.xy[::step], WGS84)
        if np.isfinite(degrees).all():
            seen.samples = degrees
            seen.entries = {name: table.texts(name)[::step] for name in shown}


def _holds_weeds(table: Table, name: str) -> bool:
    is_filled = table.holds(name, numerals.is_number) or classes_in(table.texts(name))
    return may_be_values(table, name) and bool(is_filled)


def _measure_samples(path: Path, job: AnyJob, seen: Overview) -> None:
    surveys = read_survey(path, job, class_order=job.needs.class_order).surveys
    ratings = [survey.ratings for survey in surveys if survey.ratings]
    if ratings:
        seen.classes = list(dict.fromkeys(name for it in ratings for name in it.names[1:]))
    if all(it.bounds_m2 is not None for it in ratings):
        seen.greatest_m2 = max(float(survey.density_m2.max()) for survey in surveys)
