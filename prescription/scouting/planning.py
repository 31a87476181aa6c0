"""From a boundary to a scouting plan in walking order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prescription.arrays import Floats
from prescription.cells import Cells
from prescription.density import estimate_density
from prescription.density.result import CountEstimate
from prescription.errors import InputError
from prescription.field import M2_PER_HA, Field
from prescription.job.survey import PointOptions, SurveyOptions
from prescription.mapping import read_covariates
from prescription.remarks import Remarks
from prescription.scouting.designs import place
from prescription.scouting.ground import Ground, Placement
from prescription.scouting.options import PlanOptions
from prescription.scouting.walk import length_m, walking_order
from prescription.survey import read_field, read_survey

DEFAULT_QUADRAT_M2 = 0.25
FEWEST_FOR_A_MAP = 30
_CELLS_FOR_NEXT = 40_000


@dataclass(frozen=True, eq=False)
class ScoutingPlan:
    """The points of a design, in walking order."""

    field: Field
    design: str
    placement: Placement
    quadrat_m2: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def lon_lat(self) -> list[list[float]]:
        """Each point, to a centimetre."""
        return (
            np.column_stack(self.field.frame.from_local(*self.placement.xy_m.T)).round(7).tolist()
        )

    def summary(self) -> dict[str, Any]:
        """What `weedrx plan --json` prints."""
        return {
            "field": self.field.name,
            "design": self.design,
            "area_ha": self.field.area_ha,
            "quadrat_m2": self.quadrat_m2,
            "walk_m": round(length_m(self.placement.xy_m), 1),
            "points": self.lon_lat,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def plan_scouting(options: PlanOptions) -> ScoutingPlan:
    """Lay a design over the field of `options.boundary`."""
    reading = read_field(options, crs=options.crs, origin=options.origin)
    field, remarks = reading.field, Remarks(list(reading.notes), list(reading.warnings))
    earlier_map = counts_so_far = None
    if options.earlier and options.design == "guided":
        earlier_map = read_earlier_map(options.earlier, options.value, field, options, remarks)
    elif options.earlier and options.design == "next":
        counts_so_far = _estimate(options.earlier, options, field, remarks)
    elif options.earlier:
        raise InputError("--earlier is for the designs guided and next.", "earlier")
    placed = place(
        options.design,
        Ground.of(field),
        options.points,
        np.random.default_rng(options.seed),
        options,
        earlier_map=earlier_map,
        counts_so_far=counts_so_far,
    )
    if options.points < FEWEST_FOR_A_MAP and options.design != "next":
        remarks.warn(f"Under {FEWEST_FOR_A_MAP} counts can give a field's mean, but hardly a map.")
    return ScoutingPlan(
        field,
        options.design,
        _in_walking_order(placed),
        options.quadrat or DEFAULT_QUADRAT_M2,
        (*remarks.notes, *placed.notes),
        tuple(remarks.warnings),
    )


def read_earlier_map(
    path: Path, column: str | None, field: Field, options: PointOptions, remarks: Remarks
) -> Callable[[Floats], Floats]:
    """A build folder's density, a raster or a survey, as a function of local points."""
    if path.is_dir():
        path, column = path / "density.tif", column or "1"
    source = f"{path}:{column}" if column else path
    layers = read_covariates([source], field.frame.crs, field.boundary.bounds, options=options)
    remarks.absorb(Remarks(list(layers.notes), list(layers.warnings)))
    return lambda xy_m: layers.at(xy_m)[:, 0]


def _estimate(path: Path, options: PlanOptions, field: Field, remarks: Remarks) -> CountEstimate:
    shared = {
        key: getattr(options, key) for key in (*PointOptions.model_fields, "value", "quadrat")
    }
    scouting = read_survey(path, SurveyOptions(**shared), options)
    remarks.absorb(Remarks(list(scouting.notes), list(scouting.warnings)))
    cell_m = max((field.area_ha * M2_PER_HA / _CELLS_FOR_NEXT) ** 0.5, 1.0)
    return estimate_density(scouting.surveys[0], Cells.of(scouting.field, cell_m))


def _in_walking_order(placed: Placement) -> Placement:
    order = walking_order(placed.xy_m)
    return Placement(
        placed.xy_m[order],
        None if placed.weights is None else placed.weights[order],
        {name: [column[at] for at in order] for name, column in placed.labels.items()},
        placed.notes,
    )
