"""Ground is never left unsprayed because it is too weedy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

PALMER = {
    "crop": "soybean",
    "weed": "palmer-amaranth",
    "crop_price": 400,
    "crop_yield": 3.5,
    "product_rate": "1 l/ha",
    "product_price": 60,
    "control": 90,
    "seed_return": 1,
}
CASES = [
    {},
    {"herbicide": "diclofop"},
    {"crop": "canola", "herbicide": "glufosinate", "uncertain_season": True},
    PALMER | {"policy": "on-off"},
    PALMER | {"policy": "uniform"},
]


def times(density, factor):
    return replace(density, levels_m2=density.levels_m2 * factor)


@settings(max_examples=30)
@given(
    st.sampled_from(CASES),
    st.sampled_from(["pwm", "pressure"]),
    st.floats(-3, 2),
    st.floats(0, 3),
    st.integers(0, 99),
)
def test_more_weeds_never_turn_a_block_off(
    patchy, weeds, cells, choose, case, sprayer, scale, more, seed
):
    worse = patchy.classes + np.random.default_rng(seed).integers(0, 3, cells.count)
    few = times(patchy, 10**scale)
    many = times(weeds(np.eye(6), np.minimum(worse, 5)), 10 ** (scale + more))
    before, after = (choose(it, sprayer=sprayer, **case).block_dose for it in (few, many))
    assert after[before > 0].all()


@pytest.mark.parametrize("rule", ["optimum", "density", "mean", "max"])
def test_the_densest_weeds_get_the_label_rate_under_every_rule(weeds, choose, rule):
    choice = choose(times(weeds(np.eye(6)[5]), 10), **PALMER, policy="on-off", aggregate=rule)
    assert choice.profit_per_ha() < choice.expectations.uniform[0].profit_per_ha
    assert (choice.block_dose[choice.ground.area_ha > 0] == 1).all()


def test_a_weed_that_the_product_misses_turns_no_block_off(patchy, weeds, choose):
    mixed = PALMER | {"weed": "palmer,waterhemp", "control": "palmer=90%,waterhemp=0%"}
    before, after = (
        choose(times(patchy, 0.02), weeds(np.eye(6)[level]), **mixed).block_dose for level in (0, 5)
    )
    assert before.any()
    assert ((after > 0) == (before > 0)).all()
