from .errors import InputError, WeedrxError
from .job.schema import Job
from .prescribing import Prescription, build, prescribe

__all__ = ["InputError", "Job", "Prescription", "WeedrxError", "build", "prescribe"]
