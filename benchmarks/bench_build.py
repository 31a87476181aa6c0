"""The whole build, from start-up to report, beside the time PyKrige needs merely to krige."""

from __future__ import annotations

import statistics
import tempfile
from pathlib import Path

from benchmarks.bench_geostats import pykrige_grid, read_scores
from benchmarks.fields import as_flags, write_stony_plain
from benchmarks.harness import Figure, report, run_python, timed


def measure_build(area_ha: float, repeats: int) -> tuple[float, float]:
    """Median seconds and peak megabytes of `weedrx build`, with its 101 realizations."""
    with tempfile.TemporaryDirectory() as folder:
        job, _ = write_stony_plain(Path(folder), 1, area_ha=area_ha)
        command = ["-m", "weedrx", "build", *as_flags(job), "--out"]
        runs = [run_python(*command, Path(folder, str(n))) for n in range(repeats)]
    return statistics.median(run.seconds for run in runs), max(run.peak_mb for run in runs)


def main() -> None:
    samples = read_scores()
    peer_s = statistics.median(timed(lambda: pykrige_grid(samples))[0] for _ in range(3))
    seconds, peak_mb = measure_build(64, 5)
    report(
        "The whole build",
        [
            Figure("64 ha, 361 counts, s", seconds),
            Figure("PyKrige, kriging that grid alone, s", peer_s),
            Figure("Build / PyKrige", seconds / peer_s, at_most=0.25),
            Figure("Peak memory, MB", peak_mb, at_most=1000),
        ],
    )


if __name__ == "__main__":
    main()
