"""Single key presses from a terminal, on POSIX and Windows."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator

Keys = Callable[[float], str]
"""Waits at most so many seconds, and returns what was typed."""


def no_keys(wait_s: float) -> str:
    """For when there is no keyboard."""
    time.sleep(wait_s)
    return ""


if sys.platform == "win32":
    import msvcrt

    @contextlib.contextmanager
    def keyboard() -> Iterator[Keys]:
        """Keys as they are pressed, without echo."""

        def keys(wait_s: float) -> str:
            deadline_s = time.monotonic() + wait_s
            while not msvcrt.kbhit() and time.monotonic() < deadline_s:
                time.sleep(0.01)
            key = msvcrt.getwch() if msvcrt.kbhit() else ""
            # An arrow key comes as a prefix and a letter, which must not count as that letter.
            return msvcrt.getwch()[:0] if key in ("\x00", "\xe0") else key

        yield keys if sys.stdin and sys.stdin.isatty() else no_keys

else:
    import select
    import termios
    import tty

    @contextlib.contextmanager
    def keyboard() -> Iterator[Keys]:
        """Keys as they are pressed, without echo."""
        if not _owns_terminal():
            yield no_keys
            return
        terminal = sys.stdin.fileno()

        def keys(wait_s: float) -> str:
            if not select.select([terminal], [], [], wait_s)[0]:
                return ""
            typed = os.read(terminal, 64).decode(errors="ignore") or no_keys(wait_s)
            # The letters in a function key's escape sequence are not key presses.
            return typed.partition("\x1b")[0]

        before = termios.tcgetattr(terminal)
        tty.setcbreak(terminal)
        try:
            yield keys
        finally:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSANOW, before)

    def _owns_terminal() -> bool:
        if not (sys.stdin and sys.stdin.isatty()):
            return False
        try:
            # A background job that touches the terminal is suspended, with the boom still on.
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:
            return True  # It is not the controlling terminal, so there is no job control.
