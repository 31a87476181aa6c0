"""The public `replay` function and its result."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hardware_sim.folder import replay_to_folder
from hardware_sim.options import ReplayOptions
from hardware_sim.scoring.score import Score
from hardware_sim.simulation import run_replay
from hardware_sim.summary import summarise
from prescription.base.arrays import Floats
from prescription.base.progress import Progress, silent
from prescription.taskmap import TaskMap


@dataclass(frozen=True, eq=False)
class Replay:
    """What the controller and a simulated machine did to a field.

    Attributes:
        score: Applied against prescribed.
        summary: What `weedrx replay --json` prints, with the alarms and the look-ahead advised.
        applied_l_ha: A raster over `bounds_m`, with row 0 in the south.
        prescribed_l_ha: The same of the map, with NaN on keep-out ground.
        bounds_m: West, south, east and north, in the field's local metres.
    """

    score: Score
    summary: dict[str, Any]
    applied_l_ha: Floats
    prescribed_l_ha: Floats
    bounds_m: tuple[float, float, float, float]


def replay(
    taskmap: TaskMap,
    options: ReplayOptions | None = None,
    *,
    out: Path | str | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Replay:
    """Spray a map with a simulated machine, as `weedrx replay` does.

    Args:
        taskmap: In litres a hectare.
        options: By default the map's own machine, with ISOBUS and an RTK receiver.
        out: A folder for the page, the score, the track and the log.
        force: Replace that folder if it exists.
        progress: Told how many simulated seconds are done.
    """
    if out is None:
        run = run_replay(taskmap, options, progress=progress)
    else:
        run = replay_to_folder(taskmap, Path(out), options, force=force, progress=progress)
    return Replay(run.score, summarise(run), run.applied_l_ha, run.prescribed_l_ha, run.bounds_m)
