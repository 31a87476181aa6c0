"""A study of 9 designs on 20 fields of 64 ha beside a build, and what its coarser cells change."""

from __future__ import annotations

import os

import numpy as np

from benchmarks.bench_build import measure_build
from benchmarks.harness import Figure, report, timed
from prescription.scouting.study.options import StudyOptions
from prescription.scouting.study.run import study_scouting

BUILDS = 3


def children_s() -> float:
    """Processor seconds of the finished child processes."""
    return os.times().children_user + os.times().children_system


def gains_per_ha(summary: dict) -> np.ndarray:
    """Of one rate and of the map: with all known, then for each design."""
    rows = [summary["all_known"], *summary["designs"]]
    return np.array([[r[way]["gain_per_ha"]["mean"] for way in ("uniform", "map")] for r in rows])


def measure_study(cell_m: float) -> tuple[float, float, int, dict]:
    """Seconds, the workers' processor seconds, the steps of progress shown, and the summary."""
    steps, before_s = set(), children_s()
    seconds, found = timed(
        lambda: study_scouting(
            StudyOptions(cell=cell_m), workers=2, progress=lambda _, done, __: steps.add(done)
        )
    )
    return seconds, children_s() - before_s, len(steps), found.summary()


def main() -> None:
    before_s = children_s()
    measure_build(64, BUILDS)
    build_s = (children_s() - before_s) / BUILDS
    seconds, busy_s, steps, usual = measure_study(2.0)
    _, fine_busy_s, _, fine = measure_study(1.0)
    runs = usual["fields"] * len(usual["designs"])
    # Other cells mean other fields and counts, so these changes include the study's own noise.
    known, *designs = np.abs(gains_per_ha(fine) - gains_per_ha(usual)).max(axis=1)
    dense = [c for c, row in zip(designs, usual["designs"], strict=True) if row["points"] >= 100]
    report(
        "A study of 9 designs on 20 fields of 64 ha",
        [
            Figure("The study on two workers, s", seconds),
            Figure("Cores kept busy", busy_s / seconds, at_least=1.5),
            Figure("Steps of progress shown", steps, at_least=20),
            Figure("One build, processor s", build_s),
            Figure("A run / a build, in processor time", busy_s / runs / build_s, at_most=0.5),
            Figure("The same on a build's 1 m cells", fine_busy_s / runs / build_s, at_most=0.5),
            Figure("Change of gain at 1 m with all known, per ha", known),
            Figure("Greatest change for 100 points or more, per ha", max(dense)),
            Figure("Greatest change for any design, per ha", max(designs)),
        ],
    )


if __name__ == "__main__":
    main()
