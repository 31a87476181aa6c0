"""The long work behind the page, one piece at a time, with its progress."""

from __future__ import annotations

import queue
import threading
from typing import Literal

from pydantic import BaseModel

from geostats.errors import GeostatsError
from prescription import Prescription, WeedrxError, prescribe
from prescription.base.output import sparing
from prescription.base.progress import Progress
from prescription.taskmap import read_map
from weedrx.web.messages import Problem
from weedrx.web.workspace import JobFolder

Kind = Literal["build", "replay"]


class Activity(BaseModel):
    """A job's latest piece of long work."""

    kind: Kind
    running: bool = True
    stage: str = "Waiting"
    done: int = 0
    total: int = 1
    problem: Problem | None = None


class _SupersededError(Exception):
    """The user has asked for something newer."""


class Worker:
    """Runs builds and replays on one thread. A job's newer activity stops its older one."""

    def __init__(self) -> None:
        self.latest: dict[JobFolder, Activity] = {}
        self.settings_lock = threading.Lock()
        self._queue: queue.SimpleQueue[tuple[JobFolder, Activity]] = queue.SimpleQueue()
        self._last_built: Prescription | None = None
        threading.Thread(target=self._work, name="weedrx worker", daemon=True).start()

    def start(self, folder: JobFolder, kind: Kind) -> Activity:
        """Queue a build or a replay."""
        activity = self.latest[folder] = Activity(kind=kind)
        self._queue.put((folder, activity))
        return activity

    def _work(self) -> None:
        while True:
            self._run(*self._queue.get())

    def _run(self, folder: JobFolder, activity: Activity) -> None:
        def progress(stage: str, done: int, total: int) -> None:
            if self.latest.get(folder) is not activity:
                raise _SupersededError
            activity.stage, activity.done, activity.total = stage, done, total

        step = self._build if activity.kind == "build" else self._replay
        try:
            progress("Starting", 0, 1)
            step(folder, progress)
        except (WeedrxError, GeostatsError, OSError) as error:
            activity.problem = Problem.of(error, folder.shortened)
        except Exception as error:
            activity.problem = Problem.of(f"weedrx failed ({type(error).__name__}: {error}).")
        activity.running = False

    def _build(self, folder: JobFolder, progress: Progress) -> None:
        job = folder.load()
        # Only the last build is kept: enough to change a price and see the result soon.
        self._last_built = prescribe(job, reuse=self._last_built, progress=progress)
        with sparing([folder.path / "job.toml"] if folder.is_current else []):
            self._last_built.write(folder.path, force=True, progress=progress)
        with self.settings_lock:
            folder.finish(job)

    def _replay(self, folder: JobFolder, progress: Progress) -> None:
        from hardware_sim import ReplayOptions
        from hardware_sim.folder import replay_to_folder

        taskmap, options = read_map(folder.path).taskmap, ReplayOptions(units=folder.load().units)
        replay_to_folder(taskmap, folder.path / "replay", options, force=True, progress=progress)
