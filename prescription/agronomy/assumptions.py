"""Turn settings and presets into the inputs of the profit model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from prescription.agronomy import species
from prescription.agronomy.catalogue import (
    Competition,
    Crop,
    Herbicide,
    Weed,
    crop_called,
    weed_called,
)
from prescription.agronomy.economics import Economics, Parameter, Species
from prescription.agronomy.equations import break_even_loss_pct, surviving_share
from prescription.agronomy.names import preset_called
from prescription.agronomy.options import DEFAULT_SEED_RETURN, AgronomyOptions, ProductOptions
from prescription.agronomy.tank import Tank
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import flag, joined, suggest
from prescription.base.options import files_of
from prescription.base.presets import is_own_file, preset_names, read_preset

LOSS_SPREAD = 3.0
"""8 times in 10, the yield loss to a weed is within this factor of its published figure. This is
our judgement from the differences between trials of one weed in one crop."""

ReadMap = Callable[[Path], Floats]
"""Given a raster's path, its value in each cell."""

# What a map of each input may hold, in its metric unit.
_MAP_LIMITS = {
    "crop_yield": (0.0, 300.0, "t/ha"),
    "crop_density": (0.0, 5000.0, "plants/m²"),
    "emergence": (-60.0, 60.0, "days"),
}


@dataclass(frozen=True)
class Assumptions:
    """The crop, weeds and products that the settings name.

    Attributes:
        weeds: Those that the user named; after `for_columns`, one for each column.
        carrier_l_ha: The tank mix at the label dose, which sets the cost of an adjuvant.
        columns: The survey's name for each of `weeds`, once that is known.
    """

    options: AgronomyOptions
    crop: Crop
    weeds: tuple[Weed, ...]
    tank: Tank
    carrier_l_ha: float = 100.0
    columns: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: AgronomyOptions) -> Assumptions:
        """Load what the settings name, and refuse what the model cannot work with."""
        for key in _MAP_LIMITS:
            if missing := [path for path in files_of(options, key) if not path.is_file()]:
                raise InputError(
                    "{flag}: {missing} does not exist.", key, flag=flag(key), missing=missing[0]
                )
        crop = _crop_of(options)
        tank = tank_named(options) or Tank.of(options, crop.herbicide)
        if tank:
            tank.check_crop(crop)
        _require_figures(options, crop, tank)
        assert tank is not None
        weeds = tuple(map(weed_called, weeds_named(options)))
        assumptions = cls(options, crop, weeds, tank)
        for weed in weeds:
            assumptions._species(weed)
        return assumptions

    def for_columns(self, columns: Sequence[str]) -> Assumptions:
        """The same assumptions, with a weed for each column of the survey."""
        if self.weeds:
            weeds = species.in_column_order(self.weeds, columns)
        else:
            weeds = tuple(
                species.weed_of_column(column, self.crop, self.tank, self.options)
                or Weed.load(species.DEFAULT_WEED)
                for column in columns
            )
        species.check_names(weeds, self.options)
        if self.tank.is_by_label and not any(species.label_control(self.tank, w) for w in weeds):
            raise InputError(
                "{name} is not said to control {weeds}. Give its per cent control with "
                "{--control}, or check the names in {--weed}.",
                "control",
                name=self.tank.name,
                weeds=" or ".join(weed.name for weed in weeds),
            )
        return replace(self, weeds=weeds, columns=tuple(columns))

    @property
    def herbicide(self) -> Herbicide | None:
        """The herbicide whose file gives the dose response, unless a label stands in for that."""
        return None if self.tank.is_by_label else self.tank.herbicide

    @property
    def seed_return(self) -> float:
        """The whole harm of weeds, as a multiple of this season's loss."""
        counts_seed = self.tank.is_by_label and not self.options.survivor_cost
        return self.options.seed_return or (DEFAULT_SEED_RETURN if counts_seed else 1.0)

    def economics(self, species_count: int, read_map: ReadMap) -> Economics:
        """The model's inputs for a survey of that many species."""
        if not self.columns:
            return self.for_columns(["weeds"] * species_count).economics(species_count, read_map)
        options, crop = self.options, self.crop

        def ground(key: str, preset: float | None) -> float | Floats:
            value = getattr(options, key)
            if isinstance(value, Path):
                return _checked_map(read_map(value), value, key)
            return float((preset or 0.0) if value is None else value)

        cost_per_ha = options.herbicide_cost
        certain = Economics(
            tuple(map(self._species, self.weeds)),
            Parameter(ground("crop_price", crop.price_per_t)),
            Parameter(ground("crop_yield", crop.yield_t_ha)),
            Parameter(ground("crop_density", crop.density_m2)),
            Parameter(ground("emergence", 0.0), signed=True),
            self._cost_per_ha(self.tank) if cost_per_ha is None else cost_per_ha,
            options.application_cost,
            options.survivor_cost,
            self.seed_return,
        )
        return self.with_spread(self._with_thresholds(certain), presets=options.uncertain_season)

    def with_spread(self, economics: Economics, *, presets: bool) -> Economics:
        """Add the user's standard deviations, and the presets' for the rest if asked."""
        options, crop = self.options, self.crop

        def spread(parameter: Parameter, given: float | None, share: float) -> Parameter:
            # The preset's spread is relative, so that it also fits the user's own mean.
            sd = share * parameter.average * presets if given is None else given
            return replace(parameter, sd=sd)

        price, crop_yield, stand = (
            crop.price_sd_per_t / (crop.price_per_t or economics.price_per_t.average),
            crop.yield_sd_t_ha / (crop.yield_t_ha or economics.yield_t_ha.average),
            crop.density_sd_m2 / crop.density_m2,
        )
        return replace(
            economics,
            species=self._under(self.tank, economics, uncertain=presets),
            price_per_t=spread(economics.price_per_t, options.crop_price_sd, price),
            yield_t_ha=spread(economics.yield_t_ha, options.crop_yield_sd, crop_yield),
            crop_density_m2=spread(economics.crop_density_m2, options.crop_density_sd, stand),
            emergence_days=replace(economics.emergence_days, sd=options.emergence_sd),
        )

    def rivals(self) -> list[Tank]:
        """The products that the user asked to compare. No other is known to be safe in the crop."""
        rivals = [Tank.of(ProductOptions(), name) for name in self.options.compare]
        for rival in filter(None, rivals):
            fits = all(entry.suits(self.crop) for entry in rival.entries)
            is_rated = rival.herbicide or (rival.control and rival.cost_per_ha(100) is not None)
            if not (fits and is_rated and all(species.response_to(rival, w) for w in self.weeds)):
                raise InputError(
                    "{name} is not listed for this crop and these weeds, with a price. Take it out "
                    "of {--compare}.",
                    "compare",
                    name=rival.name,
                )
        return [rival for rival in rivals if rival and rival.name != self.tank.name]

    def under(self, rival: Tank, economics: Economics) -> Economics:
        """The same inputs with another product."""
        weeds = self._under(rival, economics, uncertain=self.options.uncertain_season)
        return replace(economics, species=weeds, herbicide_cost_per_ha=self._cost_per_ha(rival))

    def _cost_per_ha(self, tank: Tank) -> float:
        priced = tank.cost_per_ha(self.carrier_l_ha)
        return tank.herbicide.cost_per_ha if priced is None and tank.herbicide else priced or 0.0

    def _under(self, tank: Tank, economics: Economics, *, uncertain: bool) -> tuple[Species, ...]:
        count, found = len(economics.species), []
        weeds = self.weeds if self.columns else self.for_columns(["weeds"] * count).weeds
        for weed, own in zip(weeds, economics.species, strict=True):
            response = species.response_to(tank, weed)
            assert response is not None
            given = self.options.ed50_sd
            sd = response.ed50_sd * uncertain if given is None else given
            found.append(replace(own, response=response).with_ed50(Parameter(response.ed50, sd)))
        return tuple(found)

    def _species(self, weed: Weed) -> Species:
        tank, crop = self.tank, self.crop
        if (response := species.response_to(tank, weed)) is None:
            raise InputError(
                "The effect of {name} is known on {known}, not on {weed}. Give the per cent "
                "control on its label with {--control}, or give {--herbicide} a file with a "
                '[response."{weed}"] table, as `weedrx dose-fit` writes.',
                "herbicide",
                name=tank.name,
                known=", ".join(tank.herbicide.response if tank.herbicide else ()),
                weed=weed.name,
            )
        initial_pct, threshold_m2 = species.own_figures(weed, self.options)
        if initial_pct or (threshold_m2 and response.lower < 1):
            competition = Competition(initial_pct=initial_pct or 1.0, source="your own figure")
        elif response.lower == 1:
            competition = weed.known_in(crop) or species.HARMLESS
        else:
            competition = weed.competition_in(crop)
        # The thesis's own model, and a user's, take the loss as known.
        is_thesis = bool(self.herbicide) and (not competition.source or bool(crop.herbicide))
        return Species(weed.name, competition, response, 1.0 if is_thesis else LOSS_SPREAD)

    def _with_thresholds(self, economics: Economics) -> Economics:
        """Give each weed that has a threshold the loss at which spraying just pays there."""
        harm_per_ha, found = economics.seed_return * economics.crop_value_per_ha, []
        for weed, own in zip(self.weeds, economics.species, strict=True):
            initial_pct, threshold_m2 = species.own_figures(weed, self.options)
            if initial_pct or not threshold_m2 or own.response.lower == 1:
                found.append(own)
                continue
            cost_pct = 100 * economics.herbicide_cost_per_ha / harm_per_ha
            loss_pct = break_even_loss_pct(cost_pct, float(surviving_share(1, own.response)), 100)
            if not 0 < loss_pct < math.inf:
                raise InputError(
                    "At these prices and this control, no density of {weed} just pays for "
                    "spraying. Check them, or make the map by rule, with {--spray-above}.",
                    "break_even",
                    weed=weed.name,
                )
            found.append(own.with_loss(loss_pct / threshold_m2))
        return replace(economics, species=tuple(found))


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
    """The user's weeds, or the one in the crop's own file; nothing if the survey is to say."""
    return options.weed or ((options.crop,) if _crop_file_holds(options, "weed") else ())


def _crop_of(options: AgronomyOptions) -> Crop:
    """Any crop will do if the user says what its weeds cost. Otherwise the name must be known."""
    has_loss = options.yield_loss or options.break_even or any(map(is_own_file, options.weed))
    if not (has_loss or is_own_file(options.crop) or preset_called("crop", options.crop)):
        raise InputError(
            "There is no crop called {name!r}. {suggestion} For another crop, say what its weeds "
            "cost with {--break-even} or {--yield-loss}, or make the map by rule, with "
            "{--spray-above}.",
            "crop",
            name=options.crop,
            suggestion=suggest(options.crop, preset_names("crop")),
        )
    return crop_called(options.crop)


def _require_figures(options: AgronomyOptions, crop: Crop, tank: Tank | None) -> None:
    """Ask at once for every figure that has no preset."""
    is_priced = options.herbicide_cost is not None or bool(
        tank and (tank.herbicide or tank.cost_per_ha(100) is not None)
    )
    known = {
        "crop_price": options.crop_price or crop.price_per_t,
        "crop_yield": options.crop_yield or crop.yield_t_ha,
        "product_name": tank,
        "product_rate": tank and (tank.herbicide or tank.ingredients),
        "product_price": is_priced,
        "control": tank or options.control,
    }
    if missing := [key for key, value in known.items() if not value]:
        raise InputError(
            "A map by profit for {crop} also needs {settings}. A map by rule needs no prices: give "
            "{--spray-above}.",
            missing[0],
            crop=crop.name,
            settings=joined(map(flag, missing), ", "),
        )


def _crop_file_holds(options: AgronomyOptions, kind: str) -> bool:
    return is_own_file(options.crop) and isinstance(
        read_preset("crop", options.crop).get(kind), dict
    )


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
