"""A simulated sprayer and GNSS receiver, for testing the controller and scoring maps."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
