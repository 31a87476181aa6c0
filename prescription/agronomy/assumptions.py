"""Turn settings and presets into the model's inputs, and say which of them are defaults."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from prescription.agronomy.catalogue import Crop, Herbicide, Weed
from prescription.agronomy.economics import Economics, Parameter, Species
from prescription.agronomy.options import AgronomyOptions
from prescription.agronomy.tank import Tank
from prescription.base import units
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message, flag, joined
from prescription.base.options import files_of
from prescription.base.presets import is_own_file, preset_names, read_preset

DEFAULT_WEED = "wild-oat"

ReadMap = Callable[[Path], Floats]
"""Given a raster's path, its value in each cell."""

# What a map of each input may hold, in its metric unit.
_MAP_LIMITS = {
    "crop_yield": (0.0, 300.0, "t/ha"),
    "crop_density": (0.0, 5000.0, "plants/m²"),
    "emergence": (-60.0, 60.0, "days"),
}

PRESET_CURRENCY = "CAD"
_HERBICIDE_FILE = Message("{--herbicide FILE}")
_PRICES = ("crop_price", "herbicide_cost", "application_cost")


@dataclass(frozen=True)
class Assumptions:
    """The crop, weeds and herbicide that the settings name."""

    options: AgronomyOptions
    crop: Crop
    weeds: tuple[Weed, ...]
    herbicide: Herbicide

    @classmethod
    def of(cls, options: AgronomyOptions) -> Assumptions:
        """Load what the settings name, and refuse a herbicide that does not belong in the crop."""
        for key in _MAP_LIMITS:
            if missing := [path for path in files_of(options, key) if not path.is_file()]:
                raise InputError(
                    "{flag}: {missing} does not exist.", key, flag=flag(key), missing=missing[0]
                )
        crop = Crop.load(options.crop)
        name = herbicide_named(options, crop)
        if name is None:
            raise InputError(
                "Name a herbicide for {name} with {--herbicide}.", "herbicide", name=crop.name
            )
        herbicide = Herbicide.load(name)
        if not herbicide.suits(crop):
            raise InputError(
                "{name} is listed for {crops}, not for {crop}, which it may kill. Choose another "
                "with {--herbicide}; if its label does allow this crop, say so in a herbicide file "
                "of your own.",
                "herbicide",
                name=herbicide.name,
                crops=", ".join(herbicide.crops),
                crop=crop.name,
            )
        weeds = tuple(map(Weed.load, weeds_named(options) or (DEFAULT_WEED,)))
        assumptions = cls(options, crop, weeds, herbicide)
        assumptions._species(herbicide, len(weeds), uncertain=False)
        return assumptions

    def economics(self, species_count: int, read_map: ReadMap) -> Economics:
        """The model's inputs for a survey of that many species."""
        options, crop = self.options, self.crop

        def ground(key: str, preset: float) -> float | Floats:
            value = getattr(options, key)
            if isinstance(value, Path):
                return _checked_map(read_map(value), value, key)
            return preset if value is None else float(value)

        certain = Economics(
            self._species(self.herbicide, species_count, uncertain=False),
            Parameter(options.crop_price or crop.price_per_t),
            Parameter(ground("crop_yield", crop.yield_t_ha)),
            Parameter(ground("crop_density", crop.density_m2)),
            Parameter(ground("emergence", 0.0), signed=True),
            self.herbicide.cost_per_ha
            if options.herbicide_cost is None
            else options.herbicide_cost,
            options.application_cost,
            options.survivor_cost,
        )
        return self.with_spread(certain, presets=options.uncertain_season)

    def with_spread(self, economics: Economics, *, presets: bool) -> Economics:
        """Add the user's standard deviations, and the presets' for the rest if asked."""
        options, crop = self.options, self.crop

        def spread(parameter: Parameter, given: float | None, share: float) -> Parameter:
            # The preset's spread is relative, so that it also fits the user's own mean.
            sd = share * parameter.average * presets if given is None else given
            return replace(parameter, sd=sd)

        price, crop_yield, stand = (
            crop.price_sd_per_t / crop.price_per_t,
            crop.yield_sd_t_ha / crop.yield_t_ha,
            crop.density_sd_m2 / crop.density_m2,
        )
        return replace(
            economics,
            species=self._species(self.herbicide, len(economics.species), uncertain=presets),
            price_per_t=spread(economics.price_per_t, options.crop_price_sd, price),
            yield_t_ha=spread(economics.yield_t_ha, options.crop_yield_sd, crop_yield),
            crop_density_m2=spread(economics.crop_density_m2, options.crop_density_sd, stand),
            emergence_days=replace(economics.emergence_days, sd=options.emergence_sd),
        )

    def rivals(self, economics: Economics) -> dict[str, Economics]:
        """The inputs under the chosen herbicide and under each one to compare it with."""
        rivals = {self.herbicide.name: economics}
        for name in self.options.compare or preset_names("herbicide"):
            rival = Herbicide.load(name)
            fits = rival.suits(self.crop) and all(map(rival.response_of, self.weeds))
            if not fits and self.options.compare:
                raise InputError(
                    "{name} is not listed for this crop and these weeds. Take it out of "
                    "{--compare}.",
                    "compare",
                    name=rival.name,
                )
            if fits and rival.name not in rivals:
                count, uncertain = len(economics.species), self.options.uncertain_season
                rivals[rival.name] = replace(
                    economics,
                    species=self._species(rival, count, uncertain=uncertain),
                    herbicide_cost_per_ha=rival.cost_per_ha,
                )
        return rivals

    def _species(self, herbicide: Herbicide, count: int, *, uncertain: bool) -> tuple[Species, ...]:
        species = []
        for weed in _one_each(self.weeds, count):
            response = herbicide.response_of(weed)
            if response is None:
                raise InputError(
                    "The effect of {name} is known on {known}, not on {weed}. Name your weed with "
                    '{--weed}, or give {--herbicide} a file with a [response."{weed}"] table, as '
                    "`weedrx dose-fit` writes.",
                    "herbicide",
                    name=herbicide.name,
                    known=", ".join(herbicide.response),
                    weed=weed.name,
                )
            sd = (
                response.ed50_sd * uncertain
                if self.options.ed50_sd is None
                else self.options.ed50_sd
            )
            own = Species(weed.name, weed.competition_in(self.crop), response)
            species.append(own.with_ed50(Parameter(response.ed50, sd)))
        return tuple(species)


def herbicide_named(options: AgronomyOptions, crop: Crop) -> str | None:
    """The user's herbicide; or else the crop's usual one, or the one in the crop's own file."""
    if options.herbicide:
        return options.herbicide
    if crop.herbicide and is_own_file(crop.herbicide):
        return str(Path(options.crop).parent / crop.herbicide)
    return options.crop if _crop_file_holds(options, "herbicide") else crop.herbicide


def tank_named(options: AgronomyOptions) -> Tank | None:
    """The products that the user named, directly or in a crop's file of their own."""
    herbicide = options.herbicide
    if is_own_file(options.crop) and not (options.product_name or options.product_rate):
        herbicide = herbicide_named(options, Crop.load(options.crop))
    return Tank.of(options, herbicide)


def weeds_named(options: AgronomyOptions) -> tuple[str, ...]:
    """The user's weeds, or the one in the crop's own file; nothing if the default is to serve."""
    return options.weed or ((options.crop,) if _crop_file_holds(options, "weed") else ())


@dataclass(frozen=True)
class Default:
    """A figure that the user did not replace."""

    name: str
    value: str
    flag: str


def agronomy_defaults(assumptions: Assumptions, system: units.UnitSystem) -> list[Default]:
    """The figures that came from presets."""
    options, crop, herbicide = assumptions.options, assumptions.crop, assumptions.herbicide

    def money(value: float, measure: units.Measure = units.PER_AREA) -> str:
        return f"{measure.convert(value, system):,.2f} {options.currency}{measure.unit(system)}"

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
        "application_cost": ("Application", money(options.application_cost)),
        "survivor_cost": ("Seed of survivors", "costs nothing in later years"),
        "currency": ("Currency", f"{PRESET_CURRENCY}, at prices of about 2001"),
    }
    given = _given(options, crop)
    found = [Default(*row, flag(key)) for key, row in rows.items() if key not in given]
    if is_own_file(herbicide_named(options, crop) or ""):
        return found
    dose = Message(
        "{product:.3g} of a product of {strength_g_l:g} g/L ({active_g_ha:g} g/ha of active); "
        "check your label",
        product=units.PRODUCT_RATE.of(herbicide.product_l_ha),
        strength_g_l=herbicide.strength_g_l,
        active_g_ha=herbicide.active_g_ha,
    ).replaced(units=system)
    response = "our calibration to Faechner (2003), not a measurement"
    return [
        *found,
        Default("Label dose", dose, _HERBICIDE_FILE),
        Default("Dose response", response, _HERBICIDE_FILE),
    ]


def assumption_warnings(assumptions: Assumptions) -> list[str]:
    """What the user must know before trusting the money or the product."""
    options, herbicide = assumptions.options, assumptions.herbicide
    found: list[str] = []
    if herbicide.caution:
        found.append(Message("{name}: {caution}", name=herbicide.name, caution=herbicide.caution))
    given = _given(options, assumptions.crop)
    left = [flag(key) for key in _PRICES if key not in given]
    if left and options.currency != PRESET_CURRENCY:
        found.append(
            Message(
                "Amounts are labelled {currency}, but the defaults for {settings} are Canadian "
                "dollars of about 2001. Give your own.",
                currency=options.currency,
                settings=joined(left, ", "),
            )
        )
    return found


def _given(options: AgronomyOptions, crop: Crop) -> set[str]:
    """The settings that the user gave, directly or in a file of their own."""
    given = set(options.model_fields_set)
    if is_own_file(options.crop):
        given |= {"crop_price", "crop_yield", "crop_density"}
    if weeds_named(options):
        given.add("weed")
    if is_own_file(herbicide_named(options, crop) or ""):
        given |= {"herbicide", "herbicide_cost"}
    return given


def _crop_file_holds(options: AgronomyOptions, kind: str) -> bool:
    return is_own_file(options.crop) and isinstance(
        read_preset("crop", options.crop).get(kind), dict
    )


def _one_each(weeds: Sequence[Weed], count: int) -> Sequence[Weed]:
    if len(weeds) not in (1, count):
        raise InputError(
            "{--weed} names {count} weeds, but the survey gives {surveyed}. Name one for each "
            "column of {--value}, or one for all.",
            "weed",
            count=len(weeds),
            surveyed=count,
        )
    return list(weeds) * (count // len(weeds))


def _checked_map(values: Floats, path: Path, key: str) -> Floats:
    low, high, unit = _MAP_LIMITS[key]
    if not (low <= values.min() and values.max() <= high and (low < 0 or values.mean() > 0)):
        raise InputError(
            "{path} runs from {least:g} to {most:g} in this field, but should "
            "hold {unit} between {low:g} and {high:g}. Convert it, or mark its gaps as no-data.",
            key,
            path=path,
            least=values.min(),
            most=values.max(),
            unit=unit,
            low=low,
            high=high,
        )
    return values
