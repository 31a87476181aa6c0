"""`weedrx presets`."""

from typing import Annotated

import typer

from weedrx.flags import Json
from weedrx.printing import print_json, print_table, say


def command(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="Print this preset's file, to copy and edit."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List the crops, weeds and herbicides, or print one to start your own from.

    Example: weedrx presets tralkoxydim > my-herbicide.toml
    """
    from prescription.base.errors import InputError
    from prescription.base.messages import suggest
    from prescription.base.presets import preset_names, preset_path, read_preset

    kinds = {key: kind for kind in ("crop", "weed", "herbicide") for key in preset_names(kind)}
    if name is None:
        if as_json:
            print_json({f"{kind}s": preset_names(kind) for kind in kinds.values()})
            return
        files = {key: read_preset(kind, key) for key, kind in kinds.items()}
        crops = {key: file.get("crops", file.get("loss", ())) for key, file in files.items()}
        rows = [[kind, key, ", ".join(crops[key])] for key, kind in kinds.items()]
        print_table(["Kind", "Name", "In"], rows, left=3)
    elif (kind := kinds.get(name.lower().replace(" ", "-"))) is None:
        raise InputError(f"There is no preset called {name!r}. {suggest(name, kinds)}")
    elif as_json:
        print_json(read_preset(kind, name))
    else:
        say(preset_path(kind, name).read_text(encoding="utf-8").rstrip())
