from .reading import FieldReading, Scouting, read_field, read_scouting
from .samples import Survey

__all__ = ["FieldReading", "Scouting", "Survey", "read_field", "read_scouting"]
