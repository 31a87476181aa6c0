"""Dense weed maps from drones: rasters, and detections as points or polygons."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
