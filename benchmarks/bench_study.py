"""A study of 9 designs on 20 fields of 64 ha beside a build, and what its coarser cells change."""

from __future__ import annotations

import os

from benchmarks.bench_build import measure_build
from benchmarks.harness import Figure, report, timed
from prescription.study.options import StudyOptions
from prescription.study.run import study_scouting


def gains_per_ha(summary: dict) -> list[float]:
    courses = [summary["all_known"], *summary["designs"]]
    return [course[way]["gain_per_ha"]["mean"] for course in courses for way in ("uniform", "map")]


def measure_study(cell_m: float) -> tuple[float, float, int, dict]:
    """Seconds, the workers' processor seconds, the steps of progress shown, and the summary."""
    steps, before = set(), os.times()
    seconds, found = timed(
        lambda: study_scouting(
            StudyOptions(cell=cell_m), workers=2, progress=lambda _, done, __: steps.add(done)
        )
    )
    after = os.times()
    busy_s = sum(after[2:4]) - sum(before[2:4])
    return seconds, busy_s, len(steps), found.summary()


def main() -> None:
    build_s, _ = measure_build(64, 3)
    seconds, busy_s, steps, usual = measure_study(2.0)
    fine_s, fine_busy_s, _, fine = measure_study(1.0)
    runs = usual["fields"] * len(usual["designs"])
    changes = [abs(a - b) for a, b in zip(gains_per_ha(usual), gains_per_ha(fine), strict=True)]
    report(
        "A study of 9 designs on 20 fields of 64 ha",
        [
            Figure("One build, s", build_s),
            Figure("The study on two workers, s", seconds),
            Figure("Cores kept busy", busy_s / seconds, at_least=1.5),
            Figure("Steps of progress shown", steps, at_least=20),
            Figure("Processor time of a run / a build", busy_s / runs / build_s, at_most=0.5),
            Figure("The study on a build's 1 m cells, s", fine_s),
            Figure("A run on 1 m cells / a build", fine_busy_s / runs / build_s, at_most=0.5),
            Figure("Greatest change of a design's gain at 1 m, per ha", max(changes[2:])),
            Figure("Change of the gain from knowing every patch, per ha", changes[1]),
        ],
    )


if __name__ == "__main__":
    main()
