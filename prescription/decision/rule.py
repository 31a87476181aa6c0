"""Spraying by rule: a threshold or a rate for each class, as doses above amounts of weed."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from prescription.base.errors import InputError
from prescription.base.messages import Message, names, quoted
from prescription.base.units import DENSITY, VOLUME_RATE, Measure, UnitSystem
from prescription.files.tables import numerals
from prescription.survey.entries import Bounds, class_label, entry_bounds
from prescription.survey.ratings import in_rising_order, is_clean

Amount = Literal["density", "cover", "class"]
"""What a map's numbers are: plants per m², a share of the ground, or the rank of a class."""

ANY = "any"
_PERCENT = re.compile(r"(\d+(?:[.,]\d+)?|\.\d+)\s*(?:%|per ?cent)(?:\s*cover)?")
_ROUNDING = 1e-5  # More than single precision loses, so that 5% is never above 5%.
_OFF = ("0", "off", "none")
_FULL = ("full", "label")
_CLEAN_GROUND = ("background", "outside", "rest", "other")


class _Threshold(Measure):
    """A density, or else text that `read_threshold` takes."""

    def read(self, text: str, system: UnitSystem) -> float | str:  # type: ignore[override]
        is_density = re.match(r"\s*[-+.\d]", text) and not _PERCENT.fullmatch(text.strip().lower())
        return super().read(text, system) if is_density else text


THRESHOLD = _Threshold(DENSITY.metric, DENSITY.us, DENSITY.sizes)


@dataclass(frozen=True)
class Scale:
    """What the numbers of a weed map are, and the classes that it knows.

    Attributes:
        amount: Their kind.
        classes: The least and the most of each class, in those numbers.
        per_count: What 1 stands for in a class that is named by its range, such as 1-5.
    """

    amount: Amount
    classes: Mapping[str, Bounds] = field(default_factory=dict)
    per_count: float = 1.0

    @classmethod
    def of_ranks(cls, class_names: tuple[str, ...]) -> Scale:
        """Classes of which only the order is known. The first means no weeds."""
        return cls("class", {name: (rank, rank) for rank, name in enumerate(class_names)})


@dataclass(frozen=True)
class Step:
    """A dose for ground with more weeds than `above`. Above 0 is any weed at all."""

    above: float
    dose: float


@dataclass(frozen=True)
class Rule:
    """The label dose above a threshold, or a dose for each class.

    Attributes:
        threshold: Plants per m², "any", a cover such as "5%", or the name of a class.
        class_doses: Shares of the label dose, in rising order.
    """

    threshold: float | str | None = None
    class_doses: Mapping[str, float] = field(default_factory=dict)

    @property
    def cover(self) -> float | None:
        """The threshold as a share of the ground, if it is one."""
        match = isinstance(self.threshold, str) and _PERCENT.fullmatch(self.threshold)
        return float(match[1].replace(",", ".")) / 100 if match else None

    @property
    def amount(self) -> Amount | None:
        """What a map must show for this rule; None if any kind may do."""
        if self.cover is not None or any("%" in name for name in self.class_doses):
            return "cover"
        return "density" if isinstance(self.threshold, float) and self.threshold else None

    @property
    def class_names(self) -> tuple[str, ...]:
        """The classes that the rule names."""
        is_class = isinstance(self.threshold, str) and self.threshold != ANY and not self.amount
        return (str(self.threshold),) if is_class else tuple(self.class_doses)

    @property
    def clean_dose(self) -> float:
        """The dose of ground without weeds."""
        doses = self.class_doses
        return max((doses[name] for name in doses if _starts_at_nothing(name)), default=0.0)

    @property
    def doses(self) -> list[float]:
        """The doses above 0, in rising order."""
        return sorted(set(self.class_doses.values()) - {0.0}) if self.class_doses else [1.0]

    def steps(self, scale: Scale) -> list[Step]:
        """The rule in a map's own numbers. Doses never fall from one step to the next."""
        if self.amount not in (None, scale.amount):
            raise self._misfit(scale)
        if self.class_doses:
            return self._class_steps(scale)
        if self.class_names:
            bounds = self._bounds(self.class_names[0], scale)
            return [Step(bounds[1] + 0.5 * (scale.amount == "class"), 1.0)]
        above = self.threshold if isinstance(self.threshold, float) else self.cover or 0.0
        return [Step(0.5 if scale.amount == "class" else above * (1 + _ROUNDING), 1.0)]

    def _class_steps(self, scale: Scale) -> list[Step]:
        weedy = {name: dose for name, dose in self.class_doses.items() if not is_clean(name)}
        if scale.amount == "cover" and len(weedy) == 1 and not self.amount:
            return [Step(0.0, *weedy.values())]  # A mask has one class, whatever it is called.
        if unrated := [
            name for name, (_, most) in scale.classes.items() if most and name not in weedy
        ]:
            raise InputError(
                "{--class-rates} gives no rate for {unrated}. Add each, with 0 for no spray.",
                "class_rates",
                unrated=names(unrated),
            )
        classes = sorted((self._bounds(name, scale), dose, name) for name, dose in weedy.items())
        _require_rising([("clean ground", self.clean_dose), *((n, d) for _, d, n in classes)])
        steps, below = [], 0.0
        for (least, most), dose, _ in classes:
            if scale.amount == "class":
                above = least - 0.5
            elif not below:  # The first class that holds weeds starts at one plant, or its own.
                is_any = least <= scale.per_count * (scale.amount == "density")
                above = 0.0 if is_any else least * (1 - _ROUNDING)
            else:
                above = min((below + least) / 2, least) * (1 + _ROUNDING * (least <= below))
            steps.append(Step(above, dose))
            below = most
        return [step for step in steps if step.dose > self.clean_dose]

    def _bounds(self, name: str, scale: Scale) -> Bounds:
        if is_clean(name):
            return 0.0, 0.0
        if bounds := scale.classes.get(name):
            return bounds
        if scale.amount != "class" and (bounds := _range_in(name)):
            size = 0.01 if scale.amount == "cover" else scale.per_count
            return bounds[0] * size, bounds[1] * size
        setting = "class_rates" if self.class_doses else "spray_above"
        if scale.classes:
            raise InputError(
                "{name} is none of the classes {known}.",
                setting,
                name=quoted(name),
                known=names(scale.classes),
            )
        if not self.class_doses:
            raise InputError(
                "{--spray-above}: the weeds have no class {name}. Give any, a density such as 5, "
                "or a cover such as 2%.",
                setting,
                name=quoted(name),
            )
        raise InputError(
            "The weeds are given in numbers, and it is not known which of them are {name}. "
            "{remedy}",
            setting,
            name=quoted(name),
            remedy=Message(
                "Name the classes by their cover, as in {--class-rates 0-2%=0,2-10%=60%,10%+=100%}"
                ", or spray all the weeds with {--spray-above any}."
                if scale.amount == "cover"
                else "Add {--classes low=1-5,high=6+}, or name the classes by their numbers, as in "
                "{--class-rates 1-5=60%,6+=100%}."
            ),
        )

    def _misfit(self, scale: Scale) -> InputError:
        remedies = {
            "density": "The weeds are given as plants, not as cover. Give a density, as in "
            "{--spray-above 5}, or {--spray-above any}.",
            "cover": "The map shows the ground that weeds cover, not their number. Give "
            "{--spray-above any} or a cover such as 2%, or calibrate it with {--full-density} or "
            "{--ground-counts}.",
            "class": "The weeds are given as classes. Give {--spray-above any}, the name of a "
            "class or {--class-rates}, or say what each class stands for with {--classes}.",
        }
        return InputError(
            "The rule does not fit the weed map. {remedy}",
            "class_rates" if self.class_doses else "spray_above",
            remedy=Message(remedies[scale.amount]),
        )


def read_threshold(value: float | str) -> float | str:
    """A threshold as `Rule` holds it. A bare number is plants per m²."""
    value = THRESHOLD.read(value, "metric") if isinstance(value, str) else float(value)
    if isinstance(value, str):
        value = class_label(value)
    if not value and value != 0:
        raise ValueError("Give any, a density such as 5, a cover such as 2%, or a class")
    if isinstance(value, float) and not 0 <= value < math.inf:
        raise ValueError("A density cannot be negative")
    if (Rule(value).cover or 0) >= 1:
        raise ValueError("No cover is above 100%")
    return value


def read_class_doses(text: str, carrier_l_ha: float) -> dict[str, float]:
    """Each class's share of the label dose, lowest first, from "low=0,medium=60%,high=150 l/ha"."""
    doses: dict[str, float] = {}
    for item in filter(str.strip, re.split("[,;]", text)):
        name, _, rate = (part.strip() for part in item.rpartition("="))
        name, dose = class_label(name), _dose(rate.lower(), carrier_l_ha)
        name = "none" if name in _CLEAN_GROUND else name
        if not name or dose is None or name in doses:
            raise InputError(
                "{--class-rates}: {item} does not fit. Write each class once, with a per cent of "
                'the label rate or a rate of tank mix: low=0, medium=60% or "high=150 l/ha".',
                "class_rates",
                item=quoted(item.strip()),
            )
        if dose > 1 + _ROUNDING:
            raise InputError(
                "{--class-rates}: {item} is more than the label rate, which is {carrier:.4g} of "
                "tank mix ({--carrier}).",
                "class_rates",
                item=quoted(item.strip()),
                carrier=VOLUME_RATE.of(carrier_l_ha),
            )
        doses[name] = min(dose, 1.0)
    if not any(doses.values()):
        raise InputError("{--class-rates} sprays no class. Give one a rate.", "class_rates")
    _require_rising([(name, doses[name]) for name in in_rising_order(list(doses)) or ()])
    return dict(sorted(doses.items(), key=lambda item: item[1]))


def _dose(text: str, carrier_l_ha: float) -> float | None:
    if text in _OFF + _FULL:
        return float(text in _FULL)
    if match := _PERCENT.fullmatch(text):
        return float(match[1].replace(",", ".")) / 100
    if (share := numerals.read_number(text)) is not None:
        return share if 0 <= share <= 1 else None  # 60 could be per cent, litres or gallons.
    try:
        rate_l_ha = VOLUME_RATE.read(text, "metric")
    except ValueError:
        return None
    return rate_l_ha / carrier_l_ha if rate_l_ha >= 0 else None


def _range_in(name: str) -> Bounds | None:
    """The numbers that a class's name gives, as 1-5, 20+ and 2-10% do."""
    number = numerals.read_number(name := name.replace("%", "").strip())
    if number is not None:
        return number, number
    return entry_bounds(name) if any(map(str.isdigit, name)) else None


def _starts_at_nothing(name: str) -> bool:
    return is_clean(name) or (_range_in(name) or (1, 1))[0] == 0


def _require_rising(doses: list[tuple[str, float]]) -> None:
    for (lower, more), (higher, less) in pairwise(doses):
        if less < more:
            raise InputError(
                "{--class-rates} gives {higher} less than {lower}, though it has more weeds. To "
                "leave some ground unsprayed whatever grows there, use {--no-spray}.",
                "class_rates",
                higher=quoted(higher),
                lower=quoted(lower),
            )
