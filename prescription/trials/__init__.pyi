from .dose_curve import DoseCurve, fit_amounts, fit_counts
from .dose_trial import analyse_doses
from .findings import Findings
from .layout import lay_out_trial
from .options import DoseFitOptions, ScaleOptions, TrialOptions
from .scales import analyse_scales
from .strip_trial import analyse_trial

__all__ = [
    "DoseCurve",
    "DoseFitOptions",
    "Findings",
    "ScaleOptions",
    "TrialOptions",
    "analyse_doses",
    "analyse_scales",
    "analyse_trial",
    "fit_amounts",
    "fit_counts",
    "lay_out_trial",
]
