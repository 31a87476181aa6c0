"""Which of the model's figures are ours and not the user's."""

from __future__ import annotations

from dataclasses import dataclass

from prescription import units
from prescription.agronomy.assumptions import Assumptions, herbicide_named, weeds_named
from prescription.options import flag_of
from prescription.presets import is_own_file

PRESET_CURRENCY = "CAD"


@dataclass(frozen=True)
class Default:
    """A figure that the user did not replace."""

    name: str
    value: str
    flag: str


def agronomy_defaults(assumptions: Assumptions) -> list[Default]:
    """The figures that came from presets."""
    job, crop, herbicide = assumptions.job, assumptions.crop, assumptions.herbicide
    system = job.units

    def money(value: float, measure: units.Measure = units.PER_AREA) -> str:
        return f"{measure.convert(value, system):,.2f} {job.currency}{measure.unit(system)}"

    crop_yield = units.yield_measure(crop.bushel_lb).show(crop.yield_t_ha, system, ".3g")
    rows = {
        "crop": ("Crop", crop.name),
        "crop_price": ("Crop price", money(crop.price_per_t, units.price_measure(crop.bushel_lb))),
        "crop_yield": ("Weed-free yield", crop_yield),
        "crop_density": ("Crop density", units.DENSITY.show(crop.density_m2, system, ".3g")),
        "weed": ("Weed", f"every plant competes like {assumptions.weeds[0].name}"),
        "emergence": ("Emergence", "weeds and crop on the same day"),
        "herbicide": ("Herbicide", herbicide.name),
        "herbicide_cost": ("Herbicide cost", money(herbicide.cost_per_ha)),
        "application_cost": ("Application", money(job.application_cost)),
        "survivor_cost": ("Seed of survivors", "costs nothing in later years"),
        "currency": ("Currency", f"{PRESET_CURRENCY}, at prices of about 2001"),
    }
    given = set(job.model_fields_set)
    if is_own_file(job.crop):
        given |= {"crop_price", "crop_yield", "crop_density"}
    if weeds_named(job):
        given.add("weed")
    if own_herbicide := is_own_file(herbicide_named(job, crop) or ""):
        given |= {"herbicide", "herbicide_cost"}
    found = [Default(*row, flag_of(key)) for key, row in rows.items() if key not in given]
    if own_herbicide:
        return found
    dose = (
        f"{units.PRODUCT_RATE.show(herbicide.product_l_ha, system, '.3g')} of a product of "
        f"{herbicide.strength_g_l:g} g/L ({herbicide.active_g_ha:g} g/ha of active); check your "
        "label"
    )
    response = "our calibration to Faechner (2003), not a measurement"
    return [
        *found,
        Default("Label dose", dose, "--herbicide FILE"),
        Default("Dose response", response, "--herbicide FILE"),
    ]


def assumption_warnings(assumptions: Assumptions) -> list[str]:
    """What the user must know before trusting the money or the product."""
    herbicide, currency = assumptions.herbicide, assumptions.job.currency
    found = [f"{herbicide.name}: {herbicide.caution}"] if herbicide.caution else []
    money = ("--crop-price", "--herbicide-cost", "--application-cost")
    left = [default.flag for default in agronomy_defaults(assumptions) if default.flag in money]
    if left and currency != PRESET_CURRENCY:
        found.append(
            f"Amounts are labelled {currency}, but the defaults for {', '.join(left)} are "
            "Canadian dollars of about 2001. Give your own."
        )
    return found
