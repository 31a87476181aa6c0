"""The task map and its file formats. Importing this loads no SciPy, Matplotlib or geostats."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
