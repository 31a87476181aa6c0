"""Results go to stdout; progress, notes and warnings to stderr. Users' text is never markup."""

from __future__ import annotations

import json
import os
import shlex
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from prescription.base.progress import Progress

stdout = Console(markup=False, highlight=False, emoji=False)
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False)


def say(text: str = "", style: str | None = None) -> None:
    """Print a line of the result."""
    stdout.print(text, style=style, soft_wrap=True)


def note(lines: Iterable[str]) -> None:
    """Tell the user what was understood."""
    for line in lines:
        stderr.print(line, style="dim", soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    """Print warnings."""
    for warning in warnings:
        stderr.print(Text.assemble(("Warning: ", "bold yellow"), warning), soft_wrap=True)


def fail(message: str) -> None:
    """Print an error."""
    stderr.print(Text.assemble(("Error: ", "bold red"), message), soft_wrap=True)


@contextmanager
def unless_closed(stream: TextIO | None) -> Iterator[None]:
    """Go on, and keep the exit code, if what the block prints has lost its window or pipe."""
    try:
        yield
        if stream:
            stream.flush()
    except (OSError, SystemExit):  # Rich exits at a broken pipe.
        if stream:  # Python would fail again on what is left in the buffer, and exit with 120.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def command_line(arguments: Iterable[str]) -> str:
    """A weedrx command, quoted so that it can be pasted into this system's shell."""
    words = ["weedrx", *arguments]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def print_json(result: Mapping[str, Any]) -> None:
    """Print the one object of `--json`."""
    print(json.dumps(result, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Print a table whose first `left` columns are words and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    stdout.print(table)


@contextmanager
def progress_bar(*, quiet: bool = False) -> Iterator[Progress]:
    """A `Progress` that draws a bar on a terminal, and elsewhere names each stage once.

    If `quiet`, it leaves nothing behind.
    """
    if not stderr.is_terminal:
        seen: set[str] = set()

        def name_stage(stage: str, done: int, total: int) -> None:
            if not quiet and stage not in seen:
                seen.add(stage)
                note([f"{stage} ..."])

        yield name_stage
        return
    import rich.progress

    bar = rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
        console=stderr,
        transient=True,
    )
    task = bar.add_task("Starting", total=None)
    with bar:
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total
        )
