"""Say which weed each column of a survey is, and how it answers to the crop and the product."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from prescription.agronomy import labels
from prescription.agronomy.catalogue import Competition, Crop, Response, Weed, weed_called
from prescription.agronomy.equations import response_from_label
from prescription.agronomy.labels import ANY_WEED
from prescription.agronomy.names import identity, subject_of, weeds_in
from prescription.agronomy.options import CropOptions
from prescription.agronomy.tank import Tank
from prescription.base.errors import InputError

DEFAULT_WEED = "wild-oat"

ASSUMED_CONTROL = 0.9
"""Stands in for a label's per cent control, in a result that is marked as an example."""

HARMLESS = Competition(initial_pct=1e-9)
"""For a weed that has no figure and that the product does not control, so it decides nothing."""


def in_column_order(weeds: Sequence[Weed], columns: Sequence[str]) -> tuple[Weed, ...]:
    """Give each column one of the user's weeds: the one that it names, or else by their order."""
    if len(weeds) == 1:
        return tuple(weeds) * len(columns)
    if len(weeds) != len(columns):
        raise InputError(
            "{--weed} names {count} weeds, but the survey gives {surveyed}. Name one for each "
            "column of {--value}, or one for all.",
            "weed",
            count=len(weeds),
            surveyed=len(columns),
        )
    by_name = [next((weed for weed in weeds if _names(it, weed)), None) for it in columns]
    if len({id(weed) for weed in by_name if weed}) == len(columns):
        return tuple(weed for weed in by_name if weed)
    return tuple(weeds)


def weed_of_column(column: str, crop: Crop, tank: Tank, options: CropOptions) -> Weed | None:
    """The weed that a column is taken for when the user named none. None asks for the default."""
    named = [*weeds_in(column), subject_of(column)][0]
    if not tank.is_by_label:
        weed = weed_called(named) if named else None
        is_usable = weed and weed.known_in(crop) and response_to(tank, weed)
        has_own = weed and own_figures(weed, options) != (None, None) and response_to(tank, weed)
        return weed if is_usable or has_own else None
    controlled = {name for name, share in tank.control if name != ANY_WEED and share}
    if not named and len(controlled) == 1:
        named = controlled.pop()
    if named or options.yield_loss or options.break_even:
        return weed_called(named or "weeds")
    if crop.herbicide:  # One of the thesis's crops, whose weed is the default.
        return None
    raise InputError(
        "The survey does not say which weed it counts. Name it with {--weed}; `weedrx presets` "
        "lists them. Or make the map by rule, with {--spray-above}.",
        "weed",
    )


def other_weeds_in(column: str, weed: Weed) -> list[str]:
    """The known weeds, besides this one, that a column names."""
    if not weed.eppo and identity("weed", weed.name).islower():
        return []  # The user's own weed may go by any name.
    return [it for it in weeds_in(column) if identity("weed", it) not in weed.identities]


def label_control(tank: Tank, weed: Weed) -> float | None:
    """The share of a weed that the tank kills, or None if its labels do not list the weed.

    A mixture is credited with its best product alone, since products may hinder one another.
    """
    return _figure_for(weed, tank.control) if tank.control else ASSUMED_CONTROL


def response_to(tank: Tank, weed: Weed) -> Response | None:
    """A weed's dose response, unless the herbicide's file has none for it."""
    if tank.herbicide and not tank.is_by_label:
        return tank.herbicide.response_of(weed)
    return response_from_label(label_control(tank, weed) or 0.0)


def own_figures(weed: Weed, options: CropOptions) -> tuple[float | None, float | None]:
    """The user's loss to the first plant [%] and break-even density [/m²], where given."""
    units = options.unit_system
    losses = labels.by_weed(options.yield_loss, partial(labels.read_loss, units=units))
    densities = labels.by_weed(options.break_even, partial(labels.read_density, units=units))
    return _figure_for(weed, losses), _figure_for(weed, densities)


def check_names(weeds: Sequence[Weed], options: CropOptions) -> None:
    """Refuse a loss or a threshold for a weed that is not in the survey, which would be lost."""
    known = {key for weed in weeds for key in weed.identities}
    for key in ("yield_loss", "break_even"):
        for name, _ in labels.by_weed(getattr(options, key), lambda text: 0.0):
            if name != ANY_WEED and identity("weed", name) not in known:
                raise InputError(
                    "There is a figure for {name!r}, but the survey is taken as {weeds}. Correct "
                    "the name, or say which weed it counts with {--weed}.",
                    key,
                    name=name,
                    weeds=", ".join(weed.name for weed in weeds),
                )


def _names(column: str, weed: Weed) -> bool:
    named = weeds_in(column) or [subject_of(column)]
    return any(identity("weed", name) in weed.identities for name in named)


def _figure_for(weed: Weed, figures: Sequence[tuple[str, float]]) -> float | None:
    own = [value for name, value in figures if identity("weed", name) in weed.identities]
    return max(own or [value for name, value in figures if name == ANY_WEED], default=None)
