"""`weedrx serve`."""

import contextlib
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from weedrx.flags import Json
from weedrx.printing import note, print_json, say

_WORLD_IMAGERY = (
    "https://server.arcgisonline.com/ArcGIS/rest/services/World_Imagery/MapServer/tile/{z}/{y}/{x}"
)


def command(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The port; 0 picks a free one.")
    ] = 8765,
    jobs: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the jobs' build folders are kept.")
    ] = Path("weedrx-jobs"),
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback needs a token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None,
        typer.Option(metavar="TEXT", envvar="WEEDRX_TOKEN", help="By default one is made up."),
    ] = None,
    upload_limit: Annotated[
        int, typer.Option(min=1, metavar="MB", help="The largest upload.")
    ] = 500,
    basemap: Annotated[
        str,
        typer.Option(
            metavar="URL",
            show_default="Esri World Imagery",
            help="Map tiles, which the page loads only if you turn its online map on.",
        ),
    ] = _WORLD_IMAGERY,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    as_json: Json = False,
) -> None:
    """Build maps in a browser, on this computer and without a network.

    Example: weedrx serve --port 8765
    """
    import webbrowser

    from weedrx.web.app import make_app
    from weedrx.web.guard import Access
    from weedrx.web.server import serving

    access = Access.on(host, token, upload_limit * 1_000_000, basemap)
    with serving(make_app(jobs, access), access, port) as address:
        if as_json:
            print_json({"address": address, "jobs": str(jobs)})
        else:
            say(f"weedrx is at {address}")
        sys.stdout.flush()
        note([f"Jobs are kept in {jobs}. Ctrl-C stops the server."])
        if browser and sys.stdout.isatty():
            webbrowser.open(address)
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                time.sleep(3600)
