"""The spray record that the law requires the operator to keep."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

from controller.records.application import Application
from controller.records.applied_map import AppliedMap
from prescription.base.field import M2_PER_HA

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Particulars:
    """Details that the operator supplies. `concentration` is litres of product in 100 L of mix."""

    use: str
    product_name: str | None
    authorisation: str | None
    concentration: float | None
    farm: str | None
    parcel: str | None
    crop: str | None
    eppo: str | None
    bbch: str | None
    applicator: str | None
    certificate: str | None


def spray_record(
    application: Application, applied: AppliedMap, particulars: Particulars
) -> dict[str, Any]:
    """The fields of Regulation (EU) 2023/564 and of the former US 7 CFR 110. None is a blank."""
    header, recipe, field = application.header, application.header.recipe, application.header.field
    start, end = map(local_time, application.span_utc_s)
    middle = field.boundary.representative_point()
    lon_deg, lat_deg = field.frame.from_local(middle.x, middle.y)
    share, applied_l = _product_share(application, particulars), application.applied_l
    product_l = None if share is None else share * applied_l

    area_m2 = application.machine_m2

    def per_ha(litres: float | None) -> float | None:
        return litres / applied.treated_ha if litres is not None and applied.treated_ha else None

    record: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "map": header.map_name,
        "simulated": header.simulated,
        "type_of_use": particulars.use,
        "product": particulars.product_name
        or (recipe.herbicide if recipe else header.product)
        or None,
        "authorisation_number": particulars.authorisation,
        "date": start.date().isoformat(),
        "start": start.isoformat(timespec="seconds"),
        "end": end.isoformat(timespec="seconds"),
        "farm": particulars.farm or field.farm or None,
        "parcel": particulars.parcel or field.name,
        "lon": round(float(lon_deg), 6),
        "lat": round(float(lat_deg), 6),
        "field_area_ha": field.area_ha,
        "treated_area_ha": applied.treated_ha,
        "crop": particulars.crop or (recipe.crop if recipe else None),
        "eppo_code": particulars.eppo,
        "bbch_stage": particulars.bbch,
        "metered": header.metered,
        "applied_l": applied_l,
        "reported_l": application.reported_l,
        "machine_total_l": application.machine_l,
        "machine_total_ha": None if area_m2 is None else area_m2 / M2_PER_HA,
        "mean_rate_l_ha": per_ha(applied_l),
        "product_l": product_l,
        "dose_l_ha": per_ha(product_l),
        "sprayed_twice_ha": applied.twice_ha,
        "keep_out_sprayed_m2": applied.keep_out_m2,
        "applicator": particulars.applicator,
        "certificate_number": particulars.certificate,
        "logs": [path.name for path in application.logs],
        "alarms": [alarm._asdict() for alarm in application.alarms],
    }
    return {key: round(v, 6) if isinstance(v, float) else v for key, v in record.items()}


def local_time(utc_s: float) -> datetime.datetime:
    """A POSIX time in this computer's time zone."""
    return datetime.datetime.fromtimestamp(utc_s, datetime.UTC).astimezone()


def _product_share(application: Application, particulars: Particulars) -> float | None:
    """Litres of product in each litre metered."""
    header = application.header
    if particulars.concentration is not None:
        return particulars.concentration / 100
    if header.metered == "product":
        return 1.0
    return header.recipe.product_l_ha / header.recipe.carrier_l_ha if header.recipe else None
