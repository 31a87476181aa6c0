from .reading import (
    FieldOptions,
    FieldReading,
    SurveyOptions,
    SurveyReading,
    read_field,
    read_survey,
)
from .samples import Survey

__all__ = [
    "FieldOptions",
    "FieldReading",
    "Survey",
    "SurveyOptions",
    "SurveyReading",
    "read_field",
    "read_survey",
]
