import dataclasses
import errno
import os
import shutil
import threading
from pathlib import Path

import pytest

from controller import KnownSprayer
from controller.records.log import (
    LogWriter,
    is_of_map,
    is_on_ground_of,
    last_days_logs,
    last_sample_times,
    last_sprayer,
    was_paused,
)
from controller.records.log_format import LogReader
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


def test_what_a_disk_never_takes_is_saved_elsewhere_once(tmp_path, cab, monkeypatch):
    monkeypatch.setattr("controller.records.log._second_places", lambda: [tmp_path / "home"])
    log = LogWriter(tmp_path, cab.core.taskmap, cab.core.settings)
    log._file = Disk(log._file, room=1000)
    log._file.gate.set()
    log.append(cab.samples)
    log.close()
    (rest,) = (tmp_path / "home").iterdir()
    assert "incomplete" in log.failure and str(rest) in log.failure
    saved = [sample.y_m for path in (log.path, rest) for sample in LogReader(path)]
    assert saved == pytest.approx([sample.y_m for sample in cab.samples], abs=0.002)


@pytest.mark.skipif(os.name == "nt", reason="Windows does not move an open file")
def test_a_log_goes_on_when_its_disk_comes_back(tmp_path, cab):
    log = LogWriter(stick := tmp_path / "stick", cab.core.taskmap, cab.core.settings)
    stick.rename(tmp_path / "pulled")
    while log.problem is None:
        threading.Event().wait(0.02)
    log.append(cab.samples)
    shutil.copytree(tmp_path / "pulled", tmp_path / "mounted").rename(stick)
    log.close()
    assert log.failure is None
    assert len(list(LogReader(log.path))) == len(cab.samples)


def test_a_pause_is_marked_until_it_ends(tmp_path, cab):
    for is_paused in (True, False):
        log = LogWriter(tmp_path, cab.core.taskmap, cab.core.settings)
        log.mark_paused(is_paused)
        log.close()
        assert was_paused(tmp_path) is is_paused


def test_the_last_day_goes_by_the_samples_and_not_by_the_files(tmp_path, cab, small_map):
    path = write(tmp_path, cab)
    os.utime(path, (0, 0))
    with path.open("a") as file:
        file.write('{"time":"2026-06-01T12:00:00Z","state":"no fix"}\n' * 3000)
    (tmp_path / "other.jsonl").write_text('{"utc_s":1,')
    times_s, last_s = last_sample_times(tmp_path), list(LogReader(path))[-1].utc_s
    found = [len(list(last_days_logs(times_s, last_s + h * 3600))) for h in (-7200, 1, 23, 25)]
    assert found == [0, 1, 1, 0]
    log, revised = LogReader(path), dataclasses.replace(small_map, rates=small_map.rates / 2)
    assert is_of_map(log, small_map) and not is_of_map(log, revised)
    elsewhere = dataclasses.replace(small_map.field, frame=LocalFrame(13.2, 58.3))
    assert is_on_ground_of(log, revised)
    assert not is_on_ground_of(log, dataclasses.replace(small_map, field=elsewhere))


def test_a_newer_format_is_refused(tmp_path):
    (path := tmp_path / "new.jsonl").write_text(VERSION_1.read_text().replace('n":1', 'n":3'))
    with pytest.raises(InputError, match="version 3"):
        LogReader(path)
