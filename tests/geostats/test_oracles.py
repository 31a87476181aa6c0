"""Answers computed by R's gstat and nlme, at the tolerances suggested with them."""

import json

import numpy as np
import pytest

import geostats as gs


def both(*names):
    return [f"{site}_{name}" for site in ("meuse", "bjertorp") for name in names]


CASES = {
    "variogram": [
        *both("vario", "vario_cressie", "vario_dir", "vario_dir_cressie"),
        "meuse_vario_residual",
        "bjertorp_vario_counts",
    ],
    "wls": both("wls_sph_np", "wls_exp_np", "wls_sph_np_over_h2", "wls_exp_np_over_h2"),
    "kriging": [
        *both("sk", "ok", "block_ok", "uk", "ik"),
        *(f"meuse_{name}" for name in ("ok_iso", "ok_gau", "ok_nmax16", "block_sk", "ked")),
    ],
    "cokriging": ["meuse_cok_isotopic", *both("cok_heterotopic")],
    "loo": both("loo_ok", "loo_ked"),
    "gls": [
        *both("reml_exp"),
        "meuse_reml_sph",
        "meuse_ml_exp",
        "bjertorp_reml_exp_trend",
        *(f"lasrosas1999_{name}" for name in ("iid", "gau", "gau_hetero")),
    ],
}


@pytest.fixture(scope="module")
def cases(data):
    return {case["id"]: case for case in json.loads((data / "oracles/cases.json").read_text())}


@pytest.fixture
def case(request, cases, data):
    """A case, with each file that it names read into a table."""
    found = dict(cases[request.param])
    for key in ("input", "targets", "expected"):
        if key in found:
            path = data / "oracles" / found[key]
            found[key] = np.genfromtxt(path, delimiter=",", names=True)
            found[f"{key}_path"] = path
    return found


def each(kind):
    return pytest.mark.parametrize("case", CASES[kind], indirect=True)


def columns(table, names):
    return np.column_stack([table[name] for name in names]) if names else None


def samples_of(case, name=None):
    table = case["input"]
    table = table[np.isfinite(table[name or case["z"]])]
    drift = columns(table, case.get("drift"))
    return gs.Samples(columns(table, "xy"), table[name or case["z"]], drift=drift)


def model_of(terms):
    return " + ".join(
        f"{term['sill']} Nug"
        if term["type"] == "Nug"
        else "{sill} {type}({range}, azimuth={azimuth}, ratio={ratio})".format(**term)
        for term in terms
    )


def assert_matches(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def test_no_case_is_left_out(cases):
    for kind, names in CASES.items():
        assert set(names) == {name for name, case in cases.items() if case["kind"] == kind}


@each("variogram")
def test_variogram(case):
    found = gs.variogram(
        samples_of(case),
        lags=case["edges"],
        estimator={"matheron": "classical", "cressie": "cressie"}[case["estimator"]],
        azimuths_deg=case.get("azimuths"),
    )
    expected = case["expected"]
    assert found.pairs.tolist() == expected["np"].tolist()
    assert_matches(found.distance_m, expected["dist"])
    assert_matches(found.semivariance, expected["gamma"])
    if "azimuths" in case:
        assert found.azimuth_deg.tolist() == expected["azimuth"].tolist()


@each("wls")
def test_weighted_least_squares(case):
    table, best = case["input"], case["result"]["optimum"]
    by_pairs = case["weights"] == "np"
    model = gs.fit_variogram(
        gs.Variogram(table["dist"], table["gamma"], table["np"]),
        case["type"],
        method="wls-pairs" if by_pairs else "wls",
    ).model
    weights = table["np"] / (1 if by_pairs else table["dist"] ** 2)
    objective = weights @ (table["gamma"] - model.semivariance(table["dist"])) ** 2
    assert objective <= best["objective"] * (1 + 1e-6)
    assert model.nugget == pytest.approx(best["nugget"], abs=1e-3 * model.sill)
    assert model.structures[0].sill == pytest.approx(best["sill"], rel=1e-3)
    assert model.structures[0].range_m == pytest.approx(best["range"], rel=1e-3)


@each("kriging")
def test_kriging(case):
    found = gs.krige(
        samples_of(case),
        model_of(case["model"]),
        columns(case["targets"], "xy"),
        mean=case.get("mean"),
        drift=columns(case["targets"], case.get("drift")),
        block_m=case.get("block"),
        neighbours=case.get("nmax", "auto"),
    )
    assert_matches(found.estimate, case["expected"]["estimate"])
    assert_matches(found.variance, case["expected"]["variance"])
    assert found.notes == ()


@each("cokriging")
def test_cokriging(case):
    basis = model_of([{**term, "sill": 1} for term in case["model"]])
    sills = [[term["sill"][:2], term["sill"][1:]] for term in case["model"]]
    found = gs.cokrige(
        [samples_of(case, name) for name in case["z"]],
        gs.Coregionalisation(basis, sills),
        columns(case["targets"], "xy"),
    )
    expected = case["expected"]
    assert_matches(found[0].estimate, expected["estimate"])
    assert_matches(found[0].variance, expected["variance"])
    assert_matches(found[1].estimate, expected["estimate2"])
    assert_matches(found[1].variance, expected["variance2"])
    assert_matches(found.covariance[0, 1], expected["covariance"])


@each("loo")
def test_leave_one_out(case):
    found = gs.cross_validate(samples_of(case), model_of(case["model"]))
    assert_matches(found.estimate, case["expected"]["estimate"])
    assert_matches(found.variance, case["expected"]["variance"])
    for name, value in case["result"].items():
        assert getattr(found, name) == pytest.approx(value, abs=1e-9)


@each("gls")
def test_spatial_likelihood(case):
    groups = None
    if "group" in case:
        text = np.genfromtxt(case["input_path"], delimiter=",", names=True, dtype=None)
        groups = text[case["group"]].tolist()
    found = gs.regress(
        samples_of(case), case.get("type", "nug"), method=case["method"].lower(), groups=groups
    )
    expected = case["result"]
    assert found.log_likelihood == pytest.approx(expected["loglik"], abs=1e-4)
    assert found.aic == pytest.approx(expected["aic"], abs=2e-4)
    assert found.coefficients == pytest.approx(list(expected["beta"].values()), rel=1e-3)
    assert found.standard_errors == pytest.approx(list(expected["se"].values()), rel=1e-3)
    assert np.sqrt(found.model.sill) == pytest.approx(expected["sigma"], rel=1e-3)
    assert found.sd_ratios == pytest.approx(expected.get("sd_ratio", {}), rel=1e-3)
    if "type" in case:
        share = found.model.nugget / found.model.sill
        assert share == pytest.approx(expected["nugget_fraction"], abs=1e-3)
        assert found.model.structures[0].range_m == pytest.approx(expected["range"], rel=1e-3)
