"""Write the as-applied log without blocking the control loop, and find earlier logs."""

from __future__ import annotations

import contextlib
import datetime
import io
import itertools
import mmap
import os
import re
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from controller.consoles.base import KnownSprayer
from controller.events import Event
from controller.records.log_format import SUFFIX, LogEncoder, LogReader, fingerprint, known_sprayer
from controller.settings import Settings
from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.taskmap import TaskMap

SYNC_EVERY_S = 0.25
RESUME_WITHIN_S = 24 * 3600.0
PAUSE_MARK = "weedrx-paused"
"""A file of this name lies beside the logs from a pause until it is ended, whatever it holds."""
_PAUSE_TEXT = b'{"version": 1}\n'

# While the disk is full or stuck, this much waits in memory: an hour or more of spraying.
_MOST_WAITING_BYTES, _MOST_WAITING_EVENTS = 16_000_000, 50_000
_STUCK_S = 5.0
# A program that keeps failing at start-up leaves a log each time, none of which names a sprayer.
_LOGS_SEARCHED = 20
_NEIGHBOURS_OVERLAP_M = 2.0
_TAIL_BYTES = 65_536
_SAMPLE_TIME = re.compile(rb'"utc_s": ?(\d{1,10}(?:\.\d*)?),')
_BOOM_LINE = b'{"sections_m"'


class LogWriter:
    """Appends events to a new file in `folder`, from a thread of its own.

    Attributes:
        path: The file. It changes if the disk is pulled out and put back.
        failure: After `close`, what was not saved there, or None if all was.
    """

    def __init__(self, folder: Path, taskmap: TaskMap, settings: Settings) -> None:
        self._folder, self._encoder = folder, LogEncoder(taskmap, settings)
        self._events: deque[tuple[Event, float]] = deque(maxlen=_MOST_WAITING_EVENTS)
        self._header, self._boom_line = self._encoder.header(time.time()), b""
        # Whole lines that are not yet safe on the disk, and how many of their bytes it has taken.
        self._unsaved, self._taken = bytearray(self._header), 0
        self._error: str | None = None
        self._is_paused = self._is_marked = was_paused(folder)
        self._is_closing = self._has_dropped = False
        self._wake, self._encoding = threading.Event(), threading.Lock()
        self.failure: str | None = None
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.path, self._file = _create(folder)
        except OSError as error:
            raise InputError(
                "Cannot write a log in {folder}: {reason}. Name another folder.",
                "log",
                folder=folder,
                reason=error.strerror,
            ) from error
        self._paths = [self.path]
        self._sync()
        self._thread = threading.Thread(target=self._run, name="weedrx log", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        """Why the log is not being written, if it is not."""
        stuck = time.monotonic() - self._synced_s > _STUCK_S
        if reason := self._error or ("the disk does not answer" if stuck else None):
            return Message("The log is not being saved: {reason}. Spraying goes on.", reason=reason)
        return None

    def append(self, events: Iterable[Event]) -> None:
        """Queue events. This never blocks."""
        for event in events:
            self._has_dropped |= len(self._events) == _MOST_WAITING_EVENTS
            self._events.append((event, time.time()))

    def mark_paused(self, is_paused: bool) -> None:
        """Leave word for the next run, however this one ends. This never blocks."""
        if is_paused != self._is_paused:
            self._is_paused = is_paused
            self._wake.set()

    def close(self) -> None:
        """Write what is left, to another folder if this one does not take it."""
        self._is_closing = True
        self._wake.set()
        self._thread.join(_STUCK_S)
        reason = "the disk does not answer" if self._thread.is_alive() else self._error
        if reason:
            self.failure = Message(
                "The log {path} is incomplete: {reason}. {rest}",
                path=self.path,
                reason=reason,
                rest=self._rescue(),
            )
        elif gone := [path for path in self._paths if not path.exists()]:
            self.failure = Message("The first part of the log, {path}, is gone.", path=gone[0])
        if self._has_dropped:
            lost = Message("Some records were lost while the disk took none.")
            self.failure = self.failure + " " + lost if self.failure else lost

    def _run(self) -> None:
        while not self._is_closing:
            self._wake.wait(SYNC_EVERY_S)
            self._wake.clear()
            self._sync()
        self._sync()
        while self._events and not self._error:
            self._sync()
        with contextlib.suppress(OSError):
            self._file.close()

    def _sync(self) -> None:
        self._encode(_MOST_WAITING_BYTES)
        with contextlib.suppress(OSError):
            self._update_mark()
        try:
            self._follow_folder()
            if self._unsaved:
                self._write()
            self._error = None
        except OSError as error:
            self._error = error.strerror or str(error)
        self._synced_s = time.monotonic()

    def _encode(self, most_bytes: float) -> None:
        with self._encoding:
            while self._events and len(self._unsaved) < most_bytes:
                self._unsaved += self._encoder.event(*self._events.popleft())

    def _write(self) -> None:
        try:
            # After a short write the next goes on from the same byte, so no line is torn.
            while self._taken < len(self._unsaved):
                self._taken += self._file.write(self._unsaved[self._taken : self._taken + 65_536])
        finally:
            os.fsync(self._file.fileno())
            with self._encoding:
                saved = self._unsaved.rfind(b"\n", 0, self._taken) + 1
                if (at := self._unsaved.rfind(_BOOM_LINE, 0, saved)) >= 0:
                    self._boom_line = bytes(self._unsaved[at : self._unsaved.index(b"\n", at) + 1])
                del self._unsaved[:saved]
                self._taken -= saved

    def _follow_folder(self) -> None:
        """Go on in a new file if this one has gone, as when a stick is pulled and put back."""
        with contextlib.suppress(OSError):
            if os.path.samestat(self.path.stat(), os.fstat(self._file.fileno())):
                return
        self.path, file = _create(self._folder)
        self._paths.append(self.path)
        with contextlib.suppress(OSError):
            self._file.close()
        self._file, self._unsaved, self._taken = file, self._rest_as_a_log(), 0

    def _rest_as_a_log(self) -> bytearray:
        with self._encoding:
            start = (
                b"" if self._unsaved.startswith(self._header) else self._header + self._boom_line
            )
            return bytearray(start) + self._unsaved

    def _update_mark(self) -> None:
        if (is_paused := self._is_paused) != self._is_marked:
            mark = self._folder / PAUSE_MARK
            if is_paused:
                mark.touch()
                with contextlib.suppress(OSError):  # A full disk may take the name and no more.
                    mark.write_bytes(_PAUSE_TEXT)
            else:
                mark.unlink(missing_ok=True)
            _sync_folder(self._folder)
            self._is_marked = is_paused

    def _rescue(self) -> str:
        self._encode(float("inf"))
        for folder in _second_places():
            with contextlib.suppress(OSError):
                folder.mkdir(exist_ok=True)
                path, file = _create(folder)
                try:
                    with io.BufferedWriter(file) as buffered:
                        buffered.write(self._rest_as_a_log())
                        buffered.flush()
                        os.fsync(file.fileno())
                except OSError:
                    path.unlink()
                    raise
                return Message("The rest is in {path}: move it to the same folder.", path=path)
        return "The rest could not be saved elsewhere either, and is lost."


def _second_places() -> list[Path]:
    roots = []
    for find in (Path.home, tempfile.gettempdir):
        with contextlib.suppress(OSError, RuntimeError):
            roots.append(Path(find()))
    return [root / "weedrx-logs" for root in roots]


def _sync_folder(folder: Path) -> None:
    """Make a new file's name outlast a power cut. Windows cannot open a folder, and need not."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _create(folder: Path) -> tuple[Path, io.FileIO]:
    stem = f"spray-{datetime.datetime.now(datetime.UTC):%Y%m%dT%H%M%SZ}"
    for number in itertools.count(1):
        path = folder / f"{stem}{f'_{number}' if number > 1 else ''}{SUFFIX}"
        with contextlib.suppress(FileExistsError):
            file = path.open("xb", buffering=0)
            _sync_folder(folder)
            return path, file
    raise AssertionError("unreachable")


def was_paused(folder: Path) -> bool:
    """Whether the last run that logged in `folder` ended while it was paused."""
    return any(folder.glob(PAUSE_MARK))


def last_sample_times(folder: Path) -> dict[Path, float]:
    """When each log in `folder` has its last sample, by its receiver's clock."""
    times_s = {}
    for path in sorted(folder.glob(f"*{SUFFIX}")):
        with contextlib.suppress(OSError), path.open("rb") as file:
            for end in range(path.stat().st_size, 0, -_TAIL_BYTES):
                file.seek(max(end - _TAIL_BYTES, 0))
                if found := _SAMPLE_TIME.findall(file.read(_TAIL_BYTES + 64)):
                    times_s[path] = float(found[-1])
                    break
    return times_s


def last_days_logs(
    times_s: dict[Path, float], utc_s: float, *, on_rig: bool = False
) -> Iterator[LogReader]:
    """The logs that end within a day of `utc_s`. Simulated ones count only `on_rig`."""
    for path, last_s in times_s.items():
        if abs(utc_s - last_s) < RESUME_WITHIN_S:
            with contextlib.suppress(InputError):
                if not (log := LogReader(path)).header.simulated or on_rig:
                    yield log


def is_of_map(log: LogReader, taskmap: TaskMap) -> bool:
    """Whether a log was made from this map."""
    return log.header.fingerprint == fingerprint(taskmap)


def is_on_ground_of(log: LogReader, taskmap: TaskMap) -> bool:
    """Whether a log's field overlaps this map's."""
    field, other = taskmap.field, log.header.field
    ground = field.frame.shapes_from_local(field.boundary.buffer(-_NEIGHBOURS_OVERLAP_M))
    return bool(ground.intersects(other.frame.shapes_from_local(other.boundary)))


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
