from .cells import Cells as Cells
from .estimate import DensityEstimate as DensityEstimate
from .estimate import estimate_density as estimate_density
from .map import DensityMap as DensityMap
