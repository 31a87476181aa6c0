"""The task map: what a terminal meters, and where."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from shapely import MultiPolygon

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field as Field  # The package offers these two as well.
from prescription.base.frame import LocalFrame as LocalFrame
from prescription.base.messages import names
from prescription.base.units import UnitSystem
from prescription.taskmap.layouts import OFF_MAP, Layout, Passes
from prescription.taskmap.recipe import Recipe
from prescription.taskmap.sprayer import Sprayer

RateUnit = Literal["l/ha", "kg/ha", "count/ha"]
Metered = Literal["tank mix", "product", "unknown"]


@dataclass(frozen=True, eq=False)
class ProfitCurves:
    """What each piece of a map is expected to earn at each rate that the machine can deliver.

    Attributes:
        rates: Ascending, from 0, in the map's unit.
        profit_per_ha: Shape (pieces, rates); 0 for a piece with no sprayable ground.
        currency: The unit of the money.
    """

    rates: Floats
    profit_per_ha: Floats
    currency: str


@dataclass(frozen=True, eq=False)
class TaskMap:
    """A rate for each piece of `layout`, and the field whose keep-out ground overrules it.

    Attributes:
        name: The task's name.
        field: Boundary and no-spray ground. For a map that came without a boundary, its outline.
        layout: The pieces, in the local metres of `field.frame`.
        rates: One for each piece, finite and not negative, in `rate_unit`.
        rate_unit: Always metric; other units exist only in files and on screens.
        metered: Whether the rates are of tank mix or of undiluted product.
        product: The name under which the terminal shows what it applies.
        label_rate: The rate that delivers the label dose. No rate exceeds it.
        recipe: What goes in the tank.
        sprayer: The machine that the map was sized to.
        passes: The passes that the map was laid along.
        curves: The expected profit of each piece.
        has_boundary: False if `field` is only the outline of a map that came without one.
        overruled_unit: The unit that the map's file names, if the user gave another.
        units: The units that its maker works in, and so the default for files and screens.
        margin_m: For a map of spots, how far every weed lies inside its sprayed ground. Fitting
            and resampling may then spray more, but never leave a weed out.
        zeroed: Ground that the user edited to 0, in local metres. Nothing may raise it.
    """

    name: str
    field: Field
    layout: Layout
    rates: Floats
    rate_unit: RateUnit
    metered: Metered = "unknown"
    product: str = ""
    label_rate: float | None = None
    recipe: Recipe | None = None
    sprayer: Sprayer | None = None
    passes: Passes | None = None
    curves: ProfitCurves | None = None
    has_boundary: bool = True
    overruled_unit: str = ""
    units: UnitSystem = "metric"
    margin_m: float | None = None
    zeroed: MultiPolygon | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", np.asarray(self.rates, np.float64))
        for key, kind in (("rate_unit", RateUnit), ("metered", Metered), ("units", UnitSystem)):
            if (value := getattr(self, key)) not in get_args(kind):
                raise InputError(
                    "The {key} of map {name!r} is {value!r}. It must be one of {choices}.",
                    key=key,
                    name=self.name,
                    value=value,
                    choices=names(get_args(kind)),
                )
        curves = self.curves
        if curves and curves.profit_per_ha.shape != (self.layout.size, len(curves.rates)):
            raise InputError(
                "Map {name!r} needs a profit for each piece at each rate.", name=self.name
            )
        if self.rates.shape != (self.layout.size,):
            raise InputError(
                "Map {name!r} has {rates} rates for {pieces} pieces.",
                name=self.name,
                rates=self.rates.size,
                pieces=self.layout.size,
            )
        highest = self.rates.max(initial=0)
        if not (self.rates.min(initial=0) >= 0 and np.isfinite(highest)):
            raise InputError("Map {name!r} holds a negative or non-finite rate.", name=self.name)
        if self.label_rate is not None and not highest <= self.label_rate:
            raise InputError(
                "Map {name!r} asks for {highest:g} {rate_unit}, more than the label rate of "
                "{label_rate:g} {rate_unit}.",
                name=self.name,
                highest=highest,
                rate_unit=self.rate_unit,
                label_rate=self.label_rate,
            )

    def rates_at(self, x_m: ArrayLike, y_m: ArrayLike) -> Floats:
        """The rate at each local point: 0 on keep-out ground and off the map."""
        x, y = np.broadcast_arrays(np.asarray(x_m, np.float64), np.asarray(y_m, np.float64))
        piece = self.layout.locate(x, y)
        return np.where((piece != OFF_MAP) & self.field.may_spray(x, y), self.rates[piece], 0.0)


def require_sprayable(taskmap: TaskMap) -> None:
    """Refuse a map whose rates are not certainly litres, such as one for seed or fertiliser."""
    if taskmap.rate_unit != "l/ha":
        raise InputError(
            "Map {name!r} is in {rate_unit}, so it is for seed or a solid, and cannot be sprayed "
            "as litres. Choose a map, {--task} or {--product} in litres.",
            name=taskmap.name,
            rate_unit=taskmap.rate_unit,
        )
    if taskmap.overruled_unit:
        raise InputError(
            "The file of map {name!r} says that its rates are in {overruled_unit}, and "
            "{--rate-unit} says otherwise, so it is not sprayed. Leave out {--rate-unit}, or "
            "correct the file.",
            "rate_unit",
            name=taskmap.name,
            overruled_unit=taskmap.overruled_unit,
        )
