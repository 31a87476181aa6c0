"""The application behind `weedrx serve`."""

from __future__ import annotations

from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

from prescription import InputError
from weedrx.web import job_routes, map_routes
from weedrx.web.guard import Access
from weedrx.web.messages import Problem
from weedrx.web.server import new_app
from weedrx.web.worker import Worker
from weedrx.web.workspace import Workspace


def make_app(root: Path, access: Access) -> FastAPI:
    """The application for a folder of jobs."""
    app = new_app("weedrx", "index.html", access)
    app.state.workspace, app.state.worker, app.state.access = Workspace.open(root), Worker(), access
    for routes in (map_routes.api, job_routes.api):
        app.include_router(routes, prefix="/api", responses={"4XX": {"model": Problem}})
    app.exception_handler(InputError)(_explain)
    return app


def _explain(request: Request, error: InputError) -> Response:
    """Refuse bad input, calling uploads by the names that the user knows."""
    folder = request.app.state.workspace.find(request.path_params.get("job_id", ""))
    return JSONResponse(Problem.of(error, folder.shortened if folder else str).model_dump(), 422)
