"""The front door: the command line and the local web pages. The library is in `prescription`."""

from importlib.metadata import version

__version__ = version("weedrx")
__all__ = ["__version__"]
