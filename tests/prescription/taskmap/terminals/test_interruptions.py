"""A stick holds the old map or the new, each with its own cab note, whatever stops an export."""

import errno
import os
import shutil
import sys
import threading
from dataclasses import replace
from itertools import count

import pytest

from prescription import WeedrxError
from prescription.base.output import recover
from prescription.taskmap import ExportOptions, prepare_delivery, read_map, write_stick
from prescription.taskmap.terminals.build_files import write_delivery

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs fork and file size limits"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
KILLED = 9
CHANGES = {"os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.truncate"}


def visible(root):
    files = (path.relative_to(root) for path in root.rglob("*") if path.is_file())
    return {
        path.as_posix(): (root / path).read_bytes()
        for path in files
        if not path.parts[0].startswith(".")
    }


def in_child(work):
    """The exit code of a forked process that does some work."""
    if (child := os.fork()) == 0:
        code = 1
        try:
            work()
            code = 0
        finally:
            os._exit(code)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def killed(work, root, operation):
    """Die, as by kill -9, just before the given one of the operations that change `root`."""

    def watched():
        numbers = count()

        def watch(event, arguments):
            writes = event == "open" and arguments[2] & (os.O_CREAT | os.O_TRUNC)
            is_change = (event in CHANGES or writes) and str(arguments[0]).startswith(str(root))
            if is_change and next(numbers) == operation:
                os._exit(KILLED)

        sys.addaudithook(watch)
        work()

    code = in_child(watched)
    assert code in (0, KILLED)
    return code == KILLED


def loadable(files):
    """For each map that a terminal could open: all of its parts, and its note if there is one."""
    maps = {}
    for name, data in files.items():
        if name.endswith(".shp"):
            parts, mark = [n for n in files if n.startswith(name[:-3])], b"- Shapefile:"
        elif name.endswith("TASKDATA.XML"):
            grids = [n for n in files if n.endswith(".bin") and n[-12:-4].encode() in data]
            parts, mark = [name, *grids], b"- ISO-XML:"
        else:
            continue
        notes = [text for n, text in files.items() if n.startswith("cab-note") and mark in text]
        maps[name] = {part: files[part] for part in parts}, notes
    return maps


def check_harmless(now, old, new):
    for name, (parts, notes) in loadable(now).items():
        whole = [loadable(files)[name] for files in (old, new) if name in loadable(files)]
        assert any(
            parts == its_parts and notes in ([], its_notes) for its_parts, its_notes in whole
        )
    assert "TASKDATA/TASKDATA.XML" in now or "TASKDATA/TASKDATA.XML" not in old


@pytest.fixture
def change(small_map, example, tmp_path):
    """Makes a stick with a map at 100 L/ha, and gives the export of one at 200 and both states."""

    def make(terminal):
        weaker = replace(small_map.recipe, carrier_l_ha=100.0)
        half = replace(small_map, rates=small_map.rates / 2, label_rate=100.0, recipe=weaker)
        options = ExportOptions(terminal=terminal, grid_cell=10)
        first, second = (prepare_delivery(taskmap, options) for taskmap in (half, small_map))
        start, stick = example().parent, tmp_path / "stick"
        write_stick([first], start)

        def reset():
            shutil.rmtree(stick, ignore_errors=True)
            shutil.copytree(start, stick)

        def export():
            write_stick([second], stick, force=True)

        reset()
        export()
        assert visible(start) != visible(stick)
        return stick, reset, export, visible(start), visible(stick)

    return make


@pytest.mark.parametrize("terminal", ["john-deere", ("john-deere", "fendt")], ids=str)
def test_an_export_killed_at_each_file_operation_leaves_the_old_set_or_the_new(change, terminal):
    stick, reset, export, old, new = change(terminal)
    outcomes = []
    for operation in count():
        reset()
        if not killed(export, stick, operation):
            break
        check_harmless(visible(stick), old, new)
        recover(stick) if operation % 8 else read_map(stick, first_will_do=True)
        outcomes.append([old, new].index(visible(stick)))
        assert [path.name for path in stick.glob(".*")] == [".weedrx-files.json"]
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {0, 1}


def test_what_a_kill_left_is_cleared_by_the_next_export(change):
    stick, reset, export, _, new = change("fendt")
    reset()
    assert killed(export, stick, 22)
    export()
    assert [task.name for task in read_map(stick, first_will_do=True).listed] == [
        "Plot spray",
        "Ell",
    ]
    assert visible(stick)["cab-note-Ell.txt"] == new["cab-note-Ell.txt"]
    assert [path.name for path in stick.glob(".*")] == [".weedrx-files.json"]


def test_a_recovery_may_itself_be_killed(change):
    stick, reset, export, old, new = change("john-deere")
    for operation in count():
        reset()
        killed(export, stick, operation)
        if visible(stick).get("Rx/Ell.shp") and visible(stick)["Rx/Ell.dbf"] == new["Rx/Ell.dbf"]:
            break
    while killed(lambda: recover(stick), stick, 4):
        check_harmless(visible(stick), old, new)
    assert visible(stick) == old


def test_a_recovery_keeps_what_a_terminal_saved_since(change):
    stick, reset, export, _, _ = change("fendt")
    for operation in range(10, 99, 2):
        reset()
        if not killed(export, stick, operation):
            break
        (stick / "TASKDATA/TASKDATA.XML").write_text("worked")
        recover(stick)
        assert (stick / "TASKDATA/TASKDATA.XML").read_text() == "worked"
    assert operation > 20


def test_a_rename_that_fails_at_any_point_is_rolled_back(change, monkeypatch):
    stick, reset, export, old, _ = change(("john-deere", "fendt"))
    rename = os.replace
    for failing in count():
        numbers = count()

        def full(source, target, failing=failing, numbers=numbers):
            if next(numbers) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            rename(source, target)

        reset()
        monkeypatch.setattr(os, "replace", full)
        try:
            export()
        except WeedrxError as error:
            message = str(error)
        else:
            break
        assert message.endswith("No space left on device. Nothing was changed.")
        assert visible(stick) == old
    assert failing > 10


def test_two_exports_at_once_both_reach_the_stick(small_map, tmp_path):
    first, second = (prepare_delivery(replace(small_map, name=name)) for name in "AB")
    rival = threading.Thread(target=write_stick, args=([second], tmp_path))

    def slowly():
        yield first
        rival.start()
        rival.join(0.3)

    write_stick(slowly(), tmp_path)
    rival.join()
    assert [task.name for task in read_map(tmp_path, first_will_do=True).listed] == ["A", "B"]


@pytest.mark.parametrize("most_bytes", [200, 1000, 2500, 30_000, 80_000])
def test_a_write_that_fails_in_gdal_or_sqlite_is_explained(small_map, tmp_path, most_bytes):
    import resource

    from prescription.base.output import staged_folder

    delivery = prepare_delivery(small_map, ExportOptions(grid_cell=50))

    def build():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
        with (
            pytest.raises(WeedrxError, match=r"Could not write .*Nothing was changed") as error,
            staged_folder(tmp_path / "out", force=False) as stage,
        ):
            write_delivery(delivery, stage)
        assert "CREATE" not in str(error.value)

    assert in_child(build) == 0
    assert list(tmp_path.iterdir()) == []
