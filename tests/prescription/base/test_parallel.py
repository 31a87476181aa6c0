import math
import signal
import time
from types import SimpleNamespace

import pytest

from prescription import WeedrxError
from prescription.base import parallel
from prescription.base.parallel import run_all


def test_a_failure_is_a_result():
    results = dict(run_all(math.sqrt, [4, -1, 9], workers=1))
    assert (results[0], type(results[1]), results[2]) == (2, ValueError, 3)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_process_that_dies_takes_only_its_own_item():
    harmless, fatal = signal.SIGCONT, signal.SIGKILL
    results = dict(run_all(signal.raise_signal, [harmless, fatal, harmless, harmless], workers=2))
    assert isinstance(results.pop(1), WeedrxError)
    assert results == {0: None, 2: None, 3: None}


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    monkeypatch.setattr(parallel, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(parallel, "_on_processes", lambda work, items, workers: workers)
    assert run_all(abs, range(200), workers=128) == 61


def test_a_cluster_that_loses_its_last_worker_fails_what_is_left(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_WAIT_FOR_WORKERS_S", 1)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(1, threads_per_worker=1, processes=False, **local) as cluster:
        results = run_all(time.sleep, [0.2] * 30, scheduler=cluster.scheduler_address)
        assert next(results)[1] is None
        cluster.scale(0)
        rest = dict(results)
    assert len(rest) == 29
    assert any("no workers for 1 s" in str(result) for result in rest.values())
