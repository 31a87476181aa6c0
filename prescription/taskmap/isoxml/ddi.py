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
# Some terminals hide a task with no customer or farm, so these stand in for their names.
UNNAMED_CUSTOMER, UNNAMED_FARM = "Customer", "Farm"

# Kinds of polygon (PLN A) and of line (LSG A).
BOUNDARY, TREATMENT_ZONE, OTHER_GROUND, BUFFER_ZONE = "1", "2", "8", "11"
MAIN_FIELD, HEADLAND = "9", "10"
OUTER_RING, HOLE, GUIDANCE, OBSTACLE_LINE = "1", "2", "5", "9"
# Kinds of point (PNT A) and of guidance pattern (GPN C).
OBSTACLE_POINT = "5"
AB_LINE, A_PLUS, PIVOT, SPIRAL = "1", "2", "4", "5"

KEEP_OUT_POLYGONS = {
    "3": "water",
    "4": "building",
    "5": "road",
    "6": "obstacle",
    BUFFER_ZONE: "buffer zone",
    "12": "windbreak",
}
OTHER_POLYGONS = {TREATMENT_ZONE: "treatment zone", "7": "flagged area"}
LINES = {"3": "tramline", "4": "sampling route", "6": "drain", "7": "fence", "8": "flagged line"}
POINTS = {"1": "flag", "3": "field access", "4": "store", "10": "reference point", "11": "yard"}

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
