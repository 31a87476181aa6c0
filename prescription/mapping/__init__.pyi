from .kriged_map import KrigedMap, map_variable
from .options import KrigingOptions, VariogramOptions
from .variography import VariogramAnalysis, analyse_variogram

__all__ = [
    "KrigedMap",
    "KrigingOptions",
    "VariogramAnalysis",
    "VariogramOptions",
    "analyse_variogram",
    "map_variable",
]
