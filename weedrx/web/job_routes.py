"""The routes that change a job, build it, and give its files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Request, Response, UploadFile
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from prescription import InputError
from prescription.base.options import LonLat, files_of, setting_of
from prescription.base.units import UnitSystem
from prescription.pipeline.conversion import AnyJob
from prescription.pipeline.overview import own_outline
from prescription.pipeline.recognition import Role, roles_of
from weedrx.web import drawings, form, remembered
from weedrx.web.drawings import Shape
from weedrx.web.messages import Problem
from weedrx.web.worker import Activity, Kind, Worker
from weedrx.web.workspace import JobFolder

_OF_THE_REPLAY = ("replay.html", "track.json", "score.json")
Output = Literal[
    "report.html", "summary.json", "cab-note.txt", "replay.html", "track.json", "score.json"
]

api = APIRouter()


class NewJob(BaseModel):
    """A job to start. With `like_last`, it has the last job's units and sprayer, and a rule."""

    title: Annotated[str, Field(min_length=1, max_length=100)]
    like_last: bool = False


class JobState(BaseModel):
    """A job. `current` says that its build is of these very settings.

    `unread` says why any of the files that were just added could not be used.
    """

    id: str
    settings: dict[str, str]
    lists: dict[str, list[str]]
    units: dict[str, str]
    defaults: dict[str, str]
    files: dict[str, list[str]]
    zones: list[list[tuple[float, float]]]
    drawings: dict[drawings.Kind, list[Shape]]
    built: bool
    current: bool
    replayed: bool
    undoable: bool
    activity: Activity | None
    unread: list[Problem] = []


class Move(BaseModel):
    """One of a job's files, and what it is for instead; null removes it."""

    key: str
    name: str
    to: Role | None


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


def _job(folder: Folder, worker: OurWorker) -> AnyJob:
    with worker.settings_lock:
        return folder.load()


Settings = Annotated[AnyJob, Depends(_job)]


@api.get("/settings")
def list_settings() -> list[form.FormField]:
    """Describe every setting. They are the keys of the job file, and those of a map to open."""
    return form.form_fields()


@api.get("/remembered")
def list_remembered(request: Request, units: UnitSystem = "metric") -> remembered.Remembered:
    """List the sprayers and products of the latest jobs."""
    return remembered.remembered(request.app.state.workspace, units)


@api.get("/jobs")
def list_jobs(request: Request) -> list[str]:
    """List the jobs' ids, the last changed first."""
    return request.app.state.workspace.names()


@api.post("/jobs", status_code=201)
def create_job(new: NewJob, request: Request, worker: OurWorker) -> JobState:
    """Start a job that has no files yet."""
    workspace = request.app.state.workspace
    with worker.settings_lock:
        settings = remembered.like_last(workspace) if new.like_last else AnyJob()
        folder = workspace.create(new.title, settings)
    return get_job(folder, worker)


@api.get("/jobs/{job_id}")
def get_job(folder: Folder, worker: OurWorker) -> JobState:
    """Give a job's settings, and how far its latest activity is."""
    # The activity is copied first: once it is seen to have ended, its files are all there.
    activity = get_activity(folder, worker)
    with worker.settings_lock:
        job, current = folder.load(), folder.is_current
    drawn = drawings.drawings_of(job)
    return JobState(
        id=folder.path.name,
        settings=form.texts_of(job),
        lists=form.lists_of(job),
        units=form.units_of(job),
        defaults=form.defaults_of(job),
        files={key: [it.name for it in paths] for key, paths in _files(folder, job).items()},
        zones=[shape.rings[0] for shape in drawn["zones"]],
        drawings=drawn,
        built=folder.is_built,
        current=current,
        replayed=current and (folder.path / "replay" / "track.json").is_file(),
        undoable=bool(worker.history[folder]),
        activity=activity,
    )


def _files(folder: JobFolder, job: AnyJob) -> dict[str, list[Path]]:
    """The user's own files, by their setting. A picture that is only background has none."""
    found = {
        key: [path for path in files_of(job, key) if not drawings.is_drawn(path)]
        for key in job.model_fields_set
    }
    if (picture := folder.picture(job)) and picture != job.survey:
        found["picture"] = [picture]
    return {key: paths for key, paths in sorted(found.items()) if paths}


def _edit(
    folder: JobFolder, worker: Worker, change: Callable[[AnyJob], AnyJob], *, undoable: bool = True
) -> JobState:
    with worker.settings_lock:
        job = folder.load()
        if (new := change(job)) != job or new.model_fields_set != job.model_fields_set:
            folder.save(new)
            worker.cancel(folder)
            if undoable:
                keys = (key for key, value in job if value != getattr(new, key))
                old = {key: getattr(job, key) for key in job.model_fields_set}
                worker.history[folder].append({key: old.get(key) for key in keys})
    return get_job(folder, worker)


def _apply(
    folder: JobFolder, worker: Worker, changes: Callable[[AnyJob], Mapping[str, Any]]
) -> JobState:
    return _edit(folder, worker, lambda job: form.with_values(job, changes(job)))


@api.patch("/jobs/{job_id}/settings")
def change_settings(
    changes: dict[str, str | list[str] | None], folder: Folder, worker: OurWorker
) -> JobState:
    """Set some settings, as they would be typed after their flags; null clears one."""

    def change(job: AnyJob) -> AnyJob:
        new = form.changed(job, changes)
        drawn = list(filter(drawings.is_drawn, job.no_spray))
        # Removing the uploaded zones must not take the drawn ones with it.
        return form.with_values(new, {"no_spray": drawn or None}) if "no_spray" in changes else new

    return _edit(folder, worker, change, undoable=False)


@api.post("/jobs/{job_id}/files/any")
def add_files(files: list[UploadFile], folder: Folder, worker: OurWorker) -> JobState:
    """Upload files of any kinds. Each goes to the setting that it seems to be for."""
    paths = folder.store_each([(file.filename or "", file.file) for file in files])
    roles = roles_of(paths, _job(folder, worker).boundary)
    errors = [role for role in roles if isinstance(role, InputError)]

    def change(job: AnyJob) -> AnyJob:
        taken: dict[str, Path] = {}
        known = [it for it in zip(roles, paths, strict=True) if isinstance(it[0], str)]
        # A picture is the survey only if no other file is, and examples need their picture.
        for role, path in sorted(known, key=lambda it: (it[0] == "examples", it[0] == "picture")):
            key = "survey" if role == "map" else str(role)
            try:
                if key in taken and key not in ("no_spray", "covariate"):
                    raise InputError(
                        "{path} was left out, since {other} is of the same kind. Add it alone to "
                        "use it instead.",
                        path=path,
                        other=taken[key],
                    )
                job, taken[key] = _with_file(folder, job, str(role), path), path
            except InputError as error:
                errors.append(error)
        return job

    state = _edit(folder, worker, change)
    state.unread = [Problem.of(error, folder.shortened) for error in errors]
    return state


def _with_file(folder: JobFolder, job: AnyJob, role: str, path: Path) -> AnyJob:
    if role == "picture":
        is_background = (job.survey or job.map) and job.survey != folder.picture(job)
        folder.keep_picture(path)
        if is_background:
            return job
        role = "survey"
    _check_upload(folder, role, [path])
    return form.with_values(job, drawings.file_changes(job, role, path))


def _check_upload(folder: JobFolder, key: str, paths: list[Path]) -> None:
    setting = setting_of(AnyJob, key)
    if not all(setting.is_file(path) for path in paths):
        raise InputError(
            "This takes a {file_suffixes} file.",
            key,
            file_suffixes=" or ".join(setting.hints.file_suffixes),
        )
    _check_crops(folder, paths if key == "crop" else [])


def _check_crops(folder: JobFolder, crops: list[Path]) -> None:
    """A crop's file that the server's own user named, in a job built by command, is trusted."""
    for path in crops:
        if path.resolve().is_relative_to((folder.path / "inputs").resolve()):
            form.check_uploaded_crop(path)


@api.post("/jobs/{job_id}/files/{key}")
def upload_files(key: str, files: list[UploadFile], folder: Folder, worker: OurWorker) -> JobState:
    """Upload the file of a setting, with its companions. A setting that takes many gains these."""
    if not any(item.key == key and item.takes_file for item in form.form_fields()):
        raise HTTPException(404, "That setting takes no file.")
    is_list = setting_of(AnyJob, key).is_list
    paths = folder.store(key, [(file.filename or "", file.file) for file in files])
    if len(paths) > 1 and not is_list:
        raise InputError(
            "Give one file, not {paths}.", key, paths=" and ".join(path.name for path in paths)
        )
    _check_upload(folder, key, paths)

    def changes(job: AnyJob) -> dict[str, Any]:
        names = [str(path) for path in (*files_of(job, key), *paths)]
        return {key: names if is_list else names[-1]}

    return _apply(folder, worker, changes)


@api.patch("/jobs/{job_id}/files")
def move_file(move: Move, folder: Folder, worker: OurWorker) -> JobState:
    """Say that a file is for something else, or remove it."""

    def change(job: AnyJob) -> AnyJob:
        named = (it for it in _files(folder, job).get(move.key, ()) if it.name == move.name)
        if (path := next(named, None)) is None:
            raise HTTPException(404, "The job has no such file.")
        if path == folder.picture(job) and move.to != "survey":
            folder.keep_picture(None)
        if move.key != "picture":
            job = form.with_values(job, drawings.removal_changes(job, move.key, path))
        if move.to == "picture":
            folder.keep_picture(path)
            return job
        return _with_file(folder, job, move.to, path) if move.to else job

    return _edit(folder, worker, change)


@api.put("/jobs/{job_id}/drawings/{kind}")
def draw(kind: drawings.Kind, shapes: list[Shape], folder: Folder, worker: OurWorker) -> JobState:
    """Replace a drawing. All but no-spray zones also replace an uploaded file of their kind."""
    return _apply(folder, worker, lambda job: drawings.drawing_changes(folder, job, kind, shapes))


@api.post("/jobs/{job_id}/drawings/boundary")
def trace_boundary(folder: Folder, worker: OurWorker) -> JobState:
    """Turn the boundary's file into a drawing, so that its corners can be moved."""

    def changes(job: AnyJob) -> dict[str, Any]:
        name, outline = own_outline(job)
        parts = outline.__geo_interface__["coordinates"]
        shapes = [Shape(rings=[it[:-1] for it in rings], label=name[:100]) for rings in parts]
        return drawings.drawing_changes(folder, job, "boundary", shapes)

    return _apply(folder, worker, changes)


@api.put("/jobs/{job_id}/zones")
def draw_zones(
    rings: list[Annotated[list[LonLat], Field(min_length=3)]], folder: Folder, worker: OurWorker
) -> JobState:
    """Replace the drawn no-spray zones: each a list of [lon, lat] corners."""
    return draw("zones", [Shape(rings=[ring]) for ring in rings], folder, worker)


@api.post("/jobs/{job_id}/undo")
def undo(folder: Folder, worker: OurWorker) -> JobState:
    """Take back the last change to the drawings or files."""

    def change(job: AnyJob) -> AnyJob:
        earlier = worker.history[folder].pop() if worker.history[folder] else {}
        values = {key: getattr(job, key) for key in job.model_fields_set} | earlier
        return AnyJob(**{key: value for key, value in values.items() if value is not None})

    return _edit(folder, worker, change, undoable=False)


@api.get("/jobs/{job_id}/activity")
def get_activity(folder: Folder, worker: OurWorker) -> Activity | None:
    """Say how far the job's latest build or replay is."""
    activity = worker.latest.get(folder)
    return activity and activity.model_copy()


@api.delete("/jobs/{job_id}/activity")
def cancel_activity(folder: Folder, worker: OurWorker) -> JobState:
    """Stop the job's build or replay."""
    worker.cancel(folder)
    return get_job(folder, worker)


@api.post("/jobs/{job_id}/{kind}", status_code=202)
def start_activity(kind: Kind, folder: Folder, job: Settings, worker: OurWorker) -> Activity:
    """Start a build, or a replay of the build in the simulator. The job shows its progress."""
    _check_crops(folder, files_of(job, "crop"))
    return worker.start(_up_to_date(folder) if kind == "replay" else folder, kind)


def _up_to_date(folder: JobFolder) -> JobFolder:
    if not folder.is_current:
        raise HTTPException(409, "The settings have not been built yet. Build first.")
    return folder


@api.get("/jobs/{job_id}/stick.zip", response_class=Response)
def download_stick(folder: Built) -> Response:
    """Give what goes on the USB drive. It is refused while the settings are newer than the map."""
    headers = {"Content-Disposition": "attachment"}
    return Response(_up_to_date(folder).stick_zip(), media_type="application/zip", headers=headers)


@api.get("/jobs/{job_id}/output/{name}", response_class=FileResponse)
def get_output(name: Output, folder: Built) -> FileResponse:
    """Give a file of the last build or replay."""
    path = folder.path / ("replay" if name in _OF_THE_REPLAY else "") / name
    if not path.is_file():
        raise HTTPException(
            409,
            "Replay this job first." * (name in _OF_THE_REPLAY) or "An opened map has no report.",
        )
    return FileResponse(path)
