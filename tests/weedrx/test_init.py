import tomllib

import numpy as np
import pytest

from prescription.imagery.detection.generated import write_picture
from prescription.pipeline.demo import write_demo_inputs
from prescription.pipeline.job import Job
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
    assert read_survey(job.survey, job).rows_used == result["samples"]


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
    run = cli("init", "survey.csv", "--force")
    assert (run.code, (folder / "job.toml").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    "arguments",
    [["absent/a.csv", "--detections", "plants"], ["survey.csv", "--value", "wild_oats"]],
)
def test_bad_input_writes_nothing(cli, folder, arguments):
    assert cli("init", *arguments).code == 2
    assert not (folder / "job.toml").exists()


def test_a_column_name_cannot_add_settings(cli, folder):
    lines = (folder / "survey.csv").read_text().splitlines()
    (folder / "survey.csv").write_text("\n".join(['lon,lat,"oat\nboom = 1 \x07"', *lines[1:]]))
    assert cli("init", "survey.csv", "--quadrat", "1", "--buffer", "5").code == 0
    assert "boom" not in tomllib.loads((folder / "job.toml").read_text(encoding="utf-8"))


def test_a_drone_map_is_ready_only_with_its_meaning_calibration_and_field(cli, folder):
    def questions(*flags):
        return list(cli("init", "weeds.tif", "--json", "--force", *flags).json["questions"])

    write_picture(folder / "weeds.tif", np.eye(20, dtype="uint8")[None], 1.0)
    assert questions() == ["band_means", "buffer"]
    assert questions("--band-means", "mask", "--buffer", 5) == ["full_density"]
    assert questions("--band-means", "density", "--buffer", 5) == []


def test_neighbours_are_known_by_their_names(cli, folder):
    (folder / "boundary.geojson").rename("Mill pond boundary.geojson")
    (folder / "ditch.geojson").rename("Graben.geojson")
    (folder / "wells.csv").write_text("nothing here yet")
    (folder / "pond field.csv").write_text("lon,lat,count")
    result = cli("init", "survey.csv", "--quadrat", 1, "--buffer", 5, "--json").json
    job = tomllib.loads((folder / "job.toml").read_text(encoding="utf-8"))
    assert job["boundary"] == "Mill pond boundary.geojson"
    assert sorted(job["no_spray"]) == ["Graben.geojson", "wells.csv"]
    assert "wells.csv" in result["questions"]["no_spray"]
