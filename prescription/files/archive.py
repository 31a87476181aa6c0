"""Finding users' files: in zips, among clutter, and beside each other."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.base.output.names import SHAPEFILE_COMPANIONS
from prescription.base.units import Quantity

MAX_UNPACKED_BYTES = 500_000_000
MAX_ENTRIES = 20_000
_COMPANIONS = (
    *SHAPEFILE_COMPANIONS,
    *(".qix", ".sbn", ".sbx", ".qmd", ".qml", ".shp.xml", ".gpkg-wal", ".gpkg-shm"),
    *(".tfw", ".pgw", ".jgw", ".j2w", ".wld", ".aux.xml", ".ovr", ".msk", ".bak"),
    *(".gfs", ".xsd"),
)
_SYSTEM_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information")
_SYSTEM_FILES = ("thumbs.db", "ehthumbs.db", "desktop.ini")
_SEARCH_DEPTH = 4
_MOST_NESTED_ZIPS = 3
_CHUNK_BYTES = 1 << 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OSError, RuntimeError)


@dataclass
class _Unpacking:
    """A user's zip being unpacked. The zips inside it count towards the same limits."""

    path: Path
    setting: str | None
    size_bytes: int = 0
    files: int = 0

    def unpack(self, file: Path | IO[bytes], folder: Path, depth: int) -> None:
        with zipfile.ZipFile(file) as archive:
            self._count(archive.infolist())
            for entry, place in _members(archive.infolist(), self.path, self.setting):
                target = folder / place
                target.parent.mkdir(parents=True, exist_ok=True)
                if _is_inner_zip(place, depth) and self._inner(archive, entry, target, depth):
                    continue
                with target.open("wb") as sink:
                    _extract(archive, entry, sink)

    def _inner(
        self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo, target: Path, depth: int
    ) -> bool:
        """Unpack a zip in a zip. A damaged one need not spoil the rest, so it stays a file."""
        with tempfile.TemporaryFile() as copy:
            _extract(archive, entry, copy)
            target.mkdir()
            try:
                self.unpack(copy, target, depth + 1)
            except InputError:
                raise
            except _DAMAGE:
                shutil.rmtree(target)
                return False
        return True

    def _count(self, entries: list[zipfile.ZipInfo]) -> None:
        self.size_bytes += sum(entry.file_size for entry in entries)
        self.files += len(entries)
        if self.size_bytes > MAX_UNPACKED_BYTES or self.files > MAX_ENTRIES:
            raise InputError(
                "{path} unpacks to {size_mb:,.0f} MB in {files:,} files. The limit is "
                "{most_mb:,.0f} MB and {most_files:,} files. Zip less.",
                self.setting,
                path=self.path,
                size_mb=self.size_bytes / 1e6,
                files=self.files,
                most_mb=MAX_UNPACKED_BYTES / 1e6,
                most_files=MAX_ENTRIES,
            )


@contextmanager
def unpacked(path: Path, setting: str | None = None) -> Iterator[Path]:
    """Yield a temporary folder that holds the files of a zip, without its clutter.

    A zip inside it becomes a folder of the same name, unless it is damaged. An error raised in the
    block names the zip in place of the temporary folder.

    Raises:
        InputError: The zip is damaged or encrypted, unpacks to more than `MAX_UNPACKED_BYTES` or
            `MAX_ENTRIES` files, or names a place outside its own folder.
    """
    with tempfile.TemporaryDirectory(prefix="weedrx-") as name:
        folder = Path(name).resolve()
        try:
            _Unpacking(path, setting).unpack(path, folder, 1)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                "Cannot unpack {path}: {reason}. Copy it again, or unpack it yourself and name the "
                "folder.",
                setting,
                path=path,
                reason=getattr(error, "strerror", None) or error,
            ) from error
        try:
            yield folder
        except InputError as error:
            error.args = (naming_zip(error.message, folder, path),)
            raise
        except OSError as error:
            if error.filename:
                error.filename = str(error.filename).replace(str(folder), str(path))
            raise


def naming_zip(text: str, folder: Path, archive: Path) -> Message:
    """Make a message name a zip in place of the temporary folder that it was unpacked to."""

    def renamed(value: Any) -> Any:
        if isinstance(value, Message):
            values = {name: renamed(item) for name, item in value.values.items()}
            return Message(renamed(value.template), **values).replaced(
                kind=value.kind, setting=value.setting, units=value.units
            )
        if isinstance(value, Quantity | int | float):
            return value
        new = format(value).replace(str(folder), str(archive))
        return Path(new) if isinstance(value, Path) else new

    message: Message = renamed(Message(text))
    return message


def names_in_zip(path: Path) -> list[PurePosixPath]:
    """The files that `unpacked` would give. Empty for any other file, or a damaged zip."""
    allowance = MAX_UNPACKED_BYTES

    def listed(file: Path | IO[bytes], depth: int) -> Iterator[PurePosixPath]:
        nonlocal allowance
        with zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                name = entry.filename.replace("\\", "/")
                place = PurePosixPath(name)
                if name.endswith("/") or any(map(is_clutter, place.parts)):
                    continue
                inner = []
                if _is_inner_zip(place, depth) and (allowance := allowance - entry.file_size) > 0:
                    with suppress(*_DAMAGE), tempfile.TemporaryFile() as copy:
                        _extract(archive, entry, copy)
                        inner = [place / it for it in listed(copy, depth + 1)]
                yield from inner or [place]

    try:
        return list(listed(path, 1))
    except _DAMAGE:
        return []


def is_clutter(name: str) -> bool:
    """Whether a file or folder is one that operating systems or Excel leave behind."""
    return name.startswith((".", "~$")) or name in _SYSTEM_FOLDERS or name.lower() in _SYSTEM_FILES


def is_companion(name: str) -> bool:
    """Whether a file only accompanies another: a shapefile's parts, a raster's side files."""
    return name.lower().endswith(_COMPANIONS)


def companion(path: Path, suffix: str) -> Path | None:
    """The file beside `path` with the same stem and this ending, in any letter case."""
    if (exact := path.with_name(path.stem + suffix)).is_file():
        return exact
    matches = (it for it in _entries(path.parent) if it.name.casefold() == exact.name.casefold())
    return next(filter(Path.is_file, matches), None)


def find_files(folder: Path, *suffixes: str, depth: int = _SEARCH_DEPTH) -> list[Path]:
    """Files a few levels under `folder` whose names end in one of `suffixes`, in any letter case.

    The shallowest come first. Clutter and linked folders are passed over.
    """
    found: list[Path] = []
    level, seen = [folder], 0
    for _ in range(depth + 1):
        entries = [entry for place in level for entry in _entries(place)]
        found += [
            path for path in entries if path.name.lower().endswith(suffixes) and path.is_file()
        ]
        level = [path for path in entries if path.is_dir() and not path.is_symlink()]
        if (seen := seen + len(entries)) > MAX_ENTRIES:
            break
    return found


def _is_inner_zip(place: PurePosixPath, depth: int) -> bool:
    return place.suffix.lower() == ".zip" and depth < _MOST_NESTED_ZIPS


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if not is_clutter(entry.name))
    except PermissionError:
        return []


def _members(
    entries: list[zipfile.ZipInfo], path: Path, setting: str | None
) -> list[tuple[zipfile.ZipInfo, PurePosixPath]]:
    members: dict[PurePosixPath, zipfile.ZipInfo] = {}
    for entry in entries:
        name = entry.filename.replace("\\", "/")
        place = PurePosixPath(name)
        if place.is_absolute() or ".." in place.parts or name[1:2] == ":":
            raise InputError(
                "{path} holds {filename!r}, which points outside its own folder. Ask for a new "
                "copy.",
                setting,
                path=path,
                filename=entry.filename,
            )
        if name.endswith("/") or not place.parts or any(map(is_clutter, place.parts)):
            continue
        # On Windows a colon would name a drive or a hidden stream.
        place = PurePosixPath(name.replace(":", "_"))
        if members.setdefault(place, entry).CRC != entry.CRC:
            raise InputError(
                "{path} holds two different files called {name!r}. Zip it again.",
                setting,
                path=path,
                name=name,
            )
    return [(entry, place) for place, entry in members.items()]


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, sink: IO[bytes]) -> None:
    # zipfile stops at the stated size, but bounds its memory only for these two methods.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile(f"{entry.filename} is not packed by the usual method, deflate")
    if entry.flag_bits & 1:
        raise zipfile.BadZipFile("it has a password")
    with archive.open(entry) as source:
        while chunk := source.read(_CHUNK_BYTES):
            sink.write(chunk)
