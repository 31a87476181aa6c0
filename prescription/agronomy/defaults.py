"""Say which inputs of the profit model are not the user's own, and what follows from that."""

from __future__ import annotations

from dataclasses import dataclass

from prescription.agronomy import species
from prescription.agronomy.assumptions import Assumptions, tank_named, weeds_named
from prescription.agronomy.economics import Economics
from prescription.agronomy.names import identity, subject_of, weeds_in
from prescription.base import units
from prescription.base.messages import Message, Remarks, flag, joined, quoted
from prescription.base.presets import is_own_file, preset_names

PRESET_CURRENCY = "CAD"
_HERBICIDE_FILE = Message("{--herbicide FILE}")
_PRICES = ("crop_price", "herbicide_cost", "application_cost")


@dataclass(frozen=True)
class Default:
    """A figure that the user did not replace."""

    name: str
    value: str
    flag: str


def still_to_supply(assumptions: Assumptions) -> str:
    """What the user must give before the result is more than an example; "" if nothing."""
    given, tank = _given(assumptions), assumptions.tank
    product = Message("the product ({--product-name}, {--product-rate}, {--control})")
    wanted = {
        "crop": Message("the crop ({--crop})"),
        "crop_price": Message("the crop's price ({--crop-price})"),
        "crop_yield": Message("the weed-free yield ({--crop-yield})"),
        "herbicide": product,
        "herbicide_cost": Message("the product's price ({--product-price} or {--herbicide-cost})"),
    }
    items = [words for key, words in wanted.items() if key not in given]
    if tank.is_by_label and not tank.control:
        items.append(Message("the per cent control on the label ({--control})"))
    sentences = [Message("Supply {items}.", items=joined(items, ", "))] if items else []
    for column, weed in zip(assumptions.columns, assumptions.weeds, strict=False):
        is_guess = "weed" not in given and weed.name == "wild oat" and not weeds_in(column)
        is_stranger = is_guess and (
            subject_of(column)
            or (
                not any(identity("weed", name) in weed.identities for name, _ in tank.control)
                and tank.is_by_label
            )
        )
        if species.other_weeds_in(column, weed) or is_stranger:
            sentences.append(
                Message(
                    "{column} was taken as {weed}: name each column's own weed with {--weed}, and "
                    "say how well the product controls it with {--control}.",
                    column=quoted(column),
                    weed=weed.name,
                )
            )
    return joined(sentences) if sentences else ""


def agronomy_defaults(assumptions: Assumptions, system: units.UnitSystem) -> list[Default]:
    """The figures that came from presets."""
    options, crop, tank = assumptions.options, assumptions.crop, assumptions.tank
    herbicide, given = tank.herbicide, _given(assumptions)

    def money(value: float | None, measure: units.Measure = units.PER_AREA) -> str:
        amount = measure.convert(value or 0, system)
        return f"{amount:,.2f} {options.currency}{measure.unit(system)}"

    crop_yield = units.yield_measure(crop.bushel_lb).show(crop.yield_t_ha or 0, system, ".3g")
    seed = f"makes weeds cost {assumptions.seed_return:g} times this season's loss"
    is_dated = not given >= {"crop_price", "herbicide_cost"}
    weed = assumptions.weeds[0].name if assumptions.weeds else "wild oat"
    rows = {
        "crop": ("Crop", crop.name),
        "crop_price": ("Crop price", money(crop.price_per_t, units.price_measure(crop.bushel_lb))),
        "crop_yield": ("Weed-free yield", crop_yield),
        "crop_density": ("Crop density", units.DENSITY.show(crop.density_m2, system, ".3g")),
        "weed": ("Weed", f"every plant competes like {weed}"),
        "emergence": ("Emergence", "weeds and crop on the same day"),
        "herbicide": ("Herbicide", tank.name),
        "herbicide_cost": ("Herbicide cost", money(herbicide.cost_per_ha if herbicide else None)),
        "application_cost": ("Application", money(options.application_cost)),
        "seed_return": (
            "Seed of survivors",
            seed if assumptions.seed_return > 1 else "costs nothing in later years",
        ),
        "currency": ("Currency", PRESET_CURRENCY + ", at prices of about 2001" * is_dated),
    }
    if tank.is_by_label and not tank.control:
        rows["control"] = ("Control", f"{species.ASSUMED_CONTROL:.0%} of every weed")
    losses = [loss for weed in assumptions.weeds if (loss := weed.known_in(crop))]
    if assumptions.weeds and not any(loss.crop_per_plant for loss in losses):
        del rows["crop_density"]
    if assumptions.columns and all(map(weeds_in, assumptions.columns)) and tank.is_by_label:
        del rows["weed"]
    found = [Default(*row, flag(key)) for key, row in rows.items() if key not in given]
    if not (herbicide and _is_preset(assumptions)):
        return found
    dose = Message(
        "{product:.3g} of a product of {strength_g_l:g} g/L ({active_g_ha:g} g/ha of active); "
        "check your label",
        product=units.PRODUCT_RATE.of(herbicide.product_l_ha),
        strength_g_l=herbicide.strength_g_l,
        active_g_ha=herbicide.active_g_ha,
    ).replaced(units=system)
    response = "our calibration to Faechner (2003), not a measurement"
    found += [] if tank.ingredients else [Default("Label dose", dose, flag("product_rate"))]
    return found + [Default("Dose response", response, _HERBICIDE_FILE)] * (not tank.is_by_label)


def price_warnings(assumptions: Assumptions) -> list[str]:
    """What the user must know before trusting the money."""
    currency, given = assumptions.options.currency, _given(assumptions)
    left = [flag(key) for key in _PRICES if key not in given]
    if not left or currency == PRESET_CURRENCY:
        return []
    return [
        Message(
            "Amounts are labelled {currency}, but the defaults for {settings} are Canadian "
            "dollars of about 2001. Give your own.",
            currency=currency,
            settings=joined(left, ", "),
        )
    ]


def species_remarks(assumptions: Assumptions, economics: Economics) -> Remarks:
    """Which weed each column is, where its yield loss comes from, and what is not controlled."""
    remarks, tank = Remarks(), assumptions.tank
    pairs = zip(assumptions.columns, assumptions.weeds, strict=True)
    if len(assumptions.columns) > 1 or not weeds_named(assumptions.options):
        taken = ", ".join(f"{quoted(column)} as {weed.name}" for column, weed in pairs)
        remarks.note("Took {taken}.", taken=taken)
    for weed, own in zip(assumptions.weeds, economics.species, strict=True):
        loss = own.competition
        if loss.region:
            remarks.note(
                "The yield loss from {weed} is a figure for {crop} ({region}): {source}; "
                "{evidence}.",
                weed=weed.name,
                crop=next(crop for crop, item in weed.loss.items() if item == loss),
                region=loss.region,
                source=loss.source,
                evidence=loss.evidence or "not checked",
            )
        if own.response.lower == 1:
            remarks.warn(
                "{name} is not said to control {weed}, so the map does nothing about that weed"
                "{omitted}. If the label lists it, give its per cent in {--control}.",
                name=tank.name,
                weed=weed.name,
                omitted=", and its damage is not in the profit" * (loss is species.HARMLESS),
            )
        elif assumptions.options.emergence and not loss.emergence_per_day:
            remarks.warn(
                "{--emergence} changes nothing for {weed}: its yield loss is known only for weeds "
                "that emerge with the crop. Later ones cost less.",
                weed=weed.name,
            )
    return remarks


def _is_preset(assumptions: Assumptions) -> bool:
    herbicide, options = assumptions.tank.herbicide, assumptions.options
    if options.herbicide:
        return not is_own_file(options.herbicide)
    return herbicide is not None and assumptions.crop.herbicide in preset_names("herbicide")


def _given(assumptions: Assumptions) -> set[str]:
    """The settings that the user gave, directly or in a file of their own."""
    options, tank = assumptions.options, assumptions.tank
    given = {key for key in options.model_fields_set if getattr(options, key) not in (None, ())}
    if is_own_file(options.crop):
        given |= {"crop_price", "crop_yield", "crop_density"}
    if weeds_named(options):
        given.add("weed")
    if tank_named(options):
        given.add("herbicide")
    if tank.cost_per_ha(100) is not None or not _is_preset(assumptions):
        given.add("herbicide_cost")
    if "survivor_cost" in given and assumptions.seed_return == 1:
        given.add("seed_return")
    return given
