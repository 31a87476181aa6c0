"""Moving a set of files into place, so that a failure or a kill can be undone or finished.

New files wait in a hidden stage on the same disk, under `new`, and the files that they replace
are moved there, under `previous`. The moves are listed first in a journal. Where a file is tells
whether its move was made, so the same code rolls back a failure and recovers after a kill.

A kill can leave a part of the set, until weedrx next sees the folder. The order of the moves keeps
every such state harmless to a terminal, which knows nothing of journals:

1. What describes a map goes out: cab notes, reports and summaries.
2. What opens a map goes out: a .shp or a TASKDATA.XML.
3. The other parts go out, and the new ones come in. One that has not changed stays.
4. What opens the new map comes in.
5. What describes it comes in.

One file may be the pivot, which is replaced by a single rename in step 4 and so is never missing.
After a kill, a change is finished if its pivot was replaced, and undone in every other case.
"""

from __future__ import annotations

import errno
import hashlib
import json
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Literal

from prescription.base.errors import WeedrxError
from prescription.base.output.locking import BusyError, lock

HIDDEN_PREFIX = ".weedrx-"
LOCK_WAIT_S = 120.0
_LOCK = ".weedrx-lock"
_JOURNAL = ".weedrx-journal.json"
_JOURNAL_VERSION = 1
_STAGE = re.compile(r"\.weedrx-partial-[0-9a-f]{8}")
_DESCRIBES = re.compile(r"(?i)cab-note.*\.txt|.*\.html|(summary|fingerprint|batch|record)\.json")
_OPENS = re.compile(r"(?i).*\.shp|TASKDATA\.XML")
_RETRY_WAITS_S = (0.05, 0.1, 0.2, 0.4, 0.8)  # A virus scanner lets go within about a second.
_DEEPEST_OUTPUT = 7  # Levels from the top of a stick down to a map.


@dataclass(frozen=True)
class _Move:
    phase: int
    way: Literal["out", "in", "pivot"]
    name: str
    sha256: str


@dataclass(frozen=True)
class _Change:
    """A journal's content. `made` are the folders that the change creates."""

    root: Path
    stage: Path
    moves: list[_Move]
    made: list[str]

    def ends(self, move: _Move) -> tuple[Path, Path]:
        if move.way == "out":
            return self.root / move.name, self.previous(move)
        return self.stage / "new" / move.name, self.root / move.name

    def previous(self, move: _Move) -> Path:
        return self.stage / "previous" / move.name

    def is_made(self, move: _Move) -> bool:
        source, destination = self.ends(move)
        if move.way == "out":
            return destination.exists()
        return not source.exists() and (move.way == "in" or self.previous(move).exists())

    def is_intact(self, move: _Move) -> bool:
        """Whether the file in the output is still the one that the journal means."""
        path = self.root / move.name
        return path.is_file() and sha256_of(path) == move.sha256


def sha256_of(path: Path) -> str:
    """The hash of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def stage_in(folder: Path) -> Iterator[Path]:
    """A hidden folder with an empty `new`, which other runs leave alone while this one lives."""
    stage = folder / f".weedrx-partial-{secrets.token_hex(4)}"
    with lock(stage.with_name(stage.name + ".lock"), LOCK_WAIT_S):
        try:
            (stage / "new").mkdir(parents=True)
            yield stage
        finally:
            if not _is_journalled(stage):
                shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def exclusive(root: Path, wait_s: float | None = None) -> Iterator[None]:
    """Keep other runs out of a folder, after settling what killed ones left in it."""
    with lock(root / _LOCK, LOCK_WAIT_S if wait_s is None else wait_s):
        _settle(root)
        _sweep(root)
        yield


def recover(path: Path) -> None:
    """Finish or undo an interrupted change to a file or folder, and clear its leftovers."""
    path = path.absolute()
    for root in (path, *path.parents)[:_DEEPEST_OUTPUT]:
        if os.path.exists(root / _JOURNAL):  # noqa: PTH110 - Path.exists raises where it may not look.
            try:
                with exclusive(root):
                    pass
            except OSError as error:
                raise WeedrxError(
                    "A change to {root} was interrupted, and cannot be settled: {reason}. Do not "
                    "use its maps. Close its files, make it writable, and try again.",
                    root=root,
                    reason=error.strerror,
                ) from error
    with suppress(OSError):  # Mere leftovers do no harm where they cannot be removed.
        folder = path if path.is_dir() else path.parent
        if any(folder.glob(".weedrx-partial-*")) or (folder / _LOCK).exists():
            with exclusive(folder, 0):
                pass


def swap(
    root: Path, stage: Path, incoming: Mapping[str, str], stale: Collection[str], pivot: str | None
) -> None:
    """Move files from the stage into `root`, which the caller holds, and take others out.

    Args:
        root: The output folder.
        stage: From `stage_in(root)`.
        incoming: The hash of each file under the stage's `new`, by its path from there.
        stale: Files in `root` that go, and that nothing replaces.
        pivot: The one of `incoming` that replaces a file in a single rename.
    """
    folders = {str(folder) for name in incoming for folder in PurePosixPath(name).parents}
    made = sorted(name for name in folders if not (root / name).exists())
    change = _Change(root, stage, _moves(root, incoming, stale, pivot), made)
    if pivot:
        (backup := stage / "previous" / pivot).parent.mkdir(parents=True)
        shutil.copyfile(root / pivot, backup)
    record = {"version": _JOURNAL_VERSION, "stage": stage.name, "made": made}
    text = json.dumps(record | {"moves": [asdict(move) for move in change.moves]})
    (stage / _JOURNAL).write_text(text, "utf-8")
    sync_tree(stage)
    try:
        rename(stage / _JOURNAL, root / _JOURNAL)
        sync_folders([root])
        for _, moves in groupby(change.moves, lambda move: move.phase):
            sync_folders([_make(change, move) for move in moves])
    except BaseException as error:
        try:
            _undo(change)
        except OSError as second:
            raise WeedrxError(
                "Could not write {root}, nor put its earlier files back: {reason}. Do not use it "
                "as it is. The next weedrx command that reads or writes it repairs it.",
                root=root,
                reason=second.strerror,
            ) from error
        raise
    with confirming(root):
        _close(change, (move.name for move in change.moves if move.way == "out"))


@contextmanager
def confirming(root: Path) -> Iterator[None]:
    """For the last steps of a change, after which it cannot be said that nothing was changed."""
    try:
        yield
    except OSError as error:
        raise WeedrxError(
            "{root} was written, but its disk did not confirm that: {reason}. Write it again "
            "before you use it.",
            root=root,
            reason=error.strerror,
        ) from error


def _moves(
    root: Path, incoming: Mapping[str, str], stale: Collection[str], pivot: str | None
) -> list[_Move]:
    def rank(name: str) -> int:
        base = PurePosixPath(name).name
        return 2 if _DESCRIBES.fullmatch(base) else 1 if _OPENS.fullmatch(base) else 0

    def stays(name: str) -> bool:
        path = root / name
        is_part = name != pivot and not rank(name) and path.is_file() and not path.is_symlink()
        return is_part and sha256_of(path) == incoming[name]

    incoming = {name: sha256 for name, sha256 in incoming.items() if not stays(name)}
    moves = []
    for name in [*stale, *(name for name in incoming if name != pivot and (root / name).exists())]:
        # Until the pivot is replaced, it may name the files that lie beside it.
        beside = pivot and name in stale and (root / name).parent == (root / pivot).parent
        phase = 7 if beside and not rank(name) else 2 - rank(name)
        moves.append(_Move(phase, "out", name, sha256_of(root / name)))
    for name, sha256 in incoming.items():
        if name == pivot:
            moves.append(_Move(5, "pivot", name, sha256))
        else:
            moves.append(_Move((3, 4, 6)[rank(name)], "in", name, sha256))
    return sorted(moves, key=lambda move: (move.phase, move.name))


def _make(change: _Change, move: _Move) -> Path:
    """Make a move, and return the folder of the output that it changed."""
    source, destination = change.ends(move)
    try:
        destination.parent.mkdir(parents=True, exist_ok=True)
        rename(source, destination)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(change.root / move.name)) from error
    return (change.root / move.name).parent


def _undo(change: _Change) -> None:
    """Stop at a file that something else has changed, so that no old note returns beside it."""
    for move in filter(change.is_made, reversed(change.moves)):
        source, destination = change.ends(move)
        if move.way == "in" and not destination.exists():
            continue
        if os.path.lexists(source) if move.way == "out" else not change.is_intact(move):
            break
        if move.way == "pivot":
            rename(change.previous(move), destination)
        else:
            source.parent.mkdir(parents=True, exist_ok=True)
            rename(destination, source)
        sync_folders([(change.root / move.name).parent])
    for name in reversed(change.made):
        with suppress(OSError):
            (change.root / name).rmdir()
    _close(change, ())


def _finish(change: _Change) -> None:
    for move in change.moves:
        is_safe = (
            change.is_intact(move)
            if move.way == "out"
            else not os.path.lexists(change.root / move.name)
        )
        if is_safe and not change.is_made(move):
            sync_folders([_make(change, move)])
    _close(change, (move.name for move in change.moves if move.way == "out"))


def _close(change: _Change, removed: Iterable[str]) -> None:
    """Drop the journal, and then the folders that the change emptied."""
    (change.root / _JOURNAL).unlink(missing_ok=True)
    emptied = {folder for name in removed for folder in PurePosixPath(name).parents[:-1]}
    for folder in sorted(emptied, reverse=True):
        with suppress(OSError):
            (change.root / folder).rmdir()
    sync_folders([change.root])


def _settle(root: Path) -> None:
    if not (root / _JOURNAL).exists():
        return
    change = _read_journal(root)
    if not change.stage.is_dir():  # Someone cleared it away: there is nothing left to move.
        _close(change, ())
    elif any(move.way == "pivot" and change.is_made(move) for move in change.moves):
        _finish(change)
    else:
        _undo(change)


def _read_journal(root: Path) -> _Change:
    try:
        record = json.loads((root / _JOURNAL).read_bytes())
        moves = [_Move(**move) for move in record["moves"]]
        change = _Change(root, root / record["stage"], moves, list(record["made"]))
        names = map(PureWindowsPath, [*change.made, *(move.name for move in moves)])
        if record["version"] != _JOURNAL_VERSION or not _STAGE.fullmatch(record["stage"]):
            raise ValueError
        if change.stage.is_symlink() or any(name.anchor or ".." in name.parts for name in names):
            raise ValueError
    except (ValueError, LookupError, TypeError) as error:
        raise WeedrxError(
            "A change to {root} was interrupted, and its journal {journal} is damaged or from a "
            "later weedrx. Do not use its maps: delete that file, and write them again.",
            root=root,
            journal=_JOURNAL,
        ) from error
    return change


def _is_journalled(stage: Path) -> bool:
    try:
        return stage.name in (stage.parent / _JOURNAL).read_text("utf-8", "replace")
    except OSError:
        return False


def _sweep(root: Path) -> None:
    """Remove the stages of runs that are dead."""
    names = {path.name.removesuffix(".lock") for path in root.glob(".weedrx-partial-*")}
    for name in filter(_STAGE.fullmatch, names):
        with suppress(BusyError, PermissionError), lock(root / f"{name}.lock") as is_dead:
            # Version 1 moved whole folders to `old`, which may hold the only copy of users' files.
            if is_dead and not any((root / name).glob("old/*")):
                shutil.rmtree(root / name, ignore_errors=True)


def rename(source: Path, destination: Path) -> None:
    """Rename, over a file if there is one. Windows refuses while either is open, so try again."""
    for wait_s in _RETRY_WAITS_S:
        with suppress(PermissionError):
            source.replace(destination)
            return
        time.sleep(wait_s)
    source.replace(destination)


def sync_tree(folder: Path) -> None:
    """Have the disk store all that is under a folder."""
    for parent, _, files in os.walk(folder):
        for name in files:
            _sync(Path(parent, name), os.O_RDWR)
        sync_folders([Path(parent)])


def sync_folders(folders: Iterable[Path]) -> None:
    """Have the disk store these folders' entries. Windows has no call for that."""
    if sys.platform != "win32":
        for folder in set(folders):
            with suppress(PermissionError):  # A folder may be writable and yet not readable.
                _sync(folder, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    # Opened for writing in text mode, a file on Windows loses a last byte of 0x1A, as a .dbf has.
    descriptor = os.open(path, flags | getattr(os, "O_BINARY", 0))
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some shares cannot sync.
            raise
    finally:
        os.close(descriptor)
