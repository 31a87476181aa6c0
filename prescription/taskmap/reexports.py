"""Names from the rest of `prescription`, for this package's users and for the controller."""

from prescription.arrays import Bools, Floats, Ints
from prescription.errors import InputError, WeedrxError
from prescription.field import M2_PER_HA, Field
from prescription.frame import LocalFrame
from prescription.job.export import ExportOptions
from prescription.remarks import listing
from prescription.units import VOLUME_RATE, UnitSystem

__all__ = [
    "M2_PER_HA",
    "VOLUME_RATE",
    "Bools",
    "ExportOptions",
    "Field",
    "Floats",
    "InputError",
    "Ints",
    "LocalFrame",
    "UnitSystem",
    "WeedrxError",
    "listing",
]
