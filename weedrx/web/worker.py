"""The long work behind the page, with its progress.

A build has two halves. The first ends with a map that can be shown, and is quick once the weeds
are mapped. The second fits, scores and writes it. Each half has its own thread, so that a new
setting is shown without waiting for the files of the last.
"""

from __future__ import annotations

import queue
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from geostats.errors import GeostatsError
from prescription import InputError, Prescription, WeedrxError
from prescription.base.options import files_of
from prescription.base.output import sparing
from prescription.base.progress import Progress
from prescription.pipeline.conversion import AnyJob, open_map, write_opened
from prescription.pipeline.overview import is_question
from prescription.pipeline.steps import Draft, draft_map, finish_steps
from prescription.taskmap import TaskMap, read_map
from weedrx.web.messages import Problem
from weedrx.web.workspace import JobFolder

Kind = Literal["build", "replay"]
Step = Callable[[Progress], None]

_PAUSE_S = 0.4  # While a slider moves, the second half would only be thrown away.
_SOON_S = 0.15
_MOST_UNDONE = 50


class Activity(BaseModel):
    """A job's latest piece of long work.

    `drawn` says that a build's map can be shown. `asks` says that its problem is only a setting
    that has not been given yet.
    """

    kind: Kind
    running: bool = True
    stage: str = "Waiting"
    done: int = 0
    total: int = 1
    problem: Problem | None = None
    drawn: bool = False
    asks: bool = False


class _SupersededError(Exception):
    """The user has cancelled, or asked for something newer."""


class Worker:
    """Runs builds and replays. A job's newer activity stops its older one.

    Attributes:
        history: For each job, the earlier values of the settings that each drawing or file changed.
    """

    def __init__(self) -> None:
        self.latest: dict[JobFolder, Activity] = {}
        self.history: dict[JobFolder, deque[dict[str, Any]]] = defaultdict(
            lambda: deque(maxlen=_MOST_UNDONE)
        )
        self.settings_lock = threading.Lock()
        # Only the last of each is kept: enough to change a price and see the result soon.
        self._draft: Draft | None = None
        self._drawn: dict[JobFolder, TaskMap] = {}
        self._quick, self._slow = self._thread(), self._thread()

    def start(self, folder: JobFolder, kind: Kind) -> Activity:
        """Queue a build or a replay. A map that is soon drawn is waited for, to save polling."""
        activity = self.latest[folder] = Activity(kind=kind)
        if kind == "build":
            drawn = threading.Event()
            self._quick.put((folder, activity, partial(self._draw, folder, activity, drawn)))
            drawn.wait(_SOON_S)
        else:
            self._slow.put((folder, activity, partial(self._replay, folder)))
        return activity.model_copy()

    def cancel(self, folder: JobFolder) -> None:
        """Stop a job's activity at its next step. Nothing is left half written."""
        self.latest.pop(folder, None)

    def drawn(self, folder: JobFolder) -> TaskMap | None:
        """A job's newest map, if that has not been written yet."""
        return self._drawn.get(folder)

    def _thread(self) -> queue.SimpleQueue[tuple[JobFolder, Activity, Step]]:
        waiting: queue.SimpleQueue[tuple[JobFolder, Activity, Step]] = queue.SimpleQueue()

        def work() -> None:
            while True:
                self._run(*waiting.get(), is_last=waiting is self._slow)

        threading.Thread(target=work, name="weedrx worker", daemon=True).start()
        return waiting

    def _run(self, folder: JobFolder, activity: Activity, step: Step, *, is_last: bool) -> None:
        def progress(stage: str, done: int, total: int) -> None:
            if self.latest.get(folder) is not activity:
                raise _SupersededError
            activity.stage, activity.done, activity.total = stage, done, total

        try:
            progress(activity.stage, 0, 1)
            step(progress)
        except (WeedrxError, GeostatsError, OSError) as error:
            activity.problem = Problem.of(error, folder.shortened)
        except Exception as error:
            activity.problem = Problem.of(f"weedrx failed ({type(error).__name__}: {error}).")
        if is_last or activity.problem:
            activity.running = False

    def _draw(
        self, folder: JobFolder, activity: Activity, drawn: threading.Event, progress: Progress
    ) -> None:
        job = folder.load()
        try:
            taskmap, write = self._first_half(job, folder.path, progress)
        except InputError as error:
            # In this order, so that no request sees a question as an error.
            activity.asks = is_question(error, job)
            raise
        progress("Writing the files", 0, 1)
        self._drawn, activity.drawn = {folder: taskmap}, True
        self._slow.put((folder, activity, partial(self._write, folder, job, taskmap, write)))
        drawn.set()

    def _first_half(self, job: AnyJob, out: Path, progress: Progress) -> tuple[TaskMap, Step]:
        if job.map:
            progress("Reading the map", 0, 1)
            taskmap, warnings = open_map(job.map, job)
            return taskmap, lambda progress: write_opened(taskmap, warnings, job, out)
        draft = self._draft = draft_map(job.build, earlier=self._draft, progress=progress)

        def write(progress: Progress) -> None:
            Prescription(finish_steps(draft, progress)).write(out, force=True, progress=progress)

        return draft.taskmap, write

    def _write(
        self, folder: JobFolder, job: AnyJob, taskmap: TaskMap, write: Step, progress: Progress
    ) -> None:
        time.sleep(_PAUSE_S)
        progress("Writing the files", 0, 1)
        with sparing([folder.path / "job.toml"] if folder.is_current else []):
            write(progress)
        with self.settings_lock:
            earlier = (AnyJob.model_construct(**values) for values in self.history[folder])
            folder.finish(job, [path for it in earlier for path in files_of(it)])
            self._drawn = {key: it for key, it in self._drawn.items() if it is not taskmap}

    def _replay(self, folder: JobFolder, progress: Progress) -> None:
        from hardware_sim import ReplayOptions
        from hardware_sim.folder import replay_to_folder

        job, taskmap = folder.load(), read_map(folder.path).taskmap
        # A build knows its sprayer, and another program's map does not.
        keys = job.model_fields_set & {"sprayer", "boom", "sections", "speed"} if job.map else ()
        options = ReplayOptions(units=job.units, **{key: getattr(job, key) for key in keys})
        replay_to_folder(taskmap, folder.path / "replay", options, force=True, progress=progress)
