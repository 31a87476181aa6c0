"""What the controller needs of the computer: to stay awake, warn of its end, and run one copy."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from prescription.base.errors import InputError

# Ctrl-Z is among them: a suspended controller would leave the boom spraying.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_TAKEN = (errno.EADDRINUSE, errno.EAGAIN, errno.EACCES)
_PSEUDO_TERMINALS = "/dev/pts/"
_INHIBITORS = {
    "darwin": "caffeinate -dis",
    "linux": "systemd-inhibit --what=idle:sleep:handle-lid-switch --who=weedrx --why=Spraying",
}

if sys.platform == "win32":
    import ctypes
    import msvcrt

    _CONTINUOUS, _SYSTEM_REQUIRED, _DISPLAY_REQUIRED = 0x80000000, 0x1, 0x2
    _CLOSE_LOG_OFF_AND_SHUTDOWN = (2, 5, 6)
    _CLOSING_TAKES_S = 4.8  # Windows ends the process after 5 s.

    def now_s() -> float:
        """Seconds on a steady clock that runs on through sleep."""
        return time.perf_counter()  # time.monotonic ticks only every 16 ms.

    @contextlib.contextmanager
    def kept_awake() -> Iterator[Callable[[], bool]]:
        """Keep the computer and its screen on. Gives a function that says whether that holds."""
        set_state = ctypes.WinDLL("kernel32").SetThreadExecutionState
        set_state.argtypes, set_state.restype = [ctypes.c_uint32], ctypes.c_uint32
        is_held = bool(set_state(_CONTINUOUS | _SYSTEM_REQUIRED | _DISPLAY_REQUIRED))
        try:
            yield lambda: is_held
        finally:
            set_state(_CONTINUOUS)

    @contextlib.contextmanager
    def _stopping_on_close(stop: Callable[[], None]) -> Iterator[None]:
        """Windows ends the process as soon as a handler returns, so this one waits for the end."""
        ended = threading.Event()

        def handle(event: int) -> bool:
            if event not in _CLOSE_LOG_OFF_AND_SHUTDOWN:
                return False
            stop()
            ended.wait(_CLOSING_TAKES_S)
            return True

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)(handle)
        set_handler = ctypes.WinDLL("kernel32").SetConsoleCtrlHandler
        set_handler(handler, True)
        try:
            yield
        finally:
            ended.set()
            set_handler(handler, False)

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    _CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)

    def now_s() -> float:
        """Seconds on a steady clock that runs on through sleep, as time.monotonic does not."""
        return time.clock_gettime(_CLOCK)

    @contextlib.contextmanager
    def kept_awake() -> Iterator[Callable[[], bool]]:
        """Keep the computer and its screen on. Gives a function that says whether that holds."""
        try:
            # `cat` ends when its pipe closes, so the hold ends even if this process is killed.
            holder = subprocess.Popen(
                [*_INHIBITORS[sys.platform].split(), "cat"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except (KeyError, OSError):
            holder = None
        try:
            yield lambda: holder is not None and holder.poll() is None
        finally:
            if holder:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    holder.communicate(timeout=0.5)
                holder.kill()
                holder.wait()

    def _stopping_on_close(stop: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()  # A closed window sends SIGHUP.

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` in place of ending at a signal, or when the program's window is closed."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)  # Started with nohup.
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers if is_main}
    try:
        with _stopping_on_close(stop):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def sole_driver_of(port: str) -> Iterator[None]:
    """Refuse to run if another weedrx on this computer drives the console on `port`.

    A CAN bus or a socket has no lock of its own, and a serial port has none while it is reopened.
    """
    path = os.path.realpath(port) if port.startswith("/") else port.upper()
    if path.startswith(_PSEUDO_TERMINALS):  # Their names are soon given to others.
        with contextlib.suppress(OSError):
            path += str(Path(path).stat().st_ctime_ns)
    name = "weedrx-" + hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
    with contextlib.ExitStack() as stack:
        try:
            if sys.platform == "linux":  # A service has a /tmp of its own, but shares these names.
                stack.enter_context(socket.socket(socket.AF_UNIX)).bind("\0" + name)
            else:
                file = stack.enter_context(Path(tempfile.gettempdir(), f"{name}.lock").open("ab"))
                _lock(file.fileno())
        except OSError as error:
            if error.errno in _TAKEN:  # A computer that offers no lock must still spray.
                raise InputError(
                    "Another weedrx is already driving {port}, and has been left alone. Stop that "
                    "one first; it may be running as a service.",
                    "console",
                    port=port,
                ) from error
        yield
