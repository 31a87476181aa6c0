"""`weedrx presets`."""

from typing import Annotated

import typer

from weedrx.flags import Json
from weedrx.printing import print_json, print_table, say


def command(
    show: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print this preset's file, to copy and edit.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the crops, weeds and herbicides, or print one to start your own from.

    Example: weedrx presets --show tralkoxydim > my-herbicide.toml
    """
    from prescription.errors import InputError
    from prescription.presets import preset_names, preset_path, read_preset
    from prescription.spelling import suggest

    kinds = {name: kind for kind in ("crop", "weed", "herbicide") for name in preset_names(kind)}
    if show is None:
        if as_json:
            print_json({f"{kind}s": preset_names(kind) for kind in kinds.values()})
            return
        files = {name: read_preset(kind, name) for name, kind in kinds.items()}
        crops = {name: file.get("crops", file.get("loss", ())) for name, file in files.items()}
        rows = [[kind, name, ", ".join(crops[name])] for name, kind in kinds.items()]
        print_table(["Kind", "Name", "In"], rows, left=3)
    elif (kind := kinds.get(show.lower())) is None:
        raise InputError(f"There is no preset called {show!r}. {suggest(show, kinds)}")
    elif as_json:
        print_json(read_preset(kind, show))
    else:
        say(preset_path(kind, show).read_text(encoding="utf-8").rstrip())
