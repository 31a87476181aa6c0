"""The quantities of the ISO 11783-11 dictionary that maps use."""

from __future__ import annotations

from dataclasses import dataclass

from prescription.taskmap.model import Metered, RateUnit

GROUP_NAMES: dict[Metered, str] = {"tank mix": "Tank mix", "product": "Undiluted product"}
"""The product groups by which our files say what their rates measure."""


@dataclass(frozen=True)
class RateDdis:
    """A rate per area: its DDIs, and how many raw counts make one of `unit`."""

    unit: RateUnit
    setpoint: int
    actual: int
    counts: float


_RATES = (
    RateDdis("l/ha", 1, 2, 10_000),  # A count is 0.01 mm³/m².
    RateDdis("kg/ha", 6, 7, 100),  # 1 mg/m²
    RateDdis("count/ha", 11, 12, 0.1),  # 0.001 /m²
)

BY_UNIT = {kind.unit: kind for kind in _RATES}

BY_DDI = {ddi: kind for kind in _RATES for ddi in (kind.setpoint, kind.actual)}
