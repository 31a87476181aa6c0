"""CAN frames with J1939 identifiers, and the transport protocols that carry long messages.

A frame's text form is that of a serial CAN adapter (slcan). The transport protocol carries up to
1785 bytes, and the extended one carries more.
"""

from __future__ import annotations

import re
from binascii import hexlify, unhexlify
from dataclasses import dataclass, field
from functools import lru_cache

EVERYONE = 0xFF
REMEMBERED_FRAMES = 512
"""Most frames on a bus are repeats, so this many are kept ready in each direction."""

_LINE = re.compile(rb"[Tx]([01][0-9A-Fa-f]{7})([0-8])([0-9A-Fa-f]*)$")

CONTROL, DATA, EXTENDED_CONTROL, EXTENDED_DATA = 0xEC00, 0xEB00, 0xC800, 0xC700
PGNS = (CONTROL, DATA, EXTENDED_CONTROL, EXTENDED_DATA)
MAX_MESSAGE_BYTES = 1_000_000
WINDOW = 16
PACKET_TIMEOUT_S, ANSWER_TIMEOUT_S = 0.75, 1.25

_RTS, _CTS, _DONE, _ABORT = 0x10, 0x11, 0x13, 0xFF
_EXTENDED_RTS, _EXTENDED_CTS, _OFFSET, _EXTENDED_DONE = 0x14, 0x15, 0x16, 0x17
_NO_RESOURCES, _TIMED_OUT, _BAD_SEQUENCE = 2, 3, 7
# A sender waits longer than this for its answer before it asks again.
_DOUBLED_S = 0.2


@dataclass(slots=True, init=False)
class Frame:
    """A frame with a 29-bit identifier. It is never changed, since repeats of it are shared.

    Attributes:
        source: The sender's address.
        pgn: The parameter group's number.
        destination: The address that it is for.
    """

    identifier: int
    data: bytes
    source: int
    pgn: int
    destination: int

    def __init__(self, identifier: int, data: bytes) -> None:
        self.identifier, self.data, self.source = identifier, data, identifier & 0xFF
        group = identifier >> 8 & 0x3FFFF
        if group & 0xFF00 >= 0xF000:
            self.pgn, self.destination = group, EVERYONE
        else:
            self.pgn, self.destination = group & 0x3FF00, group & 0xFF

    @classmethod
    def of(cls, priority: int, pgn: int, destination: int, source: int, data: bytes) -> Frame:
        """A frame padded to 8 bytes. Groups from 0xF000 up have no destination."""
        group = pgn if pgn >= 0xF000 else pgn | destination
        return cls(priority << 26 | group << 8 | source, data.ljust(8, b"\xff"))

    @staticmethod
    @lru_cache(REMEMBERED_FRAMES)
    def from_line(line: bytes) -> Frame | None:
        """The frame at the end of an slcan line, if there is one. A time stamp may follow it."""
        if not (match := _LINE.search(line)):
            return None
        identifier, size, data = match.groups()
        if len(data) - 2 * int(size) not in (0, 4):
            return None
        return Frame(int(identifier, 16), unhexlify(data)[: int(size)])

    @property
    def line(self) -> bytes:
        """This frame as an slcan line."""
        return b"T%08X%d%s\r" % (self.identifier, len(self.data), hexlify(self.data).upper())


@dataclass
class _Session:
    source: int
    extended: bool
    size: int
    pgn: bytes
    window: int
    opened_s: float
    deadline_s: float = 0.0
    data: bytearray = field(default_factory=bytearray)
    # In packets: where this window ends, and where its sequence numbers count from.
    window_end: int = 0
    offset: int = 0

    @property
    def packets(self) -> int:
        return len(self.data) // 7

    @property
    def all_packets(self) -> int:
        return (self.size + 6) // 7


class Transport:
    """Reassembles messages sent to `address`, and appends its answers to `outbox`."""

    def __init__(self, address: int, outbox: list[Frame]) -> None:
        self._address, self._outbox = address, outbox
        self.sessions: dict[int, _Session] = {}

    def receive(self, frame: Frame, now_s: float) -> tuple[int, bytes] | None:
        """Take a transport frame. Returns the PGN and the message that it completes."""
        extended = frame.pgn in (EXTENDED_CONTROL, EXTENDED_DATA)
        session = self.sessions.get(frame.source)
        if frame.pgn in (DATA, EXTENDED_DATA):
            if session and session.extended == extended:
                return self._packet(session, frame.data, now_s)
        elif frame.data[0] == (_EXTENDED_RTS if extended else _RTS):
            self._open(frame, extended, now_s)
        elif session and frame.data[0] == _ABORT:
            del self.sessions[frame.source]
        elif session and extended and frame.data[0] == _OFFSET:
            session.offset = int.from_bytes(frame.data[2:5], "little")
            session.window_end = session.offset + frame.data[1]
        return None

    def expire(self, now_s: float) -> None:
        """Abort transfers whose sender has gone quiet."""
        for session in [s for s in self.sessions.values() if now_s > s.deadline_s]:
            self._abort(session, _TIMED_OUT)

    def _open(self, frame: Frame, extended: bool, now_s: float) -> None:
        data = frame.data
        size = int.from_bytes(data[1:5] if extended else data[1:3], "little")
        window = WINDOW if extended else min(WINDOW, data[4] or WINDOW)
        session = _Session(frame.source, extended, size, data[5:8], window, now_s)
        # AgIsoStack++ sometimes asks twice at once, and gives up for 7 s if both are answered.
        last = self.sessions.get(frame.source)
        is_fresh = last and not last.data and now_s < last.opened_s + _DOUBLED_S
        if last and is_fresh and (last.extended, last.size) == (extended, size):
            return
        self.sessions[frame.source] = session
        if 0 < size <= (MAX_MESSAGE_BYTES if extended else 1785):
            self._clear_to_send(session, now_s)
        else:
            self._abort(session, _NO_RESOURCES)

    def _packet(self, session: _Session, data: bytes, now_s: float) -> tuple[int, bytes] | None:
        if session.offset + data[0] != session.packets + 1:
            self._abort(session, _BAD_SEQUENCE)
            return None
        session.data += data[1:]
        session.deadline_s = now_s + PACKET_TIMEOUT_S
        if session.packets < session.all_packets:
            if session.packets >= session.window_end:
                self._clear_to_send(session, now_s)
            return None
        del self.sessions[session.source]
        if session.extended:
            self._answer(session, bytes([_EXTENDED_DONE]) + session.size.to_bytes(4, "little"))
        else:
            size = session.size.to_bytes(2, "little")
            self._answer(session, bytes([_DONE, *size, session.packets, 0xFF]))
        return int.from_bytes(session.pgn, "little"), bytes(session.data[: session.size])

    def _clear_to_send(self, session: _Session, now_s: float) -> None:
        count, first = min(session.window, session.all_packets - session.packets), session.packets
        session.window_end, session.deadline_s = first + count, now_s + ANSWER_TIMEOUT_S
        if session.extended:
            self._answer(session, bytes([_EXTENDED_CTS, count]) + (first + 1).to_bytes(3, "little"))
        else:
            self._answer(session, bytes([_CTS, count, first + 1, 0xFF, 0xFF]))

    def _abort(self, session: _Session, reason: int) -> None:
        del self.sessions[session.source]
        self._answer(session, bytes([_ABORT, reason, 0xFF, 0xFF, 0xFF]))

    def _answer(self, session: _Session, start: bytes) -> None:
        pgn = EXTENDED_CONTROL if session.extended else CONTROL
        self._outbox.append(Frame.of(7, pgn, session.source, self._address, start + session.pgn))
