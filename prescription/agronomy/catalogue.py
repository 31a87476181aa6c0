"""Crops, weeds, herbicides and products, as their files describe them."""

from __future__ import annotations

from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import pydantic
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, PositiveFloat

from prescription.agronomy import labels
from prescription.agronomy.labels import ANY_WEED as ANY_WEED
from prescription.agronomy.names import Kind, identity, preset_called
from prescription.base.errors import InputError
from prescription.base.messages import Message, suggest
from prescription.base.presets import is_own_file, preset_names, preset_path, read_preset
from prescription.base.toml import is_version

Share = Annotated[float, pydantic.Field(ge=0, le=1)]
T = TypeVar("T")


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"{key!r} is not a key here. {suggest(key, cls.model_fields)}")
        return values


class _Entry(_Table):
    kind: ClassVar[str]
    setting: ClassVar[str]

    version: Literal[1] = 1
    name: Annotated[str, pydantic.Field(min_length=1)]
    source: str = ""

    @classmethod
    def load(cls, name: str) -> Self:
        """A shipped entry by its name, or the user's own from a .toml file.

        One file may hold a `[crop]`, a `[weed]` and a `[herbicide]` table, or just one entry.
        """
        name = cls._file_of(name)
        values = read_preset(cls.kind, name)
        if isinstance(values.get(cls.kind), dict):
            values = {"version": values.get("version", 1), **values[cls.kind]}
        if is_version(values.get("version"), 1):
            values["version"] = 1
        try:
            return cls(**values)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"])) or cls.kind
            problem = str(first.get("ctx", {}).get("error", first["msg"])).rstrip(".")
            problem = "it is missing" if first["type"] == "missing" else problem
            raise InputError(
                "{path}: {key}: {problem} `weedrx presets NAME` prints a file to start from.",
                cls.setting,
                path=preset_path(cls.kind, name),
                key=key,
                problem=problem.replace("Input", "it") + ("" if problem.endswith("?") else "."),
            ) from error

    @classmethod
    def _file_of(cls, name: str) -> str:
        return name


class _Plant(_Entry):
    kind: ClassVar[Kind]

    eppo: str = ""
    synonyms: tuple[str, ...] = ()

    @classmethod
    def _file_of(cls, name: str) -> str:
        return name if is_own_file(name) else preset_called(cls.kind, name) or name

    @property
    def identities(self) -> list[str]:
        """The keys under which other files may list it; see `names.identity`."""
        names = (self.name, self.eppo, *self.synonyms)
        return list(dict.fromkeys(identity(self.kind, name) for name in names if name))


class Crop(_Plant):
    """A crop's price, weed-free yield and stand, each with its spread between years.

    Price and yield may be left for the user to give. `like` names the crops whose figures serve
    where there is none for this one.
    """

    kind = setting = "crop"

    like: tuple[str, ...] = ()
    price_per_t: PositiveFloat | None = None
    price_sd_per_t: NonNegativeFloat = 0
    yield_t_ha: PositiveFloat | None = None
    yield_sd_t_ha: NonNegativeFloat = 0
    density_m2: PositiveFloat = 100
    density_sd_m2: NonNegativeFloat = 0
    bushel_lb: PositiveFloat | None = None
    herbicide: str | None = None

    @property
    def identities(self) -> list[str]:
        """Its own keys, then those of the crops that it is like."""
        preset = preset_called("crop", self.name)
        like = self.like or (read_preset("crop", preset).get("like", ()) if preset else ())
        return [*super().identities, *(identity("crop", name) for name in like)]


def crop_called(name: str) -> Crop:
    """A preset or a file; or else a crop of which only the name is known."""
    is_known = is_own_file(name) or preset_called("crop", name) or not name.strip()
    return Crop.load(name) if is_known else Crop(name=name.strip())


class Competition(_Table):
    """How a weed takes yield from a crop; see `equations.initial_loss_pct`."""

    initial_pct: PositiveFloat
    ceiling_pct: Annotated[float, pydantic.Field(gt=0, le=100)] = 100
    emergence_per_day: Annotated[float, pydantic.Field(ge=0, le=1)] = 0
    crop_per_plant: NonNegativeFloat = 0
    region: str = ""
    source: str = ""
    evidence: str = ""
    note: str = ""


class Weed(_Plant):
    """A weed, with its competition in each crop."""

    kind = setting = "weed"

    loss: dict[str, Competition]

    def known_in(self, crop: Crop) -> Competition | None:
        """This weed's competition in a crop, if there is a figure for it."""
        return _listed_for(self.loss, crop)

    def competition_in(self, crop: Crop) -> Competition:
        """This weed's competition in a crop."""
        if found := self.known_in(crop):
            return found
        known = f"known in {', '.join(self.loss)}, not" if self.loss else "not known"
        close = get_close_matches(self.name.lower(), preset_names("weed"), n=1, cutoff=0.75)
        other = Message(" If it is {name}, say so with {--weed}.", name=[*close, "another weed"][0])
        raise InputError(
            "Yield loss from {name} is {known} in {crop}.{other} Give the density at which you "
            'would spray, as {--break-even} "{name}=10", or a loss that you know of, as '
            '{--yield-loss} "{name}=5% at 12". Or make the map by rule, with {--spray-above}.',
            "weed",
            name=self.name,
            known=known,
            other="" if self.loss else other,
            crop=crop.name,
        )


def weed_called(name: str) -> Weed:
    """A preset or a file; or else a weed of which only the name is known."""
    is_known = is_own_file(name) or preset_called("weed", name) or not name.strip()
    return Weed.load(name) if is_known else Weed(name=name.strip(), loss={})


class Response(_Table):
    """A log-logistic dose response; see `equations.surviving_share`. Doses are shares of label."""

    ed50: PositiveFloat
    ed50_sd: NonNegativeFloat = 0
    slope: Annotated[float, pydantic.Field(gt=0, le=50)]
    lower: Share = 0
    upper: Share = 1

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower > self.upper:
            raise ValueError("lower must not exceed upper")
        return self


class _Labelled(_Entry):
    crops: tuple[str, ...] = ()
    min_carrier_l_ha: Annotated[float, pydantic.Field(ge=0, le=5000)] = 0
    caution: str = ""

    def suits(self, crop: Crop) -> bool:
        """Whether the file lists this crop, or lists none."""
        return not self.crops or bool(_listed_for(dict.fromkeys(self.crops, True), crop))


class Product(_Labelled):
    """A product or an adjuvant as its label states it; see `labels` for the texts.

    A bare number for `price` is for a litre or a kilogram.
    """

    kind, setting = "product", "product_name"

    rate: str = ""
    price: str | NonNegativeFloat = ""
    control: dict[str, str | float] = {}

    @staticmethod
    def is_in(name: str) -> bool:
        """Whether a herbicide's name is that of a product's file."""
        return is_own_file(name) and bool({"rate", "product"} & set(read_preset("herbicide", name)))

    @pydantic.field_validator("control", mode="before")
    @classmethod
    def _for_any_weed(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {ANY_WEED: value}

    @pydantic.model_validator(mode="after")
    def _readable(self) -> Self:
        for share in self.control.values():
            labels.read_control(str(share))
        item = labels.read_rate(self.name, self.rate) if self.rate else None
        if item and self.price != "":
            price = labels.with_unit(str(self.price), item, "metric")
            object.__setattr__(self, "price", price)
        return self


class Herbicide(_Labelled):
    """A herbicide's label dose, cost at that dose without application, and effect on each weed."""

    kind = setting = "herbicide"

    active_g_ha: PositiveFloat
    strength_g_l: PositiveFloat
    cost_per_ha: NonNegativeFloat
    response: Annotated[dict[str, Response], pydantic.Field(min_length=1)]

    @property
    def product_l_ha(self) -> float:
        """Formulated product at the label dose."""
        return self.active_g_ha / self.strength_g_l

    def response_of(self, weed: Weed) -> Response | None:
        """A weed's response, if the file has one for it."""
        return _listed_for(self.response, weed) or self.response.get(ANY_WEED)


def _listed_for(table: dict[str, T], plant: _Plant) -> T | None:
    by_identity = {identity(plant.kind, name): value for name, value in table.items()}
    return next((by_identity[key] for key in plant.identities if key in by_identity), None)
