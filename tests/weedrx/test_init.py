import tomllib

import pytest

from prescription.demo import write_demo_inputs
from prescription.job import Job
from prescription.survey import read_survey


@pytest.fixture
def folder(tmp_path, monkeypatch):
    write_demo_inputs(tmp_path).unlink()
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_job_file_holds_what_was_found_and_given(cli, folder):
    result = cli("init", "survey.csv", "--quadrat", "1 ft2", "--buffer", "5", "--json").json
    assert (result["ready"], result["questions"]) == (True, {})
    assert tomllib.loads((folder / "job.toml").read_text(encoding="utf-8")) == {
        "version": 1,
        "survey": "survey.csv",
        "boundary": "boundary.geojson",
        "no_spray": ["ditch.geojson"],
        "buffer": 5,
        "value": "wild_oat",
        "quadrat": pytest.approx(0.09290304),
    }
    job = Job.parse({}, file=folder / "job.toml")
    assert read_survey(job.survey, job, job).rows_used == result["samples"]


def test_every_open_question_is_listed_and_none_is_answered_for_the_user(cli, folder):
    run = cli("init", "survey.csv")
    text = (folder / "job.toml").read_text(encoding="utf-8")
    assert run.code == 0
    for key in ("quadrat", "buffer"):
        assert f"Still to set, {key}:" in run.stdout
        assert f"# - {key}:" in text
        assert key not in tomllib.loads(text)


def test_an_existing_job_file_is_kept(cli, folder):
    (folder / "job.toml").write_text("mine")
    run = cli("init", "survey.csv")
    assert (run.code, (folder / "job.toml").read_text()) == (2, "mine")
    assert cli("init", "survey.csv", "--force").code == 0


@pytest.mark.parametrize("arguments", [["absent.csv"], ["survey.csv", "--value", "wild_oats"]])
def test_bad_input_writes_nothing(cli, folder, arguments):
    assert cli("init", *arguments).code == 2
    assert not (folder / "job.toml").exists()


def test_a_column_name_cannot_add_settings(cli, folder):
    lines = (folder / "survey.csv").read_text().splitlines()
    (folder / "survey.csv").write_text("\n".join(['lon,lat,"oat\nboom = 1 \x07"', *lines[1:]]))
    assert cli("init", "survey.csv", "--quadrat", "1", "--buffer", "5").code == 0
    assert "boom" not in tomllib.loads((folder / "job.toml").read_text(encoding="utf-8"))


def test_a_raster_needs_its_meaning(cli, folder):
    (folder / "weeds.tif").write_bytes(b"II*\0")
    assert list(cli("init", "weeds.tif", "--json").json["questions"]) == ["band_means"]
