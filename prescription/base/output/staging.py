"""Writing a folder, a file or a set of files: first out of sight, then into place."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from prescription.base.errors import InputError, WeedrxError
from prescription.base.output.ownership import MANIFEST, Ownership, files_under
from prescription.base.output.swap import (
    HIDDEN_PREFIX,
    confirming,
    exclusive,
    recover,
    rename,
    sha256_of,
    stage_in,
    swap,
    sync_folders,
    sync_tree,
)


def check_folder(
    target: Path, *, force: bool, names: Iterable[str] = (), stale: Iterable[str] = ()
) -> None:
    """Refuse, before any long work, a folder that `staged_folder` would refuse.

    Args:
        target: The output folder.
        force: Whether earlier output may be replaced.
        names: The files that will be written, as far as they are known, by their paths from there.
        stale: As for `staged_folder`.
    """
    if target.exists() and not target.is_dir():
        raise InputError("{target} is a file. Name a folder for the output.", "out", target=target)
    _check_writable(target, target)
    recover(target)
    with _explained(target):
        owned = Ownership(target)
        for path in (*(target / name for name in names), *owned.earlier_output(stale)):
            if path.name != MANIFEST:
                owned.check(path)
    if not force:
        _check_empty(target)


def check_file(target: Path, *, force: bool) -> None:
    """Refuse, before any long work, a file that `staged_file` would refuse."""
    if target.is_dir():
        raise InputError("{target} is a folder. Name a file for the output.", "out", target=target)
    _check_writable(target, target.parent)
    recover(target)
    with _explained(target):
        _check_replaceable(target, force=force)


@contextmanager
def staged_folder(target: Path, *, force: bool, stale: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files move to `target` if the block succeeds.

    With `force`, earlier output of the same names is replaced, and that at or under the places
    named in `stale` is removed. Any other file in the way is refused, and all the rest stay.
    Call `check_folder` first, so that a refusal does not come after the work.
    """
    check_folder(target, force=True, stale=stale)
    with _explained(target), stage_in(_nearest_existing(target)) as stage:
        yield stage / "new"
        if not target.exists() and _move_whole(stage / "new", target):
            return
        with held_folder(target), stage_in(target) as inner:
            (inner / "new").rmdir()
            rename(stage / "new", inner / "new")
            owned = Ownership(target)
            change = _Replacement(owned, inner, owned.earlier_output(stale))
            if not force:
                _check_empty(target)
            change.commit()


@contextmanager
def staged_file(target: Path, *, force: bool) -> Iterator[Path]:
    """Yield a path of the same name whose file moves to `target` if the block succeeds."""
    check_file(target, force=force)
    with _explained(target), stage_in(_nearest_existing(target.parent)) as stage:
        yield stage / "new" / target.name
        with held_folder(target.parent), stage_in(target.parent) as inner:
            rename(stage / "new" / target.name, inner / "new" / target.name)
            _check_replaceable(target, force=force)
            _Replacement(Ownership(target.parent), inner).commit()


@contextmanager
def held_folder(root: Path) -> Iterator[None]:
    """Keep other runs out of a folder, for one that reads it and then calls `write_files`."""
    if root.exists() and not root.is_dir():
        raise InputError("{root} is a file. Name a folder for the output.", "out", root=root)
    _check_writable(root, root)
    missing = [folder for folder in (root, *root.parents) if not folder.exists()]
    try:
        with _explained(root):
            root.mkdir(parents=True, exist_ok=True)
            sync_folders(folder.parent for folder in missing)
            with exclusive(root):
                yield
    except BaseException:
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()
        raise


def write_files(
    root: Path,
    files: Mapping[Path, bytes],
    *,
    stale: Iterable[Path] = (),
    amended: Path | None = None,
    refusal: InputError | None = None,
) -> None:
    """Write a set of files under a folder that is held.

    Args:
        root: From `held_folder`.
        files: The content of each.
        stale: Files that go, if they are weedrx's.
        amended: One of `files` that keeps all that it held, and so may be anybody's.
        refusal: An error that `--force` would lift. It is raised if nothing else is refused.
    """
    with stage_in(root) as stage:
        for path, data in files.items():
            staged = stage / "new" / path.relative_to(root)
            staged.parent.mkdir(parents=True, exist_ok=True)
            staged.write_bytes(data)
        owned = Ownership(root)
        gone = owned.earlier_output(path.relative_to(root).as_posix() for path in stale)
        change = _Replacement(owned, stage, gone, amended)
        if refusal:
            raise refusal
        change.commit()


def remove_output(folder: Path) -> None:
    """Remove the files that weedrx wrote in a folder, and the folder if that empties it."""
    if not folder.is_dir():
        return
    with held_folder(folder), stage_in(folder) as stage:
        owned = Ownership(folder)
        ours = [file for file in owned.earlier_output(["."]) if owned.is_ours(file)]
        _Replacement(owned, stage, ours).commit()
    with suppress(OSError):
        folder.rmdir()


class _Replacement:
    """A stage's files, checked against what they would replace. The folder is held."""

    def __init__(
        self, owned: Ownership, stage: Path, stale: Iterable[Path] = (), amended: Path | None = None
    ) -> None:
        self._owned, self._stage, root = owned, stage, owned.root
        self._incoming = _hashes(stage / "new")
        self._amended = amended.relative_to(root).as_posix() if amended else None
        self._replaced = [name for name in self._incoming if (root / name).is_file()]
        for name, sha256 in self._incoming.items():
            path = root / name
            is_same = name in self._replaced and not path.is_symlink() and sha256_of(path) == sha256
            if name != self._amended and not is_same:
                owned.check(path)
        namesakes = {name.lower(): root / name for name in self._replaced}
        self._stale = []
        for path in dict.fromkeys(stale):
            name = path.relative_to(root).as_posix()
            if name.lower() in namesakes and path.samefile(namesakes[name.lower()]):
                continue
            if path.name != MANIFEST:
                owned.check(path)
            self._stale.append(name)

    def commit(self) -> None:
        root, incoming, stale = self._owned.root, dict(self._incoming), list(self._stale)
        # Task data that holds another program's tasks does not become ours by gaining one.
        shared = [name for name in self._replaced if name == self._amended]
        shared = [name for name in shared if not self._owned.is_ours(root / name)]
        ours = {name: sha256 for name, sha256 in incoming.items() if name not in shared}
        if manifest := self._owned.manifest(ours, [*stale, *shared]):
            (self._stage / "new" / MANIFEST).write_bytes(manifest)
            incoming[MANIFEST] = sha256_of(self._stage / "new" / MANIFEST)
        elif (root / MANIFEST).exists():
            stale.append(MANIFEST)
        pivots = (
            name for name in self._replaced if name == self._amended or len(self._incoming) == 1
        )
        swap(root, self._stage, incoming, stale, next(pivots, None))


def _hashes(new: Path) -> dict[str, str]:
    """Of a stage's files. One manifest at the top will stand for any that were written inside."""
    for manifest in new.rglob(MANIFEST):
        manifest.unlink()
    return {file.relative_to(new).as_posix(): sha256_of(file) for file in files_under(new)}


def _move_whole(new: Path, target: Path) -> bool:
    """Make a new folder by one rename, unless another run has just made it."""
    if manifest := Ownership(target).manifest(_hashes(new), ()):
        (new / MANIFEST).write_bytes(manifest)
    sync_tree(new)
    top = _nearest_existing(target.parent)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        rename(new, target)
    except OSError:
        if target.is_dir():
            return False
        raise
    with confirming(target):
        sync_folders(folder for folder in target.absolute().parents if folder.is_relative_to(top))
    return True


def holds_files(folder: Path) -> InputError | None:
    """The refusal, without `--force`, of a folder that is not empty."""
    entries = folder.iterdir() if folder.is_dir() else ()
    if all(entry.name.startswith(HIDDEN_PREFIX) for entry in entries):
        return None
    return InputError(
        "{folder} already holds files. Name another folder, or add {--force} to replace weedrx's "
        "earlier output; other files stay.",
        "out",
        folder=folder,
    )


def _check_empty(folder: Path) -> None:
    if refusal := holds_files(folder):
        raise refusal


def _check_replaceable(target: Path, *, force: bool) -> None:
    Ownership(target.parent).check(target)
    if target.exists() and not force:
        raise InputError(
            "{target} exists. Name another file, or add {--force}.", "out", target=target
        )


def _nearest_existing(path: Path) -> Path:
    path = path.absolute()
    return next(place for place in (path, *path.parents) if place.exists())


def _check_writable(target: Path, folder: Path) -> None:
    nearest = _nearest_existing(folder)
    if not nearest.is_dir():
        raise InputError(
            "Cannot write {target}: {nearest} is a file, not a folder.",
            "out",
            target=target,
            nearest=nearest,
        )
    if not os.access(nearest, os.W_OK):
        raise InputError(
            "Cannot write {target}: {nearest} is not writable. Name another place.",
            "out",
            target=target,
            nearest=nearest,
        )


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    """Turn a failure of the disk into a message that names the file."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise WeedrxError(
            "Could not write {target}: {error}. Nothing was changed.", target=target, error=error
        ) from error
    except OSError as error:
        file = str(error.filename or "")
        is_output = HIDDEN_PREFIX not in file and Path(file).is_relative_to(target)
        place = Path(file) if file and is_output else target
        is_locked = file and is_output and isinstance(error, PermissionError)
        advice = " Close any program that has it open, and try again." if is_locked else ""
        raise WeedrxError(
            "Could not write {place}: {reason}. Nothing was changed.{advice}",
            place=place,
            reason=error.strerror or error,
            advice=advice,
        ) from error
