from .options import PlanOptions
from .planning import ScoutingPlan, plan_scouting

__all__ = [
    "PlanOptions",
    "ScoutingPlan",
    "plan_scouting",
]
