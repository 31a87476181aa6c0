from .base.errors import InputError, WeedrxError
from .pipeline.build import Prescription, build, prescribe
from .pipeline.job import Job

__all__ = ["InputError", "Job", "Prescription", "WeedrxError", "build", "prescribe"]
