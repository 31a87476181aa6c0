import json

import numpy as np
import pytest

from prescription import InputError, Job, build, build_batch, prescribe
from prescription.decision.passes import lay_blocks, passes_of, sprayer_of
from prescription.pipeline import steps
from prescription.pipeline.dosing import Doses
from prescription.taskmap import Recipe, read_map

SETTINGS = {"origin": "5,52", "quadrat": "1 m2", "realizations": 11}


@pytest.fixture
def survey(tmp_path):
    path = tmp_path / "fields" / "Home" / "survey.csv"
    path.parent.mkdir(parents=True)
    places = [(x, y) for x in range(0, 60, 12) for y in range(0, 60, 12)]
    path.write_text("x,y,count\n" + "".join(f"{x},{y},{x * (y + 9) // 30}\n" for x, y in places))
    return path


def label_dose_everywhere(job, earlier):
    def choose(weeds, progress):
        field, sprayer = weeds.cells.field, sprayer_of(job)
        blocks = lay_blocks(field, passes_of(field, job, sprayer.boom_m), sprayer, 10.0)
        recipe = Recipe("Any product", "", 400.0, 2.0, job.carrier)
        doses = np.ones(blocks.size), np.ones(weeds.cells.count)
        return Doses(blocks, sprayer, recipe, *doses, 1.0, "the label")

    return choose


def test_doses_without_economics_are_written_and_reported(survey, tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "dose_method", label_dose_everywhere)
    summary = build(Job.parse(SETTINGS | {"survey": survey, "out": tmp_path / "out"})).summary()
    assert list(summary["plans"]) == ["none", "label", "map"]
    assert summary["product_l"] == pytest.approx(2.0 * summary["plans"]["map"]["sprayed_ha"])
    assert "profit" not in json.dumps(summary).lower()
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Any product" in page
    assert "Profit" not in page
    assert set(read_map(tmp_path / "out").taskmap.rates) == {100}


@pytest.mark.parametrize(
    ("change", "has_same_ground"),
    [
        ({"crop_price": 40}, True),
        ({"min_dose": 0.9, "emergence": 5}, True),
        ({"heading": 30}, False),
        ({"sprayer": "pressure", "block_length": 20}, False),
        ({"cell": 2}, False),
    ],
)
def test_an_earlier_result_saves_work_and_changes_nothing(survey, change, has_same_ground):
    settings = SETTINGS | {"survey": survey, "sprayer": "pwm", "block_length": 20}
    first, job = steps.draft_map(Job.parse(settings)), Job.parse(settings | change)
    again, afresh = steps.draft_map(job, earlier=first), steps.draft_map(job)
    np.testing.assert_array_equal(again.taskmap.rates, afresh.taskmap.rates)
    np.testing.assert_array_equal(*(it.taskmap.curves.profit_per_ha for it in (again, afresh)))
    old, new = (it.doses.profit_model.choice.ground for it in (first, again))
    assert (new is old) == has_same_ground


def test_warnings_are_messages_in_the_jobs_units(survey):
    found = prescribe(Job.parse(SETTINGS | {"survey": survey, "units": "us", "block_length": 10}))
    (warning,) = (text for text in found.warnings if "lengthened" in text)
    assert "from 10 ft to 30 ft" in warning
    assert (warning.kind, warning.setting) == ("warning", "settle")
    summary = found.summary()
    assert [item["text"] for item in summary["messages"]] == summary["notes"] + summary["warnings"]
    (stored,) = (item for item in summary["messages"] if item["text"] == warning)
    assert stored["values"]["asked"] == {"value": 3.048, "unit": "m"}


def test_errors_are_in_the_jobs_units(survey):
    job = Job.parse(SETTINGS | {"survey": survey, "units": "us", "ab_line": "5,52,5,52"})
    with pytest.raises(InputError, match=r"under 3\.28 ft apart"):
        prescribe(job)


def test_a_batch_is_built_from_python(survey, tmp_path):
    (tmp_path / "fields" / "Empty").mkdir()
    arguments = str(tmp_path / "fields"), tmp_path / "out", Job.parse(SETTINGS)
    result = build_batch(*arguments, workers=1)
    assert (result.built, result.failed) == (["Home"], ["Empty"])
    assert "holds no survey" in result.fields[0].message
    assert result.summary() == json.loads((tmp_path / "out" / "batch.json").read_text())
    assert build_batch(*arguments, workers=1).skipped == ["Home"]
