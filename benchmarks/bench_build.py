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
    (small_s, small_mb), (large_s, large_mb) = measure_build(64, 3), measure_build(640, 1)
    report(
        "The whole build",
        [
            Figure("64 ha, 361 counts, s", small_s),
            Figure("PyKrige, kriging that grid alone, s", peer_s),
            Figure("Build / PyKrige", small_s / peer_s, at_most=0.5),
            Figure("Peak memory, MB", small_mb, at_most=1000),
            Figure("640 ha, 3,600 counts, s", large_s),
            Figure("Time for 640 ha / 64 ha", large_s / small_s, at_most=15),
            Figure("Peak memory for 640 ha, MB", large_mb, at_most=4000),
        ],
    )


if __name__ == "__main__":
    main()
