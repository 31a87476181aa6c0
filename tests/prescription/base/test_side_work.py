"""Work in a second process: its order, its errors and its end."""

import os

import pytest

from prescription.base import side_work
from prescription.base.errors import WeedrxError
from prescription.base.side_work import Resident, SideWork


@pytest.fixture
def side(monkeypatch):
    monkeypatch.setattr(side_work, "usable_cores", lambda: 2)
    monkeypatch.setattr(side_work.multiprocessing, "parent_process", lambda: None)
    with SideWork(allowed=True) as side:
        side.start()
        yield side


def test_work_keeps_its_order_and_errors_and_a_death_are_raised(side):
    pids, counts, item, kept = [], [], [], Resident(side, list)
    side.do(os.getpid, then=pids.append)
    for number in range(100):
        item[:] = [number]
        kept.tell(list.extend, item)
        kept.tell(len, then=counts.append)
    assert kept.ask(list.copy) == list(range(100))
    assert counts == list(range(1, 101))
    assert pids != [os.getpid()]
    with pytest.raises(ValueError, match="not in list"):
        kept.ask(list.index, "absent")
    with pytest.raises(WeedrxError, match="second process died"):
        Resident(side, int, 1).ask(os._exit)


def test_items_that_are_made_ahead_come_once_and_in_order(side):
    assert list(side.ahead(range, 30_500)) == list(range(30_500))
    assert list(side.ahead(range, 0)) == []


@pytest.mark.parametrize(
    ("allowed", "cores", "parent"), [(False, 2, None), (True, 1, None), (True, 2, "a pool")]
)
def test_work_stays_here_unless_a_core_is_free_for_it(monkeypatch, allowed, cores, parent):
    monkeypatch.setattr(side_work, "usable_cores", lambda: cores)
    monkeypatch.setattr(side_work.multiprocessing, "parent_process", lambda: parent)
    pids = []
    with SideWork(allowed=allowed) as side:
        side.start()
        side.do(os.getpid, then=pids.append)
    assert pids == [os.getpid()]
