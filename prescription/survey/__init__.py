"""Readers of surveys, boundaries and no-spray zones, in the forms that people really have."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
