import numpy as np
import pytest
import shapely

from geostats.covariance import Model
from prescription.agronomy.assumptions import Assumptions
from prescription.agronomy.options import AgronomyOptions
from prescription.base.field import Field, polygons_of
from prescription.base.frame import LocalFrame
from prescription.density.cells import Cells
from prescription.density.generated import VIKING
from prescription.scouting.study.options import Scheme, StudyOptions
from prescription.scouting.study.season import Conditions, Interval, TrueVariogram, run_season
from prescription.scouting.study.truth import Weeds, season_factors


def square(side_m, no_spray=None):
    zones = polygons_of(no_spray or shapely.Polygon())
    outline = polygons_of(shapely.box(0, 0, side_m, side_m))
    return Cells.of(Field("Square", LocalFrame(0, 0), outline, zones), 2.0)


def season(cells, weeds, **settings):
    economics = Assumptions.of(AgronomyOptions()).economics(1, None)
    return run_season((Conditions(StudyOptions(**settings), cells, weeds, economics), 0, 1.0))


def patch_in_the_west(cells, width_m, density_m2):
    raster = np.tile(np.where(cells.grid.x_m < width_m, density_m2, 0.0), (cells.grid.rows, 1))
    return Weeds.after(raster, cells, persistence=1.0)


def test_a_preset_field_has_the_published_moments_and_variogram():
    cells, weeds = square(600), Weeds.like(VIKING)
    scores = weeds.draw_scores(cells, 1)
    assert weeds.density_m2(scores).mean() == pytest.approx(34.9, rel=0.01)
    assert weeds.density_m2(scores).var() == pytest.approx(1014, rel=0.03)
    variogram = TrueVariogram.of(scores, 2.0)
    assert variogram.m2(VIKING.model) < 0.2 * variogram.m2(Model(1.0))


@pytest.mark.parametrize("persistence", [0.0, 0.7, 1.0])
def test_last_years_patches_persist_as_far_as_asked(persistence):
    cells = square(300)
    old = Weeds(np.zeros(1), Model.parse("1 sph(12)")).draw_scores(cells, 1)
    new = Weeds.after(np.exp(old), cells, persistence).draw_scores(cells, 2)
    assert np.corrcoef(old.ravel(), new.ravel())[0, 1] == pytest.approx(persistence, abs=0.07)
    spherical = np.repeat([0.248, 0.481, 0.961], 2)  # At 2, 4 and 10 m, east and north.
    assert TrueVariogram.of(new, 2.0).semivariance[:6] == pytest.approx(spherical, rel=0.1)


def test_seasons_keep_the_mean_and_have_the_asked_spread():
    factors = season_factors(1000, 0.5)
    assert (factors.mean(), factors.std()) == pytest.approx((1, 0.5), rel=0.01)
    assert season_factors(4, 0) == pytest.approx([1] * 4)


def test_m2_by_hand():
    variogram = TrueVariogram(np.array([50.0, 0]), np.array([0, 100.0]), np.array([0.5, 0.9]))
    assert variogram.m2(Model(1.0)) == pytest.approx(
        (0.63212 * 0.25 + 0.86466 * 0.01) / (0.63212 + 0.86466), rel=1e-4
    )


def test_intervals_cover_as_claimed_and_ignore_the_trend_of_the_seasons():
    trend = np.linspace(-3, 3, 20)
    noise = np.random.default_rng(0).normal(size=(1000, 20))
    intervals = [Interval.of(trend + row) for row in noise]
    assert 0.94 < np.mean([one.low < 0 < one.high for one in intervals]) < 0.975
    assert np.mean([one.high - one.mean for one in intervals]) < 0.55  # Student's would be 1.


def test_strata_are_weighted_by_area():
    """Four fifths of the points lie in the weedy fifth: their plain mean is 4 times the truth."""
    cells = square(100)
    found = season(cells, patch_in_the_west(cells, 20, 400), designs=("guided:40",), quadrat=10)
    assert found.mean_m2 == pytest.approx(80)
    assert abs(found.runs[Scheme("guided", 40)].mean_error) < 0.1


def test_profits_are_scored_cell_by_cell_and_keep_out_ground_is_not_sprayed():
    cells = square(100, no_spray=shapely.box(0, 0, 100, 50))
    found = season(cells, patch_in_the_west(cells, 50, 400), designs=("grid:40",))

    def revenue(density_m2):  # Wild oat in barley (Faechner 2003), with the presets' figures.
        return 73.78 * 4.73 * (1 - 0.016 * density_m2 / (1 + 0.016 * density_m2 + 0.018 * 147.8))

    survivors_m2 = 400 / (1 + (1 / 0.38) ** 2)
    label = revenue(0) / 2 + revenue(400) / 4 + revenue(survivors_m2) / 4 - 40 / 2 - 12
    assert found.profit_by_dose[0.0] == pytest.approx((revenue(0) + revenue(400)) / 2)
    assert found.profit_by_dose[1.0] == pytest.approx(label)
    assert found.known_profit_per_ha == pytest.approx(label + 40 / 4, abs=1)
    run = found.runs[Scheme("grid", 40)]
    assert run.uniform_profit_per_ha + 3 < run.map_profit_per_ha <= found.known_profit_per_ha
    assert run.m1 == pytest.approx(run.m1_m4 / 200**2)
