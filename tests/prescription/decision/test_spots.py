"""The blocks near some weeds."""

import numpy as np
import pytest

from prescription.decision import spots
from prescription.density.cells import Cells
from prescription.taskmap import Blocks, Passes


@pytest.mark.parametrize("margin_m", [0.0, 0.4, 3.0])
def test_looking_only_at_rims_finds_the_same_blocks_as_every_cell(small_map, margin_m):
    cells = Cells.of(small_map.field, 0.25)
    x_m, y_m = cells.centres_m
    chosen = np.sin(x_m / 11) + np.cos(y_m / 7) > -0.2
    passes = Passes(70.0, 80.0, 33.0, 24.0)
    blocks = Blocks(passes, np.arange(-120.0, 121, 1.5), np.arange(-120.0, 121, 1.0))
    centres_m = np.tile(np.column_stack([x_m, y_m])[chosen], 2)
    expected = spots.near_boxes(blocks, centres_m + np.repeat([-0.125, 0.125], 2), margin_m)
    assert (spots.near_cells(blocks, cells, chosen, margin_m) == expected).all()
