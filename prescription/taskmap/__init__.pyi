from .delivery import Delivery, prepare_delivery
from .geotiff import write_geotiff
from .gpkg import write_gpkg
from .isoxml.applied import AppliedRun, write_applied
from .isoxml.existing import foreign_content
from .isoxml.fields import Partfield, read_partfields
from .isoxml.timelog import LogColumn, TimeLog, read_timelogs
from .layouts import Blocks, Passes, Raster, Zones
from .model import ProfitCurves, Recipe, TaskMap, require_sprayable
from .options import MapOptions
from .reading import read_map
from .shapefile import write_shapefile
from .shared import ExportOptions, Field, InputError, LocalFrame, WeedrxError
from .source import MapReading
from .sprayer import Sprayer
from .terminals import Terminal
from .writing import write_delivery, write_stick

__all__ = [
    "AppliedRun",
    "Blocks",
    "Delivery",
    "ExportOptions",
    "Field",
    "InputError",
    "LocalFrame",
    "LogColumn",
    "MapOptions",
    "MapReading",
    "Partfield",
    "Passes",
    "ProfitCurves",
    "Raster",
    "Recipe",
    "Sprayer",
    "TaskMap",
    "Terminal",
    "TimeLog",
    "WeedrxError",
    "Zones",
    "foreign_content",
    "prepare_delivery",
    "read_map",
    "read_partfields",
    "read_timelogs",
    "require_sprayable",
    "write_applied",
    "write_delivery",
    "write_geotiff",
    "write_gpkg",
    "write_shapefile",
    "write_stick",
]
