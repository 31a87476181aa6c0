"""The routes of `weedrx serve`."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response, UploadFile
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel, Field

from prescription import InputError, Job
from prescription.base.messages import Part
from prescription.base.options import LonLat, files_of, setting_of
from prescription.base.units import UnitSystem
from prescription.pipeline.inputs import read_inputs
from weedrx.web import form
from weedrx.web.guard import Access
from weedrx.web.layers import LayerName, Overlay, field_shapes, read_layers
from weedrx.web.messages import Problem, parts_of
from weedrx.web.server import new_app
from weedrx.web.worker import Activity, Kind, Worker
from weedrx.web.workspace import DRAWN, JobFolder, Ring, Workspace, drawn_zones

_MOST_SAMPLES_SHOWN = 3000
_OUTPUTS = {"replay.html": "replay", "track.json": "replay", "score.json": "replay"}
Output = Literal["report.html", "summary.json", "replay.html", "track.json", "score.json"]

api = APIRouter(prefix="/api", responses={"4XX": {"model": Problem}})


def make_app(root: Path, access: Access) -> FastAPI:
    """The application for a folder of jobs."""
    app = new_app("weedrx", "index.html", access)
    app.state.workspace, app.state.worker = Workspace.open(root), Worker()
    app.include_router(api)
    app.exception_handler(InputError)(_explain)
    return app


def _explain(request: Request, error: InputError) -> Response:
    """Refuse bad input, calling uploads by the names that the user knows."""
    folder = request.app.state.workspace.find(request.path_params.get("job_id", ""))
    return JSONResponse(Problem.of(error, folder.shortened if folder else str).model_dump(), 422)


class NewJob(BaseModel):
    """A job to start."""

    title: Annotated[str, Field(min_length=1, max_length=100)]


class JobState(BaseModel):
    """A job. `current` says that its build is of these very settings."""

    id: str
    settings: dict[str, str]
    units: dict[str, str]
    files: dict[str, list[str]]
    zones: list[Ring]
    built: bool
    current: bool
    replayed: bool
    activity: Activity | None


class Remark(BaseModel):
    """A note or a warning, in parts."""

    kind: str
    parts: list[Part]


class Reading(BaseModel):
    """What was understood of the files. Shapes are GeoJSON, and samples are [lon, lat]."""

    notes: list[str]
    warnings: list[str]
    messages: list[Remark]
    boundary: dict[str, Any] | None = None
    keep_out: dict[str, Any] | None = None
    samples: list[tuple[float, float]] = []


class Legend(BaseModel):
    """Where a layer's picture lies (west, south, east, north), and the value of each colour."""

    bounds: tuple[float, ...]
    unit: str
    colours: tuple[str, ...]
    stops: list[float]
    zero_colour: str | None


def _folder(request: Request, job_id: str) -> JobFolder:
    if folder := request.app.state.workspace.find(job_id):
        return folder
    raise HTTPException(404, "There is no such job.")


Folder = Annotated[JobFolder, Depends(_folder)]


def _built(folder: Folder) -> JobFolder:
    if not folder.is_built:
        raise HTTPException(409, "Build this job first.")
    return folder


Built = Annotated[JobFolder, Depends(_built)]


def _worker(request: Request) -> Worker:
    return request.app.state.worker


OurWorker = Annotated[Worker, Depends(_worker)]


@api.get("/settings")
def list_settings() -> list[form.FormField]:
    """Describe every setting. They are the keys of the job file."""
    return form.form_fields()


@api.get("/jobs")
def list_jobs(request: Request) -> list[str]:
    """List the jobs' ids, the last changed first."""
    return request.app.state.workspace.names()


@api.post("/jobs", status_code=201)
def create_job(new: NewJob, request: Request, worker: OurWorker) -> JobState:
    """Start an empty job."""
    with worker.settings_lock:
        folder = request.app.state.workspace.create(new.title)
    return get_job(folder, worker)


@api.get("/jobs/{job_id}")
def get_job(folder: Folder, worker: OurWorker) -> JobState:
    """Give a job's settings, and how far its latest activity is."""
    # The activity is copied first: once it is seen to have ended, its files are all there.
    activity = worker.latest[folder].model_copy() if folder in worker.latest else None
    with worker.settings_lock:
        job, current = folder.load(), folder.is_current
    names = {
        key: [f.name for f in files_of(job, key) if f.name != DRAWN] for key in Job.model_fields
    }
    return JobState(
        id=folder.path.name,
        settings=form.texts_of(job),
        units=form.units_of(job),
        files={key: files for key, files in names.items() if files},
        zones=drawn_zones(job),
        built=folder.is_built,
        current=current,
        replayed=(folder.path / "replay" / "track.json").is_file(),
        activity=activity,
    )


def _edit(folder: JobFolder, worker: Worker, change: Callable[[Job], Job]) -> JobState:
    with worker.settings_lock:
        job = folder.load()
        if (new := change(job)) != job or new.model_fields_set != job.model_fields_set:
            folder.save(new)
            worker.latest.pop(folder, None)  # This also stops a build of the old settings.
    return get_job(folder, worker)


@api.patch("/jobs/{job_id}/settings")
def change_settings(changes: dict[str, str | None], folder: Folder, worker: OurWorker) -> JobState:
    """Set some settings, as they would be typed after their flags; null clears one."""

    def change(job: Job) -> Job:
        new = form.changed(job, changes)
        drawn = [path for path in job.no_spray if path.name == DRAWN]
        # Removing the uploaded zones must not take the drawn ones with it.
        return form.with_values(new, {"no_spray": drawn or None}) if "no_spray" in changes else new

    return _edit(folder, worker, change)


@api.post("/jobs/{job_id}/files/{key}")
def upload_files(key: str, files: list[UploadFile], folder: Folder, worker: OurWorker) -> JobState:
    """Upload the file of a setting, with its companions. A setting that takes many gains these."""
    if not any(item.key == key and item.takes_file for item in form.form_fields()):
        raise HTTPException(404, "That setting takes no file.")
    setting = setting_of(Job, key)
    paths = folder.store(key, [(file.filename or "", file.file) for file in files])
    if len(paths) > 1 and not setting.is_list:
        raise InputError(
            "Give one file, not {paths}.", key, paths=" and ".join(path.name for path in paths)
        )
    if not all(setting.is_file(path) for path in paths):
        raise InputError(
            "This takes a {file_suffixes} file.",
            key,
            file_suffixes=" or ".join(setting.hints.file_suffixes),
        )
    _check_uploads(folder, paths if key == "crop" else [])

    def change(job: Job) -> Job:
        names = [str(path) for path in (*files_of(job, key), *paths)]
        return form.with_values(job, {key: names if setting.is_list else names[-1]})

    return _edit(folder, worker, change)


@api.put("/jobs/{job_id}/zones")
def draw_zones(
    rings: list[Annotated[list[LonLat], Field(min_length=3)]], folder: Folder, worker: OurWorker
) -> JobState:
    """Replace the drawn no-spray zones: each a list of [lon, lat] corners."""

    def change(job: Job) -> Job:
        paths = [*(p for p in job.no_spray if p.name != DRAWN), *folder.store_zones(rings)]
        return form.with_values(job, {"no_spray": paths or None})

    return _edit(folder, worker, change)


@api.get("/jobs/{job_id}/reading")
def read_files(folder: Folder) -> Reading:
    """Read the survey and the field as a build would, and say what was understood."""
    field, xy_m, notes, warnings = read_inputs(folder.load())
    reading = Reading(
        notes=list(map(folder.shortened, notes)),
        warnings=list(map(folder.shortened, warnings)),
        messages=[
            Remark(kind=kind, parts=parts_of(text, folder.shortened))
            for kind, texts in (("note", notes), ("warning", warnings))
            for text in texts
        ],
    )
    if field is None:
        return reading
    lon, lat = field.frame.from_local(*xy_m[:: len(xy_m) // _MOST_SAMPLES_SHOWN + 1].T)
    samples = list(zip(lon.tolist(), lat.tolist(), strict=True))
    return reading.model_copy(update=field_shapes(field) | {"samples": samples})


@api.post("/jobs/{job_id}/{kind}", status_code=202)
def start_activity(kind: Kind, folder: Folder, worker: OurWorker) -> Activity:
    """Start a build, or a replay of the build in the simulator. The job shows its progress."""
    with worker.settings_lock:
        _check_uploads(folder, files_of(folder.load(), "crop"))
    return worker.start(_up_to_date(folder) if kind == "replay" else folder, kind)


def _check_uploads(folder: JobFolder, crops: list[Path]) -> None:
    """A crop's file that the server's own user named, in a job built by command, is trusted."""
    for path in crops:
        if path.resolve().is_relative_to((folder.path / "inputs").resolve()):
            form.check_uploaded_crop(path)


def _up_to_date(folder: JobFolder) -> JobFolder:
    if not folder.is_current:
        raise HTTPException(409, "The settings have not been built yet. Build first.")
    return folder


@lru_cache(maxsize=2)
def _cached_layers(
    path: Path, system: UnitSystem, modified_ns: int
) -> tuple[tuple[float, ...], dict[LayerName, Overlay]]:
    return read_layers(path, system)


def _layers(folder: JobFolder) -> tuple[tuple[float, ...], dict[LayerName, Overlay]]:
    modified_ns = (folder.path / "summary.json").stat().st_mtime_ns
    return _cached_layers(folder.path, folder.load().units, modified_ns)


@api.get("/jobs/{job_id}/layers")
def list_layers(folder: Built) -> dict[LayerName, Legend]:
    """Give the legend of each layer of the last build."""
    bounds, layers = _layers(folder)
    return {
        name: Legend(
            bounds=bounds,
            unit=layer.unit,
            colours=layer.scale.colours,
            stops=layer.scale.stops,
            zero_colour=layer.scale.zero,
        )
        for name, layer in layers.items()
    }


@api.get("/jobs/{job_id}/layers/{name}.png", response_class=Response)
def get_layer(name: LayerName, folder: Built) -> Response:
    """Give a layer's picture."""
    return Response(_layers(folder)[1][name].png, media_type="image/png")


@api.get("/jobs/{job_id}/stick.zip", response_class=Response)
def download_stick(folder: Built) -> Response:
    """Give what goes on the stick. It is refused while the settings are newer than the build."""
    headers = {"Content-Disposition": "attachment"}
    return Response(_up_to_date(folder).stick_zip(), media_type="application/zip", headers=headers)


@api.get("/jobs/{job_id}/output/{name}", response_class=FileResponse)
def get_output(name: Output, folder: Built) -> FileResponse:
    """Give a file of the last build or replay."""
    path = folder.path / _OUTPUTS.get(name, "") / name
    if not path.is_file():
        raise HTTPException(409, "Replay this job first.")
    return FileResponse(path)
