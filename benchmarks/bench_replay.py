"""A 64 ha replay beside PyKrige's kriging, and whether `spray` on the `rig` does the same."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.bench_geostats import pykrige_grid, read_scores
from benchmarks.harness import Figure, report, run_python, timed
from benchmarks.maps import square_map
from prescription.taskmap import Sprayer
from prescription.taskmap.formats.gpkg import write_gpkg

_WEEDRX = sys.executable, "-m", "weedrx"
_PATIENCE_S = 200
_REPEATS = 3


def spray_on_rig(map_path: Path, folder: Path, *flags: str) -> dict:
    """Run `rig`, and the `spray` command that it prints, as two processes. Returns the score."""
    command = [*_WEEDRX, "rig", map_path, "--json", "--out", folder / "rig", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as rig:
        try:
            printed = "".join(iter(rig.stdout.readline, "}\n")) if rig.stdout.buffer.peek() else ""
            spray_command = [*_WEEDRX, *json.loads(printed + "}")["arguments"]]
            quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
            with subprocess.Popen(spray_command, cwd=folder, **quiet) as spray:
                try:
                    rig.wait(_PATIENCE_S)
                finally:
                    spray.terminate()
        finally:
            rig.kill()
    return json.loads((folder / "rig/score.json").read_text(encoding="utf-8"))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        large, small, short = folder / "large.gpkg", folder / "small.gpkg", ("--duration", "45")
        write_gpkg(square_map(800.0, Sprayer.of("pwm")), large)
        write_gpkg(square_map(130.0, Sprayer.of("pwm")), small)
        samples, peers_s, runs = read_scores(), [], []
        for number in range(_REPEATS):  # In turns, since a machine's speed wanders.
            peers_s.append(timed(lambda: pykrige_grid(samples))[0])
            runs.append(
                run_python("-m", "weedrx", "replay", large, "--out", folder / str(number), "--json")
            )
        real = spray_on_rig(small, folder, *short)
        again = run_python("-m", "weedrx", "replay", small, "--out", folder / "a", "--json", *short)
    virtual, share = json.loads(again.stdout), "share_of_covered_within_10pct"
    seconds, peer_s = statistics.median(run.seconds for run in runs), statistics.median(peers_s)
    report(
        "Replay and rig: PWM boom, ISOBUS, RTK at 10 Hz",
        [
            Figure("64 ha replay, whole command, s", seconds),
            Figure("PyKrige, kriging 64 ha, s", peer_s),
            Figure("Replay / PyKrige", seconds / peer_s, at_most=1),
            Figure(
                "Replay, times real time",
                json.loads(runs[0].stdout)["simulated_s"] / seconds,
                at_least=100,
            ),
            Figure("Replay, peak memory of either process, MB", max(run.peak_mb for run in runs)),
            Figure(
                "Volume on the rig less that in a replay, %",
                100 * (real["applied_l"] / virtual["applied_l"] - 1),
                at_least=-1,
                at_most=1,
            ),
            Figure(
                "Ground within 10% on the rig less that in a replay, % of that covered",
                100 * (real[share] - virtual[share]),
                at_least=-2,
                at_most=2,
            ),
        ],
    )


if __name__ == "__main__":
    main()
