"""The folder of a simulated run: a page, a picture, the score, the track and the log."""

from __future__ import annotations

import base64
import json
from pathlib import Path

from hardware_sim import summary
from hardware_sim.boom import DELAYS
from hardware_sim.faults import FAULTS
from hardware_sim.options import ReplayOptions
from hardware_sim.scoring.score import KEEP_OUT
from hardware_sim.scoring.scorer import ScoredRun
from hardware_sim.simulation import ReplayedRun, run_replay
from prescription.base.html import render_page
from prescription.base.output import check_folder, staged_folder
from prescription.base.progress import Progress, silent
from prescription.base.side_work import SideWork
from prescription.taskmap import TaskMap

PAGE = "replay.html"
LOG = Path("log", "replay.jsonl")
RUN_FILES = (PAGE, "replay.png", "score.json", "track.json")
REPLAY_FILES = (*RUN_FILES, LOG.as_posix())


def replay_to_folder(
    taskmap: TaskMap,
    folder: Path,
    options: ReplayOptions | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
    second_process: bool = False,
) -> ReplayedRun:
    """Replay a map, and write the result whole or not at all.

    With `second_process`, half the work of a long run is done on another core.
    """
    check_folder(folder, force=force, names=REPLAY_FILES)
    side = SideWork(allowed=second_process, imports=["hardware_sim.plots"])
    with staged_folder(folder, force=force) as stage, side:
        (stage / LOG).parent.mkdir()
        with (stage / LOG).open("wb") as log:
            result = run_replay(taskmap, options, log=log, progress=progress, side=side)
        progress("Drawing the page", 0, 1)
        write_run(result, stage)
    return result


def write_run(run: ScoredRun, folder: Path) -> None:
    """Write the page, the picture, the score and the track into an existing folder."""
    from hardware_sim.plots import draw_run
    from prescription.base.plots import png_bytes

    picture = png_bytes(draw_run(run))
    (folder / "replay.png").write_bytes(picture)
    texts = {
        PAGE: _page(run, picture),
        "score.json": json.dumps(summary.summarise(run), indent=2),
        "track.json": json.dumps(run.track.as_json(), separators=(",", ":")),
    }
    for name, text in texts.items():
        (folder / name).write_text(text + "\n", encoding="utf-8")


def _page(run: ScoredRun, picture: bytes) -> str:
    scenario = run.scenario
    return render_page(
        "hardware_sim",
        PAGE,
        name=scenario.taskmap.name,
        machine=scenario.describe(),
        minutes=run.simulated_s / 60,
        units=scenario.options.units,
        picture="data:image/png;base64," + base64.b64encode(picture).decode(),
        score=run.score,
        headline=summary.headline(run),
        losses=summary.losses(run),
        warnings=summary.warnings_of(run),
        keep_out=KEEP_OUT,
        faults=[(r.fault, FAULTS[r.fault.name], summary.reaction_text(r)) for r in run.reactions],
        advice=summary.advice_text(run) if isinstance(run, ReplayedRun) else "",
        alarms=run.alarms if isinstance(run, ReplayedRun) else (),
        delays=DELAYS[scenario.sprayer.kind],
        recorded=scenario.recording is not None,
    )
