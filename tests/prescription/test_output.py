import errno
from pathlib import Path

import pytest

from prescription import InputError, WeedrxError
from prescription.output import staged_file, staged_folder


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


def write(target, names, fail=None, **options):
    with staged_folder(target, **{"force": False} | options) as stage:
        for name in names:
            (stage / name).write_text("new")
        if fail:
            raise fail


def test_a_full_disk_leaves_nothing_behind(tmp_path):
    with pytest.raises(WeedrxError, match="No space"):
        write(tmp_path / "a" / "b", "x", OSError(errno.ENOSPC, "No space left on device"))
    assert contents(tmp_path) == {}


def test_force_replaces_our_files_and_keeps_the_users(tmp_path):
    for name in "xsu":
        (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match="--force"):
        write(tmp_path, "xy")
    write(tmp_path, "xy", force=True, stale="s")
    assert contents(tmp_path) == {"x": "new", "y": "new", "u": "old"}


def test_a_swap_that_fails_half_way_is_undone(tmp_path, monkeypatch):
    for name in "xy":
        (tmp_path / name).write_text("old")
    rename = Path.rename

    def locked(source, target):
        if source.parts[-2:] == ("new", "y"):
            raise PermissionError(errno.EACCES, "In use")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", locked)
    with pytest.raises(WeedrxError, match="In use"):
        write(tmp_path, "xy", force=True)
    assert contents(tmp_path) == {"x": "old", "y": "old"}


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(InputError, match="is a file, not a folder"):
        write(tmp_path / "file" / "out", "x")
    with pytest.raises(InputError, match="exists"), staged_file(tmp_path / "file", force=False):
        pass
