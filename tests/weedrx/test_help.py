"""Help fits on a screen, and starts quickly."""

import re
import subprocess
import sys

import pytest
import typer.main

from weedrx.cli import COMMANDS, make_app


@pytest.mark.parametrize("name", [name for names in COMMANDS.values() for name in names])
def test_help_is_short_and_help_all_is_whole(cli, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "80")
    short, whole = cli(name, "--help").stdout, cli(name, "--help-all").stdout
    assert sum(-(-len(line) // 80) or 1 for line in short.splitlines()) <= 60
    assert "<bool>" not in short + whole
    for item in typer.main.get_command(make_app(name)).commands[name].params:
        flags = {flag for flag in (*item.opts, *item.secondary_opts) if flag.startswith("--")}
        assert flags <= set(re.findall(r"--[\w-]+", short if item.required else whole))


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_first_answer_loads_no_command(flag):
    line = [sys.executable, "-X", "importtime", "-m", "weedrx", flag]
    loaded = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert not re.search(r"numpy|pydantic|weedrx\.commands", loaded)
