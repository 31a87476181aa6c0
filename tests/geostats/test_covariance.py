import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geostats
from geostats import GeostatsError, Model, Structure

positive = st.floats(1e-9, 1e9)
structures = st.sampled_from(["sph", "exp", "gau", "mat", "sta", "pow"]).flatmap(
    lambda kind: st.builds(
        Structure,
        st.just(kind),
        positive,
        positive,
        st.floats(-360, 360),
        st.floats(0.01, 0.99) | st.just(math.inf),
        st.floats(0.1, 1.9) if kind in ("mat", "sta", "pow") else st.none(),
    )
)
models = st.builds(Model, st.just(0.0) | positive, st.lists(structures, max_size=3).map(tuple))


def test_text_is_read_and_printed():
    text = "0.05 nug + 0.59 sph(900, azimuth=30, ratio=0.5)"
    assert Model.parse(text) == Model(0.05, (Structure("sph", 0.59, 900, 30, 0.5),))
    assert str(Model.parse(text)) == text
    assert f"{Model.parse('12345.6 exp(1234.5)'):.3g}" == "12300 exp(1230)"


@pytest.mark.parametrize(
    "text",
    [
        "5e-2 Nug(0)+1e+1*Spherical( range = 9E+02 )",
        ".02 nugget + 10 SPH(900) + .03 nug",
        "10. sph(900, az=0, ratio=1) + 0.05nug",
    ],
)
def test_other_spellings(text):
    assert Model.parse(text) == Model(0.05, (Structure("sph", 10, 900),))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "Write a sill"),
        ("sph(900)", "Write a sill"),
        ("1 sph(900) +", "Write a sill"),
        ("0,5 sph(900)", "Write a sill"),
        ("1 sph", "needs a range"),
        ("1 cubic(9)", "not a kind"),
        ("-1 sph(9)", "0 or more"),
        ("2 nug + -1 nug", "0 or more"),
        ("1 sph(0)", "above 0 m"),
        ("1 sph(nan)", "above 0 m"),
        ("1 sph(90,5)", "decimal mark"),
        ("1 sph(9, ratio=1, ratio=2)", "once each"),
        ("1 sph(9, ratio=0)", "above 0"),
        ("1 sph(9, shape=1)", "takes no shape"),
        ("1 pow(1.5)", "needs a shape"),
        ("1 sta(9, shape=2.5)", "up to 2"),
        ("1 nug(5)", "no range"),
    ],
)
def test_bad_text_names_the_remedy(text, message):
    with pytest.raises(GeostatsError, match=message):
        Model.parse(text)


@given(models)
def test_printing_loses_nothing(model):
    assert Model.parse(str(model)) == model


@given(st.text("0123456789.eE+-*(), =nugsphratio", max_size=30))
def test_any_text_is_a_model_or_a_clear_error(text):
    try:
        assert Model.parse(text).sill >= 0
    except GeostatsError as error:
        assert str(error).endswith(".")


@pytest.mark.parametrize(
    ("text", "semivariance"),
    [
        ("2 mat(10, shape=1)", 2 * (1 - 2 * 0.1398658818)),  # K1(2), from tables
        ("2 mat(10, shape=2)", 2 * (1 - 2 * 0.2537597546)),  # K2(2)
        ("2 sta(10, shape=1.5)", 2 * (1 - math.exp(-(2**1.5)))),
        ("2 pow(10, shape=1.5)", 2 * 2**1.5),
    ],
)
def test_kinds_with_a_shape(text, semivariance):
    assert Model.parse(text).semivariance([0.0, 20.0]) == pytest.approx([0, semivariance])


@pytest.mark.parametrize("shape", [0.5, 1.5, 2.5])
def test_matern_closed_forms_meet_the_bessel_function(shape):
    r = np.array([0, 1e-30, 0.1, 1, 5, 1e6])
    closed, general = (
        Structure("mat", 1, 1, shape=s).correlation(r) for s in (shape, shape + 1e-9)
    )
    np.testing.assert_allclose(closed, general, atol=1e-8)


def test_zonal_structure_varies_along_its_azimuth_only():
    model = Model.parse("1 sph(10, azimuth=90, ratio=inf)")
    assert model.semivariance([50, 0], [0, 5000]) == pytest.approx([1, 0], abs=1e-9)


def test_practical_range():
    assert Structure("exp", 1, 100).reach_m() == pytest.approx(100 * math.log(20), rel=1e-4)


def test_every_public_name_loads():
    assert all(getattr(geostats, name).__doc__ for name in geostats.__all__)


def test_mapping_loads_nothing_slow():
    script = """
import sys, geostats.grid
assert "scipy" not in sys.modules
import numpy as np, geostats as gs
samples = gs.Samples(np.random.default_rng(0).random((30, 2)), np.arange(30))
model = gs.fit_variogram(samples).model
gs.cross_validate(samples, model), gs.krige(samples, model, [0, 0])
next(gs.simulate(samples, model, gs.Grid(0, 0, 10, 10, 0.1)))
print(sorted({"numba", "scipy.stats", "scipy.optimize"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
