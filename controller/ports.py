"""The only module that touches hardware: serial ports and CAN buses, as streams of bytes."""

from __future__ import annotations

import contextlib
import socket
import threading
from collections.abc import Callable
from typing import Protocol

import serial

from controller.consoles.base import Lines
from controller.consoles.isobus.transport import Frame
from prescription.base.errors import InputError

CAN_PREFIX = "can:"
CAN_BITRATE = 250_000
READ_WAIT_S, WRITE_WAIT_S, REOPEN_EVERY_S = 0.05, 0.1, 0.25

_MOST_AT_ONCE = 16_384


class Link(Protocol):
    """An open connection. Any exception from it means that it has failed."""

    def read(self) -> bytes:
        """Whatever has come, waiting at most `READ_WAIT_S` for the first of it."""

    def write(self, data: bytes) -> None:
        """Send, waiting at most `WRITE_WAIT_S` for room."""

    def close(self) -> None:
        """Let what was written drain, and close."""


class SerialLink:
    """Anything that `serial.serial_for_url` opens."""

    def __init__(self, url: str, baud: int, stop_bits: int = 1) -> None:
        self._port = serial.serial_for_url(
            url,
            baudrate=baud,
            stopbits=stop_bits,
            timeout=READ_WAIT_S,
            write_timeout=WRITE_WAIT_S,
            exclusive=True,
        )
        _send_promptly(self._port)

    def read(self) -> bytes:
        """Return the bytes that have arrived."""
        data = bytearray(self._port.read(1))
        # A socket:// port never reports more than one waiting byte.
        while data and len(data) < _MOST_AT_ONCE and (waiting := self._port.in_waiting):
            data += self._port.read(waiting)
        return bytes(data)

    def write(self, data: bytes) -> None:
        """Send bytes."""
        self._port.write(data)

    def close(self) -> None:
        """Close the port."""
        self._port.close()


class CanLink:
    """A python-can bus, carrying frames as slcan lines.

    `name` is the port of a serial adapter, or `can:INTERFACE:CHANNEL` for any other bus.
    """

    def __init__(self, name: str, baud: int) -> None:
        import can

        self._can, self._lines = can, Lines()
        if name.startswith(CAN_PREFIX):
            interface, _, channel = name.removeprefix(CAN_PREFIX).partition(":")
            self._bus = can.Bus(channel, interface, ignore_config=True, bitrate=CAN_BITRATE)
        else:
            self._bus = can.Bus(
                name,
                "slcan",
                ignore_config=True,
                bitrate=CAN_BITRATE,
                tty_baudrate=baud,
                sleep_after_open=0,
                timeout=READ_WAIT_S / 5,
            )
            _send_promptly(getattr(self._bus, "serialPortOrig", None))

    def read(self) -> bytes:
        """The next frame."""
        try:
            message = self._bus.recv(READ_WAIT_S)
        except (ValueError, IndexError, KeyError):
            return b""  # python-can's answers to a damaged slcan line.
        except self._can.CanOperationError as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
            # It keeps a line that is not ASCII, and would fail on it for ever.
            getattr(self._bus, "_buffer", bytearray()).clear()
            return b""
        if message is None or not message.is_extended_id or message.is_error_frame:
            return b""
        return Frame(message.arbitration_id, bytes(message.data[:8])).line

    def write(self, data: bytes) -> None:
        """Send frames."""
        for frame in filter(None, map(Frame.from_line, self._lines.feed(data))):
            message = self._can.Message(arbitration_id=frame.identifier, data=frame.data)
            self._bus.send(message, WRITE_WAIT_S)

    def close(self) -> None:
        """Close the bus, and an adapter's port even if the adapter has gone."""
        try:
            self._bus.shutdown()
        finally:
            if port := getattr(self._bus, "serialPortOrig", None):
                port.close()


def _send_promptly(port: object) -> None:
    """Stop a socket:// port from holding back small writes."""
    if isinstance(connection := getattr(port, "_socket", None), socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def open_or_explain(open_link: Callable[[], Link], name: str, setting: str) -> Link:
    """Open a link for the first time, or raise `InputError` with the likely remedy."""
    try:
        return open_link()
    except Exception as error:
        cause = _first_cause(error)
        if "Permission denied" in cause:
            advice = "On Linux, join the group that owns it (usually dialout)."
        elif "lock" in str(error) or "Access is denied" in cause:
            advice = "Another program has it open."
        elif "://" in name:
            advice = "Check the address, as in socket://HOST:PORT, and that something listens."
        else:
            advice = "`weedrx gps` lists this computer's ports."
        raise InputError(f"Cannot open {name}: {cause}. {advice}", setting) from error


def _first_cause(error: BaseException) -> str:
    """Return the operating system's message, which the libraries wrap in their own errors."""
    first = error
    while inner := first.__cause__ or first.__context__:
        first = inner
    return (getattr(first, "strerror", None) or str(error)).rstrip(".")


class Port:
    """A link that a thread of its own reads, and reopens whenever it fails.

    The callbacks run on that thread. Drivers raise many kinds of error when a cable is pulled,
    some of which are not even `OSError`, so all count alike.
    """

    def __init__(
        self,
        link: Link,
        reopen: Callable[[], Link],
        *,
        on_data: Callable[[bytes], None],
        on_plug: Callable[[bool], None],
    ) -> None:
        self._link: Link | None = link
        self._reopen, self._on_data, self._on_plug = reopen, on_data, on_plug
        self._failed, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="weedrx port", daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        """Send if the link is up. Commands are never queued, since an old one is a wrong one."""
        if data and (link := self._link) and not self._failed.is_set():
            try:
                link.write(data)
            except Exception:
                self._failed.set()

    def close(self) -> None:
        """Stop the thread and close the link."""
        self._closing.set()
        self._thread.join(2.0)

    def _run(self) -> None:
        while not self._closing.is_set():
            if self._link is None:
                self._try_to_reopen()
                continue
            try:
                if data := self._link.read():
                    self._on_data(data)
            except Exception:
                self._failed.set()
            if self._failed.is_set():
                self._on_plug(False)
                self._drop()
        self._drop()

    def _try_to_reopen(self) -> None:
        if self._closing.wait(REOPEN_EVERY_S):
            return
        with contextlib.suppress(Exception):
            self._link = self._reopen()
            self._failed.clear()
            self._on_plug(True)

    def _drop(self) -> None:
        link, self._link = self._link, None
        if link:
            with contextlib.suppress(Exception):
                link.close()
