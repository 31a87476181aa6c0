"""The public functions give what the commands do."""

import numpy as np
import pytest

from prescription import InputError
from prescription.mapping import KrigingOptions, analyse_variogram, map_variable


@pytest.fixture
def survey(table):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 40))
    return table(x=x, y=y, count=10 + 5 * np.sin(x / 15) + y / 20)


def test_a_map_agrees_with_the_command(cli, survey, tmp_path):
    kriged = map_variable(survey, KrigingOptions.parse({"model": "9 sph(50)", "at": survey}))
    kriged.write(tmp_path / "a.csv")
    out = tmp_path / "b.csv"
    printed = cli("map", survey, "--model", "9 sph(50)", "--at", survey, "--out", out, "--json")
    assert printed.json == kriged.summary() | {"out": str(out)}
    assert out.read_bytes() == (tmp_path / "a.csv").read_bytes()
    given = np.loadtxt(survey, delimiter=",", skiprows=1)
    assert np.column_stack([kriged.xy, kriged.estimate]) == pytest.approx(given)


def test_a_variogram_agrees_with_the_command(cli, survey, tmp_path):
    found, out = analyse_variogram(survey), tmp_path / "b.csv"
    found.write(tmp_path / "a.csv")
    printed = cli("variogram", survey, "--out", out, "--json")
    assert printed.json == found.summary() | {"out": str(out)}
    assert out.read_bytes() == (tmp_path / "a.csv").read_bytes()


def test_a_result_never_replaces_its_survey(survey):
    before = survey.read_bytes()
    for result in (analyse_variogram(survey), map_variable(survey, KrigingOptions(cell=10))):
        with pytest.raises(InputError):
            result.write(survey, force=True)
    assert survey.read_bytes() == before
