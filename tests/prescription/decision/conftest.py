import numpy as np
import pytest
import shapely

from prescription import Job
from prescription.agronomy.assumptions import Assumptions
from prescription.decision.choice import Choice
from prescription.density.cells import Cells
from prescription.density.map import DensityMap
from prescription.taskmap import Field, LocalFrame

LEVELS_M2 = np.array([0.0, 5, 20, 60, 150, 400])


@pytest.fixture
def field():
    return Field("f", LocalFrame(5, 52), shapely.MultiPolygon([shapely.box(0, 0, 48, 60)]))


@pytest.fixture
def cells(field):
    return Cells.of(field)


@pytest.fixture
def weeds(cells):
    """Make a density map from each class's chances of LEVELS_M2 and each cell's class."""

    def make(probabilities, classes=0):
        probabilities = np.atleast_2d(probabilities).astype(float)
        classes = np.broadcast_to(classes, cells.count)

        def realizations(count, seed):
            random, ladder = np.random.default_rng(seed), probabilities.cumsum(axis=1)[classes]
            for _ in range(count):
                yield (random.random((cells.count, 1)) > ladder[:, :-1]).sum(axis=1)

        return DensityMap(cells, LEVELS_M2, probabilities, classes, realizations)

    return make


@pytest.fixture
def patchy(weeds, cells):
    """Known densities that differ from one 3 x 5 m patch to the next, and within them."""
    x_m, y_m = cells.centres_m
    random = np.random.default_rng(1)
    patch = random.integers(0, 5, (16, 12))[(x_m // 3).astype(int), (y_m // 5).astype(int)]
    return weeds(np.eye(6), patch + (random.random(cells.count) < 0.2))


@pytest.fixture
def choose():
    """The choice for some density maps, by default with a PWM boom and no floor but its own."""

    def make(*densities, read_map=None, **settings):
        free = {"sprayer": "pwm", "heading": 0, "min_dose": 0, "min_carrier": 0}
        job = Job.parse(free | settings)
        economics = Assumptions.of(job).economics(len(densities), read_map)
        return Choice.of(densities, economics, job, job)

    return make
