import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from prescription.base.errors import InputError
from prescription.files.tables.writing import write_csv
from prescription.trials import fit_amounts, fit_counts

DOSES = np.repeat([0, 0.25, 0.5, 1, 2, 4, 8], 3)
LEFT = 1 / (1 + DOSES**2)
WOBBLE = np.tile([-1, 0, 1], 7)
FILE_FLAGS = ("--label-dose", 2, "--herbicide", "tralkoxydim")


@pytest.fixture
def fit(cli, tmp_path):
    def run(*flags, dose=DOSES, **columns):
        write_csv(tmp_path / "t.csv", ["dose", *columns], zip(dose, *columns.values(), strict=True))
        return cli("dose-fit", tmp_path / "t.csv", "--dose", "dose", "--response", "y", *flags)

    return run


@pytest.mark.parametrize(
    ("name", "flags"), [("ryegrass_ll4", []), ("ryegrass_ll3", ["--lower", 0])]
)
def test_ryegrass_equals_rs_fit(cli, data, name, flags):
    case = next(c for c in json.loads((data / "oracles/cases.json").read_text()) if c["id"] == name)
    columns = ["--dose", "dose", "--response", "root_length", "--json"]
    found = cli("dose-fit", data / "oracles" / case["input"], *columns, *flags).json
    wanted = case["result"]["optimum"]
    for letter, value in wanted["par"].items():
        key = {"b": "slope", "c": "lower", "d": "upper", "e": "ed50"}[letter]
        assert found[key] == pytest.approx(value, rel=1e-5)
        assert found["standard_errors"][key] == pytest.approx(wanted["se"][letter], rel=1e-4)
    assert found["rss"] == pytest.approx(wanted["rss"], rel=1e-9)
    assert [found[f"ed{p}"] for p in (10, 50, 90)] == pytest.approx(wanted["ed10_50_90"], rel=1e-5)


def test_larkspur_equals_a_quasi_binomial_logistic_regression(cli, data):
    path = data / "surveys/dose_turner_larkspur.csv"
    flags = [path, "--dose", "rate", "--response", "dead", "--json"]
    found = cli("dose-fit", *flags, "--total", "live").json
    rate, total, dead = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3)).T
    rate, total, dead = rate[rate > 0], total[rate > 0], dead[rate > 0]
    design, beta = np.column_stack([np.ones(9), np.log(rate)]), np.zeros(2)
    for _ in range(25):
        p = 1 / (1 + np.exp(-design @ beta))
        information = design.T * (total * p * (1 - p)) @ design
        beta += np.linalg.solve(information, design.T @ (dead - total * p))
    pearson = np.sum((dead - total * p) ** 2 / (total * p * (1 - p))) / 7
    dispersion = pearson / (1 + np.mean((1 - 2 * p) * (dead - total * p) / (total * p * (1 - p))))
    assert [found["ed50"], found["slope"]] == pytest.approx(
        [np.exp(-beta[0] / beta[1]), beta[1]], 1e-5
    )
    assert found["dispersion"] == pytest.approx(dispersion, 1e-4)
    error = np.sqrt(dispersion * np.linalg.inv(information)[1, 1])
    assert found["standard_errors"]["slope"] == pytest.approx(error, 1e-4)
    assert "before spraying" in " ".join(
        cli("dose-fit", *flags, "--alive", "live").json["warnings"]
    )
    assert "--total" in " ".join(cli("dose-fit", *flags).json["warnings"])


@settings(max_examples=20)
@given(st.floats(-1, 1.2), st.floats(0.8, 5), st.integers(-6, 6), st.integers(-6, 6), st.booleans())
def test_a_curve_is_found_in_any_units(log_ed50, slope, dose_decade, decade, rises):
    left = 1 / (1 + (DOSES / np.exp(log_ed50)) ** slope)
    amount = (1 + 9 * (1 - left if rises else left) + 0.1 * WOBBLE) * 10.0**decade
    curve = fit_amounts(DOSES * 10.0**dose_decade, amount)
    assert curve.ed50.value == pytest.approx(np.exp(log_ed50) * 10.0**dose_decade, 1e-4)
    assert curve.slope.value == pytest.approx(slope, 1e-4)


@settings(max_examples=6)
@given(st.lists(st.integers(0, 10), min_size=10, max_size=10), st.booleans())
def test_any_numbers_give_a_finite_curve_or_a_clear_error(counts, binomial):
    dose = np.repeat([0, 1, 2, 4, 8], 2)
    try:
        curve = fit_counts(dose, counts, [10] * 10) if binomial else fit_amounts(dose, counts)
    except InputError:
        assert len(set(counts)) == 1
        return
    ed90 = curve.effective_dose(0.9)
    assert 0 <= ed90.interval[0] <= ed90.value <= ed90.interval[1]
    assert np.isfinite([ed90.value, *curve.band(dose)[1], curve.effect_p]).all()


def test_the_ends_of_an_interval_are_where_the_profile_reaches_its_f():
    weights = 1 + 9 * LEFT + np.random.default_rng(0).normal(0, 0.7, len(DOSES))
    curve = fit_amounts(DOSES, weights)
    slopes = np.geomspace(0.3, 20, 3000)[:, None]
    for ed90 in curve.effective_dose(0.9).interval:
        # Given the ED90 and the slope, the two limits are a straight line's.
        left = 1 / (1 + 9 * (DOSES / ed90) ** slopes)
        left -= left.mean(axis=1, keepdims=True)
        least = np.min(len(DOSES) * weights.var() - (left @ weights) ** 2 / (left**2).sum(axis=1))
        assert (least / curve.misfit - 1) * 17 == pytest.approx(stats.f.ppf(0.95, 1, 17), 1e-3)


def test_a_limit_that_is_barely_significant_leaves_the_ed90_in_doubt():
    alive = np.rint(30 * LEFT) + 2 * (DOSES == 8) + WOBBLE * (DOSES == 1)
    plants = np.full(len(DOSES), 30)
    chosen, fixed = fit_counts(DOSES, alive, plants), fit_counts(DOSES, alive, plants, lower=0)
    assert chosen.lower.value > 0.02
    assert chosen.effective_dose(0.9).interval[1] > fixed.effective_dose(0.9).value


def test_a_curve_that_never_levels_off_has_an_open_interval(fit):
    run = fit("--json", y=10 - DOSES**0.7 + 0.4 * WOBBLE)
    assert run.json["intervals"]["ed90"][1] is None
    assert "or more" in run.json["conclusions"][0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit_counts([-1, 1, 2, 4], [9, 6, 3, 1], [9] * 4), "negative"),
        (lambda: fit_amounts(DOSES, LEFT, lower=1e300), "lower limit cannot be"),
        (lambda: fit_amounts(DOSES, LEFT, lower=-1, transform="log"), "on a log scale"),
        (lambda: fit_amounts(DOSES, LEFT[1:]), "same length"),
        (lambda: fit_amounts(DOSES, LEFT - 0.5, transform="log"), "has no log"),
        (lambda: fit_amounts(DOSES, LEFT).effective_dose(90), "between 0 and 1"),
    ],
)
def test_the_library_refuses_what_it_cannot_fit(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_every_way_of_counting_gives_one_curve_with_both_limits(fit):
    alive = np.rint(2000 * (0.18 + 0.72 * LEFT))
    plants = np.full(len(DOSES), 2000)
    runs = [
        fit("--total", "n", "--json", *FILE_FLAGS, y=alive, n=plants),
        fit("--total", "n", "--json", *FILE_FLAGS, y=plants - alive, n=plants),
        fit("--alive", "n", "--json", *FILE_FLAGS, y=plants - alive, n=alive),
    ]
    for found in (run.json for run in runs):
        figures = [found[key] for key in ("ed50", "slope", "lower", "upper")]
        assert figures == pytest.approx([1, 2, 0.18, 0.9], rel=0.005)
        # Plants that die untreated are no credit to the herbicide.
        response = found["herbicide_response"]
        assert [response[key] for key in ("ed50", "lower", "upper")] == pytest.approx(
            [0.5, 0.2, 1], 0.005
        )


def test_per_cent_control_becomes_survival(fit):
    found = fit("--percent-control", "--json", *FILE_FLAGS, y=90 * (1 - LEFT) + WOBBLE).json
    assert found["rises"]
    assert found["herbicide_response"]["lower"] == pytest.approx(0.1, abs=1e-4)


def test_a_limit_below_nothing_is_refitted_for_the_file(fit):
    found = fit("--json", *FILE_FLAGS, y=10 * LEFT - 0.1 + 0.2 * WOBBLE).json
    assert found["lower"] == pytest.approx(-0.1)
    assert found["herbicide_response"]["lower"] == 0
    assert "again with --lower 0" in " ".join(found["warnings"])


def test_logarithms_fit_errors_that_grow_with_the_weight(fit):
    found = fit("--transform", "log", "--json", y=(1 + 9 * LEFT) * 1.5**WOBBLE).json
    assert [found["upper"], found["lower"], found["ed50"]] == pytest.approx([10, 1, 1], 1e-5)


def test_a_named_weed_replaces_only_its_own_curve(fit, tmp_path):
    weights = 1 + 9 * LEFT + 0.2 * WOBBLE
    fit(*FILE_FLAGS, "--weed", 'black "grass"', "--out", tmp_path / "a", y=weights)
    first = tmp_path / "a/herbicide.toml"
    fit(
        "--label-dose",
        4,
        "--herbicide",
        first,
        "--weed",
        "Wild-Oat",
        "--out",
        tmp_path / "b",
        y=weights,
    )
    responses = tomllib.loads((tmp_path / "b/herbicide.toml").read_text())["response"]
    assert {name: it["ed50"] for name, it in responses.items()} == {
        'black "grass"': 0.5,
        "Wild-Oat": 0.25,
    }


def test_a_weeds_file_gives_its_name(cli, fit, tmp_path):
    text = cli("presets", "wild-oat").stdout.replace("wild oat", "wild radish")
    (tmp_path / "w.toml").write_text(text, encoding="utf-8")
    fit(*FILE_FLAGS, "--weed", tmp_path / "w.toml", "--out", tmp_path / "a", y=LEFT + WOBBLE / 99)
    assert "wild radish" in tomllib.loads((tmp_path / "a/herbicide.toml").read_text())["response"]


def test_two_species_in_one_table_are_pointed_out(fit):
    dose, species = np.tile(DOSES, 2), np.repeat(["oat", "radish"], len(DOSES))
    weights = 10 / (1 + (dose / np.where(species == "oat", 1, 3)) ** 2) + 0.2 * np.tile(WOBBLE, 2)
    columns = {"dose": dose, "y": weights, "bench": ["a", "b"] * len(DOSES), "species": species}
    assert "--where 'species=oat'" in " ".join(fit("--json", **columns).json["warnings"])
    assert not fit("--where", "species=oat", "--json", **columns).json["warnings"]


def test_build_uses_the_herbicide_file(cli, fit, tmp_path):
    places = [(x, y) for x in range(0, 61, 20) for y in range(0, 61, 20)]
    write_csv(tmp_path / "s.csv", ["x", "y", "plants_per_m2"], [(*xy, 150) for xy in places])

    def uniform_dose(label_dose):
        out = tmp_path / str(label_dose)
        flags = ["--herbicide", "Mine", "--active", 200, "--strength", 400, "--herbicide-cost", 30]
        run = fit(
            "--label-dose", label_dose, *flags, "--out", out, y=0.5 + 9.5 * LEFT + 0.1 * WOBBLE
        )
        assert run.code == 0, run.stderr
        flags = ["--origin", "13,55", "--min-dose", 0, "--crop-price", 150, "--json"]
        flags += ["--herbicide", out / "herbicide.toml", "--out", out / "build"]
        return cli("build", tmp_path / "s.csv", *flags).json["plans"]["uniform"]["mean_dose"]

    # The optimum by hand, from O'Donovan's loss in barley and the curve that made the weights.
    dose = np.arange(1, 101) / 100
    survivors = 150 * (0.05 + 0.95 / (1 + (8 * dose) ** 2))
    loss = 0.016 * survivors / (1 + 0.016 * survivors + 0.018 * 147.8)
    assert uniform_dose(8) == pytest.approx(
        dose[np.argmin(150 * 4.73 * loss + 30 * dose)], abs=0.02
    )


@pytest.mark.parametrize(
    ("flags", "columns", "words"),
    [
        ([], {"y": [5] * 21}, "same response"),
        ([], {"y": LEFT, "dose": DOSES - 1}, "row 2: the dose is negative"),
        ([], {"y": [9, 8, 5, 4, 1, 2], "dose": [0, 0, 1, 1, 2, 2]}, "--lower 0"),
        ([], {"y": [*LEFT[:-1], "gone"]}, "row 22"),
        (["--total", "n"], {"y": [11] * 21, "n": [10] * 21}, "name it with --alive"),
        (["--total", "n"], {"y": LEFT, "n": [10] * 21}, "whole numbers"),
        (["--alive", "n"], {"y": np.rint(9 * LEFT), "n": [10] * 21}, "swapped"),
        (FILE_FLAGS, {"y": 5 + WOBBLE}, "no effect of dose"),
        (FILE_FLAGS, {"y": 9 - 8 * LEFT + WOBBLE / 9}, "rises with dose"),
        (["--label-dose", 2], {"y": LEFT + WOBBLE / 99}, "--active, --strength, --herbicide-cost"),
        (["--herbicide-cost", 0], {"y": LEFT + WOBBLE / 99}, "needs --label-dose"),
        (["--weed", "wild oat"], {"y": LEFT + WOBBLE / 99}, "needs --label-dose"),
    ],
)
def test_mistakes_are_explained_and_nothing_is_written(fit, tmp_path, flags, columns, words):
    run = fit(*flags, "--out", tmp_path / "out", **columns)
    assert run.code == 2
    assert words in run.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "written", "plain", "flags"),
    [
        ("pots-percent.csv", "%", "", ["--percent-control"]),
        ("pots-untreated.csv", "untreated", "0", []),
    ],
)
def test_per_cents_and_named_controls_are_read(cli, tmp_path, name, written, plain, flags):
    path = Path(__file__).parents[2] / "cases" / "robustness" / name
    (tmp_path / name).write_text(path.read_text().replace(written, plain))
    flags = ["--dose", "dose", "--response", "weight", "--json", *flags]
    found, wanted = (cli("dose-fit", it, *flags).json["ed50"] for it in (path, tmp_path / name))
    assert found == wanted


@pytest.mark.parametrize(
    "doses",
    [
        "Control|0.25x|0.5x|1x|2x|4x|8x",
        "Non-treated check|¼×|1/2X|X|2 X|4X|8X",
        "UTC|0,25 g/ha|0,5 g/ha|1 g/ha|2 g/ha|4 G/HA|8",
    ],
)
def test_doses_as_people_write_them(fit, doses):
    y = 10 * LEFT + 0.1 * WOBBLE
    found = fit("--json", dose=np.repeat(doses.split("|"), 3), y=y).json
    assert found["ed50"] == fit("--json", y=y).json["ed50"]


@pytest.mark.parametrize(
    ("doses", "words"),
    [
        ("0|250 g/ha|500 g/ha|1 kg/ha|2|4|8", "row 11: '1 kg/ha'"),
        ("0|0.25|0.5|1 to 2|2|4|8", "is not a dose"),
        ("Weed-free check|0.25|0.5|1|2|4|8", "control as 0"),
    ],
)
def test_doses_that_could_be_misread_are_refused(fit, doses, words):
    result = fit(dose=np.repeat(doses.split("|"), 3), y=10 * LEFT)
    assert words in " ".join(result.stderr.split())


def test_a_first_row_of_words_and_per_cents_is_data(fit):
    control = np.round(95 * (1 - LEFT)) + WOBBLE + 1
    doses = [f"{dose}" if dose else "Control" for dose in DOSES]
    found = fit("--json", "--percent-control", dose=doses, y=[f"{it}%" for it in control]).json
    assert found["ed50"] == fit("--json", "--percent-control", y=control).json["ed50"]
