import errno
import json
import os
import shutil
import threading
from pathlib import Path

import pytest

from prescription import InputError, WeedrxError
from prescription.base.output import (
    check_folder,
    folder_name,
    held_folder,
    recover,
    remove_output,
    sparing,
    staged_file,
    staged_folder,
    swap,
)

MANIFEST = ".weedrx-files.json"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def write(target, names, text="new", fail=None, **options):
    with staged_folder(target, **{"force": False} | options) as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)
        if fail:
            raise fail


def test_a_full_disk_leaves_nothing_behind(tmp_path):
    with pytest.raises(WeedrxError, match="No space"):
        write(tmp_path / "a" / "b", "x", fail=OSError(errno.ENOSPC, "No space left on device"))
    assert list(tmp_path.iterdir()) == []


def test_force_replaces_our_files_and_keeps_the_users(tmp_path):
    write(tmp_path, ["x", "sub/s", "gone/s"], "old")
    (tmp_path / "sub/u").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        write(tmp_path, "xy")
    write(tmp_path, "xy", force=True, stale=["sub", "gone"])
    assert contents(tmp_path) == {"x": "new", "y": "new", "sub/u": "mine"}
    assert not (tmp_path / "gone").exists()


@pytest.mark.parametrize("force", [False, True])
def test_a_file_that_is_changed_or_not_ours_is_named_and_force_is_not_advised(tmp_path, force):
    write(tmp_path, "x", "old")
    for name, reason in (("x", "has changed since"), ("y", "is not known to be")):
        (tmp_path / name).write_text("mine")
        with pytest.raises(InputError, match=f"{name} {reason}") as early:
            check_folder(tmp_path, force=force, names=name)
        with pytest.raises(InputError, match=f"{name} {reason}") as late:
            write(tmp_path, ["a", name], force=force)
        assert "--force" not in str(early.value) + str(late.value)
    assert contents(tmp_path) == {"x": "mine", "y": "mine"}


def test_an_input_is_never_replaced_under_any_of_its_names(tmp_path):
    write(tmp_path / "out", ["a.shp", "a.dbf"], "old")
    names = ["out/a.shp", "out/a.dbf:depth", "out"]
    if os.name != "nt":  # There, making a link takes a privilege.
        (tmp_path / "link").symlink_to(tmp_path / "out")
        names.append("link/a.shp")
    for named in names:
        with sparing([tmp_path / named]), pytest.raises(InputError, match="files to be read"):
            write(tmp_path / "out", ["a.dbf"], force=True)
    assert set(contents(tmp_path / "out").values()) == {"old"}


def test_a_single_file_is_replaced_only_while_it_is_as_we_wrote_it(tmp_path):
    def write_file(text, force):
        with staged_file(tmp_path / "x.csv", force=force) as file:
            file.write_text(text)

    write_file("old", False)
    with pytest.raises(InputError, match="add --force"):
        write_file("new", False)
    write_file("new", True)
    assert contents(tmp_path) == {"x.csv": "new"}
    (tmp_path / "x.csv").write_text("mine")
    with pytest.raises(InputError, match="has changed"):
        write_file("newer", True)


def test_the_manifest_is_a_fixed_format(tmp_path):
    abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # FIPS 180-2.
    (tmp_path / "x").write_text("abc")
    (tmp_path / MANIFEST).write_text(json.dumps({"version": 2, "files": {"x": abc}}))
    with pytest.raises(InputError, match="later weedrx"):
        write(tmp_path, "x", force=True)
    (tmp_path / MANIFEST).write_text(json.dumps({"version": 1, "files": {"x": abc}}))
    write(tmp_path, "x", force=True)
    assert contents(tmp_path) == {"x": "new"}


@pytest.mark.parametrize(("refusals", "text"), [(2, "new"), (99, "old")])
def test_a_locked_file_is_tried_again_and_then_named(tmp_path, monkeypatch, refusals, text):
    write(tmp_path, "xy", "old")
    replace, left = Path.replace, iter(range(refusals))

    def locked(source, target):
        if source == tmp_path / "y" and next(left, None) is not None:
            raise PermissionError(errno.EACCES, "In use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    monkeypatch.setattr(swap.time, "sleep", lambda _: None)
    if text == "old":
        with pytest.raises(WeedrxError, match=r"y: In use\. Nothing was changed\. Close"):
            write(tmp_path, "xy", force=True)
    else:
        write(tmp_path, "xy", force=True)
    assert contents(tmp_path) == {"x": text, "y": text}


def test_files_are_synced_before_they_move_and_their_folder_after(tmp_path, monkeypatch):
    write(tmp_path, ["sub/x"], "old")
    events, fsync, replace = [], os.fsync, Path.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (events.append(os.fstat(fd).st_ino), fsync(fd)))
    monkeypatch.setattr(Path, "replace", lambda a, b: (events.append(b), replace(a, b)))
    write(tmp_path, ["sub/x", "y"], force=True)
    for file in (tmp_path / "sub/x", tmp_path / "y"):
        moved = events.index(file)
        assert file.stat().st_ino in events[:moved]
        assert os.name == "nt" or file.parent.stat().st_ino in events[moved:]


def test_of_two_runs_into_one_new_folder_the_second_is_refused(tmp_path):
    def overtaken():
        with staged_folder(tmp_path / "out", force=False) as stage:
            (stage / "x").write_text("second")
            write(tmp_path / "out", "x", "first")

    with pytest.raises(InputError, match="already holds"):
        overtaken()
    assert contents(tmp_path) == {"out/x": "first"}


def test_a_run_that_waits_too_long_for_another_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(swap, "LOCK_WAIT_S", 0.05)
    errors = []

    def second():
        with pytest.raises(WeedrxError) as error:
            write(tmp_path, "x")
        errors.append(str(error.value))

    with held_folder(tmp_path):
        (thread := threading.Thread(target=second)).start()
        thread.join()
    assert "Another weedrx command" in errors[0]
    assert list(tmp_path.iterdir()) == []


def test_a_journal_cannot_name_files_outside_its_folder(tmp_path):
    (tmp_path / "out/.weedrx-partial-00000000").mkdir(parents=True)
    (tmp_path / "mine").write_text("mine")
    move = {"phase": 3, "way": "in", "name": "../mine", "sha256": swap.sha256_of(tmp_path / "mine")}
    journal = {"version": 1, "stage": ".weedrx-partial-00000000", "made": [], "moves": [move]}
    (tmp_path / "out/.weedrx-journal.json").write_text(json.dumps(journal))
    with pytest.raises(WeedrxError, match="damaged"):
        recover(tmp_path / "out")
    assert (tmp_path / "mine").exists()


def test_removing_output_leaves_the_users_files(tmp_path):
    write(tmp_path / "a", ["x", "sub/y"])
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (tmp_path / "b/sub/u").write_text("mine")
    for name in "ab":
        remove_output(tmp_path / name)
    assert sorted(tmp_path.rglob("*")) == [tmp_path / name for name in ("b", "b/sub", "b/sub/u")]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(InputError, match="is a file, not a folder"):
        write(tmp_path / "file" / "out", "x")
    with pytest.raises(InputError, match="file is a file, where weedrx needs a folder"):
        write(tmp_path, ["file/x"], force=True)


def test_a_windows_device_is_no_folder_name_even_with_an_ending():
    names = ["aux.2024", "COM1 .north", "auxerre.2024"]
    assert [folder_name(name) for name in names] == ["aux_2024", "COM1_north", "auxerre.2024"]
