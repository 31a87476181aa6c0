"""The quantities of the ISO 11783-11 dictionary that maps use, and the codes of ISO-XML."""

from __future__ import annotations

from dataclasses import dataclass

from prescription.taskmap.model import Metered, RateUnit

MAX_RAW = 2**31 - 1
MAX_ZONE_CODE = 254
MAX_NAME = 32
MAIN_FILE = "TASKDATA.XML"
MAKER = "weedrx"
NO_SPRAY_NAME = "No spray"
OUT_OF_FIELD_NAME = "Out of field"

# Kinds of polygon (PLN A) and of line (LSG A).
BOUNDARY, TREATMENT_ZONE, OTHER_GROUND, BUFFER_ZONE = "1", "2", "8", "11"
OUTER_RING, HOLE, GUIDANCE = "1", "2", "5"

GROUP_NAMES: dict[Metered, str] = {"tank mix": "Tank mix", "product": "Undiluted product"}
"""The product groups by which our files say what their rates measure."""


@dataclass(frozen=True)
class Quantity:
    """A rate per area: its DDIs, and how many raw counts make one of `unit`."""

    unit: RateUnit
    setpoint: int
    actual: int
    counts: float


QUANTITIES: dict[RateUnit, Quantity] = {
    "l/ha": Quantity("l/ha", 1, 2, 10_000),  # A count is 0.01 mm³/m².
    "kg/ha": Quantity("kg/ha", 6, 7, 100),  # 1 mg/m²
    "count/ha": Quantity("count/ha", 11, 12, 0.1),  # 0.001 /m²
}
BY_DDI = {ddi: kind for kind in QUANTITIES.values() for ddi in (kind.setpoint, kind.actual)}
