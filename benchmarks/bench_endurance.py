"""Memory over ten simulated hours of spraying, with the log being written."""

from __future__ import annotations

import tempfile

import psutil

from benchmarks.harness import Figure, report
from benchmarks.maps import square_map
from hardware_sim import ReplayOptions
from hardware_sim.simulation import run_replay
from prescription.taskmap import Sprayer

_HOURS = 10


def main() -> None:
    # A narrow boom driven slowly finds fresh ground all day on a field that is quick to score.
    taskmap = square_map(600.0, Sprayer.of("pwm", boom_m=6, sections=2, speed_m_s=1.6))
    process, hourly_mb = psutil.Process(), {}

    def sample(stage: str, done_s: int, total_s: int) -> None:
        if stage == "Spraying":
            hourly_mb[round(done_s / 3600)] = process.memory_info().rss / 2**20

    with tempfile.TemporaryFile() as log:
        options = ReplayOptions(duration=_HOURS * 3600)
        result = run_replay(taskmap, options, log=log, progress=sample)
    report(
        "Controller and simulator in one process: ISOBUS, RTK at 10 Hz",
        [
            Figure("Simulated hours", result.simulated_s / 3600, at_least=_HOURS),
            Figure("Memory after half an hour, MB", hourly_mb[0]),
            Figure("Its greatest growth, MB", max(hourly_mb.values()) - hourly_mb[0], at_most=10),
            Figure("Area sprayed, ha", result.score.covered_m2 / 10_000),
        ],
    )


if __name__ == "__main__":
    main()
