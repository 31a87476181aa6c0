"""The codes and fixed names of ISO-XML."""

from __future__ import annotations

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
