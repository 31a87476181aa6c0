"""Time and memory of a batch as its number of fields grows."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

from benchmarks.fields import as_flags, write_stony_plain
from benchmarks.harness import Figure, Process, report, run_python

AREA_HA = 10


def run_batch(count: int) -> tuple[Process, float]:
    """The run, and the megabytes that it wrote for each field."""
    with tempfile.TemporaryDirectory() as folder:
        farm, out = Path(folder, "farm"), Path(folder, "out")
        for seed in range(count):
            job, _ = write_stony_plain(farm / f"field {seed}", seed, area_ha=AREA_HA)
        flags = as_flags(job | {"boundary": None})[1:]
        run = run_python("-m", "weedrx", "batch", farm, "--out", out, *flags, "--json")
        assert len(json.loads(run.stdout)["built"]) == count
        return run, sum(file.stat().st_size for file in out.rglob("*")) / count / 1e6


def main() -> None:
    (few, _), (many, written_mb) = run_batch(10), run_batch(100)
    report(
        f"Batches of generated {AREA_HA} ha fields",
        [
            Figure("10 fields, s", few.seconds),
            Figure("100 fields, s", many.seconds),
            Figure("Time for 100 / 10", many.seconds / few.seconds, at_most=11),
            Figure("Peak memory of any one process, 100 fields, MB", many.peak_mb),
            Figure("Memory for 100 / 10", many.peak_mb / few.peak_mb, at_most=1.2),
            Figure("Output for each field, MB", written_mb),
        ],
    )


if __name__ == "__main__":
    main()
