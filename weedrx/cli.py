"""The `weedrx` command: finds the subcommand, and turns failures into messages and exit codes."""

from __future__ import annotations

import atexit
import functools
import gc
import glob
import importlib
import inspect
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

import weedrx
from prescription.base.errors import InputError, WeedrxError
from weedrx.environment import (
    rest_idle_blas,
    reuse_freed_memory,
    use_bundled_map_data,
    with_roomy_stack,
)
from weedrx.help import HELP_ALL, Command, overview

COMMANDS = {
    "Make a map": {
        "demo": "Make a map of an example field, and spray it in the simulator.",
        "serve": "Make and edit maps in your browser.",
        "build": "Turn counts, patches or a drone picture into a map.",
        "detect": "Find the weeds in a drone picture.",
        "init": "Write a job file, with every setting explained.",
        "batch": "Build many fields at once.",
        "presets": "List the crops, weeds and products, or save your own.",
    },
    "Check and convert": {
        "inspect": "Show what a map holds, and anything wrong with it.",
        "edit": "Give an area of a map a rate of your own.",
        "export": "Convert a map, or put it on a USB drive for a display.",
        "terminals": "List the displays that a map can be fitted to.",
    },
    "Spray": {
        "check": "Try the sprayer with water in the yard.",
        "spray": "Send a map's rates to a rate controller, by GPS position.",
        "replay": "Spray a map with a simulated machine, and score the result.",
        "rig": "Run a simulated GPS receiver and sprayer on two ports.",
        "gps": "Check that a GPS receiver is usable.",
        "record": "Make a spray record and an as-applied map from a log.",
    },
    "Survey and science": {
        "plan": "Plan where to count weeds.",
        "study": "Find how much scouting pays, on simulated fields.",
        "variogram": "Show how far a variable's pattern reaches.",
        "map": "Krige any variable, with its uncertainty.",
        "scales": "Find the scales at which weeds vary.",
        "trial": "Lay out a strip trial, or analyse its yields.",
        "dose-fit": "Fit a dose response to a trial.",
    },
}
"""The summaries stand here so that `weedrx --help` need load no command."""

_ABOUT = """Make a herbicide prescription map from weed counts, drawn patches or a drone picture.

Start with: weedrx demo"""
_OUTPUT_KEYS = ("out", "draw")


def _root() -> None:
    """Makes Typer expect a command's name, even when only one command is loaded."""


def make_app(wanted: str | None = None) -> typer.Typer:
    """The application. If `wanted` names a command, only that one is loaded."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    known = [name for names in COMMANDS.values() for name in names]
    for name in [wanted] if wanted in known else known:
        module = importlib.import_module(f"weedrx.commands.{name.replace('-', '_')}")
        app.command(name, cls=Command)(_sparing_inputs(module.command))
    return app


def _sparing_inputs(command: Callable[..., None]) -> Callable[..., None]:
    """No command replaces a file that its command line names, other than as its output."""
    from prescription.base.output import sparing

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        with sparing(_files_named(arguments)):
            command(**arguments)

    wrapper.__signature__ = inspect.signature(command, eval_str=True)  # type: ignore[attr-defined]
    parameters = inspect.signature(wrapper).parameters.values()
    wrapper.__annotations__ = {item.name: item.annotation for item in parameters}
    return wrapper


def _files_named(arguments: dict[str, Any]) -> Iterator[Path]:
    for key, value in arguments.items():
        for item in value if isinstance(value, list | tuple) else [value]:
            if key not in _OUTPUT_KEYS and isinstance(item, str | Path):
                names = (item, str(item).rpartition(":")[0])  # A covariate may be FILE:COLUMN.
                yield from map(Path, filter(os.path.isfile, names))


def _is_bad_input(error: Exception) -> bool:
    # geostats is looked up, not imported: the controller must start without it.
    geostats_errors = sys.modules.get("geostats.errors")
    return isinstance(error, InputError) or (
        geostats_errors is not None and isinstance(error, geostats_errors.GeostatsError)
    )


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print Python's warnings like our own: once each, and without a line of source code."""
    from weedrx.printing import warn

    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        warn({str(message)} - seen)
        seen.add(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def expand_wildcards(arguments: Sequence[str]) -> list[str]:
    """Do for * and ? what a Unix shell does, and Windows leaves to the program.

    No Windows file has either in its name, but many have brackets, so those stay as they are.
    """
    expanded = []
    for argument in arguments:
        is_pattern = not argument.startswith("-") and ("*" in argument or "?" in argument)
        found = glob.glob(argument.replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        expanded += sorted(found) or [argument]
    return expanded


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Exit 0 for success, 2 for bad input, 1 for any other failure."""
    use_bundled_map_data()
    if arguments is None:
        arguments = expand_wildcards(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:]
    arguments = list(arguments)
    if arguments[:1] == ["--version"]:
        print(f"weedrx {weedrx.__version__}")
        sys.exit(0)
    if not arguments or arguments[0] in ("-h", "--help", HELP_ALL):
        print(overview(_ABOUT, COMMANDS))
        sys.exit(0 if arguments else 2)
    from weedrx.printing import fail

    # Imports make many objects and little garbage; looking for it less often speeds the start.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # Nor is it worth looking for on the way out.
    rest_idle_blas()
    reuse_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # An old code page must not stop a build.
    try:
        with _plain_warnings():
            with_roomy_stack(lambda: make_app(arguments[0])(arguments, prog_name="weedrx"))
    except Exception as error:
        if _is_bad_input(error):
            fail(str(error))
            sys.exit(2)
        if os.environ.get("WEEDRX_DEBUG"):
            raise
        if isinstance(error, WeedrxError | OSError):
            fail(str(error))
        else:
            fail(
                f"weedrx failed unexpectedly ({type(error).__name__}: {error}). "
                "Set WEEDRX_DEBUG=1 and run it again to see where."
            )
        sys.exit(1)
