"""What ten times the field, the counts, the spots or the hours of log cost in time and memory.

Each command runs in a process of its own, after a tiny job of its kind has loaded the libraries.
Start-up would otherwise flatter every ratio. Memory is the peak above what the process held then.
"""

from __future__ import annotations

import argparse
import json
import math
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely

from benchmarks.fields import FRAME, as_flags, write_stony_plain
from benchmarks.harness import IN_STEP, Figure, report, run_python
from benchmarks.maps import square_map
from controller.events import Sample
from controller.records.log_format import SUFFIX, LogEncoder
from controller.settings import Settings
from prescription.files.tables.writing import write_csv
from prescription.taskmap import Sprayer

Command = Callable[[Path, float], list[str]]
"""Writes the inputs of some size into a folder, and gives the command that works on them."""

_SIDE_M = 800
_FIXES_PER_S = 10
_START_UTC_S = 1.78e9

_MEASURED = """
import contextlib, json, sys, time, psutil
from weedrx.cli import main

def run(command):
    try:
        with contextlib.redirect_stdout(sys.stderr):
            main(json.loads(command))
    except SystemExit as end:
        assert not end.code

run(sys.argv[1])
held_mb, start = psutil.Process().memory_info().rss / 2**20, time.perf_counter()
start_cpu = time.process_time()
run(sys.argv[2])
print(time.perf_counter() - start, time.process_time() - start_cpu, held_mb)
"""


def field(folder: Path, area_ha: float) -> list[str]:
    """A build by profit, from counts 42 m apart."""
    return ["build", *as_flags(write_stony_plain(folder, 1, area_ha=area_ha)[0])]


def counts(folder: Path, number: float) -> list[str]:
    """A build by profit of 64 ha."""
    job, _ = write_stony_plain(folder, 1, spacing_m=_SIDE_M / math.sqrt(number))
    return ["build", *as_flags(job)]


def spots(folder: Path, number: float) -> list[str]:
    """A build by rule for single nozzles, from a detector's list of weeds on 64 ha."""
    places_m = np.random.default_rng(0).uniform(0, _SIDE_M, (round(number), 2))
    write_csv(folder / "weeds.csv", ["x", "y"], places_m.tolist())
    write_csv(folder / "field.csv", ["x", "y"], shapely.box(0, 0, _SIDE_M, _SIDE_M).exterior.coords)
    job = {
        "survey": folder / "weeds.csv",
        "boundary": folder / "field.csv",
        "origin": f"{FRAME.lon_deg},{FRAME.lat_deg}",
        "detections": "plants",
        "spray_above": "any",
        "margin": 0.1,
        "sprayer": "pwm",
        "sections": 48,
    }
    return ["build", *as_flags(job)]


def log(folder: Path, hours: float) -> list[str]:
    """The record of a 24 m boom at 12 km/h, on a field that takes so long, with changing rates."""
    sprayer = Sprayer.of("pwm")
    driven_m = np.arange(0, hours * 3600, 1 / _FIXES_PER_S) * sprayer.speed_m_s
    side_m = math.sqrt(driven_m[-1] * sprayer.boom_m)
    taskmap, (lane, along_m) = square_map(side_m, sprayer), np.divmod(driven_m, side_m)
    way = 1 - 2 * (lane % 2)
    x_m, y_m = (lane + 0.5) * sprayer.boom_m, np.where(way > 0, along_m, side_m - along_m)
    middles_m = (sprayer.edges_m[1:] + sprayer.edges_m[:-1]) / 2
    rates = taskmap.rates_at(x_m[:, None] + way[:, None] * middles_m, y_m[:, None])
    times_s = _START_UTC_S + driven_m / sprayer.speed_m_s
    fixes = np.column_stack([times_s, x_m, y_m, 90 - 90 * way]).tolist()
    encoder = LogEncoder(taskmap, Settings.for_map(taskmap, "isobus"))
    with (folder / f"spray{SUFFIX}").open("wb") as file:
        file.write(encoder.header(_START_UTC_S))
        for fix, targets in zip(fixes, map(tuple, rates.tolist()), strict=True):
            sample = Sample(*fix, sprayer.speed_m_s, 4, sprayer.sections_m, targets, targets)
            file.write(encoder.event(sample, sample.utc_s))
    return ["record", str(folder)]


# The command, a tiny size, and the size that is then multiplied by ten.
CASES: dict[str, tuple[Command, float, float]] = {
    "ha": (field, 4, 64),
    "counts": (counts, 36, 361),
    "spots": (spots, 100, 10_000),
    "hours": (log, 0.01, 1),
}


def measure(command: Command, tiny: float, size: float) -> tuple[float, float, float, float]:
    """Seconds, CPU seconds, the megabytes that the work added, and those of the whole process."""
    with tempfile.TemporaryDirectory() as name:
        lines = []
        for folder, amount in ((Path(name, "tiny"), tiny), (Path(name, "real"), size)):
            folder.mkdir()
            lines.append(json.dumps([*command(folder, amount), "--out", str(folder / "out")]))
        run = run_python("-c", _MEASURED, *lines)
    seconds, cpu_s, held_mb = map(float, run.stdout.split())
    return seconds, cpu_s, run.peak_mb - held_mb, run.peak_mb


def growth(unit: str) -> list[Figure]:
    command, tiny, size = CASES[unit]
    small, large = (measure(command, tiny, amount) for amount in (size, 10 * size))
    seconds, cpu_s, memory, _ = np.divide(large, small)
    return [
        Figure(f"{size:,g} {unit}, s", small[0]),
        Figure(f"{10 * size:,g} {unit}, s", large[0]),
        Figure(f"Ten times the {unit}: time", seconds, at_most=IN_STEP),
        Figure(f"Ten times the {unit}: CPU time", cpu_s, at_most=IN_STEP),
        Figure(f"Ten times the {unit}: memory", memory, at_most=IN_STEP),
        Figure(f"{10 * size:,g} {unit}: whole process, MB", large[3], at_most=4000),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES)
    only = parser.parse_args().only
    figures = [figure for unit in ([only] if only else CASES) for figure in growth(unit)]
    report("Ten times the work", figures)


if __name__ == "__main__":
    main()
