from .covariates import Covariates, read_covariates
from .estimation import KrigedMap, make_map
from .files import check_output, write_map, write_variography
from .options import KrigingOptions, VariogramOptions
from .variography import Variography, study_variogram

__all__ = [
    "Covariates",
    "KrigedMap",
    "KrigingOptions",
    "VariogramOptions",
    "Variography",
    "check_output",
    "make_map",
    "read_covariates",
    "study_variogram",
    "write_map",
    "write_variography",
]
