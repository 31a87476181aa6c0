"""Ratings, scores and presence are classes, and never pass for counts without a word."""

import numpy as np
import pytest

from prescription import Job
from prescription.base.errors import InputError
from prescription.survey import read_survey

WORDS = ["None", "Low", "HIGH", "Medium"] * 6
SCALE = "none=0,low=1-10,medium=11-50,high=51-250"


def sheet(site, header, *columns):
    rows = [(x, y, *rest) for (x, y, _), *rest in zip(site.rows, *columns, strict=True)]
    return site.csv(f"lon,lat,{header}", rows)


def read(path, class_order=None, **settings):
    return read_survey(path, Job.parse(settings), class_order=class_order)


def in_rows(survey, values):
    return np.asarray(values)[np.argsort(survey.rows)][:4].tolist()


def refusal(path, class_order=None, **settings):
    with pytest.raises(InputError) as error:
        read(path, class_order, **settings)
    return error.value.setting, str(error.value)


@pytest.mark.parametrize("quadrat", [None, 0.25])
@pytest.mark.parametrize(
    ("name", "entries", "listed"),
    [
        ("score", [0, 1, 2, 3], "'0', '1', '2', '3'"),
        ("present", [0, 1, 1, 0], "'0', '1'"),
        ("density_class", [0, 1, 2, 7], "'0', '1', '2', '7'"),
        ("Black-grass", WORDS[:4], "'none', 'low', 'medium', 'high'"),
        ("weed", WORDS[:4], "'none', 'low', 'medium', 'high'"),
        ("oats", ["yes", "no", "no", "no"], "'no', 'yes'"),
        ("rating", ["grim", "fair", "0", "0"], "'0', 'fair', 'grim'"),
    ],
)
def test_classes_without_bounds_are_refused_and_listed(site, name, entries, listed, quadrat):
    setting, message = refusal(sheet(site, name, entries * 6), quadrat=quadrat)
    assert setting == "classes"
    assert listed in message


def test_small_whole_numbers_are_doubted(site, said):
    path = sheet(site, "oats", [0, 1, 2, 3] * 6)
    assert said(read(path, quadrat=1).warnings, "only 0, 1, 2, 3", "--classes")
    assert "--classes 0=0,1=1-5" in refusal(path)[1]
    assert not said(site.read().warnings, "--classes")


@pytest.mark.parametrize(
    ("name", "settings", "per_m2"),
    [
        ("oats", {}, 1),
        ("oats", {"quadrat": 0.25}, 4),
        ("oats", {"units": "us"}, 0.3048**-2),
        ("plants_per_m2", {"quadrat": 0.25}, 1),
    ],
)
def test_a_rating_keeps_its_class_and_bounds(site, name, settings, per_m2):
    (survey,) = read(sheet(site, name, WORDS), classes=SCALE, **settings).surveys
    assert survey.quadrat_m2 is None
    assert survey.ratings.names == ("none", "low", "medium", "high")
    assert in_rows(survey, survey.ratings.rank) == [0, 1, 3, 2]
    bounds = np.array(in_rows(survey, survey.ratings.bounds_m2)) / per_m2
    np.testing.assert_allclose(bounds, [[0, 0], [1, 10], [51, 250], [11, 50]])


def test_an_open_class_gets_a_bound_and_a_warning(site, said):
    reading = read(sheet(site, "oats", WORDS), classes=SCALE.replace("51-250", "51+"))
    assert reading.surveys[0].ratings.bounds_m2.max() == 255
    assert said(reading.warnings, "'high' has no upper bound", "51 to 255")
    assert refusal(sheet(site, "oats", ["yes", "no"] * 12), classes="yes=>0")[0] == "classes"


def test_ranges_are_their_own_classes(site):
    (survey,) = read(sheet(site, "oats", ["0", "6-20", "1-5", "<1"] * 6)).surveys
    assert in_rows(survey, survey.ratings.bounds_m2) == [[0, 0], [6, 20], [1, 5], [0, 1]]


@pytest.mark.parametrize(
    ("entries", "order", "names", "ranks"),
    [
        (WORDS[:4], (), ("none", "low", "medium", "high"), [0, 1, 3, 2]),
        (WORDS[:4], ("High", "low", "medium"), ("none", "low", "medium", "high"), [0, 1, 3, 2]),
        (["yes", "no", "no", "yes"], (), ("no", "yes"), [1, 0, 0, 1]),
        ([1, 3, 2, 1], (), ("none", "1", "2", "3"), [1, 3, 2, 1]),
        (["red", "green", "amber", "red"], ("green", "amber", "red"), None, [3, 1, 2, 3]),
    ],
)
def test_a_rule_needs_only_the_order_of_classes(site, entries, order, names, ranks):
    (survey,) = read(sheet(site, "oats", entries * 6), order).surveys
    assert survey.ratings.bounds_m2 is None
    assert survey.ratings.names == (names or ("none", *order))
    assert in_rows(survey, survey.ratings.rank) == in_rows(survey, survey.density_m2) == ranks


def test_an_order_is_never_guessed(site):
    assert refusal(sheet(site, "rating", ["grim", "fair", "0"] * 8), ())[0] == "classes"
    assert "'medium'" in refusal(sheet(site, "oats", WORDS), ("low", "high"))[1]


def test_rated_species_add_up_in_columns_and_in_rows(site):
    wide = read(sheet(site, "a,b", WORDS, ["low"] * 24), value="a+b", classes=SCALE)
    rows = [(x, y, "a", word) for (x, y, _), word in zip(site.rows, WORDS, strict=True)]
    rows = [row for row in rows if row[3] != "None"] + [(x, y, "b", "low") for x, y, _ in site.rows]
    path = site.csv("lon,lat,species,rating", rows, "long.csv")
    long = read(path, species="a+b", absent="zero", classes=SCALE)
    survey = wide.surveys[0]
    assert in_rows(survey, survey.ratings.bounds_m2) == [[1, 10], [2, 20], [52, 260], [12, 60]]
    np.testing.assert_array_equal(long.surveys[0].ratings.bounds_m2, survey.ratings.bounds_m2)


def test_aimed_samples_are_marked(site):
    marks = ["", "yes", "no", "X"] * 6
    (survey,) = read(sheet(site, "oats,aimed", site.counts, marks), quadrat=1).surveys
    assert in_rows(survey, survey.aimed) == [False, True, False, True]
    path = sheet(site, "oats,extra", site.counts, [0, 1] * 12)
    assert read(path, quadrat=1, aimed="extra").surveys[0].aimed.sum() == 12
    path = sheet(site, "oats,aimed", site.counts, ["", "maybe"] * 12)
    assert "row 3" in refusal(path, quadrat=1)[1]
    path = sheet(site, "count,targeted species", site.counts, ["oat"] * 24)
    assert read(path, quadrat=1).surveys[0].aimed is None
