"""The routes and their guard, without a browser."""

import io
import json
import shutil
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import shapely.geometry
from fastapi.testclient import TestClient
from PIL import Image

from prescription.imagery.detection.generated import write_picture
from weedrx.web.app import make_app
from weedrx.web.guard import Access

JOB = "/api/jobs/demo"
CASES = Path(__file__).parents[2] / "cases" / "robustness"
FIRST_USE = CASES.parent / "first-use"
STORED = CASES.parents[1] / "stored" / "version-1"
SQUARE = [[-0.298, 52.401], [-0.297, 52.401], [-0.297, 52.402], [-0.298, 52.402]]


def client_of(folder, host="127.0.0.1", name="127.0.0.1"):
    access = Access.on(host, max_upload_bytes=5000)
    return TestClient(make_app(folder, access), base_url=f"http://{name}:8765"), access


@pytest.fixture
def client(tmp_path):
    return client_of(tmp_path)[0]


def build(client, route=JOB):
    client.post(f"{route}/build").raise_for_status()
    while (job := client.get(route).json())["activity"]["running"]:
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


class Job:
    """A new job, with room for real uploads."""

    def __init__(self, folder):
        access = Access.on("127.0.0.1", max_upload_bytes=10**7)
        self.client = TestClient(make_app(folder, access), base_url="http://127.0.0.1:8765")
        self.client.post("/api/jobs", json={"title": "new", "like_last": True})

    def __call__(self, method, tail="", body=None, **more):
        answer = self.client.request(method, f"/api/jobs/new{tail}", json=body, **more)
        assert answer.is_success, answer.text
        return answer.json()

    def add(self, *paths):
        files = [("files", (Path(it).name, (FIRST_USE / it).read_bytes())) for it in paths]
        return self("POST", "/files/any", files=files)

    def build(self):
        return build(self.client, "/api/jobs/new")


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path / "jobs")


def write_area(path, ring, **properties):
    geometry = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    path.write_text(json.dumps({"type": "Feature", "properties": properties, "geometry": geometry}))
    return path


def test_each_dropped_file_finds_its_place(job, tmp_path):
    inner = write_area(tmp_path / "export 2.geojson", SQUARE)
    (tmp_path / "notes.pdf").write_bytes(b"%PDF-1.7\0\0\0")
    state = job.add(inner, "patches.kml", tmp_path / "notes.pdf", "long-acre.kml")
    assert state["files"] == {
        "boundary": ["long-acre.kml"],
        "no_spray": ["export 2.geojson"],
        "survey": ["patches.kml"],
    }
    assert [it["message"].split()[0] for it in state["unread"]] == ["notes.pdf"]

    beside = write_area(tmp_path / "pond by the lane.json", [[x - 0.004, y] for x, y in SQUARE])
    assert job.add(beside)["files"]["no_spray"] == [inner.name, beside.name]
    job("POST", "/undo")

    state = job("PATCH", "/files", {"key": "no_spray", "name": inner.name, "to": "survey"})
    assert state["files"] == {"boundary": ["long-acre.kml"], "survey": [inner.name]}
    assert job("POST", "/undo")["files"]["survey"] == ["patches.kml"]


@pytest.mark.parametrize("pattern", ["shapefile/*", "TASKDATA/*", "map.gpkg"])
def test_the_loose_files_of_a_map_open_as_one(job, pattern):
    assert list(job.add(*(STORED / "build").glob(pattern))["files"]) == ["map"]
    assert job.build()["current"]
    assert job("GET", "/map")["rates"][0]["label"].endswith("L/ha")


def test_a_new_survey_does_not_inherit_the_last_ones_columns(job):
    job.add("counts.csv")
    job("PATCH", "/settings", {"value": "Kochia", "quadrat": "0.25", "boom": "36"})
    assert job.add("waterhemp.csv")["settings"] == {"spray_above": "any", "boom": "36"}


def test_the_fields_of_a_farm_are_offered_by_name(job, tmp_path):
    rings = {"North, upper": SQUARE, "South": [[x, y - 0.01] for x, y in SQUARE]}
    features = [
        json.loads(write_area(tmp_path / "one", ring, name=name).read_text())
        for name, ring in rings.items()
    ]
    (tmp_path / "farm.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    job.add(tmp_path / "farm.json")
    seen = job("GET", "/overview")
    assert (seen["questions"], seen["choices"]) == (["field"], {"field": list(rings)})
    job("PATCH", "/settings", {"field": "North, upper"})
    seen = job("GET", "/overview")
    assert (seen["name"], seen["choices"]) == ("North, upper", {"field": list(rings)})


def test_a_traced_boundary_keeps_its_slough_clear(job):
    job.add("field.kml")
    job("PATCH", "/settings", {"buffer": "10"})
    before = job("GET", "/overview")
    assert job("POST", "/drawings/boundary")["files"] == {}
    after = job("GET", "/overview")
    assert after["name"] == before["name"]
    old, new = (shapely.geometry.shape(it["keep_out"]) for it in (before, after))
    assert old.symmetric_difference(new).area < 0.01 * old.area


def test_paint_outlasts_a_rebuild_and_is_bound_by_the_label_and_the_zones(job):
    job.add("patches.kml", "long-acre.kml")
    wide = [[-0.2965, 52.4005], [-0.2945, 52.4005], [-0.2945, 52.4012], [-0.2965, 52.4012]]
    zone = [[-0.2952, 52.4004], [-0.2944, 52.4004], [-0.2944, 52.4013], [-0.2952, 52.4013]]
    job("PUT", "/drawings/zones", [{"rings": [zone]}])
    job("PUT", "/drawings/edits", [{"rings": [wide], "label": "80%"}])
    job("PATCH", "/settings", {"carrier": "200"})
    assert job.build()["current"]
    rates = [job("GET", f"/map/at?lon={lon}&lat=52.4008")[0]["value"] for lon in (-0.296, -0.295)]
    assert rates == ["160 L/ha", "No spray"]
    job("PUT", "/drawings/edits", [{"rings": [wide], "label": "210 L/ha"}])
    assert job.build()["activity"]["problem"]["setting"] == "edits"


def test_the_picture_lies_under_the_weeds_that_examples_find(job, tmp_path):
    """Green fills the north-west quarter only, so a flipped or shifted layer would show."""
    bands = np.empty((3, 400, 600), np.uint8)
    bands[:] = np.reshape([140, 115, 92], (3, 1, 1))
    bands[:, :200, :300] = np.reshape([70, 130, 60], (3, 1, 1))
    bands += np.random.default_rng(0).integers(0, 12, bands.shape, np.uint8)
    write_picture(tmp_path / "ortho.tif", bands, 0.1)
    job.add(tmp_path / "ortho.tif")
    assert job("GET", "/overview")["questions"] == ["detect"]
    west, south, east, north = bounds = job("GET", "/map")["layers"]["picture"]["bounds"]
    view = dict(zip(("west", "south", "east", "north"), bounds, strict=True), columns=6, rows=4)

    def pixels(name):
        answer = job.client.get(f"/api/jobs/new/map/{name}.png", params=view)
        return np.array(Image.open(io.BytesIO(answer.content)).convert("RGBA")).astype(int)

    def mark(columns, rows, label):
        places = [
            (0.1 + 0.5 * columns + a, 0.1 + 0.5 * rows + d)
            for a in (0, 0.15, 0.3)
            for d in (0, 0.15, 0.3)
        ]
        points = [[west + a * (east - west), north - d * (north - south)] for a, d in places]
        return [{"rings": [[point]], "label": label} for point in points]

    green = np.zeros((4, 6), bool)
    green[:2, :3] = True
    assert ((pixels("picture")[..., 1] > pixels("picture")[..., 0]) == green).all()
    for labels, expected in ((("weedy", "clean"), green), (("clean", "weedy"), ~green)):
        job("PUT", "/drawings/examples", mark(0, 0, labels[0]) + mark(1, 1, labels[1]))
        assert job.build()["current"]
        assert ((pixels("found")[..., 3] > 0) == expected).all()

    # Drawn patches take the survey's place, and the picture stays as the background.
    ring = [[west, south], [east, south], [east, north]]
    state = job("PUT", "/drawings/patches", [{"rings": [ring], "label": "high"}])
    assert (state["files"], "detect" in state["settings"]) == ({"picture": ["ortho.tif"]}, False)


def test_a_cancelled_build_writes_nothing(client, tmp_path):
    client.post(f"{JOB}/build")
    assert client.delete(f"{JOB}/activity").json()["activity"] is None
    # One thread takes the jobs in turn, so the first has ended once a second has.
    client.post("/api/jobs", json={"title": "next"})
    assert build(client, "/api/jobs/next")["activity"]["problem"]["setting"] == "survey"
    assert not (tmp_path / "demo" / "summary.json").exists()


def test_jobs_of_the_first_release_open_and_build(tmp_path):
    client, _ = client_of(shutil.copytree(STORED, tmp_path / "jobs"))
    assert client.get("/api/jobs/build").json()["current"]
    assert client.get("/api/jobs/build/map").json()["figures"][0]["label"] == "Sprayed"
    assert client.get("/api/jobs/build/outcome").is_success
    assert set(client.get("/api/jobs/build/layers").json()) == {"rate", "density", "uncertainty"}

    draft = client.get("/api/jobs/page-job").json()
    assert (draft["settings"]["boom"], len(draft["drawings"]["zones"])) == ("90 ft", 1)
    assert client.get("/api/jobs/page-job/reading").json()["keep_out"]["coordinates"]
    assert build(client, "/api/jobs/page-job")["current"]


def test_only_the_page_with_the_basemap_on_may_load_its_tiles(tmp_path):
    # The test client follows no link, so the address is never asked for anything.
    access = Access.on("127.0.0.1", basemap="https://tiles.invalid/{z}/{x}/{y}.png")
    client = TestClient(make_app(tmp_path, access), base_url="http://127.0.0.1:8765")
    off, on = (client.get(it).headers["Content-Security-Policy"] for it in ("/", "/?basemap=on"))
    assert "tiles" not in off
    assert on == off.replace("blob:", "blob: https://tiles.invalid")
