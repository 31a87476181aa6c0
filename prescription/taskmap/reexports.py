"""Names from the rest of `prescription`, for this package's users and for the controller."""

from prescription.errors import InputError, WeedrxError
from prescription.field import M2_PER_HA, Field
from prescription.frame import LocalFrame
from prescription.job.export import ExportOptions

__all__ = ["M2_PER_HA", "ExportOptions", "Field", "InputError", "LocalFrame", "WeedrxError"]
