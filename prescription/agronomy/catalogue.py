"""Crops, weeds and herbicides, as their files describe them."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import pydantic
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, PositiveFloat

from prescription.base.errors import InputError
from prescription.base.messages import suggest
from prescription.base.presets import preset_path, read_preset
from prescription.base.toml import is_version

Share = Annotated[float, pydantic.Field(ge=0, le=1)]
T = TypeVar("T")

ANY_WEED = "any"
"""The key of a herbicide's response that stands for every weed without its own."""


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

    version: Literal[1] = 1
    name: Annotated[str, pydantic.Field(min_length=1)]
    source: str = ""

    @classmethod
    def load(cls, name: str) -> Self:
        """A shipped entry by its name, or the user's own from a .toml file.

        One file may hold a `[crop]`, a `[weed]` and a `[herbicide]` table, or just one entry.
        """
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
                cls.kind,
                path=preset_path(cls.kind, name),
                key=key,
                problem=problem.replace("Input", "it") + ("" if problem.endswith("?") else "."),
            ) from error


class Crop(_Entry):
    """A crop's price, weed-free yield and stand, each with its spread between years."""

    kind = "crop"

    price_per_t: PositiveFloat
    price_sd_per_t: NonNegativeFloat = 0
    yield_t_ha: PositiveFloat
    yield_sd_t_ha: NonNegativeFloat = 0
    density_m2: PositiveFloat = 100
    density_sd_m2: NonNegativeFloat = 0
    bushel_lb: PositiveFloat | None = None
    herbicide: str | None = None


class Competition(_Table):
    """How a weed takes yield from a crop; see `equations.initial_loss_pct`."""

    initial_pct: PositiveFloat
    ceiling_pct: Annotated[float, pydantic.Field(gt=0, le=100)] = 100
    emergence_per_day: Annotated[float, pydantic.Field(ge=0, le=1)] = 0
    crop_per_plant: NonNegativeFloat = 0


class Weed(_Entry):
    """A weed, with its competition in each crop."""

    kind = "weed"

    loss: dict[str, Competition]

    def competition_in(self, crop: Crop) -> Competition:
        """This weed's competition in a crop."""
        if found := _by_name(self.loss, crop.name):
            return found
        raise InputError(
            "Yield loss from {name} is known in {known}, not in {crop}. "
            'Give {--weed} a file of your weed with a [loss."{crop}"] table; '
            "`weedrx presets wild-oat` prints one to start from.",
            "weed",
            name=self.name,
            known=", ".join(self.loss),
            crop=crop.name,
        )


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


class Herbicide(_Entry):
    """A herbicide's label dose, cost at that dose without application, and effect on each weed."""

    kind = "herbicide"

    crops: tuple[str, ...] = ()
    active_g_ha: PositiveFloat
    strength_g_l: PositiveFloat
    cost_per_ha: NonNegativeFloat
    caution: str = ""
    response: Annotated[dict[str, Response], pydantic.Field(min_length=1)]

    @property
    def product_l_ha(self) -> float:
        """Formulated product at the label dose."""
        return self.active_g_ha / self.strength_g_l

    def suits(self, crop: Crop) -> bool:
        """Whether the file lists this crop, or lists none."""
        return not self.crops or _plain(crop.name) in map(_plain, self.crops)

    def response_of(self, weed: Weed) -> Response | None:
        """A weed's response, if the file has one for it."""
        return _by_name(self.response, weed.name) or self.response.get(ANY_WEED)


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _by_name(table: dict[str, T], name: str) -> T | None:
    return next((value for key, value in table.items() if _plain(key) == _plain(name)), None)
