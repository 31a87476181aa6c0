"""What both pages share: an application behind the guard, and a server for it."""

from __future__ import annotations

import asyncio
import contextlib
import mimetypes
import socket
import threading
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

import weedrx
from prescription.base.errors import InputError, WeedrxError
from weedrx.web.guard import Access, Guard, refusal

_STATIC = Path(__file__).parent / "static"


def new_app(title: str, page: str, access: Access) -> FastAPI:
    """An application that serves `page` at its root, and turns our errors into answers."""
    # Windows may have been taught another type, and browsers then refuse the scripts.
    mimetypes.add_type("text/javascript", ".js")
    # FastAPI's own documentation pages would load scripts from the internet.
    app = FastAPI(title=title, version=weedrx.__version__, docs_url=None, redoc_url=None)
    app.add_middleware(Guard, access=access)
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.get("/", include_in_schema=False)(lambda: FileResponse(_STATIC / page))

    @app.exception_handler(WeedrxError)
    def explain(_: Request, error: WeedrxError) -> Response:
        return refusal(422 if isinstance(error, InputError) else 500, error)

    @app.exception_handler(HTTPException)
    def refuse(_: Request, error: HTTPException) -> Response:
        return refusal(error.status_code, error.detail)

    @app.exception_handler(RequestValidationError)
    def misshapen(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return refusal(422, f"{'.'.join(map(str, first['loc']))}: {first['msg']}.")

    return app


@contextlib.contextmanager
def serving(app: FastAPI, access: Access, port: int) -> Iterator[str]:
    """Serve on a thread while the block runs, and yield the address to open. Port 0 picks one."""
    family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
    try:
        listener = socket.create_server((access.host, port), family=family)
    except OSError as error:
        raise InputError(
            "Cannot listen on {host} port {port}: {strerror}. Choose "
            "another port, or an address of this computer.",
            "port",
            host=access.host,
            port=port,
            strerror=str(error.strerror or error).partition(" (while")[0],
        ) from error
    # Otherwise the body of each answer waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        app, log_level="error", lifespan="off", limit_concurrency=64, timeout_graceful_shutdown=1
    )
    config.load()
    server = uvicorn.Server(config)

    def run() -> None:
        # Windows' usual loop closes the listener for good if a client drops while it is accepted.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(server.serve([listener]))

    thread = threading.Thread(target=run, name="weedrx web", daemon=True)
    with listener:
        thread.start()
        try:
            yield _address(access, listener.getsockname()[1])
        finally:
            server.should_exit = True
            thread.join(3.0)


def _address(access: Access, port: int) -> str:
    host = socket.gethostname() if access.host in ("0.0.0.0", "::") else access.host
    query = f"?token={quote(access.token)}" if access.token else ""
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/{query}"
