from .contents import ListedMap, MapReading
from .delivery import Delivery, prepare_delivery
from .fit_cost import FitCost
from .isoxml.timelog import LogColumn, TimeLog, read_timelogs
from .layouts import Blocks, Passes, Raster, Zones
from .model import ProfitCurves, Recipe, TaskMap
from .options import MapOptions
from .reading import read_map
from .reexports import ExportOptions, Field, LocalFrame
from .sprayer import Sprayer
from .stick import Written, write_stick

__all__ = [
    "Blocks",
    "Delivery",
    "ExportOptions",
    "Field",
    "FitCost",
    "ListedMap",
    "LocalFrame",
    "LogColumn",
    "MapOptions",
    "MapReading",
    "Passes",
    "ProfitCurves",
    "Raster",
    "Recipe",
    "Sprayer",
    "TaskMap",
    "TimeLog",
    "Written",
    "Zones",
    "prepare_delivery",
    "read_map",
    "read_timelogs",
    "write_stick",
]
