"""One direction of a serial line, on which bytes take time."""

from __future__ import annotations

import math
from collections import deque

_MOST_BACKLOG_S = 4.0


class Line:
    """Bytes arrive when their last bit has crossed. What a full buffer cannot hold is lost.

    Attributes:
        next_s: When the next bytes arrive.
    """

    def __init__(self, baud: int, *, stop_bits: int = 1, frame_end: bytes = b"") -> None:
        """Bytes up to each `frame_end` arrive without waiting for the rest of their write."""
        self.next_s = math.inf
        self._byte_s = (9 + stop_bits) / baud
        self._frame_end = frame_end
        self._free_s = 0.0
        self._crossing: deque[tuple[float, bytes]] = deque()

    def send(self, data: bytes, now_s: float) -> None:
        """Start sending as soon as the line is free."""
        start = 0
        while start < len(data) and self._free_s < now_s + _MOST_BACKLOG_S:
            end = (data.find(self._frame_end, start) + 1 if self._frame_end else 0) or len(data)
            self._free_s = max(self._free_s, now_s) + (end - start) * self._byte_s
            self._crossing.append((self._free_s, data[start:end]))
            self.next_s = self._crossing[0][0]
            start = end

    def take(self) -> bytes:
        """The bytes that arrive at `next_s`."""
        _, data = self._crossing.popleft()
        self.next_s = self._crossing[0][0] if self._crossing else math.inf
        return data
