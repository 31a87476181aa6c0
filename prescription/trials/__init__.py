"""Experiments in the field: nested surveys, dose-response trials and strip trials."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
