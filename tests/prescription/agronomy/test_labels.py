"""Labels as users type them, the shipped yield losses, and break-even densities."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prescription import InputError, Job
from prescription.agronomy import Crop, Weed, labels, surviving_share
from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.defaults import still_to_supply
from prescription.agronomy.equations import response_from_label
from prescription.base.presets import preset_names, preset_path
from prescription.pipeline.tank import recipe_of

WHEAT = {"crop": "wheat", "crop_price": 200, "crop_yield": 8, "weed": "black-grass"}
PRODUCT = {"product_name": "2,4-X", "product_rate": "1.2 l/ha", "product_price": 50, "control": 95}


def economics(**settings):
    return Assumptions.of(Job.parse(WHEAT | PRODUCT | settings)).economics(1, None)


def break_even_m2(**settings):
    model = economics(**settings)
    return model.break_even_m2(model.species[0])


@pytest.mark.parametrize(
    ("text", "rate", "unit"),
    [
        ("1.2 l/ha", 1.2, "l/ha"),
        ("1,2 L per hectare", 1.2, "l/ha"),
        ("200 mL/acre", 0.49421, "l/ha"),
        ("22 fl. oz./A", 22 * 0.07307778, "l/ha"),
        ("1 1/2 pints/ac", 24 * 0.07307778, "l/ha"),
        ("1½ qt/ac", 48 * 0.07307778, "l/ha"),
        ("20g/ha", 0.02, "kg/ha"),
        ("8 oz/ac", 1.120851 / 2, "kg/ha"),
        ("0.5% v/v", 0.5, "l/100 l"),
        ("17 lbs/100 gal", 17 * 0.1198264, "kg/100 l"),
    ],
)
def test_a_rate_is_read_as_its_label_states_it(text, rate, unit):
    found = labels.read_rate("X", text)
    assert (found.rate, found.unit) == (pytest.approx(rate, rel=1e-5), unit)


@pytest.mark.parametrize("text", ["1.2", "1-2 l/ha", "1,200 ml/ha", "200 g ai/ha", "0 l/ha", "2 l"])
def test_a_rate_that_could_mean_two_things_is_refused(text):
    with pytest.raises(InputError, match=r"--product-rate.*not a label rate"):
        Job.parse({"product_rate": text})


@given(st.text("0123456789 ./,%-=@lghaoz£", max_size=12))
def test_any_text_is_read_or_refused_in_words(text):
    for key in ("product_rate", "product_price", "control", "yield_loss", "break_even"):
        try:
            Job.parse({key: text})
        except InputError as error:
            assert error.setting == key


@pytest.mark.parametrize(
    ("settings", "cost_per_ha"),
    [
        ({"product_price": "£180/5 L"}, 43.2),
        ({"product_price": "18/ac"}, 44.479),
        ({"product_rate": "20 g/ha", "product_price": 900}, 18),
        ({"product_rate": "32 fl oz/ac", "product_price": 72, "units": "us"}, 44.479),
    ],
)
def test_a_price_gives_the_cost_of_the_label_dose(settings, cost_per_ha):
    assert economics(**settings).herbicide_cost_per_ha == pytest.approx(cost_per_ha, rel=1e-4)


def test_per_cent_control_gives_the_tabulated_curves():
    half = [1 - surviving_share(0.5, response_from_label(0.9, slope)) for slope in (1, 2, 4)]
    assert half == pytest.approx([0.82, 0.69, 0.36], abs=0.005)


def test_break_even_densities_are_those_worked_out_by_hand(tmp_path):
    own = tmp_path / "weed.toml"
    own.write_text('name = "mine"\nloss.wheat = { initial_pct = 0.44, ceiling_pct = 70 }')
    assert break_even_m2(weed=own, seed_return=1) == pytest.approx(9.6, rel=0.01)
    assert break_even_m2(seed_return=1) == pytest.approx(9.6, rel=0.03)  # Its ceiling is 100.
    assert break_even_m2() == pytest.approx(9.6 / 5, rel=0.07)
    # The seed of one survivor per m² costs 4 x 200 x 8 x 0.44%.
    seed_per_ha = economics().score([np.array([0.01])], 0.0).seed_return_per_ha
    assert seed_per_ha / 0.01 == pytest.approx(28.16, rel=1e-3)


def test_an_unknown_pair_takes_a_threshold_or_a_loss_or_points_to_the_rule():
    with pytest.raises(InputError, match=r"not in wheat.*--break-even.*--yield-loss.*--spray-ab"):
        economics(weed="kochia")
    assert break_even_m2(crop="lentil", weed="kochia", break_even=7) == pytest.approx(7, rel=1e-3)
    left = economics(weed="hemp-nettle", yield_loss="hemp nettle=20% at 40").harvest(
        [np.array(40.0)]
    )
    assert left == pytest.approx(8 * 0.8)


def test_yield_loss_varies_by_a_factor_of_three():
    model, random = economics(), np.random.default_rng(0)
    drawn = [model.draw(random).species[0].competition.initial_pct for _ in range(2000)]
    assert np.quantile(drawn, [0.1, 0.5, 0.9]) == pytest.approx([0.44 / 3, 0.44, 1.32], rel=0.1)


def test_every_figure_fit_to_ship_is_shipped_and_no_other(data):
    with (data / "agronomy" / "yield_loss.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["use"] == "preset"]
    wanted = {
        (r["eppo"], r["crop"], r["region"], r["evidence"], float(r["initial_pct"]),
         float(r["ceiling_pct"] or 100))
        for r in rows
    }  # fmt: skip
    shipped = {
        (weed.eppo, crop, it.region, it.evidence, it.initial_pct, it.ceiling_pct)
        for weed in map(Weed.load, preset_names("weed"))
        for crop, it in weed.loss.items()
        if it.source and "Faechner" not in it.source
    }
    assert shipped == wanted
    assert not any("memory" in preset_path("weed", it).read_text() for it in preset_names("weed"))
    priced = [name for name in preset_names("crop") if Crop.load(name).price_per_t]
    assert priced == ["barley", "canola"]


@pytest.mark.parametrize(
    ("crop", "weed", "initial_pct"),
    [
        ("corn", "AMAPA", 18.8),
        ("GLXMA", "Amaranthus palmeri", 47.7),
        ("Soybeans", "fat hen", 15.8),
        ("wheat", "Italian ryegrass", 1.0),
        ("wheat", "italian-ryegrass-usa", 0.438),
        ("wheat", "wild oats", 0.608),
        ("winter wheat", "wild oats", 1.0),
    ],
)
def test_crops_and_weeds_go_by_many_names(crop, weed, initial_pct):
    assert Weed.load(weed).competition_in(Crop.load(crop)).initial_pct == initial_pct


OLD = {"crop": "barley", "crop_price": 200, "crop_yield": 4, "herbicide": "tralkoxydim"}


@pytest.mark.parametrize(
    ("settings", "column", "wanted"),
    [
        ({}, "count", "--crop-price"),
        (OLD, "count", "--herbicide-cost"),
        (OLD | {"herbicide_cost": 40}, "plants_per_m2", None),
        (OLD | {"herbicide_cost": 40}, "Wild oats", None),
        (OLD | {"herbicide_cost": 40}, "hemp nettle", "'hemp nettle' was taken as wild oat"),
        (OLD | {"herbicide_cost": 40, "weed": "wild-oat"}, "Kochia", "taken as wild oat"),
        (WHEAT | PRODUCT | {"control": None}, "count", "--control"),
        (WHEAT | PRODUCT, "count", None),
    ],
)
def test_a_result_on_defaults_says_what_to_supply(settings, column, wanted):
    found = still_to_supply(Assumptions.of(Job.parse(settings)).for_columns([column]))
    assert wanted in found if wanted else not found


def test_a_recipe_needs_no_crop_or_price_and_keeps_the_least_water():
    assert (recipe_of(Job()).herbicide, recipe_of(Job()).ingredients) == ("", ())
    dry = recipe_of(Job.parse({"product_name": "Dry", "product_rate": "20 g/ha"}))
    assert (dry.crop, dry.amounts(1000)[0][1]) == ("", pytest.approx(0.2))
    with pytest.raises(InputError, match="at least 94 L/ha"):
        recipe_of(Job(herbicide="glufosinate", carrier=50))
