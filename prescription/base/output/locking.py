"""A lock between runs. The system holds it for the process, so a killed run leaves none stuck.

Unlike the usual libraries' locks, its file is removed afterwards, so that a stick stays clean.
"""

from __future__ import annotations

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_POLL_S = 0.02
_IS_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK, errno.ENOENT, errno.ESTALE)

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        with suppress(OSError):  # Refused while the next run has it open, which then removes it.
            path.unlink()

else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


class BusyError(OSError):
    """Another run holds the lock."""


@contextmanager
def lock(path: Path, wait_s: float = 0.0) -> Iterator[bool]:
    """Hold the lock of this name. It yields False on a disk that has no locks, and goes on.

    Raises:
        BusyError: Another run still held it after `wait_s`.
    """
    deadline = time.monotonic() + wait_s
    while (taken := _try(path)) is None:
        if time.monotonic() >= deadline:
            raise BusyError(errno.EBUSY, "Another weedrx command is writing there")
        time.sleep(_POLL_S)
    descriptor, is_locked = taken
    try:
        yield is_locked
    finally:
        _release(descriptor, path)


def _try(path: Path) -> tuple[int, bool] | None:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    try:
        _take(descriptor)
        # Its last holder may have removed the file between our opening and locking it. Windows
        # lets nobody remove an open file.
        if sys.platform == "win32" or os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor, True
    except OSError as error:
        if error.errno not in _IS_TAKEN:
            return descriptor, False
    os.close(descriptor)
    return None
