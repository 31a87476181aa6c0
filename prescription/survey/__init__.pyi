from .files import read_layers, read_table
from .layer import Layer
from .points import Points, read_points
from .samples import Survey
from .scouting import FieldReading, Scouting, read_field, read_scouting
from .table import Table
from .writing import write_csv

__all__ = [
    "FieldReading",
    "Layer",
    "Points",
    "Scouting",
    "Survey",
    "Table",
    "read_field",
    "read_layers",
    "read_points",
    "read_scouting",
    "read_table",
    "write_csv",
]
