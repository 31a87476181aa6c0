"""Settings for the sprayer, the doses that it may give, and risk."""

from __future__ import annotations

import math
from typing import Any, Literal, Self

import pydantic

from prescription.base import units
from prescription.base.errors import InputError
from prescription.base.options import Options, Sections, option
from prescription.base.options.setting import split_commas

Policy = Literal["variable", "on-off", "uniform"]
Aggregate = Literal["optimum", "density", "mean", "max"]
DEFAULT_MIN_CARRIER_L_HA = 50.0


class MachineOptions(Options):
    """The sprayer and how it is driven."""

    title = "Sprayer"

    sprayer: Literal["pressure", "pwm", "injection"] = option(
        "pressure", "How the boom changes its rate.", metavar="KIND"
    )
    boom: float | None = option(
        None, "Working width. Default: 24 m.", metavar="M", measure=units.LENGTH, gt=0
    )
    sections: Sections | None = option(
        None,
        "Number of equal sections, or their widths from the left. Default: about 3 m each.",
        metavar="N|W1,W2,...",
    )
    speed: float = option(12.0, "Working speed.", metavar="KM_H", measure=units.SPEED, ge=1, le=50)
    turn_down: float | None = option(
        None,
        "The boom's highest rate divided by its lowest. Default: pressure 2, pwm 5, injection 10.",
        metavar="RATIO",
        ge=1,
        le=100,
    )
    settle: float | None = option(
        None,
        "Seconds until a new rate is reached. Default: pressure 2.7, pwm 0.55, injection 20.",
        metavar="S",
        gt=0,
        le=120,
    )
    block_length: float | None = option(
        None,
        "Length of a block along the pass. Default: the settling distance, rounded up to 5 m.",
        metavar="M",
        measure=units.LENGTH,
        ge=0.25,
        le=10_000,
    )
    heading: float | None = option(
        None,
        "Direction of the passes, clockwise from north. Default: the boundary file's own AB line, "
        "or else the way with fewest turns.",
        metavar="DEG",
        ge=-360,
        le=360,
    )
    ab_line: tuple[float, float, float, float] | str | None = option(
        None,
        "Two points on one pass, or the name of an AB line, curve or pivot in the boundary's file.",
        metavar="LON,LAT,LON,LAT|NAME",
        instead_of="heading",
    )

    @pydantic.field_validator("ab_line", mode="before")
    @classmethod
    def _points_or_name(cls, value: Any) -> Any:
        if value is None:
            return None
        parts = split_commas(str(value) if isinstance(value, int | float) else value)
        try:
            numbers = tuple(map(float, parts))
        except (TypeError, ValueError):
            numbers = ()
        if len(numbers) == 4 and all(map(math.isfinite, numbers)):
            return numbers
        if len(numbers) > 1 or not isinstance(value, str | int | float) or not str(value).strip():
            raise ValueError("Write it as LON,LAT,LON,LAT, or give the name of a line")
        return str(value).strip()

    @pydantic.model_validator(mode="after")
    def _one_direction(self) -> Self:
        if self.heading is not None and self.ab_line is not None:
            raise InputError(
                "{--heading} and {--ab-line} both fix the passes. Keep one.", "heading"
            )
        return self


class DoseOptions(Options):
    """Which doses are allowed, and how a block gets its own."""

    title = "Doses"

    carrier: float = option(
        100.0,
        "Water volume: the tank mix that delivers the label rate.",
        metavar="L_HA",
        measure=units.VOLUME_RATE,
        ge=5,
        le=5000,
    )
    min_carrier: float | None = option(
        None,
        "Minimum water volume that the label allows. Default: 50 L/ha.",
        metavar="L_HA",
        measure=units.VOLUME_RATE,
        ge=0,
    )
    min_dose: float = option(
        0.5, "Minimum dose on sprayed ground, as a share of label.", metavar="SHARE", ge=0, le=1
    )
    min_control: float = option(
        0.0,
        "Minimum share of weeds that a dose must kill, against resistance.",
        metavar="SHARE",
        ge=0,
        lt=1,
    )
    policy: Policy = option(
        "variable",
        "What the prescription map holds: any dose that the boom can give, only off and label, "
        "or the best single rate.",
        metavar="POLICY",
    )
    aggregate: Aggregate = option(
        "optimum",
        "A block's dose: the best for all its cells, the best for its mean density, or the mean "
        "or greatest of its cells' own best.",
        metavar="RULE",
    )

    @pydantic.model_validator(mode="after")
    def _enough_water(self) -> Self:
        if self.min_carrier is not None and self.min_carrier > self.carrier:
            raise InputError(
                "{--min-carrier} ({least:.4g}) is more than {--carrier} ({carrier:.4g}), so no "
                "dose has enough water. Raise {--carrier}.",
                "min_carrier",
                least=units.VOLUME_RATE.of(self.min_carrier),
                carrier=units.VOLUME_RATE.of(self.carrier),
            )
        return self

    @property
    def least_carrier_l_ha(self) -> float:
        """`min_carrier`, or its cautious default."""
        default = min(DEFAULT_MIN_CARRIER_L_HA, self.carrier)
        return default if self.min_carrier is None else self.min_carrier


class RiskOptions(Options):
    """How the spread of profit is simulated, and how much it counts."""

    title = "Risk"

    risk_aversion: float = option(
        0.0,
        "Choose the map with the best mean profit less this many standard deviations.",
        metavar="K",
        ge=0,
        le=3,
    )
    realizations: int = option(
        101,
        "How many simulated fields are drawn for the spread of profit.",
        metavar="N",
        ge=11,
        le=5000,
    )
    seed: int = option(0, "Seed of the random numbers.", metavar="N", ge=0)
