"""`--help` with the common options, and `--help-all` with every one."""

from __future__ import annotations

import inspect
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from typer.core import TyperCommand

HELP_ALL = "--help-all"
MOST_LINES = 60

_FIELD = "boundary no_spray"
_RULE = "spray_above class_rates margin detect"
_PRODUCT = "product_name product_rate"
_MACHINE = "carrier sprayer boom sections terminal units"
_COMMON = {
    "build": f"out {_FIELD} value quadrat {_RULE} {_PRODUCT} crop control product_price "
    f"crop_price crop_yield {_MACHINE}",
    "batch": f"out quadrat {_RULE} {_PRODUCT} {_MACHINE}",
    "init": f"{_FIELD} value quadrat {_RULE} {_PRODUCT} {_MACHINE}",
    "edit": "label_rate rate_column rate_unit terminal units",
    "export": f"format terminal zip units {_FIELD} task rate_column rate_unit",
    "spray": "gps console protocol log boom sections antenna_ahead look_ahead web units",
}
"""What `--help` shows beside a command's own flags. Other commands show as many as fit."""

_NAME_WIDTH = 26
_WIDEST = 100


class Command(TyperCommand):
    """A command whose `--help` fits on one screen."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Answer `--help-all` before anything is asked of the other arguments."""
        if HELP_ALL in args:
            print("\n".join(self._lines(self.params, brief=False)))
            raise SystemExit(0)
        return super().parse_args(ctx, args)

    def get_help(self, ctx: Any) -> str:
        """All the options if they fit, and otherwise the common ones."""
        if _height(lines := self._lines(self.params, brief=False)) <= MOST_LINES:
            return "\n".join(lines)
        common = _COMMON.get(self.name or "", "").split()
        own = [it for it in self.params if it.required or not _panel(it)]
        rest = [it for it in self.params if it not in own and (not common or it.name in common)]
        while _height(lines := self._lines(own + rest, brief=True)) > MOST_LINES and rest:
            rest.pop()
        return "\n".join(lines)

    def _lines(self, shown: list[Any], *, brief: bool) -> list[str]:
        arguments = [it for it in self.params if not _is_flag(it)]
        usage = " ".join(["Usage: weedrx", self.name or "", *map(_names, arguments), "[OPTIONS]"])
        lines = [usage, *_paragraphs(self.help or "")]
        panels: dict[str, list[Any]] = {}
        for item in shown:
            panels.setdefault("Options" if brief else _panel(item) or "Options", []).append(item)
        for title, items in panels.items():
            rows = ((_names(item), _meaning(item, brief=brief)) for item in items)
            lines += ["", f"{title}:", *_rows(rows, _NAME_WIDTH)]
        if brief:
            lines.append(f"{HELP_ALL} shows all {len(self.params)} options, in full.")
        return lines


def overview(about: str, commands: Mapping[str, Mapping[str, str]]) -> str:
    """The text of `weedrx --help`."""
    lines = ["Usage: weedrx COMMAND [OPTIONS]", *_paragraphs(about)]
    for title, summaries in commands.items():
        lines += ["", f"{title}:", *_rows(summaries.items(), 13)]
    more = f"weedrx COMMAND --help shows the common options, and {HELP_ALL} every one."
    return "\n".join([*lines, "", more, "weedrx --version shows the version."])


def _is_flag(item: Any) -> bool:
    return bool(item.opts[0].startswith("-"))


def _panel(item: Any) -> str | None:
    title = item.rich_help_panel
    return title if isinstance(title, str) else None


def _names(item: Any) -> str:
    if not _is_flag(item):
        return str(item.metavar or item.name.upper())
    names = ", ".join([*item.opts, *item.secondary_opts])
    return names if item.is_flag else f"{names} {item.metavar or item.name.upper()}"


def _meaning(item: Any, *, brief: bool) -> str:
    text = " ".join((item.help or "").split())
    if brief:
        first, _, rest = text.partition(". ")
        choices = "" if ":" in first else rest.partition("One of: ")[2].partition(".")[0]
        text = first.rstrip(".") + (f": {choices}." if choices else ".")
    elif item.show_default and type(item.default) in (str, int, float) and "Default" not in text:
        text += f" Default: {item.default}."
    return text + " Required." * (item.required and _is_flag(item))


def _width() -> int:
    return min(max(shutil.get_terminal_size().columns, 60), _WIDEST) - 1


def _wrapped(text: str, indent: int = 0) -> list[str]:
    return textwrap.wrap(text, _width() - indent, break_on_hyphens=False, break_long_words=False)


def _paragraphs(text: str) -> list[str]:
    """Prose is wrapped. An example keeps its lines, so that it can be pasted."""
    lines: list[str] = []
    for part in inspect.cleandoc(text).split("\n\n"):
        lines += ["", *(part.splitlines() if part.startswith("Example") else _wrapped(part))]
    return lines


def _rows(rows: Iterable[tuple[str, str]], indent: int) -> list[str]:
    lines = []
    for name, meaning in rows:
        first, *more = _wrapped(meaning, indent) or [""]
        if len(name) > indent - 4:
            lines.append(f"  {name}")
            name = ""
        lines += [f"  {name}".ljust(indent) + first, *(" " * indent + line for line in more)]
    return lines


def _height(lines: list[str]) -> int:
    """Lines on the screen, where a long example takes two."""
    return sum(1 + len(line) // (_width() + 2) for line in lines)
