"""What the benchmarks share: timing, peak memory, and a table of figures against targets."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

DATA = Path(os.environ.get("WEEDRX_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

IN_STEP = 11
"""The most that ten times the work may cost, in time and in memory."""

# A child inherits its parent's peak memory, so a small go-between starts the measured process.
_GO_BETWEEN = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - start} {usage.ru_maxrss}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """Seconds taken, and the result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_mb: float
    stdout: str


def run_python(*arguments: object) -> Process:
    """Run Python afresh, so that start-up counts: `run_python("-m", "weedrx", "build", ...)`."""
    with tempfile.TemporaryDirectory() as folder:
        figures = Path(folder, "figures")
        command = [sys.executable, "-c", _GO_BETWEEN, figures, sys.executable, *arguments]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        seconds, peak = map(float, figures.read_text().split())
    return Process(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), done.stdout)


@dataclass(frozen=True)
class Figure:
    """A measured value, with its target if it has one. The name carries the unit."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def report(title: str, figures: Sequence[Figure]) -> None:
    """Print a Markdown table, and exit with 1 if a target was missed."""
    print(f"\n## {title}\n\n|Figure|Measured|Target|\n|---|---:|---|")
    for figure in figures:
        limits = {"at least": figure.at_least, "at most": figure.at_most}
        target = ", ".join(f"{word} {at:g}" for word, at in limits.items() if at is not None)
        value = f"{figure.value:,.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
        print(f"|{figure.name}|{value}|{target}{'' if figure.met else ': MISSED'}|")
    if not all(figure.met for figure in figures):
        sys.exit(1)
