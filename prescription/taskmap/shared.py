"""Names from the rest of `prescription` that a user of task maps needs."""

from prescription.errors import InputError, WeedrxError
from prescription.field import Field
from prescription.frame import LocalFrame
from prescription.job.export import ExportOptions

__all__ = ["ExportOptions", "Field", "InputError", "LocalFrame", "WeedrxError"]
