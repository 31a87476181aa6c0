"""The loop that joins a trial with water to the console's port and a clock."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
from collections.abc import Callable
from functools import partial

from controller.computer import kept_awake, now_s, sole_driver_of, stopping_on_signals
from controller.ports import Port, adapter_port, open_or_explain
from controller.settings import Settings
from controller.water_findings import Findings
from controller.water_trial import POLL_EVERY_S, Question, WaterTrial
from controller.wiring import open_console


def run_trial(
    trial: WaterTrial,
    settings: Settings,
    console: str,
    *,
    ask: Callable[[Question], str],
    tell: Callable[[str], None],
) -> Findings:
    """Run a trial to its end, which is always all off. Ctrl-C and the end of input stop it.

    `ask` and `tell` run on this thread, and may block: the console is served from another.
    """
    loop = _Loop(trial)
    reopen = partial(open_console, console, settings)
    may_interrupt = False

    def stop() -> None:
        nonlocal may_interrupt
        loop.inbox.put(trial.stop)
        # Only an exception ends the wait for an answer, and none may cut short the ending.
        if may_interrupt and threading.current_thread() is threading.main_thread():
            may_interrupt = False
            raise KeyboardInterrupt

    with sole_driver_of(adapter_port(console)), stopping_on_signals(stop), kept_awake():
        port = Port(
            open_or_explain(reopen, console, "console"),
            reopen,
            on_data=lambda data: loop.inbox.put(partial(trial.receive, data, now_s())),
            on_plug=lambda plugged: loop.inbox.put(partial(trial.plug, plugged)),
        )
        thread = threading.Thread(target=loop.run, args=[port], name="weedrx check")
        thread.start()
        try:
            with contextlib.suppress(KeyboardInterrupt, EOFError):
                may_interrupt = True
                loop.converse(ask, tell)
        finally:
            may_interrupt = False
            loop.inbox.put(trial.stop)
            thread.join()
            port.close()
    if loop.failure:
        raise loop.failure
    return trial.findings


class _Loop:
    """Only `run` touches the trial. Orders reach it by `inbox`, and words leave by an outbox."""

    def __init__(self, trial: WaterTrial) -> None:
        self.inbox: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.failure: Exception | None = None
        self._trial = trial
        self._outbox: queue.SimpleQueue[Question | str | None] = queue.SimpleQueue()
        self._asked: Question | None = None

    def converse(self, ask: Callable[[Question], str], tell: Callable[[str], None]) -> None:
        while True:
            try:
                item = self._outbox.get(timeout=0.2)  # Windows cannot interrupt an endless wait.
            except queue.Empty:
                continue
            if item is None:
                return
            if isinstance(item, Question):
                self.inbox.put(partial(self._answer, ask(item)))
            else:
                tell(item)

    def run(self, port: Port) -> None:
        trial = self._trial
        try:
            while not trial.finished:
                with contextlib.suppress(queue.Empty):
                    self.inbox.get(timeout=POLL_EVERY_S)()
                port.write(trial.poll(now_s()))
                while trial.news:
                    self._outbox.put(trial.news.popleft())
                if trial.question and trial.question is not self._asked:
                    self._asked = trial.question
                    self._outbox.put(trial.question)
        except Exception as error:
            self.failure = error
            for frame, pause_s in trial.emergency_stop():
                port.write(frame)
                time.sleep(pause_s)
        finally:
            self._outbox.put(None)

    def _answer(self, typed: str) -> None:
        if not self._trial.answer(typed):
            self._asked = None
