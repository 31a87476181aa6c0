import dataclasses
import errno
import os
import shutil
import threading
from pathlib import Path

import pytest

from controller import KnownSprayer
from controller.records.log import LogWriter, last_sprayer, recent_logs
from controller.records.log_format import LogReader
from controller.warnings import other_map_warnings
from prescription.base.errors import InputError
from prescription.taskmap import LocalFrame
from tests.controller.cab import Cab

VERSION_1 = Path(__file__).with_name("log-version-1.jsonl")
VERSION_2 = Path(__file__).with_name("log-version-2.jsonl")


@pytest.fixture(scope="module")
def cab(small_map):
    return Cab(small_map).drive(10)


def write(folder, cab):
    log = LogWriter(folder, cab.core.taskmap, cab.core.settings)
    log.append(event for _, event in cab.events)
    log.close()
    return log.path


def test_version_1_stays_readable():
    log = LogReader(VERSION_1)
    first, second = log
    assert (log.header.map_name, log.header.recipe.crop) == ("Square", "barley")
    assert log.header.field.area_ha == pytest.approx(1, rel=0.01)
    assert (first.x_m, first.y_m, first.targets_l_ha) == (0, 0, (100, 150))
    assert (second.sections_m, second.applied_l_ha) == ((4, 4, 4), (0, 90, 100))
    assert log.alarms == [("2026-06-01T12:00:00Z", "flow", "No flow.")]


def test_version_2_adds_the_sprayer_and_its_totals_through_a_reset(tmp_path):
    path = shutil.copy(VERSION_2, tmp_path / "spray-1.jsonl")
    log = LogReader(path)
    assert list(log) == list(LogReader(VERSION_1)) and not log.damaged
    assert (log.machine_l.risen, log.machine_m2.risen) == (7 + 3, None)
    assert last_sprayer(tmp_path) == KnownSprayer(
        "Sprayer", 0xA00C8000AFE00002, ((2, 290, 2), (3, 1, 2))
    )


def test_a_cut_anywhere_loses_one_line_at_most(tmp_path, cab):
    whole = write(tmp_path, cab).read_bytes()
    for lost in range(2, 400, 37):
        (path := tmp_path / "cut.jsonl").write_bytes(whole[:-lost])
        log = LogReader(path)
        assert len(cab.samples) - len(list(log)) <= whole[-lost:].count(b"\n")
        assert len(log.damaged) <= 1


class Disk:
    """A file that takes so many bytes more, and waits at a gate."""

    def __init__(self, file, room):
        self.file, self.room, self.gate = file, room, threading.Event()
        self.fileno, self.close = file.fileno, file.close

    def write(self, data):
        self.gate.wait(60)
        if not self.room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written = self.file.write(data[: self.room])
        self.room -= written
        return written


def test_a_full_or_stuck_disk_never_blocks_and_loses_nothing_if_it_recovers(tmp_path, cab):
    log = LogWriter(tmp_path, cab.core.taskmap, cab.core.settings)
    disk = log._file = Disk(log._file, room=1000)
    log.append(cab.samples)
    disk.gate.set()
    while log.problem is None:
        threading.Event().wait(0.02)
    assert os.strerror(errno.ENOSPC) in log.problem
    assert 0 < len(list(LogReader(log.path))) < len(cab.samples)
    disk.room = 10**9
    log.close()
    samples = list(LogReader(log.path))
    assert [s.y_m for s in samples] == pytest.approx([s.y_m for s in cab.samples], abs=0.002)
    assert log.problem is None


def test_only_the_last_days_logs_of_this_map_are_resumed(tmp_path, cab, small_map):
    old, new = write(tmp_path, cab), write(tmp_path, cab)
    os.utime(old, (0, 0))
    (tmp_path / "other.jsonl").write_text("[]")
    assert [log.path for log in recent_logs(tmp_path, small_map)] == [new]
    revised = dataclasses.replace(small_map, rates=small_map.rates / 2)
    assert recent_logs(tmp_path, revised) == other_map_warnings(small_map, tmp_path) == []
    assert new.name in other_map_warnings(revised, tmp_path)[0]
    elsewhere = dataclasses.replace(small_map.field, frame=LocalFrame(13.2, 58.3))
    assert other_map_warnings(dataclasses.replace(small_map, field=elsewhere), tmp_path) == []


def test_a_newer_format_is_refused(tmp_path):
    (path := tmp_path / "new.jsonl").write_text(VERSION_1.read_text().replace('n":1', 'n":3'))
    with pytest.raises(InputError, match="version 3"):
        LogReader(path)
