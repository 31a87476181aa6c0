import json

import numpy as np
import pytest

from benchmarks.generated_trials import nested_stages, nested_values
from geostats import Nesting
from prescription.files.tables.writing import write_csv


@pytest.fixture
def scales(cli, data):
    def run(*flags, stages="s1,s2,s3,s4", value="za"):
        path = data / "oracles/inputs/nested.csv"
        return cli("scales", path, "--value", value, "--stages", stages, *flags)

    return run


@pytest.mark.parametrize("name", ["nested_a", "nested_b", "nested_pastes"])
def test_the_command_gives_lme4s_components(cli, data, name):
    case = next(c for c in json.loads((data / "oracles/cases.json").read_text()) if c["id"] == name)
    flags = ["--value", case["z"], "--stages", ",".join(case["stages"]), "--json"]
    found = cli("scales", data / "oracles" / case["input"], *flags).json
    assert found["components"] == pytest.approx(case["result"]["components"], abs=1e-5)
    if "lags" in case:
        assert found["distances_m"] == pytest.approx(case["lags"], rel=0.2)
    else:
        assert found["distances_m"] is None


def test_a_stage_of_single_samples_is_the_residual(scales):
    found = scales("--json", stages="s1,s2,s3,s4,s5").json
    assert found["components"] == scales("--json").json["components"]
    assert "names single samples" in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("label", "groups"), [("\uff21a", 30), (" Aa ", 30), ("aa", 31), ("Aa.", 31)]
)
def test_a_label_spelt_two_ways_is_joined_or_reported(cli, data, tmp_path, label, groups):
    text = (data / "oracles/inputs/pastes.csv").read_text().replace("Aa", label, 1)
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    flags = ["--value", "strength", "--stages", "s1,s2", "--json"]
    found = cli("scales", tmp_path / "p.csv", *flags).json
    assert sum(found["degrees_of_freedom"][:2]) + 1 == groups
    assert ("spell them alike" in " ".join(found["warnings"])) == (groups == 31)


def test_components_may_be_negative_on_request(scales):
    assert scales("--negative", "--json", value="zb").json["components"][1] < -0.1


@pytest.mark.parametrize(
    ("flags", "keys", "words"),
    [
        ([], {"stages": "s3,s1"}, "from coarse to fine"),
        ([], {"stages": "s5"}, "nothing is nested"),
        ([], {"stages": "s1,s1"}, "twice"),
        ([], {"stages": "s1,s9"}, "no column 's9'"),
        (["--where", "s1=1"], {}, "one label only"),
        (["--where", "s1=99"], {}, "no row where s1 is '99'"),
        (["--distances", "1,4,12,40,120"], {}, "5 falling numbers"),
        (["--transform", "log"], {"value": "y"}, "row 2: y has no logarithm"),
        (["--soil", "za"], {}, "one and the same"),
    ],
)
def test_mistakes_are_explained(scales, flags, keys, words):
    run = scales(*flags, **keys)
    assert run.code == 2
    assert words in run.stderr


def test_a_soil_that_matters_only_between_stations_is_found_there(cli, tmp_path):
    stages = nested_stages("a a b b", 25)
    matrices = [np.array([[1, 0.95], [0.95, 1]]), 0.3 * np.eye(2), 0.3 * np.eye(2)]
    weed, soil = nested_values(Nesting.of(stages), matrices, np.random.default_rng(1)).T
    rows = [
        *zip(*stages, np.rint(np.exp(2 + weed)), soil, strict=True),
        ("", "", 5, 1),
        (0, "a", "", 1),
    ]
    write_csv(tmp_path / "s.csv", ["station", "pair", "count", "<b>$clay$"], rows)
    flags = ["--value", "count", "--stages", "station,pair", "--soil", "<b>$clay$"]
    flags += ["--transform", "log", "--offset", "0.6", "--out", tmp_path / "out", "--json"]
    found = cli("scales", tmp_path / "s.csv", *flags).json
    coarse, _, fine = found["soil"]["<b>$clay$"]["scales"]
    assert coarse["interval"][0] > 0.6
    assert fine["interval"][0] < 0 < fine["interval"][1]
    assert "ln(count + 0.6) rises with it at scale station" in found["conclusions"][-1]
    assert found["samples"] == 100
    assert sum("left out 1 row" in warning for warning in found["warnings"]) == 2
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 2
    assert "<b>$clay" not in page
