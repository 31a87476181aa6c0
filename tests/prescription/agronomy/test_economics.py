"""The equations against the thesis's printed forms, and the catalogue's files."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prescription import InputError, Job
from prescription.agronomy import (
    Competition,
    Crop,
    Herbicide,
    Response,
    Weed,
    initial_loss_pct,
    surviving_share,
    yield_loss_pct,
)
from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.economics import Parameter
from prescription.base.presets import preset_names


def economics(**settings):
    return Assumptions.of(Job.parse(settings)).economics(1, read_map=None)


@given(st.floats(0, 2000), st.floats(20, 300), st.floats(-20, 20))
def test_losses_are_odonovans_equations(d, c, t):
    printed = {
        "barley": 1.6 * d / (math.exp(0.266 * t) + 0.016 * d + 0.018 * c),
        "canola": 1.7 * d / (math.exp(0.13 * t) + 0.017 * d + 0.0097 * c),
    }
    for crop, expected in printed.items():
        pair = Weed.load("wild-oat").competition_in(Crop.load(crop))
        loss = yield_loss_pct([initial_loss_pct(pair, c, t) * d], [pair.ceiling_pct])
        assert loss == pytest.approx(expected)


def test_plain_cousens_gives_the_reported_losses_of_lambs_quarters_in_maize():
    initial = initial_loss_pct(Competition(initial_pct=14.6, ceiling_pct=67), 8, 5)
    assert yield_loss_pct([initial * np.array([1, 5])], [67]) == pytest.approx([12, 35], abs=0.1)


@given(st.floats(0, 500), st.floats(0, 1))
def test_splitting_a_species_in_two_changes_nothing(linear, share):
    parts = [np.array(linear * share), np.array(linear * (1 - share))]
    assert yield_loss_pct(parts, [80, 80]) == pytest.approx(yield_loss_pct([linear], [80]))


def test_survival_is_half_way_at_the_ed50_and_whole_without_spray():
    response = Response(ed50=0.4, slope=3, lower=0.1, upper=0.9)
    assert surviving_share([0, 0.4, 1e6], response) == pytest.approx([1, 0.5, 0.1])


def test_profit_by_hand():
    survivors = 100 / (1 + (0.5 / 0.38) ** 2)
    loss = 1.6 * survivors / (1 + 0.016 * survivors + 0.018 * 147.8) / 100
    expected = 73.78 * 4.73 * (1 - loss) - 0.5 * 40 - 12 - 0.1 * survivors
    outcome = economics(survivor_cost=0.1).score([np.array([100.0])], 0.5)
    assert outcome.profit_per_ha == pytest.approx(expected)


def test_application_is_paid_on_the_whole_field_or_not_at_all():
    clean, model = [np.zeros(10)], economics(herbicide_cost=0)
    unsprayed = model.score(clean, 0.0).profit_per_ha
    assert unsprayed == pytest.approx(73.78 * 4.73)
    assert model.score(clean, np.eye(10)[0]).profit_per_ha == pytest.approx(unsprayed - 12)


@pytest.mark.parametrize("parameter", [Parameter(73.78, 38.57), Parameter(-2.0, 3.0, signed=True)])
def test_an_uncertain_input_has_its_stated_mean_and_sd(parameter):
    weights, values = np.array(parameter.nodes(9)).T
    assert weights @ values == pytest.approx(parameter.mean)
    assert math.sqrt(weights @ (values - parameter.mean) ** 2) == pytest.approx(parameter.sd, 1e-4)


@pytest.mark.parametrize("name", preset_names("herbicide"))
def test_every_herbicide_works_in_its_crop_and_names_its_source(name):
    herbicide = Herbicide.load(name)
    model = economics(crop=herbicide.crops[0], herbicide=name)
    assert model.score([np.array([50.0])], 1.0).survivors_m2 < 35
    assert "not measurements" in herbicide.source


def test_a_herbicide_that_would_kill_the_crop_is_refused():
    with pytest.raises(InputError, match="listed for canola, not for barley"):
        economics(crop="barley", herbicide="glyphosate")


OWN = """
[crop]
name = "Wheat"
price_per_t = 200
yield_t_ha = 8
[weed]
name = "black-grass"
loss.wheat = { initial_pct = 0.44, ceiling_pct = 70 }
[herbicide]
name = "mine"
active_g_ha = 240
strength_g_l = 400
cost_per_ha = 60
response.any = { ed50 = 0.25, slope = 2 }
"""


def own(tmp_path, text=OWN):
    path = tmp_path / "own.toml"
    path.write_text(text)
    return economics(crop=path, weed=path, herbicide=path)


def test_one_small_file_adds_a_crop_a_weed_and_a_herbicide(tmp_path):
    outcome = own(tmp_path).score([np.array([12.0])], 0.0)
    assert outcome.yield_t_ha == pytest.approx(8 * 0.95, abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("price_per_t", "price_per_ton", "Did you mean 'price_per_t'"),
        ("ed50 = 0.25", "ed50 = -1", "response.any.ed50: it should be greater than 0"),
        ("cost_per_ha = 60", "", "cost_per_ha: it is missing"),
        ("loss.wheat", "loss.rye", "known in rye, not in Wheat"),
        ("response.any", "response.brome", "known on brome, not on black-grass"),
    ],
)
def test_a_mistake_in_that_file_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        own(tmp_path, OWN.replace(old, new))


def test_a_crop_file_finds_its_usual_herbicide_beside_itself(tmp_path):
    (tmp_path / "crop.toml").write_text(
        'name = "barley"\nprice_per_t = 200\nyield_t_ha = 8\nherbicide = "own.toml"\n'
    )
    (tmp_path / "own.toml").write_text(
        'name = "own"\nactive_g_ha = 1\nstrength_g_l = 1\ncost_per_ha = 33\n'
        "response.any = { ed50 = 0.25, slope = 2 }\n"
    )
    assert Assumptions.of(Job(crop=str(tmp_path / "crop.toml"))).herbicide.cost_per_ha == 33


def test_the_cost_of_survivors_follows_us_units():
    # 1 per acre for a plant per square foot: 2.471 per ha for 10.764 plants per square metre.
    job = Job.parse({"units": "us", "survivor_cost": 1})
    assert job.survivor_cost == pytest.approx(2.471 / 10.764, rel=1e-3)


def test_a_crop_file_brings_its_own_weed_and_herbicide():
    own = str(Path(__file__).parents[2] / "stored" / "version-1" / "own.toml")
    found = Assumptions.of(Job(crop=own))
    assert (found.weeds[0].name, found.herbicide.name) == ("black-grass", "example")
