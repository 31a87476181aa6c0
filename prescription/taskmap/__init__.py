"""The task map and its file formats. Importing this loads no SciPy, Matplotlib or geostats."""

from prescription.errors import InputError, WeedrxError
from prescription.field import Field
from prescription.frame import LocalFrame
from prescription.taskmap.layouts import Blocks, Passes, Raster, Zones
from prescription.taskmap.model import ProfitCurves, Recipe, TaskMap
from prescription.taskmap.sprayer import Sprayer

__all__ = [
    "Blocks",
    "Field",
    "InputError",
    "LocalFrame",
    "Passes",
    "ProfitCurves",
    "Raster",
    "Recipe",
    "Sprayer",
    "TaskMap",
    "WeedrxError",
    "Zones",
]
