"""The spray record that the law requires the operator to keep."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

from controller.records.application import Application
from controller.records.applied_map import AppliedMap
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA
from prescription.base.messages import counted, names
from prescription.taskmap.recipe import Ingredient

FORMAT_VERSION = 2
"""Version 2 only adds keys."""


@dataclass(frozen=True, kw_only=True)
class Particulars:
    """What the operator says of the tank. Names, rates and numbers are in the products' order.

    Attributes:
        rates: The label rates at which the tank was mixed, if not the map's.
        carrier_l_ha: The tank mix that delivers those rates.
        concentration: Litres of the first product in 100 L of mix.
        details: The record's other keys. None leaves what the log knows, or a blank.
    """

    names: tuple[str, ...]
    authorisations: tuple[str, ...]
    rates: tuple[Ingredient, ...]
    carrier_l_ha: float | None
    concentration: float | None
    details: dict[str, Any]


def spray_record(
    application: Application, applied: AppliedMap, particulars: Particulars
) -> dict[str, Any]:
    """The fields of Regulation (EU) 2023/564, and those that US and Australian rules add.

    None is a blank. The keys of the first of `products` are also keys of the record itself.
    """
    header, recipe, field = application.header, application.header.recipe, application.header.field
    start, end = map(local_time, application.span_utc_s)
    middle = field.boundary.representative_point()
    lon_deg, lat_deg = field.frame.from_local(middle.x, middle.y)
    products = list(_products(application, applied, particulars))
    area_m2 = application.machine_m2
    record: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "map": header.map_name,
        "simulated": header.simulated,
        **products[0],
        "date": start.date().isoformat(),
        "start": start.isoformat(timespec="seconds"),
        "end": end.isoformat(timespec="seconds"),
        "farm": field.farm or None,
        "customer": field.customer or None,
        "parcel": field.name,
        "lon": float(lon_deg),
        "lat": float(lat_deg),
        "field_area_ha": field.area_ha,
        "treated_area_ha": applied.treated_ha,
        "treated_share": applied.treated_share,
        "crop": (recipe and recipe.crop) or None,
        "least_buffer_m": min(field.buffers_m, default=None),
        "greatest_buffer_m": max(field.buffers_m, default=None),
        "edge_buffer_m": field.edge_buffer_m,
        "metered": header.metered,
        "applied_l": application.applied_l,
        "reported_l": application.reported_l,
        "machine_total_l": application.machine_l,
        "machine_total_ha": None if area_m2 is None else area_m2 / M2_PER_HA,
        "mean_rate_l_ha": _per_ha(application.applied_l, applied),
        "sprayed_twice_ha": applied.twice_ha,
        "keep_out_sprayed_m2": applied.keep_out_m2,
    }
    for key, value in particulars.details.items():
        record[key] = record.get(key) if value in (None, "") else value
    return _rounded(record) | {
        "products": list(map(_rounded, products)),
        "logs": [path.name for path in application.logs],
        "alarms": [alarm._asdict() for alarm in application.alarms],
    }


def local_time(utc_s: float) -> datetime.datetime:
    """A POSIX time in this computer's time zone."""
    return datetime.datetime.fromtimestamp(utc_s, datetime.UTC).astimezone()


def _products(
    application: Application, applied: AppliedMap, particulars: Particulars
) -> Iterator[dict[str, Any]]:
    """Each product in the tank, with its amount if that can be known. There is always one."""
    header, recipe = application.header, application.header.recipe
    own = recipe.ingredients if recipe else ()
    own_names = [item.name for item in own] or [recipe.herbicide if recipe else header.product]
    titles = [given or name for given, name in zip_longest(particulars.names, own_names)]
    for key, given in (
        ("product_rate", particulars.rates),
        ("authorisation", particulars.authorisations),
    ):
        if len(given) > len(titles):
            raise InputError(
                "{given} were given for {products}: {titles}. Name each with {--product-name}.",
                key,
                given=counted(len(given), key.replace("_", " ")),
                products=counted(len(titles), "product"),
                titles=names(titles),
            )
    rates = [given or item for given, item in zip_longest(particulars.rates, own)]
    rows = zip_longest(titles, rates, particulars.authorisations)
    for number, (title, item, authorisation) in enumerate(rows):
        amount: float | None = None
        if number == 0 and particulars.concentration is not None:
            item = Ingredient(title, particulars.concentration, "l/100 l")
        if number == 0 and header.metered == "product" and particulars.concentration is None:
            item, amount = None, application.applied_l
        elif item:
            amount = _amount(replace(item, name=title), application, applied, particulars)
        litres, kilograms = (None, amount) if item and item.is_dry else (amount, None)
        yield {
            "product": title or None,
            "authorisation_number": authorisation or None,
            "product_l": litres,
            "dose_l_ha": _per_ha(litres, applied),
            "product_kg": kilograms,
            "dose_kg_ha": _per_ha(kilograms, applied),
        }


def _amount(
    item: Ingredient, application: Application, applied: AppliedMap, particulars: Particulars
) -> float:
    """The litres or kilograms of a product that was mixed in the tank."""
    header = application.header
    carrier_l_ha = particulars.carrier_l_ha or (header.recipe.carrier_l_ha if header.recipe else 0)
    is_in_water = header.metered == "product" and particulars.concentration is None
    if not carrier_l_ha and (item.is_by_area or is_in_water):
        raise InputError(
            "The amount of {name!r} depends on the water volume that the tank was mixed for, and "
            "the map does not say. Give {--carrier}.",
            name=item.name,
        )
    # With injection, the log holds the injected product, and the water runs at a steady rate.
    water_l = carrier_l_ha * (applied.treated_ha + applied.twice_ha)
    return item.amount_in(water_l if is_in_water else application.applied_l, carrier_l_ha)


def _per_ha(amount: float | None, applied: AppliedMap) -> float | None:
    return amount / applied.treated_ha if amount is not None and applied.treated_ha else None


def _rounded(values: dict[str, Any]) -> dict[str, Any]:
    return {key: round(v, 6) if isinstance(v, float) else v for key, v in values.items()}
