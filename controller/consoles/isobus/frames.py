"""CAN frames with J1939 identifiers, and their text form on a serial CAN adapter (slcan)."""

from __future__ import annotations

import re
from dataclasses import dataclass

EVERYONE = 0xFF

_LINE = re.compile(rb"[Tx]([01][0-9A-Fa-f]{7})([0-8])((?:[0-9A-Fa-f]{2})*)$")


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame with a 29-bit identifier."""

    identifier: int
    data: bytes

    @classmethod
    def of(cls, priority: int, pgn: int, destination: int, source: int, data: bytes) -> Frame:
        """A frame padded to 8 bytes. Groups from 0xF000 up have no destination."""
        group = pgn if pgn >= 0xF000 else pgn | destination
        return cls(priority << 26 | group << 8 | source, data.ljust(8, b"\xff"))

    @classmethod
    def from_line(cls, line: bytes) -> Frame | None:
        """The frame at the end of an slcan line, if there is one. A time stamp may follow it."""
        if not (match := _LINE.search(line)) or len(match[3]) - 2 * int(match[2]) not in (0, 4):
            return None
        return cls(int(match[1], 16), bytes.fromhex(match[3].decode())[: int(match[2])])

    @property
    def line(self) -> bytes:
        """This frame as an slcan line."""
        return b"T%08X%d%s\r" % (self.identifier, len(self.data), self.data.hex().upper().encode())

    @property
    def source(self) -> int:
        """The sender's address."""
        return self.identifier & 0xFF

    @property
    def pgn(self) -> int:
        """The parameter group's number."""
        group = self.identifier >> 8 & 0x3FFFF
        return group if group & 0xFF00 >= 0xF000 else group & 0x3FF00

    @property
    def destination(self) -> int:
        """The address that it is for."""
        group = self.identifier >> 8 & 0xFFFF
        return EVERYONE if group >= 0xF000 else group & 0xFF
