"""Plan where to count in a field, and a short walk round the points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from prescription.base.arrays import Floats, Ints
from prescription.base.field import Field
from prescription.base.messages import Remarks
from prescription.base.options import flag_of
from prescription.files.fields.reading import field_of
from prescription.scouting.designs.area import DesignPoints, SamplingArea
from prescription.scouting.designs.choice import place
from prescription.scouting.earlier_data import Earlier, read_earlier
from prescription.scouting.options import USERS_OF, PlanOptions

_MOST_PASSES = 12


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


_FEWEST_FOR_A_MAP = 30


@dataclass(frozen=True, eq=False)
class ScoutingPlan:
    """The points of a design, in walking order."""

    field: Field
    design: str
    points: DesignPoints
    quadrat_m2: float
    earlier: Earlier
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def lon_lat(self) -> list[list[float]]:
        """Each point, to a centimetre."""
        return np.column_stack(self.field.frame.from_local(*self.points.xy_m.T)).round(7).tolist()

    def summary(self) -> dict[str, Any]:
        """What `weedrx plan --json` prints."""
        return {
            "field": self.field.name,
            "design": self.design,
            "area_ha": self.field.area_ha,
            "quadrat_m2": self.quadrat_m2,
            "walk_m": round(length_m(self.points.xy_m), 1),
            "points": self.lon_lat,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def plan_scouting(options: PlanOptions) -> ScoutingPlan:
    """Lay a design over the field of `options.boundary`."""
    remarks = Remarks()
    field = field_of(options, remarks)
    for key, designs in USERS_OF.items():
        if key in options.model_fields_set and options.design not in designs:
            remarks.warn(
                "{flag} was not used: it is for {--design} {designs}.",
                flag=flag_of(key),
                designs=", ".join(designs),
            )
    earlier = read_earlier(options, field, remarks)
    placed = place(
        options.design,
        SamplingArea.of(field, options.units),
        options.points,
        np.random.default_rng(options.seed),
        options,
        earlier_map=earlier.guide,
        counts_so_far=earlier.estimate,
    )
    if options.points < _FEWEST_FOR_A_MAP and options.design != "next":
        remarks.warn(
            "Under {fewest_for_a_map} counts can give a field's mean, but hardly a map.",
            fewest_for_a_map=_FEWEST_FOR_A_MAP,
        )
    if earlier.survey and earlier.survey.quadrat_m2 is None:
        remarks.warn(
            "{earlier} holds densities, not counts, so the sheet has only the new points. "
            "Add their densities to that file, and build from it.",
            earlier=options.earlier,
        )
    return ScoutingPlan(
        field,
        options.design,
        _in_walking_order(placed),
        options.quadrat_m2,
        earlier,
        (*remarks.notes, *placed.notes),
        tuple(remarks.warnings),
    )


def _in_walking_order(placed: DesignPoints) -> DesignPoints:
    order = walking_order(placed.xy_m)
    return DesignPoints(
        placed.xy_m[order],
        None if placed.weights is None else placed.weights[order],
        {name: [column[at] for at in order] for name, column in placed.labels.items()},
        placed.notes,
    )
