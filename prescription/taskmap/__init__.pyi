from .formats.isoxml.timelog import LogColumn, TimeLog, read_timelogs
from .formats.reading import read_map
from .formats.result import ListedMap, MapReading
from .layouts import Blocks, Passes, Raster, Zones
from .model import Field, LocalFrame, ProfitCurves, TaskMap
from .options import ExportOptions, MapOptions
from .recipe import Ingredient, Recipe
from .sprayer import Sprayer
from .terminals.delivery import Delivery, prepare_delivery
from .terminals.fitting import FitCost
from .terminals.stick import Written, write_stick

__all__ = [
    "Blocks",
    "Delivery",
    "ExportOptions",
    "Field",
    "FitCost",
    "Ingredient",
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
