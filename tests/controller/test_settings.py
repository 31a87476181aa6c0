import math

import pytest

from controller import Settings
from prescription.base.errors import InputError


@pytest.mark.parametrize(
    "wrong",
    [
        {"shared_rate": "average"},
        {"min_fix": "RTK"},
        {"heading_offset_deg": math.nan},
        {"edge_tolerance_m": 5},
        {"console_baud": 0},
    ],
)
def test_a_wrong_setting_is_refused_by_name(small_map, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Settings.for_map(small_map, "hardi", **wrong)
