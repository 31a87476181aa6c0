from .base.errors import InputError, WeedrxError
from .pipeline.batch.run import BatchResult, build_batch
from .pipeline.build import Prescription, build, prescribe
from .pipeline.job import Job

__all__ = [
    "BatchResult",
    "InputError",
    "Job",
    "Prescription",
    "WeedrxError",
    "build",
    "build_batch",
    "prescribe",
]
