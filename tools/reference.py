"""Write docs/reference/commands.md from the commands' own help: `make docs`."""

from __future__ import annotations

import inspect
import re
from pathlib import Path
from typing import Any

import typer.main

from prescription import Job
from prescription.base.options import flag_of, settings_by_title
from weedrx.cli import make_app

PAGE = Path(__file__).parent.parent / "docs" / "reference" / "commands.md"

_INTRODUCTION = """\
# Commands and job keys

`make docs` writes this page from the commands' own help.

Results go to stdout, and progress and warnings to stderr. `--json` prints one object and nothing
else on stdout. The exit code is 0 for success, 2 for bad input or usage, and 1 for any other
failure (`WEEDRX_DEBUG=1` shows where). Replacing output needs `--force`. A new folder or a single
file appears whole or not at all. If a command is killed while it changes several files, the next
one that uses that folder finishes or undoes the change. The same inputs and `--seed` give the same
maps. `--help` shows a command's common options, and `--help-all` every one.
"""

_JOB_KEYS = """\
## Job keys

Each is a key of the job file and a flag of `build` (`crop_price` is `--crop-price`). Flags win.
Paths in a job file are relative to it. A flag that takes a list of names or files may be repeated.
Defaults and the names in capitals are metric.
"""


def reference() -> str:
    """The text of the page."""
    commands = typer.main.get_command(make_app()).commands
    job = {option.name: option for option in commands["build"].params}
    parts = [_INTRODUCTION, *(_command(name, command, job) for name, command in commands.items())]
    parts.append(_JOB_KEYS)
    for title, settings in settings_by_title(Job).items():
        rows = [_row(setting.key, job[setting.key]) for setting in settings]
        parts.append(
            "\n".join([f"### {title}\n", "|Key|Value|Meaning|", "|---|---|---|", *rows, ""])
        )
    return "\n".join(parts)


def _command(name: str, command: Any, job: dict[str, Any]) -> str:
    text, _, examples = inspect.cleandoc(command.help).partition("Example")
    example = "\n".join(re.findall(r"(?m)(?:^|: )\s*(weedrx (?:.*\\\n)*.*)", examples))
    rows, shared = [], []
    for option in command.params:
        is_flag = option.opts[0].startswith("-")
        if is_flag and option.name in Job.model_fields and option.help == job[option.name].help:
            shared.append(option.name)
        elif option.opts[0] not in ("--json", "--force"):
            rows.append(_row(option.opts[0] if is_flag else option.metavar, option))
    lines = [f"## `weedrx {name}`\n", text.strip() + "\n", f"```sh\n{example}\n```\n"]
    if rows:
        lines += ["|Argument or flag|Value|Meaning|", "|---|---|---|", *rows, ""]
    if len(shared) > len(Job.model_fields) - 5:
        lines.append("It takes the [job keys](#job-keys) as flags.\n")
    elif shared:
        flags = ", ".join(f"`{flag_of(key)}`" for key in shared)
        lines.append(f"As under [job keys](#job-keys): {flags}.\n")
    return "\n".join(lines)


def _row(name: str, option: Any) -> str:
    value = "" if name == option.metavar else option.metavar or ""
    meaning, default = " ".join((option.help or "").split()), option.default
    if option.secondary_opts:
        value = f"on; off with `{option.secondary_opts[0]}`"
    elif getattr(option, "is_flag", False):
        value = "off unless given"
    elif type(default) in (str, int, float) and "Default" not in meaning:
        meaning += f" Default: {default}."
    cells = (f"`{name}`", value, meaning)
    return "|" + "|".join(cell.replace("|", "\\|") for cell in cells) + "|"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
