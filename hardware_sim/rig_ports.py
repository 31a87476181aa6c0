"""The rig's ends of its links: TCP and UDP on loopback, and pseudo-terminals."""

from __future__ import annotations

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from hardware_sim.devices.aog_rc import AogRcUdpDevice

if sys.platform != "win32":
    import termios
    import tty

_READ_BYTES = 4096
_FEEDBACK_BYTES = 15


class RigPort(Protocol):
    """The rig's end of a connection. It never blocks: unread bytes are lost, as on a wire."""

    name: str

    def waitables(self) -> list[int]:
        """The descriptors on which something can arrive."""

    def read(self) -> bytes:
        """What has arrived."""

    def write(self, data: bytes) -> None:
        """Send bytes."""

    def plug(self, plugged: bool) -> None:
        """Make the port vanish, or come back under the same name."""

    def is_set_to(self, baud: int, stop_bits: int) -> bool:
        """Whether the other end chose this line speed, as far as can be told."""

    def close(self) -> None:
        """Close the port."""


class SocketPort:
    """A loopback socket that serves its newest client."""

    def __init__(self) -> None:
        self._number = 0
        self._server: socket.socket | None = None
        self._client: socket.socket | None = None
        self.plug(True)
        self.name = f"socket://127.0.0.1:{self._number}"

    def waitables(self) -> list[int]:
        """The listener, and the client if there is one."""
        return [end.fileno() for end in (self._server, self._client) if end]

    def read(self) -> bytes:
        """Let a new client in, and return what has arrived."""
        with suppress(OSError):
            if self._server:
                client, _ = self._server.accept()
                self._hang_up()
                self._client = client
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            if self._client and (data := self._client.recv(_READ_BYTES)):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self._hang_up()
        return b""

    def write(self, data: bytes) -> None:
        """Send to the client, if there is one."""
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def plug(self, plugged: bool) -> None:
        """Stop listening, or start again."""
        if not plugged:
            self.close()
        elif not self._server:
            self._server = socket.create_server(("127.0.0.1", self._number))
            self._server.setblocking(False)
            self._number = self._server.getsockname()[1]

    def is_set_to(self, baud: int, stop_bits: int) -> bool:
        """A socket has no line speed."""
        return True

    def close(self) -> None:
        """Hang up, and stop listening."""
        self._hang_up()
        if self._server:
            self._server.close()
            self._server = None

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None


class DatagramPort:
    """The UDP port of AOG_RC modules, on loopback. Both ends get free ports, not the usual ones."""

    def __init__(self) -> None:
        self._socket, self._plugged = socket.socket(type=socket.SOCK_DGRAM), True
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        with socket.socket(type=socket.SOCK_DGRAM) as host:
            host.bind(("127.0.0.1", 0))
            self._host = host.getsockname()
        self.name = f"udp://127.0.0.1:{self._socket.getsockname()[1]}?listen={self._host[1]}"

    def waitables(self) -> list[int]:
        """The socket."""
        return [self._socket.fileno()]

    def read(self) -> bytes:
        """The first frame of each datagram, since the firmware reads no further."""
        frames = b""
        with suppress(OSError):
            while True:
                datagram = self._socket.recv(_READ_BYTES)
                size = AogRcUdpDevice.lengths.get(datagram[:2], 0)
                frames += datagram[:size] if self._plugged and len(datagram) >= size else b""
        return frames

    def write(self, data: bytes) -> None:
        """Send each frame of feedback as a datagram."""
        with suppress(OSError):
            for at in range(0, len(data) * self._plugged, _FEEDBACK_BYTES):
                self._socket.sendto(data[at : at + _FEEDBACK_BYTES], self._host)

    def plug(self, plugged: bool) -> None:
        """Drop every datagram, or pass them again."""
        self._plugged = plugged

    def is_set_to(self, baud: int, stop_bits: int) -> bool:
        """A socket has no line speed."""
        return True

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()


class TerminalPort:
    """A pseudo-terminal. Only behind a `link` does it keep its name when it is plugged in again."""

    def __init__(self, link: Path | None = None) -> None:
        self._link = link
        self._ends: list[int] = []
        self.plug(True)
        self.name = str(link or os.ttyname(self._ends[1]))

    def waitables(self) -> list[int]:
        """The master end."""
        return self._ends[:1]

    def read(self) -> bytes:
        """What has arrived."""
        try:
            return os.read(self._ends[0], _READ_BYTES) if self._ends else b""
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        """Send what the terminal's buffer has room for."""
        if self._ends:
            with suppress(BlockingIOError):
                os.write(self._ends[0], data)

    def plug(self, plugged: bool) -> None:
        """Close the terminal, or open a new one."""
        if not plugged:
            self.close()
        elif not self._ends:
            # The far end stays open here too, or reads would fail between two clients.
            self._ends = list(os.openpty())
            tty.setraw(self._ends[1])
            os.set_blocking(self._ends[0], False)
            if self._link:
                self._link.symlink_to(os.ttyname(self._ends[1]))

    def is_set_to(self, baud: int, stop_bits: int) -> bool:
        """A pseudo-terminal remembers these settings, though it ignores them."""
        if not self._ends:
            return True
        _, _, flags, _, _, speed, _ = termios.tcgetattr(self._ends[1])
        right_speed = speed == getattr(termios, f"B{baud}", speed)
        return right_speed and bool(flags & termios.CSTOPB) == (stop_bits == 2)

    def close(self) -> None:
        """Close both ends, and remove the link."""
        while self._ends:
            os.close(self._ends.pop())
        if self._link:
            self._link.unlink(missing_ok=True)
