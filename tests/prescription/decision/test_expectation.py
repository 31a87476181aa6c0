"""Integrated expectations against sums and samples that take the long way."""

from itertools import product

import numpy as np
import pytest

from prescription.decision.plans import simulate_risk

CHANCES = np.array([0.3, 0.25, 0.2, 0.1, 0.1, 0.05])


def test_expected_profit_is_not_the_profit_of_the_expected_density(weeds, choose):
    density = weeds(CHANCES)
    expectations = choose(density).expectations
    by_level = expectations.economics.score([density.levels_m2], 0.4, CHANCES).profit_per_ha
    at_mean = expectations.economics.score([density.mean_m2], 0.4).profit_per_ha
    assert expectations.uniform[40].profit_per_ha == pytest.approx(by_level)
    assert by_level > at_mean + 1


def test_three_species_agree_with_the_sum_over_every_combination(weeds, choose, tmp_path):
    other = tmp_path / "other.toml"
    other.write_text('name = "wild oat"\nloss.barley = {initial_pct = 2, ceiling_pct = 40}')
    chances = [CHANCES, CHANCES[::-1], np.roll(CHANCES, 2)]
    densities = [weeds(row) for row in chances]
    expectations = choose(*densities, weed=f"wild-oat,{other},wild-oat").expectations
    levels = np.array(list(product(range(6), repeat=3))).T
    joint = np.prod([row[at] for row, at in zip(chances, levels, strict=True)], axis=0)
    for pct in (0, 30, 100):
        exact = expectations.economics.score(list(densities[0].levels_m2[levels]), pct / 100, joint)
        assert expectations.uniform[pct].profit_per_ha == pytest.approx(
            exact.profit_per_ha, abs=0.03
        )
        assert expectations.uniform[pct].survivors_m2 == pytest.approx(exact.survivors_m2)


def test_an_uncertain_season_agrees_with_many_drawn_seasons(weeds, choose):
    density = weeds(CHANCES)
    spreads = {"ed50_sd": 0.15, "emergence_sd": 3, "crop_density_sd": 40}
    expectations, certain = choose(density, **spreads).expectations, choose(density).expectations
    random = np.random.default_rng(0)
    drawn = [
        expectations.economics.draw(random).score([density.levels_m2], 0.6, CHANCES).yield_t_ha
        for _ in range(3000)
    ]
    error = 3 * np.std(drawn) / np.sqrt(len(drawn))
    assert expectations.uniform[60].yield_t_ha == pytest.approx(np.mean(drawn), abs=error)
    assert abs(certain.uniform[60].yield_t_ha - np.mean(drawn)) > error


def test_maps_of_yield_stand_and_emergence_agree_with_scoring_each_cell(
    patchy, choose, cells, tmp_path, monkeypatch
):
    x_m, y_m = cells.centres_m
    maps = {"y.tif": 2 + x_m / 8, "c.tif": 80 + 2 * y_m, "t.tif": (x_m + y_m) / 10 - 5}
    monkeypatch.chdir(tmp_path)
    for name in maps:
        (tmp_path / name).touch()
    choice = choose(
        patchy,
        read_map=lambda path: maps[path.name],
        crop_yield="y.tif",
        crop_density="c.tif",
        emergence="t.tif",
    )
    dose = choice.by_cell(choice.block_dose)
    exact = choice.expectations.economics.score([patchy.mean_m2], dose)
    assert choice.profit_per_ha() == pytest.approx(exact.profit_per_ha, abs=0.5)
    assert dose[x_m > 36].mean() > dose[x_m < 12].mean() + 0.1


@pytest.mark.parametrize("species", [1, 2])
def test_realizations_centre_on_the_expected_profit(weeds, choose, cells, species):
    densities = [weeds(CHANCES)] * species
    expectations = choose(*densities).expectations
    plans = {"half": np.resize([0.0, 0.7], cells.count), "label": np.ones(cells.count)}
    risk = simulate_risk(densities, expectations.economics, plans, count=40, seed=3)
    for name, dose in plans.items():
        low, high = risk.interval(name)
        assert low < expectations.outcome(dose).profit_per_ha < high < low + 4
    assert risk.chance("label", beats="label") == 0
