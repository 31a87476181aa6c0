"""Settings for spraying by rule."""

from __future__ import annotations

from typing import Any, Self

import pydantic

from prescription.base.errors import InputError
from prescription.base.options import Names, Options, option
from prescription.decision.rule import THRESHOLD, Rule, read_class_doses, read_threshold


class RuleOptions(Options):
    """Spray by a threshold or by classes, with no crop or price."""

    title = "By rule"

    spray_above: float | str | None = option(
        None,
        "Spray the label rate where weeds pass this, with no crop or price: any, a density, a "
        "cover such as 2%, or a class such as low.",
        metavar="any|PER_M2|COVER%",
        measure=THRESHOLD,
    )
    class_rates: Names = option(
        None,
        "Spray each class at its share of the label rate, with no crop or price: "
        "low=0,medium=60%,high=100%.",
        metavar="NAME=RATE,...",
        instead_of="spray_above",
    )
    spray_chance: float = option(
        0.25,
        "By rule, between samples: spray where the threshold has at least this chance of being "
        "passed. Lower it to miss fewer weeds.",
        metavar="SHARE",
        gt=0,
        lt=1,
    )

    @pydantic.field_validator("spray_above", mode="before")
    @classmethod
    def _threshold(cls, value: Any) -> Any:
        return read_threshold(value) if isinstance(value, str | int | float) else value

    @pydantic.model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.spray_above is not None and self.class_rates is not None:
            raise InputError(
                "{--spray-above} and {--class-rates} are two rules. Keep one.", "class_rates"
            )
        return self

    @property
    def by_rule(self) -> bool:
        """Whether doses are chosen by rule, and not by profit."""
        return self.spray_above is not None or self.class_rates is not None

    def rule_for(self, carrier_l_ha: float) -> Rule:
        """The rule, where so much tank mix gives the label dose."""
        if self.class_rates is None:
            return Rule(None if self.spray_above is None else read_threshold(self.spray_above))
        return Rule(class_doses=read_class_doses(self.class_rates, carrier_l_ha))
