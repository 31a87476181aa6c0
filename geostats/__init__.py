"""Geostatistics on coordinates in metres: variograms, kriging and simulation.

    samples = Samples(xy_m, values)
    model = fit_variogram(samples).model
    prediction = krige(samples, model, targets_m)

Names load on first use, so that importing the package costs nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
