from .doses.analysis import analyse_doses
from .doses.curve import DoseCurve, Estimate
from .doses.fitting import fit_amounts, fit_counts
from .doses.options import DoseFitOptions
from .findings import Findings, Listing
from .nested.analysis import analyse_scales
from .nested.options import ScaleOptions
from .strips.analysis import analyse_trial
from .strips.layout import lay_out_trial
from .strips.options import TrialOptions

__all__ = [
    "DoseCurve",
    "DoseFitOptions",
    "Estimate",
    "Findings",
    "Listing",
    "ScaleOptions",
    "TrialOptions",
    "analyse_doses",
    "analyse_scales",
    "analyse_trial",
    "fit_amounts",
    "fit_counts",
    "lay_out_trial",
]
