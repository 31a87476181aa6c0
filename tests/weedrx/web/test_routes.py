"""The routes and their guard, without a browser."""

import io
import json
import time
import zipfile
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from weedrx.web.app import make_app
from weedrx.web.guard import Access

JOB = "/api/jobs/demo"
CASES = Path(__file__).parents[2] / "cases" / "robustness"


def client_of(folder, host="127.0.0.1", name="127.0.0.1"):
    access = Access.on(host, max_upload_bytes=5000)
    return TestClient(make_app(folder, access), base_url=f"http://{name}:8765"), access


@pytest.fixture
def client(tmp_path):
    return client_of(tmp_path)[0]


def build(client):
    client.post(f"{JOB}/build").raise_for_status()
    while (job := client.get(JOB).json())["activity"]["running"]:
        time.sleep(0.05)
    return job


def test_a_job_is_a_build_folder_that_outlasts_a_restart(client, tmp_path, cli):
    quick = {"cell": "4", "realizations": "11", "terminal": "trimble-gfx", "carrier": "120"}
    client.patch(f"{JOB}/settings", json=quick).raise_for_status()
    assert build(client)["current"]
    assert cli("inspect", tmp_path / "demo", "--json").json["max_rate"] == 120

    restarted, _ = client_of(tmp_path)
    assert restarted.get(JOB).json()["settings"].items() >= quick.items()
    stick = zipfile.ZipFile(io.BytesIO(restarted.get(f"{JOB}/stick.zip").content))
    assert any(name.startswith("AgData/Prescriptions/") for name in stick.namelist())
    assert restarted.get(f"{JOB}/layers/uncertainty.png").content.startswith(b"\x89PNG")
    # A map of the earlier settings must not be taken for one of the new.
    restarted.patch(f"{JOB}/settings", json={"buffer": "20"})
    assert restarted.get(f"{JOB}/stick.zip").status_code == 409


def test_a_failed_build_points_at_its_setting(client):
    client.patch(f"{JOB}/settings", json={"herbicide": "glyphosate"})
    problem = build(client)["activity"]["problem"]
    assert problem["setting"] == "herbicide"
    assert "not for barley" in problem["message"]


def test_changing_units_converts_the_numbers(client):
    job = client.patch(f"{JOB}/settings", json={"units": "us"}).json()
    assert (job["settings"]["boom"], job["units"]["boom"]) == ("78.7402 ft", "ft")


def test_drawn_zones_outlive_the_uploaded_ones(client):
    ring = [[-113.949, 53.4205], [-113.948, 53.4205], [-113.948, 53.421]]
    client.put(f"{JOB}/zones", json=[ring]).raise_for_status()
    job = client.patch(f"{JOB}/settings", json={"no_spray": None}).json()
    assert (job["zones"], "no_spray" in job["files"]) == ([ring], False)


@pytest.mark.parametrize(
    "change",
    [{"survey": "other.csv"}, {"Survey": "other.csv"}, {"weed": "wild-oat, x.toml ,y"},
     {"crop_yield": "x.tif"}, {"out": "elsewhere"}, {"emergence": "days.asc"},
     {"crs": "+init=/any/file:1"}, {"crs": "+proj=longlat +ellps=GRS80 +nadgrids=../x.gsb"}],
)  # fmt: skip
def test_the_servers_own_files_cannot_be_named(client, change):
    before = client.get(JOB).json()
    assert client.patch(f"{JOB}/settings", json=change).status_code == 422
    assert client.get(JOB).json() == before


@pytest.mark.parametrize("heading", ["", "[crop]\n"])
def test_an_uploaded_crop_cannot_name_a_file(client, tmp_path, heading):
    text = heading + (CASES / "crop-names-a-file.toml").read_text()
    answer = client.post(f"{JOB}/files/crop", files={"files": ("crop.toml", text.encode())})
    assert (answer.status_code, answer.json()["setting"]) == (422, "crop")
    assert "crop" not in client.get(JOB).json()["files"]

    harmless = text.replace("/srv/elsewhere/secret.toml", "tralkoxydim").encode()
    client.post(f"{JOB}/files/crop", files={"files": ("own.toml", harmless)}).raise_for_status()
    next(tmp_path.rglob("own.toml")).write_text(text)  # As an earlier release let it in.
    assert client.post(f"{JOB}/build").status_code == 422


def test_uploads_stay_in_their_folder_and_within_the_limit(client, tmp_path):
    def upload(name, size):
        return client.post(f"{JOB}/files/survey", files={"files": (name, b"x" * size)})

    assert upload("../../../out.csv", 10).json()["files"]["survey"] == ["out.csv"]
    assert list(tmp_path.rglob("out.csv")) == [tmp_path / "demo/inputs/survey-1/out.csv"]
    assert upload("large.csv", 6000).status_code == 413
    assert client.post(f"{JOB}/files/survey", content=iter([b"x"])).status_code == 411
    assert client.get("/api/jobs/%2e%2e").status_code == 404


def test_other_hosts_and_origins_are_refused(client):
    assert client.get("/api/jobs", headers={"Host": "localhost:8765"}).json() == ["demo"]
    assert client.get("/api/jobs", headers={"Host": "example.test:8765"}).status_code == 400
    for origin in ("http://example.test", "http://127.0.0.1:9", "null"):
        assert client.post(f"{JOB}/build", headers={"Origin": origin}).status_code == 403


def test_beyond_loopback_every_request_needs_the_token(tmp_path):
    # The test client calls the application directly: no socket is opened.
    client, access = client_of(tmp_path, host="0.0.0.0")
    for path in ("/", "/api/jobs", "/static/app.js", "/?token=wrong"):
        assert client.get(path).status_code == 401
    assert client.get("/api/jobs", headers={"Authorization": f"Bearer {access.token}"}).is_success
    assert client.get(f"/?token={access.token}").is_success
    assert client.get("/api/jobs").json() == ["demo"]


def test_openapi_describes_every_route(client):
    paths = json.loads(client.get("/openapi.json").text)["paths"]
    assert "/api/jobs/{job_id}/stick.zip" in paths
    assert all(route["description"] for path in paths.values() for route in path.values())
