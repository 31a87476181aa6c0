from .schema import Job

__all__ = ["Job"]
