"""What a spray record needs that no log can know."""

from __future__ import annotations

from typing import ClassVar

from prescription.options import Options, option
from prescription.units import UnitSystem


class RecordOptions(Options):
    """The particulars of a spray record."""

    title: ClassVar[str] = "Particulars"

    use: str = option("Surface treatment of agricultural land", "The type of use.", metavar="TEXT")
    product_name: str | None = option(
        None, "The product's trade name. Default: the map's herbicide.", metavar="TEXT"
    )
    authorisation: str | None = option(
        None, "Its authorisation or EPA registration number.", metavar="TEXT"
    )
    concentration: float | None = option(
        None,
        "Litres of product in 100 L of tank mix. Default: the map's recipe.",
        metavar="PERCENT",
        gt=0,
        le=100,
    )
    farm: str | None = option(None, "The farm. Default: the map's.", metavar="TEXT")
    parcel: str | None = option(
        None, "The parcel's official identifier. Default: the field's name.", metavar="TEXT"
    )
    crop: str | None = option(None, "The crop. Default: the map's.", metavar="TEXT")
    eppo: str | None = option(None, "The crop's EPPO code.", metavar="CODE")
    bbch: str | None = option(None, "The crop's BBCH growth stage.", metavar="STAGE")
    applicator: str | None = option(None, "Who sprayed.", metavar="TEXT")
    certificate: str | None = option(None, "Their certificate's number.", metavar="TEXT")
    units: UnitSystem = option("metric", "Units of the page and the maps.")
