"""`weedrx terminals`."""

from typing import Annotated

import typer

from weedrx.flags import Json
from weedrx.printing import print_json, print_table, say


def command(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="Print this profile's file, to copy and edit."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List the display profiles for --terminal, or print one with its source.

    Example: weedrx terminals case-pro-700 > my-terminal.toml
    """
    from prescription.base.presets import preset_path
    from prescription.taskmap.terminals.profiles import Terminal

    terminals = {name: Terminal.named(name)} if name else Terminal.shipped()
    if as_json:
        listed = [{"name": key, **item.model_dump()} for key, item in terminals.items()]
        print_json(listed[0] if name else {"terminals": listed})
    elif name:
        say(preset_path("terminal", name).read_text(encoding="utf-8", errors="replace").rstrip())
    else:
        rows = [[key, item.label, item.place, item.evidence] for key, item in terminals.items()]
        print_table(["Name", "Display", "Folder", "Evidence"], rows, left=4)
        say("\nNone has been tried on a physical display, and second-hand means unverified.")
        say("'weedrx terminals NAME' shows a profile's limits and source.")
