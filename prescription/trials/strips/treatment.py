"""What a strip trial varies, and how its rates reach a machine."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from prescription.agronomy.catalogue import Herbicide
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.messages import Message, Remarks, names, quoted
from prescription.base.units import PER_AREA, Measure
from prescription.decision.doses import DOSES
from prescription.decision.passes import (
    block_length_m,
    lay_blocks,
    line_named,
    passes_of,
    sprayer_of,
    usable_lines,
    without_curves,
)
from prescription.taskmap import Blocks, Delivery, Recipe, Sprayer, TaskMap, prepare_delivery
from prescription.trials.strips.options import LABEL_SHARE, NITROGEN_RATE, TrialOptions

_NITROGEN_STEPS = 400
MOST_NITROGEN_KG_HA = 1000.0


@dataclass(frozen=True)
class VariedInput:
    """Nitrogen in kg N/ha, or a herbicide in shares of its label dose."""

    options: TrialOptions
    sprayer: Sprayer
    herbicide: Herbicide | None

    @classmethod
    def of(cls, options: TrialOptions) -> VariedInput:
        """Check the settings against each other."""
        is_herbicide = options.input == "herbicide"
        if not is_herbicide and (options.herbicide or options.label_dose):
            raise InputError("For a trial of herbicide doses, add {--input herbicide}.", "input")
        if is_herbicide and options.nitrogen_share:
            raise InputError("{--nitrogen-share} is not for a herbicide. Leave it out.", "input")
        if is_herbicide and options.sprayer == "injection" and not options.herbicide:
            raise InputError(
                "An injection sprayer meters the product, so name it with {--herbicide}.",
                "herbicide",
            )
        herbicide = Herbicide.load(options.herbicide) if options.herbicide else None
        return cls(options, sprayer_of(options), herbicide)

    @property
    def is_herbicide(self) -> bool:
        """Whether rates are shares of a label dose."""
        return self.options.input == "herbicide"

    @property
    def measure(self) -> Measure:
        """The measure of the rates."""
        return LABEL_SHARE if self.is_herbicide else NITROGEN_RATE

    @property
    def unit(self) -> str:
        """The unit in which the user sees rates."""
        return self.measure.unit(self.options.units)

    @property
    def recommended(self) -> float | None:
        """The usual rate."""
        given = self.options.recommended
        return 1.0 if given is None and self.is_herbicide else given

    def number(self, rate: float) -> str:
        """A rate in the user's unit, without the unit."""
        return f"{self.measure.convert(rate, self.options.units):.{2 * self.is_herbicide}f}"

    def show(self, rate: float) -> Message:
        """A rate with its unit."""
        template = "{rate:.2f}" if self.is_herbicide else "{rate:.0f}"
        return Message(template, rate=self.measure.of(rate)).replaced(units=self.options.units)

    def money(self, per_ha: float) -> str:
        """Money for each hectare or acre, without the unit."""
        return f"{PER_AREA.convert(per_ha, self.options.units):z,.1f}"

    @property
    def money_unit(self) -> str:
        """Such as "USD/ha"."""
        unit = PER_AREA.unit(self.options.units)
        return self.options.currency + unit if self.options.currency else f"per {unit[1:]}"

    def least_dose(self, highest: float = 1.0) -> float:
        """The least dose that one tank can give, if it must give the `highest` too."""
        floor = highest / self.sprayer.turn_down
        if self.sprayer.kind == "injection":
            return floor
        return max(floor, self.options.least_carrier_l_ha / self.options.carrier)

    def candidates(self, tested: Floats) -> Floats:
        """The rates that may be advised, within those tested."""
        low, high = tested.min(), tested.max()
        if not self.is_herbicide:
            return np.union1d(np.linspace(low, high, _NITROGEN_STEPS + 1), tested)
        floor = max(self.least_dose(), self.options.min_dose)
        doses = DOSES[np.isin(DOSES, 0) | (floor - 1e-9 <= DOSES)]
        return doses[(doses >= low - 1e-9) & (doses <= high + 1e-9)]

    def blocks(self, field: Field, heading_deg: float | None = None) -> Blocks:
        """Blocks a boom wide. `heading_deg` serves if the settings fix no passes."""
        options, boom_m = self.options, self.sprayer.boom_m
        if options.heading is None and options.ab_line is None:
            options = options.model_copy(update={"heading": heading_deg})
        if isinstance(name := options.ab_line, str) and not line_named(field, name).is_straight:
            raise InputError(
                "{--ab-line} {name} is not straight, and a trial's passes must be. Name a straight "
                "line, or give {--heading} instead.",
                "ab_line",
                name=quoted(name),
            )
        whole_boom = replace(self.sprayer, sections_m=(boom_m,))
        length_m = block_length_m(self.sprayer, options.block_length)
        return lay_blocks(
            field, passes_of(without_curves(field), options, boom_m), whole_boom, length_m
        )

    def curve_remarks(self, field: Field, blocks: Blocks) -> Remarks:
        """A warning if the field has curves that a build could follow, since a trial cannot."""
        remarks = Remarks()
        if curves := [it.name or "unnamed" for it in usable_lines(field) if not it.is_straight]:
            remarks.warn(
                "A trial's passes are straight, so they do not follow the field's curved guidance: "
                "{curves}. Drive at {heading:.1f}° for this map.",
                curves=names(curves),
                heading=blocks.passes.heading_deg % 360,
            )
        return remarks

    def deliver(self, name: str, field: Field, blocks: Blocks, rates: Floats) -> Delivery:
        """The task map of a rate for each block, in what the machine meters."""
        options = self.options
        plain = TaskMap(name, field, blocks, rates, "kg/ha", passes=blocks.passes)
        if self.is_herbicide:
            taskmap, warnings = self._as_spray(plain), self._spray_warnings(rates)
        elif share := options.nitrogen_share:
            product = f"fertiliser {share:.0%} N"
            taskmap = replace(plain, rates=(rates / share).round(1), metered="product")
            taskmap, warnings = replace(taskmap, product=product), []
        else:
            taskmap = replace(plain, rates=rates.round(1), product="nitrogen as N")
            warnings = [
                Message(
                    "The prescription map is in kg of nitrogen, and a spreader meters fertiliser. "
                    "Unless the display converts it, give {--nitrogen-share}."
                )
            ]
        delivery = prepare_delivery(taskmap, options, options.units)
        return replace(delivery, warnings=(*warnings, *delivery.warnings))

    def _as_spray(self, doses: TaskMap) -> TaskMap:
        herbicide, carrier = self.herbicide, self.options.carrier
        name = herbicide.name if herbicide else "herbicide"
        recipe = None
        if herbicide:
            crop = " or ".join(herbicide.crops) or "the crop"
            recipe = Recipe(name, crop, herbicide.active_g_ha, herbicide.product_l_ha, carrier)
        injected = recipe if self.sprayer.kind == "injection" else None
        label_rate = injected.product_l_ha if injected else carrier
        return replace(
            doses,
            rates=doses.rates * label_rate,
            rate_unit="l/ha",
            metered="product" if injected else "tank mix",
            product=name if injected else f"{name} tank mix",
            label_rate=label_rate,
            recipe=recipe,
            sprayer=self.sprayer,
        )

    def _spray_warnings(self, doses: Floats) -> list[str]:
        warnings = [self.herbicide.caution] if self.herbicide and self.herbicide.caution else []
        if ((doses > 0) & (doses < 1)).any():
            warnings.append(
                "The prescription map has doses below label. That is off-label in some countries, "
                "and repeated low doses select for resistance."
            )
        return warnings
