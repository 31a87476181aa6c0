"""What the exported map really earns, on generated Stony Plain fields whose weeds are known."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.fields import write_stony_plain
from benchmarks.harness import Figure, report
from prescription import Job, Prescription
from prescription.decision.doses import DOSES
from prescription.pipeline.steps import run_steps
from prescription.taskmap import read_map


def gains(seed: int, quadrat_m2: float | None) -> tuple[float, float, float]:
    """Per ha: the map over the label rate, over the best uniform rate, and what was promised."""
    with tempfile.TemporaryDirectory() as folder:
        job, truth = write_stony_plain(Path(folder), seed, quadrat_m2=quadrat_m2)
        rx = run_steps(Job.parse(job | {"realizations": 11}))
        Prescription(rx).write(Path(folder, "out"))
        on_stick = read_map(Path(folder, "out", "TASKDATA")).taskmap
    cells, economics = rx.weeds.cells, rx.profit.economics
    lon, lat = cells.field.frame.from_local(*cells.centres_m)
    rate_l_ha = on_stick.rates_at(*on_stick.field.frame.to_local(lon, lat))
    true_m2 = [truth[cells.grid.cell_of(np.column_stack(cells.centres_m))]]
    mapped = economics.score(true_m2, rate_l_ha / rx.job.carrier).profit_per_ha
    uniform = [economics.score(true_m2, np.float32(dose)).profit_per_ha for dose in DOSES]
    promised = rx.profit.outcomes["map"].profit_per_ha - rx.profit.outcomes["uniform"].profit_per_ha
    return mapped - uniform[-1], mapped - max(uniform), promised


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--exact", action="store_true", help="exact densities, not 1 m² counts")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.fields)
    over_label, over_uniform, promised = np.transpose(
        [gains(seed, None if options.exact else 1.0) for seed in seeds]
    )
    report(
        f"Value of the exported map on {options.fields} generated 64 ha fields, 361 counts each",
        [
            Figure("Over the label rate, per ha", over_label.mean(), at_least=5.5),
            Figure("Over the best uniform rate with hindsight, per ha", over_uniform.mean(), 0.5),
            Figure("Its standard error, per ha", over_uniform.std(ddof=1) / len(seeds) ** 0.5),
            Figure("What the reports expected over the best uniform rate, per ha", promised.mean()),
        ],
    )


if __name__ == "__main__":
    main()
