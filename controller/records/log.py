"""Write the as-applied log without blocking the control loop, and find recent logs."""

from __future__ import annotations

import contextlib
import datetime
import io
import itertools
import mmap
import os
import threading
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from controller.consoles.base import KnownSprayer
from controller.events import Event
from controller.records.log_format import SUFFIX, LogEncoder, LogReader, fingerprint, known_sprayer
from controller.settings import Settings
from prescription.base.errors import InputError
from prescription.taskmap import TaskMap

SYNC_EVERY_S = 0.25
RESUME_WITHIN_S = 24 * 3600.0

# While the disk is full or stuck, this much waits in memory: an hour or more of spraying.
_MOST_WAITING_BYTES, _MOST_WAITING_EVENTS = 16_000_000, 50_000
_STUCK_S = 5.0
# A program that keeps failing at start-up leaves a log each time, none of which names a sprayer.
_LOGS_SEARCHED = 20
_NEIGHBOURS_OVERLAP_M = 2.0


class LogWriter:
    """Appends events to a new file in `folder`, from a thread of its own.

    Attributes:
        path: The file.
    """

    def __init__(self, folder: Path, taskmap: TaskMap, settings: Settings) -> None:
        self._encoder = LogEncoder(taskmap, settings)
        self._events: deque[tuple[Event, float]] = deque(maxlen=_MOST_WAITING_EVENTS)
        self._unwritten = bytearray(self._encoder.header(time.time()))
        self._error: str | None = None
        self._closing = threading.Event()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.path, self._file = _create(folder)
        except OSError as error:
            raise InputError(
                "Cannot write a log in {folder}: {strerror}. Name another folder.",
                "log",
                folder=folder,
                strerror=error.strerror,
            ) from error
        self._sync()
        self._thread = threading.Thread(target=self._run, name="weedrx log", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        """Why the log is not being written, if it is not."""
        stuck = time.monotonic() - self._synced_s > _STUCK_S
        if reason := self._error or ("the disk does not answer" if stuck else None):
            return f"The log is not being saved: {reason}. Spraying goes on."
        return None

    def append(self, events: Iterable[Event]) -> None:
        """Queue events. This never blocks."""
        self._events.extend((event, time.time()) for event in events)

    def close(self) -> None:
        """Write what is left, if the disk allows."""
        self._closing.set()
        self._thread.join(_STUCK_S)

    def _run(self) -> None:
        while not self._closing.wait(SYNC_EVERY_S):
            self._sync()
        self._sync()
        with contextlib.suppress(OSError):
            self._file.close()

    def _sync(self) -> None:
        while self._events and len(self._unwritten) < _MOST_WAITING_BYTES:
            self._unwritten += self._encoder.event(*self._events.popleft())
        try:
            if self._unwritten:
                # After a short write the next goes on from the same byte, so no line is torn.
                while self._unwritten:
                    del self._unwritten[: self._file.write(self._unwritten[:65_536])]
                os.fsync(self._file.fileno())
            self._error = None
        except OSError as error:
            self._error = error.strerror or str(error)
        self._synced_s = time.monotonic()


def _create(folder: Path) -> tuple[Path, io.FileIO]:
    stem = f"spray-{datetime.datetime.now(datetime.UTC):%Y%m%dT%H%M%SZ}"
    for number in itertools.count(1):
        path = folder / f"{stem}{f'_{number}' if number > 1 else ''}{SUFFIX}"
        with contextlib.suppress(FileExistsError):
            return path, path.open("xb", buffering=0)
    raise AssertionError("unreachable")


def recent_logs(folder: Path, taskmap: TaskMap) -> list[LogReader]:
    """Return this map's logs in `folder` from the last day, except simulated ones."""
    wanted = fingerprint(taskmap)
    return [log for log in _last_days_logs(folder) if log.header.fingerprint == wanted]


def other_maps_logs(folder: Path, taskmap: TaskMap) -> list[LogReader]:
    """The last day's logs of other maps on this map's ground."""
    wanted, field = fingerprint(taskmap), taskmap.field
    ground = field.frame.shapes_from_local(field.boundary.buffer(-_NEIGHBOURS_OVERLAP_M))
    return [
        log
        for log in _last_days_logs(folder)
        if log.header.fingerprint != wanted
        and ground.intersects(log.header.field.frame.shapes_from_local(log.header.field.boundary))
    ]


def last_sprayer(folder: Path) -> KnownSprayer | None:
    """The ISOBUS sprayer that the newest logs in `folder` name last, whatever their map."""
    for path in sorted(folder.glob(f"spray-*{SUFFIX}"), reverse=True)[:_LOGS_SEARCHED]:
        with (
            contextlib.suppress(OSError, ValueError),  # An empty file cannot be mapped.
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
        ):
            at = len(text)
            while (at := text.rfind(b'"iso_name":', 0, at)) > 0:
                text.seek(text.rfind(b"\n", 0, at) + 1)
                if sprayer := known_sprayer(text.readline()):
                    return sprayer
    return None


def _last_days_logs(folder: Path) -> list[LogReader]:
    logs = []
    for path in sorted(folder.glob(f"*{SUFFIX}")):
        with contextlib.suppress(InputError, OSError):
            if time.time() - path.stat().st_mtime < RESUME_WITHIN_S:
                logs.append(LogReader(path))
    return [log for log in logs if not log.header.simulated]
