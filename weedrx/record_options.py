"""The settings of `weedrx record`: what no log can know, and the checks of it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, ClassVar

import pydantic

from controller.records.spray_record import Particulars
from prescription.agronomy.labels import read_rate
from prescription.agronomy.names import identity, plain, preset_called
from prescription.base.messages import Message, flag, listing, quoted
from prescription.base.options import Options, option
from prescription.base.presets import preset_names
from prescription.base.units import LENGTH, SPEED, VOLUME_RATE, UnitSystem

# Crops that have no preset, and so no code there. Contains EPPO Codes (www.eppo.int, June 2026);
# those of oat and rye are second-hand.
_OTHER_CROPS = {
    "BEAVA": ("sugar beet",),
    "PIBSX": ("pea", "field pea"),
    "SOLTU": ("potato", "potatoes"),
    "PHSVX": ("dry bean",),
    "AVESA": ("oat",),
    "SECCE": ("rye",),
}
# The first three letters of a code are the genus, and the fourth begins the species.
_SPECIES_LETTERS = 4


def _text(description: str, default: str | None = None) -> Any:
    return option(default, description, metavar="TEXT")


class _ProductOptions(Options):
    title: ClassVar[str] = "Products"

    product_name: tuple[str, ...] = option(
        (), "The trade name; repeat it for each product. Default: the map's.", metavar="TEXT"
    )
    authorisation: tuple[str, ...] = option(
        (), "Each one's authorisation or EPA registration number.", metavar="TEXT"
    )
    product_rate: tuple[str, ...] = option(
        (),
        'The rate that each was mixed for, such as "1.2 l/ha" or "20 g/ha". Default: the map\'s.',
        metavar="RATE",
    )
    carrier: float | None = option(
        None,
        "The water volume that it was mixed for. Default: the map's.",
        metavar="L_HA",
        measure=VOLUME_RATE,
        gt=0,
    )
    concentration: float | None = option(
        None,
        "Litres of the first product in 100 L of tank mix, in place of its rate.",
        metavar="PERCENT",
        gt=0,
        le=100,
    )

    @pydantic.field_validator("product_name", "authorisation", "product_rate", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        """A comma may be part of a name, so only a list gives several."""
        return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]


class _PlaceOptions(Options):
    title: ClassVar[str] = "Place and conditions"

    use: str = _text("The type of use.", "Surface treatment of agricultural land")
    method: str = _text("The method of application.", "Boom sprayer")
    farm: str | None = _text("The farm. Default: the map's.")
    parcel: str | None = _text("The parcel's official identifier. Default: the field's name.")
    crop: str | None = _text("The crop. Default: the map's.")
    eppo: str | None = option(None, "The crop's EPPO code.", metavar="CODE")
    bbch: str | None = option(None, "The crop's BBCH growth stage.", metavar="STAGE")
    target: str | None = _text("The weeds that were sprayed.")
    buffer: float | None = option(
        None,
        "The buffer kept round no-spray zones. Default: the map's.",
        metavar="M",
        measure=LENGTH,
        ge=0,
    )
    wind_speed: float | None = option(
        None, "The wind speed while spraying.", metavar="KM_H", measure=SPEED, ge=0, le=200
    )
    wind_from: str | None = _text("The direction that the wind came from, such as SW or 225.")
    notes: str | None = _text("Anything else that the label or the law asks for.")


class _PeopleOptions(Options):
    title: ClassVar[str] = "People"

    applicator: str | None = _text("Who sprayed.")
    certificate: str | None = _text("Their certificate's number.")
    applicator_contact: str | None = _text("Their address or telephone number.")
    supervisor: str | None = _text("Who supervised them, with contact details and certificate.")
    customer: str | None = _text("Whom the work was done for. Default: the map's.")
    customer_contact: str | None = _text("The customer's address and telephone number.")


class RecordOptions(_ProductOptions, _PlaceOptions, _PeopleOptions):
    """The particulars of a spray record."""

    title: ClassVar[str] = "Particulars"

    units: UnitSystem = option(
        "metric", "Units of bare numbers, the page and the maps. If left out, those follow the map."
    )

    def particulars(self) -> Particulars:
        """These settings under the keys of the record."""
        renamed = {"least_buffer_m": self.buffer, "greatest_buffer_m": self.buffer}
        return Particulars(
            names=self.product_name,
            authorisations=self.authorisation,
            rates=tuple(read_rate("", text) for text in self.product_rate),
            carrier_l_ha=self.carrier,
            concentration=self.concentration,
            details={key: getattr(self, setting) for key, setting in _KEYS.items()} | renamed,
        )


# The record's key for each setting that is copied into it.
_KEYS = {
    "type_of_use": "use",
    "eppo_code": "eppo",
    "bbch_stage": "bbch",
    "wind_speed_km_h": "wind_speed",
    "certificate_number": "certificate",
    **{key: key for key in ("method", "farm", "parcel", "crop", "target", "wind_from", "notes")},
    **{key: key for key in _PeopleOptions.model_fields if key != "certificate"},
}
_WANTED_IN_MOST_PLACES = (
    *("farm", "crop", "eppo_code", "bbch_stage", "applicator", "certificate_number"),
    *("wind_speed_km_h", "wind_from"),
)
_USUAL_FORMS = {
    "eppo_code": (r"[A-Z0-9]{5}", "HORVX"),
    "bbch_stage": (r"\d\d(-\d\d)?", "23 or 21-25"),
}


def record_warnings(record: dict[str, Any], options: RecordOptions) -> Iterator[str]:
    """Point out a record's blanks, its stand-ins, and codes that look wrong."""
    products = record["products"]
    blanks = {
        "product_name": any(it["product"] is None for it in products),
        "authorisation": any(it["authorisation_number"] is None for it in products),
        "product_rate": any(it["product_l"] is it["product_kg"] is None for it in products),
    } | {_KEYS[key]: record[key] is None for key in _WANTED_IN_MOST_PLACES}
    if missing := [flag(setting) for setting, is_blank in blanks.items() if is_blank]:
        yield Message(
            "The record has blanks that the law may need filled: give {flags}.",
            flags=listing(missing, len(missing)),
        )
    actives = set(map(plain, preset_names("herbicide")))
    for name in (it["product"] for it in products[len(options.product_name) :]):
        if name and plain(name) in actives:
            yield Message(
                "The record names the active ingredient, {name}, where the law asks for the "
                "trade name. Give {--product-name}.",
                name=name,
            )
    if not options.parcel:
        yield Message(
            "The parcel is recorded by the field's name, {name}. In the EU, give its identifier "
            "in the aid application with {--parcel}.",
            name=quoted(record["parcel"]),
        )
    if problem := _eppo_problem(record["eppo_code"], record["crop"]):
        yield problem
    for key, (pattern, example) in _USUAL_FORMS.items():
        if record[key] and not re.fullmatch(pattern, record[key]):
            yield Message(
                "{flag} {value} is not of the usual form, such as {example}. It is recorded as "
                "given.",
                flag=flag(_KEYS[key]),
                value=quoted(record[key]),
                example=example,
            )


def bare_number_warnings(flags: dict[str, Any], options: RecordOptions) -> Iterator[str]:
    """Point out the flags that were taken as metric, for a record that is shown in US units."""
    if "units" in options.model_fields_set:
        return
    for key, measure in {"carrier": VOLUME_RATE, "buffer": LENGTH, "wind_speed": SPEED}.items():
        if str(flags.get(key)).strip()[-1].isdigit() and (value := getattr(options, key)):
            yield Message(
                "{flag} is taken as {metric}, and recorded as {us}. If that is not what you "
                "meant, add its unit or {--units us}.",
                flag=flag(key),
                metric=measure.show(value, "metric", "g"),
                us=measure.show(value, "us", ".3g"),
            )


def _eppo_problem(code: str | None, crop: str | None) -> str | None:
    """Say so if a code is known to be another plant's, or the crop is known to have another."""
    expected = _crop_code(crop) if crop else None
    if not code or (expected and code.upper()[:_SPECIES_LETTERS] == expected[:_SPECIES_LETTERS]):
        return None
    code = code.upper()
    other_crop = preset_called("crop", code) or _OTHER_CROPS.get(code, [None])[0]
    plant = (other_crop or preset_called("weed", code) or "").replace("-", " ")
    if not (expected or (plant and not other_crop)):
        return None
    return Message(
        "{--eppo} {code} {meaning}{remedy}. It is recorded as given: correct it, or {--crop}.",
        code=quoted(code),
        meaning=f"is the code of {plant}" if plant else "does not fit the crop",
        remedy=f", and that of {crop} is {expected}" if expected else ", which is a weed",
    )


def _crop_code(crop: str) -> str | None:
    if preset_called("crop", crop):
        return identity("crop", crop)
    return next((c for c, names in _OTHER_CROPS.items() if plain(crop) in map(plain, names)), None)
