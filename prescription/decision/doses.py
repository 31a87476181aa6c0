"""The doses that the machine can deliver and the label allows, as shares of the label dose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prescription.agronomy.economics import Economics
from prescription.arrays import Floats
from prescription.decision.outlook import expected_survival
from prescription.errors import InputError
from prescription.job.machine import DoseOptions
from prescription.taskmap.sprayer import Sprayer

DOSES = np.arange(101) / 100
"""Every dose that is ever considered: whole per cents of the label dose."""

_MAP_STEP_PCT = 5  # Finer steps gain about 0.01 per ha, and multiply the polygons.


@dataclass(frozen=True, eq=False)
class AllowedDoses:
    """Zero, and a band from a floor up to the label dose.

    Attributes:
        map: The doses of a map, which changes dose by changing the flow from one tank.
        uniform: The doses of a uniform plan, which dilutes the tank and keeps its water.
        floor_reason: What sets the least dose of the map.
    """

    map: Floats
    uniform: Floats
    floor_reason: str

    @classmethod
    def of(cls, options: DoseOptions, sprayer: Sprayer, economics: Economics) -> AllowedDoses:
        """The allowed doses. The floor is the greatest of the limits that apply."""
        floors = {
            "--min-dose": options.min_dose,
            "--min-control": _dose_for_control(economics, options.min_control),
        }
        uniform_floor = max(floors.values())
        if options.policy == "on-off":
            floors = {"--policy on-off": 1.0}
        elif options.policy == "variable":
            floors["the boom's turn-down"] = 1 / sprayer.turn_down
            if sprayer.kind != "injection":  # Injection keeps its water whatever the dose.
                floors["--min-carrier"] = options.least_carrier_l_ha / options.carrier
        floor = max(floors.values())
        reason = " and ".join(name for name, value in floors.items() if value == floor)
        return cls(_band(floor, _MAP_STEP_PCT), _band(uniform_floor, 1), reason)


def _band(floor: float, step_pct: int) -> Floats:
    floor_pct = max(int(np.ceil(round(floor * 100, 6))), 1)
    return DOSES[np.unique([0, floor_pct, *range(100, floor_pct, -step_pct)])]


def _dose_for_control(economics: Economics, control: float) -> float:
    """The least dose that is expected to kill this share of every species."""
    dose = 0.0
    for weed in economics.species if control else ():
        killed = 1 - expected_survival(weed, DOSES)
        if killed[-1] < control:
            raise InputError(
                f"--min-control {control:g} cannot be met: the label dose kills "
                f"{killed[-1]:.1%} of {weed.name}. Lower it, or choose another herbicide.",
                "min_control",
            )
        dose = max(dose, float(DOSES[np.argmax(killed >= control)]))
    return dose
