from .errors import InputError, WeedrxError
from .folder import build, write_build
from .job.schema import Job
from .prescribing import Prescription, prescribe

__all__ = ["InputError", "Job", "Prescription", "WeedrxError", "build", "prescribe", "write_build"]
