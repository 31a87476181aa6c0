from .options import PlanOptions
from .planning import ScoutingPlan, plan_scouting
from .study.options import StudyOptions
from .study.report import ScoutingStudy
from .study.run import study_scouting

__all__ = [
    "PlanOptions",
    "ScoutingPlan",
    "ScoutingStudy",
    "StudyOptions",
    "plan_scouting",
    "study_scouting",
]
