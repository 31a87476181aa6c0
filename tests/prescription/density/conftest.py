import numpy as np
import pytest
import shapely

from prescription.base.field import Field
from prescription.base.frame import LocalFrame
from prescription.density.cells import Cells
from prescription.survey.samples import Survey


@pytest.fixture(scope="session")
def cells_of():
    """The cells of a shape, or of (west, south, east, north)."""

    def make(shape, cell_m=2.0):
        outline = shapely.box(*shape) if isinstance(shape, tuple) else shape
        field = Field("Test", LocalFrame(13.1, 58.3), shapely.MultiPolygon([outline]))
        return Cells.of(field, cell_m)

    return make


@pytest.fixture(scope="session")
def survey_of():
    """A survey of counts in quadrats, or of exact densities."""

    def make(xy_m, found, quadrat_m2=None):
        found = np.array(found, float)
        areas_m2 = np.full(len(found), quadrat_m2) if quadrat_m2 else None
        rows = np.arange(len(found)) + 2
        return Survey("wild oat", np.array(xy_m, float), found / (quadrat_m2 or 1), areas_m2, rows)

    return make
