"""Serial ports and CAN buses as streams of bytes, and the threads that keep a link open."""

from __future__ import annotations

import contextlib
import errno
import math
import queue
import socket
import threading
import time
from collections.abc import Callable
from typing import Protocol

import serial

from controller.consoles.base import Lines
from controller.consoles.isobus.transport import Frame
from prescription.base.errors import InputError

CAN_PREFIX, SLCAN_PREFIX = "can:", "slcan:"
CAN_BITRATE, SLCAN_BAUD = 250_000, 115_200
READ_WAIT_S, WRITE_WAIT_S, REOPEN_EVERY_S = 0.05, 0.1, 0.25
BLOCKED_S = 0.5
"""A link on which a write has waited this long has failed."""
MOST_AT_ONCE = 16_384

_LONGEST_DRAIN_S = 0.5
_SET_UP_EVERY_S = 0.5
# A board that restarts whenever its port opens must get ever longer to boot, up to this factor.
_MOST_PATIENCE = 4
_BEL = b"\x07"
_BUSY = (errno.EAGAIN, errno.EBUSY, errno.EADDRINUSE)
# pyserial passes on Windows' error only as text, in the user's language but for its number.
_WINDOWS_BUSY = "PermissionError(13,"


class Link(Protocol):
    """An open connection. Any exception from it means that it has failed."""

    def read(self) -> bytes:
        """Whatever has come, waiting at most `READ_WAIT_S` for the first of it."""

    def write(self, data: bytes) -> None:
        """Send, waiting at most `WRITE_WAIT_S` for room."""

    def close(self) -> None:
        """Let what was written drain, and close."""


class SerialLink:
    """Anything that `serial.serial_for_url` opens. It is locked before anything is written."""

    def __init__(self, url: str, baud: int, stop_bits: int = 1) -> None:
        self._port = serial.serial_for_url(
            url,
            baudrate=baud,
            stopbits=stop_bits,
            timeout=READ_WAIT_S,
            write_timeout=WRITE_WAIT_S,
            exclusive=True,
        )
        self._most_unsent = max(BLOCKED_S * baud / 10, 256)
        self._is_socket = url.lower().startswith("socket://")
        if isinstance(connection := getattr(self._port, "_socket", None), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def read(self) -> bytes:
        """Return the bytes that have arrived."""
        data = bytearray(self._port.read(1))
        if data and self._is_socket:
            # It never reports more than one waiting byte, and asking for each is slow.
            self._port.timeout = 0
            data += self._port.read(MOST_AT_ONCE)
            self._port.timeout = READ_WAIT_S
            return bytes(data)
        while data and len(data) < MOST_AT_ONCE and (waiting := self._port.in_waiting):
            data += self._port.read(waiting)
        return bytes(data)

    def write(self, data: bytes) -> None:
        """Send bytes, unless earlier ones are stuck in the system's buffer."""
        if self._unsent() > self._most_unsent:
            raise serial.SerialTimeoutException("the line does not drain")
        self._port.write(data)

    def close(self) -> None:
        """Close the port. The system's own wait for it to drain has no useful limit."""
        with contextlib.suppress(Exception):
            deadline_s = time.monotonic() + _LONGEST_DRAIN_S
            while self._unsent() and time.monotonic() < deadline_s:
                time.sleep(0.01)
            if self._unsent():
                self._port.reset_output_buffer()
        self._port.close()

    def _unsent(self) -> int:
        return int(getattr(self._port, "out_waiting", 0))


class SlcanLink:
    """A serial CAN adapter. Only whole frames are passed on, as slcan lines."""

    def __init__(self, url: str, baud: int) -> None:
        self._serial, self._lines = SerialLink(url, baud), Lines()
        self._writing = threading.Lock()
        self._is_open = False
        try:
            self._set_up(b"C\r")
        except Exception:
            self._serial.close()
            raise

    def read(self) -> bytes:
        """The frames that have arrived."""
        data = self._serial.read()
        is_settled = time.monotonic() > self._set_up_s + _SET_UP_EVERY_S
        if _BEL in data and self._is_open and is_settled:
            raise OSError("the adapter has refused a frame")
        lines = self._lines.feed(data.replace(_BEL, b"\r"))
        frames = [frame.line for frame in map(Frame.from_line, lines) if frame]
        self._is_open |= bool(frames)
        if is_settled and not self._is_open:
            self._set_up()  # An adapter that restarts when its port opens has missed the first.
        return b"".join(frames)

    def write(self, data: bytes) -> None:
        """Send frames."""
        with self._writing:
            self._serial.write(data)

    def close(self) -> None:
        """Close the channel once the last frames have had time to reach the bus."""
        with contextlib.suppress(Exception):
            time.sleep(WRITE_WAIT_S)
            self._serial.write(b"C\r")
        self._serial.close()

    def _set_up(self, first: bytes = b"") -> None:
        """Choose 250 kbit/s and open the channel. An open channel refuses both, and stays open."""
        self._set_up_s = time.monotonic()
        self.write(first + b"S5\rO\r")


class CanLink:
    """A python-can bus named `can:INTERFACE:CHANNEL`, carrying frames as slcan lines."""

    def __init__(self, name: str) -> None:
        import can

        self._can, self._lines = can, Lines()
        interface, _, channel = name.removeprefix(CAN_PREFIX).partition(":")
        self._bus = can.Bus(channel, interface, ignore_config=True, bitrate=CAN_BITRATE)

    def read(self) -> bytes:
        """The next frame."""
        message = self._bus.recv(READ_WAIT_S)
        if message is None or not message.is_extended_id or message.is_error_frame:
            return b""
        return Frame(message.arbitration_id, bytes(message.data[:8])).line

    def write(self, data: bytes) -> None:
        """Send frames. SocketCAN queues only ten by default, and refuses more without waiting."""
        for frame in filter(None, map(Frame.from_line, self._lines.feed(data))):
            message = self._can.Message(arbitration_id=frame.identifier, data=frame.data)
            deadline_s = time.monotonic() + WRITE_WAIT_S
            while True:
                try:
                    self._bus.send(message, WRITE_WAIT_S)
                    break
                except self._can.CanOperationError:
                    # Each driver has its own code for a full queue, so all errors are tried again.
                    if time.monotonic() > deadline_s:
                        raise
                    time.sleep(0.001)

    def close(self) -> None:
        """Close the bus once the last frames have had time to reach it."""
        time.sleep(WRITE_WAIT_S)
        self._bus.shutdown()


def shares_adapter(gps: str, console: str) -> bool:
    """Whether the receiver and the console are on one port, as they may be on a CAN bus."""
    return adapter_port(gps) == adapter_port(console)


def adapter_port(name: str) -> str:
    """A CAN bus's name without the prefix that marks a serial adapter, if it has one."""
    return name.removeprefix(CAN_PREFIX + SLCAN_PREFIX).removeprefix(SLCAN_PREFIX)


def open_bus(name: str, baud: int = SLCAN_BAUD) -> Link:
    """Open `can:INTERFACE:CHANNEL`, or else the port of a serial adapter."""
    name = adapter_port(name)
    return CanLink(name) if name.startswith(CAN_PREFIX) else SlcanLink(name, baud)


def open_or_explain(open_link: Callable[[], Link], name: str, setting: str) -> Link:
    """Open a link for the first time, or raise `InputError` with the likely remedy."""
    try:
        return open_link()
    except InputError:
        raise
    except Exception as error:
        first: BaseException = error
        while inner := first.__cause__ or first.__context__:
            first = inner  # The libraries wrap the operating system's error in their own.
        number = getattr(first, "errno", None)
        if number in _BUSY or _WINDOWS_BUSY in str(error):
            advice = "Another program has it open."
        elif "://" in name:
            scheme = name.partition("://")[0]
            advice = f"Check the address, as in {scheme}://HOST:PORT, and that the other end runs."
        elif number == errno.EACCES:
            advice = "On Linux, join the group that owns it (usually dialout)."
        else:
            advice = "`weedrx gps` lists this computer's ports."
        cause = (getattr(first, "strerror", None) or str(error)).rstrip(".")
        raise InputError(
            "Cannot open {name}: {cause}. {advice}", setting, name=name, cause=cause, advice=advice
        ) from error


class _Sender:
    """Writes to one link from a thread of its own, since a driver may block without limit."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._busy_since_s, self._raised = math.inf, False
        self._waiting: queue.SimpleQueue[tuple[bytes, float] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="weedrx sender", daemon=True)
        self._thread.start()

    @property
    def failed(self) -> bool:
        return self._raised or time.monotonic() - self._busy_since_s > BLOCKED_S

    def write(self, data: bytes) -> None:
        self._waiting.put((data, time.monotonic()))

    def close(self, *, drain: bool) -> None:
        self._raised |= not drain
        self._waiting.put(None)
        self._thread.join(BLOCKED_S if drain else WRITE_WAIT_S)
        self._raised = True
        with contextlib.suppress(Exception):
            self.link.close()

    def _run(self) -> None:
        while item := self._waiting.get():
            data, self._busy_since_s = item
            try:
                if self.failed:  # An old command is a wrong one.
                    raise TimeoutError
                self.link.write(data)
            except Exception:
                self._raised = True
                return
            self._busy_since_s = math.inf


class Port:
    """A link that threads of its own read and write, and reopen if it fails, blocks or is silent.

    The callbacks run on the reading thread. Drivers raise many kinds of error when a cable is
    pulled, some of which are not even `OSError`, so all count alike.

    Args:
        link: The open link.
        reopen: Opens it again.
        on_data: Takes what has been read.
        on_plug: Told False when the link has failed, and True whenever it has been opened again.
        silent_s: The silence after which the link is opened again, in case it is dead.
        is_missed: Whether its silence matters now.
    """

    def __init__(
        self,
        link: Link,
        reopen: Callable[[], Link],
        *,
        on_data: Callable[[bytes], None],
        on_plug: Callable[[bool], None],
        silent_s: float = math.inf,
        is_missed: Callable[[], bool] = lambda: True,
    ) -> None:
        self._sender: _Sender | None = _Sender(link)
        self._reopen, self._on_data, self._on_plug = reopen, on_data, on_plug
        self._silent_s, self._is_missed, self._patience = silent_s, is_missed, 1
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="weedrx port", daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        """Send if the link is up. This never blocks, and nothing is kept for a later link."""
        if data and (sender := self._sender):
            sender.write(data)

    def close(self) -> None:
        """Send what waits, stop the threads and close the link."""
        self._closing.set()
        self._thread.join(2.0)

    def _run(self) -> None:
        while sender := self._sender:
            has_failed = self._read_while_alive(sender)
            self._sender = None
            if has_failed:
                self._on_plug(False)
            sender.close(drain=not has_failed)
            while not (self._sender or self._closing.wait(REOPEN_EVERY_S)):
                try:
                    self._sender = _Sender(self._reopen())
                except Exception:
                    self._on_plug(False)
                else:
                    self._on_plug(True)

    def _read_while_alive(self, sender: _Sender) -> bool:
        """Read until the link has failed (True), or has fallen silent or is to close (False)."""
        heard_s = time.monotonic()
        while not self._closing.is_set():
            try:
                data = sender.link.read()
            except Exception:
                return True
            if data:
                heard_s, self._patience = time.monotonic(), 1
                self._on_data(data)
            if sender.failed:
                return True
            if time.monotonic() - heard_s > self._patience * self._silent_s and self._is_missed():
                self._patience = min(2 * self._patience, _MOST_PATIENCE)
                return False
        return False
