"""Flags that commands share, and flags made from groups of settings."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import typer

from prescription.base.options import Options, Setting, flag_of, settings_by_title
from prescription.base.units import UnitSystem

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace earlier output that is as weedrx wrote it.")
]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="Print every note, warning and plan.")
]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the output.")]
JobFile = Annotated[
    Path | None,
    typer.Option("--job", metavar="FILE.toml", help="A file of settings. Flags overrule it."),
]
MapPath = Annotated[
    Path,
    typer.Argument(
        metavar="MAP", help="A build folder, a TASKDATA folder or zip, or a vector or raster file."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Local processes. Default: one for each core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]

Command = Callable[..., None]
Group = TypeVar("Group", bound=Options)


def shown_in(options: Group, units: UnitSystem) -> Group:
    """The same settings, with results shown in a map's `units` unless the user chose some.

    Bare numbers have been read by now, so what they mean never depends on the map.
    """
    is_chosen = "units" in options.model_fields_set
    return options if is_chosen else options.model_copy(update={"units": units})


def with_options(
    name: str, group: type[Options], *, without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Give a command a flag for each setting in `group`.

    The command's parameter `name` receives the flags that the user gave, as a dictionary that is
    ready for `group.parse`.
    """
    titled = [
        (setting, title)
        for title, settings in settings_by_title(group).items()
        for setting in settings
        if setting.key not in without
    ]
    flags = [_flag(setting, title) for setting, title in titled]
    joined = [s.key for s, _ in titled if _is_repeatable(s) and s.takes_commas]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            values = {flag.name: arguments.pop(flag.name) for flag in flags}
            given = {key: value for key, value in values.items() if value not in (None, [])}
            given |= {key: ",".join(given[key]) for key in joined if key in given}
            command(**arguments, **{name: given})

        own = inspect.signature(command, eval_str=True).parameters.values()
        kept = [item.replace(kind=item.KEYWORD_ONLY) for item in own if item.name != name]
        wrapper.__signature__ = inspect.Signature([*kept, *flags])  # type: ignore[attr-defined]
        wrapper.__annotations__ = {item.name: item.annotation for item in (*kept, *flags)}
        return wrapper

    return decorate


def _is_repeatable(setting: Setting) -> bool:
    """A list of files or words grows with each use of its flag."""
    if setting.kinds == (str,):
        return setting.takes_commas
    lists = [kind for kind in setting.kinds if get_origin(kind) is tuple]
    return any({Path, str} & set(get_args(kind)) for kind in lists)


def _flag(setting: Setting, panel: str) -> inspect.Parameter:
    flag, default = flag_of(setting.key), setting.default
    kind: Any = str
    if setting.kinds == (bool,):
        kind, flag = bool, f"{flag}/--no-{flag[2:]}" if default else flag
    elif _is_repeatable(setting):
        kind = list[str]
    notes = [setting.help]
    if kind is str and isinstance(default, str | int | float) and default != "":
        notes.append(f"Default: {default:{'g' if isinstance(default, float) else ''}}.")
    option = typer.Option(
        flag,
        help=" ".join(notes),
        metavar=setting.hints.metavar or (None if kind is bool else "NAME"),
        rich_help_panel=panel,
        show_default=False,
    )
    return inspect.Parameter(
        setting.key,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )
