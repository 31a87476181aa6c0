"""Plan where to count in a field, and a short walk round the points."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prescription.base.arrays import Floats, Ints
from prescription.base.errors import errors_in
from prescription.base.field import Field
from prescription.base.messages import Message, Remarks, as_notes, as_warnings, flag
from prescription.base.options import files_of
from prescription.base.output import check_folder, sparing, staged_folder
from prescription.base.units import UnitSystem
from prescription.files.fields.reading import field_of
from prescription.scouting.designs.area import DesignPoints, SamplingArea
from prescription.scouting.designs.placement import place
from prescription.scouting.earlier_data import Earlier, read_earlier
from prescription.scouting.options import DESIGNS_USING, PlanOptions

_MOST_PASSES = 12
_FEWEST_FOR_A_MAP = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoutingPlan:
    """Where to count in a field. Every sequence is in walking order.

    Attributes:
        lon_lat: The points, to a centimetre, with shape (points, 2).
        weights: The share of the field that each point stands for; None if all are equal.
        labels: Further columns of the sheet: each point's stratum, or its group at each stage.
        quadrat_m2: The area to search at each point.
        walk_m: The length of the walk, in straight lines.
        covariate: The map that guided the design, as the setting `covariate` of a build takes it.
    """

    field: Field
    design: str
    lon_lat: Floats
    weights: Floats | None
    labels: Mapping[str, list[str]]
    quadrat_m2: float
    walk_m: float
    covariate: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _options: PlanOptions = dataclasses.field(repr=False)
    _points: DesignPoints = dataclasses.field(repr=False)
    _earlier: Earlier = dataclasses.field(repr=False)

    def summary(self) -> dict[str, Any]:
        """What `weedrx plan --json` prints."""
        return {
            "field": self.field.name,
            "design": self.design,
            "area_ha": self.field.area_ha,
            "quadrat_m2": self.quadrat_m2,
            "walk_m": self.walk_m,
            "points": self.lon_lat.tolist(),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def write(self, folder: Path | str, *, force: bool = False) -> None:
        """Write sheet.csv, points.gpx, points.kml and plan.png, whole or not at all."""
        from prescription.scouting.files import PLAN_FILES, write_plan

        with sparing(path for path in files_of(self._options) if path.is_file()):
            check_folder(Path(folder), force=force, names=PLAN_FILES)
            with staged_folder(Path(folder), force=force) as stage:
                write_plan(stage, self.field, self._points, self._earlier.survey, self._options)


def plan_scouting(options: PlanOptions) -> ScoutingPlan:
    """Lay a design over the field of `options.boundary`, as `weedrx plan` does."""
    with errors_in(options.units):
        return _plan(options)


def walking_order(xy_m: Floats) -> Ints:
    """An open path from the south-west: nearest neighbours, then crossings undone (2-opt)."""
    points = xy_m[:, 0] + 1j * xy_m[:, 1]
    order = np.empty(len(points), np.intp)
    order[0], left = xy_m.sum(axis=1).argmin(), np.ones(len(points), bool)
    for at in range(1, len(points)):
        left[order[at - 1]] = False
        order[at] = np.where(left, np.abs(points - points[order[at - 1]]), np.inf).argmin()
    for _ in range(_MOST_PASSES):
        if not _shorten(points, order):
            break
    return order


def length_m(xy_m: Floats) -> float:
    """The length of the path through points in their order."""
    return float(np.hypot(*np.diff(xy_m, axis=0).T).sum())


def _shorten(points: np.typing.NDArray[np.complex128], order: Ints) -> bool:
    """Reverse, in place, each stretch of the path whose reversal shortens it."""
    path, improved = points[order], False
    for first in range(1, len(path) - 1):
        rest = path[first:]
        saved_m = abs(rest[0] - path[first - 1]) - np.abs(rest - path[first - 1])
        saved_m[:-1] += np.abs(np.diff(rest)) - np.abs(rest[1:] - rest[0])
        if saved_m[last := int(saved_m.argmax())] > 1e-6:
            for sequence in (path, order):
                sequence[first : first + last + 1] = sequence[first : first + last + 1][::-1]
            improved = True
    return improved


def _plan(options: PlanOptions) -> ScoutingPlan:
    remarks = Remarks()
    field = field_of(options, remarks)
    for key, designs in DESIGNS_USING.items():
        if key in options.model_fields_set and options.design not in designs:
            remarks.warn(
                "{unused} was not used: it is for {--design} {designs}.",
                unused=flag(key),
                designs=", ".join(designs),
            )
    earlier = read_earlier(options, field, remarks)
    placed = place(
        options.design,
        SamplingArea.of(field),
        options.points,
        np.random.default_rng(options.seed),
        options,
        earlier_map=earlier.guide,
        counts_so_far=earlier.estimate,
    )
    if options.points < _FEWEST_FOR_A_MAP and options.design != "next":
        remarks.warn(
            "Under {fewest} counts can give a field's mean, but hardly a map.",
            fewest=_FEWEST_FOR_A_MAP,
        )
    if earlier.survey and earlier.survey.quadrat_m2 is None:
        remarks.warn(
            "{earlier} holds densities or ratings, not counts, so the sheet has only the new "
            "points. Add theirs to that file, and build from it.",
            earlier=options.earlier,
        )
    points = _in_walking_order(placed, options.units)
    return ScoutingPlan(
        field=field,
        design=options.design,
        lon_lat=np.column_stack(field.frame.from_local(*points.xy_m.T)).round(7),
        weights=points.weights,
        labels=points.labels,
        quadrat_m2=options.quadrat_m2,
        walk_m=round(length_m(points.xy_m), 1),
        covariate=earlier.covariate,
        notes=as_notes((*remarks.notes, *placed.notes), options.units),
        warnings=as_warnings(remarks.warnings, options.units),
        _options=options,
        _points=points,
        _earlier=earlier,
    )


def _in_walking_order(placed: DesignPoints, units: UnitSystem) -> DesignPoints:
    """Sort the points, and word labels such as "nest 20 m" in the user's units."""

    def text(label: str) -> str:
        return str(label.replaced(units=units)) if isinstance(label, Message) else label

    order = walking_order(placed.xy_m)
    return DesignPoints(
        placed.xy_m[order],
        None if placed.weights is None else placed.weights[order],
        {name: [text(column[at]) for at in order] for name, column in placed.labels.items()},
        placed.notes,
    )
